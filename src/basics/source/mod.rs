//! Reading bytes at an offset, from memory or from a device.

mod adapters;
mod blocks;
mod file;

use core::convert::Infallible;

pub use adapters::{FromFn, Region, from_fn};
pub use blocks::{Blocks, blocks_size};
pub(crate) use file::{File, Parts};

pub(crate) use super::slice::{after_prefix, at_most, at_most_mut, copy_front, move_within, take};
use crate::basics::error::Error;

/// The size of the buffer, on the stack, through which a device is read.
pub(crate) const PIECE: usize = 256;

/// Bytes that can be read at any offset: a slice, SPI flash, a card or a file.
///
/// Slices and arrays are sources as they are. For a driver, [`from_fn`] is the short way.
/// Reads are small, mostly 256 bytes or fewer, so put [`Blocks`] over a device with slow access.
///
/// An error may also mean "not yet". No job takes it for damage or for a missing object, and a
/// [`Store`](crate::Store) that is called again goes on where it stopped.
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

/// As [`lend`], but always into the front of `buf`. Tells how many bytes have come.
pub(crate) fn copy_at<S: Source>(
    source: &S,
    offset: u64,
    buf: &mut [u8],
) -> Result<usize, S::Error> {
    let mut buf = at_most_mut(buf, source.size().saturating_sub(offset));
    let (front, mut spare) = (buf.as_ptr(), [0]);
    if buf.is_empty() {
        return Ok(0);
    }
    let given = source.read_at(offset, buf)?;
    if given.is_empty() || given.as_ptr() == front {
        return Ok(given.len());
    }
    // What is lent keeps `buf` borrowed. A source that lends is quick to ask again.
    Ok(copy_front(&mut buf, source.read_at(offset, &mut spare)?))
}
