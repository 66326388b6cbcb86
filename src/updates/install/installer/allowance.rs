//! What one pack may cost a device, before anybody has vouched for it.
//!
//! Every entry must be hashed to find the commit, and a few bytes can stand for gigabytes. So unless
//! the caller has set [`Limit::TotalBytes`], the work is held in proportion to the slot and the pack.

use crate::basics::error::{ErrorKind, Limit, Refusal};
use crate::basics::limits::Limits;
use crate::formats::object::Kind;
use crate::formats::sshsig::rule::LARGEST_SIGNED;

/// How many times the slot and the pack together all deltas may make. A bundle's history takes most.
const DELTA_FACTOR: u64 = 64;

/// How many times its own size a pack may send through the inflate history, besides a slot's worth.
const HISTORY_FACTOR: u64 = 4;

pub(super) struct Allowance {
    verifies: bool,
    /// The largest entry that may go through the history, and what is left for all such entries.
    entry: u64,
    history: u64,
    /// The bytes that deltas may make, and have made.
    max_made: u64,
    made: u64,
    /// The size of a slot that would admit the entry that was passed over last, or 0 if none was.
    pub(super) slot_needed: u64,
}

impl Allowance {
    pub(super) fn new(limits: &Limits, slot: u64, pack: u64, verifies: bool) -> Self {
        let is_default =
            limits.get(Limit::TotalBytes) == const { Limits::new().get(Limit::TotalBytes) };
        // No sum below can overflow, and no file reaches this.
        let [slot, pack] =
            [slot, pack].map(|it| if is_default { it.min(1 << 56) } else { 1 << 56 });
        Self {
            verifies,
            entry: slot,
            history: slot + HISTORY_FACTOR * pack,
            max_made: DELTA_FACTOR * (slot + pack),
            made: 0,
            slot_needed: 0,
        }
    }

    /// Whether an entry of `size` bytes may go through the history. If not, it is passed over.
    pub(super) fn take_history(&mut self, size: u64) -> bool {
        let fits = size <= self.entry.min(self.history);
        if fits {
            self.history -= size;
        } else {
            self.slot_needed = self.entry.saturating_add(size);
        }
        fits
    }

    /// Counts the result of a delta.
    pub(super) fn take_result(&mut self, size: u64) -> Result<(), ErrorKind> {
        if size > self.max_made - self.made {
            return Err(ErrorKind::LimitExceeded { limit: Limit::TotalBytes, max: self.max_made });
        }
        self.made += size;
        Ok(())
    }

    /// Refuses a commit or tag that is too large to be verified. `kind` is numbered as in a pack.
    pub(super) fn check_object(&self, kind: u8, size: u64) -> Result<(), Refusal> {
        let is_release = kind == Kind::Commit as u8 || kind == Kind::Tag as u8;
        if self.verifies && is_release && size > LARGEST_SIGNED {
            return Err(Refusal::TooLarge);
        }
        Ok(())
    }
}
