//! Bad links, busy servers and refusals: none leaves a device stuck, or costs more than it must.

use gitpack::Sha1Id;
use gitpack::error::Buffer;
use gitpack::hash::Sha1;
use gitpack::updater::{PackOnly, Plan, PreparedOnly, Routes};

use super::*;
use crate::support::clients::daemon;

const LATER: Mishap = Mishap::Says("There is a problem on our side. Try later");

#[test]
fn a_device_that_is_far_behind_finishes_on_connections_of_20_kb() {
    let Some(maker) = Maker::<Sha1Id>::new() else { return };
    let mut board = Board::<Sha1>::with(&maker, 128, &noise(0, 100_000));
    let commits = [1, 2, 3].map(|seed| maker.release(&noise(seed, 100_000)));
    maker.prepare::<Sha1>("main");
    let mut server = maker.server();
    server.left = 20_000;
    let polls = board.persist(&mut server, commits[2], &noise(3, 100_000));
    // Four go to git's pack.
    assert!((10..=16).contains(&polls), "{polls}");
}

#[test]
fn a_route_that_is_forbidden_or_not_linked_is_not_taken() {
    fn poll<R: Routes>(
        mut board: Board<Sha1>,
        mut server: Replies,
        forbids: bool,
    ) -> Result<usize, ErrorKind> {
        let (mut engine, mut memory) = (Engine::with(Sha1::new(), Tiny::new()), [0; 1024]);
        let plan = Plan::new(b"main", [IMAGE.as_bytes()], &board.keys, Built::Unknown).unwrap();
        let mut updater =
            Updater::<_, _, _, R>::with_plan(plan, Ed25519::default(), &mut engine, &mut memory);
        if forbids {
            updater.forbid_pack();
        }
        let storage = &mut Storage::new(&mut board.running, &mut board.spare, &mut board.state);
        let outcome = updater
            .update(&mut server, storage, Boot::Confirmed, |_| {})
            .map_err(|it| it.kind())?;
        assert!(matches!(outcome, Outcome::Ready { .. }));
        Ok(server.sent)
    }

    let Some(maker) = Maker::<Sha1Id>::new() else { return };
    let old = noise(1, 20_000);
    let board = Board::<Sha1>::with(&maker, 32, &old);
    [b"1", b"2", b"3"].iter().for_each(|more| _ = maker.release(&[&old[..], *more].concat()));
    assert_eq!(
        poll::<PreparedOnly>(board.clone(), maker.server(), false),
        Err(ErrorKind::NotPrepared)
    );
    assert_eq!(poll::<PackOnly>(board.clone(), maker.server(), true), Err(ErrorKind::NotPrepared));
    maker.prepare::<Sha1>("main");
    assert!(poll::<PreparedOnly>(board.clone(), maker.server(), false).unwrap() > 20_000);
    assert!(poll::<PackOnly>(board, maker.server(), false).unwrap() < 3000);
}

#[test]
fn try_later_ends_the_call_and_changes_neither_the_route_nor_the_requests() {
    for prepared in [false, true] {
        let Some(maker) = Maker::<Sha1Id>::new() else { return };
        let old = noise(1, 30_000);
        let board = Board::<Sha1>::with(&maker, 160, &old);
        maker.origin.write("app.elf", noise(5, 200_000));
        let new = [old, noise(2, if prepared { 100_000 } else { 100 })].concat();
        let (commit, mut server) = (maker.release(&new), maker.server());
        maker.offer_filter();
        if prepared {
            maker.prepare::<Sha1>("main");
        }
        board.clone().fetch(&mut server, commit, &new);
        let (requests, bytes) = (server.requests, server.sent);
        let mishaps = [
            (Mishap::Busy, ErrorKind::TryLater { seconds: 7 }),
            (LATER, ErrorKind::Server),
            (Mishap::Lost, ErrorKind::Truncated),
        ];
        // The first request may only be wrong for a server that has changed.
        for (first, (mishap, kind)) in (1..requests).flat_map(|first| mishaps.map(|it| (first, it)))
        {
            let (mut board, mut failed) = (board.clone(), String::new());
            let (mut seen, mut left) = (0, 2);
            server.sent = 0;
            server.mishap = Box::new(move |request| {
                if seen == first {
                    failed = request.into();
                }
                seen += 1;
                let fails = seen > first && request == failed && left > 0;
                left -= usize::from(fails);
                fails.then_some(mishap)
            });
            assert_eq!(board.poll(&mut server), Err(kind));
            assert!(board.persist(&mut server, commit, &new) <= 2);
            assert!(
                server.sent < bytes + 16_000,
                "{} for {bytes}, at request {first}",
                server.sent
            );
        }
    }
}

