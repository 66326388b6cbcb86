//! Where an object's content lies, who decides that, and who takes the content.

use core::ops::Range;

use crate::basics::error::Reported;
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::source::move_within;
use crate::formats::object::Header;

/// Where an object's content can be read at offsets.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Extent {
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

impl Extent {
    pub(crate) fn len(&self) -> u64 {
        match *self {
            Self::Ram { len, .. } => len as u64,
            Self::Scratch { len, .. } | Self::Plain { len, .. } => len,
        }
    }

    /// What a base takes of the memory.
    #[inline]
    pub(crate) fn pinned(base: &Option<Self>) -> Range<usize> {
        base.as_ref().and_then(Self::in_ram).unwrap_or(0..0)
    }

    pub(crate) fn in_ram(&self) -> Option<Range<usize>> {
        match *self {
            Self::Ram { start, len } => Some(start..start + len),
            _ => None,
        }
    }

    /// Moves content that is in RAM to `to`.
    pub(crate) fn slide(&mut self, memory: &mut [u8], to: usize) {
        if let Self::Ram { start, len } = self
            && *start != to
        {
            move_within(memory, *start..*start + *len, to);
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
        base: &mut Option<Extent>,
    ) -> Option<usize>;

    /// Whether `len` bytes below `end` are worth giving to an object that may never be needed.
    fn can_spare(&self, end: usize, len: usize) -> bool;
}

/// Takes an object as it is made.
pub(crate) trait Consumer {
    fn start(&mut self, header: Header) -> Result<(), Reported>;
    fn data(&mut self, bytes: &[u8]) -> Result<(), Reported>;
}

/// Hashes the object, if there is a hasher.
impl<I: ObjectId> Consumer for Option<&mut (dyn Hasher<Id = I> + '_)> {
    fn start(&mut self, header: Header) -> Result<(), Reported> {
        self.iter_mut().for_each(|hasher| header.start_hash(*hasher));
        Ok(())
    }

    fn data(&mut self, bytes: &[u8]) -> Result<(), Reported> {
        self.iter_mut().for_each(|hasher| hasher.update(bytes));
        Ok(())
    }
}
