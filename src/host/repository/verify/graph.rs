//! Checking a commit-graph in itself, and against the repository that it lies in.

use core::cmp::Reverse;
use std::path::{Path, PathBuf};
use std::vec::Vec;

use super::{Hash, Verifier};
use crate::basics::error::ErrorKind;
use crate::basics::progress::Progress;
use crate::formats::chunk::Chunks;
use crate::formats::graph::Layer;
use crate::host::repository::bytes::{Bytes, Whole, load_text};
use crate::host::repository::error::{InFile, RepositoryError, Result};
use crate::host::repository::graph::{StoredGraph, info_dirs};
use crate::host::repository::layers::{GRAPH, LayerFiles};
use crate::host::repository::objects::{Database, DatabaseStore};
use crate::host::repository::text;
use crate::jobs::history::{verify_filter_growing, verify_graph};

impl Verifier {
    /// One file, with the layers below it.
    pub(super) fn graph<H: Hash>(&mut self, path: &Path, bytes: &Whole) -> Result<()> {
        if self.passed.contains(path) {
            return Ok(());
        }
        let bases = Layer::new(&**bytes).and_then(|layer| layer.bases().collect());
        let bases: Vec<H::Id> = bases.in_file(path)?;
        // The layers below it and its commits may be gone.
        if is_left_over(path)? {
            let chunks = Chunks::<H::Id, _>::new(&**bytes, 8, bytes[6]);
            return chunks.and_then(|it| it.verify(H::default())).in_file(path);
        }
        let options = self.options.clone();
        self.check_graph::<H>(path, |dirs| {
            let mut files = GRAPH.named(path, &bases, dirs, &options)?;
            files.layers.push((path.to_path_buf(), Bytes::Whole(bytes.clone())));
            Ok(files)
        })
    }

    /// A chain file, and its layers.
    pub(super) fn graph_chain<H: Hash>(&mut self, path: &Path, text: &[u8]) -> Result<()> {
        let options = self.options.clone();
        self.check_graph::<H>(path, |dirs| {
            let files = GRAPH.of_chain::<H::Id>(path, text, dirs, &options)?;
            files.expect_git_loads::<H::Id>(&GRAPH, text).map(|()| files)
        })
    }

    fn check_graph<H: Hash>(
        &mut self,
        path: &Path,
        find: impl FnOnce(&[PathBuf]) -> Result<LayerFiles>,
    ) -> Result<()> {
        let info = GRAPH.home(path).filter(|dir| !self.is_alone && dir.ends_with("info"));
        let objects = info.as_deref().and_then(Path::parent);
        let objects = objects.filter(|dir| dir.ends_with("objects") || dir.join("pack").is_dir());
        let layout = objects.map(|dir| self.layout(dir)).transpose()?.map(|(layout, _)| layout);
        let files = find(&layout.as_ref().map(info_dirs).unwrap_or_default())?;
        let stored = StoredGraph { layers: files.open(Layer::new)?, files };
        stored.verify(H::default())?;
        if let Some(layout) = layout {
            let database = Database::open_as_git(layout, H::default()).in_file(path)?;
            database.with_store(|store| against_objects(&stored, store))?;
        }
        self.passed.extend(stored.files.layers.into_iter().map(|(path, _)| path));
        Ok(())
    }
}

/// Whether the layer at `path` lies with a chain or a lone file that it is no part of. Git leaves
/// such layers for a while, and reads none of them.
fn is_left_over(path: &Path) -> Result<bool> {
    let file = path.file_name().unwrap_or_default();
    if !file.as_encoded_bytes().ends_with(GRAPH.layer[1].as_bytes()) {
        return Ok(false);
    }
    let names_it = |line: &[u8]| file.eq_ignore_ascii_case(GRAPH.layer(line.escape_ascii()));
    Ok(match load_text(&path.with_file_name(GRAPH.chain))? {
        Some(text) => !text::lines(&text).any(names_it),
        None => GRAPH.home(path).is_some_and(|dir| dir.join(GRAPH.lone).exists()),
    })
}

fn against_objects<H: Hash>(
    stored: &StoredGraph<H::Id>,
    store: &mut DatabaseStore<'_, '_, H>,
) -> Result<()> {
    let (graph, database) = (&stored.graph()?, *store.objects());
    verify_graph(graph, store).map_err(|error| stored.explain(error, database))?;

    let mut order = Vec::new();
    for position in 0..graph.count() {
        let entry = graph.entry(position).map_err(|error| stored.files.explain(error))?;
        order.push((Reverse(entry.time()), position));
    }
    order.sort_unstable();
    let (mut memory, mut listener) =
        (Vec::new(), database.layout.options.listener("Checking filters"));
    for (done, (_, position)) in (1..).zip(order) {
        verify_filter_growing(graph, position, store, &mut memory).map_err(|error| match stored
            .explain(error, database)
        {
            error if error.kind() != ErrorKind::NotFound => error,
            error => RepositoryError::new(error.kind(), &stored.files.path, error)
                .about("its filters cannot be checked"),
        })?;
        listener(Progress::new(done, graph.count().into()));
    }
    Ok(())
}
