//! The forms that an HTTP reply takes, connections that close, and a server's own words.

use flate2::Compression;
use flate2::read::GzEncoder;

use super::judge::*;
use super::*;

/// Given the type and the body of git's reply, spells the whole of it.
type Spelling = fn(&str, &[u8]) -> Vec<u8>;

/// A member with no content, according to gzip(1). Any number of them may follow each other.
const EMPTY_GZIP: &[u8] = b"\x1f\x8b\x08\0\0\0\0\0\0\x03\x03\0\0\0\0\0\0\0\0\0";

/// The type and the body of what `git http-backend` answered.
fn parts<'a>(request: &HttpRequest, reply: &'a [u8]) -> (String, &'a [u8]) {
    let kind = if request.method == "GET" { "advertisement" } else { "result" };
    let start = reply.windows(4).position(|bytes| bytes == b"\r\n\r\n").unwrap() + 4;
    (format!("application/x-git-upload-pack-{kind}"), &reply[start..])
}

fn respelling(origin: &Origin, spell: Spelling) -> String {
    let backend = origin.backend();
    let port = web_server(move |request| {
        let reply = backend(request);
        let (kind, body) = parts(request, &reply);
        spell(&kind, body)
    });
    url("http", port)
}

fn headed(head: String, body: &[u8]) -> Vec<u8> {
    [head.as_bytes(), body].concat()
}

fn typed(kind: &str, body: &[u8]) -> Vec<u8> {
    response("200 OK", &format!("Content-Type: {kind}\r\n"), body)
}

