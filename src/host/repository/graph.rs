//! A store's commit-graph.

use core::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;
use std::vec::Vec;

use super::bytes::Whole;
use super::error::{RepositoryError, Result};
use super::layers::{GRAPH, LayerFiles};
use super::layout::Layout;
use super::objects::{Database, DatabaseStore};
use super::reader::Reader;
use super::{Repository, lock};
use crate::basics::error::{Error, FileKind, Limit};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::source::Source;
use crate::formats::graph::{Graph, Layer};

/// A commit-graph that has been verified in itself, unless it comes from [`unverified`](Self::unverified).
pub(super) struct StoredGraph<I> {
    pub(super) files: LayerFiles,
    pub(super) layers: Vec<Layer<I, Whole>>,
}

impl<I: ObjectId> StoredGraph<I> {
    /// The files of the store's graph. A graph only saves work, so here and in the next two calls one that is
    /// damaged is a warning, and then as empty as one that is not there.
    pub(super) fn files(layout: &Layout) -> LayerFiles {
        let files = GRAPH.find::<I>(&info_dirs(layout), &layout.options);
        layout.warnings.pass_over(files).flatten().unwrap_or_default()
    }

    /// For a caller that verifies what it uses.
    pub(super) fn unverified(files: LayerFiles, layout: &Layout) -> Self {
        let opened = files.open(Layer::new).and_then(|layers| {
            let this = Self { layers, files };
            this.graph().map(drop).map(|()| this)
        });
        layout.warnings.pass_over(opened).unwrap_or_else(Self::none)
    }

    pub(super) fn verified(self, layout: &Layout, hasher: impl Hasher<Id = I>) -> Self {
        layout.warnings.pass_over(self.verify(hasher)).map_or_else(Self::none, |()| self)
    }

    fn none() -> Self {
        Self { files: LayerFiles::default(), layers: Vec::new() }
    }

    /// Plain slices are read in half the time.
    pub(super) fn verify(&self, hasher: impl Hasher<Id = I>) -> Result<()> {
        let layers = self.layers.iter().map(|layer| Layer::new(&**layer.source()));
        let layers = layers.collect::<Result<Vec<_>, _>>();
        let verified = layers.and_then(|layers| Graph::chain(&layers)?.verify(hasher));
        verified.map_err(|error| self.files.explain(error))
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

/// Verifying so many bytes of a graph takes some ten times as long as reading a commit from the store.
const BYTES_PER_COMMIT: u64 = 32 << 10;

impl<H: Hasher + Clone + Send> Repository<H> {
    /// Runs a `job` on history, with the store's graph if that is sound and repays its verification.
    ///
    /// Only all of a graph can be verified. So beside a large one the job first runs without it, limited to
    /// the commits that can be read in a tenth of that time, and runs again if it fails.
    pub(super) fn with_graph<T>(
        &self,
        database: &Database<H>,
        mut job: impl FnMut(&mut DatabaseStore<'_, '_, H>, &StoredGraph<H::Id>) -> Result<T>,
    ) -> Result<T> {
        let options = &database.layout.options;
        let files = StoredGraph::<H::Id>::files(&database.layout);
        let known = lock(&self.graph).clone().filter(|known| known.files.are::<H::Id>(&files));
        let commits =
            files.layers.iter().map(|(_, file)| file.size()).sum::<u64>() / BYTES_PER_COMMIT;
        if known.is_none()
            && commits > 4
            && options.limits.check(Limit::ObjectCount, commits).is_ok()
        {
            let options =
                options.clone().with_limits(options.limits.with(Limit::ObjectCount, commits));
            let mut reader = Reader::new(database.hasher.clone(), &options);
            if let Ok(done) = reader.with_store(database, |store| job(store, &StoredGraph::none()))
            {
                return Ok(done);
            }
        }
        let stored = known.unwrap_or_else(|| {
            let opened = StoredGraph::unverified(files, &database.layout);
            Arc::new(opened.verified(&database.layout, database.hasher.clone()))
        });
        *lock(&self.graph) = Some(stored.clone());
        database.with_store(|store| job(store, &stored))
    }
}
