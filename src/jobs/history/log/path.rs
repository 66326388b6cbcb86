//! Whether two commits have the same files at a path.
//!
//! What is inlined here and in the walks is chosen for a small stack, which `ci/kernel` measures.

use crate::basics::error::{ErrorKind, Limit};
use crate::basics::hash::ObjectId;
use crate::basics::memory::Memory;
use crate::formats::graph::PathKey;
use crate::formats::object::{Kind, Mode, PathLookup, split_at_byte};
use crate::jobs::store::{Changes, Objects, Store, StoreError};

/// How many trees along the path are remembered, from the root.
const TRAIL: usize = 4;

/// What a tree has at the path.
type Found<I> = Option<(Mode, I)>;

/// What is known of a commit's files.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Files<I> {
    Root(I),
    AtPath(Found<I>),
}

/// A look-up that is under way.
struct Descent<'a, I> {
    depth: usize,
    tree: I,
    rest: &'a [u8],
}

pub(super) struct Path<'a, I> {
    path: &'a [u8],
    pub(super) key: PathKey,
    descent: Option<Descent<'a, I>>,
    /// The trees that the last look-up went through, and what it found. Most commits share one of
    /// them with their parent, which ends the next look-up there. That look-up replaces the trees
    /// as it passes them.
    trail: [I; TRAIL],
    found: Found<I>,
    changes: Changes<'a, I>,
    /// The directories that `changes` is in the middle of.
    comparing: Option<[Option<I>; 2]>,
}

impl<'a, I: ObjectId> Path<'a, I> {
    pub(super) fn new(path: &'a [u8], memory: Memory<'a>) -> Self {
        Self {
            path,
            key: PathKey::new(path),
            descent: None,
            trail: [I::ZERO; TRAIL],
            found: None,
            changes: Changes::in_memory([None; 2], memory),
            comparing: None,
        }
    }

    /// Whether a file at the path differs. Each side keeps what has been learnt of it, also when a
    /// read fails.
    #[inline(always)]
    pub(super) fn differs<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        before: &mut Files<I>,
        after: &mut Files<I>,
        store: &mut Store<'_, O, X>,
    ) -> Result<bool, StoreError<O, X>> {
        if before == after {
            return Ok(false);
        }
        let after = self.resolve(after, store)?;
        let before = self.resolve(before, store)?;
        if before == after {
            return Ok(false);
        }
        if [before, after].iter().flatten().any(|(mode, _)| *mode != Mode::Tree) {
            return Ok(true);
        }
        // Trees can differ in no file: by empty directories, or in how they spell a mode.
        self.compare([before, after].map(|side| side.map(|(_, id)| id)), store)
    }

    /// Whether a file differs between two directories.
    #[inline(always)]
    fn compare<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        trees: [Option<I>; 2],
        store: &mut Store<'_, O, X>,
    ) -> Result<bool, StoreError<O, X>> {
        if self.comparing.replace(trees) != Some(trees) {
            self.changes.restart(trees);
        }
        let differs = loop {
            match self.changes.next(store)? {
                Some(change) if change.is_tree() => {}
                change => break change.is_some(),
            }
        };
        self.comparing = None;
        Ok(differs)
    }

    fn resolve<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        files: &mut Files<I>,
        store: &mut Store<'_, O, X>,
    ) -> Result<Found<I>, StoreError<O, X>> {
        let found = match *files {
            Files::Root(root) => self.find(root, store)?,
            Files::AtPath(found) => found,
        };
        *files = Files::AtPath(found);
        Ok(found)
    }

    #[inline(never)]
    fn find<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        root: I,
        store: &mut Store<'_, O, X>,
    ) -> Result<Found<I>, StoreError<O, X>> {
        if self.descent.take_if(|_| self.trail[0] != root).is_some() {
            self.trail = [I::ZERO; TRAIL];
        }
        // The tree at which a read has failed is in the trail already.
        let mut is_noted = self.descent.is_some();
        let descent = self.descent.get_or_insert(Descent { depth: 0, tree: root, rest: self.path });
        let found = loop {
            let depth = descent.depth;
            if !core::mem::take(&mut is_noted)
                && let Some(place) = self.trail.get_mut(depth)
                && core::mem::replace(place, descent.tree) == descent.tree
                && descent.tree != I::ZERO
            {
                self.descent = None;
                return Ok(self.found);
            }
            while let [b'/', rest @ ..] = descent.rest {
                descent.rest = rest;
            }
            if descent.rest.is_empty() {
                break Some((Mode::Tree, descent.tree));
            }
            store.limits().check(Limit::TreeDepth, depth as u64)?;
            let split = split_at_byte(descent.rest, b'/');
            let (name, rest) = split.unwrap_or((descent.rest, &[]));
            match entry(descent.tree, name, store)? {
                found if split.is_none() => break found,
                Some((Mode::Tree, tree)) => descent.tree = tree,
                // Git lets a slash at the end match a submodule too.
                found @ Some((Mode::Submodule, _)) if rest.is_empty() => break found,
                _ => break None,
            }
            descent.rest = rest;
            descent.depth += 1;
        };
        self.trail.iter_mut().skip(descent.depth + 1).for_each(|tree| *tree = I::ZERO);
        self.found = found;
        self.descent = None;
        Ok(found)
    }
}

/// What `tree` has under `name`.
fn entry<O: Objects, X: core::error::Error>(
    tree: O::Id,
    name: &[u8],
    store: &mut Store<'_, O, X>,
) -> Result<Found<O::Id>, StoreError<O, X>> {
    let mut lookup = PathLookup::new(tree, name);
    lookup.next_tree()?;
    store.stream(&tree, &mut |header, bytes| {
        lookup.push(bytes);
        if header.kind() == Kind::Tree { Ok(()) } else { Err(ErrorKind::WrongKind.into()) }
    })?;
    match lookup.next_tree() {
        Ok(_) => Ok(Some((lookup.entry().mode(), lookup.entry().id()))),
        Err(ErrorKind::PathNotFound) => Ok(None),
        Err(error) => Err(error.into()),
    }
}
