//! The indexer for hosts: a pack in memory, `zlib-rs`, `crc32fast` and threads.
//!
//! The first pass hands what it has inflated to the other threads in batches, so that a delta that
//! lies near its bases is inflated only once. The second pass resolves what is left.

mod batch;
mod builder;
mod content;
mod first;
mod scheduler;

use core::fmt;
use core::num::NonZeroUsize;
use std::thread;
use std::vec::Vec;

use builder::{Input, ObjectBuilder};

use super::forest::Forest;
use super::{Indexer, Meter, scan};
use crate::basics::engine::Engine;
use crate::basics::error::{Error, ErrorKind, Report};
use crate::basics::hash::Hasher;
use crate::basics::limits::Limits;
use crate::basics::memory::Grow;
use crate::basics::progress::Progress;
use crate::basics::zlib::ZlibRs;
use crate::formats::idx::{Record, Table};
use crate::formats::pack::Pack;
use crate::jobs::workspace::Workspace;

/// Bytes of bases that the threads may hold besides what their present steps need. A pack that asks
/// for more goes to the [`Indexer`], which can drop bases and make them again.
const BASES_BUDGET: usize = 128 << 20;

/// Indexes a pack that is in memory or mapped, on several threads.
///
/// It accepts and refuses the same packs as the [`Indexer`], and gives the same table. A thin pack
/// needs that one.
///
/// ```
/// use gitpack::{hash::Sha1Dc, indexer::ParallelIndexer};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
///
/// let table = ParallelIndexer::new(Sha1Dc::new()).index(pack)?;
/// assert_eq!(table.count(), 19);
/// # Ok::<_, gitpack::Error>(())
/// ```
pub struct ParallelIndexer<'a, H> {
    hasher: H,
    threads: usize,
    cache: Option<usize>,
    limits: Limits,
    listener: Option<&'a mut dyn FnMut(Progress)>,
}

impl<'a, H: Hasher + Clone + Send> ParallelIndexer<'a, H> {
    /// An indexer whose threads each hash with a clone of `hasher`.
    pub fn new(hasher: H) -> Self {
        Self { hasher, threads: 0, cache: None, limits: Limits::new(), listener: None }
    }

    /// Uses at most that many threads, the caller's included. 0, the default, is one for each core.
    #[must_use]
    pub fn with_threads(mut self, threads: usize) -> Self {
        self.threads = threads;
        self
    }

    /// Keeps up to that many bytes of inflated entries at a time, on all threads together. The more it
    /// may keep, the fewer entries it inflates twice. The default is 16 MiB for each thread.
    #[must_use]
    pub fn with_cache(mut self, bytes: usize) -> Self {
        self.cache = Some(bytes);
        self
    }

    /// Uses other limits than the defaults.
    #[must_use]
    pub fn with_limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// Calls `listener` as the work goes on, always on the caller's thread.
    #[must_use]
    pub fn with_progress(mut self, listener: &'a mut dyn FnMut(Progress)) -> Self {
        self.listener = Some(listener);
        self
    }

    /// Verifies the pack in full, and gives its index.
    ///
    /// # Errors
    /// If the pack is damaged or thin, a limit is passed, or memory runs out.
    pub fn index(&mut self, pack: &[u8]) -> Result<Table<H::Id, Vec<Record<H::Id>>>, Error> {
        self.index_within(pack, u64::MAX)
    }

    /// The same job in a `workspace`, on this thread.
    pub(crate) fn index_in<X: core::error::Error>(
        &mut self,
        pack: &[u8],
        workspace: &mut Workspace<'_, H::Id, X>,
    ) -> Result<Table<H::Id, Vec<Record<H::Id>>>, Error> {
        let tell = &mut |progress| self.listener.iter_mut().for_each(|listener| listener(progress));
        Ok(Indexer::new(workspace).with_progress(tell).index_to_vec(pack)?)
    }

    /// It is out of memory if one step of the second pass needs more than `most` bytes.
    pub(crate) fn index_within(
        &mut self,
        pack: &[u8],
        most: u64,
    ) -> Result<Table<H::Id, Vec<Record<H::Id>>>, Error> {
        let view = Pack::<H::Id, _>::new(pack)?;
        Report::run(|report| scan::admit(&self.limits, view.count(), view.file.size(), report))?;
        let cores = || thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let threads = NonZeroUsize::new(self.threads).map_or_else(cores, NonZeroUsize::get);
        let threads = threads.min(view.count() as usize).min(256);
        let mut meter = Meter::new(view.count(), self.listener.as_deref_mut());
        let mut builder = ObjectBuilder::new(self.hasher.clone());
        let room = batch::room(pack.len(), threads, self.cache);
        let (mut records, needs, checksum) =
            first::pass(&view, threads, self.limits, &mut builder, room, &mut meter)?;

        if needs.memory > most {
            return Err(ErrorKind::OutOfMemory.into());
        }
        let budget =
            needs.memory.saturating_mul(2 * threads as u64).saturating_add(BASES_BUDGET as u64);
        let plan =
            scheduler::Plan { input: Input::Pack(pack), threads, limits: self.limits, budget };
        let before = meter.done;
        let report = &mut |resolved| meter.advance(before + resolved - meter.done);
        let done = scheduler::resolve(plan, Forest::new(&mut records), &mut builder, report)?;
        drop(builder);
        if !done {
            drop(records);
            let (mut engine, mut memory) =
                (Engine::with(&mut self.hasher, ZlibRs::new()), Vec::new());
            // If that much cannot be had, the memory grows to what the job must have.
            Grow::grow(&mut memory, BASES_BUDGET * 4 / 5);
            let mut workspace =
                Workspace::growing(&mut engine, &mut memory).with_limits(self.limits);
            // The listener hears again once the work is further than it was.
            let catch_up = &mut |progress: Progress| {
                progress.done().checked_sub(meter.done).into_iter().for_each(|n| meter.advance(n));
            };
            return Ok(Indexer::new(&mut workspace).with_progress(catch_up).index_to_vec(pack)?);
        }
        Ok(Table::sort(records, checksum))
    }
}

impl<H> fmt::Debug for ParallelIndexer<'_, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParallelIndexer").field("threads", &self.threads).finish_non_exhaustive()
    }
}
