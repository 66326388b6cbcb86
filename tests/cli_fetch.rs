//! `gitpack fetch`, against git's servers on loopback.
#![cfg(all(unix, feature = "cli"))]

mod common;
mod servers;

use std::fs;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use common::{Hash, both_hashes, noise};
use gitpack::Sha1Id;
use servers::{Files, HttpRequest, Origin, listen, pkt, response, web_server};

both_hashes!(a_directory_follows_a_branch);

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
        let mut command = common::gitpack(self.0.path());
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

fn a_directory_follows_a_branch<H: Hash>() {
    let origin = Origin::new::<H::Id>();
    let (backend, sent) = (origin.backend(), Arc::new(Mutex::new(0)));
    let counter = sent.clone();
    let http = web_server(move |request| {
        let reply = backend(request);
        *counter.lock().unwrap() += reply.len();
        reply
    });
    let clients =
        [url("git", origin.daemon()), url("http", http) + "/"].map(|url| (Client::new(), url));
    // Gives the bytes that went over HTTP.
    let follow = || {
        clients.iter().for_each(|(client, url)| client.follows(url, &origin));
        std::mem::take(&mut *sent.lock().unwrap())
    };
    origin.write("image", noise(1, 300_000));
    for path in ["becomes a file/a/b", "becomes a directory", "gone/é", "script", "same"] {
        origin.write(path, path);
    }
    symlink("image", origin.path().join("link")).unwrap();
    origin.commit::<H::Id>();
    assert!(follow() > 300_000);
    let same = || clients[0].0.join("dir/same").metadata().unwrap().ino();
    let untouched = same();
    assert!(follow() < 1500);

    origin.git("rm -qr becomes* gone link");
    origin.write("image", [noise(1, 300_000), noise(2, 100)].concat());
    for path in ["becomes a file", "becomes a directory/inside", "link"] {
        origin.write(path, "");
    }
    fs::set_permissions(origin.path().join("script"), PermissionsExt::from_mode(0o755)).unwrap();
    origin.git("add -A");
    origin.git(&format!(
        "update-index --add --cacheinfo 160000,{},module",
        origin.id::<H::Id>("main")
    ));
    origin.git("commit -qm two");
    assert!(follow() < 3000);

    origin.git("reset -q --hard main~");
    assert!(follow() < 3000);
    assert_eq!(same(), untouched);
}

#[test]
fn tags_and_ids_name_what_to_fetch() {
    let (origin, client) = (small_origin(), Client::new());
    origin.git("tag -am one v1");
    origin.write("more", "more");
    origin.commit::<Sha1Id>();
    let url = url("git", origin.daemon());
    for name in [
        "v1",
        "HEAD",
        &origin.git("rev-parse main~"),
        "refs/heads/main",
        &origin.git("rev-parse v1"),
    ] {
        assert_eq!(
            succeeds(&mut client.command(&url, name)),
            origin.git(&format!("rev-parse {name}^0"))
        );
        assert_eq!(client.files(), origin.files(name));
    }
}

#[test]
fn local_damage_is_put_right_and_other_files_stay() {
    let (origin, client) = (small_origin(), Client::new());
    let url = url("git", origin.daemon());
    client.follows(&url, &origin);
    fs::write(client.join("dir/sub/file"), "CONTENT").unwrap();
    client.follows(&url, &origin);

    let mut slot = fs::read(client.join("dir/.gitpack/slot-0")).unwrap();
    let at = slot.windows(7).position(|bytes| bytes == b"content").unwrap();
    slot[at] ^= 1;
    fs::write(client.join("dir/.gitpack/slot-0"), slot).unwrap();
    fs::remove_dir_all(client.join("dir/sub")).unwrap();
    client.follows(&url, &origin);

    // A file of the user's keeps its directory, so the update is refused and undone.
    fs::write(client.join("dir/sub/mine"), "mine").unwrap();
    let before = client.files();
    origin.git("rm -qr sub");
    ["a", "sub"].into_iter().for_each(|path| origin.write(path, "a file"));
    origin.commit::<Sha1Id>();
    fails(&mut client.command(&url, "main"), 1, "dir/sub: a directory is in the way");
    assert_eq!(client.files(), before);
    fs::remove_file(client.join("dir/sub/mine")).unwrap();
    client.follows(&url, &origin);

    fs::write(client.join("dir/.gitpack/state"), "gitpack fetch 2\n").unwrap();
    fails(&mut client.command(&url, "main"), 1, "version 2 is not supported");
}

