//! A device with two slots, a spool and scratch storage on one mock NOR flash, and little RAM.

use std::cell::RefCell;
use std::marker::PhantomData;

use gitpack::fetch::{Candidate, Fetched, Installer, Slots, Transport, Want};
use gitpack::flash::{FlashError, Partition};
use gitpack::zlib::{Inflate, Miniz, Tiny, history_size};
use gitpack::{Engine, Error, Source};

use crate::support::Hash;
use crate::support::mock_flash::{MockFlash, PowerLost};
use crate::support::servers::Files;

const HISTORY: u32 = history_size(1024) as u32;

pub type Area<'a> = Partition<'a, MockFlash>;
type Approve<'a, I> = &'a mut dyn FnMut(Candidate<I>) -> bool;

/// It keeps nothing in RAM between calls, so each is as after a reset.
#[derive(Clone)]
pub struct Device<H> {
    pub flash: RefCell<MockFlash>,
    /// The slot that its program runs from, if it says so.
    pub running: Option<usize>,
    /// Whether it has the tiny inflater, whose history follows the four areas.
    tiny: bool,
    area_size: u32,
    hash: PhantomData<H>,
}

impl<H: Hash> Device<H> {
    /// A device whose four areas each have this many KiB.
    pub fn new(kib: u32) -> Self {
        let flash = RefCell::new(MockFlash::new(4096 * kib as usize));
        Self { flash, running: None, tiny: false, area_size: kib << 10, hash: PhantomData }
    }

    /// The same with the tiny inflater, and no memory for a window of 32 KiB.
    pub fn tiny(kib: u32) -> Self {
        let flash = RefCell::new(MockFlash::new((4096 * kib + HISTORY) as usize));
        Self { flash, tiny: true, ..Self::new(kib) }
    }

    /// Slot 0, slot 1, the spool or the scratch storage.
    pub fn area(&self, n: u32) -> Area<'_> {
        Partition::new(&self.flash, n * self.area_size..(n + 1) * self.area_size).unwrap()
    }

    pub fn slots(&self) -> Slots<H::Id, Area<'_>> {
        let storage = [self.area(0), self.area(1)];
        match self.running {
            Some(index) => Slots::running_from(index, storage).unwrap(),
            None => Slots::new(storage).unwrap(),
        }
    }

    pub fn slot_bytes(&self) -> Vec<u8> {
        self.flash.borrow().bytes()[..2 * self.area_size as usize].to_vec()
    }

    /// Programs a slot again, with other bytes.
    pub fn alter(&self, slot: u32, change: impl FnOnce(&mut [u8])) {
        let mut bytes = Self::read(self.area(slot));
        change(&mut bytes);
        embedded_io::Write::write_all(&mut self.area(slot).writer(), &bytes).unwrap();
    }

    pub fn operations(&self) -> usize {
        self.flash.borrow().operations()
    }

    pub fn with_installer<T>(
        &self,
        mut approve: Option<Approve<H::Id>>,
        job: impl FnOnce(
            &mut Installer<H::Id, FlashError<PowerLost>>,
            &mut Slots<H::Id, Area>,
        ) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (mut miniz, mut tiny, mut with_history) = (Miniz::new(), Tiny::new(), None);
        let (inflater, size): (&mut dyn Inflate, _) = if self.tiny {
            let start = 4 * self.area_size;
            let history = Partition::new(&self.flash, start..start + HISTORY).unwrap();
            (
                with_history.insert(tiny.with_history(history)),
                Installer::memory_size_with_history(16),
            )
        } else {
            (&mut miniz, Installer::memory_size(100))
        };
        let (mut engine, mut scratch) = (Engine::with(H::default(), inflater), self.area(3));
        let mut memory = vec![0; size];
        let mut installer =
            Installer::insecure(&mut engine, &mut memory).with_scratch(&mut scratch);
        if let Some(approve) = &mut approve {
            installer = installer.with_approval(approve);
        }
        job(&mut installer.with_image("firmware.bin"), &mut self.slots())
    }

    /// Fetches and installs, and gives the size of the pack.
    pub fn update<'a>(
        &self,
        want: impl Into<Want<'a, H::Id>>,
        server: &mut impl Transport,
    ) -> Result<u64, Error> {
        let (spool, mut session) = (self.area(2), self.slots().session(want)?);
        let mut writer = spool.writer();
        if let Fetched::Pack(id) = session.download(server, &mut writer, &mut [0; 100])? {
            let pack = spool.first(writer.position());
            self.with_installer(None, |installer, slots| Ok(installer.install(slots, pack, &id)?))?;
        }
        Ok(writer.position())
    }

    /// Checks that the active slot has these files, and gives its commit.
    #[track_caller]
    pub fn expect(&self, files: &Files) -> H::Id {
        let slots = self.slots();
        let slot = slots.active().expect("a slot is active");
        slot.verify(H::default()).unwrap();
        for (path, (_, content)) in files {
            let file = slot.file(path).unwrap();
            assert!(
                file.start() % 8 == 0 && Self::read(file) == *content,
                "{}",
                path.escape_ascii()
            );
        }
        let image = slot.image().unwrap();
        assert!(image.start() == 1024 && Self::read(image) == files[&b"firmware.bin"[..]].1);
        slot.commit()
    }

    pub fn read(file: impl Source) -> Vec<u8> {
        let mut buf = vec![0; file.size() as usize];
        file.read_at(0, &mut buf).unwrap().to_vec()
    }
}
