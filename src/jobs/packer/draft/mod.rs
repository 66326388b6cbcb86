//! From a parent and some changed paths to a new commit, as a thin pack or a bundle.

mod committed;
mod directory;
mod git_files;
mod old;

use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use core::fmt;

pub use committed::Committed;
use committed::{Content, written};
use directory::{Directory, Entry, Value};
use old::{WORTH_A_DELTA, read, read_base};

use crate::basics::error::{ErrorKind, Limit, Misuse};
use crate::basics::hash::ObjectId;
use crate::formats::object::{Ident, Kind, Mode, NewCommit, Object, names};
use crate::jobs::store::{Objects, Store, StoreError};

/// The files of a commit in the making: those of its parent, with changes.
///
/// It reads only the trees along the changed paths, and the old files for deltas. A call that fails
/// changes no file and keeps the trees that it has read, so after a source's error, call it again.
///
/// ```
/// use gitpack::{hash::Sha1, object::Ident, packer::Draft};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let (mut engine, mut memory) = (gitpack::Engine::new(), [0; 8192]);
/// # let mut workspace = gitpack::Workspace::new(&mut engine, &mut memory);
/// # let objects = gitpack::IndexedPack::new(pack, gitpack::idx::Idx::new(idx)?)?;
/// # let mut store = gitpack::Store::new(objects, &mut workspace);
///
/// let mut draft = Draft::new(Some(head));
/// draft.put(&mut store, "config/station.toml", "version = 4\n")?;
/// draft.remove(&mut store, "README.md")?;
/// let author = Ident::new("Station 7", "station7@example.com", 1_790_000_000, 60);
/// let commit = draft.commit(&mut store, author, author, "Calibrate\n")?;
///
/// let mut file = Vec::new();
/// commit.write_bundle("refs/heads/calibrated", Sha1::new(), &mut file)?;
/// assert_eq!(gitpack::bundle::Bundle::new(&file)?.find_ref("calibrated")?, Some(commit.id()));
/// # Ok::<_, gitpack::Error>(())
/// ```
pub struct Draft<I> {
    parent: Option<I>,
    thin: bool,
    /// Those that have been read or made. The root is the first, and each comes after the one that
    /// holds it.
    directories: Vec<Directory<I>>,
    /// Objects that the parent is seen to have. The pack leaves them out, so no base is ever in it.
    known: BTreeSet<I>,
}

impl<I: ObjectId> Draft<I> {
    /// Starts from the files of `parent`, which is a commit or a tag of one; or from no files.
    pub fn new(parent: Option<I>) -> Self {
        Self { parent, thin: true, directories: Vec::new(), known: BTreeSet::new() }
    }

    /// Whether a changed file or tree may be a delta on its old version, which is the default.
    /// Without that no old file is read, and the pack can be indexed alone.
    #[must_use]
    pub fn with_thin(self, thin: bool) -> Self {
        Self { thin, ..self }
    }

