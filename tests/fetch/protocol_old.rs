//! Protocol versions 0 and 1, and servers that lack capabilities.

use gitpack::error::Defect;
use gitpack::fetch::{Capability, Event, Fetched, Session, Want};
use gitpack::{ErrorKind, Limit, Limits, ObjectId, Sha1Id, Sha256Id};

use crate::protocol::{Download, ID, download, lines, origin};
use crate::support::clients::{self, Recorder, playback};
use crate::support::dialects::{Dialect, Dulwich};
use crate::support::servers::{Origin, pkt};

const NO_BANDS: &str = "side-band side-band-64k";

fn session<'a, I: ObjectId>(want: impl Into<Want<'a, I>>, have: Option<I>) -> Session<'a, I> {
    Session::new(want, have).unwrap().with_old_protocols()
}

fn over<I: ObjectId>(http: bool, port: u16, session: &mut Session<I>) -> Download<I> {
    match http {
        true => download(session, &mut clients::http(port)),
        false => download(session, &mut clients::daemon(port, "/repo")),
    }
}

/// Two commits, of which the tag `old` names the first.
fn releases<I: ObjectId>() -> (Origin, I, I) {
    let (origin, old, new) = origin::<I>(5000);
    origin.git("tag -am first old main~");
    (origin, old, new)
}

/// A first install, an update and a roll-back, each indexed by a git that has only the version
/// before. Gives the size of the update.
fn git_takes_the_packs<I: ObjectId>(origin: &Origin, http: bool, port: u16) -> usize {
    let fetch = |name, have| over(http, port, &mut session(name, have)).unwrap();
    let [old, new] = ["main~", "main"].map(|name| origin.id::<I>(name));
    let mut size = 0;
    for (first, from, second) in [("main", new, "old"), ("old", old, "main")] {
        let client = Origin::new::<I>();
        for (name, have) in [(first, None), (second, Some(from))] {
            let (fetched, pack) = fetch(name, have);
            let id = origin.id::<I>(name);
            assert_eq!(fetched, Fetched::Pack(id));
            client.git_with("index-pack --stdin --fix-thin", &pack);
            assert_eq!(client.files(&id.to_string()), origin.files(name));
            size = pack.len();
        }
    }
    assert_eq!(fetch("old", Some(old)), (Fetched::UpToDate, vec![]));

    // The installed commit may be gone from the server.
    let (client, gone) = (Origin::new::<I>(), I::from_slice(&vec![7; I::LEN]));
    client.git_with("index-pack --stdin", &fetch("main", gone).1);
    assert_eq!(client.files(&new.to_string()), origin.files("main"));
    size
}

fn dialects<I: ObjectId>(dialects: &[Dialect]) {
    let (origin, ..) = releases::<I>();
    for dialect @ &Dialect(_, hidden) in dialects {
        for (http, front) in [(false, dialect.daemon(&origin)), (true, dialect.http(&origin))] {
            let size = git_takes_the_packs::<I>(&origin, http, front.port);
            let thin = !hidden.contains("thin-pack") && !hidden.contains("shallow");
            assert_eq!(size < 1000, thin, "{dialect:?}: {size} bytes");

            let sent = String::from_utf8(front.traffic().sent).unwrap();
            let asks =
                |word| sent.split([' ', '\n']).any(|it| it == word || it.get(4..) == Some(word));
            assert!(!hidden.split_whitespace().any(asks), "{dialect:?}: {sent}");
            assert_eq!(asks("deepen"), !hidden.contains("shallow"));
            // What Azure DevOps demands.
            let multi_ack = dialect.0 < 2 && !hidden.contains("multi_ack ");
            assert_eq!(asks("multi_ack") || asks("multi_ack_detailed"), multi_ack);
        }
    }
}

#[test]
fn git_serves_versions_0_and_1_under_both_hashes() {
    dialects::<Sha1Id>(&[Dialect(0, ""), Dialect(1, "")]);
    dialects::<Sha256Id>(&[Dialect(0, ""), Dialect(1, NO_BANDS)]);
}

#[test]
fn only_what_is_offered_is_asked_for() {
    dialects::<Sha1Id>(&[
        Dialect(0, "shallow"),
        Dialect(2, "shallow"),
        Dialect(0, "thin-pack"),
        Dialect(0, "ofs-delta side-band-64k multi_ack_detailed no-done object-format=sha1"),
        Dialect(0, "multi_ack multi_ack_detailed side-band side-band-64k no-progress"),
        Dialect(0, "shallow thin-pack ofs-delta side-band side-band-64k"),
    ]);
}

