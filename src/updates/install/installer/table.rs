//! The objects that a new version can be made of: the pack's, and the active slot's.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::basics::error::ErrorKind;
use crate::basics::hash::ObjectId;
use crate::basics::heapsort::heapsort;
use crate::updates::install::layout::IdField;

// An entry's flags.
/// `id` and `size` are the object's own.
pub(super) const HASHED: u8 = 1;
/// It is in the active slot, and not in the pack.
pub(super) const INSTALLED: u8 = 2;
/// The new version has it.
pub(super) const NEEDED: u8 = 4;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(super) struct Entry {
    pub(super) id: IdField,
    /// Of the pack's entry, or of the content in the slot.
    pub(super) offset: u64,
    /// For a delta that is not hashed yet, its base's.
    pub(super) size: u64,
    /// While the pack is indexed, what a delta calls its base. Otherwise 0.
    pub(super) key: u64,
    /// Where a delta's base is held, in `area`.
    pub(super) base: u64,
    /// Not this entry's own: the `n`-th place of the queue is kept in the `n`-th entry.
    queued: u32,
    pub(super) area: u8,
    /// As in a pack. It is 0 for a delta that has no base yet.
    pub(super) kind: u8,
    pub(super) flags: u8,
    padding: u8,
}

impl Entry {
    pub(super) fn is(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    /// Of two copies of an object the pack's comes first, so that a whole pack mends a slot that
    /// has gone bad.
    fn precedes(&self, other: &Self) -> bool {
        (self.key, &self.id, self.is(INSTALLED)) < (other.key, &other.id, other.is(INSTALLED))
    }
}

/// The key of the deltas that name this id. That of the others is their base's offset.
///
/// 63 bits of the id are enough. A delta that meets the wrong base makes an object with another id,
/// which no tree asks for.
pub(super) fn key_of(id: &[u8]) -> u64 {
    id.first_chunk().map_or(0, |start| u64::from_le_bytes(*start)) | 1 << 63
}

/// The entries, and a queue for going through some of them breadth first.
pub(super) struct Table<'a> {
    pub(super) entries: &'a mut [Entry],
    /// Why an object may be missing.
    pub(super) lack: ErrorKind,
    head: usize,
    tail: usize,
    /// Where the level of the entry that was popped last ends, and how many levels have begun.
    level_end: usize,
    pub(super) level: u64,
}

impl<'a> Table<'a> {
    /// Takes `count` empty entries from the front of `memory`, and gives the rest too.
    pub(super) fn new(memory: &'a mut [u8], count: u64) -> Option<(Self, &'a mut [u8])> {
        let memory = memory.get_mut(memory.as_ptr().align_offset(align_of::<Entry>())..)?;
        let count = usize::try_from(u32::try_from(count).ok()?).ok()?;
        let (bytes, rest) = memory.split_at_mut_checked(count.checked_mul(size_of::<Entry>())?)?;
        bytes.fill(0);
        let (entries, lack) = (<[Entry]>::mut_from_bytes(bytes).ok()?, ErrorKind::NotFound);
        Some((Self { entries, lack, head: 0, tail: 0, level_end: 0, level: 0 }, rest))
    }

    /// Sorts by key and then by id, and empties the queue.
    pub(super) fn sort(&mut self) {
        (self.head, self.tail, self.level_end, self.level) = (0, 0, 0, 0);
        heapsort(self.entries, Entry::precedes);
    }

    /// Where the entries with this key start.
    pub(super) fn waiting_for(&self, key: u64) -> usize {
        self.entries.partition_point(|entry| entry.key < key)
    }

    /// The object's position and entry, once no entry has a key.
    pub(super) fn find(&mut self, id: &impl ObjectId) -> Result<(usize, &mut Entry), ErrorKind> {
        let id = IdField::new(id);
        let at = self.entries.partition_point(|entry| entry.id < id);
        let entry = self.entries.get_mut(at).filter(|entry| entry.id == id && entry.is(HASHED));
        Ok((at, entry.ok_or(self.lack)?))
    }

    /// No entry may be pushed twice.
    pub(super) fn push(&mut self, position: usize) {
        if let Some(place) = self.entries.get_mut(self.tail) {
            place.queued = position as u32;
            self.tail += 1;
        }
    }

    pub(super) fn pop(&mut self) -> Option<&Entry> {
        let position = self.entries.get(..self.tail)?.get(self.head)?.queued;
        if self.head == self.level_end {
            (self.level_end, self.level) = (self.tail, self.level + 1);
        }
        self.head += 1;
        self.entries.get(position as usize)
    }
}
