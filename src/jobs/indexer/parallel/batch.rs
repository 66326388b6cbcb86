//! Neighbouring entries, kept inflated: whole objects, and the deltas that need nothing else.

use std::vec::Vec;

use super::builder::{Inflated, Input, ObjectBuilder};
use super::content::SMALL;
use super::scheduler::{self, Plan};
use crate::basics::error::{Error, ErrorKind};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::limits::Limits;
use crate::formats::delta::Delta;
use crate::formats::idx::Record;
use crate::jobs::indexer::forest::{Forest, HASHED, NONE};

/// The bytes of bases that one batch may hold. What needs more is left to the second pass.
const BUDGET: u64 = 4 * SMALL;

/// The largest entry that goes into a batch. A larger one is not worth its copy.
pub(super) const ENTRY: usize = 2 << 20;

/// The most that a batch weighs, if all of them have `cache` bytes.
///
/// A repack puts a file's versions side by side, so larger batches leave less to the second pass. But
/// threads need many batches to end at the same time.
pub(super) fn room(pack: usize, threads: usize, cache: Option<usize>) -> usize {
    let useful = if threads > 1 { pack / (6 * threads) } else { pack / 2 };
    // For each thread, one batch is at work and one waits.
    let allowed = cache.map_or(8 << 20, |cache| cache / (2 * threads.max(1)));
    useful.min(allowed).clamp(64 << 10, 64 << 20)
}

pub(super) struct Batch<I> {
    /// With `parent` counted within the batch.
    records: Vec<Record<I>>,
    /// The place of each among the pack's records.
    ranks: Vec<u32>,
    bytes: Vec<u8>,
    bounds: Vec<u32>,
    error: Option<Error>,
}

impl<I: ObjectId> Batch<I> {
    /// A batch that holds nothing and has reserved nothing.
    pub(super) fn new() -> Self {
        Self {
            records: Vec::new(),
            ranks: Vec::new(),
            bytes: Vec::new(),
            bounds: Vec::new(),
            error: None,
        }
    }

    /// The bytes in use, records included.
    pub(super) fn weight(&self) -> usize {
        self.bytes.len() + self.records.len() * size_of::<Record<I>>()
    }

    /// Starts an entry, whose `parent` counts within the batch.
    pub(super) fn begin(&mut self, record: Record<I>, rank: u32, room: usize) -> Result<(), Error> {
        if self.records.is_empty() {
            self.bytes.try_reserve_exact(room).map_err(|_| ErrorKind::OutOfMemory)?;
            self.bounds.push(0);
        }
        self.records.push(record);
        self.ranks.push(rank);
        Ok(())
    }

    pub(super) fn data(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// Ends the entry, and tells its place here if it stays. A delta that makes a large object does not.
    pub(super) fn end(&mut self) -> Option<u32> {
        let start = self.bounds.last().map_or(0, |start| *start as usize);
        let small =
            || Delta::new(&self.bytes[start..]).is_ok_and(|it| it.sizes().result() <= SMALL);
        if self.records.pop_if(|record| record.parent() != NONE && !small()).is_some() {
            self.bytes.truncate(start);
            self.ranks.pop();
            return None;
        }
        self.bounds.push(self.bytes.len() as u32);
        Some(self.records.len() as u32 - 1)
    }

    /// Finds what ids it can. The second pass sees to the others.
    pub(super) fn resolve<H>(&mut self, builder: &mut ObjectBuilder<H>, limits: Limits)
    where
        H: Hasher<Id = I> + Clone + Send,
    {
        let input = Input::Inflated(Inflated { bytes: &self.bytes, bounds: &self.bounds });
        let plan = Plan { input, threads: 1, limits, budget: BUDGET };
        // A bad delta keeps no id, so the second pass reports it: after the pack's checksum, as the
        // heap-free indexer does. A hasher that fails may not do so twice.
        let done = scheduler::resolve(plan, Forest::new(&mut self.records), builder, &mut |_| {});
        let from_hasher =
            |error: &Error| matches!(error.kind(), ErrorKind::HashEngine | ErrorKind::Collision);
        self.error = done.err().filter(from_hasher);
    }

    /// Moves the ids that were found to the pack's records, counts them, and leaves the batch empty.
    pub(super) fn drain(&mut self, records: &mut [Record<I>]) -> Result<u64, Error> {
        self.error.take().map_or(Ok(()), Err)?;
        self.bytes.clear();
        self.bounds.clear();
        let mut count = 0;
        let entries = self.records.drain(..).zip(self.ranks.drain(..));
        for (found, rank) in entries.filter(|(record, _)| record.flags & HASHED != 0) {
            let record = &mut records[rank as usize];
            (record.id, record.flags) = (found.id, record.flags | HASHED);
            count += 1;
        }
        Ok(count)
    }
}
