//! The loops around the machine for blocking servers and flash.

use core::convert::Infallible;

use embedded_io::Read;
use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};

use super::storage::{Also, Pair, Sizes, Storage, Units, UpdateError};
use super::updater::Updater;
use crate::basics::error::{Device, DriverError, Error, ErrorKind, Misuse};
use crate::basics::hash::Hasher;
use crate::basics::progress::Progress;
use crate::basics::zlib::Inflate;
use crate::formats::sshsig::Verifier;
use crate::updates::protocol::{Request, Transport};
use crate::updates::updater::geometry::SlotSizes;
use crate::updates::updater::linked::Routes;
use crate::updates::updater::need::{Action, Need, Operation, Place};
use crate::updates::updater::outcome::{Boot, Outcome, Task};

impl<H: Hasher, Z: Inflate, V: Verifier, Q: Routes, const N: usize> Updater<'_, H, Z, V, Q, N> {
    /// Polls the server and, if it has a new release, leaves its images in their spare slots.
    ///
    /// `progress` is called after each short step, so it can feed a watchdog: the longest are one
    /// erase, one read from the server, and one signature's check. It counts the bytes of the object
    /// that is being written, mostly an image. Time-outs are the transport's business.
    ///
    /// # Errors
    /// - [`Untrusted`](ErrorKind::Untrusted), with the reason. No slot has been touched.
    /// - [`RefNotFound`](ErrorKind::RefNotFound), [`AmbiguousRef`](ErrorKind::AmbiguousRef),
    ///   [`PathNotFound`](ErrorKind::PathNotFound), [`LfsPointer`](ErrorKind::LfsPointer), and
    ///   [`WrongKind`](ErrorKind::WrongKind) for a link or a directory.
    /// - [`BufferTooSmall`](ErrorKind::BufferTooSmall) for a slot, the state or the memory.
    /// - [`TryLater`](ErrorKind::TryLater), and [`NotPrepared`](ErrorKind::NotPrepared).
    /// - Those of a [`Session`](crate::fetch::Session), a damaged pack, a limit, or a device's own.
    ///
    /// No spare slot is then to be started. The next call, on a new connection, goes on with what has come.
    pub fn update<T: Transport, R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        mut server: T,
        storage: &mut Storage<R, S, X, impl FurtherSlots>,
        boot: Boot,
        mut progress: impl FnMut(Progress),
    ) -> Result<Outcome<H::Id>, UpdateError<T::Error, R::Error, S::Error, X::Error>> {
        self.start(Task::Update(boot), server.can_retry());
        // The connection's own error, while the machine saves what it has learned from it.
        let mut lost = None;
        loop {
            let need = self.run(storage, &mut lost, &mut progress)?;
            let result = match need {
                Need::Request => match self.machine.request(&self.plan) {
                    Some(request) => server.send(request),
                    None => Ok(()),
                },
                Need::Input => server.receive(self.input()).map(|len| self.received(len)),
                _ => break,
            };
            lost = result.err().and_then(|error| {
                self.machine.link_failed(&self.plan, error.kind());
                error.into_device()
            });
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
        storage: &mut Storage<R, S, X, impl FurtherSlots>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Option<H::Id>, UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        self.begin(Boot::Reverted);
        self.run(storage, &mut None, &mut progress)?;
        Ok(self.given_up())
    }

    /// With no connection and no write: the [`Outcome::Ready`] of an earlier update, if its images still
    /// wait in their spare slots. Afterwards [`running_commit`](Self::running_commit) tells what runs.
    ///
    /// # Errors
    /// As for [`note_revert`](Self::note_revert).
    pub fn waiting<R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X, impl FurtherSlots>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Option<Outcome<H::Id>>, UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        self.start(Task::Status, false);
        self.run(storage, &mut None, &mut progress)?;
        Ok(self.waiting_release())
    }

    /// Forgets which releases were reverted or declined, so that they are fetched again. It needs no
    /// connection.
    ///
    /// # Errors
    /// As for [`note_revert`](Self::note_revert).
    pub fn forget_reverts<R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X, impl FurtherSlots>,
        mut progress: impl FnMut(Progress),
    ) -> Result<(), UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        self.start(Task::Forget, false);
        self.run(storage, &mut None, &mut progress).map(drop)
    }

    /// With no connection: checks the release that waits once more, and asks the
    /// [bootloader](Self::set_bootloader) to start it at the next reset. It gives the commit, or `None` if
    /// no release waits.
    ///
    /// # Errors
    /// As for [`note_revert`](Self::note_revert), and [`Bootloader`](ErrorKind::Bootloader).
    pub fn install<R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X, impl FurtherSlots>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Option<H::Id>, UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        self.start(Task::Install, false);
        self.run(storage, &mut None, &mut progress)?;
        Ok(self.requested())
    }

    /// Has the [bootloader](Self::set_bootloader) keep the images that are on trial, if any are. Call it at
    /// each start, once they have passed their self-test. It writes one flag to each primary slot's trailer.
    ///
    /// # Errors
    /// As for [`install`](Self::install). After [`PartlyStarted`](ErrorKind::PartlyStarted), restart: the
    /// bootloader then brings the last release back.
    pub fn confirm<R: NorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X, impl WritableSlots>,
        mut progress: impl FnMut(Progress),
    ) -> Result<(), UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        self.start(Task::Confirm, false);
        while self.run(storage, &mut None, &mut progress)? == Need::Flash {
            let Some((operation, bytes)) = self.operation() else { break };
            let written = match operation.image() {
                0 => operate(&mut storage.first.running, &operation, bytes)
                    .map_err(|error| Some(Device::Base(DriverError::new(error)))),
                _ => storage.further.write_running(&operation, bytes).then_some(()).ok_or(None),
            };
            written.map_err(|device| operation.error().with_device(device))?;
            self.machine.flash_done();
        }
        Ok(())
    }

    /// In a loop of your own: does the work that needs no server, and gives the request whose reply
    /// comes next, or `None` at the end. The rest of the last reply is not needed.
    ///
    /// # Errors
    /// As for [`update`](Self::update).
    pub fn request<R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X, impl FurtherSlots>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Option<Request<'_>>, UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        match self.run(storage, &mut None, &mut progress)? {
            Need::Request | Need::Input => Ok(self.machine.request(&self.plan)),
            _ => Ok(None),
        }
    }

    /// In a loop of your own: reads as much of the reply's `body` as is needed.
    ///
    /// # Errors
    /// As for [`update`](Self::update).
    pub fn reply<B: Read, R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        mut body: B,
        storage: &mut Storage<R, S, X, impl FurtherSlots>,
        mut progress: impl FnMut(Progress),
    ) -> Result<(), UpdateError<B::Error, R::Error, S::Error, X::Error>> {
        let mut lost = None;
        while self.run(storage, &mut lost, &mut progress)? == Need::Input {
            match body.read(self.input()) {
                Ok(len) => self.received(len),
                Err(error) => {
                    self.machine.link_failed(&self.plan, ErrorKind::Read);
                    lost = Some(error);
                }
            }
        }
        Ok(())
    }

    /// Works, flash included, until the server is needed, a running slot is to be written, or the task is
    /// over. If the machine fails, its error gets the connection's that was `lost`.
    fn run<T, R: ReadNorFlash, S: NorFlash, X: NorFlash, M: FurtherSlots>(
        &mut self,
        storage: &mut Storage<R, S, X, M>,
        lost: &mut Option<T>,
        progress: &mut impl FnMut(Progress),
    ) -> Result<Need, UpdateError<T, R::Error, S::Error, X::Error>> {
        const { assert!(M::COUNT + 1 == N, "the storage must have slots for each path of the plan") };
        let (error, device) = loop {
            let need = match self.needs_geometry() {
                true => self.measure(storage).map(|()| Need::Nothing),
                false => self.step(progress),
            };
            match need {
                Ok(Need::Nothing | Need::Entered(_) | Need::Verifier) => {}
                Ok(Need::Flash) => {
                    let Some((operation, bytes)) = self.operation() else { continue };
                    if operation.writes_running_slot() {
                        return Ok(Need::Flash);
                    }
                    if let Err(device) = perform(storage, &operation, bytes) {
                        self.machine.stop();
                        break (operation.error(), device);
                    }
                    self.machine.flash_done();
                }
                Ok(need) => return Ok(need),
                Err(error) => break (error, lost.take().map(Device::Source)),
            }
        };
        Err(error.with_device(device))
    }

    fn measure<R: ReadNorFlash, S: NorFlash, X: NorFlash, M: FurtherSlots>(
        &mut self,
        storage: &Storage<R, S, X, M>,
    ) -> Result<(), Error> {
        let units = const { [Units::new(R::READ_SIZE, 1, 1), units::<S>(), units::<X>()] };
        let mut slots = [SlotSizes::NONE; N];
        let geometry = storage.geometry(units, storage.state.capacity());
        let mut sizes = Sizes { geometry, slots: &mut slots, count: 0 };
        measure(&storage.first, &mut sizes);
        storage.further.measure(&mut sizes);
        self.set_geometry(&sizes.geometry, sizes.slots)
    }
}

