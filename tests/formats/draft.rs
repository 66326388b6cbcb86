//! From a parent and changed paths to a bundle, against the commit that git makes of the same changes.

use std::collections::BTreeMap;

use gitpack::error::Misuse;
use gitpack::hash::Sha1;
use gitpack::idx::Idx;
use gitpack::object::{Ident, Kind, Mode};
use gitpack::packer::{Committed, Draft};
use gitpack::store::Objects;
use gitpack::{ErrorKind, IndexedPack, ObjectId, Sha1Id, Store};

use crate::flaky::Outage;
use crate::history::with_store;
use crate::support::{Hash, Repo, both_hashes, git_version, noise};
use crate::writers::Trial;

both_hashes!(
    random_changes_give_gits_commit_in_a_bundle_that_git_fetches,
    a_thin_pack_is_small_even_after_failures_and_swapped_files,
);

fn commit<O: Objects>(draft: &mut Draft<O::Id>, store: &mut Store<O>) -> Committed<O::Id> {
    let who = Ident::new("Test", "test@example.com", 1_700_000_000, 0);
    draft.commit(store, who, who, "Change\n").unwrap()
}

/// A pack of all that `main` and the tags reach, and its `.idx`.
fn packed<I: ObjectId>(repo: &Repo<I>) -> (Vec<u8>, Vec<u8>) {
    let pack = repo.pack("main", &["--include-tag"]);
    let idx = repo.index_pack(&pack, &[]).unwrap().0;
    (pack, idx)
}

fn open<I: ObjectId>((pack, idx): (Vec<u8>, Vec<u8>)) -> IndexedPack<I, Vec<u8>> {
    IndexedPack::new(pack, Idx::new(idx).unwrap()).unwrap()
}

fn fetch<H: Hash>(repo: &Repo<H::Id>, commit: &Committed<H::Id>) -> usize {
    let mut bundle = Vec::new();
    commit.write_bundle("refs/heads/new", H::default(), &mut bundle).unwrap();
    repo.write(".git/b", &bundle);
    repo.git(&["-c", "transfer.fsckObjects", "fetch", "-qu", ".git/b", "+new:main"]);
    assert_eq!(repo.id("main"), commit.id());
    bundle.len()
}

fn random_changes_give_gits_commit_in_a_bundle_that_git_fetches<H: Hash>() {
    let (ours, gits) = (Repo::<H::Id>::new(), Repo::<H::Id>::new());
    let (mut rng, mut files) = (fastrand::Rng::with_seed(3), BTreeMap::<String, Mode>::new());
    let (mut parent, mut refusals) = (None, 0);
    for round in 0..12 {
        let mut script = "commit refs/heads/main\n".to_owned();
        script += "committer Test <test@example.com> 1700000000 +0000\ndata 7\nChange\n";
        script += if round > 0 { "from refs/heads/main^0\n" } else { "" };
        let packs = Vec::from_iter(parent.map(|_| open(packed(&ours))));
        let made = with_store::<H, _, _>(&packs[..], |store| {
            let mut draft = Draft::new(parent).with_thin(round % 3 > 0);
            for _ in 0..[25, 0, 8, 3][round % 4] {
                let names = (0..rng.usize(1..4)).map(|_| rng.choice(["a", "a.b", "a0"]).unwrap());
                let path = names.collect::<Vec<_>>().join("/");
                let is_in = |inner: &str, outer: &str| inner.starts_with(&format!("{outer}/"));
                if rng.u8(..3) == 0 {
                    let before = files.len();
                    files.retain(|it, _| *it != path && !is_in(it, &path));
                    let expected = (files.len() == before).then_some(ErrorKind::PathNotFound);
                    assert_eq!(draft.remove(store, &path).err().map(|it| it.kind()), expected);
                    script += &expected.map_or(format!("D {path}\n"), |_| String::new());
                    continue;
                }
                let text = format!("{}{}", "a long line\n".repeat(30), rng.u8(..3));
                let other = H::Id::from_slice(&noise(rng.u64(..), H::Id::LEN)).unwrap();
                let mode =
                    [Mode::Executable, Mode::Symlink, Mode::Submodule].get(rng.usize(..6)).copied();
                let put = match mode {
                    None => draft.put(store, &path, &text),
                    Some(Mode::Submodule) => draft.put_submodule(store, &path, other),
                    Some(mode) => draft.put_as(store, &path, mode, &text),
                };
                let clashes = files.keys().any(|it| is_in(it, &path) || is_in(&path, it));
                assert_eq!(put.err().map(|it| it.kind()), clashes.then_some(ErrorKind::WrongKind));
                refusals += usize::from(clashes);
                if !clashes {
                    let kept = files.get(&path).copied().filter(|it| *it == Mode::Executable);
                    let mode = mode.or(kept).unwrap_or(Mode::File);
                    script += &match mode {
                        Mode::Submodule => format!("M {mode} {other} {path}\n"),
                        _ => format!("M {mode} inline {path}\ndata {}\n{text}\n", text.len()),
                    };
                    files.insert(path, mode);
                }
            }
            commit(&mut draft, store)
        });
        gits.git_with(&["fast-import", "--quiet"], script.as_bytes());
        assert_eq!((made.id(), made.tree()), (gits.id("main"), gits.id("main^{tree}")), "{script}");
        fetch::<H>(&ours, &made);
        if round % 3 == 0 {
            let mut pack = Vec::new();
            made.write_pack(H::default(), &mut pack).unwrap();
            ours.index_pack(&pack, &[]).unwrap();
        }
        parent = Some(made.id());
    }
    ours.git(&["fsck", "--strict"]);
    assert!(refusals > 5, "{refusals}");
}

