//! Object ids, and the engines that compute them.
//!
//! The id's type ([`Sha1Id`] or [`Sha256Id`]) is the object format. Any [`Hasher`] that yields that
//! type can serve it.

mod engines;
mod id;
#[cfg(feature = "fast")]
pub(crate) mod lanes;
mod prefix;
mod tiny;

pub use engines::*;
pub(crate) use id::hex_digit;
pub(crate) use id::to_hex;
pub use id::{ObjectFormat, ObjectId, Sha1Id, Sha256Id};
pub use prefix::{Match, Prefix};
pub use tiny::TinySha1;

use crate::basics::error::{Error, OrReport, Report, Reported};

/// A hash engine. Implement it to use a chip's.
///
/// The library runs one hash at a time on an engine, so the hardware needs only one context. A
/// call that takes two hashers, or a store and a hasher, runs both at once: give it the chip's
/// engine for the objects, and [`Sha1`] or its like for the file's checksum.
pub trait Hasher {
    /// [`Sha1Id`] or [`Sha256Id`].
    type Id: ObjectId;

    /// Starts a hash, dropping any that is under way. Called before every hash.
    fn reset(&mut self);

    /// Adds bytes, of any length and alignment. A failure is kept for [`finish`](Self::finish).
    fn update(&mut self, bytes: &[u8]);

    /// Ends the hash.
    ///
    /// # Errors
    /// [`Collision`](crate::ErrorKind::Collision) or [`HashEngine`](crate::ErrorKind::HashEngine).
    fn finish(&mut self) -> Result<Self::Id, Error>;

    /// Whether the library may compute hashes in this engine's place, many side by side in the CPU's
    /// vector lanes. The default is no. [`Sha1`] and [`Sha1Dc`] say yes.
    ///
    /// The [`ParallelIndexer`](crate::indexer::ParallelIndexer) does so for SHA-1, with AVX2 or
    /// AVX-512. It searches every block for a collision attack as [`Sha1Dc`] does, and leaves an object
    /// that shows one to the engine.
    #[cfg(feature = "fast")]
    fn allows_lanes(&self) -> bool {
        false
    }
}

impl<H: Hasher + ?Sized> Hasher for &mut H {
    type Id = H::Id;

    fn reset(&mut self) {
        H::reset(self);
    }

    fn update(&mut self, bytes: &[u8]) {
        H::update(self, bytes);
    }

    fn finish(&mut self) -> Result<Self::Id, Error> {
        H::finish(self)
    }

    #[cfg(feature = "fast")]
    fn allows_lanes(&self) -> bool {
        H::allows_lanes(self)
    }
}

/// Ends a hash, and leaves it in `id`. On a 32-bit chip, each id that is returned costs a copy.
#[inline(never)]
pub(crate) fn finish_into<I: ObjectId>(
    hasher: &mut dyn Hasher<Id = I>,
    id: &mut I,
    report: &Report,
) -> Result<(), Reported> {
    hasher.finish().map(|found| *id = found).or_report(report)
}