/// The slots of an updater's further images, on blocking flash: `()` for none, or what [`Storage::also`] makes.
pub trait FurtherSlots: sealed::Slots {}

impl<M: sealed::Slots> FurtherSlots for M {}

/// Those whose running slots can be written too, as a confirmation needs.
pub trait WritableSlots: FurtherSlots + sealed::Writable {}

impl<M: sealed::Slots + sealed::Writable> WritableSlots for M {}

mod sealed {
    use super::{Operation, Sizes};

    pub trait Slots {
        const COUNT: usize;

        fn measure(&self, sizes: &mut Sizes<'_>);

        /// Tells whether it has succeeded.
        fn perform(&mut self, operation: &Operation, bytes: &mut [u8]) -> bool;
    }

    pub trait Writable {
        fn write_running(&mut self, operation: &Operation, bytes: &mut [u8]) -> bool;
    }
}

impl sealed::Slots for () {
    const COUNT: usize = 0;

    fn measure(&self, _: &mut Sizes<'_>) {}

    fn perform(&mut self, _: &Operation, _: &mut [u8]) -> bool {
        false
    }
}

impl<M: sealed::Slots, R: ReadNorFlash, S: NorFlash> sealed::Slots for Also<M, R, S> {
    const COUNT: usize = M::COUNT + 1;

