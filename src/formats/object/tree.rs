//! Trees.
//!
//! ```text
//! for each entry: mode in octal, a space, the name, a NUL, the id in binary
//! ```

use core::cmp::Ordering;
use core::marker::PhantomData;

use super::mode::Mode;
use super::tree_parser::{TreeParser, usual_entry};
use crate::basics::error::{Defect, Error, FileKind};
use crate::basics::hash::ObjectId;
use crate::basics::source::at_most;

/// One entry of a [`Tree`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TreeEntry<'a, I> {
    mode: Mode,
    name: &'a [u8],
    id: I,
}

impl<'a, I: ObjectId> TreeEntry<'a, I> {
    /// An entry of that mode and name, for that object. Nothing is checked until a tree is written.
    pub const fn new(mode: Mode, name: &'a [u8], id: I) -> Self {
        Self { mode, name, id }
    }

    /// What it is.
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// Its name: any bytes but NUL, so check it before using it in a file system.
    pub fn name(&self) -> &'a [u8] {
        self.name
    }

    /// The object that it names.
    pub fn id(&self) -> I {
        self.id
    }

    /// Takes an entry off the front of `bytes`.
    #[inline(always)]
    pub(crate) fn parse(bytes: &mut &'a [u8]) -> Option<Self> {
        let Some((mode, name, id, rest)) = usual_entry(bytes) else {
            return Self::parse_any(bytes);
        };
        *bytes = rest;
        Some(Self { mode, name, id })
    }

    fn parse_any(bytes: &mut &'a [u8]) -> Option<Self> {
        let (mut parser, mut rest) = (TreeParser::new(), *bytes);
        let (name, mode) = parser.next(&mut rest).ok()?;
        let entry = Self { mode: mode?, name, id: parser.id };
        *bytes = rest;
        Some(entry)
    }

    /// The order of a tree: by name, a directory's as if it ended with a slash.
    pub(crate) fn order(&self, other: &Self) -> Ordering {
        let common = self.name.len().min(other.name.len());
        let rest = |entry: &Self| {
            entry.name.iter().skip(common).chain((entry.mode == Mode::Tree).then_some(&b'/'))
        };
        self.name
            .get(..common)
            .cmp(&other.name.get(..common))
            .then_with(|| rest(self).cmp(rest(other)))
    }
}

/// A view of a tree's content, and an iterator over its entries. An error is the last item.
///
/// ```
/// use gitpack::Sha1Id;
/// use gitpack::object::{Kind, Mode, Tree};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let (mut engine, mut memory) = (gitpack::Engine::new(), [0; 8192]);
/// # let mut workspace = gitpack::Workspace::new(&mut engine, &mut memory);
/// # let objects = gitpack::IndexedPack::new(pack, gitpack::idx::Idx::new(idx)?)?;
/// # let mut store = gitpack::Store::new(objects, &mut workspace);
///
/// let root = store.peel(&head, Kind::Tree)?;
/// let mut entries = Vec::new();
/// for entry in Tree::<Sha1Id>::new(store.read(&root)?.data()) {
///     let entry = entry?;
///     entries.push((entry.mode(), entry.name()));
/// }
/// assert_eq!(entries, [(Mode::File, &b"README.md"[..]), (Mode::Tree, &b"config"[..])]);
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Tree<'a, I> {
    bytes: &'a [u8],
    rest: &'a [u8],
    id: PhantomData<I>,
}

impl<'a, I: ObjectId> Tree<'a, I> {
    /// Opens a tree. Each entry is checked when it is reached.
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, rest: bytes, id: PhantomData }
    }

    /// The offset of the next entry, or the tree's size at its end. It serves as the cookie of a
    /// `readdir`: listing goes on from it in any view of the same tree.
    pub fn offset(&self) -> u64 {
        (self.bytes.len() - self.rest.len()) as u64
    }

    /// The entries that start at `offset` or later. Any number is safe, and it reads only the few
    /// entries just before it.
    ///
    /// ```
    /// use gitpack::{Sha1Id, object::Tree};
    /// # let bytes = [&b"100644 a\0"[..], &[1; 20], b"100644 b\0", &[2; 20]].concat();
    ///
    /// let mut tree = Tree::<Sha1Id>::new(&bytes);
    /// assert_eq!(tree.next().transpose()?.map(|entry| entry.name()), Some(&b"a"[..]));
    /// let cookie = tree.offset();
    ///
    /// let mut rest = Tree::<Sha1Id>::new(&bytes).starting_at(cookie);
    /// assert_eq!(rest.next().transpose()?.map(|entry| entry.name()), Some(&b"b"[..]));
    /// # Ok::<_, gitpack::Error>(())
    /// ```
    #[must_use]
    pub fn starting_at(mut self, offset: u64) -> Self {
        // A NUL ends a name unless it lies in an id, and then another comes at most an id's length
        // before it.
        let before = at_most(self.bytes, offset.saturating_sub(I::LEN as u64));
        let mut nuls = before.iter().enumerate().rev().filter(|(_, byte)| **byte == 0);
        let mut name_end = nuls.next().map(|(at, _)| at);
        for (at, _) in nuls {
            match &mut name_end {
                Some(later) if *later - at <= I::LEN => *later = at,
                _ => break,
            }
        }
        self.rest = self.bytes.get(name_end.map_or(0, |at| at + 1 + I::LEN)..).unwrap_or(&[]);
        // A malformed entry is left for `next` to report.
        while self.offset() < offset && TreeEntry::<I>::parse(&mut self.rest).is_some() {}
        self
    }
}

impl<'a, I: ObjectId> Iterator for Tree<'a, I> {
    type Item = Result<TreeEntry<'a, I>, Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        Some(TreeEntry::parse(&mut self.rest).ok_or_else(|| {
            let offset = self.offset();
            self.rest = &[];
            FileKind::Object.error(offset, Defect::Tree)
        }))
    }
}

impl<I: ObjectId> core::iter::FusedIterator for Tree<'_, I> {}
