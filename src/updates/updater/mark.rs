//! How far a prepared update has come, version 1. Numbers are big-endian.
//!
//! Marks are appended to the first block of the bank that does not have the state, so one erase serves
//! many, and the next change of state drops them all. The last sound one counts.

use zerocopy::big_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::record::{ShortId, checksum};

/// No record starts with it, so no id that a server chooses can make marks pass for one.
const VERSION: u8 = 1;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, align(4))]
pub(super) struct Mark {
    version: u8,
    /// The attempts that have begun since the update last came further.
    pub(super) attempts: u8,
    /// The piece to go on with, or 0 for none. The spare slot has the image up to the first block that
    /// starts within or after it.
    pub(super) number: U16,
    pub(super) commit: ShortId,
    /// That piece's id, followed by zeros if it is shorter.
    pub(super) piece: [u8; 32],
    /// Of all before it.
    crc: U32,
}

impl Mark {
    pub(super) fn seal(&mut self) {
        self.version = VERSION;
        self.crc = checksum(self.as_bytes()).into();
    }

    /// Becomes the mark in `bytes` if that is sound and for the same commit, and tells whether it has.
    pub(super) fn take_if_sound(&mut self, bytes: &[u8]) -> bool {
        let Ok(found) = Self::ref_from_bytes(bytes) else { return false };
        let is_sound = found.version == VERSION
            && found.commit.starts_with(&self.commit)
            && found.crc == checksum(found.as_bytes());
        if is_sound {
            *self = *found;
        }
        is_sound
    }
}
