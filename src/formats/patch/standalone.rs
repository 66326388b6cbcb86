//! A release and its prepared updates as one file, which is a Git bundle that is read by offset.
//!
//! ```text
//! first ref   refs/standalone/HEAD, in hex: version 1, the table's size as a power of two, a stamp (4),
//!             the table's offset (4), the id of the tag or commit, and the commit's id
//! pack        the pieces of each update in their order, the table, and the updates' trees and commits
//! entry       the stamp, the start of a key (4), and where a piece starts, where it ends, and where its
//!             run ends (4 each). All numbers are big-endian
//! ```
//!
//! The table is the blob that the first ref names, in deflate's stored blocks. A key's entry is one of the
//! [`WINDOW`] from its slot on. The stamp shows a reader that the file was replaced between two reads.

use zerocopy::big_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

pub(crate) const REF_PREFIX: &str = "refs/standalone/";
pub(crate) const VERSION: u8 = 1;
/// No piece has a match that reaches further back, so a device needs no inflate history in flash.
pub(crate) const INFLATE_WINDOW: u32 = 1024;

/// How many entries one look-up reads.
pub(crate) const WINDOW: usize = 4;
/// How many slots one stored block has. The entries after its last slot's are there too.
pub(crate) const PAGE: u32 = 1024;

/// What the first ref's name has before its two ids.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Head {
    pub(crate) version: u8,
    pub(crate) slot_bits: u8,
    pub(crate) stamp: [u8; 4],
    pub(crate) table: U32,
}

impl Head {
    /// Where in the file the entries lie that may have this key.
    #[cfg(all(feature = "fetch", feature = "embedded-storage"))]
    pub(crate) fn window(&self, key: &Key) -> core::ops::Range<u32> {
        const BLOCK_HEADER: u32 = 5;
        let (slot, entry) = (slot_of(key, self.slot_bits), size_of::<Entry>() as u32);
        let page_overhead = (WINDOW as u32 - 1) * entry + BLOCK_HEADER;
        let start = slot.wrapping_mul(entry).wrapping_add(slot / PAGE * page_overhead);
        let start = start.wrapping_add(self.table.get());
        start..start.wrapping_add(WINDOW as u32 * entry)
    }
}

/// The start of a piece's id, or an [`update_key`].
pub(crate) type Key = [u8; 8];

/// The key of the first piece of an update to the path with this CRC-32. `base` is zeros for no old image.
pub(crate) fn update_key(path_sum: u32, base: &[u8]) -> Key {
    let base = u64::from_be_bytes(base.first_chunk().copied().unwrap_or_default());
    (base ^ (u64::from(path_sum) << 32 | u64::from(path_sum))).to_be_bytes()
}

pub(crate) fn slot_of(&[_, _, _, _, a, b, c, d]: &Key, bits: u8) -> u32 {
    u32::from_be_bytes([a, b, c, d]) & !(u32::MAX << (bits & 31))
}

/// An empty one has the stamp and zeros.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Entry {
    pub(crate) stamp: [u8; 4],
    pub(crate) check: [u8; 4],
    pub(crate) start: U32,
    pub(crate) end: U32,
    /// A run is the pieces that lead to an image, or the image's own.
    pub(crate) run_end: U32,
}
