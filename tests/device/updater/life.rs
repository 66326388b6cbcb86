//! A device's life: releases, polls, trials and reverts.

use gitpack::hash::Sha1;

use super::*;
use crate::support::both_hashes;
use crate::support::clients::daemon;

both_hashes!(an_update_costs_about_gits_thin_pack, a_reverted_release_is_not_fetched_again,);

fn an_update_costs_about_gits_thin_pack<H: Hash>() {
    for filter in [false, true] {
        let Some(maker) = Maker::new() else { return };
        if filter {
            maker.offer_filter();
        }
        let mut old = image(1, 90_000);
        let mut board = Board::<H>::with(&maker, 256, &old);
        let front = Dialect(2, "").daemon(&maker.origin);
        // The first delta is longer than the history, which then goes round.
        for changes in [image(2, 45_000), noise(3, 500), noise(4, 5)] {
            old = revised(&old, &changes);
            let (commit, mut server) = (maker.release(&old), maker.server());
            board.clone().install(daemon(front.port, "/repo"), commit, &old);
            board.install(&mut server, commit, &old);
            let most = maker.thin_size() + if filter { 2400 } else { 700 };
            assert!(server.sent < most, "{} of {most}", server.sent);
        }
    }
}

#[test]
fn a_poll_with_nothing_new_is_small_and_writes_nothing() {
    let Some(maker) = Maker::new() else { return };
    let mut board = Board::<Sha1>::with(&maker, 16, &image(1, 9000));
    let (commit, before) = (maker.origin.id("HEAD"), board.operations());
    let front = Dialect(2, "").daemon(&maker.origin);
    assert_eq!(board.poll(daemon(front.port, "/repo")), Ok(Outcome::Current(commit)));
    let traffic = front.traffic();
    assert!(traffic.sent.len() + traffic.received < 600);

    let mut server = maker.server();
    assert_eq!(board.poll(&mut server), Ok(Outcome::Current(commit)));
    assert_eq!((server.requests, board.operations()), (1, before));
}

#[test]
fn a_commit_that_leaves_the_image_alone_does_not_download_it() {
    for filter in [false, true] {
        let Some(maker) = Maker::new() else { return };
        let old = noise(11, 30_000);
        let mut board = Board::<Sha1>::with(&maker, 64, &old);
        if filter {
            maker.offer_filter();
        }
        for changed in ["boards/a/note-0", "note-0", "boards/b/firmware.bin"] {
            maker.origin.write(changed, noise(2, 5000));
            let (commit, mut server) = (maker.commit(), maker.server());
            assert_eq!(board.poll(&mut server), Ok(Outcome::Current(commit)));
            assert!(server.sent < if filter { 2000 } else { 7000 }, "{}", server.sent);
            let before = board.operations();
            assert_eq!(board.poll(&mut server), Ok(Outcome::Current(commit)));
            assert_eq!(board.operations(), before);
        }
        let new = revised(&old, b"changed");
        let (commit, mut server) = (maker.release(&new), maker.server());
        board.install(&mut server, commit, &new);
        assert!(server.sent < 4000, "{}", server.sent);
    }
}

fn a_reverted_release_is_not_fetched_again<H: Hash>() {
    let Some(maker) = Maker::new() else { return };
    let old = noise(11, 20_000);
    let (mut board, bad) = (Board::<H>::with(&maker, 32, &old), revised(&old, b"bad"));
    let commit = maker.release(&bad);
    board.install(maker.server(), commit, &bad);

    // While it is on trial, a newer release must wait: the spare slot holds the fallback.
    let (mut server, before) = (maker.server(), board.operations());
    assert_eq!(board.update(&mut server, Boot::OnTrial), Ok(Outcome::OnTrial));
    assert_eq!((server.requests, board.operations()), (0, before));

    board.swap();
    assert_eq!(board.update(&mut server, Boot::Reverted), Ok(Outcome::Reverted(Some(commit))));
    let before = board.operations();
    assert_eq!(board.update(&mut server, Boot::Reverted), Ok(Outcome::Reverted(None)));
    assert_eq!(server.requests, 0);
    assert_eq!(board.poll(&mut server), Ok(Outcome::Skipped(commit)));
    assert_eq!(board.operations(), before);

    // Nor does its image come back under another commit.
    let same = maker.commit();
    assert_eq!(board.poll(maker.server()), Ok(Outcome::Skipped(same)));

    let good = revised(&old, b"mended");
    let (commit, mut server) = (maker.release(&good), maker.server());
    board.install(&mut server, commit, &good);
    assert!(server.sent < 3000, "{}", server.sent);
    // It has run, so a bootloader that still reports the old revert does it no harm.
    assert_eq!(board.update(&mut server, Boot::Reverted), Ok(Outcome::Reverted(None)));
    assert_eq!(board.poll(&mut server), Ok(Outcome::Current(commit)));
}

