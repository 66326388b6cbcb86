//! A repository on a file system: finding its files, opening them, and the names of its objects.

mod bitmap;
mod bytes;
mod chains;
mod closure;
mod content;
mod damage;
mod derived;
mod error;
mod finder;
#[cfg(feature = "sha256")]
mod format;
mod graph;
mod layers;
mod layout;
mod list;
mod listing;
mod log;
mod loose;
mod names;
mod new_file;
mod objects;
mod omissions;
mod options;
mod overflow;
mod pack_dirs;
mod packing;
mod packs;
mod range;
mod reader;
mod ref_files;
mod ref_tables;
mod refs;
mod renewal;
mod revision;
mod settings;
mod shelf;
mod text;
mod thin_history;
#[cfg(feature = "sha256")]
mod verify;
mod whereabouts;

use core::fmt::{self, Display};
use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::string::String;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::vec::Vec;

pub use content::Content;
pub use derived::{GraphOptions, MidxOptions, PendingWrite};
pub use error::RepositoryError;
pub use layout::Layout;
pub use list::Listed;
use names::Resolver;
pub use new_file::NewFile;
use objects::{Database, DatabaseStore};
pub use options::RepositoryOptions;
pub use packing::PackRequest;
pub use packs::index_pack;
use reader::CACHE;
pub use reader::Reader;
use refs::RefStore;
#[cfg(feature = "sha256")]
pub use {
    format::{format_of_pack, format_of_sound_pack},
    verify::Verifier,
};

use crate::basics::error::{Erased, Error, ErrorKind};
use crate::basics::hash::{Hasher, Sha1Dc};
use crate::formats::object::{Header, Kind};
use crate::host::StdIo;

/// What these locks guard stays sound if a thread panics.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A repository, a bundle or a pack on the file system.
///
/// ```
/// use gitpack::host::Repository;
/// # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.bundle");
///
/// let repository = Repository::open(path)?;
/// let commit = repository.resolve("main~1")?;
/// assert!(repository.read_file(&commit, "README.md")?.starts_with(b"# Weather station"));
/// assert!(repository.refs()?.contains_key(&b"refs/heads/main"[..]));
/// # Ok::<_, gitpack::host::RepositoryError>(())
/// ```
///
/// It finds packs, loose objects, alternates, a multi-pack-index and refs as git does. Each object is
/// checked against its id. A stray file, a broken ref or a damaged copy of an object is passed over
/// with a [warning](Self::take_warnings).
///
/// Git may commit, repack and prune meanwhile: refs are read at each call, and the directories are
/// listed again when an object is not where it was. Threads can share it. For other jobs it is the
/// [`Objects`](crate::Objects) of a [`Store`](crate::Store), with a [`reader`](Self::reader).
pub struct Repository<H: Hasher = Sha1Dc> {
    /// What it is as `Objects`, which lends its bytes and so can close no pack.
    first: Arc<Database<H>>,
    /// What its own calls use. It is replaced when the packs change, which closes those that are gone.
    latest: Mutex<Arc<Database<H>>>,
    refs: RefStore<H::Id>,
    /// The commit-graph that was verified last.
    graph: Mutex<Option<Arc<graph::StoredGraph<H::Id>>>>,
}

impl Repository {
    /// Opens a work tree, a bare repository, an `objects` directory, a directory of packs, a pack or a
    /// bundle, in SHA-1 with collision detection. It does not look in the directories above `path`.
    ///
    /// # Errors
    /// If `path` is none of these, or cannot be read. [`ErrorKind::WrongObjectFormat`] calls for
    /// [`open_with`](Self::open_with) and a hasher for SHA-256.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, RepositoryError> {
        Self::open_with(path, Sha1Dc::new(), RepositoryOptions::new())
    }
}

impl<H: Hasher + Clone + Send> Repository<H> {
    /// As [`open`](Repository::open), with other options and any hasher, such as one for SHA-256.
    ///
    /// # Errors
    /// As for `open`.
    pub fn open_with(
        path: impl AsRef<Path>,
        hasher: H,
        options: RepositoryOptions,
    ) -> Result<Self, RepositoryError> {
        Self::open_layout(Layout::find(path, options)?, hasher)
    }

    /// Opens the files that have been found.
    ///
    /// # Errors
    /// As for [`open`](Repository::open).
    pub fn open_layout(layout: Layout, hasher: H) -> Result<Self, RepositoryError> {
        let first = Arc::new(Database::open(layout, hasher)?);
        let refs = RefStore::open(&first.layout)?;
        Ok(Self { latest: Mutex::new(first.clone()), first, refs, graph: Mutex::default() })
    }

    /// The id that git gives `name`: an id, a prefix or a ref; then any of `~N`, `^N`, `^{KIND}`,
    /// `^{object}` and `^{}`; then perhaps `:path`. Replace refs and grafts are not applied.
    ///
    /// # Errors
    /// [`ErrorKind::RefNotFound`] or [`ErrorKind::PathNotFound`] if it stands for nothing,
    /// [`Misuse::Name`](crate::error::Misuse::Name) if it is malformed or ambiguous, and as for
    /// [`read`](Self::read).
    pub fn resolve(&self, name: impl AsRef<[u8]>) -> Result<H::Id, RepositoryError> {
        self.with_store(|store| Ok(self.resolve_in(store, name.as_ref(), None)?.0))
    }

