//! A board with any number of images, which any of the updater's drivers can run.

use std::cell::Cell;
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use embedded_storage::nor_flash::ReadNorFlash;
use gitpack::updater::{
    Action, AnyRoute, FileOnly, Geometry, Machine, Need, Place, Plan, Routes, SlotSizes, Task,
    Tools,
};

use super::*;
use crate::support::prompt::Prompt;

pub const PATHS: [&str; 3] = [IMAGE, "boards/a/radio.bin", "settings/all.bin"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Driver {
    /// The bare machine, which is given the reply in pieces of odd sizes.
    Core,
    Blocking,
    Async,
    /// The async one, whose future is dropped once it has waited so often.
    Dropped(usize),
}

pub const DRIVERS: [Driver; 3] = [Driver::Core, Driver::Blocking, Driver::Async];

/// The running and the spare slot of each image, and the state.
#[derive(Clone)]
pub struct Rig<H> {
    pub slots: Vec<[MockFlash<4, 8, 1024>; 2]>,
    pub state: MockFlash<4, 4, 1024>,
    pub keys: Vec<PublicKey>,
    pub name: &'static str,
    pub device_id: String,
    hasher: PhantomData<H>,
}

/// `None` if the future was dropped. Between two of its waits there is one step at most.
fn poll_at_most<T>(
    waits: usize,
    steps: &Cell<usize>,
    future: impl Future<Output = T>,
) -> Option<T> {
    let (mut future, mut context) = (pin!(future), Context::from_waker(Waker::noop()));
    (0..waits).find_map(|_| {
        let polled = future.as_mut().poll(&mut context);
        assert!(steps.take() <= 1, "the future does not yield");
        if let Poll::Ready(value) = polled { Some(value) } else { None }
    })
}

/// So little that git's streams pass through the inflate history.
fn memory<R: Routes>() -> Vec<u8> {
    vec![0; if R::FILE { 1200 } else { 640 }]
}

fn operate(
    flash: &mut impl NorFlash,
    action: Action,
    range: std::ops::Range<u32>,
    bytes: &mut [u8],
) -> bool {
    match action {
        Action::Read => flash.read(range.start, bytes),
        Action::Write => flash.write(range.start, bytes),
        Action::Erase => flash.erase(range.start, range.end),
    }
    .is_ok()
}

impl<H: Hash> Rig<H> {
    pub fn new(maker: &Maker<H::Id>, images: usize, kib: usize) -> Self {
        Self {
            slots: vec![[(); 2].map(|()| MockFlash::new(kib << 10)); images],
            state: MockFlash::new(45 << 10),
            keys: vec![maker.key.public()],
            name: "refs/heads/main",
            device_id: String::new(),
            hasher: PhantomData,
        }
    }

    /// One update, after a restart. A dropped future counts as a lost connection.
    pub fn poll(&mut self, driver: Driver, server: &mut Replies) -> Updated<H> {
        match server.file {
            Some(_) => self.poll_on::<FileOnly>(driver, server),
            None => self.poll_on::<AnyRoute>(driver, server),
        }
    }

    fn poll_on<R: Routes>(&mut self, driver: Driver, server: &mut Replies) -> Updated<H> {
        let (mut engine, mut memory) = (Engine::with(H::default(), Tiny::new()), memory::<R>());
        let (name, keys, steps) = (self.name.as_bytes(), self.keys.clone(), &Cell::new(0));
        let waits = if let Driver::Dropped(waits) = driver { waits } else { usize::MAX };
        // Each number of images is another type.
        macro_rules! drive {
            ($paths:expr, $first:ident $(, $more:ident)*) => {{
                let plan = Plan::new(name, $paths.map(str::as_bytes), &keys, Built::Unknown).unwrap();
                let verifier = Remembering::default();
                let mut updater: Updater<_, _, _, R, _> = Updater::with_plan(plan, verifier, &mut engine, &mut memory);
                updater.set_device_id(self.device_id.as_bytes());
                let [running, spare] = $first;
                if driver == Driver::Blocking {
                    let storage = Storage::new(running, spare, &mut self.state);
                    $(let [running, spare] = $more; let storage = storage.also(running, spare);)*
                    return updater.update(server, &mut { storage }, Boot::Confirmed, |_| {}).map_err(|it| it.kind());
                }
                let storage = Storage::new(Prompt(running), Prompt(spare), Prompt(&mut self.state));
                $(let [running, spare] = $more; let storage = storage.also(Prompt(running), Prompt(spare));)*
                let (storage, count) = (&mut { storage }, |_| steps.set(steps.get() + 1));
                let update = updater.update_async(Prompt(server), storage, Boot::Confirmed, count);
                poll_at_most(waits, steps, update).map_or(Err(ErrorKind::Truncated), |it| it.map_err(|it| it.kind()))
            }};
        }
        match &mut self.slots[..] {
            [a] if driver != Driver::Core => drive!([IMAGE], a),
            [a, b, c] if driver != Driver::Core => drive!(PATHS, a, b, c),
            _ => self.run(Task::Update(Boot::Confirmed), server),
        }
    }

    /// One task of the bare machine, which has room for more images than it is given.
    pub fn run(&mut self, task: Task, server: &mut Replies) -> Updated<H> {
        match server.file {
            Some(_) => self.run_on::<FileOnly>(task, server),
            None => self.run_on::<AnyRoute>(task, server),
        }
    }

    fn run_on<R: Routes>(&mut self, task: Task, server: &mut Replies) -> Updated<H> {
        let (mut engine, mut memory) = (Engine::with(H::default(), Tiny::new()), memory::<R>());
        let mut plan =
            Plan::new(self.name.as_bytes(), PATHS.map(str::as_bytes), &self.keys, Built::Unknown)
                .unwrap();
        plan.set_device_id(self.device_id.as_bytes());
        let (mut machine, mut verifier) = (Machine::<H::Id, R, 3>::new(), Remembering::default());
        let size = self.slots[0][0].capacity() as u32;
        let slots = vec![SlotSizes::new(size, size, 1024); self.slots.len()];
        let geometry = Geometry::new(4, 8, 1024, self.state.capacity() as u32);
        machine.begin(task, &geometry, &slots, memory.len()).map_err(|it| it.kind())?;
        let (mut packet, mut unread, mut sizes) =
            ([0; 3000], 0..0, [1, 3000, 7, 61].into_iter().cycle());
        loop {
            let mut input = &packet[unread.clone()];
            let need = machine.next(
                &plan,
                Tools::new(&mut engine, &mut verifier, &mut memory),
                &mut input,
            );
            unread.start = unread.end - input.len();
            match need.map_err(|error| error.kind())? {
                Need::Flash => {
                    let it = machine.operation().unwrap();
                    let bytes = &mut memory[it.memory()];
                    let is_done = match it.place() {
                        Place::State => operate(&mut self.state, it.action(), it.flash(), bytes),
                        place => {
                            assert!(place == Place::Spare || it.action() == Action::Read);
                            let slot =
                                &mut self.slots[it.image()][usize::from(place == Place::Spare)];
                            operate(slot, it.action(), it.flash(), bytes)
                        }
                    };
                    if !is_done {
                        return Err(it.error().kind());
                    }
                    machine.flash_done();
                }
                Need::Request => {
                    unread = 0..0;
                    if let Err(error) = server.send(machine.request(&plan).unwrap()) {
                        machine.link_failed(&plan, error.kind());
                    }
                }
                Need::Input => {
                    match server.receive(&mut packet[..sizes.next().unwrap()]).unwrap() {
                        0 => machine.reply_ended(),
                        len => unread = 0..len,
                    }
                }
                Need::Done => return Ok(machine.outcome().unwrap()),
                _ => {}
            }
        }
    }

    /// Checks that starting what has changed gives just these images, and tells which have.
    #[track_caller]
    pub fn expect_ready(
        &self,
        outcome: Updated<H>,
        wanted: H::Id,
        images: &[Vec<u8>],
    ) -> Vec<usize> {
        let Ok(Outcome::Ready { commit, changed, .. }) = outcome else {
            panic!("not ready: {outcome:?}")
        };
        assert_eq!(commit, wanted);
        for (number, (slots, image)) in self.slots.iter().zip(images).enumerate() {
            assert!(
                slots[usize::from(changed.contains(number))].bytes().starts_with(image),
                "image {number}"
            );
        }
        changed.iter().collect()
    }

    /// Fetches a release, and swaps in the images that have changed. It tells which those were.
    #[track_caller]
    pub fn install(
        &mut self,
        server: &mut Replies,
        commit: H::Id,
        images: &[Vec<u8>],
    ) -> Vec<usize> {
        let outcome = self.poll(Driver::Core, server);
        let changed = self.expect_ready(outcome, commit, images);
        self.swap(&changed);
        changed
    }

    pub fn swap(&mut self, images: &[usize]) {
        images.iter().for_each(|number| self.slots[*number].swap(0, 1));
    }

    /// The writes and erases so far: of the state, and of each spare slot.
    pub fn operations(&self) -> Vec<usize> {
        let slots = self.slots.iter().map(|[_, spare]| spare.operations());
        [self.state.operations()].into_iter().chain(slots).collect()
    }
}

impl<I: ObjectId> Maker<I> {
    pub fn release_all(&self, images: &[Vec<u8>]) -> I {
        PATHS.iter().zip(images).for_each(|(path, image)| self.origin.write(path, image));
        self.commit()
    }

    pub fn prepare_all<H: Hash<Id = I>>(&self, images: usize) {
        PATHS[..images]
            .iter()
            .for_each(|path| _ = prepare::<H>(&self.origin.path(), self.origin.id("main"), path));
    }
}
