//! The example against a real `git http-backend` on loopback, behind a login, and behind nginx with TLS.

#[allow(unexpected_cfgs, reason = "it names gitpack's features")]
#[path = "../../../tests/support/mod.rs"]
mod support;

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::mpsc::{Receiver, channel};

use gitpack::{ObjectId, Sha1Id, Sha256Id};
use support::nginx::Nginx;
use support::servers::{HttpRequest, Origin, response, web_server};
use support::signing::{Key, can_sign};
use tempfile::TempDir;

const LOGIN: &str = "device:secret";
/// The same in Base64.
const AUTHORIZATION: &str = "Basic ZGV2aWNlOnNlY3JldA==";

/// A server with releases, and a device.
struct Bench {
    origin: Origin,
    key: Key,
    url: String,
    port: u16,
    /// The certificate that the device trusts.
    authority: Option<PathBuf>,
    /// The size of each reply.
    replies: Receiver<usize>,
    dir: TempDir,
}

impl Bench {
    /// `front` sees each request first, and may answer it.
    fn new<I: ObjectId>(
        mut front: impl FnMut(&HttpRequest) -> Option<Vec<u8>> + Send + 'static,
    ) -> Self {
        let (origin, (log, replies)) = (Origin::new::<I>(), channel());
        let backend = origin.backend();
        let port = web_server(move |request| {
            let reply = match request.header("authorization") {
                AUTHORIZATION => front(request).unwrap_or_else(|| backend(request)),
                _ => response("401 Unauthorized", "", b""),
            };
            log.send(reply.len()).unwrap();
            reply
        });
        let url = format!("http://127.0.0.1:{port}/repo");
        let bench = Self {
            origin,
            key: Key::new(),
            url,
            port,
            authority: None,
            replies,
            dir: TempDir::new().unwrap(),
        };
        let private = bench.key.path().with_extension("");
        bench.origin.git("config gpg.format ssh");
        bench.origin.git(&format!("config user.signingKey {}", private.display()));
        bench.origin.write("board/firmware.bin", support::noise(1, 100_000));
        bench.release("-S");
        bench
    }

    /// Commits a slightly longer image.
    fn release(&self, signing: &str) {
        let image = fs::read(self.origin.path().join("board/firmware.bin")).unwrap();
        self.origin.write("board/firmware.bin", [b"longer", &image[..]].concat());
        self.origin.git("add -A");
        self.origin.git(&format!("commit -q {signing} -m release"));
    }

    /// What the program prints or its error, and the sizes of the replies that it got.
    fn run(&self, login: &str) -> (Result<String, String>, Vec<usize>) {
        let output = Command::new(env!("CARGO_BIN_EXE_reqwless-update"))
            .arg(self.origin.git("rev-parse --show-object-format"))
            .args([&self.url, "refs/heads/main:board/firmware.bin"])
            .args([&self.key.path(), self.dir.path()])
            .env("LOGIN", login)
            .envs(self.authority.iter().map(|path| ("AUTHORITY", path)))
            .output()
            .unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim().to_owned();
        let said = match output.status.code() {
            Some(0) => Ok(text(&output.stdout)),
            Some(1) => Err(text(&output.stderr)),
            _ => panic!("{output:?}"),
        };
        (said, self.replies.try_iter().collect())
    }

    /// Updates to what git has for `main`, and starts that. Gives the bytes that came.
    fn installs(&self) -> usize {
        let (said, replies) = self.run(LOGIN);
        assert_eq!(said, Ok(format!("ready {}", self.origin.git("rev-parse main"))));
        let next = self.dir.path().join("next");
        let image = self.origin.git_with("cat-file blob main:board/firmware.bin", b"");
        assert!(fs::read(&next).unwrap() == image);
        fs::rename(next, self.dir.path().join("running")).unwrap();
        replies.iter().sum()
    }

    /// Polls and finds nothing new. Gives the number of requests.
    fn stays(&self) -> usize {
        let state = || fs::read(self.dir.path().join("state")).unwrap();
        let (before, (said, replies)) = (state(), self.run(LOGIN));
        assert_eq!(said, Ok(format!("current {}", self.origin.git("rev-parse main"))));
        assert!(state() == before);
        replies.len()
    }

