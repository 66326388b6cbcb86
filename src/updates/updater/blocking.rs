//! The loops around the machine for blocking servers and flash.

use core::convert::Infallible;

use embedded_io::Read;
use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};

use super::layout::Geometry;
use super::pipe::{Operation, Part};
use super::stage::Need;
use super::{Boot, Outcome, Storage, UpdateError, Updater};
use crate::basics::error::{Device, DriverError, Error, Misuse};
use crate::basics::hash::Hasher;
use crate::basics::progress::Progress;
use crate::basics::zlib::Inflate;
use crate::formats::sshsig::Verifier;
use crate::updates::protocol::{Request, Transport};

impl<H: Hasher, Z: Inflate, V: Verifier> Updater<'_, H, Z, V> {
    /// Polls the server and, if it has a new release, leaves the image in the spare slot.
    ///
    /// `progress` is called after each short step, so it can feed a watchdog: the longest are one
    /// erase, one read from the server, and one signature's check. It counts the bytes of the object
    /// that is being written, mostly the image. Time-outs are the transport's business.
    ///
    /// # Errors
    /// - [`Untrusted`](crate::ErrorKind::Untrusted), with the reason. Neither slot has been touched.
    /// - [`RefNotFound`](crate::ErrorKind::RefNotFound), [`PathNotFound`](crate::ErrorKind::PathNotFound),
    ///   [`LfsPointer`](crate::ErrorKind::LfsPointer), and [`WrongKind`](crate::ErrorKind::WrongKind) for a
    ///   link or a directory.
    /// - [`BufferTooSmall`](crate::ErrorKind::BufferTooSmall) for the slot, the state or the memory.
    /// - Those of a [`Session`](crate::fetch::Session), a damaged pack, a limit, or a device's own.
    ///
    /// The spare slot is then not to be started. The next call, on a new connection, starts afresh, or
    /// goes on if it [`can_resume`](Self::can_resume).
    pub fn update<T: Transport, R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        mut server: T,
        storage: &mut Storage<R, S, X>,
        boot: Boot,
        mut progress: impl FnMut(Progress),
    ) -> Result<Outcome<H::Id>, UpdateError<T::Error, R::Error, S::Error, X::Error>> {
        self.begin(boot);
        loop {
            let result = match self.run(storage, &mut progress) {
                Ok(Need::Send) => match self.machine.sending() {
                    Some(request) => server.send(request),
                    None => Ok(()),
                }
                .map_err(|error| error.map_device(Device::Source)),
                Ok(Need::Receive) => match server.receive(self.input()) {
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
        server.close();
        self.outcome().ok_or(Misuse::Order.into())
    }

    /// [`update`](Self::update) with [`Boot::Reverted`], which needs no connection. It gives what
    /// [`Outcome::Reverted`] has.
    ///
    /// # Errors
    /// If the flash fails, or it or the memory is too small.
    pub fn note_revert<R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Option<H::Id>, UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        self.begin(Boot::Reverted);
        self.run(storage, &mut progress)?;
        Ok(self.given_up())
    }

    /// In a loop of your own: does the work that needs no server, and gives the request whose reply
    /// comes next, or `None` at the end. The rest of the last reply is not needed.
    ///
    /// # Errors
    /// As for [`update`](Self::update).
    pub fn request<R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Option<Request<'_>>, UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        match self.run(storage, &mut progress)? {
            Need::Done => Ok(None),
            _ => Ok(self.machine.sending()),
        }
    }

    /// In a loop of your own: reads as much of the reply's `body` as is needed.
    ///
    /// # Errors
    /// As for [`update`](Self::update). See whether to [`retry`](Self::retry).
    pub fn reply<B: Read, R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        mut body: B,
        storage: &mut Storage<R, S, X>,
        mut progress: impl FnMut(Progress),
    ) -> Result<(), UpdateError<B::Error, R::Error, S::Error, X::Error>> {
        while self.run(storage, &mut progress)? == Need::Receive {
            let len =
                body.read(self.input()).map_err(|error| Error::read(Device::Source(error)))?;
            self.machine.received(len);
        }
        Ok(())
    }

    /// Works, flash included, until the server is needed or the update is done.
    fn run<T, R: ReadNorFlash, S: NorFlash, X: NorFlash>(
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
                    .err()
                    .map(|error| Device::Base(DriverError::new(error))),
                Part::Spare => operate(spare, operation, bytes)
                    .err()
                    .map(|error| Device::Sink(DriverError::new(error))),
                Part::State => operate(state, operation, bytes)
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

fn operate<F: NorFlash>(
    flash: &mut F,
    operation: &Operation,
    bytes: &mut [u8],
) -> Result<(), F::Error> {
    let Operation { offset, erase, writes, .. } = *operation;
    if erase > 0 {
        flash.erase(offset, offset + erase)?;
    }
    match (bytes.is_empty(), writes) {
        (true, _) => Ok(()),
        (false, true) => flash.write(offset, bytes),
        (false, false) => flash.read(offset, bytes),
    }
}
