//! Lending a store's parts to a job, and giving its error the device's own.

use super::chain::Reader;
#[cfg(not(feature = "std"))]
use super::checked::Each;
use super::{Held, ObjectReader, Objects, Store, StoreError};
use crate::basics::error::{Device, Misuse, Reported, Trap};
#[cfg(not(feature = "std"))]
use crate::formats::object::Header;

impl<O: Objects, X: core::error::Error> Store<'_, O, X> {
    /// Passes the object to `each` without needing room for it.
    #[cfg(not(feature = "std"))]
    pub(crate) fn stream(
        &mut self,
        id: &O::Id,
        each: Each<'_>,
    ) -> Result<Header, StoreError<O, X>> {
        self.with(|reader| reader.stream(id, each))
    }

    /// Runs `job` on the store's objects.
    #[inline]
    pub(super) fn with<T>(
        &mut self,
        mut job: impl FnMut(&mut ObjectReader<'_, '_, O::Id>) -> Result<T, Reported>,
    ) -> Result<T, StoreError<O, X>> {
        let mut result = None;
        self.run(&mut |reader| job(reader).map(|value| result = Some(value)))?;
        Ok(result.ok_or(Misuse::Order)?)
    }

    /// With `std`, an error that the objects recover from gets another attempt.
    #[cfg(not(feature = "std"))]
    #[inline(always)]
    pub(super) fn run(
        &mut self,
        job: &mut dyn FnMut(&mut ObjectReader<'_, '_, O::Id>) -> Result<(), Reported>,
    ) -> Result<(), StoreError<O, X>> {
        self.attempt(job)
    }

    /// The part of that whose code all jobs share.
    #[inline(never)]
    pub(super) fn attempt(
        &mut self,
        job: &mut dyn FnMut(&mut ObjectReader<'_, '_, O::Id>) -> Result<(), Reported>,
    ) -> Result<(), StoreError<O, X>> {
        let objects = Trap::new(&self.objects);
        let result = self.workspace.run(&mut |work, hasher| {
            let cache = match &mut self.cache {
                Held::Own(cache) => cache,
                Held::Lent(cache) => &mut **cache,
            };
            let detour = Reader::detour(self.objects.parts() > 1);
            let chains = Reader { objects: &objects, work, cache, chain: &mut self.chain, detour };
            let (check_ids, sought) = (self.check_ids, &mut self.sought);
            job(&mut ObjectReader { chains, hasher, check_ids, sought })
        });
        result.map_err(|error| {
            let (error, scratch) = error.split();
            error.with_device(objects.take().map(Device::Source).or(scratch.map(Device::Scratch)))
        })
    }
}
