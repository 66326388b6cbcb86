//! A device's life, by a seed. Whatever has happened, it reaches the latest release.
//!
//! `GITPACK_LIFE=STEPS` makes it longer, and `GITPACK_SEED` another.

use gitpack::updater::Task;

use super::rig::{DRIVERS, Rig};
use super::*;
use crate::support::both_hashes;
use crate::support::mock_flash::Cut;

both_hashes!(a_device_reaches_the_latest_release_after_any_history);

/// Three polls may go to a prepared update that was dropped in mid-download.
const POLLS: usize = 4;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

struct Life<H: Hash> {
    rng: fastrand::Rng,
    maker: Maker<H::Id>,
    server: Replies,
    rig: Rig<H>,
    /// The latest release, and whether the device has reverted it.
    commit: H::Id,
    images: Vec<Vec<u8>>,
    is_reverted: bool,
}

impl<H: Hash> Life<H> {
    fn release(&mut self, flags: &[&str]) {
        let (rng, count) = (&mut self.rng, self.images.len());
        let surely = rng.usize(..count);
        for (number, (image, path)) in self.images.iter_mut().zip(rig::PATHS).enumerate() {
            if number == surely || rng.bool() {
                let at = rng.usize(..image.len());
                let changes =
                    noise(rng.u64(..), [8, 900, 9000][rng.usize(..3)].min(image.len() - at));
                image[at..][..changes.len()].copy_from_slice(&changes);
                image[..8].copy_from_slice(&rng.u64(..).to_be_bytes());
            }
            self.maker.origin.write(path, &*image);
        }
        self.maker.origin.write("note-0", noise(rng.u64(..), 500));
        self.commit = self.maker.commit_with(&self.maker.key, flags);
        self.is_reverted = false;
        if self.rng.bool() {
            self.maker.prepare_all::<H>(count);
        }
    }

    /// One poll after a restart, and what the bootloader does about it.
    fn poll(&mut self) {
        let outcome = self.rig.poll(DRIVERS[self.rng.usize(..3)], &mut self.server);
        self.rig.state.power_on();
        self.rig.slots.iter_mut().for_each(|[_, spare]| spare.power_on());
        self.server.left = usize::MAX;
        self.server.mishap = Box::new(|_| None);
        if let Ok(Outcome::Ready { .. }) = outcome {
            let changed = self.rig.expect_ready(outcome, self.commit, &self.images);
            match self.rng.u8(..4) {
                0 => {}
                1 => {
                    self.rig.run(Task::Update(Boot::Reverted), &mut self.server).unwrap();
                    self.is_reverted = true;
                }
                _ => self.rig.swap(&changed),
            }
        }
    }

    fn step(&mut self) {
        let (rng, origin) = (&mut self.rng, &self.maker.origin);
        match rng.u8(..20) {
            0..=2 => self.release(&["-S"]),
            3 => self.release(&["-S", "--amend"]),
            4 => ["reflog expire --expire=now --all", "gc -q --prune=now"]
                .iter()
                .for_each(|it| _ = origin.git(it)),
            5 => self.maker.drop_updates(),
            6 => {
                // Each update's ref comes to name the next one's pieces.
                let refs =
                    origin.git("for-each-ref --format=%(refname),%(objectname) refs/updates");
                let refs: Vec<_> = refs.lines().filter_map(|line| line.split_once(',')).collect();
                let orders =
                    refs.windows(2).map(|pair| format!("update {} {}\n", pair[0].0, pair[1].1));
                origin.git_with("update-ref --stdin", orders.collect::<String>().as_bytes());
            }
            7 => _ = origin.git(&format!("config uploadpack.allowFilter {}", rng.bool())),
            8 => {
                let (mut state, at) = (self.rig.state.bytes().to_vec(), rng.usize(..4096));
                state[at] ^= 1 << rng.u8(..8);
                program(&mut self.rig.state, &state);
            }
            9 => {
                let slot = &mut self.rig.slots[rng.usize(..self.images.len())][rng.usize(..2)];
                program(slot, &noise(rng.u64(..), 100));
            }
            event => {
                let (cut, later) = (Cut::ALL[rng.usize(..3)], rng.usize(..8));
                let mishap = [Mishap::Busy, Mishap::Forbidden, Mishap::Lost, Mishap::Says("later")]
                    [rng.usize(..4)];
                let mut requests = 0..;
                match event {
                    10 | 11 => self.rig.state.cut_power_after(rng.usize(..120), cut),
                    12 | 13 => self.rig.slots[rng.usize(..self.images.len())][1]
                        .cut_power_after(rng.usize(..600), cut),
                    14 | 15 => self.server.left = rng.usize(..20_000),
                    16 | 17 => {
                        self.server.mishap =
                            Box::new(move |_| (requests.next() >= Some(later)).then_some(mishap))
                    }
                    _ => {}
                }
                return self.poll();
            }
        }
        self.server.known.clear();
    }

    /// Lets a copy of the device poll a server that has no faults, and tells how many bytes it receives.
    fn catch_up(&mut self) -> usize {
        let mut rig = self.rig.clone();
        self.server.left = usize::MAX;
        let outcome =
            (0..POLLS).map(|_| rig.poll(DRIVERS[1], &mut self.server)).find(Result::is_ok);
        match outcome.expect("the device is stuck") {
            Ok(Outcome::Skipped(commit)) => assert!(self.is_reverted && commit == self.commit),
            Ok(Outcome::Current(commit)) => {
                assert_eq!(commit, self.commit);
                assert!(
                    rig.slots
                        .iter()
                        .zip(&self.images)
                        .all(|([it, _], image)| it.bytes().starts_with(image))
                );
            }
            outcome => _ = rig.expect_ready(outcome, self.commit, &self.images),
        }
        usize::MAX - self.server.left
    }
}

fn a_device_reaches_the_latest_release_after_any_history<H: Hash>() {
    for count in [1, 3] {
        let Some(maker) = Maker::<H::Id>::new() else { return };
        let seed = setting("GITPACK_SEED", 1) * 1000 + (count + H::Id::LEN) as u64;
        let images: Vec<_> =
            (0..count).map(|number| noise(number as u64, 18_000 / (number + 1))).collect();
        let (commit, rig) = (maker.release_all(&images), Rig::<H>::new(&maker, count, 32));
        let most = 4 * images.concat().len() + 8000 * count;
        let (rng, server) = (fastrand::Rng::with_seed(seed), maker.server());
        let mut life = Life { rng, server, maker, rig, commit, images, is_reverted: false };
        for step in 0..setting("GITPACK_LIFE", 60) {
            life.step();
            let bytes = life.catch_up();
            assert!(bytes < most, "{bytes} bytes after step {step} of seed {seed}");
        }
    }
}
