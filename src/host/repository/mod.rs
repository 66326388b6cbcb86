//! A repository on a file system: finding its files, opening them, and the names of its objects.
// What is `pub` here but not exported is for the command, through `internal`.
#![allow(missing_docs, missing_debug_implementations, clippy::missing_errors_doc)]
#![cfg_attr(not(feature = "cli"), allow(dead_code))]

mod bytes;
pub mod config;
pub mod content;
mod copies;
mod damage;
mod error;
mod finder;
mod layers;
mod layout;
mod listing;
mod loose;
mod names;
mod new_file;
mod objects;
mod options;
mod overflow;
mod packs;
pub mod quote;
mod reader;
mod ref_files;
mod ref_tables;
mod refs;
mod revision;
mod settings;
mod snapshot;
pub mod text;

use core::cell::Cell;
use core::fmt;
use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::string::String;
use std::sync::{Arc, Mutex, PoisonError};
use std::vec::Vec;

pub use error::RepositoryError;
use layout::{Layout, StoreKind};
use names::Resolver;
pub use new_file::NewFile;
use objects::Database;
pub use options::RepositoryOptions;
use refs::RefStore;
use snapshot::{Snapshot, SnapshotStore};

use crate::basics::error::{Erased, Error, ErrorKind};
use crate::basics::hash::{Hasher, Sha1};
use crate::basics::progress::Progress;
use crate::formats::object::{Header, Kind};
use crate::host::StdIo;
use crate::jobs::store::{Location, Objects, Spares, Store};

/// What this package's own command needs of a repository's files. It is no part of the API, and may
/// change in any release.
#[cfg(feature = "cli")]
pub mod internal {
    pub use super::bytes::{Bytes, load_text, open_optional};
    pub use super::layers::{LayerFiles, LayerNames, MIDX};
    pub use super::layout::{Layout, StoreKind, is_git_dir, settings_around};
    pub use super::listing::{entries, loose_name, pack_files};
    pub use super::objects::Database;
    pub use super::packs::{OpenPack, index_mapped, pack_at};
    pub use super::reader::Reader;
    pub use super::ref_tables::verify_table;
    pub use super::refs::RefStore;
    pub use super::settings::Sharing;
    pub use super::{config, content, quote, text};
    pub use crate::jobs::store::Spares;
}

/// A repository, a bundle or a pack on the file system, opened for reading.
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
/// Git may work in it meanwhile: refs are read at each call, and the directories are listed again when
/// an object is not where it was. Threads can share it. For other jobs, such as a log or a pack, it is
/// the [`Objects`] that were there when it was opened, of which a [`Store`] is made.
pub struct Repository<H: Hasher = Sha1> {
    /// As it was opened. [`Objects`] lends its bytes and must not change its answers.
    first: Arc<Snapshot<H>>,
    latest: Mutex<Arc<Snapshot<H>>>,
    refs: RefStore<H::Id>,
    hasher: H,
}

impl Repository {
    /// Opens a work tree, a bare repository, an `objects` directory, a directory of packs, a pack or a
    /// bundle, in SHA-1. It does not look in the directories above `path`.
    ///
    /// # Errors
    /// If `path` is none of these, or cannot be read. [`ErrorKind::WrongObjectFormat`] calls for
    /// [`open_with`](Self::open_with) and a hasher for SHA-256.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, RepositoryError> {
        Self::open_with(path, Sha1::new(), RepositoryOptions::new())
    }
}

impl<H: Hasher + Clone + Send> Repository<H> {
    /// As [`open`](Repository::open), with other options and any hasher: for SHA-256, or one that
    /// detects collision attacks.
    ///
    /// # Errors
    /// As for `open`.
    pub fn open_with(
        path: impl AsRef<Path>,
        hasher: H,
        options: RepositoryOptions,
    ) -> Result<Self, RepositoryError> {
        Self::of_layout(Layout::find(path.as_ref(), options)?, hasher, &mut |_| {})
    }

    /// The id that git gives `name`: an id, a prefix or a ref; then any of `~N`, `^N`, `^{KIND}`,
    /// `^{object}` and `^{}`; then perhaps `:path`. Replace refs and grafts are not applied.
    ///
    /// # Errors
    /// [`ErrorKind::RefNotFound`] or [`ErrorKind::PathNotFound`] if it stands for nothing,
    /// [`Misuse::Name`](crate::error::Misuse::Name) if it is malformed or ambiguous, and as for
    /// [`read`](Self::read).
    pub fn resolve(&self, name: impl AsRef<[u8]>) -> Result<H::Id, RepositoryError> {
        let name = name.as_ref();
        let may_be_prefix =
            name.first().is_some_and(u8::is_ascii_hexdigit) && !name.contains(&b'/');
        let resolved = self.with_store(
            |store| {
                Resolver { database: *store.objects(), refs: &self.refs, store, name }.resolve(None)
            },
            |kind| may_be_elsewhere(kind) || kind == ErrorKind::RefNotFound && may_be_prefix,
        );
        Ok(resolved?.0)
    }

