//! The commands index, verify, list, cat and ls, and what all commands share, against git.

mod shell;

use std::collections::BTreeMap;

use gitpack::ObjectId;
use gitpack::object::Kind;

use crate::support::{
    Forge, Hash, Repo, both_hashes, gitpack, gitpack_fails, gitpack_ok, noise, reseal, run,
};

both_hashes!(
    index_writes_what_git_writes,
    index_takes_a_stream_that_more_may_follow,
    index_names_the_memory_that_it_needs,
    a_damaged_pack_is_refused_with_file_offset_and_cause,
    verify_knows_each_format_by_its_content,
    verify_checks_a_file_against_the_one_beside_it,
    verify_finds_any_damaged_file_of_a_repository,
    thin_packs_and_bundles_are_verified_with_their_bases,
    every_kind_of_store_lists_and_reads_as_git_does,
    list_v_agrees_with_verify_pack,
    names_resolve_as_in_git,
    ls_agrees_with_ls_tree,
);

const OFS: &[&str] = &["--delta-base-offset"];

/// A history, with all of it in `p.pack` too.
fn history<H: Hash>(flags: &[&str]) -> (Repo<H::Id>, Vec<u8>) {
    let repo = Repo::with_history(1, 8);
    let pack = repo.pack("v1", flags);
    repo.write("p.pack", &pack);
    (repo, pack)
}

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

#[track_caller]
fn ok<I: ObjectId>(repo: &Repo<I>, line: &str) -> String {
    String::from_utf8(gitpack_ok(repo.path(), &words(line))).unwrap().trim_end().to_owned()
}

#[track_caller]
fn fails<I: ObjectId>(repo: &Repo<I>, line: &str, cause: &str) -> String {
    let message = gitpack_fails(repo.path(), &words(line));
    assert!(message.contains(cause), "{line}: {message}");
    message
}

fn flipped(bytes: &[u8], at: usize) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes[at] ^= 1;
    bytes
}

fn index_writes_what_git_writes<H: Hash>() {
    for flags in [OFS, &[]] {
        let (repo, pack) = history::<H>(flags);
        let checksum = repo.text(&["index-pack", "--no-rev-index", "-o", "git.idx", "p.pack"]);
        assert_eq!(ok(&repo, "index p.pack"), checksum);
        assert!(repo.read("p.idx") == repo.read("git.idx") && !repo.join("p.rev").exists());
        for version in ["1", "2", "2,1000", "2,0x400"] {
            let version = format!("--index-version={version}");
            let expected = repo.index_pack(&pack, &[&version]).unwrap();
            for way in ["--threads 1", "--threads 3", "--memory 1M", "--memory 48k --scratch ."] {
                ["o.idx", "o.rev"].into_iter().for_each(|old| repo.write(old, "old"));
                let line = format!("index p.pack -o o.idx --rev {version} {way}");
                assert_eq!(ok(&repo, &line), checksum);
                assert!((repo.read("o.idx"), repo.read("o.rev")) == expected, "{line}");
            }
        }
        repo.write("empty.pack", Forge::new().finish::<H>());
        ok(&repo, "index empty.pack");
        assert_eq!(
            repo.read("empty.idx"),
            repo.index_pack(&repo.read("empty.pack"), &[]).unwrap().0
        );
        assert_eq!(ok(&repo, "list empty.pack"), "");
    }
}

fn index_takes_a_stream_that_more_may_follow<H: Hash>() {
    for flags in [OFS, &[]] {
        let (repo, pack) = history::<H>(flags);
        let expected = repo.index_pack(&pack, &[]).unwrap().0;
        for after in [0, 4, 12, 5000] {
            let stream = [pack.clone(), noise(1, after)].concat();
            for line in ["index - -o o.idx", "index - -o o.idx --memory 1M"] {
                repo.write("o.idx", "old");
                let output = run(gitpack(repo.path()).args(words(line)), &stream);
                assert!(repo.read("o.idx") == expected, "{line}, {after} after: {output:?}");
            }
        }
        // A file is another matter, for git too.
        let longer = [&pack, &b"0000"[..]].concat();
        assert!(repo.index_pack(&longer, &[]).is_err());
        repo.write("p.pack", longer);
        fails(&repo, "index p.pack", &format!("offset {}: bytes follow the end", pack.len()));
    }
}

