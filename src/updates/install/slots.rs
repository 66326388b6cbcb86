//! Two slots, of which the one with the newer record is active.

use core::fmt;
use core::marker::PhantomData;

use super::layout::{PROMOTED, SlotRecord};
use super::slot::Slot;
use crate::basics::error::{Error, ErrorKind, Misuse};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::source::{Source, lend};
use crate::jobs::store::{Changes, Location, Objects};
use crate::updates::protocol::session::Session;
use crate::updates::protocol::want::Want;

/// Two stretches of storage that take turns to hold the installed version. An
/// [`Installer`](super::Installer) writes one of them, and makes it active with its last write.
/// Whenever the power goes, the old version or the new one is whole.
///
/// A program that runs from a slot opens them with [`running_from`](Self::running_from).
///
/// To read, the storage is a [`Source`]. To install, it is a [`Scratch`](crate::Scratch) too, whose `flush` returns
/// only when the bytes will outlast the power; a `flash::Partition` is both. A word whose write was
/// torn may read as anything, but reading it must not fail.
///
/// As [`Objects`], it has what either slot has.
///
/// ```
/// # #[cfg(feature = "embedded-storage")] {
/// use gitpack::{Source, fetch::Slots, hash::Sha1};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let parent = "955544928520076a86a5adbd8ddb660c54b27a28".parse()?;
/// # use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
/// # struct Chip(Vec<u8>);
/// # impl ErrorType for Chip { type Error = NorFlashErrorKind; }
/// # impl ReadNorFlash for Chip {
/// #     const READ_SIZE: usize = 1;
/// #     fn read(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
/// #         Ok(bytes.copy_from_slice(&self.0[at as usize..][..bytes.len()]))
/// #     }
/// #     fn capacity(&self) -> usize { self.0.len() }
/// # }
/// # impl NorFlash for Chip {
/// #     const WRITE_SIZE: usize = 8;
/// #     const ERASE_SIZE: usize = 4096;
/// #     fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
/// #         Ok(self.0[from as usize..to as usize].fill(0xff))
/// #     }
/// #     fn write(&mut self, at: u32, bytes: &[u8]) -> Result<(), Self::Error> {
/// #         Ok(self.0[at as usize..].iter_mut().zip(bytes).for_each(|(cell, byte)| *cell &= byte))
/// #     }
/// # }
/// # let driver = Chip(vec![0xff; 32 << 10]);
/// # let flash = core::cell::RefCell::new(driver);
/// # let part = |range| gitpack::flash::Partition::new(&flash, range);
/// # let storage = [part(0..0x4000)?, part(0x4000..0x8000)?];
/// # let mut slots = Slots::new(storage.clone())?;
/// # let (mut engine, mut memory) = (gitpack::Engine::new(), [0; 65536]);
/// # for commit in [parent, head] {
/// #     gitpack::fetch::Installer::insecure(&mut engine, &mut memory).install(&mut slots, pack, &commit)?;
/// # }
///
/// // `parent` has been installed, and then `head`, which runs.
/// let mut slots = Slots::running_from(1, storage)?;
/// let active = slots.active().expect("a version is installed");
/// active.verify(Sha1::new())?;
/// assert_eq!(active.commit(), head);
/// assert_eq!(active.file("config/station.toml")?.size(), 26);
///
/// slots.revert()?;
/// assert_eq!(slots.active().map(|slot| slot.commit()), Some(parent));
/// # }
/// # Ok::<_, gitpack::Error>(())
/// ```
pub struct Slots<I, S> {
    pub(super) storage: [S; 2],
    pub(super) records: [Option<SlotRecord>; 2],
    pub(super) running: Option<usize>,
    id: PhantomData<I>,
}

impl<I: ObjectId, S: Source> Slots<I, S> {
    /// Reads the record of each. Storage that has none, whatever else it holds, is an empty slot.
    ///
    /// This is for boot code, and for slots that no program runs from: an installation writes the
    /// one that is not active, and a revert the one that is.
    ///
    /// # Errors
    /// If a record is of an unknown version or another object format, or the device fails.
    pub fn new(storage: [S; 2]) -> Result<Self, Error<S::Error>> {
        let mut records = [None; 2];
        for (record, slot) in records.iter_mut().zip(&storage) {
            SlotRecord::read::<I, S>(slot, 0, record)?;
        }
        Ok(Self { storage, records, running: None, id: PhantomData })
    }

    /// The same for a program that runs from the slot with this `index`, to which nothing is then
    /// written. It need have no record, as when a probe has flashed it.
    ///
    /// Every installation goes to the other slot, and builds on the one that runs. So a second one
    /// before the restart replaces the first.
    ///
    /// # Errors
    /// As for [`new`](Self::new), and [`Misuse::OutOfRange`] unless `index` is 0 or 1.
    pub fn running_from(index: usize, storage: [S; 2]) -> Result<Self, Error<S::Error>> {
        if index > 1 {
            return Err(Misuse::OutOfRange.into());
        }
        let mut slots = Self::new(storage)?;
        slots.running = Some(index);
        Ok(slots)
    }