    /// Adds or replaces the file at `path`, and makes its directories. A file that could be run
    /// keeps that mode; any other is a plain one.
    ///
    /// # Errors
    /// See [`Store`] and [`write_tree`](crate::object::write_tree). [`ErrorKind::WrongKind`] if the
    /// path is a directory or lies below a file: remove that first. [`Misuse::GitFile`] for a
    /// `.gitmodules` or `.gitattributes` whose content git refuses.
    pub fn put<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
        path: impl AsRef<[u8]>,
        content: impl AsRef<[u8]>,
    ) -> Result<(), StoreError<O, X>> {
        self.put_blob(store, path.as_ref(), None, content.as_ref())
    }

    /// As [`put`](Self::put), with the mode of a file or a link. A link's content is its target.
    ///
    /// # Errors
    /// As for `put`; and [`ErrorKind::WrongKind`] for any other mode.
    pub fn put_as<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
        path: impl AsRef<[u8]>,
        mode: Mode,
        content: impl AsRef<[u8]>,
    ) -> Result<(), StoreError<O, X>> {
        if mode.kind() != Kind::Blob {
            return Err(ErrorKind::WrongKind.into());
        }
        self.put_blob(store, path.as_ref(), Some(mode), content.as_ref())
    }

    /// Adds or moves the submodule at `path`, to a `commit` of its own repository.
    ///
    /// # Errors
    /// As for [`put`](Self::put).
    pub fn put_submodule<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
        path: impl AsRef<[u8]>,
        commit: I,
    ) -> Result<(), StoreError<O, X>> {
        if commit == I::ZERO {
            return Err(Misuse::NullId.into());
        }
        let names = split(path.as_ref(), Mode::Submodule)?;
        let (directory, rest) = self.make_way(store, &names)?;
        self.insert(directory, rest, Entry { mode: Mode::Submodule, value: Value::Stored(commit) });
        Ok(())
    }

    /// Removes the file or the whole directory at `path`, and each directory that this leaves empty.
    ///
    /// # Errors
    /// See [`Store`]; and [`ErrorKind::PathNotFound`].
    pub fn remove<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
        path: impl AsRef<[u8]>,
    ) -> Result<(), StoreError<O, X>> {
        let names: Vec<_> = path.as_ref().split(|byte| *byte == b'/').collect();
        let way = self.open(store, &names)?;
        if way.len() < names.len() {
            return Err(ErrorKind::PathNotFound.into());
        }
        for (&number, name) in way.iter().zip(names).rev() {
            let directory = &mut self.directories[number];
            directory.entries.remove(name).ok_or(ErrorKind::PathNotFound)?;
            directory.changed = true;
            if !directory.entries.is_empty() {
                break;
            }
        }
        Ok(())
    }

    /// Makes the trees and the commit. The message is written as it is.
    ///
    /// # Errors
    /// See [`Store`] and [`NewCommit::write`]; and as [`write_tree`](crate::object::write_tree) if a
    /// changed directory has kept an entry that git refuses.
    pub fn commit<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
        author: Ident<'_>,
        committer: Ident<'_>,
        message: impl AsRef<[u8]>,
    ) -> Result<Committed<I>, StoreError<O, X>> {
        self.open(store, &[])?;
        let (tree, mut objects) = directory::build(&self.directories, self.thin, store.hasher())?;
        objects.retain(|id, _| !self.known.contains(id));
        let commit = NewCommit::new(tree, author, &message).with_committer(committer);
        let commit = commit.with_parents(self.parent.as_slice());
        let data = written(|buf| commit.write(buf))?;
        let id = Object::new(Kind::Commit, &data).id(store.hasher())?;
        objects.insert(id, Content::new(Kind::Commit, &data, None));
        Ok(Committed { id, tree, parent: self.parent, objects })
    }

    fn put_blob<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
        path: &[u8],
        mode: Option<Mode>,
        data: &[u8],
    ) -> Result<(), StoreError<O, X>> {
        let names = split(path, mode.unwrap_or(Mode::File))?;
        if mode != Some(Mode::Symlink) {
            git_files::check(names.last().copied().unwrap_or_default(), data)?;
        }
        let (directory, rest) = self.make_way(store, &names)?;
        let old = rest.first().and_then(|name| self.directories[directory].entries.get(*name));
        let kept = old.map(|old| old.mode).filter(|mode| *mode == Mode::Executable);
        let base = old.and_then(Entry::old_file);
        let base = base.filter(|_| self.thin && WORTH_A_DELTA.contains(&(data.len() as u64)));
        let old_data = base.map(|id| read_base(store, &id)).transpose()?.flatten();
        let id = Object::new(Kind::Blob, data).id(store.hasher())?;
        let content = Content::new(Kind::Blob, data, base.zip(old_data.as_deref()));
        let mode = mode.or(kept).unwrap_or(Mode::File);
        self.insert(directory, rest, Entry { mode, value: Value::New { id, base, content } });
        Ok(())
    }

    /// The deepest directory that there is on the way to a file, and the names that lie below it.
    fn make_way<'n, O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
        names: &'n [&'n [u8]],
    ) -> Result<(usize, &'n [&'n [u8]]), StoreError<O, X>> {
        let way = self.open(store, names)?;
        let directory = way[way.len() - 1];
        let rest = &names[way.len() - 1..];
        match self.directories[directory].entries.get(rest[0]) {
            Some(old) if old.mode == Mode::Tree || rest.len() > 1 => {
                Err(ErrorKind::WrongKind.into())
            }
            _ => Ok((directory, rest)),
        }
    }

    /// Reads the root, and the directories that all but the last of `names` lead through, as far as
    /// there are any. Gives their numbers.
    fn open<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
        names: &[&[u8]],
    ) -> Result<Vec<usize>, StoreError<O, X>> {
        let names = names.split_last().map_or(names, |(_, above)| above);
        store.limits().check(Limit::TreeDepth, names.len() as u64)?;
        if self.directories.is_empty() {
            self.parent = self.parent.map(|id| store.peel(&id, Kind::Commit)).transpose()?;
            match self.parent {
                Some(parent) => {
                    let tree = store.peel(&parent, Kind::Tree)?;
                    self.read_directory(store, tree)?;
                }
                None => self.directories.push(Directory::new()),
            }
        }
        let mut way = alloc::vec![0];
        for name in names {
            let above = way[way.len() - 1];
            let number = match self.directories[above].entries.get(*name) {
                Some(Entry { value: Value::Open(number), .. }) => *number,
                Some(&Entry { mode: Mode::Tree, value: Value::Stored(id) }) => {
                    let number = self.read_directory(store, id)?;
                    self.directories[above].entries.insert(name.to_vec(), Entry::open(number));
                    number
                }
                _ => break,
            };
            way.push(number);
        }
        Ok(way)
    }

    fn read_directory<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
        id: I,
    ) -> Result<usize, StoreError<O, X>> {
        let directory = Directory::parse(id, read(store, &id, Kind::Tree)?, &mut self.known)?;
        self.directories.push(directory);
        Ok(self.directories.len() - 1)
    }

    /// Puts `entry` at `names` below a directory, in new directories for all but the last name.
    fn insert(&mut self, mut number: usize, names: &[&[u8]], entry: Entry<I>) {
        let Some((last, above)) = names.split_last() else { return };
        for name in above {
            let new = self.directories.len();
            self.directories.push(Directory::new());
            self.directories[number].insert(name, Entry::open(new));
            number = new;
        }
        self.directories[number].insert(last, entry);
    }
}

/// The names along `path`, which is to lead to an entry of this `mode`.
fn split(path: &[u8], mode: Mode) -> Result<Vec<&[u8]>, Misuse> {
    let names: Vec<_> = path.split(|byte| *byte == b'/').collect();
    for (number, name) in names.iter().enumerate() {
        names::check(name, if number + 1 == names.len() { mode } else { Mode::Tree })?;
    }
    Ok(names)
}

impl<I: fmt::Debug> fmt::Debug for Draft<I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Draft").field("parent", &self.parent).finish_non_exhaustive()
    }
}
