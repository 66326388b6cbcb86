//! A release for a share of the fleet.

use gitpack::hash::Sha1;
use gitpack::updater::{Rollout, Task};

use super::rig::{Driver, Rig};
use super::*;
use crate::support::both_hashes;

both_hashes!(a_share_reaches_the_devices_that_git_hash_object_places_in_it);

/// A device that follows `stable`, and runs its first release.
fn device<H: Hash>(maker: &Maker<H::Id>, old: &[u8]) -> Rig<H> {
    let (mut rig, commit) = (Rig::new(maker, 1, 96), maker.release(old));
    maker.tag_stable("For: all");
    rig.name = "refs/tags/stable";
    rig.install(&mut maker.server(), commit, &[old.to_vec()]);
    rig
}

/// In hundredths of a percent, as the manual gives it.
fn place<I: ObjectId>(maker: &Maker<I>, commit: I, id: &str) -> u32 {
    let hash: I = maker.origin.object("blob", &[commit.as_ref(), id.as_bytes()].concat());
    u32::from(u16::from_be_bytes([hash.as_ref()[0], hash.as_ref()[1]])) * 10_000 / 65_536
}

/// The numbers of those of 400 devices that take the release.
fn takers<H: Hash>(rig: &Rig<H>, server: &mut Replies) -> Vec<usize> {
    let takes = |number: &usize| {
        let mut rig = rig.clone();
        rig.device_id = format!("serial-{number}");
        match rig.poll(Driver::Core, server).unwrap() {
            Outcome::Held(_) => false,
            outcome => matches!(outcome, Outcome::Ready { .. }) || panic!("{outcome:?}"),
        }
    };
    (0..400).filter(takes).collect()
}

fn a_share_reaches_the_devices_that_git_hash_object_places_in_it<H: Hash>() {
    let Some(maker) = Maker::new() else { return };
    let rig = device::<H>(&maker, b"one");
    let commit = maker.release(b"two");
    let [few, more] = ["Rollout: 5", "rollout : 20.5%"].map(|trailer| {
        maker.tag_stable(trailer);
        takers(&rig, &mut maker.file::<H>("stable", &[IMAGE]))
    });
    // Commits differ from run to run. These bounds are five standard deviations.
    assert!((1..=42).contains(&few.len()) && (42..=123).contains(&more.len()), "{few:?} {more:?}");
    assert!(few.iter().all(|number| more.contains(number)));
    for number in (0..20).chain(few.clone()) {
        let place = place(&maker, commit, &format!("serial-{number}"));
        assert_eq!([few.contains(&number), more.contains(&number)], [place < 500, place < 2050]);
    }

    maker.release(b"three");
    maker.tag_stable("Rollout: 5");
    assert_ne!(takers(&rig, &mut maker.server()), few);
}

#[test]
fn a_held_release_is_cheap_and_a_device_with_no_id_waits_for_all() {
    let Some(maker) = Maker::new() else { return };
    let mut rig = device::<Sha1>(&maker, b"one");
    let commit = maker.release(&noise(1, 50_000));
    maker.prepare::<Sha1>("main");
    for (trailer, id) in
        [("Rollout: 0", "a"), ("Rollout: 99.99", ""), ("Rollout: soon", "a"), ("Rollout: 101", "a")]
    {
        maker.tag_stable(trailer);
        rig.device_id = id.into();
        let (before, mut server) = (rig.operations()[1], maker.server());
        assert_eq!(rig.poll(Driver::Blocking, &mut server), Ok(Outcome::Held(commit)));
        assert!(server.sent < 2000 || id.is_empty(), "{}", server.sent);
        let (after, mut server) = (rig.operations(), maker.server());
        assert_eq!(rig.poll(Driver::Async, &mut server), Ok(Outcome::Held(commit)));
        assert_eq!((server.requests, rig.operations(), after[1]), (1, after, before));
    }

    // An id that the device gets later counts at once.
    maker.tag_stable("Rollout: 50");
    rig.device_id.clear();
    assert_eq!(rig.poll(Driver::Core, &mut maker.server()), Ok(Outcome::Held(commit)));
    let mut named = rig.clone();
    named.device_id =
        (0..).map(|it| it.to_string()).find(|id| place(&maker, commit, id) < 5000).unwrap();
    named.install(&mut maker.server(), commit, &[noise(1, 50_000)]);
    maker.tag_stable("Rollout: 100");
    rig.install(&mut maker.server(), commit, &[noise(1, 50_000)]);
}

