//! The updater's async driver, for two images, with a server and flash that may wait for any time.

use core::future::poll_fn;
use core::pin::pin;
use core::task::{Context, Poll, Waker};

use embedded_io::ErrorKind;
use embedded_storage::nor_flash::NorFlashErrorKind;
use embedded_storage_async::nor_flash::{NorFlash, ReadNorFlash};
use gitpack::fetch::{AsyncTransport, Request};
use gitpack::updater::{AnyRoute, Boot, Built, Plan, Storage, Updater};
use gitpack::{Engine, Error, ObjectId, Sha1Id};

use crate::bootloader::Nor;
use crate::devices::{Chip, Opaque, any, buffer, bytes, keep};

fn later<T>() -> impl Future<Output = T> {
    poll_fn(|_| any(Poll::Pending))
}

impl AsyncTransport for Opaque {
    type Error = ErrorKind;

    async fn send(&mut self, mut request: Request<'_>) -> Result<(), Error<ErrorKind>> {
        keep!(request.fill(buffer()));
        later().await
    }

    async fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<ErrorKind>> {
        keep!(buf);
        later().await
    }
}

impl embedded_io_async::Read for Opaque {
    async fn read(&mut self, buf: &mut [u8]) -> Result<usize, ErrorKind> {
        keep!(buf);
        later().await
    }
}

impl<const READ: usize, const WRITE: usize> ReadNorFlash for Nor<READ, WRITE> {
    const READ_SIZE: usize = READ;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), NorFlashErrorKind> {
        keep!(offset, bytes);
        later().await
    }

    fn capacity(&self) -> usize {
        any(0)
    }
}

impl<const READ: usize, const WRITE: usize> NorFlash for Nor<READ, WRITE> {
    const WRITE_SIZE: usize = WRITE;
    const ERASE_SIZE: usize = 4096;

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), NorFlashErrorKind> {
        keep!(from, to);
        later().await
    }

    async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), NorFlashErrorKind> {
        keep!(offset, bytes);
        later().await
    }
}

fn finish(future: impl Future) {
    let mut future = pin!(future);
    while any(future.as_mut().poll(any(&mut Context::from_waker(Waker::noop())))).is_pending() {}
}

pub fn all() {
    let mut engine = Engine::with(Chip(Sha1Id::ZERO), Opaque);
    let Ok(plan) = Plan::new(bytes(), any([bytes(); 2]), any(&[]), any(Built::Unknown)) else {
        return;
    };
    let updater =
        &mut Updater::<_, _, _, AnyRoute, 2>::with_plan(plan, Opaque, &mut engine, buffer());
    let storage = Storage::new(Nor::<1, 1>, Nor::<4, 8>, Nor::<4, 4>);
    let storage = &mut any(storage.also(Nor::<4, 4>, Nor::<1, 256>));
    let progress = |progress| keep!(progress);
    finish(any(&mut *updater).update_async(Opaque, storage, any(Boot::Confirmed), progress));
    finish(any(&mut *updater).note_revert_async(storage, progress));
    finish(any(&mut *updater).waiting_async(storage, progress));
    finish(any(&mut *updater).forget_reverts_async(storage, progress));
    finish(any(&mut *updater).request_async(storage, progress));
    finish(any(&mut *updater).reply_async(Opaque, storage, progress));
}
