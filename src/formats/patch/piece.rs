//! A prepared update as a server keeps it: a chain of blobs under a ref.
//!
//! ```text
//! ref     refs/updates/RELEASE/PATH BASE, in hex: 8 bytes of the id that the device's ref names;
//!         the CRC-32 of the image's path, and 8 bytes of the old image's id, or zeros for none
//! piece   "GPP", version 1, kind, mask, number (2), size (4), offset (4), all big-endian,
//!         the id of the next piece, the id of a tree of the next few, and instructions
//! ```
//!
//! The pieces make the tag if there is one, the commit, the trees along the path, and the image.

use zerocopy::big_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::basics::hash::to_hex;
use crate::basics::source::copy_front;

/// With the version.
pub(crate) const SIGNATURE: [u8; 4] = *b"GPP\x01";

/// How many pieces one request brings. HTTP's headers are then under a hundredth of them.
#[cfg(feature = "alloc")]
pub(crate) const BATCH: usize = 16;

/// What a piece starts with, before its two ids.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Header {
    pub(crate) signature: [u8; 4],
    /// Of the object, as a pack numbers it.
    pub(crate) kind: u8,
    /// What each byte of the instructions is XORed with. It costs zlib nothing, and keeps git from
    /// storing a piece as a delta on a similar one, which would also change their order.
    pub(crate) mask: u8,
    /// Its place in the chain, from 0. It may wrap.
    pub(crate) number: U16,
    /// Of the object.
    pub(crate) size: U32,
    /// Where in the object the piece's bytes start.
    pub(crate) offset: U32,
}

pub(crate) type RefName = [u8; 54];

/// `base` is empty for an update from nothing.
pub(crate) fn spell_ref(name: &mut RefName, release: &[u8], path_sum: u32, base: &[u8]) {
    name.fill(b'0');
    copy_front(&mut &mut name[..], b"refs/updates/");
    to_hex(release, &mut name[13..29]);
    name[29] = b'/';
    to_hex(&path_sum.to_be_bytes(), &mut name[30..38]);
    to_hex(base, &mut name[38..]);
}
