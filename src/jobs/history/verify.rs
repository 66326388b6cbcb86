//! Holding a commit-graph against the objects that it describes.

use super::{HistoryError, of_graph, of_store};
use crate::basics::error::{Defect, ErrorKind};
use crate::basics::source::Source;
use crate::formats::graph::{Graph, PathKey, TIME_MASK, with_directories};
use crate::formats::object::{Commit, Kind, Mode};
use crate::jobs::store::{Changes, Objects, Store};

/// Checks the graph in itself, as [`Graph::verify`] does, and then that every commit is in `store`
/// with the tree, time and parents that the graph gives it. Filters are for [`verify_filter`].
///
/// # Errors
/// See [`Graph::verify`] and [`Store`]; and [`Defect::CommitData`] or [`Defect::Parent`]. A commit
/// that is missing is [`ErrorKind::NotFound`], at its place in the graph.
pub fn verify_graph<O: Objects, S: Source, X: core::error::Error>(
    graph: &Graph<'_, O::Id, S>,
    store: &mut Store<'_, O, X>,
) -> Result<(), HistoryError<O, S, X>> {
    graph.verify(store.hasher()).map_err(of_graph)?;
    (0..graph.count()).try_for_each(|position| verify_commit(graph, position, store))
}

/// Holds the commit at `position` against its object.
pub(crate) fn verify_commit<O: Objects, S: Source, X: core::error::Error>(
    graph: &Graph<'_, O::Id, S>,
    position: u32,
    store: &mut Store<'_, O, X>,
) -> Result<(), HistoryError<O, S, X>> {
    let entry = graph.entry(position).map_err(of_graph)?;
    let commit = match store.read_as(&entry.id().map_err(of_graph)?, Kind::Commit) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::WrongKind) => {
            return Err(of_graph(entry.error(error.kind())));
        }
        bytes => Commit::<O::Id>::new(bytes.map_err(of_store)?)?,
    };
    if (commit.tree(), commit.time() & TIME_MASK) != (entry.tree(), entry.time()) {
        return Err(of_graph(entry.error(Defect::CommitData)));
    }
    let (mut parents, mut same) = (commit.parents(), true);
    for parent in entry.parents() {
        same &= Some(parent.and_then(|at| graph.id(at)).map_err(of_graph)?) == parents.next();
    }
    if !same || parents.next().is_some() {
        return Err(of_graph(entry.error(Defect::Parent)));
    }
    Ok(())
}

/// Checks that the filter of the commit at `position`, if it has one, rules out no path that the
/// commit changes. Submodules are let off, since git leaves out those that it is told to ignore.
///
/// `memory` is that of [`Changes`]. To check many, go from the newest commit to the oldest, so that
/// the store's cache has their trees.
///
/// # Errors
/// See [`Graph::entry`] and [`Changes::next`]; and [`Defect::Filter`].
pub fn verify_filter<O: Objects, S: Source, X: core::error::Error>(
    graph: &Graph<'_, O::Id, S>,
    position: u32,
    store: &mut Store<'_, O, X>,
    memory: &mut [u8],
) -> Result<(), HistoryError<O, S, X>> {
    check_filter(graph, position, store, |before, after| Changes::new(before, after, memory))
}

/// The same as [`verify_filter`], lengthening `memory` as the trees need.
///
/// # Errors
/// As [`verify_filter`].
#[cfg(feature = "alloc")]
pub fn verify_filter_growing<O: Objects, S: Source, X: core::error::Error>(
    graph: &Graph<'_, O::Id, S>,
    position: u32,
    store: &mut Store<'_, O, X>,
    memory: &mut alloc::vec::Vec<u8>,
) -> Result<(), HistoryError<O, S, X>> {
    check_filter(graph, position, store, |before, after| Changes::growing(before, after, memory))
}

fn check_filter<'m, O: Objects, S: Source, X: core::error::Error>(
    graph: &Graph<'_, O::Id, S>,
    position: u32,
    store: &mut Store<'_, O, X>,
    changes: impl FnOnce(Option<O::Id>, Option<O::Id>) -> Changes<'m, O::Id>,
) -> Result<(), HistoryError<O, S, X>> {
    let entry = graph.entry(position).map_err(of_graph)?;
    if !entry.has_filter().map_err(of_graph)? {
        return Ok(());
    }
    let before = graph.first_parent(&entry).map_err(of_graph)?.map(|parent| parent.tree());
    let mut changes = changes(before, Some(entry.tree()));
    while let Some(change) = changes.next(store).map_err(of_store)? {
        let mut sides = change.before().into_iter().chain(change.after());
        if sides.any(|side| matches!(side.mode(), Mode::Tree | Mode::Submodule)) {
            continue;
        }
        for path in with_directories(change.path()) {
            if !entry.may_change(&PathKey::new(path)).map_err(of_graph)? {
                return Err(of_graph(entry.error(Defect::Filter)));
            }
        }
    }
    Ok(())
}
