//! A log over all parents, in the order of `git rev-list` and with its default simplification.
//!
//! The newest commit that waits comes next. If a parent has the same files at the path, the commit
//! is left out, and only the first such parent is followed.

use super::Scope;
use super::path::{Files, Path};
use crate::basics::error::Misuse;
use crate::basics::hash::ObjectId;
use crate::basics::memory::Memory;
use crate::basics::source::Source;
use crate::formats::object::Mode;
use crate::jobs::history::table::{Edge, Node, Table};
use crate::jobs::history::{HistoryError, of_graph, of_store};
use crate::jobs::store::{Objects, Store, StoreError};

/// The commit has been queued, and never is again.
const SEEN: u32 = 1 << 31;
/// The record has the id at the path in place of the root tree.
const AT_PATH: u32 = 1 << 30;
/// The mode at the path, or 0 if nothing is there.
const MODE: u32 = 0xffff;

/// What is to be done next. A read that fails leaves it as it is.
#[derive(Clone, Copy)]
enum Step<I> {
    Start(I),
    Take,
    /// Compare the commit with its parents, from this one on.
    Compare(Node, Edge),
    /// Queue a commit's parents, from this one on.
    Follow(Edge),
}

pub(super) struct AllParents<'a, I> {
    table: Table<'a, I>,
    step: Step<I>,
}

impl<'a, I: ObjectId> AllParents<'a, I> {
    pub(super) fn new(tip: I, memory: Memory<'a>) -> Self {
        Self { table: Table::new(memory), step: Step::Start(tip) }
    }

    pub(super) fn next<S: Source, O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        scope: &mut Scope<'_, I, S>,
        store: &mut Store<'_, O, X>,
    ) -> Result<Option<I>, HistoryError<O, S, X>> {
        loop {
            self.step = match self.step {
                Step::Start(tip) => {
                    let tip = self.table.enter(&tip)?;
                    self.queue(tip, scope, store)?;
                    Step::Take
                }
                Step::Take => match self.table.pop()? {
                    Some(commit) => Step::Compare(commit, Edge::first(commit)),
                    None => return Ok(None),
                },
                Step::Compare(commit, edge) => match self.compare(commit, edge, scope, store)? {
                    Some(step) => step,
                    None => {
                        self.step = Step::Follow(Edge::first(commit));
                        return Ok(Some(self.table.id(commit)?));
                    }
                },
                Step::Follow(edge) => match self.table.parent(edge) {
                    Some((parent, next)) => {
                        self.queue(parent, scope, store)?;
                        Step::Follow(next)
                    }
                    None => Step::Take,
                },
            };
        }
    }

    fn queue<S: Source, O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        node: Node,
        scope: &mut Scope<'_, I, S>,
        store: &mut Store<'_, O, X>,
    ) -> Result<(), HistoryError<O, S, X>> {
        let is_seen = self.table.at(node)?.marks.get() & SEEN != 0;
        if !is_seen && !scope.prerequisites.contains(&self.table.id(node)?) {
            scope.commits.load(&mut self.table, node, store)?;
            self.table.at(node)?.marks |= SEEN;
            self.table.push(node)?;
        }
        Ok(())
    }

    /// Compares `commit` with the parent at `edge`. Gives the next step, or none if the commit is
    /// to be listed.
    fn compare<S: Source, O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        commit: Node,
        edge: Edge,
        scope: &mut Scope<'_, I, S>,
        store: &mut Store<'_, O, X>,
    ) -> Result<Option<Step<I>>, HistoryError<O, S, X>> {
        let Some(path) = &mut scope.path else { return Ok(None) };
        let is_first = edge == Edge::first(commit);
        let (parent, next) = self.table.parent(edge).unzip();
        if parent.is_none() && !is_first {
            return Ok(None);
        }
        if let Some(parent) = parent {
            scope.commits.load(&mut self.table, parent, store)?;
        }
        if is_first
            && let Some(entry) = scope.commits.entry(&mut self.table, commit).map_err(of_graph)?
            && !entry.may_change(&path.key).map_err(of_graph)?
        {
            if let (Some(parent), files @ Files::AtPath(_)) = (parent, self.files(commit)?) {
                self.set_files(parent, files)?;
            }
        } else if self.differs(parent, commit, path, store).map_err(of_store)? {
            return Ok(next.map(|next| Step::Compare(commit, next)));
        }
        if let Some(parent) = parent {
            self.queue(parent, scope, store)?;
        }
        Ok(Some(Step::Take))
    }

    /// A root commit is compared with no files at all.
    fn differs<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        parent: Option<Node>,
        commit: Node,
        path: &mut Path<'_, I>,
        store: &mut Store<'_, O, X>,
    ) -> Result<bool, StoreError<O, X>> {
        let mut before = parent.map_or(Ok(Files::AtPath(None)), |parent| self.files(parent))?;
        let mut after = self.files(commit)?;
        let differs = path.differs(&mut before, &mut after, store);
        parent.map_or(Ok(()), |parent| self.set_files(parent, before))?;
        self.set_files(commit, after)?;
        differs
    }

    fn files(&mut self, node: Node) -> Result<Files<I>, Misuse> {
        let record = self.table.at(node)?;
        let id = I::from_raw(record.tree);
        Ok(match record.marks.get() & !SEEN {
            0 => Files::Root(id),
            AT_PATH => Files::AtPath(None),
            marks => Files::AtPath(Some((Mode::from_bits(marks & MODE), id))),
        })
    }

    fn set_files(&mut self, node: Node, files: Files<I>) -> Result<(), Misuse> {
        if let Files::AtPath(found) = files {
            let (mode, id) = found.map_or((0, I::ZERO), |(mode, id)| (mode.bits(), id));
            let record = self.table.at(node)?;
            record.marks = (record.marks.get() & SEEN | AT_PATH | mode).into();
            record.tree = id.to_raw();
        }
        Ok(())
    }
}
