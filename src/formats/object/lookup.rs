//! Following a path through trees that come in pieces, with no I/O.

use super::mode::Mode;
use super::tree::TreeEntry;
use super::tree_parser::{TreeParser, usual_entry};
use crate::basics::MICROCONTROLLER;
use crate::basics::error::{Defect, ErrorKind};
use crate::basics::hash::ObjectId;

/// The look-up of one path. [`push`](Self::push) all of each tree that
/// [`next_tree`](Self::next_tree) names; when it names none, take the [`entry`](Self::entry).
#[derive(Clone)]
pub(crate) struct PathLookup<'a, I> {
    path: &'a [u8],
    cursor: PathCursor<I>,
}

impl<'a, I: ObjectId> PathLookup<'a, I> {
    /// Empty names are passed over, so an empty path is the `root` tree. As in git, only a
    /// directory's name may be followed by a slash.
    #[inline(never)]
    pub(crate) fn new(root: I, path: &'a [u8]) -> Self {
        Self { path, cursor: PathCursor::new(root) }
    }

    /// The same for a path that must lead to a file.
    #[cfg(any(feature = "fetch", feature = "alloc"))]
    pub(crate) fn of_file(root: I, path: &'a [u8]) -> Self {
        Self::new(root, file_path(path))
    }

    /// The root, before the first tree is read.
    pub(crate) fn root_mut(&mut self) -> &mut I {
        &mut self.cursor.parser.id
    }

    /// The tree to read next.
    pub(crate) fn next_tree(&mut self) -> Result<Option<&I>, ErrorKind> {
        self.cursor.next_tree(self.path)
    }

    /// Takes the next bytes of that tree. What follows the entry is not looked at.
    pub(crate) fn push(&mut self, bytes: &[u8]) {
        self.cursor.push(self.path, bytes);
    }

    /// The entry at the path.
    pub(crate) fn entry(&self) -> TreeEntry<'a, I> {
        self.cursor.entry(self.path)
    }
}

/// The path of a file may end in slashes, which mean nothing.
#[cfg(any(feature = "fetch", feature = "alloc"))]
pub(crate) fn file_path(mut path: &[u8]) -> &[u8] {
    while let [rest @ .., b'/'] = path {
        path = rest;
    }
    path
}

/// A [`PathLookup`] that borrows nothing. Each call is given the same path.
#[derive(Clone)]
pub(crate) struct PathCursor<I> {
    /// Where in the path the name lies that is looked for.
    start: usize,
    end: usize,
    /// Where the rest of the path starts. Past its end if no slash follows the name.
    below: usize,
    /// How far the tree's current entry has matched the name, or `DIFFERS`.
    matched: usize,
    parser: TreeParser<I>,
    /// The mode of the entry with that name, once it has come. The parser then keeps its id.
    found: Result<Option<Mode>, Defect>,
}

const DIFFERS: usize = usize::MAX;

impl<I: ObjectId> PathCursor<I> {
    #[inline]
    pub(crate) fn new(root: I) -> Self {
        let mut parser = TreeParser::new();
        parser.id = root;
        Self { start: 0, end: 0, below: 0, matched: 0, parser, found: Ok(Some(Mode::Tree)) }
    }

    #[inline]
    pub(crate) fn next_tree(&mut self, path: &[u8]) -> Result<Option<&I>, ErrorKind> {
        let found = self.found?;
        self.parser.finish()?;
        let mode = found.ok_or(ErrorKind::PathNotFound)?;
        while let Some(rest) = path.get(self.below..) {
            if mode != Mode::Tree {
                return Err(ErrorKind::PathNotFound);
            }
            let start = self.below;
            let end = start + rest.iter().take_while(|byte| **byte != b'/').count();
            self.below = end + 1;
            if start < end {
                self.start = start;
                self.end = end;
                self.matched = start;
                self.found = Ok(None);
                return Ok(Some(&self.parser.id));
            }
        }
        Ok(None)
    }

    #[inline]
    pub(crate) fn push(&mut self, path: &[u8], mut bytes: &[u8]) {
        while matches!(self.found, Ok(None)) && !bytes.is_empty() {
            if !MICROCONTROLLER && self.parser.finish().is_ok() {
                bytes = skip_others::<I>(bytes, path.get(self.start..self.end).unwrap_or(&[]));
            }
            self.found = self.parser.next(&mut bytes).map(|(name, mode)| {
                self.matched = match path.get(self.matched..self.end) {
                    Some(rest) if rest.starts_with(name) => self.matched + name.len(),
                    _ => DIFFERS,
                };
                mode.filter(|_| core::mem::replace(&mut self.matched, self.start) == self.end)
            });
        }
    }

    #[inline]
    pub(crate) fn entry<'a>(&self, path: &'a [u8]) -> TreeEntry<'a, I> {
        let name = path.get(self.start..self.end).unwrap_or(&[]);
        TreeEntry::new(self.found.ok().flatten().unwrap_or(Mode::Tree), name, self.parser.id)
    }
}

/// What is left of `bytes` after the usual entries at its front that do not have the name `wanted`.
#[inline]
fn skip_others<'a, I: ObjectId>(mut bytes: &'a [u8], wanted: &[u8]) -> &'a [u8] {
    while let Some((_, name, _, rest)) = usual_entry::<I>(bytes)
        && (name.first() != wanted.first() || name != wanted)
    {
        bytes = rest;
    }
    bytes
}
