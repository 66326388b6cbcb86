//! One multi-pack-index file: opening it, its pack names and its offsets.

use core::fmt;

use zerocopy::big_endian::U32;

use super::{BTMP, Entry, Header, LARGE, LOFF, OOFF, PNAM, RIDX, SIGNATURE};
use crate::basics::error::{Defect, Error, ErrorKind, FileKind};
use crate::basics::hash::ObjectId;
use crate::basics::source::{File, Source, at_most_mut};
use crate::formats::chunk::{self, Chunk, Chunks};
use crate::formats::fanout::Ids;

/// The longest file name that common file systems take.
const NAME_MAX: usize = 255;

/// The name of a pack's `.idx` file: 1 to 255 bytes, with no directory.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PackName {
    // Zeros follow the name, so that the derived order is that of the names.
    bytes: [u8; NAME_MAX + 1],
}

impl PackName {
    /// Its bytes.
    pub fn as_bytes(&self) -> &[u8] {
        self.bytes.split(|byte| *byte == 0).next().unwrap_or(&[])
    }

    /// Whether a file may carry `name`. A separator would lead its reader out of the directory.
    pub(super) fn allows(name: &[u8]) -> bool {
        (1..=NAME_MAX).contains(&name.len()) && !name.iter().any(|b| matches!(b, 0 | b'/' | b'\\'))
    }
}

impl AsRef<[u8]> for PackName {
    fn as_ref(&self) -> &[u8] {
        self.as_bytes()
    }
}

impl fmt::Display for PackName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match str::from_utf8(self.as_bytes()) {
            Ok(name) => f.pad(name),
            Err(_) => self.as_bytes().escape_ascii().fmt(f),
        }
    }
}

impl fmt::Debug for PackName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.as_bytes().escape_ascii())
    }
}

/// One file of a chain, for [`Midx::chain`](super::Midx::chain).
#[derive(Clone, Copy, Debug)]
pub struct Layer<I, S> {
    pub(super) chunks: Chunks<I, S>,
    pub(super) ids: Ids,
    version: u8,
    packs: u32,
    names: Chunk,
    offsets: u64,
    pub(super) large: Option<Chunk>,
    pub(super) reverse: Option<Chunk>,
    pub(super) bitmapped: Option<Chunk>,
}

impl<I: ObjectId, S: Source> Layer<I, S> {
    /// Checks the header, the chunk table, the fanout and the pack names. It reads nothing that
    /// grows with the number of objects. As in git, optional chunks are checked when they are used.
    ///
    /// # Errors
    /// [`ErrorKind::WrongObjectFormat`] for a file of another hash algorithm, which git ignores with
    /// a warning; [`ErrorKind::UnsupportedVersion`], [`ErrorKind::MissingChunk`],
    /// [`ErrorKind::Truncated`] or [`ErrorKind::Corrupt`].
    pub fn new(source: S) -> Result<Self, Error<S::Error>> {
        let file = File { source, kind: FileKind::Midx };
        file.expect_signature(&SIGNATURE)?;
        let header: Header = file.get(0)?;
        if !matches!(header.version, 1 | 2) {
            return Err(file.error(4, ErrorKind::UnsupportedVersion(header.version.into())));
        }
        chunk::expect_format::<I, S>(&file, 5, header.hash)?;
        let chunks = Chunks::open(file, size_of::<Header>() as u32, header.chunks)?;
        for chunk in chunks.iter() {
            let offset = chunk?.offset();
            if offset % 4 != 0 {
                return Err(chunks.file.error(offset, Defect::ChunkAlignment));
            }
        }
        let ids = chunks.ids()?;
        let (count, packs) = (u64::from(ids.count()), header.packs.get());
        let layer = Self {
            ids,
            version: header.version,
            packs,
            names: chunks.require(PNAM)?,
            offsets: chunks.sized(OOFF, count * 8)?,
            large: chunks.find(LOFF)?,
            reverse: chunks.find(RIDX)?,
            bitmapped: chunks.find(BTMP)?,
            chunks,
        };
        layer.check_names()?;
        Ok(layer)
    }

