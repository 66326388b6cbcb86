//! What differs between two trees, at any depth, with no heap and no recursion.
//!
//! The walk's memory holds, for each directory that it is in, the old tree, the new tree and the
//! place in the directory above; and after them the current path.

use core::cmp::Ordering;
use core::fmt;

use zerocopy::{FromBytes, IntoBytes};

use super::level::{Level, Place, same_entries};
use super::{Objects, Store, StoreError};
use crate::basics::error::{Buffer, Defect, Error, ErrorKind, Limit};
use crate::basics::hash::ObjectId;
use crate::basics::memory::Memory;
use crate::formats::object::{Kind, Mode, TreeEntry};

/// A file or directory that was added, changed or removed. A file that became a directory, or the
/// reverse, is one removal and one addition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Change<'a, I> {
    path: &'a [u8],
    before: Option<TreeEntry<'a, I>>,
    after: Option<TreeEntry<'a, I>>,
}

impl<'a, I: ObjectId> Change<'a, I> {
    /// Its names from the root, joined by slashes. They are as the trees have them, so check each
    /// before using it in a file system.
    pub fn path(&self) -> &'a [u8] {
        self.path
    }

    /// Its entry in the old tree, unless it was added.
    pub fn before(&self) -> Option<TreeEntry<'a, I>> {
        self.before
    }

    /// Its entry in the new tree, unless it was removed.
    pub fn after(&self) -> Option<TreeEntry<'a, I>> {
        self.after
    }

    /// Whether it is a directory. The changes inside it come next.
    pub fn is_tree(&self) -> bool {
        self.after.or(self.before).is_some_and(|entry| entry.mode() == Mode::Tree)
    }
}

/// Walks what differs between two trees, in the order of `git diff-tree -r -t`. With no old tree,
/// it lists all of the new one.
///
/// It needs memory for both sides' trees along the deepest path, that path, and 48 bytes a level.
/// [`memory_size`](Self::memory_size) tells how much is enough.
///
/// ```
/// use gitpack::store::Changes;
/// # use gitpack::{Engine, IndexedPack, Store, Workspace, idx::Idx};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
/// # let commit = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let (mut engine, mut memory) = (Engine::new(), [0; 8192]);
/// # let mut workspace = Workspace::new(&mut engine, &mut memory);
/// # let mut store = Store::new(IndexedPack::new(pack, Idx::new(idx)?)?, &mut workspace);
///
/// let (mut buf, mut paths) = ([0; 1024], Vec::new());
/// let mut changes = Changes::new(None, Some(commit), &mut buf);
/// while let Some(change) = changes.next(&mut store)? {
///     paths.push(change.path().escape_ascii().to_string());
/// }
/// assert_eq!(paths, ["README.md", "config", "config/calibration.csv", "config/station.toml"]);
/// # Ok::<_, gitpack::Error>(())
/// ```
pub struct Changes<'a, I> {
    memory: Memory<'a>,
    /// The trees to go into next.
    enter: Option<[Option<I>; 2]>,
    /// The size of the old one, if it has been read and the new one has not. It lies before the path.
    half: Option<usize>,
    level: Level,
    /// Where the path lies, and its length.
    top: usize,
    path: usize,
    depth: u64,
    entries: u64,
    bytes: u64,
}

impl<'a, I: ObjectId> Changes<'a, I> {
    /// A walk from `old` to `new`, each a commit, tag or tree, or `None` for no files at all.
    pub fn new(old: Option<I>, new: Option<I>, memory: &'a mut [u8]) -> Self {
        Self::in_memory([old, new], Memory::Fixed(memory))
    }

    /// The same, lengthening `memory` as the trees need.
    #[cfg(feature = "alloc")]
    pub fn growing(old: Option<I>, new: Option<I>, memory: &'a mut alloc::vec::Vec<u8>) -> Self {
        Self::in_memory([old, new], Memory::Growing(memory))
    }

    /// Bytes of memory that are enough for two commits of which neither has more `files` or
    /// `directories` in all, or a name (not a path) of more than `name_len` bytes.
    pub const fn memory_size(files: usize, directories: usize, name_len: usize) -> usize {
        let entry = name_len.saturating_add("100644 \0".len() + I::LEN);
        let trees = files.saturating_add(directories).saturating_mul(entry).saturating_mul(2);
        let level = name_len.saturating_add("/".len() + size_of::<Level>());
        trees.saturating_add(directories.saturating_add(1).saturating_mul(level))
    }

    pub(crate) fn in_memory(roots: [Option<I>; 2], memory: Memory<'a>) -> Self {
        let (enter, level) = (Some(roots), Level::default());
        Self { memory, enter, half: None, level, top: 0, path: 0, depth: 0, entries: 0, bytes: 0 }
    }

    /// Does not go into the directory that was given last.
    pub fn skip_tree(&mut self) {
        self.enter = None;
        if let Some(len) = self.half.take() {
            self.remove(len);
        }
    }

    /// Starts another walk in the same memory.
    pub(crate) fn restart(&mut self, roots: [Option<I>; 2]) {
        *self =
            Self::in_memory(roots, core::mem::replace(&mut self.memory, Memory::Fixed(&mut [])));
    }

