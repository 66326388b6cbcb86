//! The writers of trees, commits and tags, against git's own and against `git fsck --strict`.

use gitpack::error::{Buffer, Misuse};
use gitpack::hash::Sha1;
use gitpack::object::{
    Commit, Ident, Kind, Mode, NewCommit, NewTag, Object, Tag, TreeEntry, write_tree,
};
use gitpack::pack::{EntryKind, Writer};
use gitpack::{ErrorKind, ObjectId, Sha1Id};

use crate::support::{Hash, Repo, both_hashes, run};

both_hashes!(
    a_tree_is_the_one_that_git_makes_of_the_same_entries,
    a_name_is_refused_just_where_fsck_refuses_it,
    a_commit_and_a_tag_are_gits_byte_for_byte,
);

pub const MODES: [Mode; 5] =
    [Mode::File, Mode::Executable, Mode::Symlink, Mode::Tree, Mode::Submodule];

/// Objects that go to `git fsck --strict` together.
pub struct Trial<H: Hash>(Vec<(H::Id, Kind, Vec<u8>)>);

impl<H: Hash> Trial<H> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    pub fn add(&mut self, kind: Kind, data: &[u8]) -> H::Id {
        let id = Object::new(kind, data).id(H::default()).unwrap();
        self.0.push((id, kind, data.to_vec()));
        id
    }

    /// A tree of one entry, spelled without the writer.
    pub fn forge(&mut self, mode: Mode, name: &[u8], id: H::Id) -> H::Id {
        let mode = format!("{:o} ", mode.bits());
        self.add(Kind::Tree, &[mode.as_bytes(), name, b"\0", id.as_ref()].concat())
    }

    /// The lines in which git refuses something.
    pub fn errors(mut self) -> String {
        self.0.sort();
        self.0.dedup();
        let mut pack = Vec::new();
        let mut writer = Writer::new(self.0.len() as u32, H::default(), &mut pack).unwrap();
        for (id, kind, data) in &self.0 {
            writer.add(*id, EntryKind::Whole(*kind), data).unwrap();
        }
        writer.finish().unwrap();
        let repo = Repo::<H::Id>::new();
        repo.add_pack(&pack);
        let output = run(repo.command().args(["fsck", "--strict", "--no-dangling"]), b"");
        let text = String::from_utf8_lossy(&output.stderr).into_owned();
        text.lines().filter(|line| line.starts_with("error")).flat_map(|it| [it, "\n"]).collect()
    }
}

fn a_tree_is_the_one_that_git_makes_of_the_same_entries<H: Hash>() {
    let (repo, mut rng) = (Repo::<H::Id>::new(), fastrand::Rng::with_seed(1));
    let (mut script, mut ours, mut repeats) = (String::new(), String::new(), 0);
    for _ in 0..300 {
        let letter = |rng: &mut fastrand::Rng| rng.choice(['a', '.', '0', '-', 'é']).unwrap();
        let names: Vec<String> = (0..rng.usize(1..14))
            .map(|_| {
                (0..rng.usize(..4)).fold("a".to_owned(), |it, _| it + &letter(&mut rng).to_string())
            })
            .collect();
        let mut id = H::Id::ZERO;
        rng.fill(id.as_mut());
        let entry = |name| TreeEntry::new(rng.choice(MODES).unwrap(), String::as_bytes(name), id);
        let mut entries: Vec<_> = names.iter().map(entry).collect();
        let line = |it: &TreeEntry<_>| {
            format!(
                "{} {} {id}\t{}\n",
                it.mode(),
                it.mode().kind(),
                str::from_utf8(it.name()).unwrap()
            )
        };
        let lines: String = entries.iter().map(line).collect();
        let repeated = (0..names.len()).any(|at| names[..at].contains(&names[at]));
        match write_tree(&mut entries, &mut [0; 1024]) {
            Ok(tree) if !repeated => {
                ours += &format!("{}\n", tree.id(H::default()).unwrap());
                script += &(lines + "\n");
            }
            other => {
                assert_eq!((other, repeated), (Err(Misuse::Repeated.into()), true), "{lines}");
                repeats += 1;
            }
        }
    }
    assert!((50..250).contains(&repeats), "{repeats}");
    assert_eq!(
        repo.git_with(&["mktree", "--missing", "--batch"], script.as_bytes()),
        ours.as_bytes()
    );
}

