//! Refusing an enormous tree before any of it is listed or written.

use std::collections::HashMap;

use gitpack::object::{Kind, Mode, Tree};
use gitpack::store::StoreError;
use gitpack::{Limit, Objects, Store};

/// Checks a tree's depth and its number of entries against the limits. A subtree is read only once
/// however often it is repeated, so this is quick where a walk would not be.
pub fn admit_tree<O: Objects>(store: &mut Store<'_, O>, root: O::Id) -> Result<(), StoreError<O>> {
    let limits = store.limits();
    let mut counts = HashMap::new();
    // For each open tree: its id, the count when it was entered, and its subtrees that are left.
    let mut open: Vec<(O::Id, u64, Vec<O::Id>)> = Vec::new();
    let (mut next, mut total) = (Some(root), 0u64);
    loop {
        match next.map(|id| (id, counts.get(&id))) {
            Some((_, Some(count))) => total = total.saturating_add(*count),
            Some((id, None)) => {
                limits.check(Limit::TreeDepth, open.len() as u64)?;
                let (before, mut subtrees) = (total, Vec::new());
                for entry in Tree::<O::Id>::new(store.read_as(&id, Kind::Tree)?) {
                    let entry = entry?;
                    total = total.saturating_add(1);
                    subtrees.extend((entry.mode() == Mode::Tree).then(|| entry.id()));
                }
                open.push((id, before, subtrees));
            }
            None => counts.extend(open.pop().map(|(id, before, _)| (id, total - before))),
        }
        limits.check(Limit::TreeEntries, total)?;
        let Some((_, _, subtrees)) = open.last_mut() else { return Ok(()) };
        next = subtrees.pop();
    }
}
