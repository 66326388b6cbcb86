//! Chunk files: the container of the multi-pack-index and the commit-graph, and of any format that
//! you build on it.
//!
//! ```text
//! header    the format's own; it tells the number of chunks, C
//! table     C × (4-byte id, u64 offset in the file), then (four zeros, u64 end of the last chunk)
//! chunks    each ends where the next row's offset points
//! trailer   the hash of all before it
//! ```
//!
//! [`Chunks`] reads one. [`Writer`] writes one.

mod chain;
mod write;

use core::convert::Infallible;
use core::marker::PhantomData;

use zerocopy::big_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub use chain::Chain;
pub(crate) use chain::Layers;
pub use write::Writer;

use crate::basics::error::{Defect, Error, ErrorKind, FileKind};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::source::{File, Region, Source};
use crate::formats::fanout::{self, Ids};

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Row {
    id: [u8; 4],
    offset: U64,
}

const ROW: u64 = size_of::<Row>() as u64;
const TERMINATOR: [u8; 4] = [0; 4];

/// The chunk that holds a format's fanout.
pub(crate) const OIDF: [u8; 4] = *b"OIDF";
/// The chunk that holds a format's sorted ids.
pub(crate) const OIDL: [u8; 4] = *b"OIDL";

/// Where a chunk lies in its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Chunk {
    id: [u8; 4],
    offset: u64,
    size: u64,
}

impl Chunk {
    /// Its id, such as `*b"OIDF"`.
    pub const fn id(&self) -> [u8; 4] {
        self.id
    }

    /// Where it starts, counted from the start of the file.
    pub const fn offset(&self) -> u64 {
        self.offset
    }

    /// Its size in bytes.
    pub const fn size(&self) -> u64 {
        self.size
    }

    pub(crate) const fn end(&self) -> u64 {
        self.offset + self.size
    }

    /// Where its `index`-th record of `width` bytes lies, if it has so many.
    #[inline]
    pub(crate) fn record(&self, index: u32, width: u32) -> Option<u64> {
        let start = u64::from(index) * u64::from(width);
        (start + u64::from(width) <= self.size).then(|| self.offset + start)
    }
}

/// A checked view of a chunk file. `I` is the type of its trailer.
///
/// Chunks may come in any order, and those that nobody asks for are ignored.
///
/// ```
/// use gitpack::{chunk::Chunks, hash::Sha1};
/// # let file = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.graph"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
///
/// // A commit-graph's header has 8 bytes, of which the seventh counts the chunks.
/// let chunks = Chunks::new(&file[..], 8, file[6])?;
/// chunks.verify(Sha1::new())?;
/// let ids = chunks.records::<20>(*b"OIDL")?;
/// assert_eq!(ids.len(), 3);
/// assert_eq!(ids[2], head.as_ref());
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Chunks<I, S> {
    pub(crate) file: File<S>,
    table: u64,
    count: u8,
    id: PhantomData<I>,
}

impl<I: ObjectId, S: Source> Chunks<I, S> {
    /// Checks the table of `count` chunks that follows a header of `header_size` bytes.
    ///
    /// # Errors
    /// [`Defect::ChunkRepeated`], [`Defect::ChunkOrder`] or [`Defect::ChunkTerminator`] for a
    /// malformed table, and [`ErrorKind::Truncated`] if the file ends before its table says.
    pub fn new(source: S, header_size: u32, count: u8) -> Result<Self, Error<S::Error>> {
        Self::open(File { source, kind: FileKind::Chunks }, header_size, count)
    }

    pub(crate) fn open(file: File<S>, header: u32, count: u8) -> Result<Self, Error<S::Error>> {
        let chunks = Self { file, table: header.into(), count, id: PhantomData };
        let file = &chunks.file;
        let mut end = chunks.place(count) + ROW;
        for number in 0..=count {
            let at = chunks.place(number);
            let row: Row = file.get(at)?;
            if (row.id == TERMINATOR) != (number == count) {
                return Err(file.error(at, Defect::ChunkTerminator));
            }
            if row.offset.get() < end {
                return Err(file.error(at + 4, Defect::ChunkOrder));
            }
            end = row.offset.get();
            for earlier in 0..number {
                if file.get::<[u8; 4]>(chunks.place(earlier))? == row.id {
                    return Err(file.error(at, Defect::ChunkRepeated));
                }
            }
        }
        if end > file.size().saturating_sub(I::LEN as u64) {
            return Err(file.error(file.size(), ErrorKind::Truncated));
        }
        Ok(chunks)
    }

