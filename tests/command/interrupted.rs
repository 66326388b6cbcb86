//! What each release leaves when it is interrupted: the undo log of `fetch`, and `DIR/progress`.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Output;
use std::time::{Duration, UNIX_EPOCH};

use tempfile::TempDir;

use crate::support::dialects::Dialect;
use crate::support::servers::Origin;
use crate::support::{Hash, both_hashes, gitpack, stored};

both_hashes!(
    the_killed_fetch_of_each_release_is_finished,
    the_killed_fetch_of_each_release_is_taken_back,
    an_edit_after_the_kill_is_not_taken_back,
    the_cut_update_of_each_release_is_resumed,
);

/// A copy of a directory that a release has stored.
struct Dir(TempDir);

impl Dir {
    fn new(stored: &Path) -> Self {
        let dir = Self(tempfile::tempdir().unwrap());
        stored::copy(stored, &dir.join(""));
        dir
    }

    fn join(&self, path: &str) -> PathBuf {
        self.0.path().join("dir").join(path)
    }

    /// With no proxy of the environment's.
    fn run(&self, command: &str, port: u16, words: &[&str]) -> Output {
        let url = format!("git://127.0.0.1:{port}/repo");
        gitpack(self.0.path()).env_clear().args([command, &url]).args(words).output().unwrap()
    }

    /// The log knows a file by its inode, size and time, and a copy keeps only the size. This gives
    /// each file the time in the log, and the log each file's inode.
    fn restamped(self) -> Self {
        let path = self.join(".gitpack/undo/log");
        let log = fs::read_to_string(&path).unwrap();
        let (header, steps) = log.split_once('\0').unwrap();
        let mut log = format!("{header}\0");
        for step in steps.split_terminator('\0') {
            let (stamp, name) = step.split_once(' ').unwrap();
            let [_, size, time] = stamp.split(',').collect::<Vec<_>>()[..] else {
                panic!("{step}")
            };
            let file = File::open(self.join(name)).unwrap();
            file.set_modified(UNIX_EPOCH + Duration::from_nanos(time.parse().unwrap())).unwrap();
            log += &format!("{},{size},{time} {name}\0", file.metadata().unwrap().ino());
        }
        fs::write(path, log).unwrap();
        self
    }

    /// Checks that git finds just the files of the origin's `HEAD` here, and that the log is gone.
    #[track_caller]
    fn has_files_of(&self, origin: &Origin) {
        let status = format!("--work-tree={} status --porcelain", self.join("").display());
        assert_eq!(origin.git(&status), "?? .gitpack/");
        assert!(!self.join(".gitpack/undo").exists());
    }
}

#[track_caller]
fn prints(output: &Output, line: &str) {
    assert!(output.status.success(), "{}", output.stderr.escape_ascii());
    assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), line);
}

fn the_killed_fetch_of_each_release_is_finished<H: Hash>() {
    for release in stored::by_each_release::<H::Id>("killed") {
        let killed = || Dir::new(&release.join("killed"));
        let origin = stored::origin::<H::Id>();
        let port = origin.daemon();
        // With the ref where it was, and after it has moved on.
        for _ in 0..2 {
            // The second is as from a backup.
            for dir in [killed().restamped(), killed()] {
                prints(&dir.run("fetch", port, &["main", "dir"]), &origin.git("rev-parse main"));
                dir.has_files_of(&origin);
            }
            origin.write("etc/old", "It comes back.");
            origin.commit::<H::Id>();
            stored::commit_update::<H::Id>(&origin);
        }
    }
}

fn the_killed_fetch_of_each_release_is_taken_back<H: Hash>() {
    for release in stored::by_each_release::<H::Id>("killed") {
        let dir = Dir::new(&release.join("killed")).restamped();
        let origin = stored::origin::<H::Id>();
        let signers = concat!("--signers=", env!("CARGO_MANIFEST_DIR"), "/release.pub");
        // Version 2 is not signed, and only the log can tell which of the files are from it.
        let refusal = dir.run("fetch", origin.daemon(), &["main", "dir", signers]);
        assert_eq!(refusal.status.code(), Some(1), "{}", refusal.stderr.escape_ascii());
        origin.git("checkout -q main~");
        dir.has_files_of(&origin);
    }
}

fn an_edit_after_the_kill_is_not_taken_back<H: Hash>() {
    for release in stored::by_each_release::<H::Id>("killed") {
        let dir = Dir::new(&release.join("killed"));
        let origin = stored::origin::<H::Id>();
        let mut edited = fs::read(dir.join("firmware.bin")).unwrap();
        edited[0] ^= 1;
        fs::write(dir.join("firmware.bin"), &edited).unwrap();
        let refusal = dir.run("fetch", origin.daemon(), &["main", "dir"]);
        assert!(String::from_utf8_lossy(&refusal.stderr).contains("firmware.bin: your own files"));
        assert!(fs::read(dir.join("firmware.bin")).unwrap() == edited);
    }
}

fn the_cut_update_of_each_release_is_resumed<H: Hash>() {
    for release in stored::by_each_release::<H::Id>("cut") {
        let origin = stored::origin::<H::Id>();
        fs::copy(release.join("larger.bundle"), origin.path().join(".git/larger")).unwrap();
        origin.git("fetch -q --update-head-ok .git/larger refs/*:refs/*");
        let front = Dialect(2, "").daemon(&origin);
        let received_by = |dir: Dir| {
            let words = ["refs/heads/main:firmware.bin", "dir", "--insecure"];
            let ready = format!("ready {}", origin.git("rev-parse main"));
            prints(&dir.run("update", front.port, &words), &ready);
            let image = origin.git_with("cat-file blob main:firmware.bin", b"");
            assert!(fs::read(dir.join("next")).unwrap() == image, "{release:?}");
            assert!(!dir.join("progress").exists());
            front.traffic().received
        };
        let [rest, whole] = ["cut", "device-2"].map(|it| received_by(Dir::new(&release.join(it))));
        assert!(rest < whole * 2 / 3, "{release:?}: {rest} of {whole} bytes came again");
    }
}
