//! How it deals with servers that fail. The modules hold it to git's way with HTTP.

mod judge;
mod logins;
mod proxies;
mod redirects;
mod replies;
mod tls;

use super::*;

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
        (daemon.clone() + "%00host=other", "main", 2, "not printable"),
        (daemon.clone() + "\nx", "main", 2, "not printable"),
        (http.clone() + " HTTP/1.1\r\nA: b", "main", 1, "HTTP 404"),
        (daemon.replace("git://", "ssh://me:secret@"), "main", 2, "must start with"),
    ] {
        let patience = if cause.starts_with("time") { "1" } else { "60" };
        fails(client.command(&url, name).args(["--timeout", patience]), status, cause);
    }
    fails(client.command(&daemon, "main").args(["--object-format", "sha256"]), 1, "not sha256");
    client.follows(&daemon, &origin);
}