/// A repository with two boards, of which one comes as a delta on the other if both are sent.
fn two_boards(maker: &Maker<Sha1Id>, round: u64) -> (Sha1Id, Vec<u8>) {
    let ours = noise(round, 20_000);
    maker.origin.write("boards/b/firmware.bin", revised(&ours, &noise(2, 500)));
    (maker.release(&ours), ours)
}

#[test]
fn what_a_server_refuses_is_learned_for_good_and_unlearned_in_time() {
    let Some(maker) = Maker::<Sha1Id>::new() else { return };
    maker.offer_filter();
    maker.origin.git("config uploadpackfilter.tree.allow false");
    maker.origin.git("config uploadpackfilter.blob:none.allow false");
    let (mut board, front) = (Board::<Sha1>::new(&maker, 24), Dialect(2, "").daemon(&maker.origin));
    let (commit, new) = two_boards(&maker, 1);
    board.clone().fetch(maker.server(), commit, &new);

    // On one connection each refusal ends the call, and a restart follows.
    (0..2)
        .for_each(|_| assert_eq!(board.poll(daemon(front.port, "/repo")), Err(ErrorKind::Server)));
    board.install(daemon(front.port, "/repo"), commit, &new);
    front.traffic();
    maker.origin.git("config --remove-section uploadpackfilter.tree");
    let filters: Vec<_> = (0..10u8)
        .map(|round| {
            board.install(daemon(front.port, "/repo"), maker.release(&[round]), &[round]);
            front.traffic().has_sent(b"filter ")
        })
        .collect();
    assert_eq!((filters[0], filters[9]), (false, true));
}

#[test]
fn a_refusal_that_does_not_say_why_takes_four_attempts() {
    let Some(maker) = Maker::<Sha1Id>::new() else { return };
    maker.offer_filter();
    let (commit, new) = two_boards(&maker, 1);
    let mut server = maker.server();
    server.mishap = Box::new(|request| request.contains("tree:0").then_some(Mishap::Forbidden));
    assert_eq!(Board::<Sha1>::new(&maker, 24).persist(&mut server, commit, &new), 5);

    // JGit refuses `deepen` where no commit is wanted.
    let commit_line = format!("want {commit}");
    server.mishap = Box::new(move |request| {
        assert!(!request.contains("deepen") || request.contains(&commit_line));
        None
    });
    Board::<Sha1>::new(&maker, 24).fetch(server, commit, &new);
}

#[test]
fn filters_and_prepared_updates_work_in_version_0() {
    // Azure DevOps offers hidden tips and serves any id. CodeCommit offers any reachable id.
    for hidden in ["allow-reachable-sha1-in-want", "allow-tip-sha1-in-want"] {
        let Some(maker) = Maker::<Sha1Id>::new() else { return };
        maker.offer_filter();
        maker.origin.git("config uploadpack.allowAnySHA1InWant true");
        maker.origin.write("app.elf", noise(5, 200_000));
        let (mut board, new) = (Board::<Sha1>::new(&maker, 128), noise(1, 90_000));
        let (commit, mut server) = (maker.release(&new), maker.server_in(Dialect(0, hidden)));
        board.clone().fetch(&mut server, commit, &new);
        assert!(server.sent < 95_000, "{}", server.sent);

        maker.prepare::<Sha1>("main");
        let mut server = maker.server_in(Dialect(0, hidden));
        server.left = 20_000;
        board.persist(&mut server, commit, &new);
    }
}

#[test]
fn with_a_filter_a_device_pays_for_its_own_image_only() {
    // Few files beside the image are all named to the server, and of many those that have changed.
    for (files, changed, keeps_delta) in [(0, 0, true), (40, 3, true), (40, 30, false)] {
        let Some(maker) = Maker::<Sha1Id>::new() else { return };
        maker.offer_filter();
        let write = |round: u64, count| {
            maker.origin.write("boards/a/app.elf", noise(round + 10, 200_000));
            maker.origin.write("boards/b/firmware.bin", noise(round + 20, 30_000));
            (0..count).for_each(|n| {
                maker.origin.write(&format!("asset-{n}"), noise(round * 99 + n, 2000))
            });
        };
        write(1, files);
        let old = noise(1, 30_000);
        let mut board = Board::<Sha1>::new(&maker, 32);
        board.state = MockFlash::new(64 << 10);
        board.install(maker.server(), maker.release(&old), &old);
        write(2, changed);
        let new = [&old[..], b"more"].concat();
        let (commit, mut server) = (maker.release(&new), maker.server());
        Board::<Sha1>::new(&maker, 32).fetch(&mut server, commit, &new);
        let blank = std::mem::take(&mut server.sent);
        board.clone().fetch(&mut server, commit, &new);
        assert!(
            server.sent < if keeps_delta { 5000 } else { blank + 1000 },
            "{} of {blank}",
            server.sent
        );

        // A server that has forgotten the running commit would send all that is not named to it.
        maker.origin.git("checkout -q --orphan other");
        let commit = maker.commit();
        ["branch -M main", "reflog expire --expire=now --all", "gc -q --prune=now"]
            .iter()
            .for_each(|it| _ = maker.origin.git(it));
        let mut server = maker.server();
        server.left = blank * 6 / 5 + 5000;
        board.fetch(&mut server, commit, &new);
    }
}

