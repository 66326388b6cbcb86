//! Power cuts, dropped connections and damaged replies, at every point.

use gitpack::hash::Sha1;

use super::rig::{DRIVERS, Driver, PATHS, Rig};
use super::*;
use crate::support::both_hashes;
use crate::support::mock_flash::Cut;

both_hashes!(
    a_power_cut_at_any_write_or_erase_is_survived,
    a_connection_that_drops_anywhere_is_survived,
    no_damaged_reply_makes_a_wrong_image_ready,
    a_power_cut_while_a_revert_is_noted_does_not_bring_the_release_back,
);

/// A board just before an update, and what that update must leave.
struct Scene<H: Hash> {
    rig: Rig<H>,
    server: Replies,
    commit: H::Id,
    images: Vec<Vec<u8>>,
    _maker: Maker<H::Id>,
}

/// Of one image: a first install; a delta with its history in flash, over a release that was waiting; the
/// same through a filter; and prepared updates of several pieces, from nothing and from the image that
/// runs. Of three: from one pack, through a filter, and prepared. Then the three with prepared updates again,
/// from a standalone file to a state of two blocks.
fn scenes<H: Hash>() -> Vec<Scene<H>> {
    let scene = |(number, is_file)| {
        let (maker, count) = (Maker::new()?, if number < 5 { 1 } else { 3 });
        let old: Vec<_> = (1..=count).map(|seed| image(seed, 2500 / seed as usize)).collect();
        let mut rig = Rig::new(&maker, old.len(), 12);
        let serve =
            || if is_file { maker.file::<H>("main", &PATHS[..old.len()]) } else { maker.server() };
        if is_file {
            rig.state = MockFlash::new(2 << 10);
        }
        if ![0, 3].contains(&number) {
            let commit = maker.release_all(&old);
            rig.install(&mut serve(), commit, &old);
        }
        if number == 1 {
            maker.release(b"waiting");
            rig.poll(Driver::Core, &mut maker.server()).unwrap();
        } else if [2, 6].contains(&number) {
            maker.offer_filter();
        }
        let changes =
            if [3, 4].contains(&number) { noise(2, 4800) } else { image(2, 700 / old.len()) };
        let images: Vec<_> = old.iter().map(|old| revised(old, &changes)).collect();
        let commit = maker.release_all(&images);
        if [3, 4, 7].contains(&number) && !is_file {
            maker.prepare_all::<H>(images.len());
        }
        Some(Scene { commit, server: serve(), rig, images, _maker: maker })
    };
    (0..8)
        .map(|number| (number, false))
        .chain([3, 4, 7].map(|number| (number, true)))
        .filter_map(scene)
        .collect()
}

impl<H: Hash> Scene<H> {
    /// After an update of `rig` has been cut short: no spare slot starts with unchecked bytes, the next
    /// update completes, and what the state says of the new release is sound too.
    #[track_caller]
    fn expect_recovery(&mut self, mut rig: Rig<H>, driver: Driver) {
        for (([_, spare], [_, before]), image) in
            rig.slots.iter().zip(&self.rig.slots).zip(&self.images)
        {
            // A cut in the first block's erase, or in the last write, tears what was checked.
            let is_checked =
                |whole: &[u8], torn: usize| spare.bytes()[torn..].starts_with(&whole[torn..]);
            assert!(
                spare.bytes()[..32] == [0xff; 32]
                    || is_checked(before.bytes(), 1024)
                    || is_checked(image, 32)
                    || spare.is_torn(0..32)
            );
        }
        let outcome = rig.poll(driver, &mut self.server);
        let changed = rig.expect_ready(outcome, self.commit, &self.images);
        rig.swap(&changed);
        assert_eq!(rig.poll(driver, &mut self.server), Ok(Outcome::Current(self.commit)));
    }
}

/// Each driver takes every third case, so that each meets every kind of step.
fn driver_for(case: usize) -> Driver {
    DRIVERS[case % 3]
}

fn a_power_cut_at_any_write_or_erase_is_survived<H: Hash>() {
    let mut cuts = [0; 2];
    for mut scene in scenes::<H>() {
        let (mut whole, before) = (scene.rig.clone(), scene.rig.operations());
        whole.poll(Driver::Core, &mut scene.server).unwrap();
        for (chip, after) in whole.operations().into_iter().enumerate() {
            for (operations, (turn, cut)) in (0..after - before[chip])
                .flat_map(|n| Cut::ALL.into_iter().enumerate().map(move |it| (n, it)))
            {
                let (mut rig, driver) = (scene.rig.clone(), driver_for(operations + turn));
                match chip.checked_sub(1) {
                    Some(image) => rig.slots[image][1].cut_power_after(operations, cut),
                    None => rig.state.cut_power_after(operations, cut),
                }
                assert_eq!(rig.poll(driver, &mut scene.server), Err(ErrorKind::Write));
                rig.state.power_on();
                rig.slots.iter_mut().for_each(|[_, spare]| spare.power_on());
                scene.expect_recovery(rig, driver);
                cuts[scene.images.len() / 3] += 1;
            }
        }
    }
    println!("{cuts:?} power cuts, with one image and with three");
    assert!(!can_sign() || cuts[0] > 4000 && cuts[1] > 2500, "{cuts:?}");
}

