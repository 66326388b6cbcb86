//! Prepared updates: which is taken, going on with one, and passing one over.

use gitpack::Sha1Id;
use gitpack::hash::Sha1;

use super::*;
use crate::support::both_hashes;
use crate::support::clients::daemon;
use crate::support::mock_flash::Cut;
use crate::support::releases::relinked;

both_hashes!(
    a_prepared_update_takes_the_place_of_the_thin_pack,
    a_download_goes_on_from_about_where_it_was_cut,
    a_prepared_update_that_is_of_no_use_is_passed_over_on_the_same_connection,
);

/// A board that runs an image, and a prepared release of the next.
fn scene<H: Hash>(words: usize, edits: usize) -> Option<(Maker<H::Id>, Board<H>, H::Id, Vec<u8>)> {
    let (maker, [old, new]) = (Maker::new()?, relinked(1, words, edits));
    let board = Board::with(&maker, (new.len() / 2048 + 4) * 2, &old);
    let commit = maker.release(&new);
    maker.prepare::<H>("main");
    Some((maker, board, commit, new))
}

/// What the server sends a copy of `board`, which must come to have `image`.
#[track_caller]
fn cost<H: Hash>(board: &Board<H>, server: &mut Replies, commit: H::Id, image: &[u8]) -> usize {
    server.sent = 0;
    board.clone().fetch(&mut *server, commit, image);
    server.sent
}

fn a_prepared_update_takes_the_place_of_the_thin_pack<H: Hash>() {
    let Some((maker, mut board, commit, new)) = scene::<H>(20_000, 5) else { return };
    let (thin, front) = (maker.thin_size(), Dialect(2, "").daemon(&maker.origin));
    for memory in [400, 1024, 33 << 10] {
        let mut board = Board { memory, ..board.clone() };
        board.fetch(daemon(front.port, "/repo"), commit, &new);
        let traffic = front.traffic();
        assert!(traffic.connections == 1 && traffic.received < thin / 2, "{}", traffic.received);
    }
    // The old protocols have the thin pack.
    let mut old = maker.server_in(Dialect(0, ""));
    assert!(cost(&board, &mut old, commit, &new) > thin);

    // Until the swap it waits, and afterwards its trees serve git's deltas.
    board.fetch(maker.server(), commit, &new);
    let mut server = maker.server();
    board.install(&mut server, commit, &new);
    assert_eq!(server.requests, 1);
    let newer = [&new[..], b"more"].concat();
    let (commit, mut server) = (maker.release(&newer), maker.server());
    assert!(cost(&board, &mut server, commit, &newer) < maker.thin_size() + 600);

    // A signed tag of an unsigned commit, for a follower of the tag and for one of the branch.
    let [_, newest] = relinked(1, 20_000, 9);
    maker.origin.write(IMAGE, &newest);
    let commit = maker.commit_with(&maker.key, &[]);
    maker.git(&maker.key, &["tag", "-s", "-m", "stable", "stable"]);
    maker.git(&maker.key, &["tag", "-s", "-m", "beta", "beta"]);
    ["main", "stable", "beta"].iter().for_each(|name| _ = maker.prepare::<H>(name));
    let before = board.operations();
    let refusal = ErrorKind::Untrusted(gitpack::sshsig::Refusal::Unsigned);
    assert_eq!(board.poll(maker.server()), Err(refusal));
    assert_eq!(board.operations()[..2], before[..2]);
    board.source = "refs/tags/stable:boards/a/firmware.bin";
    assert!(cost(&board, &mut maker.server(), commit, &newest) < maker.thin_size() * 2 / 3);
}