#[test]
fn dulwich_serves_both_transports_under_both_hashes() {
    fn check<I: ObjectId>() {
        let (origin, ..) = releases::<I>();
        let Some(dulwich) = Dulwich::start(&origin) else { return };
        git_takes_the_packs::<I>(&origin, false, dulwich.daemon);
        git_takes_the_packs::<I>(&origin, true, dulwich.http);
        // It refuses a client that goes without thin packs, offsets or wide side bands.
        for hidden in ["shallow", "multi_ack_detailed", "multi_ack multi_ack_detailed"] {
            git_takes_the_packs::<I>(&origin, false, Dialect(0, hidden).relay(dulwich.daemon).port);
        }

        // A file that is again as it was before the installed commit must be sent.
        let (installed, client) = (origin.id::<I>("main"), Origin::new::<I>());
        let fetch = |have| over(true, dulwich.http, &mut session("main", have)).unwrap().1;
        client.git_with("index-pack --stdin", &fetch(None));
        origin.git("revert --no-edit main");
        client.git_with("index-pack --stdin --fix-thin", &fetch(Some(installed)));
        assert_eq!(client.files(&origin.git("rev-parse main")), origin.files("main"));
    }
    check::<Sha1Id>();
    check::<Sha256Id>();
}

#[test]
fn names_find_the_refs_that_git_finds_and_tags_are_peeled() {
    let (origin, ..) = releases::<Sha1Id>();
    for words in ["branch old main", "branch capabilities", "tag -am again older old"] {
        origin.git(words);
    }
    for version in [0, 2] {
        let port = Dialect(version, "").daemon(&origin).port;
        for name in ["HEAD", "main", "heads/old", "refs/tags/old", "older", "capabilities"] {
            let mut session = session::<Sha1Id>(name, None).without_pack();
            assert_eq!(
                over(false, port, &mut session),
                Ok((Fetched::Listed(origin.id(name)), vec![]))
            );
            assert_eq!(session.peeled(), Some(origin.id(&format!("{name}^{{}}"))), "{name}");
            assert_eq!(session.server().unwrap().version(), version);
            let ask =
                format!("-c core.warnAmbiguousRefs=false rev-parse --symbolic-full-name {name}");
            let full_name = if name == "HEAD" { name.into() } else { origin.git(&ask) };
            assert_eq!(session.full_name().unwrap().concat(), full_name);
        }
        let error = over(false, port, &mut session::<Sha1Id>("old", None)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::AmbiguousRef);
        for name in ["ol", "old^{}", "refs/old"] {
            let error = over(false, port, &mut session::<Sha1Id>(name, None)).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::RefNotFound, "{name}");
        }
    }
}

#[test]
fn an_id_must_be_a_tip_unless_the_server_takes_any() {
    let (origin, old, new) = releases::<Sha1Id>();
    let port = Dialect(1, "").daemon(&origin).port;
    let fetch = |id| {
        let mut session = session(Want::Id(id), None);
        let (fetched, _) = over(false, port, &mut session).map_err(|error| error.kind())?;
        Ok((fetched, session.server().unwrap().offers(Capability::AnyId)))
    };
    assert_eq!(fetch(new), Ok((Fetched::Pack(new), false)));
    assert_eq!(fetch(old), Err(ErrorKind::NotAdvertised));
    origin.git("config uploadpack.allowReachableSHA1InWant true");
    assert_eq!(fetch(old), Ok((Fetched::Pack(old), true)));
    assert_eq!(fetch(Sha1Id::new([7; 20])), Err(ErrorKind::Server));
}

#[test]
fn empty_and_shallow_repositories_and_the_other_hash_are_told_apart() {
    let (empty, (narrow, _, new), (wide, ..)) =
        (Origin::new::<Sha1Id>(), origin::<Sha1Id>(10), origin::<Sha256Id>(10));
    narrow.write(".git/shallow", format!("{new}\n"));
    for (http, version) in [(false, 0), (true, 0), (false, 1), (true, 1)] {
        let port = |origin| match http {
            true => Dialect(version, "").http(origin).port,
            false => Dialect(version, "").daemon(origin).port,
        };
        let fetch = |origin| over(http, port(origin), &mut session::<Sha1Id>("main", None));
        assert_eq!(fetch(&empty).unwrap_err().kind(), ErrorKind::RefNotFound);
        assert_eq!(fetch(&narrow).unwrap().0, Fetched::Pack(new));
        assert_eq!(fetch(&wide).unwrap_err().kind(), ErrorKind::WrongObjectFormat);
        let error = over(http, port(&narrow), &mut session::<Sha256Id>("main", None));
        assert_eq!(error.unwrap_err().kind(), ErrorKind::WrongObjectFormat);
        let error = over(http, port(&narrow), &mut Session::<Sha1Id>::new("main", None).unwrap());
        assert_eq!(error.unwrap_err().kind(), ErrorKind::UnsupportedServer);
    }
}

