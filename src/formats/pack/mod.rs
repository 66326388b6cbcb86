//! Packs: objects and deltas, each compressed by itself.
//!
//! ```text
//! header    "PACK", u32 version (2 or 3), u32 N
//! entries   N × (type and size, base of a delta, zlib stream)
//! trailer   hash of all before it
//! ```
//!
//! [`Pack`] looks at one that can be read at offsets, and [`Decoder`] takes one as it arrives.
//! Neither resolves deltas: for that, see [`indexer`](crate::indexer) and [`store`](crate::store).

mod decode;
mod entry;
#[cfg(feature = "alloc")]
mod write;

use core::marker::PhantomData;

pub use decode::{Decoder, Event};
pub(crate) use decode::{Parser, Token};
pub(crate) use entry::EntryParser;
pub use entry::{EntryHeader, EntryKind};
#[cfg(feature = "alloc")]
pub use write::*;
use zerocopy::big_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::basics::error::{Cause, Defect, Error, ErrorKind, FileKind, Report, Reported, Trap};
use crate::basics::hash::{Hasher, ObjectId, finish_into};
use crate::basics::source::{File, Parts, Source, after_prefix, copy_front};

const SIGNATURE: [u8; 4] = *b"PACK";

/// Where the first entry starts.
pub(crate) const HEADER_SIZE: u64 = size_of::<Header>() as u64;

/// A header byte, and a zlib stream of nothing.
const SMALLEST_ENTRY: u64 = 9;

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Header {
    signature: [u8; 4],
    version: U32,
    count: U32,
}

impl Header {
    /// The number of entries, if this is a header that we can read.
    #[inline]
    fn check(&self, report: &Report) -> Result<u32, Reported> {
        let offset = match self.version.get() {
            _ if u32::from_ne_bytes(self.signature) != u32::from_ne_bytes(SIGNATURE) => {
                Defect::Signature.tell(report);
                0
            }
            2 | 3 => return Ok(self.count.get()),
            other => {
                ErrorKind::UnsupportedVersion(other).tell(report);
                4
            }
        };
        Err(report.at(FileKind::Pack, offset))
    }
}

/// Checks the header of a pack of `size` bytes, and tells how many entries it has. One that is too
/// short for a signature is judged by what it has, so that "not a pack" is told from "cut short".
#[inline(never)]
pub(crate) fn open(
    pack: &dyn Parts,
    size: u64,
    id_len: usize,
    report: &Report,
) -> Result<u32, Reported> {
    let mut header = Header { signature: SIGNATURE, version: 2.into(), count: 0.into() };
    let mut room = header.as_mut_bytes();
    let end = size.min(if size < HEADER_SIZE { SIGNATURE.len() as u64 } else { HEADER_SIZE });
    pack.pieces(FileKind::Pack, 0..end, report, &mut |piece| _ = copy_front(&mut room, piece))?;
    let count = header.check(report)?;
    if size < HEADER_SIZE + u64::from(count) * SMALLEST_ENTRY + id_len as u64 {
        report.truncated();
        return Err(report.at(FileKind::Pack, size));
    }
    Ok(count)
}

/// Checks that a pack of `size` bytes ends with the hash of all before it, which it leaves in `checksum`.
#[inline(never)]
pub(crate) fn verify<I: ObjectId>(
    pack: &dyn Parts,
    size: u64,
    hasher: &mut dyn Hasher<Id = I>,
    checksum: &mut I,
    report: &Report,
) -> Result<(), Reported> {
    let end = size.saturating_sub(I::LEN as u64);
    hasher.reset();
    pack.pieces(FileKind::Pack, 0..end, report, &mut |piece| hasher.update(piece))?;
    finish_into(hasher, checksum, report)?;
    let mut rest = Some(checksum.as_ref());
    pack.pieces(FileKind::Pack, end..size, report, &mut |piece| {
        rest = rest.and_then(|rest| after_prefix(rest, piece))
    })?;
    if rest.is_none() {
        Defect::Checksum.tell(report);
        return Err(report.at(FileKind::Pack, end));
    }
    Ok(())
}

/// A view of a pack. A pack does not record its object format; `I` says it.
///
/// ```
/// use gitpack::pack::{EntryKind, Pack};
/// use gitpack::{hash::Sha1, object::Kind};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
///
/// let pack = Pack::new(pack)?;
/// pack.verify_checksum(Sha1::new())?;
/// assert_eq!(pack.count(), 19);
/// // The first entry follows the header's 12 bytes.
/// assert_eq!(pack.entry(12)?.kind(), EntryKind::Whole(Kind::Commit));
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Pack<I, S> {
    pub(crate) file: File<S>,
    count: u32,
    id: PhantomData<I>,
}

impl<I: ObjectId, S: Source> Pack<I, S> {
    /// Opens a pack, reading only its header.
    ///
    /// # Errors
    /// If it is not a pack of version 2 or 3, or is too short for the entries that it counts.
    pub fn new(source: S) -> Result<Self, Error<S::Error>> {
        let file = File { source, kind: FileKind::Pack };
        let trap = Trap::new(File { source: &file.source, kind: FileKind::Pack });
        let count = Report::run(|report| open(&trap, file.size(), I::LEN, report));
        let count = count.map_err(|error| error.with_device(trap.take()))?;
        Ok(Self { file, count, id: PhantomData })
    }

    /// The number of entries. It is at most a ninth of the pack's size, so a table may be sized by
    /// it.
    pub fn count(&self) -> u32 {
        self.count
    }

    /// The source.
    pub fn source(&self) -> &S {
        &self.file.source
    }

    /// The checksum that the pack ends with, unverified.
    ///
    /// # Errors
    /// If the source fails.
    pub fn checksum(&self) -> Result<I, Error<S::Error>> {
        self.file.trailer(1)
    }

    /// Where the last entry ends and the checksum starts.
    pub fn entries_end(&self) -> u64 {
        self.file.size().saturating_sub(I::LEN as u64)
    }

    /// The header of the entry that starts at `offset`.
    ///
    /// # Errors
    /// If the bytes there are no entry header, or the source fails.
    pub fn entry(&self, offset: u64) -> Result<EntryHeader<I>, Error<S::Error>> {
        let trap = Trap::new(File { source: self.source(), kind: FileKind::Pack });
        Report::run(|report| EntryHeader::read(&trap, 0, offset, report))
            .map_err(|error| error.with_device(trap.take()))
    }

    /// Checks the checksum against every byte. It takes [indexing](crate::indexer) to check the
    /// entries too.
    ///
    /// # Errors
    /// If the checksum is wrong, or the source fails.
    pub fn verify_checksum(&self, mut hasher: impl Hasher<Id = I>) -> Result<(), Error<S::Error>> {
        self.file.verify_checksum(&mut hasher).map(drop)
    }
}
