//! A Git server at a URL, as a `Transport`, and its failures in words.

mod client;
mod connection;
mod login;
mod proxy;
mod refusal;
mod smart;
mod tls;
mod url;
mod words;

use std::io::{
    self,
    ErrorKind::{TimedOut, WouldBlock},
};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::time::Duration;

use anyhow::anyhow;
use gitpack::error::Defect;
use gitpack::fetch::{Daemon, Request, Transport};
use gitpack::host::StdIo;
use gitpack::{Error, ErrorKind};

use self::smart::SmartHttp;
pub use self::url::Url;
use self::words::excerpt;

const TIMED_OUT: &str = "timed out: the server was silent for longer than --timeout allows";

/// Serves any number of sessions, one after the other, even if one is left in mid-reply. It
/// connects only when it is first asked to send. Its errors are ready for the user to read.
pub struct Remote<'a> {
    url: &'a Url,
    patience: Duration,
    link: Option<Box<dyn Transport<Error = io::Error> + 'a>>,
}

impl<'a> Remote<'a> {
    /// `patience` is for each step and each read, so a long download is never cut off.
    pub fn new(url: &'a Url, patience: Duration) -> Self {
        Self { url, patience, link: None }
    }

    pub fn url(&self) -> &'a Url {
        self.url
    }

    fn open(&self) -> io::Result<Box<dyn Transport<Error = io::Error> + 'a>> {
        let Self { url, patience, .. } = *self;
        if url.scheme != "git" {
            return Ok(Box::new(SmartHttp::new(url, patience)));
        }
        let socket = connect(url, patience);
        let socket =
            socket.map_err(|error| io::Error::other(format!("cannot connect: {error}")))?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(patience))?;
        socket.set_write_timeout(Some(patience))?;
        Ok(Box::new(Daemon::new(StdIo::new(socket), &url.authority, &url.decoded_path)))
    }
}

fn connect(url: &Url, patience: Duration) -> io::Result<TcpStream> {
    let host = if connection::is_localhost(&url.host) { "localhost" } else { &url.host };
    let mut addresses = Vec::from_iter((host, url.port).to_socket_addrs()?);
    addresses.sort_by_key(SocketAddr::is_ipv6);
    let none = Err(io::Error::other("the host has no address"));
    addresses
        .iter()
        .fold(none, |last, next| last.or_else(|_| TcpStream::connect_timeout(next, patience)))
}

fn reword(error: io::Error) -> io::Error {
    if matches!(error.kind(), WouldBlock | TimedOut) { io::Error::other(TIMED_OUT) } else { error }
}

impl Transport for Remote<'_> {
    type Error = io::Error;

    fn send(&mut self, request: Request<'_>) -> Result<(), Error<io::Error>> {
        self.link.take_if(|_| self.url.scheme == "git" && request.needs_new_connection());
        let link = match self.link.take() {
            Some(link) => link,
            None => self.open().map_err(Error::write)?,
        };
        let sent = self.link.insert(link).send(request);
        sent.map_err(|error| error.map_device(reword))
    }

    fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<io::Error>> {
        let received = self.link.as_mut().map_or(Ok(0), |link| link.receive(buf));
        received.map_err(|error| error.map_device(reword))
    }

    fn close(&mut self) {
        if let Some(link) = &mut self.link {
            link.close();
        }
    }
}

/// A session's error in words, if the server's reply is its cause. `said` is the session's
/// `server_message`.
pub fn explain<E>(error: Error<E>, said: Option<&[u8]>) -> anyhow::Error
where
    Error<E>: std::error::Error + Send + Sync + 'static,
{
    match error.kind() {
        ErrorKind::Server => {
            anyhow!("the server says: {}", excerpt(&String::from_utf8_lossy(said.unwrap_or(&[]))))
        }
        ErrorKind::RefNotFound => anyhow!("the server has no such branch or tag"),
        ErrorKind::Truncated => anyhow!(error).context("the server hung up"),
        ErrorKind::Corrupt(Defect::PktLine) if error.offset() == Some(0) => {
            anyhow!(error).context("not a Git server")
        }
        ErrorKind::LimitExceeded { .. } => error.erase().into(),
        _ => error.into(),
    }
}
