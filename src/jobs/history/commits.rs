//! Where a walk learns about a commit: from the commit-graph if that lists it, else from the store.

use super::table::{Edge, Node, Table};
use super::{HistoryError, of_graph, of_store};
use crate::basics::error::{Defect, Error, Limit};
use crate::basics::hash::ObjectId;
use crate::basics::source::Source;
use crate::formats::graph::{Entry, Graph};
use crate::formats::object::{Commit, Kind};
use crate::jobs::store::{Objects, Store};

/// Ids that the caller gave, which are searched by bisection if they are in order.
pub(super) struct IdList<'a, I> {
    ids: &'a [I],
    sorted: bool,
}

impl<'a, I: ObjectId> IdList<'a, I> {
    pub(super) fn new(ids: &'a [I]) -> Self {
        Self { ids, sorted: ids.is_sorted() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.ids.is_empty()
    }

    pub(super) fn contains(&self, id: &I) -> bool {
        if self.sorted { self.ids.binary_search(id).is_ok() } else { self.ids.contains(id) }
    }
}

pub(super) struct Commits<'a, I, S> {
    pub(super) graph: &'a Graph<'a, I, S>,
    pub(super) shallow: IdList<'a, I>,
    /// How many more parents the graph can have, unless its commits share their lists.
    parents_left: u64,
}

impl<'a, I: ObjectId, S: Source> Commits<'a, I, S> {
    pub(super) fn new(graph: &'a Graph<'a, I, S>) -> Self {
        Self { graph, shallow: IdList::new(&[]), parents_left: graph.max_parents() }
    }

    /// The commit's position in the graph. As in git, a shallow clone leaves the graph unused.
    pub(super) fn position(&self, id: &I) -> Result<Option<u32>, Error<S::Error>> {
        if self.shallow.is_empty() { self.graph.find(id) } else { Ok(None) }
    }

    /// What the graph has of a commit that is loaded.
    pub(super) fn entry(
        &self,
        table: &mut Table<'_, I>,
        node: Node,
    ) -> Result<Option<Entry<'a, I, S>>, Error<S::Error>> {
        let position = table.at(node)?.listed.get().checked_sub(1);
        position.map(|position| self.graph.entry(position)).transpose()
    }

    /// Fills in a commit's record and enters its parents, unless that has been done. After an error
    /// the commit is still to be loaded.
    #[inline(never)]
    pub(super) fn load<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        table: &mut Table<'_, I>,
        node: Node,
        store: &mut Store<'_, O, X>,
    ) -> Result<(), HistoryError<O, S, X>> {
        if table.at(node)?.loaded != 0 {
            return Ok(());
        }
        store.limits().check(Limit::ObjectCount, table.len().into())?;
        let (time, tree) = match self.load_listed(table, node).map_err(of_graph)? {
            Some(entry) => (entry.time(), entry.tree()),
            None => {
                let id = table.id(node)?;
                let commit = Commit::new(store.read_as(&id, Kind::Commit).map_err(of_store)?)?;
                let mut edge = Edge::first(node);
                if !self.shallow.contains(&id) {
                    for parent in commit.parents() {
                        table.add_parent(&mut edge, &parent)?;
                    }
                }
                (commit.time(), commit.tree())
            }
        };
        let record = table.at(node)?;
        record.time = time.into();
        record.tree = tree.to_raw();
        record.loaded = 1;
        Ok(())
    }

    /// Enters the parents of a commit that the graph lists, and gives its entry.
    fn load_listed(
        &mut self,
        table: &mut Table<'_, I>,
        node: Node,
    ) -> Result<Option<Entry<'a, I, S>>, Error<S::Error>> {
        if table.at(node)?.listed == 0 {
            let Some(position) = self.position(&table.id(node)?)? else { return Ok(None) };
            table.at(node)?.listed = (position + 1).into();
        }
        let Some(entry) = self.entry(table, node)? else { return Ok(None) };
        let mut edge = Edge::first(node);
        let mut left = self.parents_left;
        for position in entry.parents() {
            let position = position?;
            left = left.checked_sub(1).ok_or_else(|| entry.error(Defect::Parent))?;
            let parent = table.add_parent(&mut edge, &self.graph.id(position)?)?;
            let record = table.at(parent)?;
            if record.listed == 0 {
                record.listed = (position + 1).into();
            }
        }
        self.parents_left = left;
        Ok(Some(entry))
    }
}