#[test]
fn an_image_that_waits_is_checked_again_and_replaced_by_a_newer_one() {
    let Some(maker) = Maker::new() else { return };
    let old = noise(11, 20_000);
    let mut board = Board::<Sha1>::with(&maker, 32, &old);
    let (first, new) = (maker.origin.id("HEAD"), revised(&old, b"one"));
    let (commit, mut server) = (maker.release(&new), maker.server());
    board.fetch(&mut server, commit, &new);
    let before = board.operations();
    board.fetch(&mut server, commit, &new);
    assert_eq!(board.operations(), before);

    program(&mut board.spare, &old);
    board.fetch(&mut server, commit, &new);

    let newer = revised(&old, b"two");
    board.fetch(maker.server(), maker.release(&newer), &newer);
    maker.origin.git(&format!("reset -q --hard {first}"));
    assert_eq!(board.poll(maker.server()), Ok(Outcome::Current(first)));
    // It was never tried, so there is nothing to have been reverted.
    assert_eq!(board.update(maker.server(), Boot::Reverted), Ok(Outcome::Reverted(None)));
}

#[test]
fn an_image_that_is_the_start_of_another_is_told_from_it() {
    let Some(maker) = Maker::new() else { return };
    let long = noise(11, 20_000);
    let mut board = Board::<Sha1>::with(&maker, 32, &long);
    for image in [&long[..15_000], &long] {
        let (commit, mut server) = (maker.release(image), maker.server());
        board.fetch(&mut server, commit, image);
        board.fetch(&mut server, commit, image);
        program(&mut board.running, image);
        assert_eq!(board.poll(&mut server), Ok(Outcome::Current(commit)));
    }
}

#[test]
fn a_board_that_already_runs_the_release_is_not_told_to_swap() {
    let Some(maker) = Maker::new() else { return };
    let (mut board, old) = (Board::<Sha1>::new(&maker, 32), noise(11, 20_000));
    program(&mut board.running, &old);
    let commit = maker.release(&old);
    assert_eq!(board.poll(maker.server()), Ok(Outcome::Current(commit)));
    let new = revised(&old, b"changed");
    let (commit, mut server) = (maker.release(&new), maker.server());
    board.fetch(&mut server, commit, &new);
    assert!(server.sent < 3000, "{}", server.sent);
}

#[test]
fn a_path_that_is_no_image_is_named() {
    let Some(maker) = Maker::new() else { return };
    let pointer =
        format!("version https://git-lfs.github.com/spec/v1\noid sha256:{:064}\nsize 9\n", 0);
    maker.origin.write("pointer", pointer);
    let link: gitpack::Sha1Id = maker.origin.object("blob", IMAGE.as_bytes());
    maker.release(b"image");
    maker.origin.git(&format!("update-index --add --cacheinfo 120000,{link},link"));
    maker.git(&maker.key, &["commit", "-q", "-S", "-m", "link"]);
    let mut board = Board::<Sha1>::new(&maker, 16);
    for (source, error) in [
        ("main:boards/b/firmware.bin", ErrorKind::PathNotFound),
        ("main:note-0/firmware.bin", ErrorKind::PathNotFound),
        ("main:boards", ErrorKind::WrongKind),
        ("main:link", ErrorKind::WrongKind),
        ("main:pointer", ErrorKind::LfsPointer),
        ("other:pointer", ErrorKind::RefNotFound),
    ] {
        board.source = source;
        assert_eq!(board.poll(maker.server()), Err(error), "{source}");
    }
    board.source = SOURCE;
    board.install(maker.server(), maker.origin.id("HEAD"), b"image");
    // A program that follows another path has nothing of that yet, whatever the commit.
    board.source = "main:note-0";
    board.fetch(maker.server(), maker.origin.id("HEAD"), b"0");
}

#[test]
fn new_commits_of_one_reverted_image_do_not_push_another_out() {
    let Some(maker) = Maker::new() else { return };
    let mut board = Board::<Sha1>::with(&maker, 16, b"good");
    for bad in [b"bad 1", b"bad 2", b"bad 3"] {
        board.fetch(maker.server(), maker.release(bad), bad);
        board.update(maker.server(), Boot::Reverted).unwrap();
    }
    for bad in [b"bad 3", b"bad 3", b"bad 2", b"bad 3", b"bad 1"] {
        let commit = maker.release(bad);
        assert_eq!(board.poll(maker.server()), Ok(Outcome::Skipped(commit)));
    }
}

#[test]
fn an_image_that_only_drops_its_padding_is_swapped_in_once() {
    let Some(maker) = Maker::new() else { return };
    let bare = noise(11, 3000);
    let mut board = Board::<Sha1>::with(&maker, 16, &[&bare[..], &[0xff; 500]].concat());
    let commit = maker.release(&bare);
    board.install(maker.server(), commit, &bare);
    assert_eq!(board.poll(maker.server()), Ok(Outcome::Current(commit)));
}

#[test]
fn an_empty_image_leaves_nothing_to_start() {
    let Some(maker) = Maker::new() else { return };
    let mut board = Board::<Sha1>::with(&maker, 16, b"one");
    board.install(maker.server(), maker.release(b"two"), b"two");
    board.fetch(maker.server(), maker.release(b""), b"");
    assert!(board.spare.bytes()[..2048] == [0xff; 2048]);
}
