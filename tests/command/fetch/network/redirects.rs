//! Which redirects are followed, and where a login goes.

use super::judge::*;
use super::*;

#[test]
fn the_first_requests_redirect_moves_the_repository() {
    let judge = Judge::new();
    let backend = judge.origin.backend();
    let port = web_server(move |request| {
        let (place, rest) = request.target[1..].split_once('/').unwrap();
        let host = request.header("host");
        match place {
            "repo" => backend(request),
            _ if request.method == "POST" => response("500 Old Place", "", b""),
            "full" => moved(301, &format!("HTTP://{host}/repo/{rest}")),
            "host" => moved(302, &format!("//{host}/repo/{rest}")),
            "path" => moved(303, &format!("/r%C3%A9%20po/{rest}")),
            "raw" => moved(307, &format!("/ré po/{rest}")),
            "dots" => moved(308, &format!("./../../repo/{rest}")),
            "page" => moved(302, "/elsewhere/?token=secret"),
            "loop" => moved(302, &request.target),
            "file" => moved(302, "file:///nowhere"),
            "nowhere" => response("302 Found", "", b""),
            "elsewhere" => response("200 OK", "Content-Type: text/html\r\n", b"<html>"),
            _ if place.eq_ignore_ascii_case("r%C3%A9%20po") => moved(302, &format!("/repo/{rest}")),
            _ => response("404 Not Found", "", b""),
        }
    });
    for (place, outcome) in [
        ("full", Ok(())),
        ("host", Ok(())),
        ("path", Ok(())),
        ("raw", Ok(())),
        ("dots", Ok(())),
        ("page", Err("/elsewhere/: not a Git repository")),
        ("loop", Err("too many redirects")),
        ("file", Err("must start with http://")),
        ("nowhere", Err("HTTP 302")),
    ] {
        judge.both(&format!("http://127.0.0.1:{port}/{place}"), &[], outcome);
    }
}

#[test]
fn a_redirect_that_names_no_repository_or_comes_late_is_refused() {
    let judge = Judge::new();
    let (backend, other) = (judge.origin.backend(), url("http", judge.origin.http()));
    let to = format!("{other}/info/refs?service=git-upload-pack&more");
    let port = web_server(move |_| moved(302, &to));
    judge.both(&url("http", port), &[], Err("does not end in /info/refs"));
    let port = web_server(move |request| match &*request.method {
        "GET" => backend(request),
        _ => moved(307, &format!("{other}/git-upload-pack")),
    });
    judge.both(&url("http", port), &[], Err("only a session's first request"));
}

#[test]
fn a_login_follows_a_redirect_only_on_the_same_server() {
    let judge = Judge::new();
    let (backend, seen) = (judge.origin.backend(), Arc::new(Mutex::new(String::new())));
    let log = seen.clone();
    let public = web_server(move |request| {
        log.lock().unwrap().push_str(request.header("authorization"));
        backend(request)
    });
    let (backend, private) = (judge.origin.backend(), private_server(&judge.origin, BASIC));
    let first = web_server(move |request| match request.target.split_at(5) {
        ("/near", rest) => moved(301, &format!("/repo{rest}")),
        ("/away", rest) => moved(301, &(url("http", public) + rest)),
        ("/shut", rest) => moved(301, &format!("http://localhost:{private}/repo{rest}")),
        _ if request.header("authorization") == BASIC => backend(request),
        _ => unauthorized(),
    });
    let at = |place| format!("http://me:secret@127.0.0.1:{first}/{place}");
    judge.both(&at("near"), &[], Ok(()));
    judge.ours(&at("away"), &[], Ok(()));
    assert_eq!(*seen.lock().unwrap(), "");
    judge.both(&at("shut"), &[], Err("give a login"));

    let shut = format!("http://127.0.0.1:{first}/shut");
    judge.write(".netrc", "machine 127.0.0.1 login me password secret\n");
    judge.ours(&shut, &[], Err("give a login"));
    // The entry for any host is not for one that a server chose.
    judge.write(".netrc", "default login me password secret\n");
    judge.ours(&shut, &[], Err("give a login"));
    judge.write(".netrc", "machine localhost login me password secret\n");
    judge.both(&shut, &[], Ok(()));
}
