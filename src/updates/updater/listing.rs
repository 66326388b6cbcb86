//! What a poll has found.

use crate::basics::crc::crc32;
use crate::basics::hash::ObjectId;

/// The start of an id: enough to tell a few apart, where a wrong match only costs a download.
pub(super) type ShortId = [u8; 8];

#[inline(never)]
pub(super) fn short_id(id: &[u8]) -> ShortId {
    id.first_chunk().copied().unwrap_or_default()
}

/// What the server says of the ref. Nothing in it is trusted.
#[derive(Clone, Copy)]
pub(super) struct Listing<I> {
    pub(super) is_under_tags: bool,
    /// The bit of the pattern under which the name was found, and the CRC-32 of that name.
    pub(super) rank: u8,
    pub(super) name_sum: u32,
    /// What the ref names, and the commit that this leads to.
    pub(super) target: I,
    pub(super) commit: I,
}

impl<I: ObjectId> Listing<I> {
    pub(super) const NONE: Self =
        Self { is_under_tags: false, rank: 0, name_sum: 0, target: I::ZERO, commit: I::ZERO };

    /// Whether the ref names an annotated tag.
    #[inline(never)]
    pub(super) fn has_tag(&self) -> bool {
        self.target != self.commit
    }

    /// The start of that tag's id, or zeros.
    #[inline(never)]
    pub(super) fn tag_mark(&self) -> ShortId {
        if self.has_tag() { self.mark() } else { [0; 8] }
    }

    /// Stands in the state for this release as one that is held from the device with this id.
    #[inline(never)]
    pub(super) fn held_mark(&self, device_id: &[u8]) -> ShortId {
        (u64::from_be_bytes(self.mark()) ^ u64::from(crc32(1, device_id))).to_be_bytes()
    }

    /// The start of the id that the ref names.
    pub(super) fn mark(&self) -> ShortId {
        short_id(self.target.as_ref())
    }
}
