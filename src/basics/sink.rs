//! Writing to an `embedded_io::Write`, with and without a trailing checksum.

use embedded_io::Write;

use crate::basics::error::{Error, ErrorKind};
use crate::basics::hash::Hasher;
use crate::basics::source::{PIECE, copy_front};

/// Writes all of `bytes`. `Write::write_all` would panic on a device that takes none.
pub(crate) fn write_all<W: Write + ?Sized>(
    out: &mut W,
    mut bytes: &[u8],
) -> Result<(), Error<W::Error>> {
    while !bytes.is_empty() {
        match out.write(bytes).map_err(Error::write)? {
            0 => return Err(ErrorKind::Write.into()),
            written => bytes = bytes.get(written..).unwrap_or(&[]),
        }
    }
    Ok(())
}

/// [`write_all`] for a sink that waits.
#[cfg(feature = "async")]
pub(crate) async fn write_all_async<W: embedded_io_async::Write>(
    out: &mut W,
    mut bytes: &[u8],
) -> Result<(), Error<W::Error>> {
    while !bytes.is_empty() {
        match out.write(bytes).await.map_err(Error::write)? {
            0 => return Err(ErrorKind::Write.into()),
            written => bytes = bytes.get(written..).unwrap_or(&[]),
        }
    }
    Ok(())
}

/// A file that ends with its own hash. Small writes are gathered, for the hash and the device.
pub(crate) struct Checksummed<H, W> {
    hasher: H,
    out: W,
    buf: [u8; PIECE],
    filled: usize,
    position: u64,
}

impl<H: Hasher, W: Write> Checksummed<H, W> {
    pub(crate) fn new(mut hasher: H, out: W) -> Self {
        hasher.reset();
        Self { hasher, out, buf: [0; PIECE], filled: 0, position: 0 }
    }

    /// How many bytes have been put.
    pub(crate) fn position(&self) -> u64 {
        self.position
    }

    #[inline]
    pub(crate) fn put(&mut self, bytes: &[u8]) -> Result<(), Error<W::Error>> {
        self.position += bytes.len() as u64;
        if bytes.len() > PIECE - self.filled {
            self.drain()?;
            if bytes.len() > PIECE {
                self.hasher.update(bytes);
                return write_all(&mut self.out, bytes);
            }
        }
        self.filled += copy_front(&mut self.buf.get_mut(self.filled..).unwrap_or(&mut []), bytes);
        Ok(())
    }

    #[inline]
    pub(crate) fn put_u32(&mut self, value: u32) -> Result<(), Error<W::Error>> {
        self.put(&value.to_be_bytes())
    }

    /// Appends the hash, flushes, and returns the hash.
    pub(crate) fn finish(mut self) -> Result<H::Id, Error<W::Error>> {
        self.drain()?;
        let checksum = self.hasher.finish()?;
        write_all(&mut self.out, checksum.as_ref())?;
        self.out.flush().map_err(Error::write)?;
        Ok(checksum)
    }

    fn drain(&mut self) -> Result<(), Error<W::Error>> {
        let bytes = self.buf.get(..core::mem::take(&mut self.filled)).unwrap_or(&[]);
        self.hasher.update(bytes);
        write_all(&mut self.out, bytes)
    }
}
