//! A release as one file. `faults` has its power cuts and dropped connections.

use gitpack::error::{Buffer, Misuse};
use gitpack::fetch::LocalFile;
use gitpack::hash::{Sha1, Sha256};
use gitpack::updater::{AnyRouteOrFile, Plan};

use super::rig::{Driver, PATHS, Rig};
use super::*;
use crate::support::both_hashes;

both_hashes!(
    git_takes_the_file_as_a_bundle_of_the_same_updates,
    a_device_reads_only_the_updates_of_its_own_paths,
);

/// A device that runs the first of two versions of an image, and the commit of the second.
fn behind<H: Hash>(maker: &Maker<H::Id>) -> (Rig<H>, H::Id, [Vec<u8>; 1]) {
    let (mut rig, old) = (Rig::new(maker, 1, 96), [image(1, 40_000)]);
    let commit = maker.release_all(&old);
    rig.install(&mut maker.file::<H>("main", &[IMAGE]), commit, &old);
    let new = [revised(&old[0], &noise(2, 30_000))];
    (rig, maker.release_all(&new), new)
}

fn git_takes_the_file_as_a_bundle_of_the_same_updates<H: Hash>() {
    let Some(maker) = Maker::new() else { return };
    let (mut rig, commit, new) = behind::<H>(&maker);
    std::fs::write(
        maker.origin.path().join(".git/file"),
        maker.file::<H>("main", &[IMAGE]).file.unwrap(),
    )
    .unwrap();
    maker.origin.git("bundle verify -q .git/file");
    maker.origin.git("-c fetch.fsckObjects=true fetch -q .git/file refs/*:refs/*");
    maker.origin.git("fsck --strict --no-dangling");
    let refs = || maker.origin.git("for-each-ref refs/updates");
    let from_file = refs();
    maker.drop_updates();
    maker.prepare::<H>("main");
    assert_eq!((refs().lines().count(), refs()), (2, from_file));
    rig.install(&mut maker.server(), commit, &new);
}

fn a_device_reads_only_the_updates_of_its_own_paths<H: Hash>() {
    let Some(maker) = Maker::new() else { return };
    let mut images = [1, 2, 3].map(|seed| noise(seed, 30_000));
    let (mut rig, first) = (Rig::<H>::new(&maker, 1, 40), maker.release_all(&images));
    let mut file = maker.file::<H>("main", &PATHS);
    rig.install(&mut file, first, &images[..1]);
    assert!(file.sent < 33_500, "{}", file.sent);

    let (before, mut file) = (rig.operations(), maker.file::<H>("main", &PATHS));
    assert_eq!(rig.poll(Driver::Blocking, &mut file), Ok(Outcome::Current(first)));
    assert_eq!((file.requests, file.sent, rig.operations()), (1, 272, before));

    images = [revised(&images[0], b"small"), noise(4, 30_000), noise(5, 30_000)];
    let (commit, mut file) = (maker.release_all(&images), maker.file::<H>("main", &PATHS));
    rig.install(&mut file, commit, &images[..1]);
    assert!(file.requests == 5 && file.sent < 3000, "{} in {}", file.sent, file.requests);
}

#[test]
fn a_table_of_several_pages_leads_to_each_of_hundreds_of_paths() {
    let Some(maker) = Maker::new() else { return };
    let paths: Vec<_> =
        (0..200).map(|number| format!("{number}.bin")).chain([IMAGE.into()]).collect();
    paths.iter().for_each(|path| maker.origin.write(path, path));
    let commit = maker.commit();
    let file =
        maker.file::<Sha1>("main", &Vec::from_iter(paths.iter().map(String::as_str))).file.unwrap();
    std::fs::write(maker.origin.path().join(".git/file"), &file).unwrap();
    let table = maker.origin.git("bundle unbundle .git/file");
    let size: usize = maker.origin.git(&format!("cat-file -s {}", &table[..40])).parse().unwrap();
    assert!(size > 2 * 1024 * 20, "{size}");
    for path in &paths {
        let mut board = Board::<Sha1>::new(&maker, 8);
        let outcome = from_card(&mut board, path, &file, true, 1200);
        board.expect_ready(outcome, commit, path.as_bytes());
    }
}

/// With an updater that can also ask a Git server.
fn from_card<H: Hash>(
    board: &mut Board<H>,
    path: &str,
    file: &[u8],
    is_told: bool,
    memory: usize,
) -> Updated<H> {
    let (mut engine, mut memory) = (Engine::with(H::default(), Tiny::new()), vec![0; memory]);
    let plan =
        Plan::new(b"refs/heads/main", [path.as_bytes()], &board.keys, Built::Unknown).unwrap();
    let mut updater: Updater<_, _, _, AnyRouteOrFile> =
        Updater::with_plan(plan, Remembering::default(), &mut engine, &mut memory);
    let storage = &mut Storage::new(&mut board.running, &mut board.spare, &mut board.state);
    let outcome = updater.set_standalone(is_told).update(
        LocalFile::new(file),
        storage,
        Boot::Confirmed,
        |_| {},
    );
    outcome.map_err(|error| error.kind())
}

