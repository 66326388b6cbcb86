//! `gitpack fetch`, against git's servers on loopback.

mod attributes;
mod dates;
mod directory;
mod failures;
mod network;
mod own_files;
mod signers;
mod stored;
mod subdirectory;

use std::fs;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use gitpack::Sha1Id;

use crate::support::servers::{Files, HttpRequest, Origin, listen, pkt, response, web_server};
use crate::support::{Hash, both_hashes, noise};

const FILE: u32 = 0o100_644;
const LINK: u32 = 0o120_000;
const TREE: u32 = 0o40_000;

/// A place with room for the directory `dir`, and for things outside it.
struct Client(tempfile::TempDir);

impl Client {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn join(&self, path: &str) -> PathBuf {
        self.0.path().join(path)
    }

    /// With no proxy of the environment's.
    fn command(&self, url: &str, name: &str) -> Command {
        let mut command = crate::support::gitpack(self.0.path());
        command.env_clear().args(["fetch", url, name, "dir"]);
        command
    }

    /// Fetches `main`, and checks the directory and the printed id against git.
    #[track_caller]
    fn follows(&self, url: &str, origin: &Origin) {
        assert_eq!(succeeds(&mut self.command(url, "main")), origin.git("rev-parse main"));
        assert!(self.files() == origin.files("main"), "{:?}", self.files().keys());
    }

    fn files(&self) -> Files {
        let (root, mut files) = (self.join("dir"), Files::new());
        let mut paths = vec![root.clone()];
        while let Some(path) = paths.pop() {
            let found = path.symlink_metadata().unwrap();
            let file = if found.is_symlink() {
                (LINK, fs::read_link(&path).unwrap().as_os_str().as_bytes().to_vec())
            } else if found.is_file() {
                (if found.mode() & 0o100 == 0 { FILE } else { 0o100_755 }, fs::read(&path).unwrap())
            } else if fs::read_dir(&path).unwrap().count() == 0 {
                (0o160_000, Vec::new())
            } else {
                let inside = fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path());
                paths.extend(inside.filter(|path| *path != root.join(".gitpack")));
                continue;
            };
            files.insert(path.strip_prefix(&root).unwrap().as_os_str().as_bytes().to_vec(), file);
        }
        files
    }
}

#[track_caller]
fn succeeds(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", output.stderr.escape_ascii());
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

#[track_caller]
fn fails(command: &mut Command, status: i32, cause: &str) {
    let output = command.output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.code() == Some(status) && message.contains(cause), "{message}");
    assert!(!message.contains("secret"), "{message}");
}

fn url(scheme: &str, port: u16) -> String {
    format!("{scheme}://127.0.0.1:{port}/repo")
}

fn small_origin() -> Origin {
    let origin = Origin::new::<Sha1Id>();
    origin.write("sub/file", "content");
    origin.commit::<Sha1Id>();
    origin
}

/// Serves `origin` over HTTP. Gives the port, and a count of the bytes that the server has sent.
fn counting_server(origin: &Origin) -> (u16, Arc<Mutex<usize>>) {
    let (backend, sent) = (origin.backend(), Arc::new(Mutex::new(0)));
    let counter = sent.clone();
    let port = web_server(move |request| {
        let reply = backend(request);
        *counter.lock().unwrap() += reply.len();
        reply
    });
    (port, sent)
}