fn a_connection_that_drops_anywhere_is_survived<H: Hash>() {
    let mut drops = [0; 2];
    for mut scene in scenes::<H>() {
        // Within the pieces of an image, one byte is like the next.
        let step = scene.images.len();
        for (case, bytes) in (0..2000).step_by(step).chain((2000..).step_by(41 / step)).enumerate()
        {
            let (mut rig, driver) = (scene.rig.clone(), driver_for(case));
            scene.server.left = bytes;
            let outcome = rig.poll(driver, &mut scene.server);
            scene.server.left = usize::MAX;
            if outcome.is_ok() {
                rig.expect_ready(outcome, scene.commit, &scene.images);
                break;
            }
            assert_eq!(outcome, Err(ErrorKind::Truncated), "after {bytes}");
            // Where nothing was written, the next call is the first again.
            if rig.operations() != scene.rig.operations() {
                scene.expect_recovery(rig, driver);
            }
            drops[step / 3] += 1;
        }
    }
    println!("{drops:?} dropped connections, with one image and with three");
    assert!(!can_sign() || drops[0] > 8000 && drops[1] > 2000, "{drops:?}");
}

#[test]
fn a_future_that_is_dropped_at_any_wait_is_survived() {
    let mut drops = [0; 2];
    for mut scene in scenes::<Sha1>() {
        let mut written = scene.rig.operations();
        for waits in 0.. {
            let mut rig = scene.rig.clone();
            if rig.poll(Driver::Dropped(waits), &mut scene.server).is_ok() {
                break;
            }
            // A new updater meets only what is in flash.
            if std::mem::replace(&mut written, rig.operations()) != written {
                scene.expect_recovery(rig, Driver::Async);
            }
            drops[scene.images.len() / 3] += 1;
        }
    }
    println!("{drops:?} dropped futures, with one image and with three");
    assert!(!can_sign() || drops[0] > 2000 && drops[1] > 1500, "{drops:?}");
}

fn no_damaged_reply_makes_a_wrong_image_ready<H: Hash>() {
    for mut scene in scenes::<H>() {
        scene.rig.clone().poll(Driver::Core, &mut scene.server).unwrap();
        let (sound, mut rng) = (scene.server.known.clone(), fastrand::Rng::with_seed(7));
        let mut requests: Vec<_> = sound.keys().collect();
        requests.sort_by_key(|request| (sound[*request].len(), request.len(), request.first()));
        for case in 0..250 {
            let request = *rng.choice(&requests).unwrap();
            let mut reply = sound[request].clone();
            let at = rng.usize(..reply.len());
            reply[at] ^= 1 << rng.u8(..8);
            scene.server.known.insert(request.clone(), reply);
            let mut misled = scene.rig.clone();
            let outcome = misled.poll(driver_for(case), &mut scene.server);
            scene.server.known.insert(request.clone(), sound[request].clone());
            match outcome {
                Ok(_) => _ = misled.expect_ready(outcome, scene.commit, &scene.images),
                // A size that a reply has made too large is believed until an updater's 16th poll.
                Err(ErrorKind::BufferTooSmall { .. }) => continue,
                Err(_) => {}
            }
            scene.expect_recovery(misled, driver_for(case));
        }
    }
}

fn a_power_cut_while_a_revert_is_noted_does_not_bring_the_release_back<H: Hash>() {
    let Some(maker) = Maker::new() else { return };
    let mut board = Board::<H>::with(&maker, 12, &image(1, 2500));
    let (commit, mut server) = (maker.release(b"bad"), maker.server());
    board.fetch(&mut server, commit, b"bad");
    for cut in Cut::ALL {
        for operations in 0.. {
            let mut cut_off = board.clone();
            cut_off.state.cut_power_after(operations, cut);
            let done = cut_off.update(&mut server, Boot::Reverted).is_ok();
            cut_off.state.power_on();
            // The bootloader has not been told, and so says the same again.
            let outcome = cut_off.update(&mut server, Boot::Reverted).unwrap();
            assert!([Some(commit), None].map(Outcome::Reverted).contains(&outcome));
            assert_eq!(cut_off.poll(&mut server), Ok(Outcome::Skipped(commit)));
            if done {
                break;
            }
        }
    }
}
