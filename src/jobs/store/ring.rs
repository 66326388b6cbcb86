//! A stretch of the cache that is written round and round, so that the oldest object makes way.

use core::ops::Range;

use crate::basics::MICROCONTROLLER;

#[derive(Clone, Debug)]
pub(super) struct Ring {
    pub(super) room: Range<usize>,
    /// How many bytes at the room's end are not yet in use.
    reserve: usize,
    /// Where the next object goes. Of the lap before this one, what starts here or later is whole.
    head: usize,
    pub(super) lap: u64,
}

impl Ring {
    pub(super) const fn new(room: Range<usize>) -> Self {
        Self { head: room.start, room, reserve: 0, lap: 0 }
    }

    pub(super) fn size(&self) -> usize {
        self.room.end - self.room.start
    }

    pub(super) fn in_use(&self) -> usize {
        self.size() - self.reserve
    }

    /// Uses only the first `len` bytes, until it is widened.
    pub(super) fn narrow(&mut self, len: usize) {
        self.reserve = self.size().saturating_sub(len);
    }

    pub(super) fn widen(&mut self, by: usize) {
        self.reserve = self.reserve.saturating_sub(by);
    }

    /// Whether what was placed at `start` in that `lap` is still there.
    #[inline]
    pub(super) fn has(&self, start: usize, lap: u64) -> bool {
        lap + u64::from(start >= self.head) >= self.lap
    }

    #[inline]
    pub(super) fn place(&mut self, len: usize, pinned: &Range<usize>) -> Option<usize> {
        let mut end = self.room.end;
        if !MICROCONTROLLER {
            self.widen(len.saturating_mul(8).saturating_sub(self.in_use()));
            end -= self.reserve;
        }
        // At the head, then behind the base, then behind it again after going round.
        for _ in 0..if len <= self.size() { 3 } else { 0 } {
            if len > end - self.head {
                self.head = self.room.start;
                self.lap += 1;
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