fn a_download_goes_on_from_about_where_it_was_cut<H: Hash>() {
    let Some((maker, known, commit, new)) = scene::<H>(40_000, 250) else { return };
    let mut server = maker.server();
    for board in [known.clone(), Board::new(&maker, known.spare.bytes().len() >> 10)] {
        let whole = cost(&board, &mut server, commit, &new);
        assert!(whole > 45_000);
        for tenths in [1, 5, 9] {
            let mut board = board.clone();
            server.left = whole * tenths / 10;
            assert_eq!(board.poll(&mut server), Err(ErrorKind::Truncated));
            server.left = usize::MAX;
            let rest = cost(&board, &mut server, commit, &new);
            assert!(rest < whole * (10 - tenths) / 10 + 10_000, "{rest} of {whole}");
        }

        let mut cut_off = board.clone();
        cut_off.spare.cut_power_after(new.len() / 32 * 9 / 10, Cut::Torn);
        assert_eq!(cut_off.poll(&mut server), Err(ErrorKind::Write));
        cut_off.spare.power_on();
        assert!(cost(&cut_off, &mut server, commit, &new) < whole / 4 + 10_000);

        // A link that never lasts gets there too, however many attempts that takes.
        let (mut board, mut attempts) = (board, 0);
        let outcome = loop {
            (server.left, attempts) = (12_000, attempts + 1);
            match board.poll(&mut server) {
                Err(ErrorKind::Truncated) if attempts < 60 => {}
                outcome => break outcome,
            }
        };
        server.left = usize::MAX;
        board.expect_ready(outcome, commit, &new);
    }
}

#[test]
fn saving_progress_erases_the_state_less_than_once_in_eight_pieces() {
    let Some(maker) = Maker::<Sha1Id>::new() else { return };
    let (new, mut board) = (noise(2, 400_000), Board::<Sha1>::new(&maker, 400));
    (board.memory, board.state) = (33 << 10, MockFlash::new(4 << 10));
    let commit = maker.release(&new);
    let pieces = maker.pieces(&maker.prepare::<Sha1>("main")[0]).len();
    board.fetch(maker.server(), commit, &new);
    assert!(pieces > 80 && board.state.writes > pieces);
    assert!(board.state.wear.iter().all(|erases| *erases < pieces / 8), "{:?}", board.state.wear);
    assert!(board.spare.wear.iter().all(|erases| *erases <= 2), "{:?}", board.spare.wear);
}

#[test]
fn what_changes_between_two_attempts_never_stops_the_update() {
    let Some((maker, mut board, commit, new)) = scene::<Sha1>(20_000, 120) else { return };
    let mut server = maker.server();
    server.left = cost(&board, &mut server, commit, &new) * 3 / 4;
    assert_eq!(board.poll(&mut server), Err(ErrorKind::Truncated));

    let mut wiped = board.clone();
    program(&mut wiped.spare, b"");
    wiped.fetch(maker.server(), commit, &new);
    let mut reflashed = board.clone();
    program(&mut reflashed.running, b"another image");
    reflashed.fetch(maker.server(), commit, &new);

    // Half an image was never started, so it cannot have been given up.
    let mut reverted = board.clone();
    assert_eq!(reverted.update(maker.server(), Boot::Reverted), Ok(Outcome::Reverted(None)));
    reverted.fetch(maker.server(), commit, &new);
    let mut distrustful = Board { keys: vec![Key::new().public()], ..board.clone() };
    assert!(matches!(distrustful.poll(maker.server()), Err(ErrorKind::Untrusted(_))));

    maker.drop_updates();
    maker.origin.git("gc -q --prune=now");
    assert_eq!(board.clone().persist(&mut maker.server(), commit, &new), 3);

    let [_, newer] = relinked(1, 20_000, 3);
    let commit = maker.release(&newer);
    maker.prepare::<Sha1>("main");
    assert!(cost(&board, &mut maker.server(), commit, &newer) < 10_000);
}

