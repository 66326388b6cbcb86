//! Logins from the URL, `.netrc` and `GIT_ASKPASS`.

use super::judge::*;
use super::tls::{Identity, secure_server};
use super::*;
use crate::support::signing::{Key, can_sign};

#[test]
fn a_login_in_the_url_is_decoded() {
    let judge = Judge::new();
    // The headers are according to base64(1).
    for (login, header) in [
        ("me:secret", BASIC),
        ("m%40e:se%2Fc%3Aret", "Basic bUBlOnNlL2M6cmV0"),
        ("me:%C3%A9^%", "Basic bWU6w6leJQ=="),
        ("secret", "Basic c2VjcmV0Og=="),
    ] {
        let port = private_server(&judge.origin, header);
        judge.both(&format!("http://{login}@127.0.0.1:{port}/repo"), &[], Ok(()));
    }
}

#[test]
fn a_wrong_login_fails_only_where_one_is_needed() {
    let judge = Judge::new();
    let with_login = |port| url("http", port).replace("//", "//me:old-secret@");
    let private = private_server(&judge.origin, BASIC);
    judge.both(&url("http", private), &[], Err("give a login"));
    judge.both(&with_login(private), &[], Err("give a login"));

    let backend = judge.origin.backend();
    let public = web_server(move |request| match request.header("authorization") {
        "" => backend(request),
        _ => unauthorized(),
    });
    judge.both(&with_login(public), &[], Ok(()));

    let hidden = web_server(|request| match request.header("authorization") {
        "" => response("404 Not Found", "", b""),
        _ => response("401 No", "Content-Type: text/plain\r\n", b"It has expired."),
    });
    judge.both(&with_login(hidden), &[], Err("It has expired."));
}

