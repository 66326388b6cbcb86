//! A pack's index in RAM.

use super::Record;
use crate::basics::hash::{Match, ObjectId, Prefix};
use crate::basics::heapsort::heapsort;

/// The index of a pack that has been verified or just written, in RAM.
///
/// It serves a [`Store`](crate::store::Store) as it is, or writes the `.idx` and `.rev`. `T` holds
/// the records: the caller's slice, or a `Vec`.
#[derive(Clone, Copy, Debug)]
pub struct Table<I, T> {
    records: T,
    pack_checksum: I,
}

/// Sorts records that are in the order of the pack for a table, with little code and no stack.
pub(crate) fn sort_in_place<I: ObjectId>(records: &mut [Record<I>]) {
    sort(records, |records| heapsort(records, |a, b| a.order(b).is_lt()));
}

#[cfg(feature = "alloc")]
impl<I: ObjectId> Table<I, alloc::vec::Vec<Record<I>>> {
    /// Makes a table of records that are in the order of the pack.
    pub(crate) fn sort(mut records: alloc::vec::Vec<Record<I>>, pack_checksum: I) -> Self {
        sort(&mut records, |records| records.sort_unstable_by(Record::order));
        Self { records, pack_checksum }
    }
}

fn sort<I: ObjectId>(records: &mut [Record<I>], by_id: impl FnOnce(&mut [Record<I>])) {
    (0..).zip(&mut *records).for_each(|(rank, record)| *record.rank_mut() = rank);
    by_id(records);
    for position in 0..records.len() {
        let rank = records.get_mut(position).map(|record| *record.rank_mut() as usize);
        if let Some(record) = rank.and_then(|rank| records.get_mut(rank)) {
            *record.position_at_rank_mut() = position as u32;
        }
    }
}

impl<I: ObjectId, T: AsRef<[Record<I>]>> Table<I, T> {
    /// Takes records that have been sorted for a table.
    pub(crate) fn already_sorted(records: T, pack_checksum: I) -> Self {
        Self { records, pack_checksum }
    }

    /// The records, in the order of their ids. An object's *position* is its place here.
    pub fn records(&self) -> &[Record<I>] {
        self.records.as_ref()
    }

    /// The records in the order of the pack.
    pub fn in_pack_order(&self) -> impl DoubleEndedIterator<Item = &Record<I>> + Clone {
        self.positions().filter_map(|position| self.records().get(position as usize))
    }

    /// The positions, in the order of the pack.
    pub(crate) fn positions(&self) -> impl DoubleEndedIterator<Item = u32> + Clone {
        self.records().iter().map(Record::position_at_rank)
    }

    /// The number of objects.
    pub fn count(&self) -> u32 {
        self.records().len() as u32
    }

    /// The checksum of the pack.
    pub fn pack_checksum(&self) -> I {
        self.pack_checksum
    }

    /// The record of `id`.
    pub fn find(&self, id: &I) -> Option<&Record<I>> {
        self.starting_at(id).first().filter(|record| record.id == *id)
    }

    /// The id that starts with `prefix`.
    pub fn find_prefix(&self, prefix: &Prefix<I>) -> Match<I> {
        let ids = self.starting_at(&prefix.first()).iter().map(|record| Ok(record.id));
        let Ok::<_, core::convert::Infallible>(found) = prefix.among(ids);
        found
    }

    /// The record of the entry that starts at `offset`.
    pub fn find_offset(&self, offset: u64) -> Option<&Record<I>> {
        let records = self.records();
        let ranked = |record: &Record<I>| records.get(record.position_at_rank() as usize);
        let rank = records.binary_search_by_key(&Some(offset), |r| ranked(r).map(Record::offset));
        ranked(records.get(rank.ok()?)?)
    }

    /// The records from the first whose id is not below `id`.
    pub(crate) fn starting_at(&self, id: &I) -> &[Record<I>] {
        let records = self.records();
        records.get(records.partition_point(|record| record.id < *id)..).unwrap_or(&[])
    }
}
