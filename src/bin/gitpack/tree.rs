//! Refusing an enormous tree before any of it is listed or written.

use std::collections::HashMap;
use std::error::Error;

use gitpack::error::Defect;
use gitpack::object::{Kind, Tree, TreeEntry};
use gitpack::store::{Changes, StoreError};
use gitpack::{ErrorKind, Limit, Objects, Store};

/// What a tree comes to when it is written out.
#[derive(Clone, Copy, Default)]
struct Weight {
    entries: u64,
    bytes: u64,
}

impl Weight {
    fn add(&mut self, other: Self) {
        self.entries = self.entries.saturating_add(other.entries);
        self.bytes = self.bytes.saturating_add(other.bytes);
    }
}

/// A directory that the walk is in.
struct Directory<I> {
    id: I,
    /// Where its entries' names start in their paths. Slashes would not tell: a name may hold one.
    name_start: usize,
    weight: Weight,
}

/// Checks a tree's depth and its number of entries against the limits. A subtree is read only once
/// however often it is repeated, so this is quick where a whole walk would not be.
pub fn admit_tree<O: Objects, X: Error>(
    store: &mut Store<'_, O, X>,
    root: O::Id,
) -> Result<(), StoreError<O, X>> {
    admit_tree_with(store, root, |_, _, _, _| Ok(0))
}

/// As [`admit_tree`], and shows `visit` each entry that is read, with its path and depth. It answers
/// with the bytes that the entry takes, whose sum is checked too.
pub fn admit_tree_with<O: Objects, X: Error, E: From<StoreError<O, X>>>(
    store: &mut Store<'_, O, X>,
    root: O::Id,
    mut visit: impl FnMut(&mut Store<'_, O, X>, &[u8], &TreeEntry<O::Id>, usize) -> Result<u64, E>,
) -> Result<(), E> {
    let directory = |id, name_start| Directory { id, name_start, weight: Weight::default() };
    let (mut current, mut above) = (directory(store.peel(&root, Kind::Tree)?, 0), Vec::new());
    let (mut memory, mut weighed, mut total) = (Vec::new(), HashMap::new(), Weight::default());
    let mut walk = Changes::growing(None, Some(current.id), &mut memory);
    while let Some(change) =
        walk.next(store).map_err(|error| reparse(error, store, above.iter().chain([&current])))?
    {
        let (path, Some(entry)) = (change.path(), change.after()) else { continue };
        while current.name_start > path.len() - entry.name().len()
            && let Some(parent) = above.pop()
        {
            let done = std::mem::replace(&mut current, parent);
            current.weight.add(done.weight);
            weighed.insert(done.id, done.weight);
        }

        let mut weight = Weight { entries: 1, bytes: visit(store, path, &entry, above.len())? };
        let (inner, is_tree) = (directory(entry.id(), path.len() + 1), change.is_tree());
        let known = if is_tree { weighed.get(&inner.id) } else { None };
        if let Some(inside) = known {
            weight.add(*inside);
            walk.skip_tree();
        }
        current.weight.add(weight);
        total.add(weight);
        if is_tree && known.is_none() {
            above.push(std::mem::replace(&mut current, inner));
        }
        for (limit, value) in
            [(Limit::TreeEntries, total.entries), (Limit::TotalBytes, total.bytes)]
        {
            store.limits().check(limit, value).map_err(StoreError::<O, X>::from)?;
        }
    }
    Ok(())
}

/// Where one of the `open` trees is malformed or is no tree, the error of parsing it. A walk's own
/// has no offset for the first, and for the second blames an object that is sound.
fn reparse<'a, O: Objects, X: Error>(
    error: StoreError<O, X>,
    store: &mut Store<'_, O, X>,
    mut open: impl Iterator<Item = &'a Directory<O::Id>>,
) -> StoreError<O, X> {
    if ![Defect::Tree.into(), ErrorKind::WrongKind].contains(&error.kind()) {
        return error;
    }
    let parsed = open.try_for_each(|directory| {
        let mut tree = Tree::<O::Id>::new(store.read_as(&directory.id, Kind::Tree)?);
        Ok(tree.try_for_each(|entry| entry.map(drop))?)
    });
    parsed.err().unwrap_or(error)
}
