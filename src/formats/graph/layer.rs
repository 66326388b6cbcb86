//! One commit-graph file: opening it, and where its chunks are.

use super::bloom::Filters;
use super::{BASE, CDAT, Data, EDGE, FilterVersion, GDA2, GDO2, Header, SIGNATURE, TIME_BITS};
use crate::basics::error::{Defect, Error, ErrorKind, FileKind};
use crate::basics::hash::ObjectId;
use crate::basics::source::{File, Source};
use crate::formats::chunk::{self, Chunk, Chunks};
use crate::formats::fanout::Ids;

/// One file of a chain, for [`Graph::chain`](super::Graph::chain).
#[derive(Clone, Copy, Debug)]
pub struct Layer<I, S> {
    pub(super) chunks: Chunks<I, S>,
    pub(super) ids: Ids,
    bases: u8,
    data: u64,
    /// Whether its commits have levels. Git before 2.19 wrote 0, "not computed", for all.
    pub(super) levels: bool,
    pub(super) dates: Option<u64>,
    pub(super) large_dates: Option<Chunk>,
    pub(super) edges: Option<Chunk>,
    pub(super) filters: Option<Filters>,
}

impl<I: ObjectId, S: Source> Layer<I, S> {
    const RECORD: u64 = size_of::<Data<I::Raw>>() as u64;

    /// Checks the header, the chunk table and the fanout. It reads nothing that grows with the
    /// number of commits. As in git, corrected dates or filters of the wrong size are left unused;
    /// [`Graph::verify`](super::Graph::verify) reports them.
    ///
    /// # Errors
    /// [`ErrorKind::WrongObjectFormat`] for a file of another hash algorithm;
    /// [`ErrorKind::UnsupportedVersion`], [`ErrorKind::MissingChunk`], [`ErrorKind::Truncated`] or
    /// [`ErrorKind::Corrupt`].
    pub fn new(source: S) -> Result<Self, Error<S::Error>> {
        let file = File { source, kind: FileKind::Graph };
        file.expect_signature(&SIGNATURE)?;
        let header: Header = file.get(0)?;
        if header.version != 1 {
            return Err(file.error(4, ErrorKind::UnsupportedVersion(header.version.into())));
        }
        chunk::expect_format::<I, S>(&file, 5, header.hash)?;
        let chunks = Chunks::open(file, size_of::<Header>() as u32, header.chunks)?;
        let ids = chunks.ids()?;
        let count = u64::from(ids.count());
        let dates = chunks.find(GDA2)?.filter(|chunk| chunk.size() == count * 4);
        let data = chunks.sized(CDAT, count * Self::RECORD)?;
        Ok(Self {
            ids,
            bases: header.bases,
            data,
            levels: count == 0 || chunks.file.u64(data + Self::RECORD - 8)? >> TIME_BITS != 0,
            dates: dates.map(|chunk| chunk.offset()),
            large_dates: chunks.find(GDO2)?,
            edges: chunks.find(EDGE)?,
            filters: Filters::open(&chunks, count)?,
            chunks,
        })
    }

    /// The number of commits in this file.
    #[inline]
    pub fn count(&self) -> u32 {
        self.ids.count()
    }

    /// The trailer as it is stored, by which a chain file names the layer.
    ///
    /// # Errors
    /// Only the device's.
    pub fn checksum(&self) -> Result<I, Error<S::Error>> {
        self.chunks.checksum()
    }

    /// The checksums of the layers that it needs below it, oldest first.
    pub fn bases(&self) -> impl ExactSizeIterator<Item = Result<I, Error<S::Error>>> {
        (0..self.bases).map(|number| {
            let start = self.chunks.sized(BASE, u64::from(self.bases) * I::LEN as u64)?;
            self.file().id(start + u64::from(number) * I::LEN as u64)
        })
    }

    /// Whether it has corrected dates besides levels.
    pub fn has_corrected_dates(&self) -> bool {
        self.dates.is_some()
    }

    /// The version of its changed-path filters, if it has any that can be used.
    pub fn filter_version(&self) -> Option<FilterVersion> {
        self.filters.map(|filters| filters.version)
    }

    /// Whether git can use it below a layer with filters of this version. If their settings differ
    /// it warns in every command.
    #[cfg(feature = "alloc")]
    pub(crate) fn takes_filters_above(&self, version: FilterVersion) -> bool {
        self.filters.is_none_or(|filters| filters.are_as_written(version))
    }

    pub(super) fn check_bases(&self, below: &[Self]) -> Result<(), Error<S::Error>> {
        let mut fits = below.len() == usize::from(self.bases);
        for (named, layer) in self.bases().zip(below) {
            fits &= named? == layer.checksum().map_err(|e| layer.own(e))?;
        }
        if fits { Ok(()) } else { Err(self.file().error(7, Defect::Layer)) }
    }

    #[cfg(feature = "std")]
    pub(crate) fn source(&self) -> &S {
        &self.file().source
    }

    #[inline]
    pub(super) fn file(&self) -> &File<S> {
        &self.chunks.file
    }

    /// Where the file keeps the commit at `index`.
    #[inline]
    pub(super) fn place(&self, index: u32) -> u64 {
        self.data + u64::from(index) * Self::RECORD
    }

    /// Names this layer in an error. In a chain, its number is the number of its bases.
    #[inline]
    pub(super) fn own(&self, error: Error<S::Error>) -> Error<S::Error> {
        error.in_part(self.bases.into())
    }

    #[cold]
    pub(super) fn error(&self, offset: u64, kind: impl Into<ErrorKind>) -> Error<S::Error> {
        self.own(self.file().error(offset, kind))
    }
}
