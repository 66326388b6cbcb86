//! Whether two commits have the same files at a path.

use crate::basics::error::{ErrorKind, Limit};
use crate::basics::hash::ObjectId;
use crate::basics::memory::Memory;
use crate::formats::graph::PathKey;
use crate::formats::object::{Kind, Mode, PathLookup, split_at_byte};
use crate::jobs::store::{Changes, Objects, Store, StoreError};

/// How many trees along the path are remembered, from the root.
const TRAIL: usize = 6;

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
    trail: [I; TRAIL],
    depth: usize,
    tree: I,
    rest: &'a [u8],
}

pub(super) struct Path<'a, I> {
    path: &'a [u8],
    pub(super) key: PathKey,
    descent: Option<Descent<'a, I>>,
    /// The trees that the last look-up went through, and what it found. Most commits share one of
    /// them with their parent, which ends the next look-up there.
    last: Option<([I; TRAIL], Found<I>)>,
    changes: Changes<'a, I>,
    /// The directories that `changes` is in the middle of.
    comparing: Option<[Option<I>; 2]>,
}

impl<'a, I: ObjectId> Path<'a, I> {
    pub(super) fn new(path: &'a [u8], memory: Memory<'a>) -> Self {
        let changes = Changes::in_memory([None; 2], memory);
        Self { path, key: PathKey::new(path), descent: None, last: None, changes, comparing: None }
    }

    /// Whether a file at the path differs. Each side keeps what has been learnt of it, also when a
    /// read fails.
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
        let trees = [before, after].map(|side| side.map(|(_, id)| id));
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

    fn find<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        root: I,
        store: &mut Store<'_, O, X>,
    ) -> Result<Found<I>, StoreError<O, X>> {
        self.descent.take_if(|descent| descent.trail[0] != root);
        let start = Descent { trail: [I::ZERO; TRAIL], depth: 0, tree: root, rest: self.path };
        let descent = self.descent.get_or_insert(start);
        let found = loop {
            let depth = descent.depth;
            if let Some(place) = descent.trail.get_mut(depth) {
                *place = descent.tree;
            }
            if let Some((trail, found)) = &self.last
                && trail.get(depth).is_some_and(|tree| *tree == descent.tree && *tree != I::ZERO)
            {
                descent.trail.iter_mut().zip(trail).skip(depth).for_each(|(to, from)| *to = *from);
                break *found;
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
        self.last = Some((descent.trail, found));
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