    fn fails(&self, login: &str) -> String {
        let message = self.run(login).0.unwrap_err();
        assert!(!self.dir.path().join("next").exists());
        message
    }
}

/// Each run is a new process, so the server is known from the state alone.
fn installs_updates_and_polls<I: ObjectId>() {
    if !can_sign() {
        return;
    }
    for filter in [false, true] {
        let bench = Bench::new::<I>(|_| None);
        bench.origin.git(&format!("config uploadpack.allowFilter {filter}"));
        assert!(bench.installs() > 100_000);
        assert_eq!(bench.stays(), 1);
        bench.release("-S");
        let delta = bench.installs();
        // With a filter the commit and its trees first come by themselves.
        assert!(delta < if filter { 4000 } else { 3000 }, "{delta} bytes");
        assert_eq!(bench.stays(), 1);
    }
}

#[test]
fn a_release_comes_whole_then_as_a_delta_and_a_poll_is_one_request_under_sha1() {
    installs_updates_and_polls::<Sha1Id>();
}

#[test]
fn a_release_comes_whole_then_as_a_delta_and_a_poll_is_one_request_under_sha256() {
    installs_updates_and_polls::<Sha256Id>();
}

#[test]
fn a_missing_login_a_portal_and_an_unsigned_release_are_named() {
    if !can_sign() {
        return;
    }
    let portal = || response("200 OK", "Content-Type: text/html\r\n", b"<p>Log in");
    assert!(Bench::new::<Sha1Id>(move |_| Some(portal())).fails(LOGIN).contains("not a Git"));

    let bench = Bench::new::<Sha1Id>(|_| None);
    assert!(bench.fails("").contains("401"));
    bench.installs();
    assert!(bench.fails("device:wrong").contains("401"));
    bench.release("--no-gpg-sign");
    let message = bench.fails(LOGIN);
    assert!(message.contains(&gitpack::error::Refusal::Unsigned.to_string()), "{message}");
}

#[test]
fn a_known_server_that_refuses_is_asked_afresh() {
    if !can_sign() {
        return;
    }
    let (refuse, orders) = channel();
    let bench = Bench::new::<Sha1Id>(move |_| orders.try_recv().ok());
    bench.installs();
    refuse.send(response("400 Bad Request", "", b"")).unwrap();
    // The refused request, the advertisement, and the list of refs.
    assert_eq!(bench.stays(), 3);
}

#[test]
fn over_tls_it_follows_a_redirect_waits_for_a_busy_server_and_trusts_only_its_authority() {
    if !can_sign() {
        return;
    }
    let (refuse, orders) = channel();
    let mut bench = Bench::new::<Sha1Id>(move |_| orders.try_recv().ok());
    let (Some(nginx), Some(stranger)) = (Nginx::new(bench.port), Nginx::new(bench.port)) else {
        return;
    };
    let url = nginx.url("/repo");
    for (url, authority, cause) in [
        (url.clone(), None, "needs TLS"),
        (url.clone(), Some(&stranger), "InvalidCertificate"),
        (url.replace("localhost", "127.0.0.1"), Some(&nginx), "InvalidCertificate"),
        (bench.url.replace("127.0.0.1", "localhost"), Some(&nginx), "needs TLS"),
        (nginx.url("/plain/repo"), Some(&nginx), "redirect"),
        (nginx.url("/loop/repo"), Some(&nginx), "redirect"),
    ] {
        bench.url = url;
        bench.authority = authority.map(|it| it.path("ca.der"));
        let (said, replies) = bench.run(LOGIN);
        assert!(said.as_ref().is_err_and(|it| it.contains(cause)), "{}: {said:?}", bench.url);
        assert_eq!(replies, [], "the login has reached the server");
    }

    bench.url = nginx.url("/moved/repo");
    assert!(bench.fails("device:wrong").contains("401"));
    refuse.send(response("503 Busy", "Retry-After: 1\r\n", b"")).unwrap();
    assert!(bench.installs() > 100_000);
    assert_eq!(bench.stays(), 1);
}
