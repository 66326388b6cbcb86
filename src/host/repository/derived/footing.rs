//! How much of a chain of commit-graphs is checked before a layer is put on it.
//!
//! A layer for one new commit must not cost what the whole history does. So the large layers at the bottom
//! are checked only where the new commits rest on them, unless other work of their size is at hand. Damage
//! elsewhere in them gives no wrong answer, since a reader verifies every layer before it uses any.

use std::collections::HashSet;
use std::path::Path;
use std::vec::Vec;

use crate::basics::hash::Hasher;
use crate::formats::graph::{Graph, Split};
use crate::host::repository::bytes::Whole;
use crate::host::repository::closure::parents;
use crate::host::repository::objects::{Database, DatabaseStore};
use crate::jobs::history::verify_commit;

/// So many commits of a graph are checked in the time that it takes to add one.
pub(super) const CHECKS_PER_COMMIT: u64 = 64;
/// So many are always checked, which takes about as long as writing a file.
const FREE_CHECKS: u64 = 4096;

/// The commits that a graph lacks.
pub(super) struct News {
    pub(super) count: u32,
    /// The positions of their parents in the graph.
    footing: Vec<u32>,
}

impl News {
    /// Of `tips` and their ancestors, as far as `most`. What cannot be read is for the writer to report.
    pub(super) fn find<H: Hasher>(
        store: &mut DatabaseStore<'_, '_, H>,
        tips: &[H::Id],
        graph: &Graph<'_, H::Id, Whole>,
        most: u64,
    ) -> Self {
        let (mut new, mut footing) = (HashSet::new(), Vec::new());
        let mut pending: Vec<_> = tips.iter().map(|id| (*id, false)).collect();
        while let Some((id, is_parent)) = pending.pop().filter(|_| (new.len() as u64) < most) {
            if let Ok(Some(position)) = graph.find(&id) {
                footing.extend(is_parent.then_some(position));
            } else if new.insert(id) {
                let parents = parents(store, &id).unwrap_or_default();
                pending.extend(parents.into_iter().map(|id| (id, true)));
            }
        }
        Self { count: u32::try_from(new.len()).unwrap_or(u32::MAX), footing }
    }

    /// Verifies the upper layers of the `graph` whose chain file is at `path`, and the footing. Tells how
    /// many layers lie below those. With `None`, all of the graph is still to be verified.
    pub(super) fn check_footing<H: Hasher>(
        &self,
        store: &mut DatabaseStore<'_, '_, H>,
        graph: &Graph<'_, H::Id, Whole>,
        path: &Path,
        split: Split,
    ) -> Option<usize> {
        let earned =
            CHECKS_PER_COMMIT * u64::from(self.count) + packed_since(store.objects(), path);
        let mut checks = FREE_CHECKS + earned;
        let mut unread = split.layers_kept(graph, self.count);
        while let Some(left) = checks.checked_sub(graph.layers()[..unread].last()?.count().into()) {
            checks = left;
            unread -= 1;
        }
        graph.verify_above(unread, store.hasher()).ok()?;
        for &position in &self.footing {
            graph.verify_positions(position..position + 1).ok()?;
            verify_commit(graph, position, store).ok()?;
        }
        Some(unread)
    }
}

/// How many objects are in packs that are no older than the file at `path`. After a repack, which may have
/// dropped commits, that is all of them.
fn packed_since<H: Hasher>(database: &Database<H>, path: &Path) -> u64 {
    let time = |path: &Path| path.metadata().and_then(|found| found.modified()).ok();
    let since = time(path);
    let newer = database.packs.iter().filter(|pack| time(&pack.path) >= since);
    newer.map(|pack| u64::from(pack.objects.index().count())).sum()
}