    /// Every chunk, in the order of the file.
    pub fn iter(&self) -> impl Iterator<Item = Result<Chunk, Error<S::Error>>> {
        (0..self.count).map(|number| {
            let at = self.place(number);
            let [row, next] = self.file.get::<[Row; 2]>(at)?;
            // A device may answer differently now than it did when the table was checked.
            match next.offset.get().checked_sub(row.offset.get()) {
                Some(size) if next.offset.get() <= self.file.size() => {
                    Ok(Chunk { id: row.id, offset: row.offset.get(), size })
                }
                _ => Err(self.file.error(at, Defect::ChunkOrder)),
            }
        })
    }

    /// The chunk with this id, if the file has one.
    ///
    /// # Errors
    /// Only the device's.
    pub fn find(&self, id: [u8; 4]) -> Result<Option<Chunk>, Error<S::Error>> {
        self.iter().find(|chunk| !matches!(chunk, Ok(chunk) if chunk.id != id)).transpose()
    }

    /// The content of a chunk, as a source of its own.
    ///
    /// # Errors
    /// [`ErrorKind::MissingChunk`] if the file has none with this id.
    pub fn region(&self, id: [u8; 4]) -> Result<Region<&S>, Error<S::Error>> {
        let chunk = self.require(id)?;
        Ok(Region::new(&self.file.source, chunk.offset, chunk.size))
    }

    /// The trailer as it is stored.
    ///
    /// # Errors
    /// Only the device's.
    pub fn checksum(&self) -> Result<I, Error<S::Error>> {
        self.file.trailer(1)
    }

    /// Reads the whole file and checks its trailer.
    ///
    /// # Errors
    /// [`Defect::Checksum`].
    pub fn verify(&self, mut hasher: impl Hasher<Id = I>) -> Result<(), Error<S::Error>> {
        self.file.verify_checksum(&mut hasher).map(drop)
    }

    pub(crate) fn require(&self, id: [u8; 4]) -> Result<Chunk, Error<S::Error>> {
        self.find(id)?.ok_or_else(|| self.file.error(self.table, ErrorKind::MissingChunk(id)))
    }

    /// Where a required chunk of exactly `size` bytes starts.
    pub(crate) fn sized(&self, id: [u8; 4], size: u64) -> Result<u64, Error<S::Error>> {
        let chunk = self.require(id)?;
        self.expect(chunk, chunk.size == size).map(|()| chunk.offset)
    }

    pub(crate) fn expect(&self, chunk: Chunk, size_fits: bool) -> Result<(), Error<S::Error>> {
        if size_fits { Ok(()) } else { Err(self.file.error(chunk.offset, Defect::ChunkSize)) }
    }

    /// The table of sorted ids in `OIDF` and `OIDL`.
    pub(crate) fn ids(&self) -> Result<Ids, Error<S::Error>> {
        let (fanout, list) = (self.sized(OIDF, fanout::SIZE)?, self.require(OIDL)?);
        let ids = Ids::open(&self.file, fanout, list.offset, 0)?;
        self.expect(list, list.size == u64::from(ids.count()) * I::LEN as u64)?;
        Ok(ids)
    }

    fn place(&self, row: u8) -> u64 {
        self.table + u64::from(row) * ROW
    }
}

impl<'a, I: ObjectId> Chunks<I, &'a [u8]> {
    /// The content of a chunk, in place.
    ///
    /// # Errors
    /// [`ErrorKind::MissingChunk`] if the file has none with this id.
    pub fn bytes(&self, id: [u8; 4]) -> Result<&'a [u8], Error<Infallible>> {
        self.records::<1>(id).map(<[_]>::as_flattened)
    }

    /// The content of a chunk, in place, as records of `N` bytes. `N` must not be 0.
    ///
    /// # Errors
    /// [`ErrorKind::MissingChunk`] if the file has none with this id, and [`Defect::ChunkSize`] if
    /// it is not a whole number of records.
    pub fn records<const N: usize>(&self, id: [u8; 4]) -> Result<&'a [[u8; N]], Error<Infallible>> {
        const { assert!(N > 0) };
        let chunk = self.require(id)?;
        // The chunk lies inside the slice, so both bounds fit.
        let bytes = self.file.source.get(chunk.offset as usize..chunk.end() as usize);
        let (records, rest) = bytes.unwrap_or(&[]).as_chunks();
        self.expect(chunk, rest.is_empty()).map(|()| records)
    }
}

/// Checks the byte by which a header names its hash algorithm.
pub(crate) fn expect_format<I: ObjectId, S: Source>(
    file: &File<S>,
    offset: u64,
    number: u8,
) -> Result<(), Error<S::Error>> {
    if number == I::FORMAT.number() {
        return Ok(());
    }
    Err(file.error(offset, ErrorKind::WrongObjectFormat))
}
