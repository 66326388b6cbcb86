//! A store's commit-graph.

use core::fmt::Display;
use std::path::PathBuf;
use std::vec::Vec;

use super::bytes::Whole;
use super::error::{RepositoryError, Result};
use super::layers::{GRAPH, LayerFiles};
use super::layout::Layout;
use super::objects::Database;
use crate::basics::error::{Error, FileKind};
use crate::basics::hash::{Hasher, ObjectId};
use crate::formats::graph::{Graph, Layer};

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