fn index_names_the_memory_that_it_needs<H: Hash>() {
    let (repo, pack) = history::<H>(OFS);
    let expected = repo.index_pack(&pack, &[]).unwrap().0;
    for line in ["index p.pack --memory", "index p.pack --scratch . --memory"] {
        repo.write("p.idx", "old");
        let message = fails(&repo, &format!("{line} 0"), "too small");
        assert_eq!(repo.read("p.idx"), b"old");
        let enough = message.split_once("(--memory ").unwrap().1.trim_end().replace(')', "");
        ok(&repo, &format!("{line} {enough}"));
        assert!(repo.read("p.idx") == expected);
    }
}

fn a_damaged_pack_is_refused_with_file_offset_and_cause<H: Hash>() {
    let repo = Repo::<H::Id>::new();
    let mut forge = Forge::new();
    forge.blob(&noise(1, 150));
    let second = forge.blob(&noise(2, 150)) as usize;
    let pack = forge.finish::<H>();
    let cases = [
        (flipped(&pack, second + 20), format!("offset {second}: the zlib stream is damaged")),
        (flipped(&pack, 6), "offset 4: version 258 is not supported".to_owned()),
        (pack[..second + 20].to_vec(), "the input is truncated".to_owned()),
        (flipped(&pack, pack.len() - 1), format!("offset {}: the checksum", forge.position())),
    ];
    for (damaged, cause) in cases {
        assert!(repo.index_pack(&damaged, &[]).is_err());
        repo.write("p.pack", damaged);
        for line in ["index p.pack", "index p.pack --memory 1M", "verify p.pack", "list p.pack"] {
            assert!(fails(&repo, line, &cause).starts_with("gitpack: p.pack: pack offset "));
        }
        assert!(!repo.join("p.idx").exists());
    }
}

/// A repository with a file of every format that git 2.39 writes, and their paths.
fn stocked<H: Hash>() -> (Repo<H::Id>, Vec<String>) {
    let repo = Repo::with_history(2, 3);
    repo.put(Kind::Blob, b"unreachable");
    repo.git(&["-c", "pack.writeReverseIndex=true", "repack", "-qd", "--cruft"]);
    repo.git(&["multi-pack-index", "write"]);
    repo.git(&["commit-graph", "write", "--reachable", "--split"]);
    repo.git(&["bundle", "create", "-q", ".git/objects/all.bundle", "--all"]);
    repo.put(Kind::Blob, b"loose");
    let (mut pending, mut files) = (vec![".git/objects".to_owned()], Vec::new());
    while let Some(path) = pending.pop() {
        match std::fs::read_dir(repo.join(&path)) {
            Ok(dir) => pending
                .extend(dir.map(|it| format!("{path}/{}", it.unwrap().file_name().display()))),
            Err(_) => files.extend((!path.ends_with("info/packs")).then_some(path)),
        }
    }
    files.sort();
    for ending in [".pack", ".idx", ".rev", ".mtimes", "-index", ".graph", "-chain", ".bundle"] {
        assert!(files.iter().any(|path| path.ends_with(ending)), "{ending}");
    }
    (repo, files)
}

fn verify_knows_each_format_by_its_content<H: Hash>() {
    let (repo, mut files) = stocked::<H>();
    let pack = files.iter().find(|path| path.ends_with(".pack")).unwrap();
    repo.git(&["index-pack", "--index-version=1", "-o", "v1.idx", pack]);
    files.push("v1.idx".to_owned());
    // A chain file says nothing without its layers.
    for bytes in files.iter().filter(|path| !path.ends_with("-chain")).map(|path| repo.read(path)) {
        repo.write("alone/file", &bytes);
        assert_eq!(ok(&repo, "verify alone/file"), "alone/file: ok");
        let piped = run(gitpack(repo.path()).args(["verify", "-"]), &bytes);
        assert_eq!(piped.stdout, b"standard input: ok\n");
        for damaged in [flipped(&bytes, bytes.len() - 1), [&bytes[..], b"\0"].concat()] {
            repo.write("alone/file", damaged);
            fails(&repo, "verify alone/file", "gitpack: alone/file: ");
        }
    }
}

