//! The workspace's memory as a cache of objects.
//!
//! ```text
//! directory   a slot for each KiB, chosen by a hash of the entry's place
//! ring        objects, written round and round, so the oldest makes way
//! the rest    kept free for the inflate window
//! ```
//!
//! Objects are made where they will stay, so caching copies nothing. An object that the ring cannot
//! take gets the whole memory, and the cache starts empty at the next read.

use zerocopy::native_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::object::Kind;
use crate::workspace::{Arena, Held};
use crate::zlib::MAX_WINDOW;

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Slot {
    offset: U64,
    part: U32,
    lap: U64,
    start: U64,
    len: U32,
    depth: U32,
    kind: u8,
}

/// An object that is ready to be read or to serve as a base.
#[derive(Clone, Copy)]
pub(crate) struct Ready {
    pub(crate) held: Held,
    pub(crate) kind: Kind,
    /// How many deltas it took.
    pub(crate) depth: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct Cache {
    /// The size of the memory that the rest describes; `None` while the memory is not a cache.
    memory: Option<usize>,
    slots: usize,
    ring_end: usize,
    /// Where the next object goes. Of the lap before this one, what starts here or later is whole.
    head: usize,
    lap: u64,
}

impl Cache {
    pub(crate) const fn new() -> Self {
        Self { memory: None, slots: 0, ring_end: 0, head: 0, lap: 0 }
    }

    /// Makes `memory` a cache, unless it still is one.
    pub(crate) fn prepare(&mut self, memory: &mut [u8]) {
        let len = memory.len();
        if self.memory != Some(len) {
            let ring_end = len - MAX_WINDOW.min(len / 4);
            // From lap 2 on, a slot of zeros is out of date.
            *self = Self { memory: Some(len), slots: len / 1024, ring_end, head: 0, lap: 2 };
            self.head = self.ring_start();
            memory[..self.head].fill(0);
        }
    }

    fn ring_start(&self) -> usize {
        self.slots * size_of::<Slot>()
    }

    fn slot<'m>(&self, memory: &'m mut [u8], part: u32, offset: u64) -> Option<&'m mut Slot> {
        self.memory?;
        let hash = (offset ^ u64::from(part) << 40).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        let slots = <[Slot]>::mut_from_bytes(memory.get_mut(..self.ring_start())?).ok()?;
        slots.get_mut(((hash * self.slots as u64) >> 32) as usize)
    }

    pub(crate) fn get(&self, memory: &mut [u8], part: u32, offset: u64) -> Option<Ready> {
        let slot = self.slot(memory, part, offset)?;
        let (start, len) = (slot.start.get() as usize, slot.len.get() as usize);
        let whole = slot.lap == self.lap || slot.lap == self.lap - 1 && start >= self.head;
        let kind = Kind::from_number(slot.kind)?;
        (whole && slot.offset == offset && slot.part == part).then_some(Ready {
            held: Held::Ram { start, len },
            kind,
            depth: slot.depth.get(),
        })
    }

    /// Notes the object that was placed last.
    pub(crate) fn put(&self, memory: &mut [u8], part: u32, offset: u64, ready: Ready) {
        if let Held::Ram { start, len } = ready.held
            && let Ok(len) = u32::try_from(len)
            && let Some(slot) = self.slot(memory, part, offset)
        {
            *slot = Slot {
                offset: offset.into(),
                part: part.into(),
                lap: self.lap.into(),
                start: (start as u64).into(),
                len: len.into(),
                depth: ready.depth.into(),
                kind: ready.kind as u8,
            };
        }
    }
}

impl Arena for Cache {
    fn place(
        &mut self,
        memory: &mut [u8],
        end: usize,
        len: usize,
        base: &mut Option<Held>,
    ) -> Option<usize> {
        let pinned = base.as_ref().and_then(Held::in_ram).unwrap_or(0..0);
        if pinned.len().checked_add(len)? > end {
            return None;
        }
        if self.memory.is_some() && end >= self.ring_end && len <= self.ring_end - self.ring_start()
        {
            // At the head, then behind the base, then behind it again after going round.
            for _ in 0..3 {
                if len > self.ring_end - self.head {
                    (self.head, self.lap) = (self.ring_start(), self.lap + 1);
                }
                if self.head >= pinned.end || self.head + len <= pinned.start {
                    self.head += len;
                    return Some(self.head - len);
                }
                self.head = pinned.end;
            }
        }
        self.memory = None;
        if pinned.end <= end && len <= pinned.start {
            return Some(0);
        }
        if pinned.end <= end - len {
            return Some(pinned.end);
        }
        base.as_mut()?.slide(memory, 0);
        Some(pinned.len())
    }

    fn can_spare(&self, _: usize, len: usize) -> bool {
        self.memory.is_some() && len <= self.ring_end / 4
    }
}
