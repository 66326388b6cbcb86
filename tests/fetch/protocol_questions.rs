//! Several questions to one server: refs alone, any objects, filters, and what is remembered.

use std::collections::BTreeSet;
use std::num::NonZeroU32;

use gitpack::fetch::{Capability, Event, Fetched, Request, Server, Session, Transport, Want};
use gitpack::{ErrorKind, ObjectId, Sha1Id, Sha256Id};

use crate::protocol::{download, origin};
use crate::support::clients;
use crate::support::dialects::{Dialect, Dulwich};
use crate::support::servers::Origin;
use crate::support::{git_command, run};

fn session<I: ObjectId>(name: &str, have: Option<I>) -> Session<'_, I> {
    Session::new(name, have).unwrap().with_old_protocols().stay_connected()
}

/// The ids in a pack that is not thin, according to git.
fn objects<I: ObjectId>(pack: &[u8]) -> BTreeSet<I> {
    let client = Origin::new::<I>();
    client.git_with("index-pack --stdin", pack);
    let ids = client.git("cat-file --batch-all-objects --batch-check=%(objectname)");
    ids.lines().map(|id| id.parse().unwrap()).collect()
}

/// A driver that connects only when it is told to.
struct Client<T, F>(Option<T>, F);

impl<T: Transport, F: Fn() -> T> Client<T, F> {
    fn transport<I: ObjectId>(&mut self, session: &Session<I>) -> &mut T {
        if session.request().is_some_and(|request| request.needs_new_connection()) {
            self.0 = None;
        }
        self.0.get_or_insert_with(&self.1)
    }

    fn pack<I: ObjectId>(&mut self, session: &mut Session<I>) -> Vec<u8> {
        let transport = self.transport(session);
        download(session, transport).unwrap().1
    }
}

/// Looks up a ref that is missing and one that is there, and makes three fetches.
fn ask_much<I: ObjectId, T: Transport>(origin: &Origin, connect: impl Fn() -> T) {
    let mut client = Client(None, connect);
    let [commit, tree, blob, older] =
        ["main", "main:", "main:image", "main~:image"].map(|name| origin.id::<I>(name));

    let mut session = session::<I>("refs/updates/none", None);
    let transport = client.transport(&session);
    assert_eq!(download(&mut session, transport).unwrap_err().kind(), ErrorKind::RefNotFound);

    let mut session = session.then("main", None).unwrap().without_pack();
    assert_eq!(client.pack(&mut session), []);
    assert_eq!(session.finish(), Ok(Fetched::Listed(commit)));
    let server = session.server().unwrap();
    assert!(server.offers(Capability::Filter) && server.offers(Capability::AnyId));
    assert_eq!(server.object_format(), I::FORMAT);

    let mut session = session.then(Want::Id(commit), None).unwrap().with_filter("tree:0").unwrap();
    assert_eq!(objects(&client.pack(&mut session)), [commit].into());
    let mut session = session.then(Want::Id(tree), None).unwrap();
    assert_eq!(objects(&client.pack(&mut session)), [tree, blob].into());
    let more = [older];
    let mut session = session.then(Want::Id(blob), None).unwrap().also_wanting(&more);
    assert_eq!(objects(&client.pack(&mut session)), [blob, older].into());
    assert_eq!(session.finish(), Ok(Fetched::Pack(blob)));
}

#[test]
fn questions_share_a_connection_where_the_protocol_allows() {
    fn check<I: ObjectId>() {
        let (origin, ..) = origin::<I>(1000);
        origin.git("config uploadpack.allowFilter true");
        origin.git("config uploadpack.allowAnySHA1InWant true");
        for (version, connections, requests) in [(2, 1, 6), (0, 4, 5)] {
            let front = Dialect(version, "").daemon(&origin);
            ask_much::<I, _>(&origin, || clients::daemon(front.port, "/repo"));
            assert_eq!(front.traffic().connections, connections);
            let front = Dialect(version, "").http(&origin);
            ask_much::<I, _>(&origin, || clients::http(front.port));
            assert_eq!(front.traffic().connections, requests);
        }
    }
    check::<Sha1Id>();
    check::<Sha256Id>();
}