#[test]
fn an_image_that_was_flashed_by_hand_is_not_downloaded() {
    for (filter, prepared) in [(false, false), (true, false), (false, true)] {
        let Some(maker) = Maker::<Sha1Id>::new() else { return };
        let (mut board, new) = (Board::<Sha1>::with(&maker, 64, b"old"), noise(1, 50_000));
        program(&mut board.running, &new);
        let (commit, mut server) = (maker.release(&new), maker.server());
        if filter {
            maker.offer_filter();
        }
        if prepared {
            maker.prepare::<Sha1>("main");
        }
        server.left = 4000;
        assert_eq!(board.poll(&mut server), Ok(Outcome::Current(commit)));
    }
}

#[test]
fn an_image_that_does_not_fit_is_refused_from_its_header() {
    for prepared in [false, true] {
        let Some(maker) = Maker::<Sha1Id>::new() else { return };
        let (mut board, new) = (Board::<Sha1>::with(&maker, 32, b"old"), noise(1, 50_000));
        let (commit, mut server) = (maker.release(&new), maker.server());
        if prepared {
            maker.prepare::<Sha1>("main");
        }
        let too_small = Err(ErrorKind::BufferTooSmall { buffer: Buffer::Slot, needed: 50 << 10 });
        server.left = 5000;
        assert_eq!(board.poll(&mut server), too_small);
        let before = board.operations();
        server.left = 5000;
        assert_eq!(board.poll(&mut server), too_small);
        // Only the start of a piece passes through the inflate history.
        assert_eq!(
            board.operations(),
            [before[0], before[1], before[2] + 2 * usize::from(prepared)]
        );

        let (mut engine, mut memory) = (Engine::new(), vec![0; 33 << 10]);
        let mut kept = Updater::insecure(SOURCE, &mut engine, &mut memory).unwrap();
        let mut board = board.clone();
        let storage = &mut Storage::new(&mut board.running, &mut board.spare, &mut board.state);
        let requests = [(); 2].map(|()| {
            (server.left, server.requests) = (5000, 0);
            let outcome = kept.update(&mut server, storage, Boot::Confirmed, |_| {});
            assert_eq!(outcome.map_err(|it| it.kind()), too_small);
            server.requests
        });
        assert!(requests[0] > 1 && requests[1] == 1, "{requests:?}");
        server.left = usize::MAX;
        board.spare = MockFlash::new(50 << 10);
        board.fetch(&mut server, commit, &new);
    }
}

#[test]
fn the_steps_of_an_update_grow_no_faster_than_its_pack() {
    let steps = [600, 3000].map(|count| {
        let maker = Maker::<Sha1Id>::new()?;
        let mut board = Board::<Sha1> { memory: 33 << 10, ..Board::new(&maker, 2048) };
        [1, 2].map(|version| {
            let mut stream =
                format!("commit refs/heads/main\ncommitter t <t> {version} +0000\ndata 0\n");
            stream += if version == 2 { "from refs/heads/main^0\n" } else { "" };
            for (number, name) in
                (0..count).flat_map(|number| ["a", "b", "c", "f"].map(|name| (number, name)))
            {
                let text =
                    if name == "f" { format!("{number} {version}") } else { number.to_string() };
                stream += &format!(
                    "M 644 inline a{}/e{number}/{name}\ndata {}\n{text}\n",
                    number / 140,
                    text.len()
                );
            }
            maker.origin.git_with(
                "fast-import --quiet",
                format!("{stream}M 644 inline {IMAGE}\ndata 1\n{version}\n").as_bytes(),
            );
            let (mut engine, mut memory, mut steps) = (Engine::new(), vec![0; board.memory], 0);
            let mut updater = Updater::insecure(SOURCE, &mut engine, &mut memory).unwrap();
            let storage = &mut Storage::new(&mut board.running, &mut board.spare, &mut board.state);
            updater.update(maker.server(), storage, Boot::Confirmed, |_| steps += 1).unwrap();
            board.swap();
            Some(steps)
        })[1]
    });
    let [Some(few), Some(many)] = steps else { return };
    assert!(many < 8 * few, "{few} and {many}");
}