#[test]
fn raising_the_share_keeps_a_download_and_lowering_it_withdraws_only_what_waits() {
    let Some(maker) = Maker::new() else { return };
    let (mut rig, new) = (device::<Sha1>(&maker, b"one"), [noise(1, 80_000)]);
    let commit = maker.release_all(&new);
    rig.device_id =
        (0..).map(|it| it.to_string()).find(|id| place(&maker, commit, id) < 3000).unwrap();
    let publish = |trailer| {
        maker.tag_stable(trailer);
        maker.drop_updates();
        maker.prepare::<Sha1>("stable");
        maker.origin.git("gc -q --prune=now");
        maker.server()
    };
    let mut server = Replies { left: 70_000, ..publish("Rollout: 30") };
    assert_eq!(rig.poll(Driver::Core, &mut server), Err(ErrorKind::Truncated));
    let mut server = publish("Rollout: 60");
    let outcome = rig.poll(Driver::Core, &mut server);
    rig.expect_ready(outcome, commit, &new);
    assert!(server.sent < 35_000, "{}", server.sent);

    let mut started = rig.clone();
    started.swap(&[0]);
    let server = &mut publish("Rollout: 0");
    assert_eq!(started.poll(Driver::Core, server), Ok(Outcome::Current(commit)));
    assert_eq!(rig.poll(Driver::Core, server), Ok(Outcome::Held(commit)));
    assert_eq!(rig.run(Task::Status, server), Ok(Outcome::NothingWaits));
    rig.install(&mut publish("Rollout: 30"), commit, &new);
}

#[test]
fn the_trailer_is_the_one_that_git_finds() {
    let Some(maker) = Maker::<gitpack::Sha1Id>::new() else { return };
    for (message, hundredths) in [
        ("Subject\n\nRollout: 5\n", Some(500)),
        ("Subject\r\n\r\nROLLOUT:0.25 %\r\n\r\n", Some(25)),
        ("\nSubject\n \nBody\n\nRollout: 5\nBoard: b\nRollout: 07.5", Some(750)),
        ("Subject\n\nRollout: 100.00\n", Some(10_000)),
        ("Rollout: 5\n", Some(10_000)),
        ("Subject\nRollout: 5\n", Some(10_000)),
        ("Subject\n\nRollout: 5\n\nBoard: b\n", Some(10_000)),
        ("Subject\n\nRollouts: 5\nRoll: 5\n", Some(10_000)),
        ("Subject\n\nRollout:\n", None),
        ("Subject\n\nRollout: -5\n", None),
        ("Subject\n\nRollout: 1 0\n", None),
        ("Subject\n\nRollout: 0.001\n", None),
        ("Subject\n\nRollout: 100.01\n", None),
        ("Subject\n\nRollout: 42949672960005\n", None),
    ] {
        assert_eq!(Rollout::of(message.as_bytes()).hundredths(), hundredths, "{message:?}");
        let trailers =
            maker.origin.git_with("interpret-trailers --parse", message.trim_start().as_bytes());
        let trailers = String::from_utf8(trailers).unwrap().to_lowercase();
        let value =
            trailers.lines().rev().find_map(|line| line.strip_prefix("rollout:")).unwrap_or("100");
        let of_git = value.trim_matches([' ', '%', '\r']).parse::<f64>().map(|it| it * 100.0).ok();
        let of_git = of_git.filter(|it| (0.0..=1e4).contains(it) && it.fract() == 0.0);
        assert_eq!(of_git, hundredths.map(f64::from), "{message:?}");
    }
}
