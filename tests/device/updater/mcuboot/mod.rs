//! The updater with MCUboot. One life of a device runs on a model of it, and under `ci/bootloaders` on
//! the real one.

mod imgtool;
mod life;
mod model;
mod real;
mod several;

use std::cell::RefCell;
use std::ops::Range;
use std::pin::pin;
use std::task::{Context, Waker};

use gitpack::bootloaders::mcuboot::{Mcuboot, Mode};
use gitpack::flash::Section;
use gitpack::updater::{AnyRoute, Plan, Task, provision_all};
use gitpack::{IndexedPack, Indexer, Store, Workspace};

use super::rig::PATHS;
use super::*;
use crate::support::mock_flash::Cut;
use crate::support::prompt::Prompt;

/// A bootloader, and the tool that makes images for it.
trait Loader {
    /// A program that is told apart by its `version`, from 1.
    fn image(&self, version: u8, payload: &[u8]) -> Vec<u8>;

    /// Runs from a reset on, and gives the version of each image that it starts.
    fn boot(&self, flash: &mut Vec<u8>) -> Vec<u8>;
}

/// A chip with the primary and the secondary slot of each image, and another with the state.
#[derive(Clone)]
struct Device<H, const WORD: usize, const BLOCK: usize> {
    chip: RefCell<MockFlash<1, WORD, BLOCK>>,
    state: MockFlash<4, 4, 1024>,
    slots: Vec<[Range<u32>; 2]>,
    mcuboot: Mcuboot,
    keys: Vec<PublicKey>,
    is_async: bool,
    hasher: PhantomData<H>,
}

fn finish<T>(future: impl Future<Output = T>) -> T {
    let (mut future, mut context) = (pin!(future), Context::from_waker(Waker::noop()));
    loop {
        if let Poll::Ready(value) = future.as_mut().poll(&mut context) {
            return value;
        }
    }
}

impl<H: Hash, const WORD: usize, const BLOCK: usize> Device<H, WORD, BLOCK> {
    /// `flash` is all of the chip.
    fn new(
        maker: &Maker<H::Id>,
        mcuboot: Mcuboot,
        slots: &[[Range<u32>; 2]],
        flash: &[u8],
    ) -> Self {
        let mut device = Self {
            chip: RefCell::new(MockFlash::new(flash.len())),
            state: MockFlash::new(45 << 10),
            slots: slots.to_vec(),
            mcuboot,
            keys: vec![maker.key.public()],
            is_async: false,
            hasher: PhantomData,
        };
        device.chip.get_mut().erase(0, flash.len() as u32).unwrap();
        device.load(flash);
        device
    }

    fn bytes(&self) -> Vec<u8> {
        self.chip.borrow().bytes().to_vec()
    }

    fn secondary(&self) -> Vec<u8> {
        let Range { start, end } = self.slots[0][1];
        self.bytes()[start as usize..end as usize].to_vec()
    }

    /// Gives the chip this content. Of the blocks that change, blank words can be written afterwards.
    fn load(&mut self, flash: &[u8]) {
        let chip = self.chip.get_mut();
        for (start, block) in (0..).step_by(BLOCK).zip(flash.chunks(BLOCK)) {
            if !chip.bytes()[start as usize..].starts_with(block) {
                chip.erase(start, start + BLOCK as u32).unwrap();
                let words = (start..).step_by(WORD).zip(block.chunks(WORD));
                for (at, word) in words.filter(|(_, word)| *word != [0xff; WORD]) {
                    chip.write(at, word).unwrap();
                }
            }
        }
    }

    /// What a probe does.
    fn flash_primary(&mut self, number: usize, image: &[u8]) {
        let mut flash = self.bytes();
        flash[self.slots[number][0].start as usize..][..image.len()].copy_from_slice(image);
        self.load(&flash);
    }

    fn provision(&mut self, maker: &Maker<H::Id>, commit: H::Id) {
        let pack = maker.origin.git_with("pack-objects -q --all --stdout", b"");
        let (mut engine, mut memory) = (Engine::with_hasher(H::default()), Vec::new());
        let mut workspace = Workspace::growing(&mut engine, &mut memory);
        let table = Indexer::new(&mut workspace).index_to_vec(&pack).unwrap();
        let store = &mut Store::new(IndexedPack::new(&pack, table).unwrap(), &mut workspace);
        let paths = &PATHS.map(str::as_bytes)[..self.slots.len()];
        program(&mut self.state, &provision_all(store, &commit, paths, 1024, WORD).unwrap());
    }

    /// Gives the versions that start.
    fn restart(&mut self, loader: &impl Loader) -> Vec<u8> {
        self.chip.get_mut().power_on();
        self.state.power_on();
        let mut flash = self.bytes();
        let versions = loader.boot(&mut flash);
        self.load(&flash);
        versions
    }

