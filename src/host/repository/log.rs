//! A repository's history: logs and merge bases.

use std::io;
use std::vec::Vec;

use super::Repository;
use super::error::{RepositoryError, Result};
use super::objects::{Database, DatabaseStore};
use super::omissions::Omissions;
use crate::basics::error::ErrorKind;
use crate::basics::hash::Hasher;
use crate::formats::object::Kind;
use crate::jobs::history::{Log, MergeBaseSearch};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Parents {
    First,
    All,
}

impl<H: Hasher + Clone + Send> Repository<H> {
    /// Calls `each` with the commit that `tip` leads to and its first parents, as
    /// `git rev-list --first-parent` lists them. With a `path`, only with those that change it.
    ///
    /// It uses the commit-graph, if there is a sound one. It ends where a shallow clone or a bundle
    /// ends.
    ///
    /// # Errors
    /// As for [`read`](Self::read); if `tip` leads to no commit; and if `each` fails.
    pub fn log(
        &self,
        tip: &H::Id,
        path: Option<&[u8]>,
        mut each: impl FnMut(H::Id) -> io::Result<()>,
    ) -> Result<()> {
        self.walk_log(tip, Parents::First, path, &mut each)
    }

    /// As [`log`](Self::log), with the commits that `git rev-list TIP -- PATH` lists, in its order.
    ///
    /// # Errors
    /// As for `log`.
    pub fn log_all_parents(
        &self,
        tip: &H::Id,
        path: Option<&[u8]>,
        mut each: impl FnMut(H::Id) -> io::Result<()>,
    ) -> Result<()> {
        self.walk_log(tip, Parents::All, path, &mut each)
    }

    /// The best common ancestors of the commits that `one` and `other` lead to, as
    /// `git merge-base --all` gives them, newest first.
    ///
    /// # Errors
    /// As for [`read`](Self::read); and if either leads to no commit.
    pub fn merge_bases(&self, one: &H::Id, other: &H::Id) -> Result<Vec<H::Id>> {
        let database = self.latest()?;
        let shallow = sorted(database.layout.shallow_commits()?);
        self.with_graph(&database, |store, stored| {
            let graph = stored.graph()?;
            let one = commit_of(&database, store, one)?;
            let other = commit_of(&database, store, other)?;
            let mut table = Vec::new();
            let mut search =
                MergeBaseSearch::growing(&graph, one, other, &mut table).with_shallow(&shallow);
            let bases = core::iter::from_fn(|| search.next(store).transpose());
            bases.map(|base| base.map_err(|error| stored.explain(error, &database))).collect()
        })
    }

    fn walk_log(
        &self,
        tip: &H::Id,
        parents: Parents,
        path: Option<&[u8]>,
        each: &mut dyn FnMut(H::Id) -> io::Result<()>,
    ) -> Result<()> {
        let database = self.latest()?;
        let layout = &database.layout;
        let shallow = sorted(layout.shallow_commits()?);
        let prerequisites = sorted(Omissions::of_store(layout)?.prerequisites);
        let mut passed_on = 0u64;
        // A failure of `each` is the job's result, so that it does not run again.
        let ended = self.with_graph(&database, |store, stored| {
            let graph = stored.graph()?;
            let mut again = passed_on;
            let mut table = Vec::new();
            let mut trees = Vec::new();
            let mut log = Log::new(&graph, commit_of(&database, store, tip)?)
                .with_shallow(&shallow)
                .with_prerequisites(&prerequisites);
            if parents == Parents::All {
                log = log.with_all_parents_growing(&mut table);
            }
            if let Some(path) = path {
                log = log.with_path_growing(path, &mut trees);
            }
            while let Some(id) =
                log.next(store).map_err(|error| stored.explain(error, &database))?
            {
                if again > 0 {
                    again -= 1;
                } else if let Err(error) = each(id) {
                    return Ok(Err(error));
                } else {
                    passed_on += 1;
                }
            }
            Ok(Ok(()))
        });
        ended?.map_err(RepositoryError::of_sink)
    }
}

fn sorted<I: Ord>(mut ids: Vec<I>) -> Vec<I> {
    ids.sort_unstable();
    ids
}

fn commit_of<H: Hasher>(
    database: &Database<H>,
    store: &mut DatabaseStore<'_, '_, H>,
    id: &H::Id,
) -> Result<H::Id> {
    store.peel(id, Kind::Commit).map_err(|error| match error.kind() {
        kind @ ErrorKind::WrongKind => {
            let message = format_args!("{id} leads to no commit");
            RepositoryError::new(kind, &database.layout.path, message)
        }
        _ => database.explain(error),
    })
}