#[test]
fn an_unfinished_reply_or_a_closed_transport_takes_a_new_connection() {
    let (origin, _, new) = origin::<Sha1Id>(1000);
    let blob = origin.id::<Sha1Id>("main:image");
    let front = Dialect(2, "").daemon(&origin);
    let mut client = Client(None, || clients::daemon(front.port, "/repo"));

    let mut session = Session::new("main", None).unwrap().without_pack();
    client.pack(&mut session);
    let mut session = session.then(Want::Id(new), None).unwrap();
    let transport = client.transport(&session);
    'pack: loop {
        transport.send(session.request().unwrap()).unwrap();
        loop {
            let mut byte = [0];
            assert_eq!(transport.receive(&mut byte).unwrap(), 1);
            match session.next(&mut &byte[..]).unwrap() {
                Some(Event::Pack(_)) => break 'pack,
                Some(Event::End) => break,
                _ => {}
            }
        }
    }
    let mut session = session.then(Want::Id(blob), None).unwrap();
    assert_eq!(objects(&client.pack(&mut session)), [blob].into());
    assert_eq!(front.traffic().connections, 3);
}

#[test]
fn a_filter_is_not_sent_to_a_server_that_does_not_offer_it() {
    let (origin, ..) = origin::<Sha1Id>(10);
    for version in [0, 2] {
        let mut session = session::<Sha1Id>("main", None).with_filter("tree:0").unwrap();
        let mut transport = clients::http(Dialect(version, "").http(&origin).port);
        let (_, pack) = download(&mut session, &mut transport).unwrap();
        assert_eq!(objects::<Sha1Id>(&pack).len(), 3);
        assert!(!session.server().unwrap().offers(Capability::Filter));
        assert!(session.with_filter("tree:0\n0000").is_err());
    }
}

#[test]
fn dulwich_is_not_sent_the_filter_that_it_offers_and_fails_on() {
    let (origin, _, new) = origin::<Sha1Id>(10);
    let Some(dulwich) = Dulwich::start(&origin) else { return };
    let mut session = session::<Sha1Id>("main", None).with_filter("blob:none").unwrap();
    let (_, pack) = download(&mut session, &mut clients::http(dulwich.http)).unwrap();
    assert!(objects::<Sha1Id>(&pack).contains(&new));
    assert!(!session.server().unwrap().offers(Capability::Filter));
}

#[test]
fn a_long_request_is_the_same_in_any_pieces() {
    let ids: Vec<_> = (0..=255).map(|byte| Sha1Id::new([byte; 20])).collect();
    let session = Session::new(Want::Id(ids[0]), None).unwrap();
    let mut session = session.also_wanting(&ids[1..]);
    session.next(&mut &b"000eversion 2\n0009fetch0000"[..]).unwrap();
    let wants: String = ids.iter().map(|id| format!("0032want {id}\n")).collect();
    let start = "0012command=fetch\n0001000ethin-pack\n000eofs-delta\n0010no-progress\n";
    let expected = format!("{start}{wants}0009done\n0000");
    for size in 1..120 {
        let (mut request, mut buf, mut sent) = (session.request().unwrap(), vec![0; size], vec![]);
        assert_eq!((request.size(), Some(&request)), (expected.len(), session.request().as_ref()));
        while let piece @ [_, ..] = request.fill(&mut buf) {
            sent.extend(piece);
        }
        assert_eq!(String::from_utf8(sent).unwrap(), expected);
        assert_ne!(Some(request), session.request());
    }
}

#[test]
fn a_poll_for_a_full_name_is_cheap() {
    fn cost<I: ObjectId>() -> usize {
        let (origin, _, new) = origin::<I>(10);
        origin.git("tag main-1");
        let front = Dialect(2, "").daemon(&origin);
        let mut session = session("refs/heads/main", Some(new));
        let polled = download(&mut session, &mut clients::daemon(front.port, "/repo"));
        assert_eq!(polled, Ok((Fetched::UpToDate, vec![])));
        let traffic = front.traffic();
        traffic.sent.len() + traffic.received + "0000".len()
    }
    let costs = [cost::<Sha1Id>(), cost::<Sha256Id>()];
    println!("a poll takes {costs:?} bytes");
    assert!(costs.iter().all(|cost| *cost < 450));
}

