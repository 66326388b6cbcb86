//! Finding every commit of a store.

use std::collections::HashSet;

use anyhow::{Context, Result};
use gitpack::object::Kind;
use gitpack::pack::EntryKind;
use gitpack::{ObjectId, Store};

use crate::format::Hash;
use crate::progress::Bar;
use crate::repository::{Packed, Repository};

/// The commits, each once, in the order of their packs, which is the quickest to read them in.
pub fn all<H: Hash>(
    repository: &Repository<H>,
    store: &mut Store<&Repository<H>>,
) -> Result<Vec<H::Id>> {
    let total = repository.packs.iter().map(|pack| u64::from(pack.index().count())).sum();
    let (mut bar, mut done, mut commits) = (Bar::new("Finding commits"), 0, Vec::new());
    let mut ask = |id| store.kind(&id).map_err(|error| repository.explain(error)).context(id);
    for (pack, path) in repository.packs.iter().zip(&repository.pack_paths) {
        let (index, name) = (pack.index(), || path.with_extension("idx").display().to_string());
        let mut order = Vec::with_capacity(index.count() as usize);
        for position in 0..index.count() {
            order.push((index.offset(position).with_context(name)?, position));
        }
        order.sort_unstable_by_key(|(offset, _)| *offset);
        let mut kinds = Vec::with_capacity(order.len());
        for &(offset, position) in &order {
            let kind = match kind_from_earlier(pack, offset, &order, &kinds) {
                Some(kind) => kind,
                None => ask(index.id(position).with_context(name)?)?,
            };
            if kind == Kind::Commit {
                commits.push(index.id(position).with_context(name)?);
            }
            kinds.push(kind);
            done += 1;
            bar.set(done, total);
        }
    }
    for loose in &repository.loose {
        if ask(loose.id)? == Kind::Commit {
            commits.push(loose.id);
        }
    }
    let mut seen = HashSet::new();
    if repository.packs.len() + repository.loose.len() > 1 {
        commits.retain(|id| seen.insert(*id));
    }
    Ok(commits)
}

/// The kind of the entry at `offset`, given the `kinds` of those before it in `order`, so that no
/// chain of deltas is followed twice. What this cannot tell, damage included, is left to the store.
fn kind_from_earlier<I: ObjectId>(
    pack: &Packed<I>,
    offset: u64,
    order: &[(u64, u32)],
    kinds: &[Kind],
) -> Option<Kind> {
    let base = match pack.pack().entry(offset).ok()?.kind() {
        EntryKind::Whole(kind) => return Some(kind),
        EntryKind::OfsDelta(base) => base,
        EntryKind::RefDelta(id) => pack.index().offset(pack.index().find(&id).ok()??).ok()?,
        _ => return None,
    };
    kinds.get(order.binary_search_by_key(&base, |(offset, _)| *offset).ok()?).copied()
}