fn verify_checks_a_file_against_the_one_beside_it<H: Hash>() {
    let (repo, pack) = history::<H>(OFS);
    let (idx, rev) = repo.index_pack(&pack, &[]).unwrap();
    let (other_idx, other_rev) = repo.index_pack(&repo.pack("HEAD~", OFS), &[]).unwrap();
    let count = repo.objects().len();
    let (mut wrong_crc, mut swapped) = (flipped(&idx, 1032 + count * H::Id::LEN), rev.clone());
    swapped[12..20].rotate_left(4);
    [&mut wrong_crc, &mut swapped].into_iter().for_each(|file| reseal::<H>(file));
    let cases = [
        ("idx", other_idx, "another pack"),
        ("idx", wrong_crc, "CRC"),
        ("rev", other_rev, "another pack"),
        ("rev", swapped, "position"),
    ];
    for (extension, wrong, cause) in cases {
        repo.write("p.idx", &idx);
        repo.write("p.rev", &rev);
        assert_eq!(ok(&repo, "verify p.pack p.idx p.rev"), "p.pack: ok\np.idx: ok\np.rev: ok");
        repo.write(format!("p.{extension}"), &wrong);
        fails(&repo, &format!("verify p.pack p.{extension}"), cause);
        repo.write(format!("alone.{extension}"), &wrong);
        ok(&repo, &format!("verify alone.{extension}"));
        std::fs::remove_file(repo.join(format!("alone.{extension}"))).unwrap();
    }
    repo.write("p.pack", flipped(&pack, pack.len() / 2));
    fails(&repo, "verify p.idx", "p.pack: pack offset");
}

fn verify_finds_any_damaged_file_of_a_repository<H: Hash>() {
    let (repo, files) = stocked::<H>();
    repo.write(".git/objects/pack/tmp_pack_123456", b"PACK\0\0\0\x02");
    let report: Vec<_> = files.iter().map(|path| format!("{path}: ok")).collect();
    for store in [".git", ".git/objects"] {
        let mut found: Vec<_> =
            ok(&repo, &format!("verify {store}")).lines().map(String::from).collect();
        found.sort();
        assert_eq!(found, report);
    }
    for path in &files {
        let bytes = repo.read(path);
        repo.write(path, flipped(&bytes, bytes.len() - 3));
        fails(&repo, "verify .", path);
        repo.write(path, bytes);
    }
    // A sound object under the name of another.
    let [one, two] = [b"1", b"2"].map(|data| repo.put(Kind::Blob, data).to_string());
    let path = |hex: &str| format!(".git/objects/{}/{}", &hex[..2], &hex[2..]);
    repo.write(path(&one), repo.read(path(&two)));
    fails(&repo, "verify .", "does not match its id");
    let cat = gitpack(repo.path()).args(["cat", ".", &one]).output().unwrap();
    assert_eq!((cat.status.code(), cat.stdout), (Some(1), Vec::new()));
    fails(&repo, "verify src", "nothing to verify");
}

fn thin_packs_and_bundles_are_verified_with_their_bases<H: Hash>() {
    let (repo, _) = history::<H>(OFS);
    repo.write("thin.pack", repo.pack("HEAD\n^HEAD~2", &["--thin"]));
    fails(&repo, "verify thin.pack", "--bases");
    fails(&repo, "index thin.pack", "--fix-thin");
    repo.git(&["bundle", "create", "-q", "thin.bundle", "main~2..main"]);
    fails(&repo, "list thin.bundle", "commits that it does not hold");
    fails(&repo, "verify thin.bundle", "--bases");
    ok(&repo, "verify thin.pack thin.bundle --bases .");
    let empty = Repo::<H::Id>::new();
    fails(
        &repo,
        &format!("verify thin.bundle --bases {}", empty.path().display()),
        "lacks the prerequisite",
    );
    fails(
        &repo,
        &format!("verify thin.pack --bases {}", empty.path().display()),
        "base is missing",
    );
    let bundle = repo.read("thin.bundle");
    repo.write("thin.bundle", flipped(&bundle, bundle.len() - 1));
    fails(&repo, "verify thin.bundle", "checksum");
}