    /// The object's kind and content.
    ///
    /// # Errors
    /// If it is missing or damaged, passes a limit, or cannot be read.
    pub fn read(&self, id: &H::Id) -> Result<(Kind, Vec<u8>), RepositoryError> {
        let read = |store: &mut SnapshotStore<'_, '_, H::Id>| {
            let mut data = Vec::new();
            let header = store.stream(id, &mut |_, piece| {
                data.try_reserve(piece.len()).map_err(|_| ErrorKind::OutOfMemory)?;
                data.extend_from_slice(piece);
                Ok(())
            });
            Ok((header.map_err(|error| store.objects().explain(error))?.kind(), data))
        };
        self.with_store(read, may_be_elsewhere)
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
        let entry = self.with_store(
            |store| store.find_path(root, path).map_err(|error| store.objects().explain(error)),
            may_be_elsewhere,
        );
        let entry = entry.map_err(about)?;
        match (entry.mode().kind() == Kind::Blob).then(|| self.read(&entry.id())).transpose()? {
            Some((Kind::Blob, data)) => Ok(data),
            _ => Err(about(self.database().explain(Error::<Erased>::new(ErrorKind::WrongKind)))),
        }
    }

    /// Writes the content of an object of any size to `out`, in
    /// [bounded memory](RepositoryOptions::with_memory). After an error, what was written must not be
    /// used: the id is checked last.
    ///
    /// # Errors
    /// As for [`read`](Self::read); and if `out` fails.
    pub fn write_to(&self, id: &H::Id, out: impl io::Write) -> Result<Header, RepositoryError> {
        let (begun, mut out) = (Cell::new(false), StdIo::new(out));
        let write = |store: &mut SnapshotStore<'_, '_, H::Id>| {
            // Once its file is open, some of it may be written, which must not be repeated.
            begun.set(store.header(id).is_ok());
            store.write_to(id, &mut out).map_err(|error| store.objects().explain(error))
        };
        self.with_store(write, |kind| may_be_elsewhere(kind) && !begun.get())
    }

    /// The full name and the id of each ref below `refs/`, and of `HEAD` unless its branch has no
    /// commit. Symbolic refs are followed.
    ///
    /// # Errors
    /// If a file that holds many refs is damaged or cannot be read.
    pub fn refs(&self) -> Result<BTreeMap<Vec<u8>, H::Id>, RepositoryError> {
        self.refs.all()
    }

    /// What has been passed over since the last call, as far as a thousand.
    pub fn take_warnings(&self) -> Vec<RepositoryError> {
        self.first.database.layout.warnings.take()
    }

    #[doc(hidden)]
    pub fn of_layout(
        layout: Layout,
        hasher: H,
        listener: &mut dyn FnMut(Progress),
    ) -> Result<Self, RepositoryError> {
        let refs = RefStore::open(&layout)?;
        let first = Arc::new(Snapshot::new(Database::open(layout, &hasher, listener)?));
        Ok(Self { latest: Mutex::new(first.clone()), first, refs, hasher })
    }

    #[doc(hidden)]
    pub fn database(&self) -> &Database<H::Id> {
        &self.first.database
    }

    /// With the full name, if `name` is only a ref. `wanted` is what the caller will peel it to.
    #[doc(hidden)]
    pub fn resolve_in<O: Objects<Id = H::Id>, X: core::error::Error>(
        &self,
        store: &mut Store<'_, O, X>,
        name: &[u8],
        wanted: Option<Kind>,
    ) -> Result<(H::Id, Option<Vec<u8>>), RepositoryError> {
        Resolver { database: &self.first.database, refs: &self.refs, store, name }.resolve(wanted)
    }

    /// Runs `job`, and once more if its error `calls_for_a_look` at the directories and they have changed.
    fn with_store<T>(
        &self,
        mut job: impl FnMut(&mut SnapshotStore<'_, '_, H::Id>) -> Result<T, RepositoryError>,
        calls_for_a_look: impl Fn(ErrorKind) -> bool,
    ) -> Result<T, RepositoryError> {
        let lock = || self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let used = lock().clone();
        let error = match used.with_store(&self.hasher, &mut job) {
            Err(error) if calls_for_a_look(error.kind()) => error,
            done => return done,
        };
        let mut latest = lock();
        if matches!(latest.database.layout.kind, StoreKind::Directory) {
            let layout = latest.database.layout.renewed()?;
            if latest.database.differs_from(&layout) {
                let database = Database::open(layout, &self.hasher, &mut |_| {})?;
                core::mem::replace(&mut *latest, Arc::new(Snapshot::new(database))).retire();
            }
        }
        let renewed = latest.clone();
        drop(latest);
        if Arc::ptr_eq(&used, &renewed) {
            Err(error)
        } else {
            renewed.with_store(&self.hasher, job)
        }
    }
}

/// Whether the object may be a new one, or one that git has packed.
fn may_be_elsewhere(kind: ErrorKind) -> bool {
    matches!(kind, ErrorKind::NotFound | ErrorKind::Read)
}

impl<H: Hasher> Objects for Repository<H> {
    type Id = H::Id;
    type Error = io::Error;

    fn parts(&self) -> u32 {
        self.first.database.parts()
    }

    fn locate(&self, id: &H::Id) -> Result<Option<Location>, Error<io::Error>> {
        self.first.database.locate(id)
    }

    fn locate_in(&self, part: u32, id: &H::Id) -> Result<Option<Location>, Error<io::Error>> {
        self.first.database.locate_in(part, id)
    }

    fn read_at<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<io::Error>> {
        self.first.database.read_at(part, offset, buf)
    }

    fn list_entries(
        &self,
        part: u32,
        each: &mut dyn FnMut(H::Id, u64, u32),
    ) -> Result<Option<u64>, Error<io::Error>> {
        self.first.database.list_entries(part, each)
    }

    fn spares(&self) -> Option<&dyn Spares<H::Id>> {
        self.first.database.spares()
    }
}

impl<H: Hasher> fmt::Debug for Repository<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Repository")
            .field("path", &self.first.database.layout.path)
            .finish_non_exhaustive()
    }
}
