//! Reading bytes at an offset, from memory or from a device.

use core::cell::RefCell;
use core::convert::Infallible;
use core::fmt;

use zerocopy::{FromBytes, IntoBytes};

use crate::error::{Defect, DriverError, Error, ErrorKind, FileKind, Trap};
use crate::hash::{Hasher, ObjectId};

/// The size of the buffer, on the stack, through which a device is read.
pub(crate) const PIECE: usize = 256;

/// Bytes that can be read at any offset: a slice, SPI flash, a card or a file.
///
/// Slices and arrays are sources as they are. For a driver, [`from_fn`] is the short way.
/// Reads are small, mostly 256 bytes or fewer, so a device with slow access should keep its last
/// block, in a `RefCell`, and fill `buf` from that, as far as the block's end. The example
/// `index_card` does so for an SD card.
pub trait Source {
    /// The device's own error.
    type Error: core::error::Error;

    /// The number of bytes. It must not change while the source is in use.
    fn size(&self) -> u64;

    /// Gives bytes from `offset` on: either fills `buf` and returns it, or lends bytes of its own.
    ///
    /// `buf` is never empty and never reaches past [`size`](Self::size). The result may be shorter
    /// or longer than `buf`; an empty one is taken as the end.
    ///
    /// # Errors
    /// Whatever the device reports. It reaches the caller in [`Error::device`].
    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], Self::Error>;

    /// All the bytes, if they lie in memory or are mapped. It only makes look-ups faster.
    fn in_memory(&self) -> Option<&[u8]> {
        None
    }
}

macro_rules! in_memory {
    ($([$($generics:tt)*] $type:ty),*) => {$(
        impl<$($generics)*> Source for $type {
            type Error = Infallible;

            #[inline]
            fn size(&self) -> u64 {
                self.len() as u64
            }

            #[inline]
            fn read_at<'a>(&'a self, offset: u64, _: &'a mut [u8]) -> Result<&'a [u8], Infallible> {
                Ok(usize::try_from(offset).ok().and_then(|at| self.get(at..)).unwrap_or(&[]))
            }

            #[inline]
            fn in_memory(&self) -> Option<&[u8]> {
                Some(self)
            }
        }
    )*};
}

in_memory!([] [u8], [const N: usize] [u8; N]);
#[cfg(feature = "alloc")]
in_memory!([] alloc::vec::Vec<u8>);

impl<S: Source + ?Sized> Source for &S {
    type Error = S::Error;

    #[inline]
    fn size(&self) -> u64 {
        S::size(self)
    }

    #[inline]
    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], S::Error> {
        S::read_at(self, offset, buf)
    }

    #[inline]
    fn in_memory(&self) -> Option<&[u8]> {
        S::in_memory(self)
    }
}

/// A source of `size` bytes, read by a function that fills the whole buffer from an offset. Reads
/// have any offset and length within `size`, so one may span two of a device's blocks. The
/// function's error comes back in a [`DriverError`].
///
/// ```
/// # let card = [0u8; 512];
/// let source = gitpack::source::from_fn(512, |offset, buf| {
///     buf.copy_from_slice(card.get(offset as usize..).ok_or("no such block")?.split_at(buf.len()).0);
///     Ok::<_, &str>(())
/// });
/// ```
pub fn from_fn<F, E>(size: u64, read: F) -> FromFn<F>
where
    F: FnMut(u64, &mut [u8]) -> Result<(), E>,
    E: fmt::Debug,
{
    FromFn { size, read: RefCell::new(read) }
}

/// The source that [`from_fn`] makes.
pub struct FromFn<F> {
    size: u64,
    read: RefCell<F>,
}

impl<F: FnMut(u64, &mut [u8]) -> Result<(), E>, E: fmt::Debug> Source for FromFn<F> {
    type Error = DriverError<E>;

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], Self::Error> {
        let Ok(mut read) = self.read.try_borrow_mut() else { return Ok(&[]) };
        read(offset, buf).map_err(DriverError::new)?;
        Ok(buf)
    }
}

impl<F> fmt::Debug for FromFn<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FromFn").field("size", &self.size).finish_non_exhaustive()
    }
}

/// A stretch of another source, with offsets counted from its own start.
#[derive(Clone, Copy, Debug)]
pub struct Region<S> {
    source: S,
    start: u64,
    size: u64,
}

impl<S: Source> Region<S> {
    /// `size` bytes from `start`, or as many of them as `source` has.
    pub fn new(source: S, start: u64, size: u64) -> Self {
        let size = size.min(source.size().saturating_sub(start));
        Self { source, start, size }
    }

    /// Where it starts in the other source.
    pub fn start(&self) -> u64 {
        self.start
    }
}

impl<S: Source> Source for Region<S> {
    type Error = S::Error;

    #[inline]
    fn size(&self) -> u64 {
        self.size
    }

    #[inline]
    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], S::Error> {
        let bytes = self.source.read_at(self.start.saturating_add(offset), buf)?;
        Ok(at_most(bytes, self.size.saturating_sub(offset)))
    }

    #[inline]
    fn in_memory(&self) -> Option<&[u8]> {
        Some(at_most(self.source.in_memory()?.get(usize::try_from(self.start).ok()?..)?, self.size))
    }
}

/// The first `len` bytes, or all if there are fewer.
#[inline]
pub(crate) fn at_most(bytes: &[u8], len: u64) -> &[u8] {
    usize::try_from(len).ok().and_then(|len| bytes.get(..len)).unwrap_or(bytes)
}

/// The first `len` bytes, or all if there are fewer.
#[inline]
pub(crate) fn at_most_mut(bytes: &mut [u8], len: u64) -> &mut [u8] {
    let len = usize::try_from(len).unwrap_or(usize::MAX).min(bytes.len());
    bytes.get_mut(..len).unwrap_or(&mut [])
}

/// Removes up to `len` bytes from the front of `input`, and returns them.
#[inline]
pub(crate) fn take<'a>(input: &mut &'a [u8], len: u64) -> &'a [u8] {
    let taken = at_most(input, len);
    *input = input.get(taken.len()..).unwrap_or(&[]);
    taken
}

/// Copies as much of `from` as fits to the front of `to`, and moves `to` past it.
#[inline]
pub(crate) fn copy_front(to: &mut &mut [u8], from: &[u8]) -> usize {
    let len = from.len().min(to.len());
    if let (Some((front, rest)), Some(from)) =
        (core::mem::take(to).split_at_mut_checked(len), from.get(..len))
    {
        // The lengths are equal. `copy_from_slice` would keep a panic path in a build for size.
        let _ = from.write_to(front);
        *to = rest;
    }
    len
}

/// Bytes of `source` from `offset` on, in `buf` or lent. Unlike [`Source::read_at`] it takes any
/// offset, and gives none at or after the end.
///
/// # Errors
/// If the source fails.
#[inline]
pub fn lend<'a, S: Source + ?Sized>(
    source: &'a S,
    offset: u64,
    buf: &'a mut [u8],
) -> Result<&'a [u8], Error<S::Error>> {
    let left = source.size().saturating_sub(offset);
    let buf = at_most_mut(buf, left);
    if buf.is_empty() {
        return Ok(&[]);
    }
    Ok(at_most(source.read_at(offset, buf).map_err(Error::read)?, left))
}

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
    fn lend<'a>(&'a self, part: u32, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], Error>;
}

impl<S: Source> Parts for Trap<File<S>, S::Error> {
    fn lend<'a>(&'a self, _: u32, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], Error> {
        lend(&self.inner.source, offset, buf).map_err(|error| self.catch(error))
    }
}