fn a_name_is_refused_just_where_fsck_refuses_it<H: Hash>() {
    let stems = ".git .GiT git~1 GIT~2 git~10 .gi git .gitmodules .GITMODULES gitmod~1 GITMOD~4 \
        gitmod~5 gi7eba~9 gi7eba~0 gi7eb~12 GI7~1234 gi7~123 ~1000000 gi7ebb~1 gi7e~12x .gitmodule \
        .gitattributes gitatt~3 gi7d29~7 gi7d2~10 .gitignore .mailmap . .. ... a/b \
        .g\u{200c}it \u{feff}.git .gitmod\u{202e}ules .gitatt\u{206f}ributes .g\u{200b}it .gıt";
    let ends: [&[u8]; 10] = [
        b"",
        b" ",
        b". .",
        b":x",
        b" :",
        b"x",
        b"\xe2\x80\x8f",
        b"\xff",
        b"\xef\xbf\xbe",
        b"\xc3\xa9",
    ];
    let mut names = vec![vec![b'n'; 4096]];
    names.extend(
        [".git\\a", "a\\.git", "a\\git~1 \\b", "a\\.gitmodules", "a\\b", "\n"].map(Vec::from),
    );
    names.extend(stems.split(' ').flat_map(|stem| ends.map(|end| [stem.as_bytes(), end].concat())));
    let (mut trial, mut cases) = (Trial::<H>::new(), Vec::new());
    for (name, mode) in names.iter().flat_map(|name| MODES.map(|mode| (name, mode))) {
        // Git may blame the object that the entry names, so each case has its own.
        let blob = trial.add(Kind::Blob, format!("# {}\n", cases.len()).as_bytes());
        let id = match mode {
            Mode::Tree => trial.forge(Mode::File, b"inner", blob),
            Mode::Submodule => Object::new(Kind::Commit, blob.as_ref()).id(H::default()).unwrap(),
            _ => blob,
        };
        let forged = trial.forge(mode, name, id);
        let ours = write_tree(&mut [TreeEntry::new(mode, name, id)], &mut [0; 4200])
            .map(|tree| assert_eq!(tree.id(H::default()), Ok(forged)));
        cases.push((name, mode, [forged, id], ours));
    }
    let errors = trial.errors();
    let blamed: std::collections::HashSet<_> = errors.split([' ', ':']).collect();
    for (name, mode, ids, ours) in cases {
        let is_refused = ids.iter().any(|id| blamed.contains(&*id.to_string()));
        // Git looks at `.gitattributes` from 2.39 on.
        let is_ours = ours.is_err() && crate::support::git_version() < (2, 39);
        assert_eq!(ours.is_err(), is_refused || is_ours, "{} as {mode}", name.escape_ascii());
    }
}

fn a_commit_and_a_tag_are_gits_byte_for_byte<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 3);
    let (tree, parents) =
        (repo.id("HEAD^{tree}"), ["HEAD", "HEAD~2", "HEAD~1"].map(|it| repo.id(it)));
    let committer = Ident::new("Test", "test@example.com", 1_700_000_000, 0);
    let dates = [(0, 0, "+0000"), (99_999_999_999, -210, "-0330"), (1_790_000_000, 845, "+1405")];
    for (count, (time, zone, spelled)) in dates.into_iter().enumerate() {
        let author = Ident::new("Zoë O'Neil", "", time, zone);
        let (parents, message) = (&parents[..count * 3 / 2], ["", "A\n\nB\n", "\nno end"][count]);
        let mut git = repo.command();
        git.args(["commit-tree", &tree.to_string()])
            .args(parents.iter().map(|id| format!("-p{id}")));
        git.env("GIT_AUTHOR_NAME", "Zoë O'Neil").env("GIT_AUTHOR_EMAIL", "");
        git.env("GIT_AUTHOR_DATE", format!("@{time} {spelled}"));
        let id = String::from_utf8(run(&mut git, message.as_bytes()).stdout).unwrap();
        let gits = repo.git(&["cat-file", "commit", id.trim()]);
        let commit = NewCommit::new(tree, author, message).with_parents(parents);
        let commit = commit.with_committer(committer);
        assert_eq!(commit.write(&mut vec![0; gits.len()]), Ok(Object::new(Kind::Commit, &gits)));
        let short = ErrorKind::BufferTooSmall { buffer: Buffer::Output, needed: gits.len() as u64 };
        assert_eq!(commit.write(&mut vec![0; gits.len() - 1]), Err(short.into()));
        let view = Commit::<H::Id>::new(&gits).unwrap();
        assert_eq!((view.author(), view.committer()), (Some(author), Some(committer)));

        let armor = "-----BEGIN SSH SIGNATURE-----\nAAAA\n\nBBBB\n-----END SSH SIGNATURE-----\n";
        let (mut buf, saved) = ([0; 1024], armor.trim_end().replace('\n', "\r\n"));
        let signed = commit.with_signature(&saved).write(&mut buf).unwrap().data();
        let signature = Commit::<H::Id>::new(signed).unwrap().signature().unwrap();
        assert_eq!(signature.armor().collect::<Vec<_>>().concat(), armor.as_bytes());
        assert_eq!(signature.signed_bytes().collect::<Vec<_>>().concat(), gits);
        repo.put(Kind::Commit, signed);
    }
    let gits = repo.git(&["cat-file", "tag", "v1"]);
    let tag = NewTag::new(parents[0], Kind::Commit, "v1", committer, "First\n");
    assert_eq!(tag.write(&mut [0; 256]), Ok(Object::new(Kind::Tag, &gits)));
    assert_eq!(Tag::<H::Id>::new(&gits).unwrap().tagger(), Some(committer));

    let last = Ident::new(" a ", " ", i64::MAX as u64, -5999);
    let tag = NewTag::new(tree, Kind::Tree, "é/1.0", last, "");
    repo.put(Kind::Tag, tag.write(&mut [0; 256]).unwrap().data());
    repo.git(&["fsck", "--strict"]);
}