#[test]
fn nothing_is_written_outside_the_directory() {
    let (origin, client) = (Origin::new::<Sha1Id>(), Client::new());
    let url = url("git", origin.daemon());
    fs::create_dir(client.join("outside")).unwrap();
    fs::write(client.join("outside/file"), "safe").unwrap();
    let blob = |text: &str| origin.object::<Sha1Id>("blob", text.as_bytes());
    let (out, inner) = (blob("../outside"), origin.tree(&[(FILE, b"file", blob("bad"))]));
    let follow = |entry| {
        origin.commit_tree(origin.tree(&[entry]));
        client.follows(&url, &origin);
    };
    // Links give way to directories and files, and directories to links.
    for entry in [(LINK, &b"a"[..], out), (TREE, b"a", inner), (LINK, b"a", out)] {
        follow(entry);
    }
    for entry in
        [(LINK, &b"a"[..], blob("../outside/file")), (FILE, b"a", blob("bad")), (TREE, b"a", inner)]
    {
        follow(entry);
    }
    // The same for a link that no commit made.
    fs::remove_dir_all(client.join("dir/a")).unwrap();
    symlink("../outside", client.join("dir/a")).unwrap();
    follow((FILE, b"a", out));

    let before = client.files();
    let names = ["..", "../outside", ".git", ".gitpack", ".GitPack.", ".g\u{200c}it", "GITPAC~1"];
    let trees = names.map(|name| origin.tree(&[(TREE, name.as_bytes(), inner)]));
    for tree in trees.into_iter().chain([origin.tree(&[(LINK, b"b", out), (TREE, b"b", inner)])]) {
        origin.commit_tree(tree);
        fails(&mut client.command(&url, "main"), 1, "not safe to check out");
        assert_eq!(client.files(), before);
    }
    // The system refuses this name half-way through.
    origin.commit_tree(origin.tree(&[(FILE, b"b", out), (FILE, &[b'n'; 300], out)]));
    fails(&mut client.command(&url, "main"), 1, "too long");
    assert_eq!(client.files(), before);
    follow((TREE, b"c", inner));

    assert_eq!(fs::read(client.join("outside/file")).unwrap(), b"safe");
    assert_eq!([".", "outside"].map(|dir| fs::read_dir(client.join(dir)).unwrap().count()), [2, 1]);
}

#[test]
fn the_names_that_git_refuses_are_refused_and_no_others() {
    let (origin, client) = (Origin::new::<Sha1Id>(), Client::new());
    let (url, blob) = (url("git", origin.daemon()), origin.object::<Sha1Id>("blob", b"target"));
    let files = [
        ".git . ",
        ".git::$DATA",
        "GIT~1",
        "a\\.git",
        "\u{feff}.Git",
        ".gitmodules",
        "a\\b",
        "git~2",
        "...",
    ];
    let links = [".gitmodules", ".GitModules.", "gitmod~4", "GI7EBA~9", ".gitignore", "gitmod~"];
    let mut refused = 0;
    for (mode, name) in
        files.map(|name| (FILE, name)).into_iter().chain(links.map(|name| (LINK, name)))
    {
        origin.commit_tree(origin.tree(&[(mode, name.as_bytes(), blob)]));
        let mut git = common::git_command(&origin.path());
        git.args(["-c", "core.protectHFS=true", "read-tree", "main"]);
        if git.output().unwrap().status.success() {
            client.follows(&url, &origin);
        } else {
            fails(&mut client.command(&url, "main"), 1, "not safe to check out");
            refused += 1;
        }
    }
    assert_eq!(refused, 9);
}

#[test]
fn a_damaged_tree_in_the_state_does_not_block_the_next_commit() {
    let (origin, client) = (small_origin(), Client::new());
    let url = url("git", origin.daemon());
    client.follows(&url, &origin);
    let mut slot = fs::read(client.join("dir/.gitpack/slot-0")).unwrap();
    let at = slot.windows(9).position(|bytes| bytes == b"40000 sub").unwrap();
    slot[at + 6] ^= 1;
    fs::write(client.join("dir/.gitpack/slot-0"), slot).unwrap();
    origin.write("sub/file", "changed");
    origin.commit::<Sha1Id>();
    client.follows(&url, &origin);
}

