//! The record of version 1, which every release of gitpack reads. `docs/stored.md` has its bytes.
//!
//! Every version keeps its length, its first two fields and its CRC, or a torn record could not be
//! told from a newer one. It has room for one image, and is full: see `further` for the rest.
//!
//! These structs are aligned, or a Cortex-M0 would load them by the byte.

use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::basics::crc::crc32;
use crate::basics::error::ErrorKind;
use crate::basics::hash::ObjectId;
use crate::basics::source::copy_front;
use crate::formats::sshsig::rule::KeyMark;
use crate::updates::updater::listing::{ShortId, short_id};

const SIGNATURE: [u8; 4] = *b"GPUP";
const VERSION: u32 = 1;

/// An id, followed by zeros if it is shorter. All zeros stand for none.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, align(4))]
pub(crate) struct StoredId([u8; 32]);

impl StoredId {
    pub(crate) const NONE: Self = Self([0; 32]);

    #[inline(never)]
    pub(crate) fn exists(&self) -> bool {
        self.0.iter().any(|byte| *byte != 0)
    }

    #[inline(never)]
    pub(crate) fn get<I: ObjectId>(&self) -> I {
        let mut id = I::ZERO;
        copy_front(&mut id.as_mut(), &self.0);
        id
    }

    pub(crate) const fn bytes(&self) -> &[u8] {
        &self.0
    }

    #[inline(never)]
    pub(crate) fn set(&mut self, id: &[u8]) {
        *self = Self::NONE;
        copy_front(&mut &mut self.0[..], id);
    }

    #[inline(never)]
    pub(crate) fn is(&self, id: &[u8]) -> bool {
        self.0.starts_with(id)
    }
}

/// Whether `bytes` end with the CRC-32 of the rest.
#[inline(never)]
pub(super) fn is_sealed(bytes: &[u8]) -> bool {
    bytes.split_last_chunk().is_some_and(|(rest, crc)| *crc == crc32(0, rest).to_be_bytes())
}

/// Makes them end with it.
#[inline(never)]
pub(super) fn seal(bytes: &mut [u8]) {
    if let Some((rest, crc)) = bytes.split_last_chunk_mut() {
        *crc = crc32(0, rest).to_be_bytes();
    }
}

/// Whether a generation comes after another, or is the same. They may wrap.
pub(super) fn is_later(generation: U32, than: U32) -> bool {
    generation.get().wrapping_sub(than.get()) < 1 << 31
}

/// The size of a release that is trusted, and whose images have yet to come. No slot has such a size.
pub(super) const UNFINISHED: u32 = 0xff << 24;

/// A commit whose images are in the slots. All zeros are none.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, align(4))]
pub(super) struct Release {
    pub(super) commit: StoredId,
    /// The first image's id. Only loading and saving look at this, its `size` and its `path`.
    pub(super) image: StoredId,
    /// The committer's time.
    pub(super) date: U64,
    pub(super) size: U32,
    pub(super) path: U32,
    pub(super) signer: KeyMark,
    /// Where in the bank its trees start and end.
    pub(super) trees: [U32; 2],
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, align(4))]
pub(crate) struct Record {
    signature: [u8; 4],
    version: U32,
    pub(super) hash: U32,
    /// One more than the other bank's.
    pub(super) generation: U32,
    /// [`Server::to_bits`](crate::fetch::Server::to_bits), or 0.
    pub(super) server: U32,
    pub(super) running: Release,
    /// What is being fetched, or was reported ready. It becomes `running` when the running slots are
    /// seen to hold it.
    pub(super) next: Release,
    /// The commits and the images of the last three releases that were given up, the latest first.
    pub(super) reverted: [[ShortId; 2]; 3],
    pub(super) crc: U32,
}

const _: () = assert!(size_of::<Record>() == 256);

impl Record {
    /// Whether it was loaded from flash.
    pub(super) fn exists(&self) -> bool {
        self.signature == SIGNATURE
    }

    /// Becomes the record that was `found` if that is sound and later, and tells whether it has.
    pub(crate) fn take_if_later(&mut self, found: &Self) -> Result<bool, ErrorKind> {
        if !found.exists() || !is_sealed(found.as_bytes()) {
            return Ok(false);
        }
        if found.version != VERSION {
            return Err(ErrorKind::UnsupportedVersion(found.version.get()));
        }
        let is_later = !self.exists() || is_later(found.generation, self.generation);
        if is_later {
            *self = *found;
        }
        Ok(is_later)
    }

    /// Makes it ready to be written as the next generation.
    pub(super) fn seal(&mut self, hash: u8) {
        self.signature = SIGNATURE;
        self.version = VERSION.into();
        self.hash = u32::from(hash).into();
        self.generation = self.generation.get().wrapping_add(1).into();
        seal(self.as_mut_bytes());
    }

    /// Lists a commit and its images as given up. Images are listed once, or new commits of them would
    /// push the others out.
    pub(super) fn list_as_reverted(&mut self, images: ShortId) {
        let mut moving = [short_id(self.next.commit.as_bytes()), images];
        for pair in &mut self.reverted {
            core::mem::swap(pair, &mut moving);
            if images.starts_with(&moving[1]) {
                break;
            }
        }
    }

    /// Whether a commit, or a set of images, with this id was given up.
    #[inline(never)]
    pub(super) fn is_reverted(&self, id: &[u8]) -> bool {
        self.reverted.as_flattened().iter().any(|short| id.starts_with(short))
    }
}
