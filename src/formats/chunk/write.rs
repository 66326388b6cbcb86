//! Writing a chunk file in one pass, with sizes declared beforehand.

use core::fmt;

use embedded_io::Write;
use zerocopy::IntoBytes;

use super::{ROW, Row, TERMINATOR};
use crate::basics::error::{Error, FileKind, Misuse};
use crate::basics::hash::Hasher;
use crate::basics::sink::Checksummed;

/// Writes a chunk file: header and table first, then each chunk as it is given, then the trailer.
///
/// ```
/// use gitpack::chunk::{Chunks, Writer};
/// use gitpack::{Sha1Id, hash::Sha1};
///
/// let mut file = Vec::new();
/// let table = [(*b"NAME", 5), (*b"SIZE", 4)];
/// let mut writer = Writer::new(b"DEMO", &table, Sha1::new(), &mut file)?;
/// writer.chunk(*b"NAME")?.write(b"hello")?;
/// writer.chunk(*b"SIZE")?.write(&7u32.to_be_bytes())?;
/// writer.finish()?;
///
/// let chunks = Chunks::<Sha1Id, _>::new(&file[..], 4, 2)?;
/// assert_eq!(chunks.bytes(*b"NAME")?, b"hello");
/// assert_eq!(chunks.records::<4>(*b"SIZE")?, [[0, 0, 0, 7]]);
/// # Ok::<(), gitpack::Error>(())
/// ```
pub struct Writer<'a, H, W> {
    out: Checksummed<H, W>,
    /// The chunks that have not been started.
    pending: &'a [([u8; 4], u64)],
    /// What the current chunk still lacks.
    left: u64,
}

impl<'a, H: Hasher, W: Write> Writer<'a, H, W> {
    /// Writes `header` and the table for `chunks`, each an id and a size.
    ///
    /// # Errors
    /// [`Misuse::Repeated`] or [`Misuse::Name`] for an id that is repeated or all zeros, and
    /// [`Misuse::OutOfRange`] for more than 255 chunks or sizes that add up past 64 bits.
    pub fn new(
        header: &[u8],
        chunks: &'a [([u8; 4], u64)],
        hasher: H,
        out: W,
    ) -> Result<Self, Error<W::Error>> {
        let count = u8::try_from(chunks.len()).map_err(|_| Misuse::OutOfRange)?;
        let mut offset = header.len() as u64 + (u64::from(count) + 1) * ROW;
        let mut end = offset;
        for (number, (id, size)) in chunks.iter().enumerate() {
            if *id == TERMINATOR {
                return Err(Misuse::Name.into());
            }
            if chunks.iter().take(number).any(|(earlier, _)| earlier == id) {
                return Err(Misuse::Repeated.into());
            }
            end = end.checked_add(*size).ok_or(Misuse::OutOfRange)?;
        }
        let mut out = Checksummed::new(hasher, out);
        out.put(header)?;
        for &(id, size) in chunks.iter().chain(&[(TERMINATOR, 0)]) {
            out.put(Row { id, offset: offset.into() }.as_bytes())?;
            offset += size;
        }
        Ok(Self { out, pending: chunks, left: 0 })
    }

    /// Ends the current chunk and starts the next, which must be `id`.
    ///
    /// # Errors
    /// [`Misuse::WrongSize`] if the current chunk is short, and [`Misuse::Order`] if `id` was not
    /// declared next.
    pub fn chunk(&mut self, id: [u8; 4]) -> Result<&mut Self, Error<W::Error>> {
        match self.pending {
            _ if self.left != 0 => Err(self.error(Misuse::WrongSize)),
            [(next, size), rest @ ..] if *next == id => {
                (self.left, self.pending) = (*size, rest);
                Ok(self)
            }
            _ => Err(self.error(Misuse::Order)),
        }
    }

    /// Adds bytes to the current chunk.
    ///
    /// # Errors
    /// [`Misuse::WrongSize`] if they pass its declared size.
    #[inline]
    pub fn write(&mut self, bytes: &[u8]) -> Result<(), Error<W::Error>> {
        let left = self.left.checked_sub(bytes.len() as u64);
        self.left = left.ok_or_else(|| self.error(Misuse::WrongSize))?;
        self.out.put(bytes)
    }

    /// Adds the trailer, flushes, and returns the trailer.
    ///
    /// # Errors
    /// [`Misuse::WrongSize`] if the last chunk is short, and [`Misuse::WrongCount`] if a declared
    /// chunk was never started.
    pub fn finish(self) -> Result<H::Id, Error<W::Error>> {
        match (self.left, self.pending) {
            (0, []) => self.out.finish(),
            (0, _) => Err(self.error(Misuse::WrongCount)),
            _ => Err(self.error(Misuse::WrongSize)),
        }
    }

    /// Writes a whole chunk of records. Git leaves an optional chunk out, so one that was not
    /// declared next is passed over.
    #[cfg(feature = "alloc")]
    pub(crate) fn records<R: AsRef<[u8]>>(
        &mut self,
        id: [u8; 4],
        records: impl IntoIterator<Item = R>,
    ) -> Result<(), Error<W::Error>> {
        if self.pending.first().is_some_and(|(next, _)| *next == id) {
            self.chunk(id)?;
            records.into_iter().try_for_each(|record| self.write(record.as_ref()))?;
        }
        Ok(())
    }

    /// Writes `OIDF` and `OIDL` for sorted `ids`.
    #[cfg(feature = "alloc")]
    pub(crate) fn ids(
        &mut self,
        ids: impl Iterator<Item = H::Id> + Clone,
    ) -> Result<(), Error<W::Error>> {
        let fanout = crate::formats::fanout::slots(ids.clone());
        self.records(super::OIDF, fanout.map(u32::to_be_bytes))?;
        self.records(super::OIDL, ids)
    }

    #[cold]
    fn error(&self, misuse: Misuse) -> Error<W::Error> {
        FileKind::Chunks.error(self.out.position(), misuse)
    }
}

impl<H, W> fmt::Debug for Writer<'_, H, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer")
            .field("pending", &self.pending)
            .field("left", &self.left)
            .finish_non_exhaustive()
    }
}
