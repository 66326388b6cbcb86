//! Devices and engines of which the optimizer knows nothing: they may give any answer.

pub use core::hint::black_box as any;

use embedded_io::ErrorKind;
use gitpack::zlib::{Inflate, Inflated};
use gitpack::{Error, Hasher, ObjectId, Scratch, Source};

/// Makes the optimizer compute each of the values.
macro_rules! keep {
    ($($value:expr),+ $(,)?) => {{ $(let _ = core::hint::black_box($value);)+ }};
}
pub(crate) use keep;

/// Makes the optimizer compute every item.
pub fn drain<T>(items: impl Iterator<Item = T>) {
    for item in items {
        keep!(item);
    }
}

pub fn bytes() -> &'static [u8] {
    any(&[])
}

pub fn buffer() -> &'static mut [u8] {
    any(&mut [])
}

#[derive(Clone, Copy)]
pub struct Opaque;

impl Source for Opaque {
    type Error = ErrorKind;

    fn size(&self) -> u64 {
        any(0)
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], ErrorKind> {
        keep!(offset);
        any(Ok(buf))
    }
}

impl Scratch for Opaque {
    type Error = ErrorKind;

    fn capacity(&self) -> u64 {
        any(0)
    }

    fn block_size(&self) -> u64 {
        any(0)
    }

    fn read(&mut self, offset: u64, buf: &mut [u8]) -> Result<(), ErrorKind> {
        keep!(offset, buf);
        any(Ok(()))
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<(), ErrorKind> {
        keep!(offset, bytes);
        any(Ok(()))
    }

    fn flush(&mut self) -> Result<(), ErrorKind> {
        any(Ok(()))
    }
}

impl embedded_io::ErrorType for Opaque {
    type Error = ErrorKind;
}

impl embedded_io::Read for Opaque {
    fn read(&mut self, buf: &mut [u8]) -> Result<usize, ErrorKind> {
        any(Ok(any(buf).len()))
    }
}

impl embedded_io::Write for Opaque {
    fn write(&mut self, bytes: &[u8]) -> Result<usize, ErrorKind> {
        any(Ok(any(bytes).len()))
    }

    fn flush(&mut self) -> Result<(), ErrorKind> {
        any(Ok(()))
    }
}

impl Inflate for Opaque {
    fn reset(&mut self) {}

    fn inflate(
        &mut self,
        from: &[u8],
        to: &mut [u8],
        at: usize,
        ring: bool,
    ) -> Result<Inflated, Error> {
        keep!(from, to, at, ring);
        any(Ok(Inflated::new(0, 0, false)))
    }
}

pub struct Chip<I>(pub I);

impl<I: ObjectId> Hasher for Chip<I> {
    type Id = I;

    fn reset(&mut self) {}

    fn update(&mut self, bytes: &[u8]) {
        keep!(bytes);
    }

    fn finish(&mut self) -> Result<I, Error> {
        any(Ok(self.0))
    }
}
