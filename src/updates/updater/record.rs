//! What the updater remembers, version 1. Numbers are big-endian.
//!
//! ```text
//! record    256 bytes, at the start of a bank
//! trees     those on the way to the image, each padded to whole words and followed by a label
//! ```
//!
//! A change of state writes all of it to the other bank, the record last. So of two sound records
//! the later counts, and a power cut leaves the old state or the new. Every version keeps the
//! record's length, its first two fields and its CRC, or a torn record could not be told from a
//! newer one.
//!
//! These structs are aligned, as the page that they are read to is. A Cortex-M0 would load them by the byte.

use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout};

use crate::basics::crc::crc32;
use crate::basics::error::ErrorKind;
use crate::basics::hash::ObjectId;
use crate::basics::source::copy_front;

const SIGNATURE: [u8; 4] = *b"GPUP";
const VERSION: u32 = 1;

/// The start of an id: enough to tell a few apart, where a wrong match only costs a download.
pub(super) type ShortId = [u8; 8];

#[inline(never)]
pub(super) fn short_id(id: &[u8]) -> ShortId {
    id.first_chunk().copied().unwrap_or_default()
}

/// The CRC-32 that a record or a mark ends with.
#[inline(never)]
pub(super) fn checksum(bytes: &[u8]) -> u32 {
    crc32(0, bytes.split_last_chunk::<4>().map_or(&[], |(fields, _)| fields))
}

/// Zeros stand for none.
#[inline(never)]
pub(super) fn is_id(bytes: &[u8]) -> bool {
    bytes.iter().any(|byte| *byte != 0)
}

/// The id that `bytes` start with.
#[inline(never)]
pub(super) fn stored_id<I: ObjectId>(bytes: &[u8]) -> I {
    let mut id = I::ZERO;
    copy_front(&mut id.as_mut(), bytes);
    id
}

/// The first byte of the size of a release that is trusted, and whose image has yet to come. No slot has
/// such a size. Its last byte counts the attempts, for the time in which there is no mark.
pub(super) const UNFINISHED: u8 = 0xff;

/// A commit whose image is in one of the slots. All zeros are none.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, align(4))]
pub(super) struct Release {
    /// Ids, followed by zeros if they are shorter.
    pub(super) commit: [u8; 32],
    pub(super) image: [u8; 32],
    /// The committer's time.
    pub(super) date: U64,
    pub(super) size: U32,
    /// The CRC-32 of the image's path.
    pub(super) path: U32,
    /// The start of the key that signed it, or zeros.
    pub(super) signer: [u8; 4],
    /// Where in the bank its trees start and end.
    pub(super) trees: [U32; 2],
}

impl Release {
    pub(super) fn exists(&self) -> bool {
        is_id(&self.commit)
    }

    pub(super) fn is_unfinished(&self) -> bool {
        self.size.to_bytes()[0] == UNFINISHED
    }

    pub(super) fn commit<I: ObjectId>(&self) -> I {
        stored_id(&self.commit)
    }
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, align(4))]
pub(super) struct StateRecord {
    signature: [u8; 4],
    version: U32,
    hash: U32,
    /// One more than the other bank's. It may wrap.
    generation: U32,
    /// [`Server::to_bits`](crate::fetch::Server::to_bits), or 0.
    pub(super) server: U32,
    pub(super) running: Release,
    /// What was reported ready. It becomes `running` when the running slot is seen to hold it.
    pub(super) next: Release,
    /// The commits and images of the last three releases that were given up, the latest first.
    reverted: [[ShortId; 2]; 3],
    /// Of all before it.
    crc: U32,
}

pub(super) const RECORD_SIZE: usize = size_of::<StateRecord>();
const _: () = assert!(RECORD_SIZE == 256);

impl StateRecord {
    /// Becomes the record in `bytes` if that is sound and later, and tells whether it has.
    #[inline(never)]
    pub(super) fn take_if_later(&mut self, bytes: &[u8]) -> Result<bool, ErrorKind> {
        let Ok(found) = Self::ref_from_bytes(bytes) else { return Ok(false) };
        if found.signature != SIGNATURE || found.crc != checksum(found.as_bytes()) {
            return Ok(false);
        }
        if found.version != VERSION {
            return Err(ErrorKind::UnsupportedVersion(found.version.get()));
        }
        let ahead = found.generation.get().wrapping_sub(self.generation.get());
        let later = self.version == 0 || ahead < 1 << 31;
        if later {
            *self = *found;
        }
        Ok(later)
    }

    /// Makes it ready to be written as the next generation.
    pub(super) fn seal<I: ObjectId>(&mut self) {
        (self.signature, self.version) = (SIGNATURE, VERSION.into());
        self.hash = u32::from(I::FORMAT.number()).into();
        self.generation = self.generation.get().wrapping_add(1).into();
        self.crc = checksum(self.as_bytes()).into();
    }

    /// The number that stands for its object format.
    #[cfg(feature = "alloc")]
    pub(super) fn hash(&self) -> u32 {
        self.hash.get()
    }

    /// `next` runs now.
    #[inline(never)]
    pub(super) fn promote(&mut self) {
        self.running = self.next;
        self.next.zero();
    }

    /// `next` is given up for good. An image is listed once, or new commits of it would push the
    /// others out.
    #[inline(never)]
    pub(super) fn revert(&mut self) {
        let mut moving = [short_id(&self.next.commit), short_id(&self.next.image)];
        for pair in &mut self.reverted {
            core::mem::swap(pair, &mut moving);
            if self.next.image.starts_with(&moving[1]) {
                break;
            }
        }
        self.next.zero();
    }

    /// Whether a commit or an image with this id was given up.
    #[inline(never)]
    pub(super) fn is_reverted(&self, id: &[u8]) -> bool {
        self.reverted.as_flattened().iter().any(|short| id.starts_with(short))
    }
}

/// What follows an object in flash, so that a row of them can be searched from its end.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, align(4))]
pub(super) struct Label {
    pub(super) id: ShortId,
    /// The low half of its entry's offset in the pack. It means nothing in a bank.
    pub(super) entry: U32,
    pub(super) size: U32,
}
