//! The loops around the machine for async servers and flash.

use core::convert::Infallible;

use embedded_io_async::Read;
use embedded_storage_async::nor_flash::{NorFlash, ReadNorFlash};

use super::layout::Geometry;
use super::pipe::{Operation, Part};
use super::stage::Need;
use super::{Boot, Outcome, Storage, UpdateError, Updater};
use crate::basics::error::{Device, DriverError, Error, Misuse};
use crate::basics::hash::Hasher;
use crate::basics::progress::Progress;
use crate::basics::zlib::Inflate;
use crate::formats::sshsig::Verifier;
use crate::updates::protocol::{AsyncTransport, Request};

impl<H: Hasher, Z: Inflate, V: Verifier> Updater<'_, H, Z, V> {
    /// [`update`](Self::update) for a server and flash that wait.
    ///
    /// # Errors
    /// As for `update`. Dropping the future is like any of them.
    pub async fn update_async<T: AsyncTransport, R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        mut server: T,
        storage: &mut Storage<R, S, X>,
        boot: Boot,
        mut progress: impl FnMut(Progress),
    ) -> Result<Outcome<H::Id>, UpdateError<T::Error, R::Error, S::Error, X::Error>> {
        self.begin(boot);
        loop {
            let result = match self.run_async(storage, &mut progress).await {
                Ok(Need::Send) => match self.machine.sending() {
                    Some(request) => server.send(request).await,
                    None => Ok(()),
                }
                .map_err(|error| error.map_device(Device::Source)),
                Ok(Need::Receive) => match server.receive(self.input()).await {
                    Ok(len) => {
                        self.machine.received(len);
                        Ok(())
                    }
                    Err(error) => Err(error.map_device(Device::Source)),
                },
                Ok(_) => break,
                Err(error) => Err(error),
            };
            if result.is_err() && !(server.can_retry() && self.retry()) {
                result?;
            }
        }
        server.close().await;
        self.outcome().ok_or(Misuse::Order.into())
    }

    /// [`note_revert`](Self::note_revert) for flash that waits.
    ///
    /// # Errors
    /// As for `note_revert`.
    pub async fn note_revert_async<R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Option<H::Id>, UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        self.begin(Boot::Reverted);
        self.run_async(storage, &mut progress).await?;
        Ok(self.given_up())
    }

    /// [`request`](Self::request) for a server and flash that wait.
    ///
    /// # Errors
    /// As for `request`. Dropping the future is like any of them.
    pub async fn request_async<R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Option<Request<'_>>, UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        match self.run_async(storage, &mut progress).await? {
            Need::Done => Ok(None),
            _ => Ok(self.machine.sending()),
        }
    }

    /// [`reply`](Self::reply) for a server and flash that wait.
    ///
    /// # Errors
    /// As for `reply`. Dropping the future is like any of them.
    pub async fn reply_async<B: Read, R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        mut body: B,
        storage: &mut Storage<R, S, X>,
        mut progress: impl FnMut(Progress),
    ) -> Result<(), UpdateError<B::Error, R::Error, S::Error, X::Error>> {
        while self.run_async(storage, &mut progress).await? == Need::Receive {
            let len = body
                .read(self.input())
                .await
                .map_err(|error| Error::read(Device::Source(error)))?;
            self.machine.received(len);
        }
        Ok(())
    }

    /// Works, flash included, until the server is needed or the update is done.
    async fn run_async<T, R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        Storage { running, spare, state, room }: &mut Storage<R, S, X>,
        progress: &mut impl FnMut(Progress),
    ) -> Result<Need, UpdateError<T, R::Error, S::Error, X::Error>> {
        let geometry = const {
            let sizes = [R::READ_SIZE, S::READ_SIZE, S::WRITE_SIZE, X::READ_SIZE, X::WRITE_SIZE];
            Geometry::new(&sizes, S::ERASE_SIZE, X::ERASE_SIZE)
                .expect("flash sizes must be powers of two")
        };
        let room = spare.capacity().min(*room as usize);
        let geometry = geometry.holding(running.capacity(), room, state.capacity());
        loop {
            match self.work(&geometry, progress) {
                Ok(Need::Flash) => {}
                Ok(need) => return Ok(need),
                Err(error) => return Err(error.with_device(None)),
            }
            let operation = &self.machine.pipe.operation;
            let bytes = self.memory.get_mut(operation.bytes.clone()).unwrap_or(&mut []);
            let failed = match operation.part {
                Part::Running => running
                    .read(operation.offset, bytes)
                    .await
                    .err()
                    .map(|error| Device::Base(DriverError::new(error))),
                Part::Spare => operate(spare, operation, bytes)
                    .await
                    .err()
                    .map(|error| Device::Sink(DriverError::new(error))),
                Part::State => operate(state, operation, bytes)
                    .await
                    .err()
                    .map(|error| Device::Scratch(DriverError::new(error))),
            };
            if failed.is_some() {
                let error = operation.error();
                self.machine.abandon();
                return Err(error.with_device(failed));
            }
        }
    }
}

async fn operate<F: NorFlash>(
    flash: &mut F,
    operation: &Operation,
    bytes: &mut [u8],
) -> Result<(), F::Error> {
    let Operation { offset, erase, writes, .. } = *operation;
    if erase > 0 {
        flash.erase(offset, offset + erase).await?;
    }
    match (bytes.is_empty(), writes) {
        (true, _) => Ok(()),
        (false, true) => flash.write(offset, bytes).await,
        (false, false) => flash.read(offset, bytes).await,
    }
}
