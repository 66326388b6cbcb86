//! What the caller lends to a job: engines, memory, limits and scratch storage.

mod any;
mod build;
mod extent;
mod opened;
mod spill;

use core::convert::Infallible;
use core::fmt;

pub(crate) use any::AnyWorkspace;
pub(crate) use build::{Keep, Order, Pause};
pub(crate) use extent::{Arena, Consumer, Extent};
pub(crate) use opened::Step;
use spill::Spill;

use crate::basics::engine::Engine;
use crate::basics::error::{Error, Report, Reported, Trap};
use crate::basics::hash::{Hasher, ObjectId, Sha1Id};
use crate::basics::limits::{Limits, Quota};
use crate::basics::memory::Memory;
use crate::basics::scratch::{AnyScratch, Scratch};
use crate::basics::zlib::Inflate;

/// All that a job works with: an [`Engine`], memory, [`Limits`], and perhaps [`Scratch`] storage.
///
/// The least memory that serves any job is the largest base, plus what a delta makes of it, plus a
/// window of up to 32 KiB. With scratch storage the window alone is enough. More memory only makes
/// jobs faster. [`Indexer::measure`](crate::Indexer::measure) gives the figure for a pack.
///
/// It is not `Send`, since a chip's engine or a flash driver need not be, and neither is a
/// [`Store`](crate::Store). Move the engine and the memory to the thread or task, and make it there.
///
/// `I` is the hasher's id type, and `X` the scratch storage's error.
///
/// ```
/// use gitpack::{Engine, ErrorKind, Indexer, Limit, Limits, Record, Workspace};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
///
/// let (mut engine, mut memory, mut records) = (Engine::new(), [0; 4096], [Record::EMPTY; 32]);
/// let mut workspace = Workspace::new(&mut engine, &mut memory);
/// assert_eq!(Indexer::new(&mut workspace).index(pack, &mut records)?.count(), 19);
///
/// // It serves one job after another, each under its limits.
/// let mut workspace = workspace.with_limits(Limits::new().with(Limit::ObjectCount, 10));
/// let error = Indexer::new(&mut workspace).index(pack, &mut records).unwrap_err();
/// assert!(matches!(error.kind(), ErrorKind::LimitExceeded { limit: Limit::ObjectCount, .. }));
/// # Ok::<_, gitpack::Error>(())
/// ```
pub struct Workspace<'a, I = Sha1Id, X = Infallible> {
    hasher: &'a mut dyn Hasher<Id = I>,
    inflater: &'a mut dyn Inflate,
    memory: Memory<'a>,
    scratch: Option<&'a mut dyn Scratch<Error = X>>,
    limits: Limits,
}

impl<'a, I: ObjectId> Workspace<'a, I> {
    /// A workspace in `memory`, whose content does not matter. It never allocates.
    pub fn new(
        engine: &'a mut Engine<impl Hasher<Id = I>, impl Inflate>,
        memory: &'a mut [u8],
    ) -> Self {
        Self::in_memory(engine, Memory::Fixed(memory))
    }

    /// A workspace that lengthens `memory` when an object needs it. The length that `memory` starts
    /// with is what there is for caching.
    #[cfg(feature = "alloc")]
    pub fn growing(
        engine: &'a mut Engine<impl Hasher<Id = I>, impl Inflate>,
        memory: &'a mut alloc::vec::Vec<u8>,
    ) -> Self {
        Self::in_memory(engine, Memory::Growing(memory))
    }

    fn in_memory(
        engine: &'a mut Engine<impl Hasher<Id = I>, impl Inflate>,
        memory: Memory<'a>,
    ) -> Self {
        let Engine { hasher, inflater } = engine;
        Self { hasher, inflater, memory, scratch: None, limits: Limits::new() }
    }

    /// Keeps objects that do not fit in memory in `scratch`, which must hold two of them, each
    /// rounded up to whole blocks.
    pub fn with_scratch<S: Scratch>(self, scratch: &'a mut S) -> Workspace<'a, I, S::Error> {
        let Self { hasher, inflater, memory, limits, .. } = self;
        Workspace { hasher, inflater, memory, scratch: Some(scratch), limits }
    }

    #[cfg(feature = "fast")]
    pub(crate) fn with_any_scratch<X>(
        self,
        scratch: Option<&'a mut dyn Scratch<Error = X>>,
    ) -> Workspace<'a, I, X> {
        let Self { hasher, inflater, memory, limits, .. } = self;
        Workspace { hasher, inflater, memory, scratch, limits }
    }
}

impl<I: ObjectId, X: core::error::Error> Workspace<'_, I, X> {
    /// Uses other limits than the defaults.
    #[must_use]
    pub fn with_limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// The limits.
    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// The engine's hasher, for calls that take one by itself.
    pub fn hasher(&mut self) -> &mut dyn Hasher<Id = I> {
        self.hasher
    }

    pub(crate) fn memory(&mut self) -> &mut [u8] {
        self.memory.bytes()
    }

    pub(crate) fn reborrow(&mut self) -> Workspace<'_, I, X> {
        Workspace {
            hasher: self.hasher,
            inflater: self.inflater,
            memory: self.memory.reborrow(),
            scratch: self.scratch.as_mut().map(|scratch| &mut **scratch as _),
            limits: self.limits,
        }
    }

    /// Runs a job. Its error comes with the scratch storage's, if that is what stopped it.
    #[inline(never)]
    pub(crate) fn run(
        &mut self,
        job: &mut dyn FnMut(&mut AnyWorkspace<'_>, &mut dyn Hasher<Id = I>) -> Result<(), Reported>,
    ) -> Result<(), Error<X>> {
        let (mut scratch, report) = (self.scratch.as_deref_mut().map(Trap::new), &Report::new());
        let mut work = AnyWorkspace {
            inflater: self.inflater,
            memory: self.memory.reborrow(),
            spill: Spill::new(scratch.as_mut().map(|trap| trap as &mut dyn AnyScratch), report),
            quota: Quota::new(self.limits),
            report,
        };
        job(&mut work, self.hasher)
            .map_err(|_| report.error().with_device(scratch.and_then(|trap| trap.take())))
    }
}

impl<I, X> fmt::Debug for Workspace<'_, I, X> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Workspace").field("limits", &self.limits).finish_non_exhaustive()
    }
}
