//! A log that follows first parents, and so remembers only one commit and its parent.

use super::Scope;
use super::path::Files;
use crate::basics::error::{Defect, Error, Limit};
use crate::basics::hash::ObjectId;
use crate::basics::source::Source;
use crate::formats::graph::Entry;
use crate::formats::object::{Commit, Kind};
use crate::jobs::history::commits::Commits;
use crate::jobs::history::{HistoryError, of_graph, of_store};
use crate::jobs::store::{Objects, Store};

enum Known<'a, I, S> {
    Id(I),
    Listed(Entry<'a, I, S>),
    Read { id: I, parent: Option<I> },
}

/// A commit, as far as it has been read.
struct Link<'a, I, S> {
    known: Known<'a, I, S>,
    files: Files<I>,
}

impl<'a, I: ObjectId, S: Source> Link<'a, I, S> {
    fn unread(id: I) -> Self {
        Self { known: Known::Id(id), files: Files::AtPath(None) }
    }

    fn listed(entry: Entry<'a, I, S>) -> Self {
        Self { known: Known::Listed(entry), files: Files::Root(entry.tree()) }
    }

    fn id(&self) -> Result<I, Error<S::Error>> {
        match &self.known {
            Known::Id(id) | Known::Read { id, .. } => Ok(*id),
            Known::Listed(entry) => entry.id(),
        }
    }

    fn load<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        commits: &Commits<'a, I, S>,
        store: &mut Store<'_, O, X>,
    ) -> Result<(), HistoryError<O, S, X>> {
        let Known::Id(id) = self.known else { return Ok(()) };
        *self = match commits.position(&id).map_err(of_graph)? {
            Some(position) => Self::listed(commits.graph.entry(position).map_err(of_graph)?),
            None => {
                let commit = Commit::new(store.read_as(&id, Kind::Commit).map_err(of_store)?)?;
                let parent = commit.parents().next().filter(|_| !commits.shallow.contains(&id));
                Self { known: Known::Read { id, parent }, files: Files::Root(commit.tree()) }
            }
        };
        Ok(())
    }
}

pub(super) struct FirstParents<'a, I, S> {
    commit: Option<Link<'a, I, S>>,
    /// Its parent, once that is known.
    parent: Option<Link<'a, I, S>>,
    steps: u64,
    /// The commit met at the last step whose number was a power of two. A cycle comes back to it.
    landmark: Option<I>,
}

impl<'a, I: ObjectId, S: Source> FirstParents<'a, I, S> {
    pub(super) fn new(tip: I) -> Self {
        Self { commit: Some(Link::unread(tip)), parent: None, steps: 0, landmark: None }
    }

    /// A step takes effect only when all its reads have succeeded.
    #[inline(never)]
    pub(super) fn next<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        scope: &mut Scope<'a, I, S>,
        store: &mut Store<'_, O, X>,
    ) -> Result<Option<I>, HistoryError<O, S, X>> {
        let graph = scope.commits.graph;
        while let Some(commit) = &mut self.commit {
            if !scope.prerequisites.is_empty()
                && scope.prerequisites.contains(&commit.id().map_err(of_graph)?)
            {
                break;
            }
            store.limits().check(Limit::ObjectCount, self.steps)?;
            commit.load(&scope.commits, store)?;
            let entry = match commit.known {
                Known::Listed(entry) => Some(entry),
                _ => None,
            };
            if self.parent.is_none() {
                self.parent = match &commit.known {
                    Known::Listed(entry) => {
                        graph.first_parent(entry).map_err(of_graph)?.map(Link::listed)
                    }
                    Known::Read { parent, .. } => parent.map(Link::unread),
                    Known::Id(_) => None,
                };
            }
            let mut shown = true;
            // Without a path the parent is not needed yet, and may be missing.
            if let Some(path) = &mut scope.path {
                shown = entry.map_or(Ok(true), |it| it.may_change(&path.key)).map_err(of_graph)?;
                let before = match &mut self.parent {
                    Some(parent) => {
                        parent.load(&scope.commits, store)?;
                        &mut parent.files
                    }
                    None => &mut Files::AtPath(None),
                };
                if shown {
                    shown = path.differs(before, &mut commit.files, store).map_err(of_store)?;
                } else if let Files::AtPath(_) = commit.files {
                    *before = commit.files;
                }
            }
            // Only a store that does not check ids can hold a cycle, or a graph without levels.
            let may_repeat = entry.is_none() || !graph.has_levels();
            let id = (shown || may_repeat).then(|| commit.id()).transpose().map_err(of_graph)?;
            if may_repeat && id == self.landmark {
                return Err(Defect::ParentCycle.into());
            }
            if self.steps.is_power_of_two() {
                self.landmark = id;
            }
            self.steps += 1;
            self.commit = self.parent.take();
            if shown {
                return Ok(id);
            }
        }
        Ok(None)
    }
}
