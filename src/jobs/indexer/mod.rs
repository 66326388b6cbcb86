//! Verifying a pack and finding the id of every object in it.
//!
//! A first pass inflates each entry, hashes the whole objects and notes which entry builds on which.
//! A second walks each tree of deltas from its root, so that an object is made while its base is at
//! hand.
//!
//! ```
//! use gitpack::{Engine, Indexer, Record, Workspace, hash::Sha1, idx::Version};
//! # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
//!
//! let (mut engine, mut memory, mut records) = (Engine::new(), [0; 8192], [Record::EMPTY; 32]);
//! let mut workspace = Workspace::new(&mut engine, &mut memory);
//! let table = Indexer::new(&mut workspace).index(pack, &mut records)?;
//!
//! let mut idx = [0; 2048];
//! table.write_idx(Version::V2, Sha1::new(), &mut idx[..])?;
//! assert!(idx.starts_with(include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"))));
//! # Ok::<_, gitpack::Error>(())
//! ```

mod forest;
#[cfg(feature = "fast")]
mod parallel;
mod passes;
mod phases;
mod resolve;
mod scan;
mod stack;

use core::convert::Infallible;
use core::fmt;

#[cfg(feature = "fast")]
pub use parallel::ParallelIndexer;
use passes::Passes;

use crate::basics::error::{Buffer, Device, Error, FileKind, Trap};
use crate::basics::hash::ObjectId;
use crate::basics::progress::Progress;
use crate::basics::source::{File, Source};
use crate::formats::idx::{Record, Table};
use crate::formats::pack;
use crate::jobs::store::{Bases, Objects};
use crate::jobs::workspace::Workspace;

/// Tells whoever listens. Each object is two steps: being read, and getting its id.
struct Meter<'a> {
    done: u64,
    total: u64,
    listener: Option<&'a mut dyn FnMut(Progress)>,
}

impl<'a> Meter<'a> {
    fn new(count: u32, listener: Option<&'a mut (dyn FnMut(Progress) + '_)>) -> Self {
        Self {
            done: 0,
            total: 2 * u64::from(count),
            listener: listener.map(|listener| listener as _),
        }
    }

    #[inline(never)]
    fn advance(&mut self, steps: u64) {
        self.done += steps;
        if let Some(listener) = &mut self.listener {
            listener(Progress::new(self.done, self.total));
        }
    }
}

/// What a pack asks of the caller.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Needs {
    records: u32,
    memory: u64,
    largest: u64,
}

impl Needs {
    /// The length of the record table.
    pub fn records(&self) -> u32 {
        self.records
    }

    /// Bytes of workspace with which the pack can be indexed, and any object of it streamed, without
    /// scratch storage. Somewhat less often works too. It does not cover reading the bases of a thin
    /// pack.
    pub fn memory(&self) -> u64 {
        self.memory
    }

    /// The size of the largest object or base. [`Store::read`](crate::Store::read) needs this much
    /// memory if it is more than [`memory`](Self::memory). Scratch storage for two is always enough.
    pub fn largest_object(&self) -> u64 {
        self.largest
    }
}

/// The error of an [`Indexer`] on the source `S`: `X` is the scratch storage's, `B` the bases'.
pub type IndexError<S, X = Infallible, B = Infallible> =
    Error<Device<<S as Source>::Error, Infallible, X, B>>;

/// Indexes packs with no heap, on one thread. It accepts and refuses what `git index-pack` does.
///
/// ```
/// use gitpack::{Engine, Indexer, Record, Workspace, zlib::MAX_WINDOW};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
///
/// // Ask what the pack needs, and then index it in just that.
/// let (mut engine, mut window) = (Engine::new(), [0; MAX_WINDOW]);
/// let needs = Indexer::new(&mut Workspace::new(&mut engine, &mut window)).measure(pack)?;
/// let mut memory = vec![0; needs.memory() as usize];
/// let mut records = vec![Record::EMPTY; needs.records() as usize];
///
/// let mut workspace = Workspace::new(&mut engine, &mut memory);
/// let table = Indexer::new(&mut workspace).index(pack, &mut records)?;
/// assert_eq!(table.find(&head).map(Record::offset), Some(12));
/// # Ok::<_, gitpack::Error>(())
/// ```
pub struct Indexer<'a, I, X = Infallible, B = Infallible> {
    workspace: Workspace<'a, I, X>,
    bases: Option<&'a dyn Objects<Id = I, Error = B>>,
    listener: Option<&'a mut dyn FnMut(Progress)>,
}

impl<'a, I: ObjectId, X: core::error::Error> Indexer<'a, I, X> {
    /// An indexer that works in `workspace`.
    pub fn new(workspace: &'a mut Workspace<'_, I, X>) -> Self {
        Self { workspace: workspace.reborrow(), bases: None, listener: None }
    }

