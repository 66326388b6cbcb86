//! Which proxy is used, and how: HTTP, with and without a tunnel, and SOCKS.

use std::io;
use std::net::{Shutdown, TcpStream};

use super::judge::*;
use super::tls::{Identity, secure_server};
use super::*;
use crate::support::have_git;

/// Connects `client` to this port of loopback, until either hangs up.
fn splice(mut client: TcpStream, port: u16) -> io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", port))?;
    let (mut from, mut to) = (client.try_clone()?, server.try_clone()?);
    std::thread::spawn(move || (io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both)));
    io::copy(&mut server, &mut client)?;
    client.shutdown(Shutdown::Both)
}

fn wants_login() -> Vec<u8> {
    response("407 Login", "Proxy-Authenticate: Basic realm=\"proxy\"\r\n", b"")
}

/// Answers as a proxy that allows no tunnel, and behind which `origin` is at `place`.
fn relay(
    origin: &Origin,
    place: String,
    login: &'static str,
) -> impl Fn(&HttpRequest) -> Vec<u8> + Send + use<> {
    let backend = origin.backend();
    move |request| match request.target.strip_prefix(&place) {
        _ if request.header("proxy-authorization") != login => wants_login(),
        Some(target) if place.ends_with(request.header("host")) => {
            let mut request = request.clone();
            request.target = target.into();
            backend(&request)
        }
        _ => response("403 Forbidden", "", b""),
    }
}

/// The port for a URL that must not be reached directly.
fn refusing_server() -> u16 {
    web_server(|_| response("403 Forbidden", "", b""))
}

fn refusing_proxy() -> String {
    format!("127.0.0.1:{}", refusing_server())
}

#[test]
fn the_variable_for_the_scheme_names_the_proxy() {
    let (judge, identity) = (Judge::new(), Identity::self_signed());
    judge.write("ca", identity.pem());
    let plain = url("http", judge.origin.http());
    let secure = url("https", secure_server(&identity, None, judge.origin.backend()));
    let proxy = &*refusing_proxy();
    for (variables, for_plain, for_secure) in [
        (&[("http_proxy", proxy)][..], true, false),
        (&[("HTTP_PROXY", proxy)], false, false),
        (&[("https_proxy", proxy)], false, true),
        (&[("HTTPS_PROXY", proxy)], false, true),
        (&[("all_proxy", proxy)], true, true),
        (&[("ALL_PROXY", proxy), ("http_proxy", "")], false, true),
        (&[("HTTPS_PROXY", proxy), ("https_proxy", "")], false, false),
        (&[("all_proxy", proxy), ("NO_PROXY", "127.0.0.1")], false, false),
        (&[("all_proxy", proxy), ("NO_PROXY", "127.0.0.1"), ("no_proxy", "other")], true, true),
    ] {
        let variables = [variables, &[("GIT_SSL_CAINFO", "ca")]].concat();
        for (url, is_used) in [(&plain, for_plain), (&secure, for_secure)] {
            judge.both(url, &variables, if is_used { Err("403") } else { Ok(()) });
        }
    }
}

#[test]
fn no_proxy_has_domains_addresses_and_networks() {
    let judge = Judge::new();
    let (port, proxy) = (judge.origin.http(), refusing_proxy());
    // An older git comes with a curl that knows neither networks nor names under `localhost`.
    let is_recent = have_git(2, 39);
    for (host, list, is_exempt) in [
        ("127.0.0.1", "*", true),
        ("127.0.0.1", "localhost, 127.0.0.1", true),
        ("127.0.0.1", "localhost", false),
        ("127.0.0.1", "0.0.1", false),
        ("127.0.0.1", "::1,127.0.0.0/8", true),
        ("127.0.0.1", "127.0.0.0/31", true),
        ("127.0.0.1", "127.0.0.2/31,127.0.0.1/33", false),
        ("git.localhost", "LOCALHOST", true),
        ("git.localhost", ".git.localhost.", true),
        ("git.localhost", "it.localhost,git,,.", false),
        ("git.localhost", "127.0.0.1", false),
    ] {
        let url = format!("http://{host}:{port}/repo");
        let variables = [("http_proxy", &*proxy), ("no_proxy", list)];
        judge.ours(&url, &variables, if is_exempt { Ok(()) } else { Err("403") });
        if is_recent {
            judge.git(&url, &variables, is_exempt);
        }
    }
    let variables = [("http_proxy", &*proxy), ("no_proxy", "*.localhost")];
    judge.ours(&format!("http://git.localhost:{port}/repo"), &variables, Ok(()));
}

#[test]
fn plain_http_goes_through_a_proxy_without_a_tunnel() {
    let (judge, identity) = (Judge::new(), Identity::self_signed());
    let place = format!("http://git.localhost:{}", refusing_server());
    let url = &format!("{place}/repo");
    let port = web_server(relay(&judge.origin, place.clone(), BASIC));
    for (login, outcome) in
        [("me:s%65cret@", Ok(())), ("me:secrets@", Err("407")), ("", Err("407"))]
    {
        judge.both(url, &[("http_proxy", &format!("http://{login}127.0.0.1:{port}/"))], outcome);
    }

    judge.write("ca", identity.pem());
    let port = secure_server(&identity, None, relay(&judge.origin, place, ""));
    let proxy = ("http_proxy", &*format!("https://127.0.0.1:{port}"));
    let variables = [proxy, ("GIT_PROXY_SSL_CAINFO", "ca"), ("GIT_SSL_CAINFO", "ca")];
    judge.both(url, &variables, Ok(()));
    judge.both(url, &[proxy, ("GIT_SSL_NO_VERIFY", "1")], Err("GIT_PROXY_SSL_CAINFO"));
}

