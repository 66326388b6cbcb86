//! The loops around the machine for async servers and flash.

use core::convert::Infallible;
use core::future::poll_fn;
use core::task::Poll;

use embedded_io_async::Read;
use embedded_storage_async::nor_flash::{NorFlash, ReadNorFlash};

use super::storage::{Also, Pair, Sizes, Storage, Units, UpdateError};
use super::updater::Updater;
use crate::basics::error::{Device, DriverError, Error, ErrorKind, Misuse};
use crate::basics::hash::Hasher;
use crate::basics::progress::Progress;
use crate::basics::zlib::Inflate;
use crate::formats::sshsig::Verifier;
use crate::updates::protocol::{AsyncTransport, Request};
use crate::updates::updater::geometry::SlotSizes;
use crate::updates::updater::linked::Routes;
use crate::updates::updater::need::{Action, Need, Operation, Place};
use crate::updates::updater::outcome::{Boot, Outcome, Task};

impl<H: Hasher, Z: Inflate, V: Verifier, Q: Routes, const N: usize> Updater<'_, H, Z, V, Q, N> {
    /// [`update`](Self::update) for a server and flash that wait. It yields after each short step,
    /// even if they never do.
    ///
    /// # Errors
    /// As for `update`. Dropping the future is like any of them.
    pub async fn update_async<T: AsyncTransport, R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        mut server: T,
        storage: &mut Storage<R, S, X, impl AsyncFurtherSlots>,
        boot: Boot,
        mut progress: impl FnMut(Progress),
    ) -> Result<Outcome<H::Id>, UpdateError<T::Error, R::Error, S::Error, X::Error>> {
        self.start(Task::Update(boot), server.can_retry());
        // The connection's own error, while the machine saves what it has learned from it.
        let mut lost = None;
        loop {
            let need = self.run_async(storage, &mut lost, &mut progress).await?;
            let result = match need {
                Need::Request => match self.machine.request(&self.plan) {
                    Some(request) => server.send(request).await,
                    None => Ok(()),
                },
                Need::Input => server.receive(self.input()).await.map(|len| self.received(len)),
                _ => break,
            };
            lost = result.err().and_then(|error| {
                self.machine.link_failed(&self.plan, error.kind());
                error.into_device()
            });
        }
        server.close().await;
        self.outcome().ok_or(Misuse::Order.into())
    }

    /// [`note_revert`](Self::note_revert) for flash that waits.
    ///
    /// # Errors
    /// As for `note_revert`. Dropping the future is like any of them.
    pub async fn note_revert_async<R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X, impl AsyncFurtherSlots>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Option<H::Id>, UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        self.begin(Boot::Reverted);
        self.run_async(storage, &mut None, &mut progress).await?;
        Ok(self.given_up())
    }

    /// [`waiting`](Self::waiting) for flash that waits.
    ///
    /// # Errors
    /// As for `waiting`. Dropping the future is like any of them.
    pub async fn waiting_async<R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X, impl AsyncFurtherSlots>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Option<Outcome<H::Id>>, UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        self.start(Task::Status, false);
        self.run_async(storage, &mut None, &mut progress).await?;
        Ok(self.waiting_release())
    }

    /// [`forget_reverts`](Self::forget_reverts) for flash that waits.
    ///
    /// # Errors
    /// As for `forget_reverts`. Dropping the future is like any of them.
    pub async fn forget_reverts_async<R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X, impl AsyncFurtherSlots>,
        mut progress: impl FnMut(Progress),
    ) -> Result<(), UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        self.start(Task::Forget, false);
        self.run_async(storage, &mut None, &mut progress).await.map(drop)
    }

    /// [`install`](Self::install) for flash that waits.
    ///
    /// # Errors
    /// As for `install`. Dropping the future is like any of them.
    pub async fn install_async<R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X, impl AsyncFurtherSlots>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Option<H::Id>, UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        self.start(Task::Install, false);
        self.run_async(storage, &mut None, &mut progress).await?;
        Ok(self.requested())
    }

    /// [`confirm`](Self::confirm) for flash that waits.
    ///
    /// # Errors
    /// As for `confirm`. Dropping the future is like any of them.
    pub async fn confirm_async<R: NorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X, impl AsyncWritableSlots>,
        mut progress: impl FnMut(Progress),
    ) -> Result<(), UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        self.start(Task::Confirm, false);
        while self.run_async(storage, &mut None, &mut progress).await? == Need::Flash {
            let Some((operation, bytes)) = self.operation() else { break };
            let written = match operation.image() {
                0 => operate(&mut storage.first.running, &operation, bytes)
                    .await
                    .map_err(|error| Some(Device::Base(DriverError::new(error)))),
                _ => {
                    storage.further.write_running(&operation, bytes).await.then_some(()).ok_or(None)
                }
            };
            written.map_err(|device| operation.error().with_device(device))?;
            self.machine.flash_done();
        }
        Ok(())
    }

    /// [`request`](Self::request) for flash that waits.
    ///
    /// # Errors
    /// As for `request`. Dropping the future is like any of them.
    pub async fn request_async<R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        storage: &mut Storage<R, S, X, impl AsyncFurtherSlots>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Option<Request<'_>>, UpdateError<Infallible, R::Error, S::Error, X::Error>> {
        match self.run_async(storage, &mut None, &mut progress).await? {
            Need::Request | Need::Input => Ok(self.machine.request(&self.plan)),
            _ => Ok(None),
        }
    }

    /// [`reply`](Self::reply) for a server and flash that wait.
    ///
    /// # Errors
    /// As for `reply`. Dropping the future is like any of them.
    pub async fn reply_async<B: Read, R: ReadNorFlash, S: NorFlash, X: NorFlash>(
        &mut self,
        mut body: B,
        storage: &mut Storage<R, S, X, impl AsyncFurtherSlots>,
        mut progress: impl FnMut(Progress),
    ) -> Result<(), UpdateError<B::Error, R::Error, S::Error, X::Error>> {
        let mut lost = None;
        while self.run_async(storage, &mut lost, &mut progress).await? == Need::Input {
            match body.read(self.input()).await {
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
    async fn run_async<T, R: ReadNorFlash, S: NorFlash, X: NorFlash, M: AsyncFurtherSlots>(
        &mut self,
        storage: &mut Storage<R, S, X, M>,
        lost: &mut Option<T>,
        progress: &mut impl FnMut(Progress),
    ) -> Result<Need, UpdateError<T, R::Error, S::Error, X::Error>> {
        const { assert!(M::COUNT + 1 == N, "the storage must have slots for each path of the plan") };
        let (error, device) = loop {
            yield_now().await;
            let need = match self.needs_geometry() {
                true => self.measure_async(storage).map(|()| Need::Nothing),
                false => self.step(progress),
            };
            match need {
                Ok(Need::Nothing | Need::Entered(_) | Need::Verifier) => {}
                Ok(Need::Flash) => {
                    let Some((operation, bytes)) = self.operation() else { continue };
                    if operation.writes_running_slot() {
                        return Ok(Need::Flash);
                    }
                    if let Err(device) = perform(storage, &operation, bytes).await {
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

    fn measure_async<R: ReadNorFlash, S: NorFlash, X: NorFlash, M: AsyncFurtherSlots>(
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

/// The slots of an updater's further images, on async flash: `()` for none, or what [`Storage::also`] makes.
pub trait AsyncFurtherSlots: sealed::Slots {}

impl<M: sealed::Slots> AsyncFurtherSlots for M {}

/// Those whose running slots can be written too, as a confirmation needs.
pub trait AsyncWritableSlots: AsyncFurtherSlots + sealed::Writable {}

impl<M: sealed::Slots + sealed::Writable> AsyncWritableSlots for M {}

mod sealed {
    use super::{Operation, Sizes};

    #[allow(async_fn_in_trait, reason = "as in embedded-storage-async, futures need not be Send")]
    pub trait Slots {
        const COUNT: usize;

        fn measure(&self, sizes: &mut Sizes<'_>);

        /// Tells whether it has succeeded.
        async fn perform(&mut self, operation: &Operation, bytes: &mut [u8]) -> bool;
    }

    #[allow(async_fn_in_trait, reason = "as above")]
    pub trait Writable {
        async fn write_running(&mut self, operation: &Operation, bytes: &mut [u8]) -> bool;
    }
}

impl sealed::Slots for () {
    const COUNT: usize = 0;

    fn measure(&self, _: &mut Sizes<'_>) {}

    async fn perform(&mut self, _: &Operation, _: &mut [u8]) -> bool {
        false
    }
}

impl<M: sealed::Slots, R: ReadNorFlash, S: NorFlash> sealed::Slots for Also<M, R, S> {
    const COUNT: usize = M::COUNT + 1;

    fn measure(&self, sizes: &mut Sizes<'_>) {
        self.earlier.measure(sizes);
        measure(&self.last, sizes);
    }

    async fn perform(&mut self, operation: &Operation, bytes: &mut [u8]) -> bool {
        match operation.place() {
            _ if operation.image() != Self::COUNT => self.earlier.perform(operation, bytes).await,
            Place::Running => self.last.running.read(operation.flash().start, bytes).await.is_ok(),
            _ => operate(&mut self.last.spare, operation, bytes).await.is_ok(),
        }
    }
}

impl sealed::Writable for () {
    async fn write_running(&mut self, _: &Operation, _: &mut [u8]) -> bool {
        false
    }
}

impl<M: sealed::Slots + sealed::Writable, R: NorFlash, S> sealed::Writable for Also<M, R, S> {
    async fn write_running(&mut self, operation: &Operation, bytes: &mut [u8]) -> bool {
        match operation.image() == M::COUNT + 1 {
            true => operate(&mut self.last.running, operation, bytes).await.is_ok(),
            false => self.earlier.write_running(operation, bytes).await,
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
async fn perform<T, R: ReadNorFlash, S: NorFlash, X: NorFlash, M: AsyncFurtherSlots>(
    storage: &mut Storage<R, S, X, M>,
    operation: &Operation,
    bytes: &mut [u8],
) -> Result<
    (),
    Option<Device<T, DriverError<S::Error>, DriverError<X::Error>, DriverError<R::Error>>>,
> {
    match operation.place() {
        Place::State => operate(&mut storage.state, operation, bytes)
            .await
            .map_err(|error| Some(Device::Scratch(DriverError::new(error)))),
        _ if M::COUNT > 0 && operation.image() > 0 => {
            storage.further.perform(operation, bytes).await.then_some(()).ok_or(None)
        }
        Place::Running => storage
            .first
            .running
            .read(operation.flash().start, bytes)
            .await
            .map_err(|error| Some(Device::Base(DriverError::new(error)))),
        Place::Spare => operate(&mut storage.first.spare, operation, bytes)
            .await
            .map_err(|error| Some(Device::Sink(DriverError::new(error)))),
    }
}

async fn operate<F: NorFlash>(
    flash: &mut F,
    operation: &Operation,
    bytes: &mut [u8],
) -> Result<(), F::Error> {
    let range = operation.flash();
    match operation.action() {
        Action::Read => flash.read(range.start, bytes).await,
        Action::Write => flash.write(range.start, bytes).await,
        Action::Erase => flash.erase(range.start, range.end).await,
    }
}

/// Lets the executor run other tasks. Many flash drivers are async in name only.
fn yield_now() -> impl Future<Output = ()> {
    let mut has_yielded = false;
    poll_fn(move |context| {
        if core::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
}
