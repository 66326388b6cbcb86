//! The protocol client, against git's servers and against replies that are wrong.

use gitpack::error::{Defect, Device, Misuse};
use gitpack::fetch::{Event, Fetched, Session, Transport, Want};
use gitpack::{Error, ErrorKind, Limit, Limits, ObjectId, Sha1Id, Sha256Id};

use crate::support::clients::{self, Recorder, playback};
use crate::support::noise;
use crate::support::servers::{Origin, pkt};

pub type Download<I> = Result<(Fetched<I>, Vec<u8>), Error>;

pub fn download<I: ObjectId>(
    session: &mut Session<I>,
    transport: &mut impl Transport,
) -> Download<I> {
    let mut pack = Vec::new();
    Ok((session.download(transport, &mut pack, &mut [0; 61])?, pack))
}

fn session(name: &str) -> Session<'_, Sha1Id> {
    Session::new(name, None).unwrap()
}

/// Two commits of a file that does not compress.
pub fn origin<I: ObjectId>(size: usize) -> (Origin, I, I) {
    let origin = Origin::new::<I>();
    origin.write("image", noise(1, size));
    let old = origin.commit();
    origin.write("image", [noise(1, size), noise(2, 100)].concat());
    let new = origin.commit();
    (origin, old, new)
}

/// Fetches both commits, and has git index what came in a repository that has nothing else.
fn git_takes_the_packs<I: ObjectId>(fetch: impl Fn(&Origin, &mut Session<I>) -> Download<I>) {
    let (origin, old, new) = origin::<I>(100_000);
    let fetch =
        |want: Want<I>, have| fetch(&origin, &mut Session::new(want, have).unwrap()).unwrap();
    let client = Origin::new::<I>();

    let (fetched, whole) = fetch(Want::Id(old), None);
    assert_eq!(fetched, Fetched::Pack(old));
    client.git_with("index-pack --stdin", &whole);
    assert_eq!(client.files(&old.to_string()), origin.files("main~"));

    let (fetched, thin) = fetch(Want::Ref("main"), Some(old));
    assert_eq!(fetched, Fetched::Pack(new));
    assert!(thin.len() < 1000, "{} bytes are not a thin pack", thin.len());
    client.git_with("index-pack --stdin --fix-thin", &thin);
    assert_eq!(client.files(&new.to_string()), origin.files("main"));

    assert_eq!(fetch(Want::Ref("main"), Some(new)), (Fetched::UpToDate, vec![]));
}

fn blocking<I: ObjectId>() {
    git_takes_the_packs::<I>(|at, it| download(it, &mut clients::daemon(at.daemon(), "/repo")));
    git_takes_the_packs::<I>(|at, it| download(it, &mut clients::http(at.http())));
}

#[test]
fn blocking_fetches_from_daemon_and_http_backend_give_packs_that_git_takes() {
    blocking::<Sha1Id>();
    blocking::<Sha256Id>();
}

#[cfg(feature = "async")]
#[test]
fn async_fetches_from_daemon_and_http_backend_give_packs_that_git_takes() {
    use gitpack::fetch::AsyncTransport;

    fn download<I: ObjectId>(it: &mut Session<I>, mut over: impl AsyncTransport) -> Download<I> {
        let (mut spool, mut buf) = (clients::waiting::Spool::default(), [0; 61]);
        let fetched =
            clients::waiting::block_on(it.download_async(&mut over, &mut spool, &mut buf));
        Ok((fetched?, spool.flushed))
    }
    fn both<I: ObjectId>() {
        git_takes_the_packs::<I>(|at, it| download(it, clients::daemon(at.daemon(), "/repo")));
        git_takes_the_packs::<I>(|at, it| download(it, clients::http(at.http())));
    }
    both::<Sha1Id>();
    both::<Sha256Id>();
}

#[test]
fn names_find_the_refs_that_git_finds() {
    let (origin, old, new) = origin::<Sha1Id>(10);
    for words in ["branch v1 main", "tag -am one v1 main~", "branch v10 main", "tag light main~"] {
        origin.git(words);
    }
    origin.git("update-ref refs/remotes/up/main main~");
    origin.git("symbolic-ref refs/remotes/up/HEAD refs/remotes/up/main");
    let port = origin.daemon();
    let fetch = |name, have| {
        let mut session = Session::new(Want::Ref(name), have)?;
        download(&mut session, &mut clients::daemon(port, "/repo")).map(|(fetched, _)| fetched)
    };
    for name in
        ["HEAD", "main", "tags/v1", "heads/v1", "refs/heads/v1", "v10", "light", "up/main", "up"]
    {
        assert_eq!(fetch(name, None), Ok(Fetched::Pack(origin.id(name))), "{name}");
    }
    assert_eq!(fetch("tags/v1", Some(old)), Ok(Fetched::UpToDate));
    assert_eq!(fetch("v1", None).unwrap_err().kind(), ErrorKind::AmbiguousRef);
    assert_eq!(fetch("mai", Some(new)).unwrap_err().kind(), ErrorKind::RefNotFound);
    for name in ["", "two words", "line\n", "delete\x7f"] {
        assert_eq!(Session::<Sha1Id>::new(name, None).unwrap_err(), Misuse::Name.into());
    }
}

