//! Several packs in one spool, each from a new erase block on.

use crate::basics::error::{Buffer, Device, DriverError, Error, ErrorKind};
use crate::basics::scratch::{Scratch, round_up};
use crate::updates::protocol::download::DownloadError;

/// Where the packs lie.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Spooled {
    pub(super) block: u64,
    /// Where the last starts and ends.
    pub(super) last: u64,
    pub(super) end: u64,
    /// The entries of those that have been checked.
    pub(super) count: u32,
}

/// The sink for one more pack. It takes no bytes once the spool is full.
pub(super) struct PackWriter<'a, W> {
    spool: &'a mut W,
    start: u64,
    end: u64,
}

impl<'a, W: Scratch> PackWriter<'a, W> {
    pub(super) fn new(spool: &'a mut W, spooled: &Spooled) -> Self {
        let start = round_up(spooled.end, spool.block_size());
        Self { spool, start, end: start }
    }

    pub(super) fn add_to(&self, spooled: &mut Spooled) {
        (spooled.block, spooled.last, spooled.end) =
            (self.spool.block_size(), self.start, self.end);
    }

    /// A download's error, with the spool's own and a size that counts the packs before.
    pub(super) fn explain<R>(
        &self,
        error: DownloadError<R, DriverError<W::Error>>,
    ) -> DownloadError<R, W::Error> {
        match error.kind() {
            ErrorKind::BufferTooSmall { buffer: Buffer::Spool, needed } => {
                Error::short(Buffer::Spool, needed.saturating_add(self.start))
            }
            _ => error.map_device(|device| match device {
                Device::Source(error) => Device::Source(error),
                Device::Sink(error) => Device::Sink(error.into_inner()),
            }),
        }
    }
}

impl<W: Scratch> embedded_io::ErrorType for PackWriter<'_, W> {
    type Error = DriverError<W::Error>;
}

impl<W: Scratch> embedded_io::Write for PackWriter<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> Result<usize, Self::Error> {
        let end = self.end.saturating_add(bytes.len() as u64);
        if end > self.spool.capacity() {
            return Ok(0);
        }
        self.spool.write(self.end, bytes).map_err(DriverError::new)?;
        self.end = end;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> Result<(), Self::Error> {
        self.spool.flush().map_err(DriverError::new)
    }
}

#[cfg(feature = "async")]
impl<W: Scratch> embedded_io_async::Write for PackWriter<'_, W> {
    async fn write(&mut self, bytes: &[u8]) -> Result<usize, Self::Error> {
        embedded_io::Write::write(self, bytes)
    }

    async fn flush(&mut self) -> Result<(), Self::Error> {
        embedded_io::Write::flush(self)
    }
}
