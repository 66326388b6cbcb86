//! What carries requests and replies, and the transport for `git://`.

use embedded_io::Write;

use super::request::Request;
use crate::basics::error::Error;
use crate::basics::sink::write_all;
#[cfg(feature = "async")]
use crate::basics::sink::write_all_async;

/// How much of a request is written at once. A fetch in a SHA-1 repository takes one write.
const REQUEST_PIECE: usize = 320;

/// Carries requests to a server and brings back its replies. [`Daemon`] is the one for `git://`;
/// for smart HTTP, implement it over your client.
///
/// Time-outs are its business: a server that falls silent must make `receive` fail.
pub trait Transport {
    /// The connection's own error.
    type Error: core::error::Error;

    /// Sends a request. Over HTTP, a status other than 200 is an error, but for 206 after a
    /// [range](Request::range).
    ///
    /// # Errors
    /// The connection's, made with [`Error::write`]; for a status of 429 or 5xx, with [`Error::try_later`].
    fn send(&mut self, request: Request<'_>) -> Result<(), Error<Self::Error>>;

    /// Reads some of the reply to the last request: 0 bytes if the connection or the body ended.
    ///
    /// # Errors
    /// The connection's, made with [`Error::read`].
    fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<Self::Error>>;

    /// Tells the server that no request follows. All has arrived by then, so it cannot fail.
    fn close(&mut self) {}

    /// Whether a request can follow one that failed, or whose reply was left unfinished: over HTTP it
    /// can, on one connection not.
    fn can_retry(&self) -> bool {
        true
    }
}

impl<T: Transport + ?Sized> Transport for &mut T {
    type Error = T::Error;

    fn send(&mut self, request: Request<'_>) -> Result<(), Error<T::Error>> {
        T::send(self, request)
    }

    fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<T::Error>> {
        T::receive(self, buf)
    }

    fn close(&mut self) {
        T::close(self);
    }

    fn can_retry(&self) -> bool {
        T::can_retry(self)
    }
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

    /// As [`Transport::can_retry`].
    fn can_retry(&self) -> bool {
        true
    }
}

#[cfg(feature = "async")]
impl<T: AsyncTransport + ?Sized> AsyncTransport for &mut T {
    type Error = T::Error;

    async fn send(&mut self, request: Request<'_>) -> Result<(), Error<T::Error>> {
        T::send(self, request).await
    }

    async fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<T::Error>> {
        T::receive(self, buf).await
    }

    async fn close(&mut self) {
        T::close(self).await;
    }

    fn can_retry(&self) -> bool {
        T::can_retry(self)
    }
}

/// The transport for `git://HOST/PATH`, over a stream that is connected to `git daemon`: TCP port
/// 9418, or a serial line that leads there. It serves one session, and those that follow it until
/// a request [needs a new connection](Request::needs_new_connection).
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
        let mut request = request;
        request.greet(self.host, self.path)?;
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

    fn can_retry(&self) -> bool {
        false
    }
}

#[cfg(feature = "async")]
impl<S: embedded_io_async::Read + embedded_io_async::Write> AsyncTransport for Daemon<'_, S> {
    type Error = S::Error;

    async fn send(&mut self, request: Request<'_>) -> Result<(), Error<S::Error>> {
        let mut request = request;
        request.greet(self.host, self.path)?;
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

    fn can_retry(&self) -> bool {
        false
    }
}