    /// Takes the bases that a thin pack lacks from `bases`, checking each against its id. They are
    /// read through the same workspace, and are not added to the table.
    pub fn with_bases<O: Objects<Id = I>>(self, bases: &'a O) -> Indexer<'a, I, X, O::Error> {
        Indexer { workspace: self.workspace, bases: Some(bases), listener: self.listener }
    }
}

impl<'a, I: ObjectId, X: core::error::Error, B: core::error::Error> Indexer<'a, I, X, B> {
    /// Calls `listener` for every object: to show progress, or to feed a watchdog.
    #[must_use]
    pub fn with_progress(mut self, listener: &'a mut dyn FnMut(Progress)) -> Self {
        self.listener = Some(listener);
        self
    }

    /// Reads the pack once, and tells what indexing and reading it take. For this the workspace
    /// needs only a window: 32 KiB at most. [`Pack::count`](pack::Pack::count) alone gives the number of records.
    ///
    /// # Errors
    /// If an entry is damaged, a limit is passed, the window is too small, or the source fails.
    pub fn measure<S: Source>(&mut self, pack: S) -> Result<Needs, Error<S::Error>> {
        let parts = Trap::new(File { source: &pack, kind: FileKind::Pack });
        let mut needs = Needs::default();
        let result = self.workspace.run(&mut |work, _| {
            let mut meter = Meter::new(pack::open(&parts, pack.size(), I::LEN, work.report)?, None);
            passes::scan::<I>(&parts, work, None, &mut [], &mut meter).map(|found| needs = found)
        });
        result.map(|()| needs).map_err(|error| error.erase().with_device(parts.take()))
    }

    /// Verifies the pack in full, and leaves its index at the front of `records`.
    ///
    /// # Errors
    /// If the pack is damaged, a base is missing, a limit is passed, a device fails, or `records`,
    /// the workspace or its scratch storage is too small. The size that the error asks for the
    /// workspace serves the whole pack, unless even the window was too small.
    pub fn index<'r, S: Source>(
        &mut self,
        pack: S,
        records: &'r mut [Record<I>],
    ) -> Result<Table<I, &'r [Record<I>]>, IndexError<S, X, B>> {
        let size = pack.size();
        let (parts, bases) =
            (Trap::new(File { source: pack, kind: FileKind::Pack }), self.bases.map(Trap::new));
        let outside = bases.as_ref().map(|bases| Bases::new(bases));
        let (mut count, mut checksum) = (0, I::ZERO);
        let result = self.workspace.run(&mut |work, hasher| {
            count = pack::open(&parts, size, I::LEN, work.report)?;
            scan::admit(&work.quota.limits, count, size, work.report)?;
            let records = records.get_mut(..count as usize);
            let records =
                records.ok_or_else(|| work.report.short(Buffer::Records, count.into()))?;
            let meter = Meter::new(count, self.listener.as_deref_mut());
            let mut passes = Passes {
                pack: &parts,
                size,
                bases: outside.as_ref(),
                records,
                hasher,
                meter,
                checksum: &mut checksum,
            };
            passes.run(work)
        });
        result.map_err(|error| {
            let (error, scratch) = error.split();
            let base = bases.and_then(|bases| bases.take()).map(Device::Base);
            error.with_device(
                parts.take().map(Device::Source).or(base).or(scratch.map(Device::Scratch)),
            )
        })?;
        Ok(Table::already_sorted(records.get(..count as usize).unwrap_or(&[]), checksum))
    }

    /// As [`index`](Self::index), with a table of its own.
    ///
    /// # Errors
    /// As for `index`.
    #[cfg(feature = "alloc")]
    pub fn index_to_vec<S: Source>(
        &mut self,
        pack: S,
    ) -> Result<Table<I, alloc::vec::Vec<Record<I>>>, IndexError<S, X, B>> {
        let count = pack::Pack::<I, _>::new(&pack)
            .map_err(|error| error.map_device(Device::Source))?
            .count();
        crate::basics::error::Report::run(|report| {
            scan::admit(&self.workspace.limits(), count, pack.size(), report)
        })?;
        let mut records = alloc::vec::Vec::new();
        records
            .try_reserve_exact(count as usize)
            .map_err(|_| crate::basics::error::ErrorKind::OutOfMemory)?;
        records.resize(count as usize, Record::EMPTY);
        let checksum = self.index(pack, &mut records)?.pack_checksum();
        Ok(Table::already_sorted(records, checksum))
    }
}

impl<I, X, B> fmt::Debug for Indexer<'_, I, X, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Indexer").field("workspace", &self.workspace).finish_non_exhaustive()
    }
}
