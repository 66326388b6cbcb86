//! Objects with a cache that outlives a store.

use core::fmt;

use super::cache::Cache;
use super::{Objects, Store};
use crate::basics::engine::Engine;
use crate::basics::hash::Hasher;
use crate::basics::zlib::Inflate;
use crate::jobs::workspace::Workspace;

/// Objects, and memory that caches them from one [`Store`] to the next.
///
/// It borrows no engine, and is `Send` if the objects and the memory are. So it can lie behind a
/// kernel's lock, or in a task. An object that has been checked against its id is given out again
/// without being hashed.
///
/// It owns the objects, so that what it holds cannot be taken for the content of others. They may
/// gain parts meanwhile.
///
/// ```
/// use gitpack::{Engine, IndexedPack, idx::Idx, store::Cached};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
/// # let commit = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
///
/// let mut cached = Cached::new(IndexedPack::new(pack, Idx::new(idx)?)?, [0; 16384]);
/// let file = cached.store(&mut Engine::new()).find_path(&commit, "README.md")?.id();
///
/// let size = std::thread::spawn(move || {
///     cached.store(&mut Engine::new()).read(&file).map(|it| it.data().len())
/// });
/// assert!(size.join().unwrap()? > 0);
/// # Ok::<_, gitpack::Error>(())
/// ```
pub struct Cached<O, M> {
    objects: O,
    memory: M,
    cache: Cache,
}

impl<O: Objects, M: AsMut<[u8]>> Cached<O, M> {
    /// `memory` is that of a [`Workspace`]: an array, a slice or a `Vec`, whose content does not
    /// matter. An object is cached at least if neither it nor a base takes over a sixth of it.
    pub const fn new(objects: O, memory: M) -> Self {
        Self { objects, memory, cache: Cache::new() }
    }

    /// The objects.
    pub fn objects(&self) -> &O {
        &self.objects
    }

    /// The objects and the memory. What was cached is lost.
    pub fn into_parts(self) -> (O, M) {
        (self.objects, self.memory)
    }

    /// A store that starts with all that earlier ones have cached. It is quick to make.
    pub fn store<'a>(
        &'a mut self,
        engine: &'a mut Engine<impl Hasher<Id = O::Id>, impl Inflate>,
    ) -> Store<'a, &'a O> {
        let workspace = Workspace::new(engine, self.memory.as_mut());
        Store::with_cache(&self.objects, workspace, &mut self.cache)
    }
}

#[cfg(feature = "alloc")]
impl<O: Objects> Cached<O, alloc::vec::Vec<u8>> {
    /// As [`store`](Self::store), lengthening the memory when an object needs it. That empties the cache.
    pub fn growing_store<'a>(
        &'a mut self,
        engine: &'a mut Engine<impl Hasher<Id = O::Id>, impl Inflate>,
    ) -> Store<'a, &'a O> {
        let workspace = Workspace::growing(engine, &mut self.memory);
        Store::with_cache(&self.objects, workspace, &mut self.cache)
    }
}

impl<O: Objects, M> fmt::Debug for Cached<O, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cached").field("parts", &self.objects.parts()).finish_non_exhaustive()
    }
}
