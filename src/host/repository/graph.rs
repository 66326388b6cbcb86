//! A store's commit-graph, and the log that it speeds up.

use core::fmt::Display;
use std::io;
use std::path::PathBuf;
use std::vec::Vec;

use super::Repository;
use super::bytes::Whole;
use super::closure::parents;
use super::error::{RepositoryError, Result};
use super::layers::{GRAPH, LayerFiles};
use super::layout::Layout;
use super::objects::Database;
use super::omissions::Omissions;
use crate::basics::error::{Error, ErrorKind, FileKind};
use crate::basics::hash::{Hasher, ObjectId};
use crate::formats::graph::{Graph, Layer};
use crate::formats::object::Kind;
use crate::jobs::history::Log;

/// A commit-graph that has been verified in itself.
pub(super) struct StoredGraph<I> {
    pub(super) files: LayerFiles,
    pub(super) layers: Vec<Layer<I, Whole>>,
}

impl<I: ObjectId> StoredGraph<I> {
    pub(super) fn new(files: LayerFiles, hasher: impl Hasher<Id = I>) -> Result<Self> {
        let this = Self { layers: files.open(Layer::new)?, files };
        this.graph()?.verify(hasher).map_err(|error| this.files.explain(error))?;
        Ok(this)
    }

    /// The store's graph. It only saves work, so one that is damaged is a warning, and then as empty
    /// as one that is not there.
    pub(super) fn find(layout: &Layout, hasher: impl Hasher<Id = I>) -> Self {
        let files = GRAPH.find::<I>(&info_dirs(layout), &layout.options);
        let opened = files.and_then(|files| files.map(|it| Self::new(it, hasher)).transpose());
        let none = || Self { files: LayerFiles::default(), layers: Vec::new() };
        layout.warnings.pass_over(opened).flatten().unwrap_or_else(none)
    }

    pub(super) fn graph(&self) -> Result<Graph<'_, I, Whole>> {
        Graph::chain(&self.layers).map_err(|error| self.files.explain(error))
    }

    /// An error of a job on the graph and the store, with the name of the file that it is in.
    pub(super) fn explain<E>(
        &self,
        error: Error<E>,
        database: &Database<impl Hasher>,
    ) -> RepositoryError
    where
        Error<E>: Display,
    {
        match error.file() {
            Some(FileKind::Graph) => self.files.explain(error),
            _ => database.explain(error),
        }
    }
}

/// Where the store's graph may be: its own `info` directory, then those of its alternates.
pub(super) fn info_dirs(layout: &Layout) -> Vec<PathBuf> {
    layout.objects_dirs.iter().map(|objects| objects.join("info")).collect()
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
        let database = self.latest()?;
        let layout = &database.layout;
        let shallow = layout.shallow_commits()?;
        let prerequisites = Omissions::<H::Id>::of_store(layout)?.prerequisites;
        let stored = StoredGraph::find(layout, database.hasher.clone());
        let (graph, mut memory) = (stored.graph()?, Vec::new());
        database.with_store(|store| {
            let commit = store.peel(tip, Kind::Commit).map_err(|error| match error.kind() {
                kind @ ErrorKind::WrongKind => RepositoryError::new(
                    kind,
                    &layout.path,
                    format_args!("{tip} leads to no commit"),
                ),
                _ => database.explain(error),
            })?;
            let mut log = Log::new(&graph, commit).with_shallow(&shallow);
            if let Some(path) = path {
                log = log.with_path_growing(path, &mut memory);
            }
            while let Some(id) =
                log.next(store).map_err(|error| stored.explain(error, &database))?
            {
                each(id).map_err(RepositoryError::of_sink)?;
                if !prerequisites.is_empty() {
                    let parents = parents(store, &id).map_err(|error| database.explain(error))?;
                    if parents.first().is_some_and(|parent| prerequisites.contains(parent)) {
                        break;
                    }
                }
            }
            Ok(())
        })
    }
}
