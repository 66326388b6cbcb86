//! What the caller lends to a job, and the one routine that turns an entry into an object in it.

mod build;
mod spill;

use core::convert::Infallible;
use core::fmt;
use core::ops::Range;

pub(crate) use build::{Keep, Step};
use spill::Spill;

use crate::engine::Engine;
use crate::error::{Buffer, Error, ErrorKind, Trap};
use crate::hash::{Hasher, ObjectId, Sha1Id};
use crate::limits::Limits;
use crate::memory::Memory;
use crate::object::Header;
use crate::scratch::{AnyScratch, Scratch};
use crate::source::{PIECE, Parts, at_most, at_most_mut, copy_front};
use crate::zlib::Inflate;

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

    /// Runs a job, and gives the scratch storage's error if that is what stopped it.
    pub(crate) fn run<T>(
        &mut self,
        job: impl FnOnce(&mut Work<'_>, &mut dyn Hasher<Id = I>) -> T,
    ) -> (T, Option<X>) {
        let mut scratch = self.scratch.as_deref_mut().map(Trap::new);
        let mut work = Work {
            inflater: self.inflater,
            memory: self.memory.reborrow(),
            spill: Spill::new(scratch.as_mut().map(|trap| trap as &mut dyn AnyScratch)),
            limits: self.limits,
            produced: 0,
        };
        let result = job(&mut work, self.hasher);
        (result, scratch.and_then(|trap| trap.take()))
    }
}

impl<I, X> fmt::Debug for Workspace<'_, I, X> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Workspace").field("limits", &self.limits).finish_non_exhaustive()
    }
}

/// A workspace for the length of one call, with no type parameters left.
pub(crate) struct Work<'a> {
    pub(crate) inflater: &'a mut dyn Inflate,
    pub(crate) memory: Memory<'a>,
    pub(crate) spill: Spill<'a>,
    pub(crate) limits: Limits,
    pub(crate) produced: u64,
}

/// Where an object's content can be read at offsets.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Held {
    Ram {
        start: usize,
        len: usize,
    },
    Scratch {
        start: u64,
        len: u64,
    },
    /// In a part of the store, as it is.
    Plain {
        part: u32,
        start: u64,
        len: u64,
    },
}

impl Held {
    pub(crate) fn len(&self) -> u64 {
        match *self {
            Self::Ram { len, .. } => len as u64,
            Self::Scratch { len, .. } | Self::Plain { len, .. } => len,
        }
    }

    pub(crate) fn in_ram(&self) -> Option<Range<usize>> {
        match *self {
            Self::Ram { start, len } => Some(start..start + len),
            _ => None,
        }
    }

    /// Moves content that is in RAM to `to`.
    pub(crate) fn slide(&mut self, memory: &mut [u8], to: usize) {
        if let Self::Ram { start, len } = self {
            memory.copy_within(*start..*start + *len, to);
            *start = to;
        }
    }
}

/// Decides where in memory objects go, and which make way.
pub(crate) trait Arena {
    /// Finds `len` bytes below `end`, and gives up whatever lies at or above `end`. The base stays
    /// whole and apart from both, but may move.
    fn place(
        &mut self,
        memory: &mut [u8],
        end: usize,
        len: usize,
        base: &mut Option<Held>,
    ) -> Option<usize>;

    /// Whether `len` bytes below `end` are worth giving to an object that may never be needed.
    fn can_spare(&self, end: usize, len: usize) -> bool;
}

/// Takes an object as it is made.
pub(crate) trait Consumer {
    fn start(&mut self, header: Header) -> Result<(), Error>;
    fn data(&mut self, bytes: &[u8]) -> Result<(), Error>;
}

/// Hashes the object, if there is a hasher.
impl<I: ObjectId> Consumer for Option<&mut (dyn Hasher<Id = I> + '_)> {
    fn start(&mut self, header: Header) -> Result<(), Error> {
        self.iter_mut().for_each(|hasher| header.start_hash(hasher));
        Ok(())
    }

    fn data(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.iter_mut().for_each(|hasher| hasher.update(bytes));
        Ok(())
    }
}

/// Takes nothing.
impl Consumer for () {
    fn start(&mut self, _: Header) -> Result<(), Error> {
        Ok(())
    }

    fn data(&mut self, _: &[u8]) -> Result<(), Error> {
        Ok(())
    }
}

/// Content that is not in RAM, and what it takes to read it.
struct Far<'a> {
    held: Held,
    parts: &'a dyn Parts,
}

impl Far<'_> {
    /// Passes on `range` of the content, in pieces. `each` may write to scratch storage meanwhile.
    fn pieces(
        &self,
        spill: &mut Spill<'_>,
        mut range: Range<u64>,
        each: &mut dyn FnMut(&mut Spill<'_>, &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut buf = [0; PIECE];
        while !range.is_empty() {
            let left = range.end - range.start;
            let buf = at_most_mut(&mut buf, left);
            let piece = match self.held {
                Held::Scratch { start, .. } => spill.read(start + range.start, buf)?,
                Held::Plain { part, start, .. } => {
                    at_most(self.parts.lend(part, start.saturating_add(range.start), buf)?, left)
                }
                Held::Ram { .. } => &[],
            };
            if piece.is_empty() {
                return Err(ErrorKind::Truncated.into());
            }
            each(spill, piece)?;
            range.start += piece.len() as u64;
        }
        Ok(())
    }
}

impl Work<'_> {
    /// Copies an object that is held elsewhere into memory.
    pub(crate) fn load(
        &mut self,
        arena: &mut dyn Arena,
        held: Held,
        parts: &dyn Parts,
    ) -> Result<Held, Error> {
        let short = Error::short(Buffer::Workspace, held.len());
        if !self.memory.ensure(held.len())? {
            return Err(short);
        }
        let (memory, len) = (self.memory.bytes(), held.len() as usize);
        let start = arena.place(memory, memory.len(), len, &mut None).ok_or(short)?;
        let mut out = &mut memory[start..];
        Far { held, parts }.pieces(&mut self.spill, 0..held.len(), &mut |_, piece| {
            copy_front(&mut out, piece);
            Ok(())
        })?;
        Ok(Held::Ram { start, len })
    }

    /// Passes all of an object that is held to `consumer`.
    pub(crate) fn feed(
        &mut self,
        header: Header,
        held: Held,
        parts: &dyn Parts,
        consumer: &mut dyn Consumer,
    ) -> Result<(), Error> {
        consumer.start(header)?;
        match held.in_ram() {
            Some(range) => consumer.data(&self.memory.bytes()[range]),
            None => Far { held, parts }
                .pieces(&mut self.spill, 0..held.len(), &mut |_, piece| consumer.data(piece)),
        }
    }
}
