//! Prepared updates, put into a real repository or into one file.

use std::path::Path;

use gitpack::prepare::{Release, write_standalone};
use gitpack::zlib::Miniz;
use gitpack::{Engine, IndexedPack, Indexer, Record, Store, Workspace};

use super::{Hash, git_command, run};

fn git(repository: &Path, words: &str, input: &[u8]) -> Vec<u8> {
    let output = run(git_command(repository).args(words.split(' ')), input);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

/// Each has updates from its last two versions, and then from nothing.
fn releases<H: Hash>(repository: &Path, revision: H::Id, paths: &[&str]) -> Vec<Release<H::Id>> {
    let pack =
        git(repository, "pack-objects -q --revs --stdout", format!("{revision}\n").as_bytes());
    let (mut engine, mut memory) = (Engine::with(H::default(), Miniz::new()), vec![0; 2 << 20]);
    let (mut workspace, mut records) =
        (Workspace::new(&mut engine, &mut memory), [Record::EMPTY; 999]);
    let table = Indexer::new(&mut workspace).index(&pack[..], &mut records).unwrap();
    let store = &mut Store::new(IndexedPack::new(&pack[..], table).unwrap(), &mut workspace);
    let release = |path| {
        let mut release = Release::new(store, &revision, path).unwrap();
        for version in release.earlier_versions(store, 2).unwrap() {
            release.prepare_from(store, &version).unwrap();
        }
        release.prepare_from_nothing(store).unwrap();
        release
    };
    paths.iter().map(release).collect()
}

/// Gives the refs of the updates to `revision`.
pub fn prepare<H: Hash>(repository: &Path, revision: H::Id, path: &str) -> Vec<String> {
    let (release, mut bundle) = (&releases::<H>(repository, revision, &[path])[0], Vec::new());
    release.write_bundle(H::default(), &mut bundle).unwrap();
    std::fs::write(repository.join(".git/updates"), bundle).unwrap();
    git(repository, "fetch -q .git/updates refs/updates/*:refs/updates/*", b"");
    release.updates().iter().map(|update| update.name().into()).collect()
}

/// The same updates as one file.
pub fn standalone<H: Hash>(repository: &Path, revision: H::Id, paths: &[&str]) -> Vec<u8> {
    let mut file = Vec::new();
    write_standalone(&releases::<H>(repository, revision, paths), H::default(), &mut file).unwrap();
    file
}
