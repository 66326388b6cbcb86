//! Where the cache has each object.
//!
//! ```text
//! slots   one for each KiB of memory, chosen by a hash of the entry's place
//! by id   as many numbers of slots, chosen by the id that an object was checked against
//! ```
//!
//! A slot's newest claimant gets it. Only the first slots are in use until they fill up, so that a
//! short job touches few pages of a large memory.

use zerocopy::native_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, NativeEndian, Unaligned, Usize};

use crate::basics::MICROCONTROLLER;
use crate::basics::source::{at_most_mut, copy_front};

/// How many slots are in use at first.
const FIRST_SLOTS: usize = 256;
/// A chip goes without the numbers, and searches its index before it finds that it has an object.
const ROW: usize = size_of::<Slot>() + if MICROCONTROLLER { 0 } else { size_of::<U32>() };

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Slot {
    pub(super) offset: U64,
    pub(super) part: U32,
    pub(super) lap: U64,
    pub(super) start: Usize<NativeEndian>,
    pub(super) len: U32,
    pub(super) depth: U32,
    /// 0 in an empty slot.
    pub(super) kind: u8,
    /// The length of the id that these very bytes were checked against, or 0.
    pub(super) id_len: u8,
    id: [u8; 32],
}

impl Slot {
    #[inline]
    pub(super) fn set_id(&mut self, id: &[u8]) {
        self.id_len = copy_front(&mut self.id.as_mut_slice(), id) as u8;
    }

    #[inline]
    pub(super) fn is_checked_against(&self, id: &[u8]) -> bool {
        self.id_len != 0 && self.id.starts_with(id)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Directory {
    /// How many slots there is room for, and how many are in use.
    room: usize,
    used: usize,
    /// How many objects have come while more slots could be put to use.
    arrivals: usize,
}

impl Directory {
    pub(super) const NONE: Self = Self { room: 0, used: 0, arrivals: 0 };

    /// An empty directory for `memory`, at its front.
    #[inline]
    pub(super) fn new(memory: &mut [u8]) -> Self {
        let room = memory.len() / 1024;
        let used = if MICROCONTROLLER { room } else { room.min(FIRST_SLOTS) };
        at_most_mut(memory, (used * ROW) as u64).fill(0);
        Self { room, used, arrivals: 0 }
    }

    /// Finds nothing and takes nothing from here on.
    #[inline]
    pub(super) fn close(&mut self) {
        self.used = 0;
        if !MICROCONTROLLER {
            self.room = 0;
        }
    }

    /// How many bytes it may come to take.
    pub(super) fn size(&self) -> usize {
        self.room * ROW
    }

    #[inline]
    fn slots<'m>(&self, memory: &'m mut [u8]) -> (&'m mut [Slot], &'m mut [u8]) {
        <[Slot]>::mut_from_prefix_with_elems(memory, self.used).unwrap_or_default()
    }

    #[inline]
    fn share(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.used as u64) >> 32) as usize
    }

    #[inline]
    fn home(&self, part: u32, offset: u64) -> usize {
        let key = offset ^ u64::from(part) << 36;
        self.share((key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32)
    }

    /// The slot that the entry at this place would have.
    #[inline]
    pub(super) fn slot<'m>(
        &self,
        memory: &'m mut [u8],
        part: u32,
        offset: u64,
    ) -> Option<&'m mut Slot> {
        self.slots(memory).0.get_mut(self.home(part, offset))
    }

    #[inline]
    fn number<'m>(&self, numbers: &'m mut [u8], id: &[u8]) -> Option<&'m mut [u8; 4]> {
        numbers.as_chunks_mut().0.get_mut(self.share(u32::from_ne_bytes(*id.first_chunk()?)))
    }

    /// The slot of an object that was checked against `id`.
    #[inline]
    pub(super) fn find_checked<'m>(&self, memory: &'m mut [u8], id: &[u8]) -> Option<&'m Slot> {
        let (slots, numbers) = self.slots(memory);
        let number = u32::from_ne_bytes(*self.number(numbers, id)?);
        slots.get(number as usize).filter(|slot| slot.is_checked_against(id))
    }

    /// Makes `id` lead to the slot of the entry at this place.
    #[inline]
    pub(super) fn add_id(&self, memory: &mut [u8], part: u32, offset: u64, id: &[u8]) {
        if !MICROCONTROLLER && let Some(number) = self.number(self.slots(memory).1, id) {
            *number = (self.home(part, offset) as u32).to_ne_bytes();
        }
    }

    /// Counts an object that is about to get a slot, and puts more to use if they are getting full,
    /// until they are `enough`.
    #[inline]
    pub(super) fn admit(&mut self, memory: &mut [u8], enough: usize) {
        if !MICROCONTROLLER && self.used < self.room.min(enough) {
            self.arrivals += 1;
            if self.arrivals > self.used / 2 {
                self.spread(memory);
            }
        }
    }

    /// No slot's new home lies before its old one, so they can move in place, from the last on.
    #[cold]
    fn spread(&mut self, memory: &mut [u8]) {
        let before = self.used;
        self.used = self.room.min(2 * before);
        let added = memory.get_mut(before * size_of::<Slot>()..self.used * ROW);
        added.unwrap_or_default().fill(0);
        let (slots, numbers) = self.slots(memory);
        for old in (0..before).rev() {
            let Some(place) = slots.get_mut(old).filter(|slot| slot.kind != 0) else { continue };
            let slot = *place;
            place.as_mut_bytes().fill(0);
            let home = self.home(slot.part.get(), slot.offset.get());
            slots.get_mut(home).into_iter().for_each(|place| *place = slot);
            if let Some(number) = self.number(numbers, &slot.id).filter(|_| slot.id_len != 0) {
                *number = (home as u32).to_ne_bytes();
            }
        }
    }
}
