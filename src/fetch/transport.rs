//! Blocking and async loops around a [`Session`], and the `git://` transport.

use embedded_io::Write;

use super::request::Request;
use super::session::{Event, Fetched, Session};
use crate::error::{Defect, Device, Error};
use crate::hash::ObjectId;
use crate::sink::write_all;
use crate::source::at_most;

/// How much of a request is written at once. A fetch in a SHA-1 repository takes one write.
const REQUEST_PIECE: usize = 320;

/// Carries requests to a server and brings back its replies. [`Daemon`] is the one for `git://`;
/// for smart HTTP, implement it over your client.
///
/// Time-outs are its business: a server that falls silent must make `receive` fail.
pub trait Transport {
    /// The connection's own error.
    type Error: core::error::Error;

    /// Sends a request. Over HTTP, a status other than 200 is an error.
    ///
    /// # Errors
    /// The connection's, made with [`Error::write`].
    fn send(&mut self, request: Request<'_>) -> Result<(), Error<Self::Error>>;

    /// Reads some of the reply to the last request: 0 bytes if the connection or the body ended.
    ///
    /// # Errors
    /// The connection's, made with [`Error::read`].
    fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<Self::Error>>;

    /// Tells the server that no request follows. All has arrived by then, so it cannot fail.
    fn close(&mut self) {}
}

/// [`Transport`], with methods that wait.
#[cfg(feature = "async")]
#[allow(async_fn_in_trait, reason = "as in embedded-io-async, futures need not be Send")]
pub trait AsyncTransport {
    /// The connection's own error.
    type Error: core::error::Error;

    /// As [`Transport::send`].
    ///
    /// # Errors
    /// The connection's, made with [`Error::write`].
    async fn send(&mut self, request: Request<'_>) -> Result<(), Error<Self::Error>>;

    /// As [`Transport::receive`].
    ///
    /// # Errors
    /// The connection's, made with [`Error::read`].
    async fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<Self::Error>>;

    /// As [`Transport::close`].
    async fn close(&mut self) {}
}

/// The transport for `git://HOST/PATH`, over a stream that is connected to `git daemon`: TCP port
/// 9418, or a serial line that leads there. It serves one session.
#[derive(Clone, Debug)]
pub struct Daemon<'a, S> {
    stream: S,
    host: &'a str,
    path: &'a str,
    greeted: bool,
}

impl<'a, S> Daemon<'a, S> {
    /// `path` starts with a slash. `host` is for servers that answer to several names.
    pub const fn new(stream: S, host: &'a str, path: &'a str) -> Self {
        Self { stream, host, path, greeted: false }
    }

    /// The stream.
    pub fn into_inner(self) -> S {
        self.stream
    }
}

impl<S: embedded_io::Read + Write> Transport for Daemon<'_, S> {
    type Error = S::Error;

    fn send(&mut self, request: Request<'_>) -> Result<(), Error<S::Error>> {
        let mut request = request.for_daemon(self.host, self.path)?;
        self.greeted = true;
        let mut buf = [0; REQUEST_PIECE];
        while let piece @ [_, ..] = request.fill(&mut buf) {
            write_all(&mut self.stream, piece)?;
        }
        self.stream.flush().map_err(Error::write)
    }

    fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<S::Error>> {
        self.stream.read(buf).map_err(Error::read)
    }

    fn close(&mut self) {
        if self.greeted && write_all(&mut self.stream, b"0000").is_ok() {
            _ = self.stream.flush();
        }
    }
}

#[cfg(feature = "async")]
impl<S: embedded_io_async::Read + embedded_io_async::Write> AsyncTransport for Daemon<'_, S> {
    type Error = S::Error;

    async fn send(&mut self, request: Request<'_>) -> Result<(), Error<S::Error>> {
        let mut request = request.for_daemon(self.host, self.path)?;
        self.greeted = true;
        let mut buf = [0; REQUEST_PIECE];
        while let piece @ [_, ..] = request.fill(&mut buf) {
            write_all_async(&mut self.stream, piece).await?;
        }
        self.stream.flush().await.map_err(Error::write)
    }

    async fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<S::Error>> {
        self.stream.read(buf).await.map_err(Error::read)
    }

    async fn close(&mut self) {
        if self.greeted && write_all_async(&mut self.stream, b"0000").await.is_ok() {
            _ = self.stream.flush().await;
        }
    }
}