#[test]
fn a_download_goes_on_from_the_same_file_a_later_one_or_a_git_server() {
    let Some(maker) = Maker::new() else { return };
    let (mut rig, commit, new) = behind::<Sha1>(&maker);
    rig.name = "refs/tags/stable";
    maker.tag_stable("Rollout: 100");
    let mut file = maker.file::<Sha1>("stable", &[IMAGE]);
    rig.clone().install(&mut file, commit, &new);
    let whole = file.sent;
    file.left = whole * 9 / 10;
    assert_eq!(rig.poll(Driver::Async, &mut file), Err(ErrorKind::Truncated));

    let same = maker.file::<Sha1>("stable", &[IMAGE]);
    maker.tag_stable("Again: yes");
    maker.prepare::<Sha1>("stable");
    for mut server in [same, maker.file::<Sha1>("stable", &PATHS[..1]), maker.server()] {
        rig.clone().install(&mut server, commit, &new);
        assert!(server.sent < whole / 10 + 15_000 && whole > 30_000, "{} of {whole}", server.sent);
    }
}

#[test]
fn a_file_that_is_replaced_between_any_two_reads_costs_nothing_that_has_come() {
    let Some(maker) = Maker::new() else { return };
    let (mut rig, commit, new) = behind::<Sha1>(&maker);
    rig.name = "refs/tags/stable";
    maker.tag_stable("First: yes");
    let mut first = maker.file::<Sha1>("stable", &[IMAGE]);
    let (note, order) = std::sync::mpsc::channel();
    first.mishap = Box::new(move |range| note.send(range.as_bytes().to_vec()).ok().and(None));
    rig.clone().install(&mut first, commit, &new);
    let order: Vec<_> = order.try_iter().collect();
    maker.tag_stable("Second: and with a longer message");
    let second = || maker.file::<Sha1>("stable", &[IMAGE]);

    let mut errors = Vec::new();
    for requests in 1..first.requests {
        // The replies that it has known are those of the first file.
        let (mut rig, mut server) = (rig.clone(), second());
        server
            .known
            .extend(order[..requests].iter().map(|it| (it.clone(), first.known[it].clone())));
        errors.push(rig.poll(Driver::Core, &mut server).unwrap_err());
        let mut file = second();
        rig.install(&mut file, commit, &new);
        assert!(file.sent < first.sent + 1500, "after {requests} it takes the whole image");
    }
    assert!(errors.contains(&ErrorKind::TryLater { seconds: 0 }), "{errors:?}");
}

#[test]
fn what_is_no_usable_file_is_named_and_touches_no_slot() {
    let Some(maker) = Maker::new() else { return };
    let (mut rig, ..) = behind::<Sha1>(&maker);
    let file = maker.file::<Sha1>("main", &[IMAGE]).file.unwrap();
    let head = file.windows(11).position(|it| it == b"standalone/").unwrap() + 11;
    let with = |at: usize, byte| [&file[..at], &[byte], &file[at + 1..]].concat();
    maker.origin.git("bundle create -q .git/plain main");
    let other = Maker::new().unwrap();
    other.release(b"of another hash");
    let unsigned = {
        maker.commit_with(&maker.key, &[]);
        maker.file::<Sha1>("main", &[IMAGE]).file.unwrap()
    };
    maker.commit();
    for (bytes, kind) in [
        (std::fs::read(maker.origin.path().join(".git/plain")).unwrap(), ErrorKind::NotStandalone),
        (b"<html>".repeat(100), ErrorKind::NotStandalone),
        (Vec::new(), ErrorKind::Truncated),
        (file[..file.len() / 2].to_vec(), ErrorKind::Truncated),
        (with(head + 1, b'2'), ErrorKind::UnsupportedVersion(2)),
        (with(head + 30, b'\r'), gitpack::error::Defect::BundleLine.into()),
        (other.file::<Sha256>("main", &[IMAGE]).file.unwrap(), ErrorKind::WrongObjectFormat),
        (maker.file::<Sha1>("main", &["note-1"]).file.unwrap(), ErrorKind::NotPrepared),
        (unsigned, Refusal::Unsigned.into()),
    ] {
        let before = rig.operations()[1];
        assert_eq!(
            rig.poll(Driver::Blocking, &mut Replies { file: Some(bytes), ..Replies::at(0) }),
            Err(kind)
        );
        assert_eq!(rig.operations()[1], before, "{kind}");
    }

    let mut whole = Replies { file: Some(file.clone()), ..Replies::at(0) };
    whole.known.insert(b"0..272".into(), file.clone());
    assert_eq!(rig.poll(Driver::Core, &mut whole), Err(ErrorKind::RangesIgnored));

    // A tag counts only under its own name.
    maker.tag_stable("For: others");
    rig.name = "refs/tags/beta";
    assert_eq!(
        rig.poll(Driver::Core, &mut maker.file::<Sha1>("stable", &[IMAGE])),
        Err(Refusal::TagName.into())
    );

    let board = &mut Board::<Sha1>::new(&maker, 96);
    assert_eq!(from_card(board, IMAGE, &file, false, 1200), Err(Misuse::NoFileRoute.into()));
    let short = ErrorKind::BufferTooSmall { buffer: Buffer::Workspace, needed: 1155 };
    assert_eq!(from_card(board, IMAGE, &file, true, 1024), Err(short));
}