    fn measure(&self, sizes: &mut Sizes<'_>) {
        self.earlier.measure(sizes);
        measure(&self.last, sizes);
    }

    fn perform(&mut self, operation: &Operation, bytes: &mut [u8]) -> bool {
        match operation.place() {
            _ if operation.image() != Self::COUNT => self.earlier.perform(operation, bytes),
            Place::Running => self.last.running.read(operation.flash().start, bytes).is_ok(),
            _ => operate(&mut self.last.spare, operation, bytes).is_ok(),
        }
    }
}

impl sealed::Writable for () {
    fn write_running(&mut self, _: &Operation, _: &mut [u8]) -> bool {
        false
    }
}

impl<M: sealed::Slots + sealed::Writable, R: NorFlash, S> sealed::Writable for Also<M, R, S> {
    fn write_running(&mut self, operation: &Operation, bytes: &mut [u8]) -> bool {
        match operation.image() == M::COUNT + 1 {
            true => operate(&mut self.last.running, operation, bytes).is_ok(),
            false => self.earlier.write_running(operation, bytes),
        }
    }
}

const fn units<F: NorFlash>() -> Units {
    Units::new(F::READ_SIZE, F::WRITE_SIZE, F::ERASE_SIZE)
}

fn measure<R: ReadNorFlash, S: NorFlash>(pair: &Pair<R, S>, sizes: &mut Sizes<'_>) {
    let units = const { [Units::new(R::READ_SIZE, 1, 1), units::<S>()] };
    pair.measure([pair.running.capacity(), pair.spare.capacity()], units, sizes);
}

/// The error is the driver's, unless that is a further image's.
fn perform<T, R: ReadNorFlash, S: NorFlash, X: NorFlash, M: FurtherSlots>(
    storage: &mut Storage<R, S, X, M>,
    operation: &Operation,
    bytes: &mut [u8],
) -> Result<
    (),
    Option<Device<T, DriverError<S::Error>, DriverError<X::Error>, DriverError<R::Error>>>,
> {
    match operation.place() {
        Place::State => operate(&mut storage.state, operation, bytes)
            .map_err(|error| Some(Device::Scratch(DriverError::new(error)))),
        _ if M::COUNT > 0 && operation.image() > 0 => {
            storage.further.perform(operation, bytes).then_some(()).ok_or(None)
        }
        Place::Running => storage
            .first
            .running
            .read(operation.flash().start, bytes)
            .map_err(|error| Some(Device::Base(DriverError::new(error)))),
        Place::Spare => operate(&mut storage.first.spare, operation, bytes)
            .map_err(|error| Some(Device::Sink(DriverError::new(error)))),
    }
}

fn operate<F: NorFlash>(
    flash: &mut F,
    operation: &Operation,
    bytes: &mut [u8],
) -> Result<(), F::Error> {
    let range = operation.flash();
    match operation.action() {
        Action::Read => flash.read(range.start, bytes),
        Action::Write => flash.write(range.start, bytes),
        Action::Erase => flash.erase(range.start, range.end),
    }
}
