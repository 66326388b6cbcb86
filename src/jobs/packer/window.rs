//! The objects that are at hand as bases, within a count and a number of bytes.

use alloc::vec::Vec;

use super::similar::{SLOTS, Similar, Sketch};
use crate::formats::delta::Index;

/// An index is several times its object's size and is seldom needed twice, so few are kept.
const INDEXES: u64 = 2;

pub(super) struct Slot {
    /// The object's number in its batch.
    pub(super) object: u32,
    data: Vec<u8>,
    sketch: Sketch,
    index: Option<Index>,
    /// When it was entered or last chosen.
    used: u64,
}

pub(super) struct Window {
    pub(super) similar: Similar,
    slots: Vec<Option<Slot>>,
    budget: u64,
    clock: u64,
}

impl Window {
    pub(super) fn new(similar: Similar, budget: u64) -> Self {
        Self { similar, slots: (0..SLOTS).map(|_| None).collect(), budget, clock: 0 }
    }

    pub(super) fn slots(&self) -> impl Iterator<Item = (usize, &Slot)> {
        self.slots.iter().enumerate().filter_map(|(number, slot)| Some((number, slot.as_ref()?)))
    }

    pub(super) fn find(&self, object: u32) -> Option<usize> {
        self.slots().find(|(_, slot)| slot.object == object).map(|(number, _)| number)
    }

    /// Enters an object, in place of those that have gone unused for longest.
    pub(super) fn enter(&mut self, object: u32, data: Vec<u8>, sketch: Sketch) {
        self.clock += 1;
        let mut bytes = data.len() as u64;
        for slot in self.slots.iter_mut().flatten() {
            slot.index.take_if(|_| slot.used + INDEXES < self.clock);
            bytes += slot.memory();
        }
        loop {
            let free = self.slots.iter().position(Option::is_none);
            let oldest = self.slots().min_by_key(|(_, slot)| slot.used).map(|(number, _)| number);
            match (free, oldest) {
                (Some(number), _) if bytes <= self.budget || oldest.is_none() => {
                    self.similar.set(number, &sketch, true);
                    let used = self.clock;
                    self.slots[number] = Some(Slot { object, data, sketch, index: None, used });
                    return;
                }
                (_, Some(number)) => {
                    if let Some(slot) = self.slots[number].take() {
                        self.similar.set(number, &slot.sketch, false);
                        bytes -= slot.memory();
                    }
                }
                _ => return,
            }
        }
    }

    /// The object that was entered last, or one that was chosen since.
    pub(super) fn latest(&self) -> Option<(&[u8], &Sketch)> {
        let (_, slot) = self.slots().max_by_key(|(_, slot)| (slot.used, slot.object))?;
        Some((&slot.data, &slot.sketch))
    }

    pub(super) fn content(&self, object: u32) -> Option<&[u8]> {
        self.slots().find(|(_, slot)| slot.object == object).map(|(_, slot)| &slot.data[..])
    }

    /// An object's content, and its index once that has been made. It then counts as just used.
    pub(super) fn base(&mut self, object: u32) -> Option<(&[u8], &mut Option<Index>)> {
        let number = self.find(object)?;
        let slot = self.slots[number].as_mut()?;
        slot.used = self.clock;
        Some((&slot.data, &mut slot.index))
    }
}

impl Slot {
    fn memory(&self) -> u64 {
        (self.data.len() + self.index.as_ref().map_or(0, Index::memory)) as u64
    }
}
