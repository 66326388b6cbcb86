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

mod any;
mod bases;
mod cache;
mod cached;
mod chain;
mod changes;
mod checked;
mod cost;
mod directory;
mod level;
mod links;
mod loose;
mod multi;
mod objects;
mod packs;
mod path;
mod progress;
#[cfg(feature = "std")]
mod retry;
mod ring;
mod route;
mod run;

use core::convert::Infallible;
use core::fmt;

pub(crate) use any::AnyObjects;
pub(crate) use bases::{Base, Bases};
pub(crate) use cache::Cache;
pub use cached::Cached;
pub use changes::{Change, Changes};
use checked::ObjectReader;
use embedded_io::Write;
pub(crate) use links::Links;
pub use loose::{LooseFiles, LooseObjects};
pub use multi::*;
#[cfg(feature = "std")]
pub(crate) use objects::first_in;
pub use objects::{Location, Objects, Or};
pub use packs::{IndexedPack, PackIndex};
use progress::Chain;
pub(crate) use route::{Lookout, Route};

use crate::basics::error::{Buffer, Device, Error, Trap};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::limits::Limits;
use crate::basics::scratch::Scratch;
use crate::basics::sink::write_all;
use crate::basics::source::{at_most, copy_front};
use crate::formats::object::{Header, Kind, Object};
use crate::jobs::workspace::{Extent, Keep, Workspace};

/// The error of a [`Store`] over the objects `O`, with scratch storage whose error is `X`.
pub type StoreError<O, X = Infallible, W = Infallible> = Error<Device<<O as Objects>::Error, W, X>>;

/// Reads objects through a [`Workspace`], whose spare memory caches them.
///
/// Each object is checked against its id, unless [`with_id_check`](Self::with_id_check) turns that
/// off. While it stays in the cache it is not hashed again. [`Cached`] keeps the cache for the next store.
///
/// Any call can fail with [`NotFound`](crate::ErrorKind::NotFound), with damage in what it reads, at a
/// limit, for want of memory or scratch storage, or with a device's error. The store stays usable.
/// The size that an error asks for serves only the step that failed;
/// [`Indexer::measure`](crate::Indexer::measure) gives one for a whole pack.
///
/// After an error of the source, make the same call again. It goes on where it stopped: in the chain
/// of deltas, and in the stream of an object that is made in the workspace's memory. If another object
/// was read meanwhile, it goes on from the last base that is cached. An object of more than about a fifth
/// of the memory is only passed through by [`write_to`](Self::write_to) and
/// [`read_into`](Self::read_into), which start it again.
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
    cache: Held<'a>,
    /// The object that was read last, and how far that has come.
    sought: O::Id,
    chain: Chain,
    check_ids: bool,
}

/// What the memory holds.
enum Held<'a> {
    Own(Cache),
    Lent(&'a mut Cache),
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
        Self::holding(objects, workspace, Held::Own(Cache::new()))
    }

    /// A store whose memory holds `cache`, of these same objects.
    pub(crate) fn with_cache(
        objects: O,
        workspace: Workspace<'a, O::Id, X>,
        cache: &'a mut Cache,
    ) -> Self {
        Self::holding(objects, workspace, Held::Lent(cache))
    }

    #[inline]
    fn holding(objects: O, workspace: Workspace<'a, O::Id, X>, cache: Held<'a>) -> Self {
        Self {
            objects,
            workspace,
            cache,
            sought: O::Id::ZERO,
            chain: Chain::new(),
            check_ids: true,
        }
    }

    /// Uses other limits than the workspace's.
    #[must_use]
    pub fn with_limits(mut self, limits: Limits) -> Self {
        self.workspace = self.workspace.with_limits(limits);
        self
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
        self.with(|reader| Ok(Header::new(reader.kind(id)?, reader.size(id)?)))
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
        self.with(|reader| reader.size(id))
    }

    /// The same for the copy that is `at`.
    #[cfg(feature = "std")]
    pub(crate) fn size_at(&mut self, at: &Location) -> Result<u64, StoreError<O, X>> {
        self.with(|reader| reader.chains.size(at))
    }

    /// The object, in the workspace's memory.
    ///
    /// # Errors
    /// See [`Store`].
    pub fn read(&mut self, id: &O::Id) -> Result<Object<'_>, StoreError<O, X>> {
        let mut held = None;
        let header =
            self.with(|reader| reader.read(id, Keep::InRam, &mut |_, _| Ok(()), &mut held))?;
        let data = self.workspace.memory().get(Extent::pinned(&held)).unwrap_or_default();
        Ok(Object::new(header.kind(), data))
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
}

impl<'a, O: Objects> Store<'a, O> {
    /// As [`Workspace::with_scratch`], for the store of a [`Cached`].
    pub fn with_scratch<S: Scratch>(self, scratch: &'a mut S) -> Store<'a, O, S::Error> {
        let store = Store::holding(self.objects, self.workspace.with_scratch(scratch), self.cache);
        store.with_id_check(self.check_ids)
    }
}

impl<O: Objects, X> fmt::Debug for Store<'_, O, X> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("parts", &self.objects.parts()).finish_non_exhaustive()
    }
}
