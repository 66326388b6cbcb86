//! The history of a commit, or of one path in it.

mod all_parents;
mod first_parents;
mod path;

use core::fmt;

use all_parents::AllParents;
use first_parents::FirstParents;
use path::Path;

use super::HistoryError;
use super::commits::{Commits, IdList};
use crate::basics::hash::ObjectId;
use crate::basics::memory::Memory;
use crate::basics::source::Source;
use crate::formats::graph::Graph;
use crate::jobs::store::{Objects, Store};

/// The commits of a history, as `git rev-list --first-parent` lists them, or
/// [with all parents](Self::with_all_parents) as `git rev-list` does.
///
/// Commits that are in the graph are not read from the store, nor are their trees if their filters
/// rule the path out. [`Graph::empty`] serves where there is no graph.
///
/// ```
/// use gitpack::{graph::Graph, history::Log};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let (mut engine, mut memory) = (gitpack::Engine::new(), [0; 8192]);
/// # let mut workspace = gitpack::Workspace::new(&mut engine, &mut memory);
/// # let objects = gitpack::IndexedPack::new(pack, gitpack::idx::Idx::new(idx)?)?;
/// # let mut store = gitpack::Store::new(objects, &mut workspace);
/// # let file = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.graph"));
///
/// let (graph, mut commits) = (Graph::new(file)?, Vec::new());
/// let mut log = Log::new(&graph, head).with_path("config/station.toml", &mut []);
/// while let Some(commit) = log.next(&mut store)? {
///     commits.push(commit);
/// }
/// assert_eq!((commits.len(), commits[0]), (3, head));
/// # Ok::<_, gitpack::Error>(())
/// ```
pub struct Log<'a, I, S> {
    tip: I,
    scope: Scope<'a, I, S>,
    walk: Walk<'a, I, S>,
}

/// Which commits belong to the log, whichever parents it follows.
struct Scope<'a, I, S> {
    commits: Commits<'a, I, S>,
    prerequisites: IdList<'a, I>,
    path: Option<Path<'a, I>>,
}

enum Walk<'a, I, S> {
    First(FirstParents<'a, I, S>),
    All(AllParents<'a, I>),
}

impl<'a, I: ObjectId, S: Source> Log<'a, I, S> {
    /// The history of the commit `tip`, which comes first.
    pub fn new(graph: &'a Graph<'a, I, S>, tip: I) -> Self {
        let commits = Commits::new(graph);
        let scope = Scope { commits, prerequisites: IdList::new(&[]), path: None };
        Self { tip, scope, walk: Walk::First(FirstParents::new(tip)) }
    }

    /// Follows every parent of a merge, newest commit first. With a path, a commit is left out if
    /// any parent has the same files there, and only the first such parent is followed.
    ///
    /// `memory` needs the [`table_size`](super::table_size) of the commits that are walked, listed
    /// or not.
    #[must_use]
    pub fn with_all_parents(mut self, memory: &'a mut [u8]) -> Self {
        self.walk = Walk::All(AllParents::new(self.tip, Memory::Fixed(memory)));
        self
    }

    /// The same, lengthening `memory` as the walk needs.
    #[cfg(feature = "alloc")]
    #[must_use]
    pub fn with_all_parents_growing(mut self, memory: &'a mut alloc::vec::Vec<u8>) -> Self {
        self.walk = Walk::All(AllParents::new(self.tip, Memory::Growing(memory)));
        self
    }

    /// Keeps only the commits that change the file at `path`, or a file below it. It is taken
    /// literally; a slash at its end admits only directories, and an empty one is the root.
    ///
    /// `memory` is that of [`Changes`](crate::store::Changes). It is used only where the path is a
    /// directory.
    #[must_use]
    pub fn with_path(
        mut self,
        path: &'a (impl AsRef<[u8]> + ?Sized),
        memory: &'a mut [u8],
    ) -> Self {
        self.scope.path = Some(Path::new(path.as_ref(), Memory::Fixed(memory)));
        self
    }

    /// The same, lengthening `memory` as the trees need.
    #[cfg(feature = "alloc")]
    #[must_use]
    pub fn with_path_growing(
        mut self,
        path: &'a (impl AsRef<[u8]> + ?Sized),
        memory: &'a mut alloc::vec::Vec<u8>,
    ) -> Self {
        self.scope.path = Some(Path::new(path.as_ref(), Memory::Growing(memory)));
        self
    }

    /// Takes these commits to have no parents, as the `shallow` file of a shallow clone says. As in
    /// git, the graph is then left unused. A long list is searched faster if it is sorted.
    #[must_use]
    pub fn with_shallow(mut self, commits: &'a [I]) -> Self {
        self.scope.commits.shallow = IdList::new(commits);
        self
    }

    /// Neither lists these commits nor follows their parents: a bundle's history ends at its
    /// prerequisites. They are read only to be compared at a path.
    #[must_use]
    pub fn with_prerequisites(mut self, commits: &'a [I]) -> Self {
        self.scope.prerequisites = IdList::new(commits);
        self
    }

    /// The next commit. The store is free for other reads between calls.
    ///
    /// # Errors
    /// See [`Store`]; and [`BufferTooSmall`](crate::ErrorKind::BufferTooSmall) for the log's own
    /// memory, or a fault in the graph. A further call goes on where this one failed, so a source
    /// may answer "not yet".
    pub fn next<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
    ) -> Result<Option<I>, HistoryError<O, S, X>> {
        match &mut self.walk {
            Walk::First(walk) => walk.next(&mut self.scope, store),
            Walk::All(walk) => walk.next(&mut self.scope, store),
        }
    }
}

impl<I: fmt::Debug, S> fmt::Debug for Log<'_, I, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Log").field("tip", &self.tip).finish_non_exhaustive()
    }
}