fn a_thin_pack_is_small_even_after_failures_and_swapped_files<H: Hash>() {
    let repo = Repo::<H::Id>::new();
    let [one, other, third] = [1, 2, 3].map(|end| [noise(0, 3000), noise(end, 20)].concat());
    repo.write("a/b/one", &one);
    repo.write("a/other", &other);
    repo.write("c/d/third", &third);
    repo.commit("First");
    repo.git(&["tag", "-am", "First", "v1"]);
    let longer = [&third[..], b"more"].concat();
    let changes = [("a/b/one", &other), ("a/other", &one), ("c/d/third", &longer)];
    changes.iter().for_each(|(path, content)| repo.write(path, content));
    let (pack, idx) = packed(&repo);
    let (tag, gits) = (repo.id("v1"), repo.commit("Change"));

    let outage = Outage::default();
    let objects = IndexedPack::new(outage.source(&pack), Idx::new(outage.source(&idx)).unwrap());
    let objects = objects.unwrap();
    let make = || {
        with_store::<H, _, _>(&objects, |store| {
            let mut draft = Draft::new(Some(tag));
            for (path, content) in changes {
                outage.retry(|| draft.put(store, path, content));
            }
            commit(&mut draft, store)
        })
    };
    outage.at_every_call(&gits, 30, || make().id());
    repo.git(&["reset", "-q", "--hard", "v1"]);
    repo.git(&["reflog", "expire", "--expire=now", "--all"]);
    repo.git(&["prune"]);
    let size = fetch::<H>(&repo, &make());
    assert!(size < 1000, "{size}");
    repo.git(&["fsck", "--strict"]);
}

#[test]
fn a_bad_path_changes_nothing_and_an_odd_old_tree_is_kept_or_refused() {
    let repo = Repo::<Sha1Id>::new();
    let blob = repo.put(Kind::Blob, b"x");
    let entry = |start: &str, id: Sha1Id| [start.as_bytes(), b"\0", id.as_ref()].concat();
    let padded = repo.put(Kind::Tree, &entry("0100644 file", blob));
    let twice = repo.put(Kind::Tree, &entry("100644 file", blob).repeat(2));
    let root = [entry("40000 padded", padded), entry("40000 twice", twice)].concat();
    let root = repo.put(Kind::Tree, &root);
    let parent = repo.text(&["commit-tree", "-m", "Odd", &root.to_string()]);
    repo.git(&["update-ref", "refs/heads/main", &parent]);
    with_store::<Sha1, _, _>(open(packed(&repo)), |store| {
        let mut draft = Draft::new(parent.parse().ok());
        let mut put = |path, mode| draft.put_as(store, path, mode, "").unwrap_err().kind();
        for path in ["", "/a", "a/", "a//b", "a/../b", "./a", "a\0"] {
            assert_eq!(put(path, Mode::File), Misuse::Name.into(), "{path}");
        }
        for path in ["new/.git/config", "new/GIT~1", ".gitmodules/a", ".gitmodules"] {
            assert_eq!(put(path, Mode::Symlink), Misuse::ReservedName.into(), "{path}");
        }
        assert_eq!(put("a", Mode::Tree), ErrorKind::WrongKind);
        assert_eq!(put("padded/file/a", Mode::File), ErrorKind::WrongKind);
        assert_eq!(put("twice/a", Mode::File), gitpack::error::Defect::Tree.into());
        assert_eq!(commit(&mut draft, store).tree(), root);
    });
}

#[test]
fn gitmodules_and_gitattributes_are_refused_where_fsck_refuses_them() {
    let urls = "https://example.com/a.git ../a.git ./a git@example.com:a.git ssh://h/a \
        https://u:p@[::1]:8080/a%20b?c#d http::https://h/a git://h/a HTTPS://h -u ./a%0Ab \
        git://h/%0a ..//h/a ./../:a ..\\\\/a https:///a https:// http://:80/a http://h:0/ \
        http://h:65536 http://h:x http://h/%zz http://h/../a http://h/%2e%2E/a http://h!/a \
        http://u%0a@h/ http::h/a ftp://h/a\\nb ./a\\nb";
    let mut files: Vec<_> =
        urls.split(' ').map(|url| format!("[submodule \"a\"]\nurl = \"{url}\"\n")).collect();
    for name in ["a/b", "a..b", "", "..", "a/../b", "a\\\\.."] {
        files.push(format!("[submodule \"{name}\"]\r\n\tpath = a\r\n"));
    }
    for line in ["path = -a", "PATH = \"\"-a", "update = !rm", "update = rebase", "url", "x = -"] {
        files.push(format!("[Submodule.a] {line}"));
    }
    let mut cases: Vec<_> = files.into_iter().map(|text| (".gitmodules", text)).collect();
    cases.extend([2047, 2048].map(|len| (".gitattributes", format!("a b\n{}\n", "x".repeat(len)))));

    let mut trial = Trial::<Sha1>::new();
    let mut add = |(name, text): &(&str, String)| {
        let blob = trial.add(Kind::Blob, text.as_bytes());
        trial.forge(Mode::File, name.as_bytes(), blob);
        blob
    };
    let blobs: Vec<_> = cases.iter().map(&mut add).collect();
    let errors = trial.errors();
    let none: &[IndexedPack<Sha1Id, &[u8]>] = &[];
    with_store::<Sha1, _, _>(none, |store| {
        for ((name, text), blob) in cases.iter().zip(blobs) {
            let ours =
                Draft::new(None).put(store, format!("a/{name}"), text).map_err(|it| it.kind());
            let is_refused = errors.contains(&blob.to_string());
            // An older git is less strict about URLs.
            if is_refused || git_version() >= (2, 44) {
                assert_eq!(ours.err(), is_refused.then_some(Misuse::GitFile.into()), "{text}");
            }
        }
    });
}