    /// As [`resolve`](Self::resolve), for a caller that will peel the object to a `kind`. As in git,
    /// of the ids that start with a prefix only those that lead to that kind count.
    ///
    /// # Errors
    /// As for `resolve`.
    pub fn resolve_toward(
        &self,
        name: impl AsRef<[u8]>,
        kind: Kind,
    ) -> Result<H::Id, RepositoryError> {
        self.with_store(|store| Ok(self.resolve_in(store, name.as_ref(), Some(kind))?.0))
    }

    /// The object's kind and size, without making it.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn header(&self, id: &H::Id) -> Result<Header, RepositoryError> {
        self.with_store(|store| store.header(id).map_err(|error| store.objects().explain(error)))
    }

    /// The object's kind and content.
    ///
    /// # Errors
    /// If it is missing or damaged, passes a limit, or cannot be read.
    pub fn read(&self, id: &H::Id) -> Result<(Kind, Vec<u8>), RepositoryError> {
        self.with_store(|store| {
            let mut data = Vec::new();
            find_sound_copy(store, id);
            let header = store.stream(id, &mut |_, piece| {
                data.try_reserve(piece.len()).map_err(|_| ErrorKind::OutOfMemory)?;
                data.extend_from_slice(piece);
                Ok(())
            });
            Ok((header.map_err(|error| store.objects().explain(error))?.kind(), data))
        })
    }

    /// The content of the file at `path` below a commit, tag or tree.
    ///
    /// # Errors
    /// As for [`read`](Self::read); [`ErrorKind::PathNotFound`]; and [`ErrorKind::WrongKind`] for a
    /// directory or a submodule.
    pub fn read_file(
        &self,
        root: &H::Id,
        path: impl AsRef<[u8]>,
    ) -> Result<Vec<u8>, RepositoryError> {
        let path = path.as_ref();
        let about = |error: RepositoryError| error.about(String::from_utf8_lossy(path));
        let entry = self.with_store(|store| {
            store.find_path(root, path).map_err(|error| store.objects().explain(error))
        });
        let entry = entry.map_err(about)?;
        match (entry.mode().kind() == Kind::Blob).then(|| self.read(&entry.id())).transpose()? {
            Some((Kind::Blob, data)) => Ok(data),
            _ => Err(about(self.explain(Error::<Erased>::new(ErrorKind::WrongKind)))),
        }
    }

    /// Writes the content of an object of any size to `out`, in
    /// [bounded memory](RepositoryOptions::with_memory). After an error, what was written must not be
    /// used: the id is checked last.
    ///
    /// # Errors
    /// As for [`read`](Self::read); and if `out` fails.
    pub fn write_to(&self, id: &H::Id, out: impl io::Write) -> Result<Header, RepositoryError> {
        let mut out = StdIo::new(out);
        self.with_store(|store| {
            find_sound_copy(store, id);
            store.write_to(id, &mut out).map_err(|error| store.objects().explain_with_sink(error))
        })
    }

    /// The full name and the id of each ref below `refs/`, and of `HEAD` unless its branch has no
    /// commit. Symbolic refs are followed.
    ///
    /// # Errors
    /// If a file that holds many refs is damaged or cannot be read.
    pub fn refs(&self) -> Result<BTreeMap<Vec<u8>, H::Id>, RepositoryError> {
        let (refs, broken) = self.refs.all()?;
        self.first.layout.warnings.go_without(broken);
        Ok(refs)
    }

    /// What has been passed over since the last call, as far as a thousand.
    pub fn take_warnings(&self) -> Vec<RepositoryError> {
        self.first.layout.warnings.take()
    }

    /// The files of the packs that it has opened, or of its bundle.
    pub fn pack_paths(&self) -> Vec<PathBuf> {
        lock(&self.latest).packs.iter().map(|pack| pack.path.clone()).collect()
    }

    /// The memory for one thread's [`Store`](crate::Store) of this repository.
    pub fn reader(&self) -> Reader<H> {
        self.first.reader()
    }

    /// Gives an error of such a store the file that it is in. A missing object is named by its id, if
    /// it is the last one that this thread has sought.
    pub fn explain<E>(&self, error: Error<E>) -> RepositoryError
    where
        Error<E>: Display,
    {
        self.first.explain(error)
    }

    /// With the full name, if `name` is only a ref. `wanted` is what the caller will peel it to.
    fn resolve_in(
        &self,
        store: &mut DatabaseStore<'_, '_, H>,
        name: &[u8],
        wanted: Option<Kind>,
    ) -> Result<(H::Id, Option<Vec<u8>>), RepositoryError> {
        Resolver { database: store.objects(), refs: &self.refs, store, name }.resolve(wanted)
    }
}

/// An object that is cached is whole before any of it is passed on. What is passed on of a larger one
/// cannot be taken back, so its copies are tried first, for as long as there is a choice.
fn find_sound_copy<H: Hasher>(store: &mut DatabaseStore<'_, '_, H>, id: &H::Id) {
    let database = *store.objects();
    let cached = database.layout.options.memory.min(CACHE) / 8;
    if store.size(id).is_ok_and(|size| size > cached) {
        let spares = database.copies(*id).count().saturating_sub(1);
        // Each failure sets a copy aside.
        let _ = (0..spares).any(|_| store.stream(id, &mut |_, _| Ok(())).is_ok());
    }
}

impl<H: Hasher> fmt::Debug for Repository<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Repository").field("path", &self.first.layout.path).finish_non_exhaustive()
    }
}
