//! Which of many packs may have an id, so that a look-up need not try them all.

use std::vec::Vec;

use super::packs::StoredPack;
use crate::basics::hash::ObjectId;

/// The start of each id of some packs, with the number of its pack.
pub(super) struct Whereabouts {
    /// Ascending.
    rows: Vec<(u32, u32)>,
    /// How many packs it covers.
    pub(super) packs: u32,
}

fn start(id: &impl ObjectId) -> u32 {
    id.as_ref().first_chunk().copied().map_or(0, u32::from_be_bytes)
}

impl Whereabouts {
    /// `None` if an index cannot be read, or there is no room.
    pub(super) fn new<'a, I: ObjectId>(
        packs: impl Iterator<Item = &'a StoredPack<I>>,
    ) -> Option<Self> {
        let mut this = Self { rows: Vec::new(), packs: 0 };
        for index in packs.map(|pack| pack.objects.index()) {
            this.rows.try_reserve(index.count() as usize).ok()?;
            for position in 0..index.count() {
                this.rows.push((start(&index.id(position).ok()?), this.packs));
            }
            this.packs += 1;
        }
        this.rows.sort_unstable();
        this.rows.dedup();
        Some(this)
    }

    /// The packs that may have `id`, in order.
    pub(super) fn packs_for(&self, id: &impl ObjectId) -> impl Iterator<Item = u32> {
        let wanted = start(id);
        let rows = &self.rows[self.rows.partition_point(|(start, _)| *start < wanted)..];
        rows.iter().take_while(move |(start, _)| *start == wanted).map(|(_, pack)| *pack)
    }
}