#[test]
fn a_server_that_never_stops_sending_is_given_up() {
    let (origin, client) = (small_origin(), Client::new());
    let pack = origin.git_with("pack-objects -q --revs --stdout", b"main\n");
    let data = |bytes: &[u8]| pkt([b"\x01", bytes].concat());
    for (start, more, cause) in [
        (vec![], data(&[b'x'; 1000]), "signature"),
        (data(&pack), data(&[b'x'; 1000]), "bytes follow the end"),
        (data(&pack[..50]), b"0000".to_vec(), "truncated"),
        (vec![], pkt([2; 1000]), "limit on total bytes"),
        (b"0100\x02".to_vec(), b"on and on ".to_vec(), "not a pkt-line"),
    ] {
        let port = listen(move |mut socket| {
            for reply in [
                [pkt("version 2"), pkt("fetch=shallow"), b"0000".into()],
                [pkt("packfile"), start.clone(), more.clone()],
            ] {
                // Each request is short, and is written at once.
                _ = socket.read(&mut [0; 1000])?;
                socket.write_all(&reply.concat())?;
            }
            if cause == "truncated" {
                return socket.read_to_end(&mut Vec::new()).map(drop);
            }
            loop {
                socket.write_all(&more)?;
            }
        });
        let mut command = client.command(&url("git", port), &origin.git("rev-parse main"));
        fails(command.args(["--max-total-bytes", "1M"]), 1, cause);
    }
    client.follows(&url("git", origin.daemon()), &origin);
}

#[test]
fn a_tree_bomb_is_refused_before_any_of_it_is_written() {
    let (origin, client) = (Origin::new::<Sha1Id>(), Client::new());
    let mut entry: (u32, Sha1Id) = (FILE, origin.object("blob", b"leaf"));
    for _ in 0..20 {
        entry = (
            TREE,
            origin.tree(&[b"a", b"b", b"c", b"d"].map(|name| (entry.0, &name[..], entry.1))),
        );
    }
    origin.commit_tree(entry.1);
    let url = url("git", origin.daemon());
    fails(&mut client.command(&url, "main"), 1, "limit on tree entries");
    fails(
        client.command(&url, "main").args(["--max-total-bytes", "1M"]),
        1,
        "limit on total bytes",
    );
    assert_eq!(client.files(), Files::new());
}

#[test]
fn a_run_that_was_killed_is_put_right_by_the_next() {
    let (origin, client) = (Origin::new::<Sha1Id>(), Client::new());
    let (url, mut killed) = (url("git", origin.daemon()), 0);
    let release = |n: u64| {
        origin.git("rm -qrf --ignore-unmatch .");
        (0..30).for_each(|file| {
            origin.write(&format!("{n}/{file:02}"), noise(100 * n + file, 30_000))
        });
        origin.commit::<Sha1Id>();
    };
    let has = |path: &Path| path.metadata().is_ok_and(|found| found.len() > 0);
    for n in 0..8u64 {
        release(n);
        // While the new slot is filled, or after the first files; first with no commit before.
        let slots = ["0", "1"].map(|n| client.join(&format!("dir/.gitpack/slot-{n}")));
        let spare = slots.into_iter().find(|slot| !has(slot)).unwrap();
        let sign = if n % 2 == 1 { spare } else { client.join(&format!("dir/{n}/0{n}")) };
        let mut child = client.command(&url, "main").stdout(Stdio::null()).spawn().unwrap();
        while !has(&sign) && child.try_wait().unwrap().is_none() {
            std::thread::yield_now();
        }
        child.kill().unwrap();
        killed += usize::from(!child.wait().unwrap().success());
        // The branch may have moved on since.
        if n % 4 < 2 {
            release(n + 10);
        }
        client.follows(&url, &origin);
    }
    assert!(killed > 0);
}

#[test]
fn a_second_run_in_the_same_directory_is_refused() {
    let (origin, client) = (small_origin(), Client::new());
    let url = url("git", origin.daemon());
    client.follows(&url, &origin);
    let lock = fs::File::open(client.join("dir/.gitpack/lock")).unwrap();
    lock.lock().unwrap();
    fails(&mut client.command(&url, "main"), 1, "another fetch");
}