    /// The version to run, unless none was ever installed.
    pub fn active(&self) -> Option<Slot<'_, I, S>> {
        self.slot(self.inactive() ^ 1)
    }

    /// The version before it, until the next installation starts to write. After a revert there is
    /// none.
    pub fn previous(&self) -> Option<Slot<'_, I, S>> {
        self.slot(self.inactive())
            .filter(|_| self.active().is_some_and(|active| active.record.flags & PROMOTED == 0))
    }

    /// The version for boot code to start: the active one if it passes [`Slot::verify`], or else
    /// the other slot's if that does, even one that a revert gave up.
    ///
    /// # Errors
    /// [`ErrorKind::NotFound`] if none was ever installed; otherwise the active slot's error.
    pub fn bootable(
        &self,
        mut hasher: impl Hasher<Id = I>,
    ) -> Result<Slot<'_, I, S>, Error<S::Error>> {
        let active = self.active().ok_or(ErrorKind::NotFound)?;
        active.verify(&mut hasher).map(|()| active).or_else(|error| {
            self.slot(self.inactive()).filter(|it| it.verify(&mut hasher).is_ok()).ok_or(error)
        })
    }

    /// A session that fetches `want`, unless that is active, or ran and was [reverted](Self::revert).
    /// It asks for what the slot lacks that the installation will build on: the one that runs, or else
    /// the active one. If that was installed as a signed tag, another tag on its commit is fetched too.
    ///
    /// # Errors
    /// As for [`Session::new`].
    pub fn session<'a>(&self, want: impl Into<Want<'a, I>>) -> Result<Session<'a, I>, Error> {
        let want = want.into();
        let [installed, base] = self.installed_and_base(&want, 0);
        let mut session = Session::new(want, installed)?;
        session.conversation.base = base;
        Ok(session)
    }

    /// For a fetch of the directory with this sum: the id that means there is nothing to do, and the
    /// commit to build on.
    pub(super) fn installed_and_base(&self, want: &Want<'_, I>, directory: u32) -> [Option<I>; 2] {
        let is_pinned = |slot: &Slot<'_, I, S>| matches!(want, Want::Id(id) if [slot.commit(), slot.target()].contains(id));
        let latest = self.active().filter(is_pinned).or(self.latest());
        let latest = latest.filter(|slot| slot.record.directory == directory);
        let base = (self.slot(self.spare() ^ 1))
            .filter(|slot| slot.is_whole() || slot.record.directory == directory);
        // A pinned tag is not looked up, so nothing else would tell that it leads to the commit.
        let installed = latest.map(|slot| match want {
            Want::Id(id) if *id == slot.target() => *id,
            Want::Id(_) => slot.commit(),
            // A new tag on the same commit must come, for its date to be recorded.
            _ if slot.record.signed.tag != 0 && slot.index() != self.inactive() => slot.target(),
            _ => slot.commit(),
        });
        [installed, base.map(|slot| slot.commit())]
    }

    /// What was added, changed and removed from the previous version, if there is one, to the
    /// active one. Walk it with a [`Store`](crate::Store) of these slots, which also gives each
    /// file, checked against its id.
    pub fn changes<'m>(&self, memory: &'m mut [u8]) -> Changes<'m, I> {
        let [old, new] = [self.previous(), self.active()].map(|slot| Some(slot?.tree()));
        Changes::new(old, new, memory)
    }

    /// The storage.
    pub fn into_inner(self) -> [S; 2] {
        self.storage
    }

    /// The version that was installed last: the active one, or the one that a revert left behind.
    pub(super) fn latest(&self) -> Option<Slot<'_, I, S>> {
        let other = self.inactive();
        let was_reverted = self.active()?.record.flags & PROMOTED != 0;
        self.slot(if was_reverted && self.slot(other).is_some() { other } else { other ^ 1 })
    }

    /// The slot that an installation writes.
    pub(super) fn spare(&self) -> usize {
        self.running.map_or_else(|| self.inactive(), |running| running ^ 1)
    }

    fn inactive(&self) -> usize {
        match &self.records {
            [Some(first), Some(second)] => usize::from(first.is_newer_than(second)),
            [first, _] => usize::from(first.is_some()),
        }
    }

    pub(super) fn slot(&self, index: usize) -> Option<Slot<'_, I, S>> {
        Some(Slot::new(self.storage.get(index)?, self.records.get(index)?.as_ref()?, index))
    }
}

impl<I: ObjectId, S: Source> Objects for Slots<I, S> {
    type Id = I;
    type Error = S::Error;

    fn parts(&self) -> u32 {
        2
    }

    fn locate(&self, id: &I) -> Result<Option<Location>, Error<S::Error>> {
        for slot in [self.active(), self.previous()].into_iter().flatten() {
            if let Some(found) = slot.locate(id)? {
                return Ok(Some(found.after_parts(slot.index() as u32)));
            }
        }
        Ok(None)
    }

    fn read_at<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<S::Error>> {
        self.storage.get(part as usize).map_or(Ok(&[]), |slot| lend(slot, offset, buf))
    }
}

impl<I: ObjectId, S: Source> fmt::Debug for Slots<I, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut slots = f.debug_struct("Slots");
        slots.field("active", &self.active()).field("previous", &self.previous()).finish()
    }
}
