//! Making a repository's commit-graph, or the next layer of its chain.

use std::path::Path;
use std::vec::Vec;

use super::commits_of;
use super::footing::{CHECKS_PER_COMMIT, News};
use super::pending::{NewLayer, PendingWrite, Target};
use super::survey::Survey;
use crate::basics::error::{ErrorKind, Misuse};
use crate::basics::hash::Hasher;
use crate::formats::graph::{FilterVersion, Graph, Layer, Split};
use crate::host::repository::Repository;
use crate::host::repository::bytes::Whole;
use crate::host::repository::error::{RepositoryError, Result};
use crate::host::repository::graph::{StoredGraph, info_dirs};
use crate::host::repository::layers::GRAPH;
use crate::host::repository::objects::{Database, DatabaseStore};
use crate::jobs::history::GraphWriter;
use crate::jobs::store::Store;

/// Settings for [`Repository::prepare_graph`].
#[derive(Clone, Copy, Debug, Default)]
pub struct GraphOptions {
    filters: Option<bool>,
    filter_version: Option<FilterVersion>,
    only_reachable: bool,
    split: Option<Split>,
}

impl GraphOptions {
    /// One file for the commits that refs reach and those in packs, with changed-path filters if the
    /// graph so far has them.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to add changed-path filters, whatever the graph so far has.
    #[must_use]
    pub fn with_filters(self, filters: bool) -> Self {
        Self { filters: Some(filters), ..self }
    }

    /// Adds filters of this version. The default is that of the graph so far, or else 1.
    #[must_use]
    pub fn with_filter_version(self, version: FilterVersion) -> Self {
        Self { filters: Some(true), filter_version: Some(version), ..self }
    }

    /// Whether to take only the commits that refs and `HEAD` reach.
    #[must_use]
    pub fn with_only_reachable(self, only_reachable: bool) -> Self {
        Self { only_reachable, ..self }
    }

    /// Writes a layer of the chain by this rule, in place of one file.
    #[must_use]
    pub fn with_split(self, split: Split) -> Self {
        Self { split: Some(split), ..self }
    }
}

impl<H: Hasher + Clone + Send> Repository<H> {
    /// Makes `info/commit-graph`, or a layer of its chain, as `git commit-graph write` does. Commits
    /// that only wait for a prune are left out, and so are those of a pack that has no `.idx`.
    ///
    /// # Errors
    /// As for [`read`](Self::read); for a store that has no `objects` directory; for a shallow clone;
    /// if a broken ref or a damaged pack would leave out commits; and if git holds its lock, or would not
    /// touch this repository.
    pub fn prepare_graph(&self, options: GraphOptions) -> Result<PendingWrite> {
        self.prepare(|database| self.make_graph(database, options, options.only_reachable))
    }