fn every_kind_of_store_lists_and_reads_as_git_does<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(3, 4);
    // Some objects twice, some in one pack, and some loose.
    repo.git(&["repack", "-qad"]);
    repo.add_pack(&repo.pack("HEAD~2", &[]));
    repo.write("new", noise(1, 100_000));
    repo.commit("Loose");
    for path in ["bare.pack", "indexed.pack", "packs/a.pack", "packs/b.pack"] {
        repo.write(path, repo.pack("main\nv1", if path == "bare.pack" { &[] } else { OFS }));
    }
    repo.git(&["index-pack", "--index-version=1", "indexed.pack"]);
    repo.git(&["bundle", "create", "-q", "all.bundle", "--all"]);
    repo.git(&["clone", "-q", "--bare", ".", "bare.git"]);
    repo.git(&["clone", "-q", "--shared", ".", "borrower"]);
    let listed = repo.text(&["cat-file", "--batch-all-objects", "--batch-check"]);
    let objects = repo.objects();
    let with_refs = ". .git .git/objects .git/objects/pack/ bare.git borrower all.bundle";
    for store in words(with_refs).into_iter().chain(["bare.pack", "indexed.pack", "packs"]) {
        assert_eq!(ok(&repo, &format!("list {store}")), listed, "{store}");
        for object in objects.iter().step_by(if store == "." { 1 } else { 7 }) {
            assert!(
                gitpack_ok(repo.path(), &["cat", store, &object.id.to_string()]) == object.data
            );
        }
    }
    for store in words(with_refs) {
        assert!(
            gitpack_ok(repo.path(), &["cat", store, "HEAD:new"]) == repo.read("new"),
            "{store}"
        );
    }
    for file in ["bare.pack", "all.bundle"] {
        let piped = run(gitpack(repo.path()).args(["list", "-"]), &repo.read(file));
        assert_eq!(str::from_utf8(&piped.stdout).unwrap().trim_end(), listed);
    }
    assert!(!repo.join("bare.idx").exists());
    let idx = repo.read("indexed.idx");
    repo.write("indexed.idx", flipped(&idx, 1024 + 4 + H::Id::LEN - 1));
    fails(&repo, "list indexed.pack", "indexed.idx: idx offset");
}

fn list_v_agrees_with_verify_pack<H: Hash>() {
    for flags in [OFS, &[]] {
        let (repo, _) = history::<H>(flags);
        repo.git(&["index-pack", "p.pack"]);
        // For a delta, verify-pack gives the size of the delta.
        let sizes: BTreeMap<_, _> =
            repo.objects().iter().map(|it| (it.id.to_string(), it.data.len())).collect();
        let line = |line: &str| {
            let (id, kind, rest) = match line.split_whitespace().collect::<Vec<_>>()[..] {
                [id, kind, _, packed, offset] => (id, kind, format!("{packed} {offset} 0 -")),
                [id, kind, _, ref rest @ ..] => (id, kind, rest.join(" ")),
                _ => return None,
            };
            Some(format!("{id} {kind} {} {rest}", sizes.get(id)?))
        };
        let mut expected: Vec<_> =
            repo.text(&["verify-pack", "-v", "p.idx"]).lines().filter_map(line).collect();
        expected.sort();
        assert!(expected.iter().any(|line| words(line)[5] == "2"));
        assert_eq!(ok(&repo, "list p.pack -v"), expected.join("\n"));
    }
    let repo = Repo::<H::Id>::new();
    repo.put(Kind::Blob, b"loose");
    let format = "--batch-check=%(objectname) %(objecttype) %(objectsize) %(objectsize:disk) - 0 -";
    assert_eq!(ok(&repo, "list . -v"), repo.text(&["cat-file", "--batch-all-objects", format]));
}

