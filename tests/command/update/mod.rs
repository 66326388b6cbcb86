//! `gitpack update`, with git's servers on loopback and releases that git has signed.

mod files;
mod fleet;
mod prepared;
mod releases;
mod stored;
mod traffic;

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::Command;

use gitpack::ObjectId;

use crate::support::servers::Origin;
use crate::support::signing::{Key, can_sign, succeed};
use crate::support::{git_command, gitpack, noise};

const IMAGE: &str = "boards/b/fw.bin";
const SOURCE: &str = "refs/heads/main:boards/b/fw.bin";
const IMAGE_SIZE: usize = 60_000;

/// Versions of an image, which differ a little and do not compress.
fn image(version: u64) -> Vec<u8> {
    let mut bytes = noise(1, IMAGE_SIZE);
    bytes.splice(20_000..20_000, noise(100 + version, 100 + version as usize));
    bytes
}

fn url(scheme: &str, port: u16) -> String {
    format!("{scheme}://127.0.0.1:{port}/repo")
}

/// A repository, its key for releases, and its `git daemon`.
struct Maker {
    origin: Origin,
    key: Key,
    url: String,
}

impl Maker {
    /// `None` if git cannot sign here.
    fn new<I: ObjectId>() -> Option<Self> {
        let origin = can_sign().then(Origin::new::<I>)?;
        Some(Self { url: url("git", origin.daemon()), key: Key::new(), origin })
    }

    /// Runs git at a date, set up to sign with `key`.
    fn git_as(&self, key: &Key, day: u64, words: &str) {
        let mut git = git_command(&self.origin.path());
        let key = format!("user.signingKey={}", key.path().with_extension("").display());
        git.env_remove("SSH_AUTH_SOCK").args(["-c", "gpg.format=ssh", "-c", &key]);
        git.env("GIT_COMMITTER_DATE", format!("@{} +0000", 1_600_000_000 + day * 86_400));
        succeed(git.args(words.split(' ')));
    }

    /// Commits the work tree, signed.
    fn commit(&self, day: u64) -> String {
        self.origin.git("add -A");
        self.git_as(&self.key, day, "commit -q -S --allow-empty -m release");
        self.head()
    }

    fn release(&self, version: u64) -> String {
        self.origin.write(IMAGE, image(version));
        self.commit(version)
    }

    fn head(&self) -> String {
        self.origin.git("rev-parse main")
    }
}

/// A DIR, and the arguments that it is updated with.
struct Device {
    place: tempfile::TempDir,
    url: String,
    source: String,
    flags: Vec<String>,
}

impl Device {
    fn new(maker: &Maker) -> Self {
        let flags = vec![format!("--signers={}", maker.key.path().display())];
        let place = tempfile::tempdir().unwrap();
        Self { place, url: maker.url.clone(), source: SOURCE.into(), flags }
    }

    /// One that has been updated to a new release of version 1.
    fn running(maker: &Maker) -> Self {
        let device = Self::new(maker);
        device.installs(&maker.release(1), &image(1));
        device
    }

    fn join(&self, name: &str) -> PathBuf {
        self.place.path().join("dir").join(name)
    }

    fn read(&self, name: &str) -> Option<Vec<u8>> {
        fs::read(self.join(name)).ok()
    }

    /// With no proxy of the environment's.
    fn command(&self) -> Command {
        let mut command = gitpack(self.place.path());
        command.env_clear().args(["update", &self.url, &self.source, "dir"]).args(&self.flags);
        command
    }

    #[track_caller]
    fn prints(&self, word: &str, commit: &str) {
        let running = self.read("running");
        let output = self.command().output().unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stderr), "");
        assert_eq!(String::from_utf8_lossy(&output.stdout), format!("{word} {commit}\n"));
        assert!(output.status.success() && self.read("running") == running);
        assert!(["next.part", "state.part", "progress"].iter().all(|it| !self.join(it).exists()));
    }

    #[track_caller]
    fn is_ready(&self, commit: &str, image: &[u8]) {
        self.prints("ready", commit);
        assert!(self.read("next").unwrap() == image, "next is another image");
    }

    #[track_caller]
    fn installs(&self, commit: &str, image: &[u8]) {
        self.is_ready(commit, image);
        fs::rename(self.join("next"), self.join("running")).unwrap();
    }

    #[track_caller]
    fn is_current(&self, commit: &str) {
        self.prints("current", commit);
        assert!(!self.join("next").exists());
    }

    #[track_caller]
    fn fails(&self, cause: &str) {
        let output = self.command().output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && message.contains(cause), "{message}");
        assert!(output.stdout.is_empty());
    }

    /// Fails, and changes no file.
    #[track_caller]
    fn refuses(&self, cause: &str) {
        let before = self.files();
        self.fails(cause);
        assert!(self.files() == before, "the files have changed");
    }

    /// Fails, and changes no file but those with which the next run goes on.
    #[track_caller]
    fn stops(&self, cause: &str) {
        let files = || ["running", "next", "state"].map(|name| self.read(name));
        let before = files();
        self.fails(cause);
        assert!(files() == before, "the files have changed");
    }

    /// Each file's inode, time of change and content.
    fn files(&self) -> BTreeMap<PathBuf, (u64, i64, Vec<u8>)> {
        let paths = fs::read_dir(self.join("")).into_iter().flatten().map(|it| it.unwrap().path());
        let file = |path: PathBuf| {
            let (found, content) = (path.metadata().unwrap(), fs::read(&path).unwrap());
            (path, (found.ino(), found.ctime_nsec(), content))
        };
        paths.map(file).collect()
    }
}