#[test]
fn a_remembered_server_saves_a_request_and_a_wrong_one_costs_one() {
    fn check<I: ObjectId>() {
        let (origin, old, new) = origin::<I>(10);
        let [current, older] = [2, 0].map(|version| Dialect(version, "").http(&origin));
        let mut first = session("main", Some(new));
        download(&mut first, &mut clients::http(current.port)).unwrap();
        assert_eq!(current.traffic().connections, 2);
        let known = Server::from_bits(first.server().unwrap().to_bits());

        for (front, have, fetched, requests, version) in [
            (&current, new, Fetched::UpToDate, 1, 2),
            (&current, old, Fetched::Pack(new), 3, 2),
            (&older, new, Fetched::UpToDate, 2, 0),
            (&older, old, Fetched::Pack(new), 3, 0),
        ] {
            let mut session = session("main", Some(have)).with_server(known);
            assert_eq!(download(&mut session, &mut clients::http(front.port)).unwrap().0, fetched);
            assert_eq!(front.traffic().connections, requests);
            assert_eq!(session.server().unwrap().version(), version);
        }
        for bit in 0..20 {
            let wrong = Server::from_bits(known.to_bits() ^ 1 << bit);
            let mut session = session("main", Some(new)).with_server(wrong);
            let polled = download(&mut session, &mut clients::http(current.port));
            assert_eq!(polled.unwrap().0, Fetched::UpToDate);
            assert!(current.traffic().connections <= 3);
        }
        for version in 0..3 {
            let port = Dialect(version, "").daemon(&origin).port;
            let mut session = session("main", Some(old)).with_server(known);
            let (fetched, _) = download(&mut session, &mut clients::daemon(port, "/repo")).unwrap();
            assert_eq!(
                (fetched, session.server().unwrap().version()),
                (Fetched::Pack(new), version)
            );
        }
        let mut session = session("main", Some(old)).with_server(known);
        let error = download(&mut session, &mut clients::daemon(origin.daemon(), "/other"));
        assert_eq!(error.unwrap_err().kind(), ErrorKind::Server);
    }
    check::<Sha1Id>();
    check::<Sha256Id>();
}

const _: () = {
    const fn crosses_threads<T: Send + Sync + std::panic::UnwindSafe>() {}
    crosses_threads::<(Session<Sha1Id>, Request)>();
};

/// The pack that `git upload-pack` sends for `main` at this depth. Requests are read in small pieces.
fn deep_pack<I: ObjectId>(origin: &Origin, version: u8, depth: u32, have: Option<I>) -> Vec<u8> {
    let (mut session, mut pack) = (session::<I>("main", have), Vec::new());
    while let Some(request) = session.request() {
        let is_first = request.method() == "GET";
        let mut deep = request.with_depth(NonZeroU32::new(depth).unwrap());
        let mut body = Vec::new();
        while let bytes @ [_, ..] = deep.fill(&mut [0; 7]) {
            body.extend(bytes);
        }
        assert_eq!(body.len(), deep.size());
        let mut git = git_command(&origin.path());
        git.env("GIT_PROTOCOL", format!("version={version}"));
        git.args(["upload-pack", "--stateless-rpc"]).args(is_first.then_some("--advertise-refs"));
        let reply = run(git.arg("."), &body).stdout;
        let mut input = &reply[..];
        loop {
            match session.next(&mut input).unwrap().unwrap() {
                Event::Pack(bytes) => pack.extend(bytes),
                Event::End => break,
                _ => {}
            }
        }
    }
    pack
}

#[test]
fn a_depth_brings_that_many_commits() {
    fn check<I: ObjectId>() {
        let origin = Origin::new::<I>();
        for number in 0..5 {
            origin.write("file", [number]);
            origin.commit::<I>();
        }
        let listed = |words: &str| -> BTreeSet<I> {
            let ids = origin.git(&format!("rev-list --objects --no-object-names {words}"));
            ids.lines().map(|id| id.parse().unwrap()).collect()
        };
        for version in [0, 2] {
            for (depth, words) in [(1, "-1 main"), (3, "-3 main"), (u32::MAX, "main")] {
                assert_eq!(objects(&deep_pack::<I>(&origin, version, depth, None)), listed(words));
            }
            let have = origin.id::<I>("main~");
            let lacking = &listed("-3 main") - &listed("-1 main~");
            assert_eq!(objects(&deep_pack(&origin, version, 3, Some(have))), lacking);
        }
    }
    check::<Sha1Id>();
    check::<Sha256Id>();
}