#[test]
fn a_refusal_comes_with_the_servers_words() {
    let (origin, ..) = origin::<Sha1Id>(10);
    let unknown = Session::new(Want::Id(Sha1Id::new([7; 20])), None).unwrap();
    for (mut session, path, words) in
        [(session("main"), "/other", "not exported"), (unknown, "/repo", "not our ref")]
    {
        let error = download(&mut session, &mut clients::daemon(origin.daemon(), path));
        assert_eq!(error.unwrap_err().kind(), ErrorKind::Server);
        assert!(str::from_utf8(session.server_message().unwrap()).unwrap().contains(words));
        assert!(session.request().is_none());
    }
}

#[test]
fn the_other_hash_is_refused_at_the_first_reply() {
    let (origin, ..) = origin::<Sha256Id>(10);
    let error = download(&mut session("main"), &mut clients::http(origin.http())).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::WrongObjectFormat);
}

fn recording() -> (Vec<Vec<u8>>, Download<Sha1Id>) {
    let (origin, ..) = origin::<Sha1Id>(300);
    let mut recorder = Recorder(clients::daemon(origin.daemon(), "/repo"), Vec::new());
    let result = download(&mut session("main"), &mut recorder);
    (recorder.1, result)
}

#[test]
fn replies_may_be_cut_anywhere_but_must_not_end_early() {
    let (replies, expected) = recording();
    for size in 1..80 {
        let (mut pack, mut transport) = (Vec::new(), playback(&replies, usize::MAX));
        let fetched = session("main").download(&mut transport, &mut pack, &mut vec![0; size]);
        assert_eq!(Ok((fetched.unwrap(), pack)), expected);
    }
    for len in 0..replies.concat().len() {
        let error = download(&mut session("main"), &mut playback(&replies, len)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Truncated);
    }
}

#[test]
fn bytes_that_were_not_asked_for_and_an_empty_buffer_are_refused() {
    let (mut replies, _) = recording();
    let error = session("main").download(&mut playback(&replies, usize::MAX), Vec::new(), &mut []);
    assert!(matches!(error.unwrap_err().kind(), ErrorKind::BufferTooSmall { needed: 1, .. }));
    replies[0].extend(b"0000");
    let mut transport = playback(&replies, usize::MAX);
    let error = session("main").download(&mut transport, Vec::new(), &mut [0; 1000]);
    assert_eq!(error.unwrap_err().kind(), Defect::Reply.into());
}

#[test]
fn a_full_spool_gives_its_own_error() {
    let (replies, _) = recording();
    let mut transport = playback(&replies, usize::MAX);
    let error =
        session("main").download(&mut transport, &mut [0; 9][..], &mut [0; 64]).unwrap_err();
    assert!(matches!(error.device(), Some(Device::Sink(embedded_io::SliceWriteError::Full))));
}

pub const ID: &str = "0123456789012345678901234567890123456789";

/// pkt-lines, where four digits stand for themselves.
pub fn lines(lines: &[&str]) -> Vec<u8> {
    let line =
        |line: &&str| if line.starts_with("000") { line.as_bytes().into() } else { pkt(line) };
    lines.iter().flat_map(line).collect()
}

fn advertisement() -> Vec<u8> {
    lines(&["version 2\n", "ls-refs\n", "fetch=filter shallow\n", "0000"])
}

fn listing() -> Vec<u8> {
    lines(&[&format!("{ID} refs/heads/main\n"), "0000"])
}

#[test]
fn what_other_servers_add_is_passed_over() {
    let long = format!("agent={}", "x".repeat(65_510));
    let first =
        ["# service=git-upload-pack\n", "more", "0000", "version 2", &long, "ls-refs=unborn"];
    let first = [lines(&first), lines(&["fetch=shallow", "0000"])].concat();
    let sections = ["acknowledgments\n", "NAK\n", "0001", "shallow-info\n", "0001", "packfile"];
    let last = [lines(&sections), lines(&["\x01", "\x02wait", "0004", "\x01PA", "\x01CK", "0000"])];
    let input = [first, listing(), last.concat()].concat();
    let (mut session, mut input) = (session("main"), &input[..]);
    let events: Vec<_> = std::iter::from_fn(|| session.next(&mut input).unwrap()).collect();
    let pack = [Event::Progress(b"wait"), Event::Pack(b"PA"), Event::Pack(b"CK"), Event::End];
    assert_eq!(events, [&[Event::End; 2][..], &pack].concat());
    assert_eq!(session.finish(), Ok(Fetched::Pack(ID.parse().unwrap())));
}