#[test]
fn failures_name_their_cause() {
    let (origin, client) = (small_origin(), Client::new());
    let (daemon, http) = (url("git", origin.daemon()), url("http", origin.http()));
    let page = web_server(|_| response("200 OK", "Content-Type: text/html\r\n", b"<html>"));
    let greets = |text: &'static [u8]| {
        listen(move |mut socket| {
            socket.write_all(text).and_then(|()| socket.read_to_end(&mut Vec::new())).map(drop)
        })
    };
    let stalls = b"HTTP/1.1 200 OK\r\nContent-Type: application/x-git-upload-pack-advertisement\r\n\r\n000eversion";
    for (url, name, status, cause) in [
        (daemon.clone(), "other", 1, "no such branch or tag"),
        (daemon.clone() + "2", "main", 1, "the server says: access denied"),
        (http.replace("//", "//me:secret@") + "2", "main", 1, "HTTP 404"),
        (url("http", page), "main", 1, "text/html"),
        (url("git", greets(b"HTTP/1.1 400 Bad Request\r\n")), "main", 1, "not a Git server"),
        (url("git", greets(b"000eversion")), "main", 1, "timed out"),
        (url("http", greets(stalls)), "main", 1, "timed out"),
        (daemon.clone(), "two words", 2, "not a ref's name"),
        (daemon.replace("git://", "ssh://me:secret@"), "main", 2, "must start with"),
    ] {
        let patience = if cause.starts_with("time") { "1" } else { "60" };
        fails(client.command(&url, name).args(["--timeout", patience]), status, cause);
    }
    fails(client.command(&daemon, "main").args(["--object-format", "sha256"]), 1, "not sha256");
    client.follows(&daemon, &origin);
}

#[test]
fn a_login_follows_a_redirect_only_on_the_same_server() {
    let origin = small_origin();
    let moved = |to: String| response("301 Moved", &format!("Location: {to}\r\n"), b"");
    let backend = origin.backend();
    let other = web_server(move |request| match request.header("authorization") {
        "" => backend(request),
        _ => response("500 Leaked", "", b""),
    });
    let backend = origin.backend();
    let first = web_server(move |request| match request.target.split_at(5) {
        ("/near", rest) => moved(format!("/repo{rest}")),
        ("/away", rest) => moved(url("http", other) + rest),
        // "me:se/cret", according to base64(1).
        _ if request.header("authorization") == "Basic bWU6c2UvY3JldA==" => backend(request),
        _ => response("401 Unauthorized", "", b""),
    });
    for path in ["repo", "near", "away"] {
        Client::new().follows(&format!("http://me:se%2Fcret@127.0.0.1:{first}/{path}"), &origin);
    }
    fails(&mut Client::new().command(&url("http", first), "main"), 1, "give a login");
}

#[test]
fn the_proxy_for_the_scheme_is_used_unless_the_host_is_exempt() {
    let (origin, client) = (small_origin(), Client::new());
    let url = url("http", origin.http());
    let proxy = format!("http://127.0.0.1:{}", web_server(|_| response("403 Forbidden", "", b"")));
    fails(client.command(&url, "main").env("http_proxy", &proxy), 1, "403");
    succeeds(client.command(&url, "main").env("https_proxy", &proxy).env("HTTP_PROXY", &proxy));
    succeeds(
        client
            .command(&url, "main")
            .env("ALL_PROXY", &proxy)
            .env("no_proxy", "localhost, 127.0.0.1"),
    );
}

/// Elsewhere the system's own store decides, and `SSL_CERT_FILE` has no say.
#[cfg(target_os = "linux")]
#[test]
fn tls_needs_a_trusted_certificate_and_is_never_dropped() {
    let (origin, client) = (small_origin(), Client::new());
    let [ours, _] = ["ours", "other"].map(|name| {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        fs::write(client.join(name), made.cert.pem()).unwrap();
        made
    });
    #[allow(deprecated, reason = "it is the provider that the command has")]
    let crypto = Arc::new(rustls::crypto::ring::default_provider());
    let config = rustls::ServerConfig::builder_with_provider(crypto);
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let key = ours.signing_key.serialize_der().try_into().unwrap();
    let config = Arc::new(config.with_single_cert(vec![ours.cert.der().clone()], key).unwrap());
    let (backend, plain) = (origin.backend(), url("http", origin.http()));
    let port = listen(move |socket| {
        let mut tls = rustls::StreamOwned::new(
            rustls::ServerConnection::new(config.clone()).unwrap(),
            socket,
        );
        let request = HttpRequest::read(&mut tls)?;
        tls.write_all(&match request.target.strip_prefix("/repo-plain") {
            Some(rest) => response("302 Found", &format!("Location: {plain}{rest}\r\n"), b""),
            None => backend(&request),
        })?;
        tls.flush()
    });
    let url = url("https", port);
    fails(client.command(&url, "main").env("SSL_CERT_FILE", "other"), 1, "certificate");
    fails(
        client.command(&(url.clone() + "-plain"), "main").env("SSL_CERT_FILE", "ours"),
        1,
        "https only",
    );
    succeeds(client.command(&url, "main").env("SSL_CERT_FILE", "ours"));
    assert_eq!(client.files(), origin.files("main"));
}
