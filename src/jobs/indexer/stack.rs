//! The workspace's memory as a stack of the bases that still have deltas to resolve.
//!
//! When it is full, bytes are dropped from the bottom with no regard for where objects start. The
//! object on top is whole exactly if it is no longer than the stack, so nothing else need be noted.

use crate::basics::source::move_within;
use crate::jobs::workspace::{Arena, Extent};

pub(super) struct Stack {
    pub(super) top: usize,
}

impl Arena for Stack {
    fn place(
        &mut self,
        memory: &mut [u8],
        end: usize,
        len: usize,
        base: &mut Option<Extent>,
    ) -> Option<usize> {
        let pinned = Extent::pinned(base).len();
        let room = end.checked_sub(len).filter(|room| *room >= pinned)?;
        if self.top > room {
            // Dropping a little more than is needed keeps the next object from moving all again.
            let kept = room.saturating_sub(end / 16).max(pinned);
            move_within(memory, self.top - kept..self.top, 0);
            self.top = kept;
            if let Some(Extent::Ram { start, .. }) = base {
                *start = kept - pinned;
            }
        }
        Some(self.top)
    }

    fn can_spare(&self, end: usize, len: usize) -> bool {
        self.top <= end - len
    }
}