fn a_prepared_update_that_is_of_no_use_is_passed_over_on_the_same_connection<H: Hash>() {
    let Some((maker, board, commit, new)) = scene::<H>(3000, 3) else { return };
    let names = maker.prepare::<H>("main");
    let (sound, head) = (maker.pieces(&names[0]), 16 + 2 * H::Id::LEN);
    assert_eq!(sound.len(), 5);
    let front = Dialect(2, "").daemon(&maker.origin);
    let is_passed_over = |case: &str| {
        let mut board = board.clone();
        board.install(daemon(front.port, "/repo"), commit, &new);
        let asked = front.traffic();
        assert!(asked.has_sent(b"have "), "{case} was taken");
        assert_eq!(board.poll(maker.server()), Ok(Outcome::Current(commit)), "{case}");
    };
    // The version, the kind, the mask, the size, the offset, an instruction and a last byte.
    for (piece, at) in [(0, 3), (0, 4), (0, head + 40), (1, 11), (2, head + 9), (4, 3), (4, 5)]
        .into_iter()
        .chain([(4, 8), (4, 11), (4, 15), (4, head + 1), (4, sound[4].len() - 3)])
    {
        let mut pieces = sound.clone();
        pieces[piece][at] ^= 3;
        maker.serve_pieces(&names[0], &pieces);
        is_passed_over(&format!("byte {at} of piece {piece}"));
    }
    maker.serve_pieces(&names[0], &[]);
    is_passed_over("no pieces");
    let junk: H::Id = maker.origin.object("blob", b"junk");
    maker.origin.git(&format!("update-ref {} {junk}", names[0]));
    is_passed_over("a blob");

    // One that is sound, for another release or from another image.
    for (other, earlier) in [(relinked(1, 3000, 2), 0), ([noise(1, 9), new.clone()], 1)] {
        maker.origin.git("checkout -q --detach main~");
        other[1 - earlier..].iter().for_each(|image| _ = maker.release(image));
        let name = &maker.prepare::<H>("HEAD")[0];
        maker.origin.git(&format!("update-ref {} {name}", names[0]));
        is_passed_over("a stale update");
    }
}

#[test]
fn pieces_in_another_order_or_as_deltas_are_asked_for_one_by_one() {
    let Some((maker, board, commit, new)) = scene::<Sha1>(20_000, 120) else { return };
    let name = &maker.prepare::<Sha1>("main")[0];
    let (sound, plain) = (maker.pieces(name), cost(&board, &mut maker.server(), commit, &new));
    let mut swapped = sound.clone();
    swapped.swap(5, 6);
    let mut reversed = sound.clone();
    reversed[1..].reverse();
    // Of two like blobs git sends as a delta the one whose name ends in the lower digit.
    let mut with_twin = sound.clone();
    with_twin.resize(19, sound[0].clone());
    with_twin.push([&sound[5][..], &[0; 99]].concat());
    with_twin.last_mut().unwrap()[7] = 99;
    for pieces in [swapped, reversed, with_twin] {
        maker.serve_pieces(name, &pieces);
        let (front, mut board) = (Dialect(2, "").daemon(&maker.origin), board.clone());
        board.fetch(daemon(front.port, "/repo"), commit, &new);
        let traffic = front.traffic();
        assert!(!traffic.has_sent(b"have "));
        assert!(
            (plain + 2000..2 * plain + 2000).contains(&traffic.received),
            "{} for {plain}",
            traffic.received
        );
    }
}

/// The tree comes whole, and is more than the link ever carries. Git's delta for it is small.
#[test]
fn an_update_that_never_gets_past_its_trees_is_given_up_for_the_thin_pack() {
    let Some(maker) = Maker::<Sha1Id>::new() else { return };
    (0..300).for_each(|n| maker.origin.write(&format!("file-{n}"), n.to_string()));
    let mut board = Board::<Sha1>::new(&maker, 32);
    board.state = MockFlash::new(90 << 10);
    board.install(maker.server(), maker.release(b"old"), b"old");
    let (commit, mut server) = (maker.release(b"new"), maker.server());
    maker.prepare::<Sha1>("main");
    for _ in 0..12 {
        server.left = 4000;
        assert_eq!(board.poll(&mut server), Err(ErrorKind::Truncated));
    }
    server.left = 4000;
    board.fetch(&mut server, commit, b"new");
}

#[test]
fn a_release_that_is_withdrawn_in_mid_download_does_not_bar_the_one_before() {
    let Some((maker, known, _, _)) = scene::<Sha1>(20_000, 5) else { return };
    let (mut board, mut server) = (Board::<Sha1>::new(&maker, 100), maker.server());
    server.left = 20_000;
    assert_eq!(board.poll(&mut server), Err(ErrorKind::Truncated));
    maker.origin.git("reset -q --hard main~");
    board.fetch(maker.server(), maker.origin.id("main"), &known.running.bytes()[..80_000]);
}

