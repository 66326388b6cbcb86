//! Patches: how to make one image out of another, by adding differences to the old bytes.
//!
//! When code moves, every address in it changes by one of a few amounts. Git's deltas pay a copy and
//! an insert for each; a patch pays a byte or two, and is mostly half the size. Git cannot read one.
//! [`Applier::apply_patch`](crate::update::Applier::apply_patch) applies a patch that is one file,
//! and the updater one that lies on a server in pieces.
//!
//! ```text
//! file          "GPAT", version 1, hash (1 SHA-1, 2 SHA-256), two zeros,
//!               the sizes of the base, the result and the instructions (4 bytes each, big-endian),
//!               the ids of the base and the result as blobs, and the instructions as a zlib stream
//! instruction   a count of bytes to copy, an operation, and perhaps bytes
//! operation     0..63      add the differences that are remembered under this number
//!               64 + 4n    add the n differences that follow; remember them if n is 1, 2 or 3
//!               65 + 4n    insert the n bytes that follow, in place of as many of the base
//!               66 + 4n    go n bytes forward in the base
//!               67 + 4n    go n bytes back
//! ```
//!
//! Counts and operations have at most 32 bits, in groups of seven, lowest first. `docs/prepared.md`
//! has the rest of the rules.

mod decode;
#[cfg(feature = "alloc")]
mod encode;
#[cfg(any(feature = "alloc", all(feature = "fetch", feature = "embedded-storage")))]
pub(crate) mod piece;
#[cfg(any(feature = "alloc", all(feature = "fetch", feature = "embedded-storage")))]
pub(crate) mod standalone;

pub(crate) use decode::{Decoder, Instruction};
#[cfg(feature = "alloc")]
pub(crate) use encode::Script;
#[cfg(feature = "alloc")]
pub use encode::write;
use zerocopy::big_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::basics::error::{Defect, Error, ErrorKind, FileKind};
use crate::basics::hash::ObjectId;
use crate::basics::source::copy_front;

/// What a patch file starts with.
pub const SIGNATURE: [u8; 4] = *b"GPAT";
const VERSION: u8 = 1;

/// How many runs of differences are remembered, and how long each may be.
const REMEMBERED: u32 = 64;
const LONGEST_REMEMBERED: u32 = 3;

// The operations past those, in their lowest two bits.
const ADD: u32 = 0;
const INSERT: u32 = 1;
const FORWARD: u32 = 2;
#[cfg(feature = "alloc")]
const BACK: u32 = 3;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
struct Fields {
    signature: [u8; 4],
    version: u8,
    hash: u8,
    zeros: [u8; 2],
    base_size: U32,
    result_size: U32,
    instructions_size: U32,
}

/// What a patch file says of itself: which image it needs, and which it makes.
///
/// ```
/// # #[cfg(feature = "alloc")] {
/// use gitpack::{Sha1Id, hash::Sha1, patch, zlib::Compression};
///
/// let mut file = Vec::new();
/// let id = patch::write(b"old image", b"a new image", Compression::new(), Sha1::new(), &mut file)?;
/// let header = patch::Header::<Sha1Id>::new(&file)?;
/// assert_eq!((header.base_size(), header.result_size(), header.result()), (9, 11, id));
/// # }
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header<I> {
    fields: Fields,
    base: I,
    result: I,
}

impl<I: ObjectId> Header<I> {
    /// How many bytes it takes.
    pub const SIZE: usize = size_of::<Fields>() + 2 * I::LEN;

    /// Reads the start of a patch. Nothing in it is checked against an image yet.
    ///
    /// # Errors
    /// If it is no patch, is cut short, or has another version or object format.
    pub fn new(bytes: &[u8]) -> Result<Self, Error> {
        let fail = |offset, kind: ErrorKind| Err(FileKind::Patch.error(offset, kind));
        let cut = fail(bytes.len() as u64, ErrorKind::Truncated);
        if bytes.iter().zip(SIGNATURE).any(|(found, expected)| *found != expected) {
            return fail(0, Defect::Signature.into());
        }
        let Ok((fields, ids)) = Fields::read_from_prefix(bytes) else { return cut };
        if fields.version != VERSION {
            return fail(4, ErrorKind::UnsupportedVersion(fields.version.into()));
        }
        if fields.hash != I::FORMAT.number() {
            return fail(5, ErrorKind::WrongObjectFormat);
        }
        if fields.zeros != [0; 2] {
            return fail(6, Defect::Patch.into());
        }
        let Some(second) = ids.get(I::LEN..2 * I::LEN) else { return cut };
        let (mut base, mut result) = (I::ZERO, I::ZERO);
        copy_front(&mut base.as_mut(), ids);
        copy_front(&mut result.as_mut(), second);
        Ok(Self { fields, base, result })
    }

    /// The id of the image that it applies to.
    pub fn base(&self) -> I {
        self.base
    }

    /// That image's size.
    pub fn base_size(&self) -> u64 {
        self.fields.base_size.get().into()
    }

    /// The id of the image that it makes.
    pub fn result(&self) -> I {
        self.result
    }

    /// That image's size.
    pub fn result_size(&self) -> u64 {
        self.fields.result_size.get().into()
    }

    /// What its zlib stream inflates to.
    pub(crate) fn instructions_size(&self) -> u64 {
        self.fields.instructions_size.get().into()
    }
}
