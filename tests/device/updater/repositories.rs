//! Repositories as people have them, on servers of every kind.

use gitpack::hash::Sha1;

use super::*;
use crate::support::both_hashes;
use crate::support::clients::daemon;
use crate::support::dialects::Dulwich;

both_hashes!(several_boards_among_hundreds_of_files_update_from_any_server);

const BOARDS: [(&str, &str); 3] = [
    ("boards/a/firmware.bin", "main:boards/a/firmware.bin"),
    ("boards/b/firmware.bin", "main:boards/b/firmware.bin"),
    ("boards/c/release/firmware.bin", "main:boards/c/release/firmware.bin"),
];

/// Images that are much alike, so that git sends them as deltas on each other, and so the trees.
fn write_boards(origin: &Origin, round: u64) -> [Vec<u8>; 3] {
    let common = revised(&noise(11, 20_000), &noise(round, 3000));
    [0, 1, 2].map(|board| {
        let (path, image) = (BOARDS[board].0, revised(&common, &noise(board as u64, 40)));
        origin.write(path, &image);
        (0..6).for_each(|n| {
            origin
                .write(&path.replace("firmware.bin", &format!("note-{n}")), format!("boards/a/{n}"))
        });
        image
    })
}

fn several_boards_among_hundreds_of_files_update_from_any_server<H: Hash>() {
    let Some(maker) = Maker::<H::Id>::new() else { return };
    for number in 0..200 {
        maker.origin.write(&format!("assets/{}/{number}", number % 40), noise(number, 300));
    }
    let dialects = [
        Dialect(2, ""),
        Dialect(2, "filter"),
        Dialect(0, "filter"),
        Dialect(1, "ofs-delta"),
        Dialect(0, "shallow thin-pack side-band-64k side-band"),
    ];
    let mut fleet =
        dialects.map(|_| BOARDS.map(|(_, source)| Board::<H> { source, ..Board::new(&maker, 96) }));
    maker.offer_filter();
    for round in 0..3 {
        let images = write_boards(&maker.origin, round);
        maker.origin.write(&format!("assets/{round}/new"), "new");
        let commit = maker.commit();
        if round == 2 {
            maker.origin.git("repack -q -a -d -f -b");
        }
        for (dialect, boards) in dialects.into_iter().zip(&mut fleet) {
            let mut server = maker.server_in(dialect);
            for (board, image) in boards.iter_mut().zip(&images) {
                server.sent = 0;
                let outcome = board.poll(&mut server);
                assert!(
                    outcome.is_ok(),
                    "{outcome:?} in round {round} from {dialect:?} for {}",
                    board.source
                );
                board.expect_ready(outcome, commit, image);
                board.swap();
                if (round, dialect.0, dialect.1) == (0, 2, "") {
                    assert!(server.sent < image.len() + 4000, "{}", server.sent);
                }
            }
        }
    }
}

#[test]
fn a_server_that_has_forgotten_the_running_commit_sends_it_all() {
    let Some(maker) = Maker::new() else { return };
    let mut board = Board::<Sha1>::with(&maker, 32, &noise(11, 20_000));
    let new = noise(2, 20_000);
    maker.origin.write(IMAGE, &new);
    let commit = maker.commit_with(&maker.key, &["-S", "--amend"]);
    maker.origin.git("reflog expire --expire=now --all");
    maker.origin.git("gc -q --prune=now");
    board.install(maker.server(), commit, &new);
}

#[test]
fn an_image_that_the_server_takes_us_to_have_is_asked_for_by_itself() {
    let Some(maker) = Maker::new() else { return };
    let other = noise(2, 20_000);
    maker.origin.write("other.bin", &other);
    let board = Board::<Sha1>::with(&maker, 32, &noise(11, 20_000));
    let commit = maker.release(&other);
    let mut server = maker.server();
    board.clone().install(&mut server, commit, &other);
    assert!(server.sent < 23_000, "{}", server.sent);

    // On one connection of the old protocol, each plainer question takes the next call.
    let (front, mut board) = (Dialect(0, "").daemon(&maker.origin), board);
    let (mut engine, mut memory) = (Engine::with(Sha1::new(), Tiny::new()), [0; 1024]);
    let mut updater =
        Updater::new(SOURCE, Signers::new(&board.keys), Built::Unknown, &mut engine, &mut memory)
            .unwrap();
    let mut storage = Storage::new(&mut board.running, &mut board.spare, &mut board.state);
    updater.allow_old_protocols();
    let mut update =
        || updater.update(daemon(front.port, "/repo"), &mut storage, Boot::Confirmed, |_| {});
    assert!(update().is_err());
    let outcome = update().map_err(|error| error.kind());
    board.expect_ready(outcome, commit, &other);
}

#[test]
fn a_server_that_refuses_an_id_after_all_is_asked_for_the_commit() {
    let Some(maker) = Maker::new() else { return };
    maker.offer_filter();
    let new = noise(11, 20_000);
    let (commit, mut server) = (maker.release(&new), maker.server());
    // As JGit does, unless it is told otherwise. Such a pack has one entry, and is not the commit's.
    server.tamper = |reply| {
        let start = reply.windows(12).position(|bytes| bytes == b"PACK\0\0\0\x02\0\0\0\x01");
        if start.is_some_and(|at| reply[at + 12] >> 4 & 7 != 1) {
            *reply = crate::support::servers::pkt("ERR want not valid");
        }
    };
    Board::<Sha1>::new(&maker, 32).install(&mut server, commit, &new);
}

#[test]
fn dulwich_serves_updates() {
    let Some(maker) = Maker::new() else { return };
    let Some(dulwich) = Dulwich::start(&maker.origin) else { return };
    let mut board = Board::<Sha1>::new(&maker, 96);
    for round in 0..3 {
        let [image, ..] = write_boards(&maker.origin, round);
        let commit = maker.commit();
        board.install(Replies::at(dulwich.http), commit, &image);
    }
}
