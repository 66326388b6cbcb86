//! Searching several batches at once, while the calling thread writes them in order.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::vec;
use alloc::vec::Vec;
use core::convert::Infallible;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use embedded_io::Write;

use super::plan::Output;
use super::read::{Failed, Reader};
use super::search::{Entry, search};
use super::{Plan, Written};
use crate::basics::engine::Engine;
use crate::basics::error::{Error, Misuse, Trap};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::progress::Progress;
use crate::basics::scratch::Scratch;
use crate::basics::zlib::ZlibRs;
use crate::jobs::store::{Objects, Store, StoreError};
use crate::jobs::workspace::Workspace;

/// Entries are handed over in parcels of about this many bytes.
const PARCEL: usize = 1 << 16;

type NewScratch<'a, X> = &'a (dyn Fn() -> Option<Box<dyn Scratch<Error = X>>> + Sync);

impl<I: ObjectId> Plan<I> {
    /// Writes the same bytes as [`write`](Self::write), searching on up to `threads` threads; 0 is
    /// one for each core. Each reads `objects` with a store of its own, under the limits of the store
    /// that was planned with. `progress` counts objects.
    ///
    /// # Errors
    /// As for `write`.
    pub fn write_parallel<O, W: Write>(
        &self,
        objects: &O,
        threads: usize,
        hasher: impl Hasher<Id = I> + Clone + Sync,
        out: W,
        progress: impl FnMut(Progress),
    ) -> Result<Written<I>, StoreError<O, Infallible, W::Error>>
    where
        O: Objects<Id = I, Error: Send> + Sync + ?Sized,
    {
        self.write_parallel_with(objects, &|| None, threads, hasher, out, progress)
    }

    /// The same, and `scratch` gives each thread room for the bases that its memory cannot hold.
    pub(crate) fn write_parallel_with<O, X: core::error::Error + Send, W: Write>(
        &self,
        objects: &O,
        scratch: NewScratch<'_, X>,
        threads: usize,
        hasher: impl Hasher<Id = I> + Clone + Sync,
        out: W,
        mut progress: impl FnMut(Progress),
    ) -> Result<Written<I>, StoreError<O, X, W::Error>>
    where
        O: Objects<Id = I, Error: Send> + Sync + ?Sized,
    {
        let cores = || thread::available_parallelism().map_or(1, usize::from);
        let threads = if threads == 0 { cores() } else { threads }.min(self.batches.len());
        let (sink, queue) = (Trap::new(()), Queue::new(self));
        let mut failed = None;
        let written = self.with_reader(objects, scratch, hasher.clone(), threads, |reader| {
            let mut output = Output::new(self, hasher.clone(), out, &sink, &mut progress)?;
            thread::scope(|scope| {
                let _stop = Stop(&queue);
                let work = || self.work(objects, scratch, hasher.clone(), threads, &queue);
                // With no thread to be had, the work is done here.
                let spawned = (0..threads).filter(|_| {
                    threads > 1 && thread::Builder::new().spawn_scoped(scope, work).is_ok()
                });
                if spawned.count() == 0 {
                    return output.search_all(reader);
                }
                for (number, batch) in self.batches.iter().enumerate() {
                    while let Some(parcel) = queue.take(number).map_err(|error| {
                        let (error, device) = error.split();
                        failed = device;
                        error
                    })? {
                        parcel
                            .into_iter()
                            .try_for_each(|entry| output.add(reader, batch, entry))?;
                    }
                }
                Ok(())
            })?;
            output.finish(reader)
        });
        written.map_err(|error| {
            let (error, device) = error.split();
            error.with_device(device.or(failed)).or_sink(sink.take())
        })
    }

    fn with_reader<O: Objects<Id = I> + ?Sized, X: core::error::Error, T>(
        &self,
        objects: &O,
        scratch: NewScratch<'_, X>,
        hasher: impl Hasher<Id = I>,
        threads: usize,
        job: impl FnOnce(&mut dyn Reader<I>) -> Result<T, Error>,
    ) -> Result<T, Error<Failed<O, X>>> {
        let content = self.items.iter().map(|item| item.size).fold(1 << 20, u64::saturating_add);
        let cache =
            (self.options.memory / 8 / threads.clamp(2, 8) as u64).min(content).min(1 << 28);
        let (mut engine, mut memory) =
            (Engine::with(hasher, ZlibRs::new()), vec![0; cache as usize]);
        let mut scratch = scratch();
        let mut workspace = Workspace::growing(&mut engine, &mut memory)
            .with_limits(self.limits)
            .with_any_scratch(scratch.as_mut().map(|scratch| &mut **scratch as _));
        let mut store = Store::new(objects, &mut workspace);
        let mut reader = Trap::new(&mut store);
        job(&mut reader).map_err(|error| error.with_device(reader.take()))
    }

