//! Releases of a firmware in a real repository, and the packs that git sends between them.

#![allow(dead_code, reason = "each test file uses its own part")]

use std::io::{Seek, Write};
use std::process::Command;

use gitpack::ObjectId;
use gitpack::hash::ObjectFormat;

pub const IMAGE: &str = "firmware.bin";

pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// `old` with `dropped` bytes in the middle replaced by `added` new ones.
pub fn edited(old: &[u8], dropped: usize, added: usize) -> Vec<u8> {
    let (front, back) = old.split_at(old.len() / 3);
    [front, &noise((old.len() + added) as u64, added), &back[dropped..]].concat()
}

pub struct Releases(tempfile::TempDir);

impl Releases {
    /// One commit for each list of files, which it adds or changes.
    pub fn new(format: ObjectFormat, commits: &[&[(&str, &[u8])]]) -> Self {
        let repo = Self(tempfile::tempdir().unwrap());
        repo.git(&["init", "-q", "--object-format", format.name()], b"");
        for files in commits {
            for (name, content) in *files {
                std::fs::write(repo.0.path().join(name), content).unwrap();
            }
            repo.git(&["add", "."], b"");
            repo.git(&["-c", "user.name=a", "-c", "user.email=a@b", "commit", "-qm", "m"], b"");
        }
        repo
    }

    fn git(&self, args: &[&str], input: &[u8]) -> Vec<u8> {
        let mut stdin = tempfile::tempfile().unwrap();
        stdin.write_all(input).and_then(|()| stdin.rewind()).unwrap();
        let mut git = Command::new("git");
        git.env("GIT_CONFIG_GLOBAL", "/dev/null").env("GIT_CONFIG_NOSYSTEM", "1");
        let output = git.current_dir(&self.0).args(args).stdin(stdin).output().unwrap();
        assert!(output.status.success(), "{}", output.stderr.escape_ascii());
        output.stdout
    }

    /// Git's id for a blob.
    pub fn id<I: ObjectId>(&self, content: &[u8]) -> I {
        I::from_hex(self.git(&["hash-object", "--stdin"], content).trim_ascii()).unwrap()
    }

    /// What `git pack-objects` makes of `revs`, which are separated by spaces.
    pub fn pack(&self, revs: &str, options: &[&str]) -> Vec<u8> {
        let args = [&["pack-objects", "-q", "--revs", "--stdout"], options].concat();
        self.git(&args, (revs.replace(' ', "\n") + "\n").as_bytes())
    }

    /// What a server sends for the last commit.
    pub fn thin(&self) -> Vec<u8> {
        self.pack("HEAD ^HEAD~", &["--thin", "--delta-base-offset"])
    }
}
