//! Which objects a repository reads: the latest for its own calls, and the first for a caller's store.

use std::io;
use std::sync::Arc;

use super::error::Result;
use super::objects::{Database, DatabaseStore};
use super::{Repository, lock};
use crate::basics::error::{Error, ErrorKind};
use crate::basics::hash::Hasher;
use crate::jobs::store::{Location, Objects};

impl<H: Hasher + Clone + Send> Repository<H> {
    /// The objects, opened anew if they are known to be in other packs by now.
    pub(super) fn latest(&self) -> Result<Arc<Database<H>>> {
        self.renewed_if(|_| Ok(false))
    }

    /// The same, after a look at the packs and the alternates.
    pub(super) fn fresh(&self) -> Result<Arc<Database<H>>> {
        self.renewed_if(|used| {
            used.look_for_packs();
            Ok(used.layout.renewed()?.objects_dirs != used.layout.objects_dirs)
        })
    }

    fn renewed_if(&self, is_stale: fn(&Database<H>) -> Result<bool>) -> Result<Arc<Database<H>>> {
        let mut latest = lock(&self.latest);
        if is_stale(&latest)? || latest.packs.have_changed() {
            let database = Database::open(latest.layout.renewed()?, latest.hasher.clone())?;
            lock(&core::mem::replace(&mut *latest, Arc::new(database)).idle).clear();
        }
        Ok(latest.clone())
    }

    /// Runs `job`, and once more if it misses an object that a new alternate may have.
    pub(super) fn with_store<T>(
        &self,
        mut job: impl FnMut(&mut DatabaseStore<'_, '_, H>) -> Result<T>,
    ) -> Result<T> {
        let used = self.latest()?;
        match used.with_store(&mut job) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let fresh = self.fresh()?;
                if Arc::ptr_eq(&used, &fresh) { Err(error) } else { fresh.with_store(job) }
            }
            done => done,
        }
    }
}

impl<H: Hasher> Objects for Repository<H> {
    type Id = H::Id;
    type Error = io::Error;

    fn parts(&self) -> u32 {
        self.first.parts()
    }

    fn locate(&self, id: &H::Id) -> Result<Option<Location>, Error<io::Error>> {
        self.first.locate(id)
    }

    fn locate_in(&self, part: u32, id: &H::Id) -> Result<Option<Location>, Error<io::Error>> {
        self.first.locate_in(part, id)
    }

    fn locate_from(&self, first: u32, id: &H::Id) -> Result<Option<Location>, Error<io::Error>> {
        self.first.locate_from(first, id)
    }

    fn read_at<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<io::Error>> {
        self.first.read_at(part, offset, buf)
    }

    fn list_entries(
        &self,
        part: u32,
        each: &mut dyn FnMut(H::Id, u64, u32),
    ) -> Result<Option<u64>, Error<io::Error>> {
        self.first.list_entries(part, each)
    }

    fn recover(&self, error: Error) -> bool {
        self.first.recover(error)
    }

    fn locate_base(&self, delta: Location, base: Location) -> Result<Location, Error> {
        self.first.locate_base(delta, base)
    }
}