#[test]
fn replies_may_be_cut_anywhere_and_only_a_bare_pack_may_end_early() {
    let (origin, old, _) = releases::<Sha1Id>();
    for dialect in [Dialect(0, ""), Dialect(1, NO_BANDS)] {
        let mut recorder = Recorder(clients::http(dialect.http(&origin).port), Vec::new());
        let (fetched, pack) = download(&mut session("main", Some(old)), &mut recorder).unwrap();
        let (replies, len) = (&recorder.1, recorder.1.concat().len());
        for size in 1..=len {
            let (mut spool, mut transport) = (Vec::new(), playback(replies, usize::MAX));
            let got =
                session("main", Some(old)).download(&mut transport, &mut spool, &mut vec![0; size]);
            assert_eq!((got.unwrap(), &spool), (fetched, &pack));
        }
        for cut in 0..len {
            let got = download(&mut session("main", Some(old)), &mut playback(replies, cut));
            let expected = match cut.checked_sub(len - pack.len()) {
                Some(part @ 1..) if dialect.1 == NO_BANDS => Ok((fetched, pack[..part].to_vec())),
                _ => Err(ErrorKind::Truncated),
            };
            assert_eq!(got.map_err(|error| error.kind()), expected);
        }
    }
}

#[cfg(feature = "async")]
#[test]
fn an_async_download_ends_with_a_bare_pack() {
    let (origin, _, new) = releases::<Sha1Id>();
    let transport = clients::daemon(Dialect(0, NO_BANDS).daemon(&origin).port, "/repo");
    let (mut session, mut spool) = (session("main", None), clients::waiting::Spool::default());
    let got =
        clients::waiting::block_on(session.download_async(transport, &mut spool, &mut [0; 9]));
    assert_eq!(got.unwrap(), Fetched::Pack(new));
    Origin::new::<Sha1Id>().git_with("index-pack --stdin", &spool.flushed);
}

fn advertisement(capabilities: &str) -> Vec<u8> {
    lines(&[&format!("{ID} refs/heads/main\0{capabilities}"), "0000"])
}

#[test]
fn wrong_replies_are_named() {
    let answer = |last: &[&str]| vec![advertisement("side-band shallow"), lines(last)];
    let first = format!("{ID} HEAD\0");
    let cases = [
        (vec![format!("{ID}\trefs/heads/main\n").into()], ErrorKind::UnsupportedServer),
        (vec![lines(&["version 3\n"])], ErrorKind::UnsupportedServer),
        (vec![lines(&["hello there\n"])], ErrorKind::UnsupportedServer),
        (vec![lines(&["0000"])], ErrorKind::RefNotFound),
        (vec![lines(&["ERR no such project"])], ErrorKind::Server),
        (vec![lines(&[&first, "ERR go away"])], ErrorKind::Server),
        (vec![lines(&[&first, "abc refs/heads/main"])], Defect::Reply.into()),
        (vec![lines(&[&first, &format!("{} main", "x".repeat(40))])], Defect::Reply.into()),
        (vec![lines(&[&first, "0001"])], Defect::Reply.into()),
        (vec![advertisement("object-format=md5")], ErrorKind::WrongObjectFormat),
        (answer(&["ERR not our ref"]), ErrorKind::Server),
        (answer(&["0000", "NAK", "\x03out of memory"]), ErrorKind::Server),
        (answer(&["0000", "NAK", "0000"]), Defect::Reply.into()),
        (answer(&["packfile"]), Defect::Reply.into()),
        (answer(&["NAK", "\x04"]), Defect::SideBand.into()),
        (answer(&["NAK", "\x01PACK", "NAK"]), Defect::SideBand.into()),
        (vec![advertisement("side-band"), b"0008NAK\nPACK".into()], Defect::PktLine.into()),
    ];
    for (replies, kind) in cases {
        let error =
            download(&mut session::<Sha1Id>("main", None), &mut playback(&replies, usize::MAX));
        assert_eq!(error.unwrap_err().kind(), kind, "{}", replies.concat().escape_ascii());
    }
}

#[test]
fn endless_acknowledgments_and_an_endless_bare_pack_meet_the_limits() {
    for (limit, more) in [(Limit::ObjectCount, pkt("NAK")), (Limit::TotalBytes, b"PACK".into())] {
        let replies = [advertisement(""), [pkt("NAK"), more.repeat(2000)].concat()];
        let mut session =
            session::<Sha1Id>("main", None).with_limits(Limits::new().with(limit, 1000));
        let error = download(&mut session, &mut playback(&replies, usize::MAX)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::LimitExceeded { limit, max: 1000 });
    }
}

#[test]
fn an_advertisement_of_any_length_needs_no_memory() {
    let other = |n| pkt(format!("{} refs/heads/main{n}\n", Sha1Id::ZERO));
    let many: Vec<u8> = (0..50_000).flat_map(other).collect();
    let first = format!("{} HEAD\0 agent={} thin-pack", Sha1Id::ZERO, "x".repeat(65_000));
    let input = [pkt(first), many.clone(), pkt(format!("{ID} refs/heads/main")), many].concat();
    let mut session = session::<Sha1Id>("main", None);
    assert_eq!(session.next(&mut &input[..]), Ok(None));
    assert_eq!(session.target(), None);
    assert_eq!(session.next(&mut &b"0000"[..]), Ok(Some(Event::End)));
    assert_eq!(session.target(), ID.parse().ok());
    assert!(session.server().unwrap().offers(Capability::ThinPack));
}
