//! The async traits, for flash and servers that block.

use embedded_storage::nor_flash::{ErrorType, NorFlash, ReadNorFlash};
use embedded_storage_async::nor_flash as waiting;
use gitpack::Error;
use gitpack::fetch::{AsyncTransport, Request, Transport};

/// Flash or a server that is async in name only, as many drivers are.
pub struct Prompt<T>(pub T);

impl<F: ErrorType> ErrorType for Prompt<F> {
    type Error = F::Error;
}

impl<F: ReadNorFlash> waiting::ReadNorFlash for Prompt<F> {
    const READ_SIZE: usize = F::READ_SIZE;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), F::Error> {
        self.0.read(offset, bytes)
    }

    fn capacity(&self) -> usize {
        self.0.capacity()
    }
}

impl<F: NorFlash> waiting::NorFlash for Prompt<F> {
    const WRITE_SIZE: usize = F::WRITE_SIZE;
    const ERASE_SIZE: usize = F::ERASE_SIZE;

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), F::Error> {
        self.0.erase(from, to)
    }

    async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), F::Error> {
        self.0.write(offset, bytes)
    }
}

impl<T: Transport> AsyncTransport for Prompt<T> {
    type Error = T::Error;

    async fn send(&mut self, request: Request<'_>) -> Result<(), Error<T::Error>> {
        self.0.send(request)
    }

    async fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<T::Error>> {
        self.0.receive(buf)
    }
}
