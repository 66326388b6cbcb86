//! Blocking and async loops around a [`Session`].

use embedded_io::Write;

use super::conversation::{Event, Fetched};
use super::session::Session;
#[cfg(feature = "async")]
use super::transport::AsyncTransport;
use super::transport::Transport;
use crate::basics::error::{Buffer, Defect, Device, Error};
use crate::basics::hash::ObjectId;
use crate::basics::sink::write_all;
#[cfg(feature = "async")]
use crate::basics::sink::write_all_async;
use crate::basics::source::at_most;

/// The error of a download: the connection is the source, and the spool the sink.
pub type DownloadError<R, W> = Error<Device<R, W>>;

impl<I: ObjectId> Session<'_, I> {
    /// Runs the session over `transport`, and writes the pack, if there is one, to `spool`,
    /// and flushes that. Replies are read through `buf`, which may be of any size from one byte.
    ///
    /// # Errors
    /// Those of [`next`](Self::next), the transport and the spool, and
    /// [`Truncated`](crate::ErrorKind::Truncated) if the connection ends early. A spool that is
    /// full gives [`Buffer::Spool`], with the size of the pack so far.
    pub fn download<T: Transport, W: Write>(
        &mut self,
        mut transport: T,
        mut spool: W,
        buf: &mut [u8],
    ) -> Result<Fetched<I>, DownloadError<T::Error, W::Error>> {
        while let Err(error) = self.converse(&mut transport, &mut spool, buf) {
            if !(transport.can_retry() && self.forget_server()) {
                return Err(error);
            }
        }
        if !self.stays_connected {
            transport.close();
            self.conversation.hang_up();
        }
        let fetched = self.finish()?;
        if let Fetched::Pack(_) = fetched {
            spool.flush().map_err(|error| Error::write(Device::Sink(error)))?;
        }
        Ok(fetched)
    }

    /// [`download`](Self::download) over a transport and a spool that wait.
    ///
    /// # Errors
    /// As `download`. After dropping the future, start again with a new session and connection.
    #[cfg(feature = "async")]
    pub async fn download_async<T: AsyncTransport, W: embedded_io_async::Write>(
        &mut self,
        mut transport: T,
        mut spool: W,
        buf: &mut [u8],
    ) -> Result<Fetched<I>, DownloadError<T::Error, W::Error>> {
        while let Err(error) = self.converse_async(&mut transport, &mut spool, buf).await {
            if !(transport.can_retry() && self.forget_server()) {
                return Err(error);
            }
        }
        if !self.stays_connected {
            transport.close().await;
            self.conversation.hang_up();
        }
        let fetched = self.finish()?;
        if let Fetched::Pack(_) = fetched {
            spool.flush().await.map_err(|error| Error::write(Device::Sink(error)))?;
        }
        Ok(fetched)
    }

    /// A spool that takes no more bytes is too small for the pack so far.
    fn of_spool<R, W: embedded_io::Error>(&self, error: Error<W>) -> DownloadError<R, W> {
        let (error, device) = error.split();
        let full = device.as_ref().is_none_or(|it| it.kind() == embedded_io::ErrorKind::WriteZero);
        let error =
            if full { Error::short(Buffer::Spool, self.conversation.pack_size) } else { error };
        error.with_device(device.map(Device::Sink))
    }

    fn converse<T: Transport, W: Write>(
        &mut self,
        transport: &mut T,
        spool: &mut W,
        buf: &mut [u8],
    ) -> Result<(), DownloadError<T::Error, W::Error>> {
        while let Some(request) = self.request() {
            transport.send(request).map_err(of_server)?;
            'reply: loop {
                let len = transport.receive(buf).map_err(of_server)?;
                let Some(mut input) = self.received(buf, len)? else { return Ok(()) };
                while let Some(event) = self.next_in_reply(&mut input)? {
                    match event {
                        Event::Pack(bytes) => {
                            write_all(spool, bytes).map_err(|it| self.of_spool(it))?
                        }
                        Event::Progress(_) => {}
                        Event::End => break 'reply,
                    }
                }
            }
        }
        Ok(())
    }

    #[cfg(feature = "async")]
    async fn converse_async<T: AsyncTransport, W: embedded_io_async::Write>(
        &mut self,
        transport: &mut T,
        spool: &mut W,
        buf: &mut [u8],
    ) -> Result<(), DownloadError<T::Error, W::Error>> {
        while let Some(request) = self.request() {
            transport.send(request).await.map_err(of_server)?;
            'reply: loop {
                let len = transport.receive(buf).await.map_err(of_server)?;
                let Some(mut input) = self.received(buf, len)? else { return Ok(()) };
                while let Some(event) = self.next_in_reply(&mut input)? {
                    match event {
                        Event::Pack(bytes) => {
                            write_all_async(spool, bytes).await.map_err(|it| self.of_spool(it))?;
                        }
                        Event::Progress(_) => {}
                        Event::End => break 'reply,
                    }
                }
            }
        }
        Ok(())
    }

    /// What one read put in `buf`, in the middle of a reply. `None` is the end of a bare pack.
    fn received<'b>(&self, buf: &'b [u8], len: usize) -> Result<Option<&'b [u8]>, Error> {
        match at_most(buf, len as u64) {
            [] if buf.is_empty() => Err(Error::short(Buffer::Output, 1)),
            [] if self.conversation.ends_with_input() => Ok(None),
            [] => Err(self.conversation.error()),
            input => Ok(Some(input)),
        }
    }

    /// [`next`](Self::next) for a server that speaks only when it is asked.
    fn next_in_reply<'i>(&mut self, input: &mut &'i [u8]) -> Result<Option<Event<'i>>, Error> {
        match self.next(input)? {
            Some(Event::End) if !input.is_empty() => Err(Defect::Reply.into()),
            event => Ok(event),
        }
    }
}

fn of_server<R, W>(error: Error<R>) -> DownloadError<R, W> {
    error.map_device(Device::Source)
}
