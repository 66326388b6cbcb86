//! Reading objects by id and files by path, from one pack or many.
//!
//! ```
//! use gitpack::{Engine, IndexedPack, Store, Workspace, idx::Idx};
//! # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
//! # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
//! # let commit = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
//!
//! let (mut engine, mut memory) = (Engine::new(), [0; 8192]);
//! let mut workspace = Workspace::new(&mut engine, &mut memory);
//! let mut store = Store::new(IndexedPack::new(pack, Idx::new(idx)?)?, &mut workspace);
//! assert!(store.read_file(&commit, "README.md")?.starts_with(b"# Weather station"));
//! # Ok::<_, gitpack::Error>(())
//! ```

mod cache;
mod chain;
mod changes;
mod checked;
mod cost;
mod multi;
mod objects;
mod packs;
mod path;
#[cfg(feature = "std")]
mod retry;

use core::convert::Infallible;
use core::fmt;

pub(crate) use cache::Cache;
pub(crate) use chain::Reader;
pub use changes::{Change, Changes};
#[cfg(not(feature = "std"))]
use checked::Each;
pub(crate) use checked::ObjectReader;
use embedded_io::Write;
pub use multi::*;
pub(crate) use objects::AnyObjects;
pub use objects::{Location, Objects, Or};
pub use packs::{IndexedPack, PackIndex};

use crate::basics::error::{Buffer, Device, Error, Misuse, Reported, Trap};
use crate::basics::hash::Hasher;
use crate::basics::limits::Limits;
use crate::basics::sink::write_all;
use crate::basics::source::{at_most, copy_front};
use crate::formats::object::{Header, Kind, Object};
use crate::jobs::workspace::{Extent, Keep, Workspace};

/// The error of a [`Store`] over the objects `O`, with scratch storage whose error is `X`.
pub type StoreError<O, X = Infallible, W = Infallible> = Error<Device<<O as Objects>::Error, W, X>>;

/// Reads objects through a [`Workspace`], whose spare memory caches them.
///
/// Each object is checked against its id, unless [`with_id_check`](Self::with_id_check) turns that
/// off.
///
/// Any call can fail with [`NotFound`](crate::ErrorKind::NotFound), with damage in what it reads, at a
/// limit, for want of memory or scratch storage, or with a device's error. The store stays usable.
/// The size that an error asks for serves only the step that failed;
/// [`Indexer::measure`](crate::Indexer::measure) gives one for a whole pack.
///
/// ```
/// use gitpack::{Engine, IndexedPack, Store, Workspace, idx::Idx, object::Kind};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
///
/// let (mut engine, mut memory) = (Engine::new(), [0; 8192]);
/// let mut workspace = Workspace::new(&mut engine, &mut memory);
/// let mut store = Store::new(IndexedPack::new(pack, Idx::new(idx)?)?, &mut workspace);
/// assert_eq!(store.kind(&head)?, Kind::Commit);
///
/// let (id, mut buf) = (store.find_path(&head, "config/station.toml")?.id(), [0; 64]);
/// assert_eq!(store.read_into(&id, &mut buf)?.data(), b"version = 3\ninterval = 30\n");
/// # Ok::<_, gitpack::Error>(())
/// ```
pub struct Store<'a, O: Objects, X = Infallible> {
    objects: O,
    workspace: Workspace<'a, O::Id, X>,
    pub(crate) cache: Cache,
    check_ids: bool,
}

impl<'a, O: Objects, X: core::error::Error> Store<'a, O, X> {
    /// A store of `objects`. It has the workspace to itself while it lives.
    pub fn new(objects: O, workspace: &'a mut Workspace<'_, O::Id, X>) -> Self {
        Self::owning(objects, workspace.reborrow())
    }

    /// A store that keeps its workspace, so that a function can make both and return the store.
    ///
    /// ```
    /// use gitpack::{Engine, Error, IndexedPack, Sha1Id, Store, Workspace, idx::Idx};
    /// # static PACK: &[u8] = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
    /// # static IDX: &[u8] = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
    ///
    /// struct Assets<'a>(Store<'a, IndexedPack<Sha1Id, &'static [u8]>>);
    ///
    /// fn open<'a>(engine: &'a mut Engine, memory: &'a mut [u8]) -> Result<Assets<'a>, Error> {
    ///     let pack = IndexedPack::new(PACK, Idx::new(IDX)?)?;
    ///     Ok(Assets(Store::owning(pack, Workspace::new(engine, memory))))
    /// }
    /// # let commit = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
    /// # let (mut engine, mut memory) = (Engine::new(), [0; 4096]);
    /// # assert!(open(&mut engine, &mut memory)?.0.read_file(&commit, "README.md")?.starts_with(b"# Weather"));
    /// # Ok::<_, Error>(())
    /// ```
    pub fn owning(objects: O, workspace: Workspace<'a, O::Id, X>) -> Self {
        Self { objects, workspace, cache: Cache::new(), check_ids: true }
    }

