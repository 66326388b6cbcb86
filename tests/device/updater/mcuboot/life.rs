//! What a device with one image goes through, whichever bootloader it has.

use super::*;

/// A program of about 12 KB, which changes a little with each version.
pub fn payload(version: u8) -> Vec<u8> {
    revised(&noise(1, 12_000), &[version; 2])
}

pub struct Life<'a, H: Hash, L, const WORD: usize, const BLOCK: usize> {
    pub maker: &'a Maker<H::Id>,
    pub loader: &'a L,
    pub device: Device<H, WORD, BLOCK>,
    /// How the power fails.
    pub cuts: &'a [Cut],
}

impl<H: Hash, L: Loader, const WORD: usize, const BLOCK: usize> Life<'_, H, L, WORD, BLOCK> {
    fn release(&self, version: u8) -> H::Id {
        self.maker.release(&self.loader.image(version, &payload(version)))
    }

    fn poll(&mut self) -> Updated<H> {
        self.device.poll(&mut self.maker.server())
    }

    #[track_caller]
    fn starts(&mut self, version: u8) {
        assert_eq!(self.device.restart(self.loader), [version]);
    }

    /// `can_revert` is false for a bootloader that overwrites.
    pub fn live(mut self, can_revert: bool) {
        self.device.flash_primary(0, &self.loader.image(1, &payload(1)));
        self.starts(1);
        self.takes_a_release_whole(can_revert);
        self.takes_the_next_as_a_delta_wherever_the_power_fails();
        if can_revert {
            self.gives_up_a_release_that_is_not_confirmed();
        }
        self.gives_up_a_release_that_the_bootloader_refuses();
        self.takes_back_a_request_for_a_release_that_is_replaced_or_withdrawn();
    }

    fn takes_a_release_whole(&mut self, can_revert: bool) {
        let commit = self.release(2);
        assert!(self.device.fetch(self.maker) > 12_000);
        // Nothing has been asked for, so that is no revert either.
        self.starts(1);
        expect_ready(self.device.offline(Task::Status), commit);
        self.device.install();
        assert_eq!(self.poll(), Ok(Outcome::OnTrial));
        self.starts(2);
        if can_revert {
            let before = self.device.operations();
            assert_eq!(self.device.offline(Task::Update(Boot::Ask)), Ok(Outcome::OnTrial));
            assert_eq!(self.device.offline(Task::Install), Ok(Outcome::OnTrial));
            assert_eq!(self.device.operations(), before);
        }
        self.device.confirm();
        self.starts(2);
        let before = self.device.operations();
        self.device.confirm();
        assert_eq!(self.poll(), Ok(Outcome::Current(commit)));
        assert_eq!(self.device.operations(), before);
    }

    fn takes_the_next_as_a_delta_wherever_the_power_fails(&mut self) {
        let commit = self.release(3);
        assert!(self.device.fetch(self.maker) < 3000);
        let (mut server, mut started) = (self.maker.server(), Vec::new());
        for mut device in self.device.cut_during(Task::Install, 3, self.cuts) {
            started.extend(device.restart(self.loader));
            if started.last() == Some(&2) {
                // A request that is torn in the image's own sector takes the image with it.
                expect_ready(device.poll(&mut server), commit);
                if device.offline(Task::Install) == Ok(Outcome::NothingWaits) {
                    expect_ready(device.poll(&mut server), commit);
                    device.install();
                }
                assert_eq!(device.restart(self.loader), [3]);
            }
            device.confirm();
            assert_eq!(device.poll(&mut server), Ok(Outcome::Current(commit)));
            self.device = device;
        }
        started.dedup();
        assert_eq!(started, [2, 3], "the cuts must lie on both sides of the request");
        self.starts(3);
    }

    fn gives_up_a_release_that_is_not_confirmed(&mut self) {
        let commit = self.release(4);
        self.device.fetch(self.maker);
        self.device.install();
        self.starts(4);
        self.starts(3);
        self.gives_up(commit);
    }

    fn gives_up_a_release_that_the_bootloader_refuses(&mut self) {
        let mut image = self.loader.image(5, &payload(5));
        image[5000] ^= 1;
        let commit = self.maker.release(&image);
        self.device.fetch(self.maker);
        self.device.install();
        self.starts(3);
        self.gives_up(commit);
    }

    fn gives_up(&mut self, commit: H::Id) {
        let [before, _] = self.device.operations();
        assert_eq!(self.device.offline(Task::Status), Ok(Outcome::NothingWaits));
        assert_eq!(self.poll(), Ok(Outcome::Reverted(Some(commit))));
        let mut server = self.maker.server();
        assert_eq!(self.device.poll(&mut server), Ok(Outcome::Skipped(commit)));
        assert_eq!(self.device.offline(Task::Install), Ok(Outcome::NothingWaits));
        assert!(server.sent < 600 && self.device.operations()[0] == before, "it is fetched again");
    }

    fn takes_back_a_request_for_a_release_that_is_replaced_or_withdrawn(&mut self) {
        self.release(6);
        self.device.fetch(self.maker);
        self.device.install();
        let commit = self.release(7);
        self.device.fetch(self.maker);
        self.starts(3);
        self.device.install();
        self.starts(7);
        self.device.confirm();

        self.release(8);
        self.device.fetch(self.maker);
        self.device.install();
        self.maker.origin.git(&format!("reset -q --hard {commit}"));
        assert_eq!(self.poll(), Ok(Outcome::Current(commit)));
        self.starts(7);
    }

    /// For a loader whose signatures are random.
    pub fn starts_from_a_factory_image_with_another_signature(mut self) {
        let [committed, flashed] = [(); 2].map(|()| self.loader.image(1, &payload(1)));
        assert_ne!(committed, flashed);
        let first = self.maker.release(&committed);
        self.device.flash_primary(0, &flashed);
        self.device.provision(self.maker, first);
        self.starts(1);
        assert_eq!(self.poll(), Ok(Outcome::Current(first)));

        // This saves the state, with other trees and the same image.
        self.maker.origin.write("README", "more");
        let same = self.maker.commit();
        for _ in 0..2 {
            assert_eq!(self.poll(), Ok(Outcome::Current(same)));
        }

        // Both routes then copy from the committed signature, which the slot lacks.
        let twice = [payload(2), committed[committed.len() - 600..].to_vec()].concat();
        let commit = self.maker.release(&self.loader.image(2, &twice));
        let factory = self.device.clone();
        for is_prepared in [false, true] {
            self.device = factory.clone();
            if is_prepared {
                self.maker.prepare::<H>("main");
            }
            assert!(self.device.fetch(self.maker) < 3500);
            self.device.install();
            self.starts(2);
            self.device.confirm();
            assert_eq!(self.poll(), Ok(Outcome::Current(commit)));
        }

        // Any other difference is another image.
        let mut flashed = flashed;
        flashed[9000] ^= 1;
        self.device = factory;
        self.device.flash_primary(0, &flashed);
        assert!(self.device.fetch(self.maker) > 12_000);
    }
}
