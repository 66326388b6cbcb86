//! What one thread reads objects with: engines, a cache, and room for large bases.

use core::fmt;
use std::boxed::Box;
use std::vec::Vec;
use std::{io, vec};

use super::options::RepositoryOptions;
use super::overflow::Overflow;
use crate::basics::engine::Engine;
use crate::basics::hash::Hasher;
use crate::basics::limits::Limits;
#[cfg(not(feature = "fast"))]
pub(super) use crate::basics::zlib::Miniz as Inflater;
#[cfg(feature = "fast")]
pub(super) use crate::basics::zlib::ZlibRs as Inflater;
use crate::jobs::store::{Cache, Objects, Store};
use crate::jobs::workspace::Workspace;

pub(super) const CACHE: u64 = 64 << 20;

/// What one thread needs for a [`Store`] of a [`Repository`](super::Repository): engines, a cache,
/// and a temporary file for huge bases, all within the repository's options.
///
/// ```
/// use gitpack::{Store, host::Repository, object::Kind};
/// # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.bundle");
///
/// let repository = Repository::open(path)?;
/// let mut reader = repository.reader();
/// let mut store = Store::owning(&repository, reader.workspace());
/// let tree = store.peel(&repository.resolve("main")?, Kind::Tree);
/// assert_eq!(tree.map_err(|error| repository.explain(error))?, repository.resolve("main:")?);
/// # Ok::<_, gitpack::host::RepositoryError>(())
/// ```
pub struct Reader<H> {
    engine: Box<Engine<H, Inflater>>,
    memory: Vec<u8>,
    /// What `memory` holds, from one call to the next.
    cache: Cache,
    overflow: Overflow,
    limits: Limits,
}

impl<H: Hasher> Reader<H> {
    pub(super) fn new(hasher: H, options: &RepositoryOptions) -> Self {
        // `vec!` leaves untouched pages unmapped, but aborts under a cap on memory.
        let fits = |len: &usize| Vec::<u8>::new().try_reserve_exact(2 * len).is_ok();
        let most = options.memory.min(CACHE) as usize;
        let cache = [most, most / 8].into_iter().find(fits).unwrap_or(0);
        Self {
            engine: Box::new(Engine::with(hasher, Inflater::new())),
            memory: vec![0; cache],
            cache: Cache::new(),
            overflow: Overflow::new(options.memory - cache as u64, options),
            limits: options.limits,
        }
    }

    /// A workspace whose memory grows only for an object that is asked for in one piece.
    pub fn workspace(&mut self) -> Workspace<'_, H::Id, io::Error> {
        let workspace = Workspace::growing(&mut *self.engine, &mut self.memory);
        workspace.with_limits(self.limits).with_scratch(&mut self.overflow)
    }

    /// Runs `job` on a store of `objects`, which must be the same in each call.
    pub(super) fn with_store<O: Objects<Id = H::Id>, T>(
        &mut self,
        objects: O,
        job: impl FnOnce(&mut Store<'_, O, io::Error>) -> T,
    ) -> T {
        let mut cache = core::mem::replace(&mut self.cache, Cache::new());
        let result = job(&mut Store::with_cache(objects, self.workspace(), &mut cache));
        self.cache = cache;
        self.overflow.clear();
        result
    }
}

impl<H> fmt::Debug for Reader<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("limits", &self.limits).finish_non_exhaustive()
    }
}