    /// Whether to hash each object that is read. Without the check a damaged stream is still found,
    /// but an index that names the wrong entry is not.
    #[must_use]
    pub fn with_id_check(mut self, check: bool) -> Self {
        self.check_ids = check;
        self
    }

    /// The objects.
    pub fn objects(&self) -> &O {
        &self.objects
    }

    /// The workspace's limits.
    pub fn limits(&self) -> Limits {
        self.workspace.limits()
    }

    /// The workspace's hasher, for calls that take one by itself.
    pub fn hasher(&mut self) -> &mut dyn Hasher<Id = O::Id> {
        self.workspace.hasher()
    }

    /// Whether the object is there.
    ///
    /// # Errors
    /// If an index is damaged, or the device fails.
    pub fn contains(&self, id: &O::Id) -> Result<bool, StoreError<O, X>> {
        Ok(self.objects.locate(id).map_err(|error| error.map_device(Device::Source))?.is_some())
    }

    /// The object's kind and size, without making it. It needs no memory, and checks no id.
    ///
    /// # Errors
    /// See [`Store`].
    pub fn header(&mut self, id: &O::Id) -> Result<Header, StoreError<O, X>> {
        self.with(|reader| {
            let at = reader.locate(id)?;
            Ok(Header::new(reader.chains.kind(&at)?, reader.chains.size(&at)?))
        })
    }

    /// The object's kind alone, which saves inflating the start of a delta.
    ///
    /// # Errors
    /// See [`Store`].
    pub fn kind(&mut self, id: &O::Id) -> Result<Kind, StoreError<O, X>> {
        self.with(|reader| reader.kind(id))
    }

    /// The object's size alone, which saves following a chain of deltas.
    ///
    /// # Errors
    /// See [`Store`].
    pub fn size(&mut self, id: &O::Id) -> Result<u64, StoreError<O, X>> {
        self.with(|reader| reader.locate(id).and_then(|at| reader.chains.size(&at)))
    }

    /// The object, in the workspace's memory.
    ///
    /// # Errors
    /// See [`Store`].
    pub fn read(&mut self, id: &O::Id) -> Result<Object<'_>, StoreError<O, X>> {
        let mut held = None;
        let header = self.with(|reader| {
            let at = reader.locate(id)?;
            reader.read(id, &at, Keep::InRam, &mut |_, _| Ok(()), &mut held)
        })?;
        let range = Extent::pinned(&held);
        Ok(Object::new(header.kind(), &self.workspace.memory()[range]))
    }

    /// The object, at the front of `buf`. The workspace needs room only for its bases.
    ///
    /// # Errors
    /// See [`Store`]; and if `buf` is too small.
    pub fn read_into<'b>(
        &mut self,
        id: &O::Id,
        buf: &'b mut [u8],
    ) -> Result<Object<'b>, StoreError<O, X>> {
        let room = buf.len() as u64;
        let mut rest = &mut *buf;
        let header = self.stream(id, &mut |header, bytes| {
            if header.size() > room {
                return Err(Error::short(Buffer::Output, header.size()));
            }
            copy_front(&mut rest, bytes);
            Ok(())
        })?;
        Ok(Object::new(header.kind(), at_most(buf, header.size())))
    }

    /// Writes the object's content to `out`, and does not flush. The workspace needs room only for
    /// its bases. After an error, what was written must not be used: the id is checked last.
    ///
    /// # Errors
    /// See [`Store`]; and if `out` fails.
    pub fn write_to<W: Write>(
        &mut self,
        id: &O::Id,
        mut out: W,
    ) -> Result<Header, StoreError<O, X, W::Error>> {
        let sink = Trap::new(());
        let result =
            self.stream(id, &mut |_, bytes| write_all(&mut out, bytes).map_err(|e| sink.catch(e)));
        result.map_err(|error| error.or_sink(sink.take()))
    }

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
    fn with<T>(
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
    fn run(
        &mut self,
        job: &mut dyn FnMut(&mut ObjectReader<'_, '_, O::Id>) -> Result<(), Reported>,
    ) -> Result<(), StoreError<O, X>> {
        self.attempt(job)
    }

    /// The part of that whose code all jobs share.
    #[inline(never)]
    fn attempt(
        &mut self,
        job: &mut dyn FnMut(&mut ObjectReader<'_, '_, O::Id>) -> Result<(), Reported>,
    ) -> Result<(), StoreError<O, X>> {
        let objects = Trap::new(&self.objects);
        let result = self.workspace.run(&mut |work, hasher| {
            let chains = Reader { objects: &objects, work, cache: &mut self.cache };
            job(&mut ObjectReader { chains, hasher, check_ids: self.check_ids })
        });
        result.map_err(|error| {
            let (error, scratch) = error.split();
            error.with_device(objects.take().map(Device::Source).or(scratch.map(Device::Scratch)))
        })
    }
}

impl<O: Objects, X> fmt::Debug for Store<'_, O, X> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("parts", &self.objects.parts()).finish_non_exhaustive()
    }
}
