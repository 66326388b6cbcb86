//! From a pack to an active slot, in an order that a power cut cannot harm.

use core::convert::Infallible;
use core::fmt;

use zerocopy::FromZeros;

use super::checkout::{Checkout, Failure};
use super::incoming::Incoming;
use super::layout::SlotRecord;
use super::slot::Slot;
use super::slots::{Slots, write_record};
use super::want::Want;
use crate::bundle::Bundle;
use crate::error::{Buffer, Defect, Device, Error, ErrorKind, FileKind, Trap};
use crate::hash::{Hasher, ObjectId};
use crate::idx::Record;
use crate::indexer::Indexer;
use crate::memory::Memory;
use crate::object::{Commit, Kind, Tag};
use crate::scratch::Scratch;
use crate::source::{File, Source, at_most, copy_front};
use crate::store::Store;
use crate::workspace::Workspace;

/// The error of an [`Installer`]: the pack `P` is the source, the slot that is written the sink,
/// and the active slot the base.
pub type InstallError<P, S, X = Infallible> =
    Error<Device<<P as Source>::Error, <S as Source>::Error, X, <S as Source>::Error>>;

/// A version that waits for approval. Its commit and tag have been checked against their ids.
#[derive(Clone, Copy, Debug)]
pub struct Candidate<'a, I> {
    id: I,
    commit: Commit<'a, I>,
    tag: Option<Tag<'a, I>>,
}

impl<'a, I: ObjectId> Candidate<'a, I> {
    /// The commit's id, which stands for every byte that would be installed.
    pub fn id(&self) -> I {
        self.id
    }

    /// The commit, with its [`signature`](Commit::signature) if it has one.
    pub fn commit(&self) -> Commit<'a, I> {
        self.commit
    }

    /// The annotated tag that was asked for, if one was. It leads to the commit.
    pub fn tag(&self) -> Option<Tag<'a, I>> {
        self.tag
    }
}

type Approve<'a, I> = &'a mut dyn FnMut(Candidate<'_, I>) -> bool;

/// Installs a commit, from a pack or a bundle, in the spare one of two [`Slots`].
pub struct Installer<'a, I, X = Infallible> {
    workspace: Workspace<'a, I, X>,
    records: &'a mut [Record<I>],
    walk: Memory<'a>,
    image: Option<&'a [u8]>,
    approve: Option<Approve<'a, I>>,
}

impl<'a, I: ObjectId, X: core::error::Error> Installer<'a, I, X> {
    /// An installer that works in the caller's memory:
    ///
    /// - `workspace`: a window of 32 KiB serves whole objects and deltas on the active slot. A
    ///   delta on another object of the pack needs room for that base, or scratch storage.
    /// - `records`: one for each object of the pack. A fetch brings at most one for each file and
    ///   directory, and three for the root, the commit and a tag.
    /// - `walk`: [`Changes::memory_size`](crate::store::Changes::memory_size) bytes are enough. For
    ///   approval, a tag must fit in it too.
    pub fn new(
        workspace: &'a mut Workspace<'_, I, X>,
        records: &'a mut [Record<I>],
        walk: &'a mut [u8],
    ) -> Self {
        let walk = Memory::Fixed(walk);
        Self { workspace: workspace.reborrow(), records, walk, image: None, approve: None }
    }

    /// The same, lengthening `walk` as the trees need.
    #[cfg(feature = "alloc")]
    pub fn growing(
        workspace: &'a mut Workspace<'_, I, X>,
        records: &'a mut [Record<I>],
        walk: &'a mut alloc::vec::Vec<u8>,
    ) -> Self {
        Self { walk: Memory::Growing(walk), ..Self::new(workspace, records, &mut []) }
    }

    /// Puts the file at `path` where it can run in place: see [`Slot::image`]. A commit that lacks
    /// it is refused with [`ErrorKind::PathNotFound`], and one that has a link or a directory
    /// there with [`ErrorKind::WrongKind`].
    #[must_use]
    pub fn with_image(mut self, path: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        self.image = Some(path.as_ref());
        self
    }