#[test]
fn a_server_that_does_not_serve_the_pieces_never_stops_the_update() {
    let Some((maker, mut board, commit, new)) = scene::<Sha1>(3000, 3) else { return };
    let name = &maker.prepare::<Sha1>("main")[0];
    let mut pieces = maker.pieces(name);
    pieces[4].push(0);
    let lost = maker.serve_pieces(name, &pieces)[4].to_string();
    let file = format!(".git/objects/{}/{}", &lost[..2], &lost[2..]);
    std::fs::remove_file(maker.origin.path().join(file)).unwrap();
    let port = maker.origin.daemon();
    let polls = (1..=12).find(|_| board.poll(daemon(port, "/repo")) != Err(ErrorKind::Server));
    assert_eq!(polls, Some(4));
    assert!(board.spare.bytes().starts_with(&new));
    board.fetch(maker.server(), commit, &new);
}

/// A device in the field reads these, so they never change.
#[test]
fn refs_pieces_and_marks_are_laid_out_as_the_manual_says() {
    let Some((maker, mut board, commit, new)) = scene::<Sha1>(20_000, 120) else { return };
    let (names, old) =
        (maker.prepare::<Sha1>("main"), maker.origin.git(&format!("rev-parse @~:{IMAGE}")));
    let start = format!(
        "refs/updates/{:.16}/{:08x}",
        commit.to_string(),
        crc32fast::hash(IMAGE.as_bytes())
    );
    assert_eq!(names, [format!("{start}{old:.16}"), format!("{start}{:016}", 0)]);

    let (pieces, text) = (maker.pieces(&names[0]), maker.origin.git_with("cat-file commit @", b""));
    let blob = |number: usize| maker.origin.id::<Sha1Id>(&format!("{}:{number:02}", names[0]));
    let batch: Sha1Id = maker.origin.id(&format!("{}~:0000000", names[0]));
    let (head, instructions) = pieces[0].split_at(56);
    let size = (text.len() as u32).to_be_bytes();
    let fields = [&b"GPP\x01\x01"[..], &head[5..6], &[0, 0], &size, &[0; 4]].concat();
    assert_eq!(head, [&fields, blob(1).as_ref(), batch.as_ref()].concat());
    let plain: Vec<_> = instructions.iter().map(|byte| byte ^ head[5]).collect();
    let insert = crate::support::varint(65 + 4 * text.len() as u64);
    assert_eq!(plain, [&[0], &insert[..], &text].concat());
    assert_eq!(
        pieces[4][6..16],
        [&[0, 4], &(new.len() as u32).to_be_bytes()[..], &[0; 4]].concat()
    );

    let mut server = maker.server();
    server.left = 10_000;
    assert_eq!(board.poll(&mut server), Err(ErrorKind::Truncated));
    let [first, second] = [0, 1024].map(|at| &board.state.bytes()[at..][..1024]);
    let (record, marks) =
        if first.starts_with(b"GPUP") { (first, second) } else { (second, first) };
    assert_eq!((&record[112..132], &record[184..188]), (commit.as_ref(), &[0xff, 0, 0, 0][..]));
    for (mark, (attempts, number)) in marks.chunks(64).zip([(0, 4), (0, 5)]) {
        let id = blob(number.into());
        let fields =
            [&[1, attempts, 0, number], &commit.as_ref()[..8], id.as_ref(), &[0; 12]].concat();
        assert_eq!(mark[..48], [&fields[..], &crc32fast::hash(&fields).to_be_bytes()].concat());
    }
}

#[test]
fn pieces_that_lead_nowhere_are_not_asked_for_without_end() {
    let Some((maker, board, commit, new)) = scene::<Sha1>(2000, 10) else { return };
    let name = &maker.prepare::<Sha1>("main")[0];
    let pieces = maker.pieces(name);
    // Trees before the commit; and after the real trees, pieces of the image that make nothing.
    for (kept, model) in [(0, 1), (4, 4)] {
        let (mut next, mut chain) = (Sha1Id::ZERO, Vec::new());
        for number in (0..60u8).rev() {
            let mut piece = match pieces[..kept].get(usize::from(number)) {
                Some(piece) => piece.clone(),
                None => pieces[model][..56].to_vec(),
            };
            piece[7] = number;
            piece[16..56].copy_from_slice(&next.as_ref().repeat(2));
            next = maker.origin.object("blob", &piece);
            chain.insert(0, piece);
        }
        maker.serve_pieces(name, &chain[..1]);
        let mut server = maker.server();
        board.clone().fetch(&mut server, commit, &new);
        assert!(server.requests < 35, "{}", server.requests);
    }
}