fn names_resolve_as_in_git<H: Hash>() {
    let (repo, _) = history::<H>(OFS);
    let head = repo.id("HEAD").to_string();
    // A tag wins over a branch, a ref over a prefix, and a loose ref over a packed one.
    let refs = ["heads/both", "tags/both", "remotes/origin/x", "heads/é/1.2", "heads/moved"];
    for (n, name) in refs.into_iter().chain([&*format!("heads/{}", &head[..6])]).enumerate() {
        repo.git(&["update-ref", &format!("refs/{name}"), &format!("HEAD~{}", n + 1)]);
    }
    repo.git(&["symbolic-ref", "refs/remotes/origin/HEAD", "refs/remotes/origin/x"]);
    repo.git(&["update-ref", "ORIG_HEAD", "HEAD~"]);
    let names = format!(
        "HEAD @ ORIG_HEAD main v1 both heads/both refs/heads/both origin origin/x é/1.2 moved \
         {head} {} {} {} {} v1: v1:src main:src/ HEAD:src/a/b/deep.rs HEAD:empty HEAD:link",
        head.to_uppercase(),
        &head[..6],
        &head[..7],
        head[..9].to_uppercase(),
    );
    for _ in ["loose", "packed"] {
        for name in words(&names).into_iter().chain(["HEAD:docs/é x.txt"]) {
            let expected = repo.git(&["cat-file", &repo.text(&["cat-file", "-t", name]), name]);
            assert!(gitpack_ok(repo.path(), &["cat", ".", name]) == expected, "{name}");
        }
        repo.git(&["pack-refs", "--all"]);
        repo.git(&["update-ref", "refs/heads/moved", "HEAD"]);
    }
    for name in ["nothing", "heads", "config", "refs/../HEAD", "HEAD~99", "HEAD:no", "HEAD:empty/x"]
    {
        assert!(fails(&repo, &format!("cat . {name}"), "not found").contains(name));
    }
    fails(&repo, &format!("cat . {}", H::Id::ZERO), "not found");
    fails(&repo, "cat p.pack HEAD", "a pack has no refs");
    fails(&Repo::<H::Id>::new(), "cat . HEAD", "no commit");

    // One of two ids with the same four digits is packed, and the other loose.
    let mut seen = BTreeMap::new();
    let prefix =
        |n: &u32| crate::support::blob_id::<H>(&n.to_be_bytes()).to_string()[..4].to_owned();
    let pair = (0..).find_map(|n| Some([seen.insert(prefix(&n), n)?, n])).unwrap();
    let (repo, mut forge) = (Repo::<H::Id>::new(), Forge::new());
    forge.blob(&pair[0].to_be_bytes());
    repo.add_pack(&forge.finish::<H>());
    assert_eq!(gitpack_ok(repo.path(), &["cat", ".", &prefix(&pair[0])]), pair[0].to_be_bytes());
    repo.put(Kind::Blob, &pair[1].to_be_bytes());
    fails(&repo, &format!("cat . {}", prefix(&pair[0])), "ambiguous");
}

fn ls_agrees_with_ls_tree<H: Hash>() {
    let (repo, _) = history::<H>(OFS);
    let (blob, tree, commit) = (repo.id("HEAD:empty"), repo.id("HEAD:src"), repo.id("HEAD"));
    let entries: [(&[u8], _); 7] = [
        (b"100664 a\t\"quoted\"\\\n\x01\x7f", blob),
        (b"040000 b padded", tree),
        (b"40000 c empty", repo.put(Kind::Tree, b"")),
        (b"160000 d submodule", commit),
        (b"100744 e", blob),
        (b"120000 f", blob),
        (b"40000 \xff", tree),
    ];
    let odd = entries.map(|(entry, id)| [entry, b"\0", id.as_ref()].concat()).concat();
    let odd = repo.put(Kind::Tree, &odd).to_string();
    for name in ["HEAD", "v1", "main:src", "v1:src/a/", &odd] {
        assert_eq!(ok(&repo, &format!("ls . {name}")), repo.text(&["ls-tree", name]));
        assert_eq!(ok(&repo, &format!("ls . {name} -r")), repo.text(&["ls-tree", "-r", name]));
    }
    fails(&repo, "ls . HEAD:README.md", "not a tree");
}
