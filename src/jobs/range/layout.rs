//! How the caller's memory is divided, and its slots among the streams of a chain.
//!
//! ```text
//! tables and input | a label for each slot | pieces | stash | a checkpoint for each slot
//! ```

use core::ops::Range;

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::chain::{Chain, Link, SHORT_DELTA};
use super::pieces::Piece;
use super::streams::{Label, Shared, Stream};
use crate::basics::zlib::{Checkpoint, MAX_WINDOW};

/// The memory in which a [`RangeReader`](super::RangeReader) reads any object: 48 KiB.
pub const MIN_MEMORY: usize = 48 << 10;

const SLOT: usize = size_of::<Label>() + size_of::<Checkpoint>();
/// Each piece has as much room in the stash as it takes itself.
const PIECE_AND_STASH: usize = 2 * size_of::<Piece>();
const MOST_PIECES: usize = 1 << 24;
// The bound on work counts on a piece for each KiB of memory.
const _: () =
    assert!(size_of::<Shared>() + SLOT + MIN_MEMORY / 1024 * PIECE_AND_STASH <= MIN_MEMORY);

#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub(super) slots: usize,
    pub(super) pieces: usize,
}

pub(super) struct Areas<'a> {
    pub(super) shared: &'a mut Shared,
    pub(super) labels: &'a mut [Label],
    pub(super) table: &'a mut [Piece],
    pub(super) stash: &'a mut [u8],
    pub(super) checkpoints: &'a mut [Checkpoint],
}

impl Layout {
    /// For `memory` bytes, which are [`MIN_MEMORY`] or more. The pieces get a third, or two for a
    /// reader that will go `in_order`, and whatever the streams are too short to use.
    pub(super) fn new(memory: usize, chain: &Chain, in_order: bool) -> Self {
        let free = memory.saturating_sub(size_of::<Shared>());
        let for_slots = match chain.depth() {
            0 => free,
            _ if in_order => free / 3,
            _ => free / 3 * 2,
        };
        let windows = chain.base.size.saturating_add(chain.long_bytes) / MAX_WINDOW as u64;
        let useful = windows + 2 * u64::from(chain.long_deltas) + 2;
        let slots = useful.min((for_slots / SLOT).max(1) as u64) as usize;
        let pieces = free.saturating_sub(slots * SLOT) / PIECE_AND_STASH;
        Self { slots, pieces: pieces.min(MOST_PIECES) }
    }

    pub(super) fn areas<'a>(&self, mut memory: &'a mut [u8]) -> Option<Areas<'a>> {
        Some(Areas {
            shared: carve(&mut memory, 1)?.first_mut()?,
            labels: carve(&mut memory, self.slots)?,
            table: carve(&mut memory, self.pieces)?,
            stash: carve(&mut memory, self.pieces * size_of::<Piece>())?,
            checkpoints: carve(&mut memory, self.slots)?,
        })
    }
}

/// Takes `count` items from the front of `memory`.
#[inline]
fn carve<'a, T: FromBytes + IntoBytes + Immutable + KnownLayout>(
    memory: &mut &'a mut [u8],
    count: usize,
) -> Option<&'a mut [T]> {
    <[T]>::mut_from_bytes(memory.split_off_mut(..count.checked_mul(size_of::<T>())?)?).ok()
}

/// Hands out slots to the streams of a chain, from the top down. The deltas that get none of their
/// own take turns in the first.
#[derive(Clone, Copy)]
pub(super) struct Slots {
    next: usize,
    /// The first of the whole object's, and the end of all.
    base: usize,
    end: usize,
    /// The size that earns a delta a slot, and each further one.
    least: u64,
    cell: u64,
}

impl Slots {
    /// For deltas that are read only once, and before the whole object.
    pub(super) fn all_for_base(count: usize) -> Self {
        Self { next: 0, base: 0, end: count, least: u64::MAX, cell: u64::MAX }
    }

    /// Up to half go to the long deltas, one each, and the rest to all streams by size.
    pub(super) fn by_size(count: usize, chain: &Chain) -> Self {
        let free = count.saturating_sub(1) as u64;
        let deltas = u64::from(chain.long_deltas);
        let own = deltas.min(free / 2);
        let mean = chain.long_bytes / deltas.max(1);
        let least = if own < deltas { mean / 2 } else { 0 }.max(SHORT_DELTA + 1);
        let total = chain.base.size.saturating_add(chain.long_bytes);
        let cell = total.div_ceil((free - own).max(1)).max(MAX_WINDOW as u64);
        let base = (1 + own + chain.long_bytes / cell).min(free) as usize;
        Self { next: 1, base, end: count, least, cell }
    }

    pub(super) fn for_delta(&mut self, link: Link) -> Stream {
        let earned = 1 + link.size / self.cell.max(1);
        let count = earned.min(self.base.saturating_sub(self.next) as u64) as usize;
        if link.size < self.least || count == 0 {
            return Stream::new(link, 0..1);
        }
        self.next += count;
        Stream::new(link, self.next - count..self.next)
    }

    pub(super) fn of_base(&self) -> Range<usize> {
        self.base..self.end
    }
}