    /// Asks `approve` before a slot is touched. If it says no, the error is
    /// [`ErrorKind::Rejected`]. Without it, whoever sent the pack decides what is installed.
    #[must_use]
    pub fn with_approval(mut self, approve: &'a mut impl FnMut(Candidate<'_, I>) -> bool) -> Self {
        self.approve = Some(approve);
        self
    }

    /// Verifies and indexes `pack`, which may be thin on the active slot. Then writes all of the
    /// commit that `target` is or tags to the other slot, reads that back against the ids, and
    /// makes it the active one. A device that runs from its slots must restart before it installs
    /// again.
    ///
    /// # Errors
    /// Before a slot is touched: those of [`Indexer::index`]; [`ErrorKind::Rejected`];
    /// [`ErrorKind::NotFound`] if an object is missing; [`Defect::FileName`] for `.`, `..`, `.git`
    /// or a name with a slash; or if the slot or `walk` is too small.
    ///
    /// After that, if a device fails or a slot is damaged. The version that was active stays whole.
    pub fn install<P: Source, S: Source + Scratch<Error = <S as Source>::Error>>(
        &mut self,
        slots: &mut Slots<I, S>,
        pack: P,
        target: &I,
    ) -> Result<(), InstallError<P, S, X>> {
        let index = slots.spare();
        let ([storage, other], [record, other_record]) = (&mut slots.storage, &mut slots.records);
        let ((storage, record), (other, other_record)) = match index {
            0 => ((storage, record), (other, other_record)),
            _ => ((other, other_record), (storage, record)),
        };
        let generation = other_record.as_ref().map_or(0, |it| it.generation.get().wrapping_add(1));
        let active = Trap::new(other_record.as_ref().map(|it| Slot::new(&*other, it, index ^ 1)));
        let pack = Trap::new(File { source: &pack, kind: FileKind::Pack });
        let mut spare = Spare { storage, record, generation, failed: Trap::new(()) };

        self.run(&pack, &active, &mut spare, target).map_err(|error| {
            let (error, device) = error.split();
            error.with_device(match device {
                Some(Device::Scratch(error)) => Some(Device::Scratch(error)),
                None => (pack.take().map(Device::Source))
                    .or_else(|| spare.failed.take().map(Device::Sink))
                    .or_else(|| active.take().map(Device::Base)),
            })
        })
    }

    /// [`install`](Self::install) from a bundle, unless what is wanted is installed already. Tells
    /// whether it installed anything, so a card may stay in its socket.
    ///
    /// # Errors
    /// As for `install`; [`ErrorKind::RefNotFound`]; and [`ErrorKind::WrongBase`] if the bundle
    /// builds on objects that the active slot lacks.
    pub fn install_bundle<'w, P: Source, S: Source + Scratch<Error = <S as Source>::Error>>(
        &mut self,
        slots: &mut Slots<I, S>,
        bundle: &Bundle<I, P>,
        want: impl Into<Want<'w, I>>,
    ) -> Result<bool, InstallError<P, S, X>> {
        let target = match want.into() {
            Want::Id(id) => id,
            Want::Ref(name) => (bundle.find_ref(name).map_err(|e| e.map_device(Device::Source))?)
                .ok_or(ErrorKind::RefNotFound)?,
        };
        if slots.active().is_some_and(|slot| [slot.commit(), slot.target()].contains(&target)) {
            return Ok(false);
        }
        self.install(slots, bundle.pack(), &target).map(|()| true).map_err(|error| {
            let lacking = matches!(error.kind(), ErrorKind::MissingBase | ErrorKind::NotFound);
            let thin = lacking && bundle.prerequisites().next().is_some();
            if thin { ErrorKind::WrongBase.into() } else { error }
        })
    }

    fn run<'t, P: Source, S: Source + Scratch<Error = <S as Source>::Error>>(
        &mut self,
        pack: &'t Trap<File<P>, P::Error>,
        active: &'t Trap<Option<Slot<'t, I, S>>, <S as Source>::Error>,
        spare: &mut Spare<'_, S>,
        target: &I,
    ) -> Result<(), Failure<X>> {
        let bases = Incoming { pack, records: &[], active };
        let mut indexer = Indexer::new(&mut self.workspace).with_bases(&bases);
        let table = indexer.index(&pack.inner.source, self.records).map_err(|error| {
            let (error, device) = error.split();
            match device {
                Some(Device::Scratch(device)) => error.with_device(Some(Device::Scratch(device))),
                Some(Device::Source(device)) => pack.catch(error.with_device(Some(device))).into(),
                None => error.into(),
            }
        })?;
        let objects = Incoming { pack, records: table.records(), active };
        let mut store = Store::new(objects, &mut self.workspace);
        let id = store.peel(target, Kind::Commit)?;

        if let Some(approve) = &mut self.approve {
            let mut tag = None;
            if id != *target {
                let size = store.header(target)?.size();
                if !self.walk.ensure(size)? {
                    return Err(Error::short(Buffer::Walk, size));
                }
                let mut rest = self.walk.bytes();
                store.stream(target, &mut |_, bytes| {
                    copy_front(&mut rest, bytes);
                    Ok(())
                })?;
                tag = Some(Tag::new(at_most(self.walk.bytes(), size))?);
            }
            let commit = Commit::new(store.read(&id)?.data())?;
            if !approve(Candidate { id, commit, tag }) {
                return Err(ErrorKind::Rejected.into());
            }
        }

        let mut checkout = Checkout::new(&mut store, &id, self.image, &mut self.walk)?;
        let start = spare.start();
        let end = checkout.place(start)?;
        if end > spare.storage.capacity() {
            return Err(Error::short(Buffer::Slot, end));
        }
        spare.void()?;
        checkout.write(start, &mut |offset, bytes| spare.write(offset, bytes))?;
        let mut record = checkout.record;
        record.target.set(target);
        spare.activate(record, store.hasher()).map_err(|error| spare.failed.catch(error).into())
    }
}