    /// The writes and erases so far, of the chip and of the state.
    fn operations(&self) -> [usize; 2] {
        [self.chip.borrow().operations(), self.state.operations()]
    }

    /// One task of a new updater.
    fn run(&mut self, task: Task, server: &mut Replies) -> Updated<H> {
        let (mut engine, mut memory) = (Engine::with(H::default(), Tiny::new()), [0; 1024]);
        let section = |image: usize, slot: usize| {
            Section::new(&self.chip, self.slots[image][slot].clone()).unwrap()
        };
        // Each number of images is another type, and so is each driver's storage.
        macro_rules! drive {
            ([$($more:literal)*], $wrap:expr, $wait:expr, $update:ident $waiting:ident $install:ident $confirm:ident) => {{
                let paths = [PATHS[0].as_bytes() $(, PATHS[$more].as_bytes())*];
                let plan = Plan::new(b"refs/heads/main", paths, &self.keys, Built::Unknown).unwrap();
                let mut updater: Updater<_, _, _, AnyRoute, _> =
                    Updater::with_plan(plan, Remembering::default(), &mut engine, &mut memory);
                updater.set_bootloader(&self.mcuboot);
                let storage = Storage::new($wrap(section(0, 0)), $wrap(section(0, 1)), $wrap(&mut self.state));
                let storage = &mut { storage$(.also($wrap(section($more, 0)), $wrap(section($more, 1))))* };
                let result = match task {
                    Task::Update(boot) => {
                        $wait(updater.$update($wrap(server), storage, boot, |_| {})).map(drop).map_err(|it| it.kind())
                    }
                    Task::Status => $wait(updater.$waiting(storage, |_| {})).map(drop).map_err(|it| it.kind()),
                    Task::Install => $wait(updater.$install(storage, |_| {})).map_err(|it| it.kind()).map(|commit| {
                        assert_eq!(commit.is_some(), matches!(updater.outcome(), Some(Outcome::Ready { .. })));
                    }),
                    _ => $wait(updater.$confirm(storage, |_| {})).map_err(|it| it.kind()),
                };
                result.map(|()| updater.outcome().unwrap())
            }};
        }
        use std::convert::identity as same;
        match (self.slots.len(), self.is_async) {
            (1, _) => drive!([], same, same, update waiting install confirm),
            (_, false) => drive!([1], same, same, update waiting install confirm),
            _ => {
                drive!([1], Prompt, finish, update_async waiting_async install_async confirm_async)
            }
        }
    }

    fn poll(&mut self, server: &mut Replies) -> Updated<H> {
        self.run(Task::Update(Boot::Ask), server)
    }

    /// A task that must ask no server.
    fn offline(&mut self, task: Task) -> Updated<H> {
        self.run(task, &mut Replies::at(0))
    }

    /// Gives how many bytes the server has sent.
    #[track_caller]
    fn fetch(&mut self, maker: &Maker<H::Id>) -> usize {
        let mut server = maker.server();
        expect_ready(self.poll(&mut server), maker.origin.id("main"));
        server.sent
    }

    #[track_caller]
    fn install(&mut self) {
        let outcome = self.offline(Task::Install);
        assert!(matches!(outcome, Ok(Outcome::Ready { .. })), "{outcome:?}");
    }

    #[track_caller]
    fn confirm(&mut self) {
        self.offline(Task::Confirm).unwrap();
    }

    /// A copy for each way in which the power can fail during the last `count` operations that a task does
    /// to the chip, and during its first and last two to the state.
    fn cut_during(&self, task: Task, count: usize, cuts: &[Cut]) -> Vec<Self> {
        let (mut whole, before) = (self.clone(), self.operations());
        whole.offline(task).unwrap();
        let [chip, state] = [0, 1].map(|flash| whole.operations()[flash] - before[flash]);
        let of_chip = (chip.saturating_sub(count)..chip).map(|passed| (true, passed));
        let of_state = (0..state).filter(|passed| *passed == 0 || passed + 2 >= state);
        let places = of_chip.chain(of_state.map(|passed| (false, passed)));
        let cut_at = |((is_chip, passed), cut)| {
            let mut device = self.clone();
            match is_chip {
                true => device.chip.get_mut().cut_power_after(passed, cut),
                false => device.state.cut_power_after(passed, cut),
            }
            assert!(device.offline(task).is_err());
            device
        };
        places.flat_map(|place| cuts.iter().map(move |cut| (place, *cut))).map(cut_at).collect()
    }
}

#[track_caller]
fn expect_ready<I: ObjectId>(outcome: Result<Outcome<I>, ErrorKind>, wanted: I) {
    let is_ready = matches!(outcome, Ok(Outcome::Ready { commit, .. }) if commit == wanted);
    assert!(is_ready, "{outcome:?}");
}
