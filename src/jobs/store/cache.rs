//! The workspace's memory as a cache of objects.
//!
//! ```text
//! directory   where each object is
//! short ring  objects that are cheap to make again; small enough to stay in the CPU's cache,
//!             and so not on a chip
//! long ring   all others
//! the rest    kept free for the inflate window
//! ```
//!
//! A ring is written round and round, so the oldest makes way. Objects are made where they will
//! stay, so caching copies nothing. An object that the long ring cannot take gets the whole memory,
//! and the cache starts empty at the next read.
//!
//! A page costs more to touch for the first time than to fill. So the rings of a large memory start
//! narrow, and widen whenever an object that has made way is needed again.

use super::cost::Cost;
use super::directory::{Directory, Slot};
use super::ring::Ring;
use crate::basics::MICROCONTROLLER;
use crate::basics::zlib::MAX_WINDOW;
use crate::formats::object::Kind;
use crate::jobs::workspace::{Arena, Extent};

/// The most bytes of the short ring.
const SHORT_RING: usize = 4 << 20;
/// The long ring takes any object of fewer bytes, however cheap it is to make.
const SMALL: usize = 1024;

/// From this size on, a memory's rings start with `NARROW` bytes each.
const LARGE: usize = 32 << 20;
const NARROW: usize = 512 << 10;
/// By how many times its size an object that is missed widens its ring. Most misses go unnoticed,
/// since the slot is gone too.
const REGRET: usize = 16;
/// The directory grows to a slot for this many bytes of the long ring that are in use.
const BYTES_A_SLOT: usize = 256;

/// An object that is ready to be read or to serve as a base.
#[derive(Clone, Copy)]
pub(crate) struct Ready {
    pub(crate) held: Extent,
    pub(crate) kind: Kind,
    /// How many deltas it took.
    pub(crate) depth: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct Cache {
    /// How many bytes serve as the cache: the whole memory, or none while one object needs it all.
    size: usize,
    directory: Directory,
    short: Ring,
    long: Ring,
    cost: Cost,
}

impl Cache {
    pub(crate) const fn new() -> Self {
        const NONE: Ring = Ring::new(0..0);
        Self { size: 0, directory: Directory::NONE, short: NONE, long: NONE, cost: Cost::new() }
    }

    /// Forgets all objects, and leaves the memory alone until it is prepared again.
    pub(super) fn clear(&mut self) {
        self.size = 0;
        self.directory.close();
    }

    /// Makes `memory` a cache, unless it still is one.
    pub(super) fn prepare(&mut self, memory: &mut [u8]) {
        let len = memory.len();
        if self.size != len {
            self.size = len;
            self.directory = Directory::new(memory);
            let mut start = self.directory.size();
            if !MICROCONTROLLER {
                self.short = Ring::new(start..start + (len / 16).min(SHORT_RING));
                start = self.short.room.end;
            }
            self.long = Ring::new(start..len - MAX_WINDOW.min(len / 4));
            if !MICROCONTROLLER && len >= LARGE {
                self.short.narrow(NARROW);
                self.long.narrow(NARROW);
            }
        }
    }

    /// Says which entry the next object comes from, and its inflated `size`.
    pub(super) fn expect(&mut self, memory: &mut [u8], part: u32, offset: u64, size: u64) {
        if !MICROCONTROLLER {
            let missed = self.find(memory, part, offset);
            self.cost.expect(size, missed.is_some());
            if let Some(slot) = missed {
                let ring = if slot.start < self.long.room.start {
                    &mut self.short
                } else {
                    &mut self.long
                };
                ring.widen((slot.len.get() as usize).saturating_add(SMALL).saturating_mul(REGRET));
            }
        }
    }

    /// The slot of an object that has been made, and may since have made way.
    #[inline]
    fn find<'m>(&self, memory: &'m mut [u8], part: u32, offset: u64) -> Option<&'m mut Slot> {
        self.directory
            .slot(memory, part, offset)
            .filter(|it| it.offset == offset && it.part == part)
    }

    fn ring(&self, start: usize) -> &Ring {
        if !MICROCONTROLLER && start < self.long.room.start { &self.short } else { &self.long }
    }

    fn is_whole(&self, slot: &Slot) -> bool {
        self.ring(slot.start.get()).has(slot.start.get(), slot.lap.get())
    }

    /// The slot's object, unless it has made way.
    #[inline]
    fn ready(&self, slot: &Slot) -> Option<Ready> {
        let (start, len) = (slot.start.get(), slot.len.get() as usize);
        let kind = Kind::from_number(slot.kind)?;
        self.is_whole(slot).then_some(Ready {
            held: Extent::Ram { start, len },
            kind,
            depth: slot.depth.get(),
        })
    }

    #[inline]
    pub(super) fn get(&self, memory: &mut [u8], part: u32, offset: u64) -> Option<Ready> {
        self.ready(self.find(memory, part, offset)?)
    }

    /// Whether it has the object of the entry at this place, and has checked it against `id`.
    #[inline]
    pub(super) fn has_checked(
        &self,
        memory: &mut [u8],
        (part, offset): (u32, u64),
        id: &[u8],
    ) -> bool {
        let slot = self.find(memory, part, offset);
        slot.is_some_and(|slot| self.is_whole(slot) && slot.is_checked_against(id))
    }

    /// The object that has been checked against `id`, and its part.
    #[inline]
    pub(super) fn get_checked(&self, memory: &mut [u8], id: &[u8]) -> Option<(Ready, u32)> {
        let slot = if MICROCONTROLLER { None } else { self.directory.find_checked(memory, id) }?;
        Some((self.ready(slot)?, slot.part.get()))
    }

    /// Notes that the object of the entry at this place, which has just been made or found here, has
    /// been checked against `id`. If it was not kept, any slot of that entry is out of date for good.
    #[inline]
    pub(super) fn mark_checked(&self, memory: &mut [u8], (part, offset): (u32, u64), id: &[u8]) {
        if let Some(slot) = self.find(memory, part, offset) {
            slot.set_id(id);
            self.directory.add_id(memory, part, offset, id);
        }
    }

    /// Notes the object that was placed last, and counts it towards the cost of the next.
    pub(super) fn put(
        &mut self,
        memory: &mut [u8],
        part: u32,
        offset: u64,
        ready: Ready,
        ends_chain: bool,
    ) {
        self.directory.admit(memory, self.long.in_use() / BYTES_A_SLOT);
        if let Extent::Ram { start, len } = ready.held
            && let Ok(len) = u32::try_from(len)
            && let Some(slot) = self.directory.slot(memory, part, offset)
        {
            slot.offset = offset.into();
            slot.part = part.into();
            slot.lap = self.ring(start).lap.into();
            slot.start = start.into();
            slot.len = len.into();
            slot.depth = ready.depth.into();
            slot.kind = ready.kind as u8;
            slot.id_len = 0;
            if !MICROCONTROLLER {
                self.cost.made(len, ends_chain || start >= self.long.room.start);
            }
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
            let passing = !MICROCONTROLLER
                && (SMALL..=self.short.size() / 3).contains(&len)
                && self.cost.is_low(len);
            let ring = if passing { &mut self.short } else { &mut self.long };
            if let Some(start) = ring.place(len, &pinned) {
                return Some(start);
            }
        }
        self.clear();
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
