//! What each release has stored, as `tests/stored/make.sh` had it write, and the history in it.

use std::fs;
use std::path::{Path, PathBuf};

use gitpack::ObjectId;

use super::deflate;
use super::servers::Origin;

/// For each release that writes `name`, the directory with what it wrote in the object format of `I`.
pub fn by_each_release<I: ObjectId>(name: &str) -> Vec<PathBuf> {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored");
    let mut releases = Vec::new();
    for commit in include_str!("../../ci/releases").lines() {
        // Every release writes these two, so none may be passed over for lack of them.
        let release = stored.join(&commit[..7]).join(I::FORMAT.name());
        let is_whole = ["slots", "dir"].iter().all(|it| release.join(it).exists());
        assert!(is_whole, "run tests/stored/make.sh {commit}");
        releases.push(release);
    }
    releases.retain(|release| release.join(name).exists());
    assert!(!releases.is_empty(), "no release has stored {name}");
    releases
}

/// The repository whose two commits the releases installed, one after the other.
pub fn origin<I: ObjectId>() -> Origin {
    let origin = Origin::new::<I>();
    origin.git_with("fast-import --quiet", include_bytes!("../stored/history.fast-import"));
    origin.git("reset -q --hard");
    origin
}

/// Commits a small change to the image, and removes a file. Gives a number of bytes that is enough
/// for the update only if the image comes as a delta.
pub fn commit_update<I: ObjectId>(origin: &Origin) -> usize {
    let image = [origin.git_with("cat-file blob main:firmware.bin", b""), b"more".into()].concat();
    origin.write("firmware.bin", &image);
    origin.git("rm -q etc/old");
    origin.commit::<I>();
    deflate(&image).len() / 2
}

/// Copies a directory to one that does not exist yet.
pub fn copy(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() {
            copy(&from, &to);
        } else {
            fs::copy(from, to).unwrap();
        }
    }
}
