//! Trying again when the [`Objects`] can [recover](Objects::recover) from an error. Only a repository
//! on a host can, so none of this is in firmware.

use core::cell::Cell;

use super::checked::Each;
use super::{ObjectReader, Objects, Store, StoreError};
use crate::basics::error::{Device, Misuse, Reported};
use crate::formats::object::Header;

/// An attempt may get past only one entry of a chain, and walks all of it.
const MOST_ATTEMPTS: usize = 1024;

type Attempt<'a, I> = &'a mut dyn FnMut(&mut ObjectReader<'_, '_, I>) -> Result<(), Reported>;

impl<O: Objects, X: core::error::Error> Store<'_, O, X> {
    /// Runs a job that can start again.
    #[inline]
    pub(super) fn run(&mut self, job: Attempt<'_, O::Id>) -> Result<(), StoreError<O, X>> {
        self.run_until(&Cell::new(false), job)
    }

    /// Runs `job` again after each error that is recovered from, until it has `begun` its output.
    fn run_until(
        &mut self,
        begun: &Cell<bool>,
        job: Attempt<'_, O::Id>,
    ) -> Result<(), StoreError<O, X>> {
        let mut attempts = 0;
        loop {
            let Err(error) = self.attempt(job) else { return Ok(()) };
            let (error, device) = error.split();
            attempts += 1;
            let is_ours = matches!(device, Some(Device::Scratch(_)));
            let has_recovered = !is_ours && self.objects.recover(error);
            if has_recovered {
                // The object may be somewhere else by now.
                self.chain.stop();
            }
            if !has_recovered || begun.get() || attempts == MOST_ATTEMPTS {
                return Err(error.with_device(device));
            }
        }
    }

    /// Passes the object to `each` without needing room for it. Its empty first piece may be repeated.
    pub(crate) fn stream(
        &mut self,
        id: &O::Id,
        each: Each<'_>,
    ) -> Result<Header, StoreError<O, X>> {
        let (begun, mut found) = (Cell::new(false), None);
        self.run_until(&begun, &mut |reader| {
            found = Some(reader.stream(id, &mut |header, bytes| {
                begun.set(begun.get() || !bytes.is_empty());
                each(header, bytes)
            })?);
            Ok(())
        })?;
        Ok(found.ok_or(Misuse::Order)?)
    }
}
