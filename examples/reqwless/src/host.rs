//! What a device has from its HAL, `embassy-net` and its executor, made of `std`.

use std::io::{self, Read as _, Write as _};
use std::net::{IpAddr, SocketAddr, TcpStream, ToSocketAddrs};
use std::path::Path;
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use std::vec::Vec;

use embedded_io_async::{ErrorKind, Read, Write};
use embedded_nal_async::{AddrType, Dns, TcpConnect};
use embedded_storage_async::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};

pub const BLOCK: usize = 4096;

/// Enough of an executor here, where every driver blocks instead of waiting.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = std::pin::pin!(future);
    loop {
        if let Poll::Ready(value) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return value;
        }
    }
}

/// Stands for the chip's generator.
///
/// # Panics
/// If the system has none.
pub fn random() -> u64 {
    getrandom::u64().expect("the system has random numbers")
}

pub struct Network;

impl Dns for Network {
    type Error = ErrorKind;

    async fn get_host_by_name(&self, host: &str, _: AddrType) -> Result<IpAddr, ErrorKind> {
        let address = (host, 0).to_socket_addrs().map_err(kind)?.find(SocketAddr::is_ipv4);
        address.map(|address| address.ip()).ok_or(ErrorKind::NotFound)
    }

    async fn get_host_by_address(&self, _: IpAddr, _: &mut [u8]) -> Result<usize, ErrorKind> {
        Err(ErrorKind::Unsupported)
    }
}

impl TcpConnect for Network {
    type Error = ErrorKind;
    type Connection<'a> = Socket;

    async fn connect(&self, remote: SocketAddr) -> Result<Socket, ErrorKind> {
        let stream = TcpStream::connect(remote).map_err(kind)?;
        stream.set_read_timeout(Some(Duration::from_secs(120))).map_err(kind)?;
        Ok(Socket(stream))
    }
}

fn kind(error: io::Error) -> ErrorKind {
    match error.kind() {
        io::ErrorKind::ConnectionRefused => ErrorKind::ConnectionRefused,
        io::ErrorKind::TimedOut | io::ErrorKind::WouldBlock => ErrorKind::TimedOut,
        _ => ErrorKind::Other,
    }
}

pub struct Socket(TcpStream);

impl embedded_io_async::ErrorType for Socket {
    type Error = ErrorKind;
}

impl Read for Socket {
    async fn read(&mut self, buf: &mut [u8]) -> Result<usize, ErrorKind> {
        // `reqwless` reads no bytes at the end of a chunked body, and that must not wait.
        if buf.is_empty() { Ok(0) } else { self.0.read(buf).map_err(kind) }
    }
}

impl Write for Socket {
    async fn write(&mut self, bytes: &[u8]) -> Result<usize, ErrorKind> {
        self.0.write(bytes).map_err(kind)
    }

    async fn flush(&mut self) -> Result<(), ErrorKind> {
        self.0.flush().map_err(kind)
    }
}

/// NOR flash in RAM: a write only clears bits.
#[derive(Clone)]
pub struct Flash(pub Vec<u8>);

impl Flash {
    /// `size` bytes that start with the file, if there is one.
    pub fn load(path: &Path, size: usize) -> io::Result<Self> {
        let mut bytes = if path.try_exists()? { std::fs::read(path)? } else { Vec::new() };
        bytes.resize(size, 0xff);
        Ok(Self(bytes))
    }

    fn at(&mut self, offset: u32, len: usize) -> Result<&mut [u8], NorFlashErrorKind> {
        self.0.get_mut(offset as usize..offset as usize + len).ok_or(NorFlashErrorKind::OutOfBounds)
    }
}

impl ErrorType for Flash {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Flash {
    const READ_SIZE: usize = 1;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        bytes.copy_from_slice(self.at(offset, bytes.len())?);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.0.len()
    }
}

impl NorFlash for Flash {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = BLOCK;

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        self.at(from, (to - from) as usize)?.fill(0xff);
        Ok(())
    }

    async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        self.at(offset, bytes.len())?.iter_mut().zip(bytes).for_each(|(old, new)| *old &= new);
        Ok(())
    }
}