    /// 1, or 2 if its pack names need not be sorted.
    pub fn version(&self) -> u32 {
        self.version.into()
    }

    #[cfg(feature = "std")]
    pub(crate) fn source(&self) -> &S {
        &self.chunks.file.source
    }

    /// The number of objects in this file.
    #[inline]
    pub fn count(&self) -> u32 {
        self.ids.count()
    }

    /// The number of packs in this file.
    #[inline]
    pub fn pack_count(&self) -> u32 {
        self.packs
    }

    /// The trailer as it is stored, by which a chain file names the layer.
    ///
    /// # Errors
    /// Only the device's.
    pub fn checksum(&self) -> Result<I, Error<S::Error>> {
        self.chunks.checksum()
    }

    #[inline]
    pub(super) fn file(&self) -> &File<S> {
        &self.chunks.file
    }

    /// The names, up to the first error.
    pub(super) fn pack_names(&self) -> impl Iterator<Item = Result<PackName, Error<S::Error>>> {
        let mut next = Some(self.names.offset());
        (0..self.packs).map_while(move |_| {
            let at = next.take()?;
            Some(self.name(at).inspect(|name| next = Some(at + name.as_bytes().len() as u64 + 1)))
        })
    }

    fn name(&self, at: u64) -> Result<PackName, Error<S::Error>> {
        let mut name = PackName { bytes: [0; NAME_MAX + 1] };
        let text = at_most_mut(&mut name.bytes, self.names.end().saturating_sub(at));
        self.file().fill(at, text)?;
        let len = text.iter().position(|byte| *byte == 0);
        match len.and_then(|len| text.split_at_mut_checked(len)) {
            Some((text, rest)) if PackName::allows(text) => rest.fill(0),
            _ => return Err(self.file().error(at, Defect::PackNames)),
        }
        Ok(name)
    }

    fn check_names(&self) -> Result<(), Error<S::Error>> {
        let mut previous = None;
        for name in self.pack_names() {
            let name = Some(name?);
            if self.version == 1 && previous >= name {
                return Err(self.file().error(self.names.offset(), Defect::PackNames));
            }
            previous = name;
        }
        Ok(())
    }

    /// Where `RIDX` starts.
    pub(super) fn reverse_start(&self) -> Result<u64, Error<S::Error>> {
        self.start(self.reverse, RIDX, u64::from(self.count()) * 4)
    }

    /// Where `BTMP` starts.
    pub(super) fn bitmapped_start(&self) -> Result<u64, Error<S::Error>> {
        self.start(self.bitmapped, BTMP, u64::from(self.packs) * 8)
    }

    fn start(&self, chunk: Option<Chunk>, id: [u8; 4], size: u64) -> Result<u64, Error<S::Error>> {
        let chunk = chunk.ok_or(ErrorKind::MissingChunk(id))?;
        self.chunks.expect(chunk, chunk.size() == size).map(|()| chunk.offset())
    }

    /// Where the file keeps the entry at `index`.
    #[inline]
    pub(super) fn place(&self, index: u32) -> u64 {
        self.offsets + u64::from(index) * 8
    }

    /// The entry at `index`, with the pack numbered within this layer.
    #[inline]
    pub(super) fn entry(&self, index: u32) -> Result<Entry, Error<S::Error>> {
        let (file, at) = (self.file(), self.place(index));
        let [pack, offset] = file.get::<[U32; 2]>(at)?.map(U32::get);
        if pack >= self.packs {
            return Err(file.error(at, Defect::Position));
        }
        let offset = match self.large {
            Some(large) if offset & LARGE != 0 => {
                let record = large.record(offset & !LARGE, 8);
                file.u64(record.ok_or_else(|| file.error(at + 4, Defect::Offset))?)?
            }
            _ => offset.into(),
        };
        Ok(Entry { pack, offset })
    }
}