    /// Takes batch after batch, until there are none or one fails.
    fn work<O: Objects<Id = I> + ?Sized, X: core::error::Error>(
        &self,
        objects: &O,
        scratch: NewScratch<'_, X>,
        hasher: impl Hasher<Id = I>,
        threads: usize,
        queue: &Queue<Failed<O, X>>,
    ) {
        let (mut number, stop) = (0, Stop(queue));
        let worked = self.with_reader(objects, scratch, hasher, threads, |reader| {
            loop {
                number = queue.claim();
                let Some(batch) = self.batches.get(number) else { return Ok(()) };
                let (mut parcel, mut bytes) = (Vec::new(), 0);
                search(&self.items[batch.clone()], &self.options, reader, &mut |_, entry| {
                    bytes += weight(&entry);
                    parcel.push(entry);
                    if bytes < PARCEL {
                        return Ok(());
                    }
                    bytes = 0;
                    queue.put(number, Ok(Some(core::mem::take(&mut parcel))))
                })?;
                queue.put(number, Ok(Some(parcel)))?;
                queue.put(number, Ok(None))?;
            }
        });
        // If that fails too, the writer has already stopped for a reason of its own.
        let _ = worked.or_else(|error| queue.put(number, Err(error)));
        core::mem::forget(stop);
    }
}

fn weight(entry: &Entry) -> usize {
    entry.stream.capacity() + size_of::<Entry>()
}

/// Entries of a batch, its end, or what stopped it.
type Message<E> = Result<Option<Vec<Entry>>, Error<E>>;

fn message_weight<E>(message: &Message<E>) -> u64 {
    message.iter().flatten().flatten().map(|entry| weight(entry) as u64).sum()
}

/// What waits to be written. Batches are claimed in order, so the one that the writer waits for is
/// always under way, and its thread is never made to wait for room.
struct Queue<E> {
    state: Mutex<State<E>>,
    changed: Condvar,
    room: u64,
}

struct State<E> {
    batches: Vec<VecDeque<Message<E>>>,
    claimed: usize,
    writing: usize,
    bytes: u64,
    stopped: bool,
}

impl<E> Queue<E> {
    fn new<I>(plan: &Plan<I>) -> Self {
        let batches = plan.batches.iter().map(|_| VecDeque::new()).collect();
        let state = State { batches, claimed: 0, writing: 0, bytes: 0, stopped: false };
        Self { state: Mutex::new(state), changed: Condvar::new(), room: plan.options.memory / 16 }
    }

    fn when(&self, ready: impl Fn(&State<E>) -> bool) -> MutexGuard<'_, State<E>> {
        let state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let waited = self.changed.wait_while(state, |state| !state.stopped && !ready(state));
        waited.unwrap_or_else(PoisonError::into_inner)
    }

    fn claim(&self) -> usize {
        let mut state = self.when(|_| true);
        state.claimed += 1;
        state.claimed - 1
    }

    fn put(&self, batch: usize, message: Message<E>) -> Result<(), Error> {
        let mut state = self.when(|state| {
            state.bytes < self.room || state.writing == batch && state.batches[batch].is_empty()
        });
        if state.stopped {
            return Err(Misuse::Order.into());
        }
        state.bytes += message_weight(&message);
        state.batches[batch].push_back(message);
        self.changed.notify_all();
        Ok(())
    }

    fn take(&self, batch: usize) -> Message<E> {
        let mut state = self.when(|state| !state.batches[batch].is_empty());
        let message = state.batches[batch].pop_front().ok_or(Misuse::Order)?;
        state.bytes -= message_weight(&message);
        state.writing = batch + usize::from(matches!(message, Ok(None)));
        self.changed.notify_all();
        message
    }
}

/// Wakes and stops every thread when the writer is done or has failed, or any of them panics.
struct Stop<'a, E>(&'a Queue<E>);

impl<E> Drop for Stop<'_, E> {
    fn drop(&mut self) {
        self.0.when(|_| true).stopped = true;
        self.0.changed.notify_all();
    }
}