#[test]
fn netrc_has_the_logins_that_the_url_lacks() {
    let judge = Judge::new();
    let port = private_server(&judge.origin, BASIC);
    let refused = Err("give a login");
    for (user, netrc, outcome) in [
        ("", "machine 127.0.0.1 login me password secret\n", Ok(())),
        ("", "machine other login me password secret\n", refused),
        (
            "",
            "machine a login b password c\r\nmachine 127.0.0.1\r\n\tpassword secret login me\n",
            Ok(()),
        ),
        ("", "machine other login you password x\ndefault login me password secret\n", Ok(())),
        (
            "",
            "# machine 127.0.0.1 login a password b\nmachine 127.0.0.1 login me password secret\n",
            Ok(()),
        ),
        ("me@", "machine 127.0.0.1 login me password secret\n", Ok(())),
        ("you@", "machine 127.0.0.1 login me password secret\n", refused),
        ("me:secret@", "machine 127.0.0.1 login me password wrong\n", Ok(())),
    ] {
        judge.write(".netrc", netrc);
        judge.both(&format!("http://{user}127.0.0.1:{port}/repo"), &[], outcome);
    }
    // As curl's manual has it. Its releases differ on these.
    for (netrc, outcome) in [
        (r#"machine 127.0.0.1 login "me" password "se\cret""#, Ok(())),
        ("macdef m\ndefault login a password b\n\ndefault login me password secret", Ok(())),
        ("machine 127.0.0.1 login me password \"secret", refused),
        ("machine 127.0.0.1 login me password", refused),
        ("password secret macdef", refused),
        ("\u{feff}machine 127.0.0.1 login me password secret", Ok(())),
    ] {
        judge.write(".netrc", netrc);
        judge.ours(&url("http", port), &[], outcome);
    }
}

#[test]
fn askpass_gets_the_questions_that_git_asks() {
    let judge = Judge::new();
    // A script that this program had open for writing might be busy in a child of another test.
    judge.write("text", "#!/bin/sh\necho \"$1\" >> \"$HOME/asked\"\ncase $1 in U*) echo me;; *) echo secret;; esac\n");
    let program = judge.home.join("askpass");
    succeeds(Command::new("install").arg(judge.home.join("text")).arg(&program));
    let variables = [("GIT_ASKPASS", program.to_str().unwrap())];
    let asked = || {
        let questions = fs::read_to_string(judge.home.join("asked")).unwrap();
        judge.write("asked", "");
        questions
    };
    let backend = judge.origin.backend();
    let only_posts = web_server(move |request| match request.header("authorization") {
        "" if request.method == "POST" => unauthorized(),
        _ => backend(request),
    });
    let private = url("http", private_server(&judge.origin, BASIC));
    for (url, outcome) in [
        (private.clone(), Ok(())),
        (private.replace("//", "//me@"), Ok(())),
        (private.replace("//", "//you@"), Err("give a login")),
        (url("http", only_posts), Ok(())),
    ] {
        judge.git(&url, &variables, outcome.is_ok());
        let by_git = asked();
        judge.ours(&url, &variables, outcome);
        assert_eq!(asked(), by_git);
    }
    judge.both(&private, &[("GIT_ASKPASS", "./missing")], Err("GIT_ASKPASS: ./missing"));
}

#[test]
fn another_kind_of_login_is_named_and_gets_no_stored_password() {
    let judge = Judge::new();
    judge.write(".netrc", "default login me password secret\n");
    let port = web_server(|request| match request.header("authorization") {
        BASIC => response("500 Leaked", "", b""),
        _ => response("401 Unauthorized", "WWW-Authenticate: Bearer realm=\"git\"\r\n", b""),
    });
    judge.both(&url("http", port), &[], Err("no other kind is supported"));
}

#[test]
fn a_login_with_a_slash_is_refused_before_any_request() {
    let judge = Judge::new();
    let port = web_server(|_| response("500 Asked", "", b""));
    let proxy = format!("127.0.0.1:{port}");
    for login in
        ["me:/secret", "me:42/secret", "Zm9v/secret", "me:42#secret", "me:42?secret", "secret/"]
    {
        let mut command = judge.home.command(&format!("http://{login}@{proxy}/repo"), "main");
        fails(command.env("http_proxy", &proxy), 2, "%2F");
    }
    let backend = judge.origin.backend();
    let port = web_server(move |request| {
        let mut request = request.clone();
        request.target = request.target.replace("/@team", "");
        backend(&request)
    });
    judge.both(&format!("http://127.0.0.1:{port}/@team/repo"), &[], Ok(()));
}

#[test]
fn a_login_that_the_server_repeats_is_not_shown() {
    let judge = Judge::new();
    let git = |line: String| {
        let kind = "Content-Type: application/x-git-upload-pack-advertisement\r\n";
        response("200 OK", kind, &pkt(line))
    };
    let text = "my-secret is Basic bWU6bXktc2VjcmV0";
    for (reply, shown) in [
        (response("403 No", "Content-Type: text/plain\r\n", text.as_bytes()), "*** is Basic ***"),
        (git(format!("ERR {text}")), "says: *** is Basic ***"),
        // Of such a line, 160 bytes are kept.
        (git(format!("ERR {}my-secret", ".".repeat(153))), "...***\n"),
        (response("200 OK", "Content-Type: text/my-secret\r\n", b""), "text/***"),
        (moved(302, "/my%2Dsecret"), "/***: too many redirects"),
    ] {
        let url = url("http", web_server(move |_| reply.clone()));
        judge.ours(&url.replace("//", "//me:my-secret@"), &[], Err(shown));
    }
}

#[test]
fn a_login_crosses_the_network_in_the_clear_only_if_it_is_asked_for() {
    let (judge, identity) = (Judge::new(), Identity::self_signed());
    judge.write("ca", identity.pem());
    let secure = secure_server(&identity, None, judge.origin.backend());
    let proxy = web_server(move |request| match request.header("authorization") {
        "" => {
            let rest = request.target.split_once("/repo").unwrap().1;
            moved(301, &format!("https://127.0.0.1:{secure}/repo{rest}"))
        }
        _ => response("500 Leaked", "", b""),
    });
    let url = format!("http://me:secret@git.localhost:{proxy}/repo");
    let proxy = format!("127.0.0.1:{proxy}");
    judge.both(
        &url,
        &[("http_proxy", &proxy), ("no_proxy", "127.0.0.1"), ("GIT_SSL_CAINFO", "ca")],
        Ok(()),
    );
}

/// A poll that knows its server starts with a POST, which git never does.
#[test]
fn a_login_that_one_request_had_refused_is_sent_with_the_next() {
    if !can_sign() {
        return;
    }
    let (judge, key) = (Judge::new(), Key::new());
    judge.origin.write("image", noise(1, 1000));
    judge.origin.git("add image");
    let private = key.path().with_extension("");
    let signing = format!("-c gpg.format=ssh -c user.signingKey={}", private.display());
    judge.origin.git(&format!("{signing} commit -q -S -m release"));
    let backend = judge.origin.backend();
    let port = web_server(move |request| match request.target.strip_prefix("/old") {
        Some(rest) if request.method == "GET" => moved(301, &format!("/repo{rest}")),
        None if request.header("authorization") == BASIC => backend(request),
        _ => unauthorized(),
    });
    let url = format!("http://me:secret@127.0.0.1:{port}/old");
    let update = || {
        let mut command = crate::support::gitpack(judge.home.0.path());
        command.env_clear().args(["update", &url, "refs/heads/main:image", "dir", "--signers"]);
        succeeds(command.arg(key.path()))
    };
    let commit = judge.origin.git("rev-parse main");
    assert_eq!(update(), format!("ready {commit}"));
    fs::rename(judge.home.join("dir/next"), judge.home.join("dir/running")).unwrap();
    assert_eq!(update(), format!("current {commit}"));
}