fn all(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

fn encoded(kind: &str, coding: &str, body: impl Read) -> Vec<u8> {
    typed(&format!("{kind}\r\nContent-Encoding: {coding}"), &all(body))
}

/// Leaves the connection open.
fn chunked(kind: &str, body: &[u8]) -> Vec<u8> {
    let chunk = |it: &[u8]| [format!("{:X};a=b\r\n", it.len()).as_bytes(), it, b"\r\n"].concat();
    let head =
        format!("HTTP/1.1 200\r\ncontent-type: {kind}\r\ntransfer-encoding: Chunked\r\n\r\n");
    let chunks: Vec<_> = body.chunks(27).flat_map(chunk).collect();
    [head.as_bytes(), &chunks, b"0\r\nTrailer: one\r\n\r\n"].concat()
}

fn chunked_gzip(kind: &str, body: &[u8]) -> Vec<u8> {
    let body = all(GzEncoder::new(body, Compression::fast()));
    chunked(&format!("{kind}\r\nContent-Encoding: gzip"), &body)
}

#[test]
fn a_reply_may_have_any_form_that_git_takes() {
    let judge = Judge::new();
    judge.origin.write("large", noise(1, 1_500_000));
    judge.origin.commit::<Sha1Id>();
    let spellings: [Spelling; 9] = [
        chunked,
        chunked_gzip,
        |kind, body| encoded(kind, "X-GZIP", GzEncoder::new(body, Compression::fast())),
        |kind, body| encoded(kind, "identity", body),
        |kind, body| typed(&(kind.to_uppercase() + " ; charset=utf-8"), body),
        |kind, body| typed(if kind.ends_with("result") { "text/html" } else { kind }, body),
        |kind, body| headed(format!("HTTP/1.0 203 Copy\nContent-Type:{kind}\n\n"), body),
        |kind, body| headed("HTTP/1.1 100 Continue\r\n\r\n".into(), &typed(kind, body)),
        |kind, body| typed(&(kind.to_owned() + &"\r\nSet-Cookie: a=b".repeat(120)), body),
    ];
    for spell in spellings {
        judge.both(&respelling(&judge.origin, spell), &[], Ok(()));
    }
}

#[test]
fn a_reply_that_git_refuses_is_refused_with_its_cause() {
    let judge = Judge::new();
    let cases: [(Spelling, &str); 8] = [
        (|kind, body| encoded(kind, "gzip", body), "gzip decompression failed"),
        (|kind, body| chunked(kind, body)[..150].to_vec(), "hung up"),
        (
            |kind, _| typed(&format!("{kind}\r\nTransfer-Encoding: chunked"), b"no\r\n"),
            "bad HTTP reply",
        ),
        (|_, _| vec![], "hung up"),
        (|_, _| b"SSH-2.0-OpenSSH\r\n".into(), "bad HTTP reply"),
        (|_, _| typed("text/html", b"<html>"), "a web page"),
        (|kind, body| typed(kind, body)[..30].to_vec(), "hung up"),
        (|_, _| typed("text/plain", &[&[b'a'; 40], &b"\trefs/heads/main\n"[..]].concat()), "dumb"),
    ];
    for (spell, cause) in cases {
        judge.both(&respelling(&judge.origin, spell), &[], Err(cause));
    }
}

#[test]
fn a_reply_that_never_gets_to_its_content_is_given_up() {
    let judge = Judge::new();
    let ok = "HTTP/1.1 200 OK\r\nContent-Type: application/x-git-upload-pack-advertisement\r\n";
    for (start, more, cause) in [
        (ok.to_owned(), &b"A: b\r\n"[..], "too many headers"),
        (format!("{ok}A: "), b"b", "too long"),
        (String::new(), b"HTTP/1.1 102 Processing\r\n\r\n", "too long"),
        (format!("{ok}Transfer-Encoding: chunked\r\n\r\n0\r\n"), b"A: b\r\n", "too long"),
        (format!("{ok}Content-Encoding: gzip\r\n\r\n"), EMPTY_GZIP, "too long"),
        ("HTTP/1.1 403 No\r\nContent-Type: text/plain\r\n\r\n".into(), b"no ", "no no"),
    ] {
        let port = listen(move |mut socket| {
            HttpRequest::read(&socket)?;
            socket.write_all(start.as_bytes())?;
            loop {
                socket.write_all(&more.repeat(1000))?;
            }
        });
        judge.ours(&url("http", port), &[], Err(cause));
    }
}

#[test]
fn a_damaged_reply_gives_the_right_files_or_a_message() {
    let (origin, mut random) = (small_origin(), fastrand::Rng::with_seed(1));
    let (backend, mut known) = (origin.backend(), std::collections::HashMap::new());
    let port = web_server(move |request| {
        let reply = known.entry(request.body.clone()).or_insert_with(|| backend(request));
        let (kind, body) = parts(request, reply);
        let mut reply = [typed, chunked, chunked_gzip][random.usize(..3)](&kind, body);
        let at = random.usize(..reply.len());
        match random.u8(..8) {
            0 => reply[at] = random.choice(*b"\r\n\0:;, 0fF\xff").unwrap(),
            1 => reply.truncate(at),
            2 => _ = reply.remove(at),
            _ => {}
        }
        reply
    });
    let (files, mut failures) = (origin.files("main"), 0);
    for _ in 0..100 {
        let client = Client::new();
        let output = client.command(&url("http", port), "main").output().unwrap();
        if output.status.success() {
            assert_eq!(client.files(), files);
        } else {
            assert_eq!(output.status.code(), Some(1), "{}", output.stderr.escape_ascii());
            failures += 1;
        }
    }
    assert!((1..100).contains(&failures), "{failures}");
}

#[test]
fn a_connection_is_kept_and_one_that_was_closed_is_replaced() {
    let judge = Judge::new();
    let timeout = response("408 Request Timeout", "", b"");
    for (allowance, farewell, connections) in [(9, vec![], 1), (1, vec![], 3), (1, timeout, 3)] {
        let (backend, count) = (judge.origin.backend(), Arc::new(Mutex::new(0)));
        let (counter, is_silent) = (count.clone(), farewell.is_empty());
        let port = listen(move |mut socket| {
            *counter.lock().unwrap() += 1;
            for _ in 0..allowance {
                let request = HttpRequest::read(&socket)?;
                let reply = backend(&request);
                let (kind, body) = parts(&request, &reply);
                socket.write_all(&chunked_gzip(&kind, body))?;
            }
            HttpRequest::read(&socket)?;
            socket.write_all(&farewell)
        });
        judge.ours(&url("http", port), &[], Ok(()));
        assert_eq!(*count.lock().unwrap(), connections);
        // Browsers take a 408 so too; git does not.
        if is_silent {
            judge.git(&url("http", port), &[], true);
        }
    }
}

#[test]
fn a_refusal_in_plain_text_is_shown_without_escapes() {
    let judge = Judge::new();
    let refusing = |kind: &'static str, text: &'static [u8]| {
        let headers = format!("Content-Type: {kind}\r\n");
        url("http", web_server(move |_| response("403 Forbidden", &headers, text)))
    };
    for (kind, text, shown) in [
        ("text/plain", &b"Your token has expired.\n"[..], "Your token has expired."),
        ("Text/Plain; charset=utf-8", "Zugriff für dich".as_bytes(), "Zugriff für dich"),
        ("text/plain; charset=iso-8859-1", b"Acc\xe8s", "Accès"),
    ] {
        let url = refusing(kind, text);
        assert!(judge.git(&url, &[], false).contains(shown));
        judge.ours(&url, &[], Err(&format!("HTTP 403 Forbidden; the server says: {shown}\n")));
    }
    judge.both(&refusing("text/html", b"<html>"), &[], Err("HTTP 403 Forbidden\n"));
    let url = refusing("text/plain", "a\x1b[2J\r\nb\u{9b}\u{202e}".as_bytes());
    judge.ours(&url, &[], Err(r"says: a\u{1b}[2J b\u{9b}\u{202e}"));
    judge.ours(&refusing("text/plain", b"Acc\xe8s"), &[], Err("says: Acc\u{fffd}s"));
}

#[test]
fn a_busy_server_says_when_to_try_again() {
    let judge = Judge::new();
    let port = web_server(|_| response("503 Busy", "Retry-After: 120\r\n", b""));
    judge.ours(&url("http", port), &[], Err("HTTP 503 Service Unavailable: try again in 120 s"));
}

#[test]
fn the_user_agent_starts_like_gits_unless_it_is_set() {
    let judge = Judge::new();
    let wanting = |start: &'static str| {
        let backend = judge.origin.backend();
        let port =
            web_server(move |request| match request.header("user-agent").starts_with(start) {
                true => backend(request),
                false => response("403 Forbidden", "", b""),
            });
        url("http", port)
    };
    judge.both(&wanting("git/"), &[], Ok(()));
    let url = wanting("Mine/1");
    judge.both(&url, &[], Err("403"));
    judge.both(&url, &[("GIT_HTTP_USER_AGENT", "Mine/1")], Ok(()));
    judge.ours(&url, &[("GIT_HTTP_USER_AGENT", "Mine/1\r\nA: b")], Err("control character"));
}
