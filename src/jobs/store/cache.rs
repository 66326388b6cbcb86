//! The workspace's memory as a cache of objects.
//!
//! ```text
//! directory   a slot for each KiB, chosen by a hash of the entry's place
//! short ring  objects that are cheap to make again; small enough to stay in the CPU's cache
//! long ring   all others
//! the rest    kept free for the inflate window
//! ```
//!
//! A ring is written round and round, so the oldest makes way. Objects are made where they will
//! stay, so caching copies nothing. An object that the long ring cannot take gets the whole memory,
//! and the cache starts empty at the next read.

use core::ops::Range;

use zerocopy::native_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, NativeEndian, Unaligned, Usize};

use super::cost::Cost;
use crate::basics::zlib::MAX_WINDOW;
use crate::formats::object::Kind;
use crate::jobs::workspace::{Arena, Extent};

/// The most bytes of the short ring.
const SHORT_RING: usize = 4 << 20;
/// The long ring takes any object of fewer bytes, however cheap it is to make.
const SMALL: usize = 1024;

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Slot {
    offset: U64,
    part: U32,
    lap: U64,
    start: Usize<NativeEndian>,
    len: U32,
    depth: U32,
    kind: u8,
}

/// An object that is ready to be read or to serve as a base.
#[derive(Clone, Copy)]
pub(crate) struct Ready {
    pub(crate) held: Extent,
    pub(crate) kind: Kind,
    /// How many deltas it took.
    pub(crate) depth: u32,
}

#[derive(Clone, Debug)]
struct Ring {
    room: Range<usize>,
    /// Where the next object goes. Of the lap before this one, what starts here or later is whole.
    head: usize,
    lap: u64,
}

impl Ring {
    const fn new(room: Range<usize>) -> Self {
        // From lap 2 on, a slot of zeros is out of date.
        Self { head: room.start, room, lap: 2 }
    }

    fn size(&self) -> usize {
        self.room.end - self.room.start
    }

    fn place(&mut self, len: usize, pinned: &Range<usize>) -> Option<usize> {
        // At the head, then behind the base, then behind it again after going round.
        for _ in 0..if len <= self.size() { 3 } else { 0 } {
            if len > self.room.end - self.head {
                (self.head, self.lap) = (self.room.start, self.lap + 1);
            }
            if self.head >= pinned.end || self.head + len <= pinned.start {
                self.head += len;
                return Some(self.head - len);
            }
            self.head = pinned.end;
        }
        None
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Cache {
    /// How many bytes serve as the cache: the whole memory, or none while one object needs it all.
    size: usize,
    short: Ring,
    long: Ring,
    cost: Cost,
}

impl Cache {
    pub(crate) const fn new() -> Self {
        const NONE: Ring = Ring { room: 0..0, head: 0, lap: 0 };
        Self { size: 0, short: NONE, long: NONE, cost: Cost::new() }
    }

    /// For `len` bytes that are all zero. No page of them is touched before it is needed.
    #[cfg(feature = "std")]
    pub(crate) fn of_zeros(len: usize) -> Self {
        let mut this = Self::new();
        this.lay_out(len);
        this
    }

    /// Makes `memory` a cache, unless it still is one.
    pub(crate) fn prepare(&mut self, memory: &mut [u8]) {
        if self.size != memory.len() {
            let slots = self.lay_out(memory.len());
            memory[..slots].fill(0);
        }
    }

    /// Shares out `len` bytes, and tells how many the slots take.
    #[inline(always)]
    fn lay_out(&mut self, len: usize) -> usize {
        self.size = len;
        let start = len / 1024 * size_of::<Slot>();
        let middle = start + (len / 16).min(SHORT_RING);
        self.short = Ring::new(start..middle);
        self.long = Ring::new(middle..len - MAX_WINDOW.min(len / 4));
        start
    }

    /// Says which entry the next object comes from, and its inflated `size`.
    pub(crate) fn expect(&mut self, memory: &mut [u8], part: u32, offset: u64, size: u64) {
        self.cost.expect(size, self.find(memory, part, offset).is_some());
    }

    fn slot<'m>(&self, memory: &'m mut [u8], part: u32, offset: u64) -> Option<&'m mut Slot> {
        let slots = <[Slot]>::mut_from_prefix_with_elems(memory, self.size / 1024).ok()?.0;
        let hash = (offset ^ u64::from(part) << 40).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        slots.get_mut(((hash * slots.len() as u64) >> 32) as usize)
    }

    /// The slot of an object that has been made, and may since have made way.
    fn find<'m>(&self, memory: &'m mut [u8], part: u32, offset: u64) -> Option<&'m mut Slot> {
        self.slot(memory, part, offset).filter(|it| it.offset == offset && it.part == part)
    }

    fn ring(&self, start: usize) -> &Ring {
        if start < self.long.room.start { &self.short } else { &self.long }
    }

    pub(crate) fn get(&self, memory: &mut [u8], part: u32, offset: u64) -> Option<Ready> {
        let slot = self.find(memory, part, offset)?;
        let (start, len) = (slot.start.get(), slot.len.get() as usize);
        let ring = self.ring(start);
        let whole = slot.lap.get() + u64::from(start >= ring.head) >= ring.lap;
        let kind = Kind::from_number(slot.kind)?;
        whole.then_some(Ready { held: Extent::Ram { start, len }, kind, depth: slot.depth.get() })
    }

    /// Notes the object that was placed last, and counts it towards the cost of the next.
    pub(crate) fn put(
        &mut self,
        memory: &mut [u8],
        part: u32,
        offset: u64,
        ready: Ready,
        ends_chain: bool,
    ) {
        if let Extent::Ram { start, len } = ready.held
            && let Ok(len) = u32::try_from(len)
            && let Some(slot) = self.slot(memory, part, offset)
        {
            *slot = Slot {
                offset: offset.into(),
                part: part.into(),
                lap: self.ring(start).lap.into(),
                start: start.into(),
                len: len.into(),
                depth: ready.depth.into(),
                kind: ready.kind as u8,
            };
            self.cost.made(len, ends_chain || start >= self.long.room.start);
        }
    }
}

impl Arena for Cache {
    fn place(
        &mut self,
        memory: &mut [u8],
        end: usize,
        len: usize,
        base: &mut Option<Extent>,
    ) -> Option<usize> {
        let pinned = Extent::pinned(base);
        if pinned.len().checked_add(len)? > end {
            return None;
        }
        if self.size > 0 && end >= self.long.room.end {
            let passing = (SMALL..=self.short.size() / 3).contains(&len) && self.cost.is_low(len);
            let ring = if passing { &mut self.short } else { &mut self.long };
            if let Some(start) = ring.place(len, &pinned) {
                return Some(start);
            }
        }
        self.size = 0;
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
        self.size > 0 && len <= self.long.room.end / 4
    }
}
