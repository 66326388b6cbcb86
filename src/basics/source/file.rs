//! How the formats read a source: exact fields and ranges, with errors that know their place.

use core::ops::Range;

use zerocopy::{FromBytes, IntoBytes};

use super::{PIECE, Source, at_most, at_most_mut, copy_front, lend};
use crate::basics::MICROCONTROLLER;
use crate::basics::error::{Defect, Error, ErrorKind, FileKind, Report, Reported, Trap};
use crate::basics::hash::{Hasher, ObjectId};

/// A source that is known to hold one kind of file, so that its errors can say where they are.
#[derive(Clone, Copy, Debug)]
pub(crate) struct File<S> {
    pub(crate) source: S,
    pub(crate) kind: FileKind,
}

impl<S: Source> File<S> {
    #[inline]
    pub(crate) fn size(&self) -> u64 {
        self.source.size()
    }

    #[cold]
    pub(crate) fn error(&self, offset: u64, kind: impl Into<ErrorKind>) -> Error<S::Error> {
        self.kind.error(offset, kind)
    }

    /// Calls `each` with the bytes from `start` to `end`, in pieces.
    pub(crate) fn pieces<E: From<Error<S::Error>>>(
        &self,
        mut start: u64,
        end: u64,
        mut each: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut buf = [0; PIECE];
        while start < end {
            let buf = at_most_mut(&mut buf, end - start);
            let piece = lend(&self.source, start, buf).map_err(|e| e.at(self.kind, start))?;
            let piece = at_most(piece, end - start);
            if piece.is_empty() {
                return Err(self.error(start, ErrorKind::Truncated).into());
            }
            each(piece)?;
            start += piece.len() as u64;
        }
        Ok(())
    }

    /// Calls `with` on exactly `buf.len()` bytes from `offset`: in place if the source lends them.
    #[inline]
    pub(crate) fn view<T>(
        &self,
        offset: u64,
        buf: &mut [u8],
        with: impl FnOnce(&[u8]) -> T,
    ) -> Result<T, Error<S::Error>> {
        let len = buf.len();
        let lent = lend(&self.source, offset, buf).map_err(|e| e.at(self.kind, offset))?;
        if let Some(bytes) = lent.get(..len) {
            return Ok(with(bytes));
        }
        self.fill(offset, buf)?;
        Ok(with(buf))
    }

    /// Fills `buf` from `offset`, through as many short reads as that takes.
    #[inline(never)]
    pub(crate) fn fill(&self, offset: u64, mut buf: &mut [u8]) -> Result<(), Error<S::Error>> {
        let end = offset.saturating_add(buf.len() as u64);
        self.pieces(offset, end, |piece| {
            copy_front(&mut buf, piece);
            Ok(())
        })
    }

    /// The on-disk struct at `offset`.
    #[inline]
    pub(crate) fn get<T: FromBytes + IntoBytes>(&self, offset: u64) -> Result<T, Error<S::Error>> {
        let in_place = |bytes: &[u8]| {
            Some(T::read_from_prefix(bytes.get(usize::try_from(offset).ok()?..)?).ok()?.0)
        };
        match self.source.in_memory().filter(|_| !MICROCONTROLLER).and_then(in_place) {
            Some(value) => Ok(value),
            None => self.read(offset),
        }
    }

    fn read<T: FromBytes + IntoBytes>(&self, offset: u64) -> Result<T, Error<S::Error>> {
        self.view(offset, T::new_zeroed().as_mut_bytes(), |bytes| T::read_from_bytes(bytes).ok())?
            .ok_or_else(|| self.error(offset, ErrorKind::Truncated))
    }

    #[inline]
    pub(crate) fn u32(&self, offset: u64) -> Result<u32, Error<S::Error>> {
        self.get(offset).map(u32::from_be_bytes)
    }

    #[inline]
    pub(crate) fn u64(&self, offset: u64) -> Result<u64, Error<S::Error>> {
        self.get(offset).map(u64::from_be_bytes)
    }

    #[inline]
    pub(crate) fn id<I: ObjectId>(&self, offset: u64) -> Result<I, Error<S::Error>> {
        self.get(offset).map(I::from_raw)
    }

    /// Checks the four bytes that the file starts with. A file too short to have them is judged by
    /// what it has, so that "not this format" is told from "cut short".
    pub(crate) fn expect_signature(&self, signature: &[u8; 4]) -> Result<(), Error<S::Error>> {
        let mut buf = [0; 4];
        let start = at_most_mut(&mut buf, self.size());
        self.fill(0, start)?;
        if signature.starts_with(start) { Ok(()) } else { Err(self.error(0, Defect::Signature)) }
    }

    /// The `back`-th id from the end: 1 is the file's own checksum.
    pub(crate) fn trailer<I: ObjectId>(&self, back: u64) -> Result<I, Error<S::Error>> {
        match self.size().checked_sub(back * I::LEN as u64) {
            Some(offset) => self.id(offset),
            None => Err(self.error(self.size(), ErrorKind::Truncated)),
        }
    }

    /// Checks that the file ends with the hash of all before it, and returns that hash.
    pub(crate) fn verify_checksum<I: ObjectId>(
        &self,
        hasher: &mut dyn Hasher<Id = I>,
    ) -> Result<I, Error<S::Error>> {
        let stored = self.trailer(1)?;
        let end = self.size().saturating_sub(I::LEN as u64);
        hasher.reset();
        self.pieces(0, end, |piece| {
            hasher.update(piece);
            Ok::<_, Error<S::Error>>(())
        })?;
        if hasher.finish()? == stored { Ok(stored) } else { Err(self.error(end, Defect::Checksum)) }
    }
}

/// Numbered sources, behind one type. A lone source answers to any number.
pub(crate) trait Parts {
    /// As [`lend`].
    fn lend<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
        report: &Report,
    ) -> Result<&'a [u8], Reported>;
}

impl<S: Source> Parts for Trap<File<S>, S::Error> {
    fn lend<'a>(
        &'a self,
        _: u32,
        offset: u64,
        buf: &'a mut [u8],
        report: &Report,
    ) -> Result<&'a [u8], Reported> {
        lend(&self.inner.source, offset, buf).map_err(|error| self.report(error, report))
    }
}

impl dyn Parts + '_ {
    /// Calls `each` with that `range` of a lone `file`, in pieces.
    #[inline(never)]
    pub(crate) fn pieces(
        &self,
        file: FileKind,
        mut range: Range<u64>,
        report: &Report,
        each: &mut dyn FnMut(&[u8]),
    ) -> Result<(), Reported> {
        let mut buf = [0; PIECE];
        while !range.is_empty() {
            let left = range.end - range.start;
            let piece = self.lend_some(0, range.start, at_most_mut(&mut buf, left), report);
            let piece = at_most(piece.map_err(|_| report.at(file, range.start))?, left);
            each(piece);
            range.start += piece.len() as u64;
        }
        Ok(())
    }

    /// As [`lend`], for bytes that must be there.
    #[inline]
    pub(crate) fn lend_some<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
        report: &Report,
    ) -> Result<&'a [u8], Reported> {
        match self.lend(part, offset, buf, report)? {
            [] => Err(report.truncated()),
            bytes => Ok(bytes),
        }
    }
}