#[test]
fn what_fsck_refuses_is_an_error_that_names_the_cause() {
    let id = Object::new(Kind::Tree, b"").id(Sha1::new()).unwrap();
    let sound = Ident::new("A", "a@example.com", 0, 0);
    let commit = |commit: NewCommit<Sha1Id>| commit.write(&mut [0; 512]).map(drop);
    let tag = |id, name, who, text| {
        NewTag::new(id, Kind::Tree, name, who, text).write(&mut [0; 512]).map(drop)
    };
    let refused = |misuse: Misuse| Err(misuse.into());

    let mut idents = vec![(Ident::new(" ", "a", 0, 0), Misuse::Ident)];
    for text in ["a<", "a>", "a\nb", "a\0"] {
        idents.push((Ident::new(text, "a", 0, 0), Misuse::Ident));
        idents.push((Ident::new("a", text, 0, 0), Misuse::Ident));
    }
    for (time, zone) in [(1 << 63, 0), (0, 6000), (0, -6000), (0, i32::MIN)] {
        idents.push((Ident::new("a", "a", time, zone), Misuse::Date));
    }
    for (who, misuse) in idents {
        assert_eq!(commit(NewCommit::new(id, who, "").with_committer(sound)), refused(misuse));
        assert_eq!(commit(NewCommit::new(id, sound, "").with_committer(who)), refused(misuse));
        assert_eq!(tag(id, "v1", who, ""), refused(misuse));
    }
    let plain = NewCommit::new(id, sound, "");
    assert_eq!(commit(NewCommit::new(Sha1Id::ZERO, sound, "")), refused(Misuse::NullId));
    assert_eq!(commit(plain.with_parents(&[id, Sha1Id::ZERO])), refused(Misuse::NullId));
    assert_eq!(commit(plain.with_signature("a\0")), refused(Misuse::Nul));
    assert_eq!(commit(NewCommit::new(id, sound, "a\0")), refused(Misuse::Nul));
    assert_eq!(tag(id, "v1", sound, "\0"), refused(Misuse::Nul));
    assert_eq!(tag(Sha1Id::ZERO, "v1", sound, ""), refused(Misuse::NullId));
    for name in ["", "a b", "a\nb", "a..b", "a.lock", "/a", "a\0"] {
        assert_eq!(tag(id, name, sound, ""), refused(Misuse::Name));
    }

    let tree = |name: &[u8], id| {
        write_tree(&mut [TreeEntry::new(Mode::File, name, id)], &mut []).map(drop)
    };
    for name in [&b""[..], b"a\0b", &[b'n'; 4097]] {
        assert_eq!(tree(name, id), refused(Misuse::Name));
    }
    assert_eq!(tree(b".git", id), refused(Misuse::ReservedName));
    assert_eq!(tree(b"a", Sha1Id::ZERO), refused(Misuse::NullId));
    let short = ErrorKind::BufferTooSmall { buffer: Buffer::Output, needed: 29 };
    assert_eq!(tree(b"a", id), Err(short.into()));
}
