//! Looking at a release before it is fetched.

use std::cell::RefCell;

use gitpack::hash::Sha1;
use gitpack::updater::{Decision, Phase};

use super::*;

const STABLE: &str = "refs/tags/stable:boards/a/firmware.bin";

/// Runs `body` with an updater that asks first, as `updater`, and with `poll!(server)`.
macro_rules! asking {
    ($board:ident, $room:expr, $updater:ident, $poll:ident, $body:block) => {{
        let (mut engine, mut memory, mut message) =
            (Engine::with(Sha1::new(), Tiny::new()), [0; 1024], [0; $room]);
        let keys = $board.keys.clone();
        let mut $updater = Updater::new(
            $board.source,
            Signers::new(&keys),
            Built::Unknown,
            &mut engine,
            &mut memory,
        )
        .unwrap();
        $updater.ask_first(&mut message);
        macro_rules! $poll {
            ($server:expr) => {{
                let storage =
                    &mut Storage::new(&mut $board.running, &mut $board.spare, &mut $board.state);
                $updater.update($server, storage, Boot::Confirmed, |_| {}).map_err(|it| it.kind())
            }};
        }
        $body
    }};
}

#[test]
fn a_check_takes_a_few_kilobytes_and_writes_nothing() {
    for (source, filter, prepared) in
        [(STABLE, false, false), (STABLE, false, true), (SOURCE, true, true)]
    {
        let Some(maker) = Maker::new() else { return };
        let (mut board, new) =
            (Board::<Sha1> { source, ..Board::new(&maker, 64) }, noise(1, 50_000));
        maker.origin.write(IMAGE, &new);
        let text = ["-m", "Note: no trailer", "-m", "Board: a\nUrgency: 5\nboard : b"];
        let commit = maker.commit_with(&maker.key, &[&["-S"], &text[..]].concat());
        maker.git(
            &maker.key,
            &[&["tag", "-s", "stable", "-m", "the tag's own"], &text[..]].concat(),
        );
        if filter {
            maker.offer_filter();
        }
        if prepared {
            maker.prepare::<Sha1>("stable");
        }
        let (mut server, before) = (maker.server(), board.operations());
        asking!(board, 200, updater, poll, {
            assert_eq!(poll!(&mut server), Ok(Outcome::Offered(commit)));
            assert!(server.sent < 1500 && board.operations() == before, "{}", server.sent);
            let (offer, object) = (updater.offer().unwrap(), source.split(':').next().unwrap());
            let ask = |format: &str| {
                maker.origin.git(&format!("for-each-ref --format={format} {object}"))
            };
            let message =
                format!("{}\n\n{}\n", ask("%(contents:subject)"), ask("%(contents:body)"));
            assert_eq!(str::from_utf8(offer.message()), Ok(&*message));
            assert_eq!(
                (offer.commit(), offer.date().to_string()),
                (commit, ask("%(creatordate:unix)"))
            );
            let trailers = ["BOARD", "Urgency", "Note", "Roll"].map(|key| offer.trailer(key));
            assert_eq!(trailers, [Some(&b"b"[..]), Some(b"5"), None, None]);

            // Until it is accepted, each poll asks again.
            assert_eq!(poll!(&mut server), Ok(Outcome::Offered(commit)));
            updater.decide(Decision::Accept);
            let outcome = poll!(&mut server);
            board.expect_ready(outcome, commit, &new);
            assert_eq!(updater.image_size(0), Some(50_000));
        });
        asking!(board, 200, updater, poll, {
            assert!(matches!(poll!(&mut server), Ok(Outcome::Ready { .. })));
        });
    }
}

#[test]
fn a_decision_is_about_one_release_and_a_refusal_outlives_a_restart() {
    let Some(maker) = Maker::new() else { return };
    let mut board = Board::<Sha1>::with(&maker, 16, b"one");
    let second = maker.release(b"two");
    let third = asking!(board, 0, updater, poll, {
        assert_eq!(poll!(maker.server()), Ok(Outcome::Offered(second)));
        updater.decide(Decision::Accept);
        let third = maker.release(b"three");
        assert_eq!(poll!(maker.server()), Ok(Outcome::Offered(third)));
        updater.decide(Decision::Decline);
        assert_eq!(poll!(maker.server()), Ok(Outcome::Declined(third)));
        third
    });
    let (mut server, before) = (maker.server(), board.operations());
    assert_eq!(board.poll(&mut server), Ok(Outcome::Declined(third)));
    assert_eq!((server.requests, board.operations()), (1, before));
    asking!(board, 0, updater, poll, {
        let storage = &mut Storage::new(&mut board.running, &mut board.spare, &mut board.state);
        updater.forget_reverts(storage, |_| {}).unwrap();
        assert_eq!(poll!(&mut server), Ok(Outcome::Offered(third)));
        maker.commit_with(&Key::new(), &["-S"]);
        assert!(matches!(poll!(maker.server()), Err(ErrorKind::Untrusted(_))));
        assert!(updater.offer().is_none());
    });
}

#[test]
fn a_long_message_keeps_its_end_and_so_its_trailers() {
    let Some(maker) = Maker::new() else { return };
    let mut board = Board::<Sha1>::new(&maker, 16);
    maker.commit_with(
        &maker.key,
        &["-S", "-m", &"words ".repeat(500), "-m", "NotBoard: a\nSize: 9"],
    );
    asking!(board, 17, updater, poll, {
        poll!(maker.server()).unwrap();
        let offer = updater.offer().unwrap();
        assert_eq!(
            (offer.message(), offer.has_whole_message()),
            (&b"Board: a\nSize: 9\n"[..], false)
        );
        assert_eq!([offer.trailer("Size"), offer.trailer("Board")], [Some(&b"9"[..]), None]);
    });
}

#[test]
fn each_transition_is_logged_and_what_waits_is_known_with_no_server() {
    thread_local!(static LOG: RefCell<Vec<Phase>> = const { RefCell::new(Vec::new()) });
    let Some(maker) = Maker::new() else { return };
    let mut board = Board::<Sha1>::with(&maker, 16, b"one");
    let (first, second) = (maker.origin.id("HEAD"), maker.release(b"two"));
    let (mut engine, mut memory) = (Engine::with(Sha1::new(), Tiny::new()), [0; 1024]);
    let mut updater =
        Updater::new(SOURCE, Signers::new(&board.keys), Built::Unknown, &mut engine, &mut memory)
            .unwrap();
    let storage = &mut Storage::new(&mut board.running, &mut board.spare, &mut board.state);
    updater.set_log(|phase| LOG.with_borrow_mut(|log| log.push(phase)));
    assert_eq!(updater.waiting(storage, |_| {}).unwrap(), None);
    assert_eq!(LOG.take(), [Phase::Identify, Phase::Done]);

    let ready = updater.update(maker.server(), storage, Boot::Confirmed, |_| {}).unwrap();
    let log = format!("{:?}", LOG.take());
    assert_eq!(log, "[Identify, Poll, Trust, Locate, Transfer, Record, Transfer, Record, Done]");
    assert!(matches!(ready, Outcome::Ready { commit, .. } if commit == second));
    assert_eq!(updater.waiting(storage, |_| {}).unwrap(), Some(ready));
    assert_eq!(updater.running_commit(), Some(first));
}