    /// The next change. The store is free for other reads between calls.
    ///
    /// # Errors
    /// See [`Store`]; and if a tree is malformed or the walk's memory is too small. The walk stays
    /// where it was, so after an error of the source it can be called again.
    pub fn next<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
    ) -> Result<Option<Change<'_, I>>, StoreError<O, X>> {
        if let Some(trees) = self.enter {
            self.push(trees, store)?;
        }
        let sides = self.find()?;
        let Some(Place { mode, name, nul }) = sides[1].or(sides[0]) else { return Ok(None) };
        store.limits().check(Limit::TreeEntries, self.entries + 1)?;
        let len = self.level.prefix + (nul - name);
        // With room for the slash that follows a directory's name.
        self.reserve((self.top + len + 1) as u64)?;
        self.entries += 1;
        self.level.pass::<I>(sides);
        self.path = len;
        let memory = self.memory.bytes();
        memory.copy_within(name..nul, self.top + self.level.prefix);
        let memory = &*memory;
        let entry = |side: usize| sides[side].map(|place| place.entry(memory));
        if mode == Mode::Tree {
            self.enter = Some([0, 1].map(|side| entry(side).map(|entry| entry.id())));
        }
        Ok(Some(Change { path: &memory[self.top..][..len], before: entry(0), after: entry(1) }))
    }

    /// Moves up to the next entries that differ. At the walk's end there is none on either side.
    #[inline]
    fn find(&mut self) -> Result<[Option<Place>; 2], Defect> {
        while self.depth > 0 {
            let Level { next, end, .. } = &mut self.level;
            let memory = &*self.memory.bytes();
            if next[0] < end[0] && next[1] < end[1] {
                let same = same_entries::<I>(&memory[next[0]..end[0]], &memory[next[1]..end[1]]);
                *next = next.map(|next| next + same);
            }
            let old = Place::first::<I>(memory, next[0]..end[0])?;
            match [old, Place::first::<I>(memory, next[1]..end[1])?] {
                [None, None] => self.pop(),
                sides @ [Some(old), Some(new)] => {
                    let (old, new) = (old.entry::<I>(memory), new.entry::<I>(memory));
                    match old.order(&new) {
                        Ordering::Less => return Ok([sides[0], None]),
                        Ordering::Greater => return Ok([None, sides[1]]),
                        // Two spellings of one mode are no change.
                        Ordering::Equal if old == new => self.level.pass::<I>(sides),
                        Ordering::Equal => return Ok(sides),
                    }
                }
                sides => return Ok(sides),
            }
        }
        Ok([None; 2])
    }

    /// Goes into `trees`. After an error it can be called again.
    fn push<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        [old, new]: [Option<I>; 2],
        store: &mut Store<'_, O, X>,
    ) -> Result<(), StoreError<O, X>> {
        store.limits().check(Limit::TreeDepth, self.depth)?;
        let old = self.half.map_or_else(|| self.load(old, store), Ok)?;
        self.half = Some(old);
        let new = self.load(new, store)?;
        let (start, middle, end) = (self.top - new - old, self.top - new, self.top);
        let above = self.level;
        self.insert(above.as_bytes()).inspect_err(|_| self.remove(new))?;
        if self.depth > 0 {
            self.memory.bytes()[self.top + self.path] = b'/';
            self.path += 1;
        }
        self.level = Level { start, next: [start, middle], end: [middle, end], prefix: self.path };
        self.depth += 1;
        self.enter = None;
        self.half = None;
        Ok(())
    }

    /// Puts all of a tree in front of the path, or none of it, and gives its size.
    fn load<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        tree: Option<I>,
        store: &mut Store<'_, O, X>,
    ) -> Result<usize, StoreError<O, X>> {
        let Some(id) = tree else { return Ok(0) };
        let id = if self.depth == 0 { store.peel(&id, Kind::Tree)? } else { id };
        let (start, mut bytes) = (self.top, self.bytes);
        let streamed = store.stream(&id, &mut |header, piece| {
            if header.kind() != Kind::Tree {
                return Err(ErrorKind::WrongKind.into());
            }
            if !self.memory.can_grow() {
                self.reserve(header.size().saturating_add((start + self.path) as u64))?;
            }
            self.insert(piece)
        });
        streamed
            .and_then(|header| Ok(store.limits().admit(header.size(), &mut bytes)?))
            .inspect_err(|_| self.remove(self.top - start))?;
        self.bytes = bytes;
        Ok(self.top - start)
    }

    fn pop(&mut self) {
        let (memory, level) = (self.memory.bytes(), self.level);
        self.level = Level::read_from_bytes(&memory[level.end[1]..self.top]).unwrap_or_default();
        memory.copy_within(self.top..self.top + self.level.prefix, level.start);
        self.top = level.start;
        self.depth -= 1;
    }

    /// Puts `bytes` in front of the path.
    fn insert(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let slash = usize::from(self.depth > 0);
        self.reserve((self.top + self.path + slash) as u64 + bytes.len() as u64)?;
        let (memory, end) = (self.memory.bytes(), self.top + bytes.len());
        memory.copy_within(self.top..self.top + self.path, end);
        memory[self.top..end].copy_from_slice(bytes);
        self.top = end;
        Ok(())
    }

    /// Takes out the `len` bytes in front of the path.
    fn remove(&mut self, len: usize) {
        self.memory.bytes().copy_within(self.top..self.top + self.path, self.top - len);
        self.top -= len;
    }

    fn reserve(&mut self, len: u64) -> Result<(), Error> {
        if self.memory.ensure(len)? { Ok(()) } else { Err(Error::short(Buffer::Walk, len)) }
    }
}

impl<I> fmt::Debug for Changes<'_, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changes").field("depth", &self.depth).finish_non_exhaustive()
    }
}