#[test]
fn https_goes_through_a_tunnel_and_each_login_to_its_own_server() {
    let (judge, identity) = (Judge::new(), Identity::self_signed());
    judge.write("ca", identity.pem());
    let backend = judge.origin.backend();
    let server = secure_server(&identity, None, move |request| {
        match (request.header("authorization"), request.header("proxy-authorization")) {
            // "you:secret", according to base64(1).
            ("Basic eW91OnNlY3JldA==", "") => backend(request),
            _ => unauthorized(),
        }
    });
    let place = format!("git.localhost:{}", refusing_server());
    let url = format!("https://you:secret@{place}/repo");
    let port = listen(move |mut socket| {
        let request = HttpRequest::read(&socket)?;
        let logins = (request.header("proxy-authorization"), request.header("authorization"));
        if (&*request.target, logins) != (&*place, (BASIC, "")) {
            return socket.write_all(&wants_login());
        }
        socket.write_all(b"HTTP/1.0 200 Connection established\r\n\r\n")?;
        splice(socket, server)
    });
    for (login, outcome) in [("me:secret@", Ok(())), ("", Err("407"))] {
        let proxy = format!("{login}127.0.0.1:{port}");
        let variables = [("https_proxy", &*proxy), ("GIT_SSL_CAINFO", "ca")];
        judge.both(&url, &variables, outcome);
    }
}

/// A SOCKS proxy that answers the messages of `script` as it says, and then leads to `server`.
/// The greeting of version 5, whose list of methods is the client's choice, is an empty message.
fn socks_proxy(script: Vec<(Vec<u8>, &'static [u8])>, server: u16) -> u16 {
    listen(move |mut socket| {
        for (expected, answer) in &script {
            // Each message is short, and is written at once.
            let mut message = [0; 600];
            let len = socket.read(&mut message)?;
            if message[..len] != **expected && !(expected.is_empty() && message[0] == 5) {
                return Ok(());
            }
            socket.write_all(answer)?;
        }
        splice(socket, server)
    })
}

#[test]
fn a_socks_proxy_is_asked_as_git_asks_it() {
    let judge = Judge::new();
    let (server, port) = (judge.origin.http(), refusing_server());
    let with_port = |before: &[u8], after: &[u8]| [before, &port.to_be_bytes(), after].concat();
    let say = |message: &[u8], answer: &'static [u8]| (message.to_vec(), answer);
    let (open, granted) = (say(b"", b"\x05\0"), b"\x05\0\0\x01\0\0\0\0\0\0");
    let (closed, login) = (say(b"", b"\x05\x02"), b"\x01\x02me\x06secret");
    let by_name = &with_port(b"\x05\x01\0\x03\x0dgit.localhost", b"");
    let by_address = &with_port(b"\x05\x01\0\x01\x7f\0\0\x01", b"");
    let four = &with_port(b"\x04\x01", b"\x7f\0\0\x01\0");
    let four_a = &with_port(b"\x04\x01", b"\0\0\0\x01\0git.localhost\0");
    for (proxy, host, script, outcome) in [
        ("socks5h://", "git.localhost", vec![open.clone(), say(by_name, granted)], Ok(())),
        (
            "socks5://",
            "127.0.0.1",
            vec![open.clone(), say(by_address, b"\x05\0\0\x03\x05proxy\0\0")],
            Ok(()),
        ),
        (
            "socks5h://me:secret@",
            "git.localhost",
            vec![closed.clone(), say(login, b"\x01\0"), say(by_name, granted)],
            Ok(()),
        ),
        ("socks4://", "localhost", vec![say(four, b"\0\x5a\0\0\0\0\0\0")], Ok(())),
        ("socks://", "localhost", vec![say(four, b"\0\x5a\0\0\0\0\0\0")], Ok(())),
        ("socks4a://", "git.localhost", vec![say(four_a, b"\0\x5a\0\0\0\0\0\0")], Ok(())),
        ("socks4://", "127.0.0.1", vec![say(four, b"\0\x5b\0\0\0\0\0\0")], Err("rejected")),
        (
            "socks5h://me:secret@",
            "git.localhost",
            vec![closed, say(login, b"\x01\x01")],
            Err("authentication failed"),
        ),
        ("socks5h://", "git.localhost", vec![say(b"", b"\x05\xff")], Err("no acceptable auth")),
        (
            "socks5h://",
            "git.localhost",
            vec![open, say(by_name, b"\x05\x02\0\x01\0\0\0\0\0\0")],
            Err("not allowed by ruleset"),
        ),
        (
            "socks5h://",
            "git.localhost",
            vec![say(b"", b"HTTP/1.1 400")],
            Err("invalid response version"),
        ),
        ("socks5h://", "git.localhost", vec![say(b"other", b"")], Err("hung up")),
    ] {
        let proxy = format!("{proxy}127.0.0.1:{}", socks_proxy(script, server));
        judge.both(&format!("http://{host}:{port}/repo"), &[("all_proxy", &proxy)], outcome);
    }
}

#[test]
fn a_proxy_that_cannot_be_used_is_named_and_never_bypassed() {
    let judge = Judge::new();
    let url = url("http", judge.origin.http());
    let ours = refusing_proxy();
    for (proxy, cause) in [
        (&*format!("gopher://me:secret@{ours}"), "must start with"),
        ("me:secret@127.0.0.1:99999", "its port"),
        ("http://me:secret@", "no host"),
        (&format!("{ours}/secret@{ours}"), "%2F"),
        (&format!("socks5://{ours}/socket"), "Unix socket"),
    ] {
        let variable = ("all_proxy", proxy);
        judge.ours(&url, &[variable], Err("the proxy in all_proxy"));
        judge.ours(&url, &[variable], Err(cause));
        judge.ours(&url, &[variable, ("no_proxy", "127.0.0.1")], Ok(()));
    }
}