    /// With `may_skip`, large layers that stay as they are go [unread](super::footing).
    fn make_graph(
        &self,
        database: &Database<H>,
        options: GraphOptions,
        may_skip: bool,
    ) -> Result<PendingWrite> {
        let layout = &database.layout;
        let refusal = |why| RepositoryError::new(Misuse::Empty, &layout.path, why);
        let Some(info) = info_dirs(layout).into_iter().next() else {
            return Err(refusal("a commit-graph belongs in a repository or its objects directory"));
        };
        if !layout.shallow_commits::<H::Id>()?.is_empty() {
            return Err(refusal(
                "this is a shallow clone, and a commit-graph needs every commit's parents",
            ));
        }
        let target = Target::begin(&GRAPH, &info, &layout.warnings)?;
        let mut reader = database.reader();
        let mut store = Store::owning(database, reader.workspace());
        let tips = commits_of(&mut store, self.refs.complete()?)?;

        let old = StoredGraph::unverified(StoredGraph::<H::Id>::files(layout), layout);
        let (graph, mut unread, mut is_little_new) = (old.graph()?, None, false);
        if may_skip && graph.count() > 0 {
            let most = database.packs.objects().max(graph.count().into()) / CHECKS_PER_COMMIT;
            let news = News::find(&mut store, &tips, &graph, most);
            is_little_new = u64::from(news.count) < most;
            let split = options.split.filter(|_| is_little_new);
            unread =
                split.and_then(|it| news.check_footing(&mut store, &graph, &old.files.path, it));
        }
        let old = if unread.is_some() { old } else { old.verified(layout, store.hasher()) };
        let unread = unread.unwrap_or(0);
        let had_filters = old.layers.last().and_then(Layer::filter_version);
        let filters = match options.filters {
            Some(true) => (options.filter_version)
                .or_else(|| old.layers.iter().rev().find_map(Layer::filter_version))
                .or(Some(FilterVersion::V1)),
            Some(false) => None,
            None => had_filters,
        };
        // A survey costs what all objects do, and repays that only where many filters are made.
        let has_many_filters = filters.is_some() && !(is_little_new && filters == had_filters);
        let Survey { mut commits, intact } = if has_many_filters || !options.only_reachable {
            Survey::new(&mut store, has_many_filters)?
        } else {
            Survey { commits: Vec::new(), intact: false }
        };
        let mut packs: Vec<_> = database.packs.iter().map(|pack| pack.path.clone()).collect();
        if options.only_reachable {
            commits.clear();
            packs.clear();
        } else {
            database.expect_all_packs(Path::new(""))?;
        }
        commits.extend(&tips);
        if commits.is_empty() {
            layout
                .warnings
                .add(refusal("no commit is in a pack or on a ref, so no commit-graph is written"));
            return Ok(PendingWrite::default());
        }

        let (mut store, mut file) = (store.with_id_check(!intact), Vec::new());
        let mut listener = layout.options.listener("Computing filters");
        let mut write = |commits: &[H::Id]| {
            let split = options.split.unwrap_or(Split::Replace);
            let (split, base) = choose_base(&mut store, split, commits, &old, unread, &info)?;
            let writer = GraphWriter::new().with_filters(filters).with_split(split);
            let writer = writer.with_progress(&mut *listener);
            let written = writer.write(&mut store, commits.iter().copied(), &base, &mut file);
            written.map_err(|error| old.explain(error, database))
        };
        let mut written = write(&commits);
        // Git may have dropped a parent or a tree of a commit that no ref reaches. Nothing is written
        // before all have been read.
        let is_missing = matches!(&written, Err(error) if error.kind() == ErrorKind::NotFound);
        if is_missing && (1..commits.len()).contains(&tips.len()) {
            written = write(&tips);
        }
        // What is taken from a layer must be sound, and an error may come from damage in one.
        if unread > 0
            && !written.as_ref().is_ok_and(|it| it.is_none_or(|it| it.layers_kept() >= unread))
        {
            return self.make_graph(database, options, false);
        }
        let Some(written) = written? else { return Ok(PendingWrite::default()) };
        let new = NewLayer { checksum: written.checksum(), file: Whole::new(file), bitmap: None };
        let below = options.split.map(|_| &old.files.layers[..written.layers_kept()]);
        Ok(target.finish(new, below)?.describing(packs))
    }
}

/// The rule by which `commits` join `old`, and the graph that it applies to.
///
/// Layers of an alternate, which lie outside `info`, are not merged if they can be built on. Its lone
/// file cannot, since no chain file could name it.
fn choose_base<'a, H: Hasher>(
    store: &mut DatabaseStore<'_, '_, H>,
    split: Split,
    commits: &[H::Id],
    old: &'a StoredGraph<H::Id>,
    unread: usize,
    info: &Path,
) -> Result<(Split, Graph<'a, H::Id, Whole>)> {
    let graph = old.graph()?;
    // `git fsck` fails if git cannot load the graph, or has pruned one of its commits.
    let is_held = |position| graph.id(position).is_ok_and(|id| store.objects().holds(&id));
    let first_read = old.layers[..unread].iter().map(Layer::count).sum();
    if split == Split::Replace
        || !(first_read..graph.count()).all(is_held)
        || old.files.expect_usable::<H::Id>(&GRAPH).is_err()
    {
        return Ok((Split::Replace, graph));
    }
    let Some(top) = old.files.layers.iter().rposition(|(path, _)| !path.starts_with(info)) else {
        return Ok((split, graph));
    };
    let added = News::find(store, commits, &graph, u64::MAX).count;
    Ok(if added > 0 && old.files.path.ends_with(GRAPH.lone) {
        (Split::Replace, graph)
    } else if split == Split::Merge && split.layers_kept(&graph, added) <= top {
        let below = Graph::chain(&old.layers[..=top]);
        (Split::NoMerge, below.map_err(|error| old.files.explain(error))?)
    } else {
        (split, graph)
    })
}