#[test]
fn wrong_replies_are_named() {
    let after_refs = |last: &[&str]| vec![advertisement(), listing(), lines(last)];
    let unsupported = ErrorKind::UnsupportedServer;
    let cases = [
        (vec![b"<!DOCTYPE html>\n<title>Sign in</title>".into()], Defect::PktLine.into()),
        (vec![b"0003".into()], Defect::PktLine.into()),
        (vec![b"fff1".into()], Defect::PktLine.into()),
        (vec![format!("{ID}\trefs/heads/main\n").into()], unsupported),
        (vec![lines(&[&format!("{ID} HEAD\0thin-pack\n"), "0000"])], unsupported),
        (vec![lines(&["version 1\n"])], unsupported),
        (vec![lines(&["0000"])], unsupported),
        (vec![lines(&["version 2\n", "ls-refs\n", "0000"])], unsupported),
        (vec![lines(&["version 2\n", "object-format=md5\n"])], ErrorKind::WrongObjectFormat),
        (vec![advertisement(), lines(&["abc refs/heads/main\n"])], Defect::Reply.into()),
        (after_refs(&["0000"]), Defect::Reply.into()),
        (after_refs(&["packfile-uris\n"]), Defect::Reply.into()),
        (after_refs(&["packfile\n", "0001"]), Defect::Reply.into()),
        (after_refs(&["packfile\n", "\x04"]), Defect::SideBand.into()),
        (after_refs(&["packfile\n", "Else"]), Defect::SideBand.into()),
        (after_refs(&["packfile\n", "\x01PACK", "\x03out of memory"]), ErrorKind::Server),
        (after_refs(&["packfile\n", "ERR no"]), ErrorKind::Server),
    ];
    for (replies, kind) in cases {
        let error = download(&mut session("main"), &mut playback(&replies, usize::MAX));
        assert_eq!(error.unwrap_err().kind(), kind, "{}", replies.concat().escape_ascii());
    }
}

/// Feeds `start`, and then `more` until the session gives up.
fn endless(limits: Limits, start: &[u8], more: &[u8]) -> ErrorKind {
    let mut session = session("main").with_limits(limits);
    for mut input in std::iter::once(start).chain(std::iter::repeat_n(more, 20_000)) {
        while !input.is_empty() {
            if let Err(error) = session.next(&mut input) {
                return error.kind();
            }
        }
    }
    panic!("the session never gave up");
}

#[test]
fn a_server_that_never_ends_a_line_or_a_reply_is_given_up() {
    assert_eq!(
        endless(Limits::new(), b"000eversion 2\n0100", b"on and on "),
        Defect::PktLine.into()
    );

    let in_pack = [advertisement(), listing(), pkt("packfile\n")].concat();
    let (limit, max) = (Limit::ObjectCount, 1000);
    for (start, more) in [
        (pkt("version 2\n"), pkt("more\n")),
        (advertisement(), pkt(format!("{ID} refs/heads/other\n"))),
        ([advertisement(), listing(), pkt("shallow-info\n")].concat(), pkt("shallow\n")),
        (in_pack.clone(), pkt("\x01")),
        (in_pack.clone(), pkt("\x02.")),
        (in_pack.clone(), pkt("")),
    ] {
        let kind = endless(Limits::new().with(limit, max), &start, &more);
        assert_eq!(kind, ErrorKind::LimitExceeded { limit, max });
    }
    let limit = Limit::TotalBytes;
    let kind = endless(Limits::new().with(limit, max), &in_pack, &pkt("\x01pack"));
    assert_eq!(kind, ErrorKind::LimitExceeded { limit, max });
    assert_eq!(endless(Limits::new(), &in_pack, &pkt([2; 65_516])), Defect::Reply.into());
}

#[test]
fn a_ref_is_found_among_many_with_no_memory_for_them() {
    let other = |n| pkt(format!("{} refs/heads/main{n}\n", Sha1Id::ZERO));
    let many: Vec<u8> = (0..200_000).flat_map(other).collect();
    let input =
        [advertisement(), many.clone(), pkt(format!("{ID} refs/heads/main")), many].concat();
    let (mut session, mut input) = (session("main"), &input[..]);
    while session.next(&mut input).unwrap().is_some() {}
    assert_eq!(session.next(&mut &b"0000"[..]), Ok(Some(Event::End)));
    assert_eq!(session.target(), ID.parse().ok());
    assert!(size_of_val(&session) < 448);
}