/// The slot that is being written.
struct Spare<'a, S: Source> {
    storage: &'a mut S,
    record: &'a mut Option<SlotRecord>,
    generation: u32,
    failed: Trap<(), S::Error>,
}

impl<S: Source + Scratch<Error = <S as Source>::Error>> Spare<'_, S> {
    /// The first erase block that the record does not reach.
    fn start(&self) -> u64 {
        const RECORD: u8 = size_of::<SlotRecord>() as u8;
        let block = self.storage.block_size().max(1);
        u8::try_from(block).map_or(block, |small| u64::from(RECORD.div_ceil(small)) * block)
    }

    fn void(&mut self) -> Result<(), Error> {
        *self.record = None;
        write_record(self.storage, &SlotRecord::new_zeroed()).map_err(|it| self.failed.catch(it))
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        self.storage.write(offset, bytes).map_err(|error| self.failed.catch(Error::write(error)))
    }

    fn activate<I: ObjectId>(
        &mut self,
        mut record: SlotRecord,
        hasher: &mut dyn Hasher<Id = I>,
    ) -> Result<(), Error<<S as Source>::Error>> {
        self.storage.flush().map_err(Error::write)?;
        Slot::new(&*self.storage, &record, 0).verify(hasher)?;
        record.generation = self.generation.into();
        record.seal();
        write_record(self.storage, &record)?;
        *self.record = SlotRecord::read::<I, S>(self.storage)?;
        self.record.map(drop).ok_or(FileKind::Slot.error(0, Defect::SlotRecord))
    }
}

impl<I, X> fmt::Debug for Installer<'_, I, X> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Installer").field("workspace", &self.workspace).finish_non_exhaustive()
    }
}