/// `Write::write_all` would panic on a stream that takes no bytes.
#[cfg(feature = "async")]
async fn write_all_async<W: embedded_io_async::Write>(
    out: &mut W,
    mut bytes: &[u8],
) -> Result<(), Error<W::Error>> {
    while !bytes.is_empty() {
        match out.write(bytes).await.map_err(Error::write)? {
            0 => return Err(crate::ErrorKind::Write.into()),
            written => bytes = bytes.get(written..).unwrap_or(&[]),
        }
    }
    Ok(())
}

/// The error of a download: the connection is the source, and the spool the sink.
type Failure<R, W> = Error<Device<R, W>>;

impl<I: ObjectId> Session<'_, I> {
    /// Runs the session over `transport`, and writes the pack, if there is one, to `spool`.
    /// Replies are read through `buf`, which may be of any size from one byte.
    ///
    /// # Errors
    /// Those of [`feed`](Self::feed), the transport and the spool, and
    /// [`Truncated`](crate::ErrorKind::Truncated) if the connection ends early.
    pub fn download<T: Transport, W: Write>(
        &mut self,
        transport: &mut T,
        mut spool: W,
        buf: &mut [u8],
    ) -> Result<Fetched<I>, Failure<T::Error, W::Error>> {
        let from_server = |error: Error<T::Error>| error.map_device(Device::Source);
        while let Some(request) = self.request() {
            transport.send(request).map_err(from_server)?;
            loop {
                let len = transport.receive(buf).map_err(from_server)?;
                if self.pour(buf, len, &mut spool).map_err(|e| e.map_device(Device::Sink))? {
                    break;
                }
            }
        }
        transport.close();
        Ok(self.finish()?)
    }

    /// [`download`](Self::download) over a transport that waits. The spool is written in between.
    ///
    /// # Errors
    /// As `download`.
    #[cfg(feature = "async")]
    pub async fn download_async<T: AsyncTransport, W: Write>(
        &mut self,
        transport: &mut T,
        mut spool: W,
        buf: &mut [u8],
    ) -> Result<Fetched<I>, Failure<T::Error, W::Error>> {
        let from_server = |error: Error<T::Error>| error.map_device(Device::Source);
        while let Some(request) = self.request() {
            transport.send(request).await.map_err(from_server)?;
            loop {
                let len = transport.receive(buf).await.map_err(from_server)?;
                if self.pour(buf, len, &mut spool).map_err(|e| e.map_device(Device::Sink))? {
                    break;
                }
            }
        }
        transport.close().await;
        Ok(self.finish()?)
    }

    /// Feeds what one read put in `buf`, and says whether that ended the reply.
    fn pour<W: Write>(
        &mut self,
        buf: &[u8],
        len: usize,
        spool: &mut W,
    ) -> Result<bool, Error<W::Error>> {
        if buf.is_empty() {
            return Err(Error::short(crate::error::Buffer::Output, 1));
        }
        let mut input = at_most(buf, len as u64);
        if input.is_empty() {
            self.finish()?;
            return Ok(true);
        }
        while let Some(event) = self.feed(&mut input)? {
            match event {
                Event::Pack(bytes) => write_all(spool, bytes)?,
                Event::Progress(_) => {}
                // The server speaks only when it is asked.
                Event::End if !input.is_empty() => return Err(Defect::Reply.into()),
                Event::End => {
                    if let Ok(Fetched::Pack(_)) = self.finish() {
                        spool.flush().map_err(Error::write)?;
                    }
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}
