//! Questions that a commit-graph answers alone: is-ancestor and merge bases.

use core::iter::FusedIterator;

use super::descent::Walk;
use super::flood::{FROM_ONE, FROM_OTHER, Flood};
use super::queue::Queue;
use crate::basics::error::{Error, ErrorKind};
use crate::basics::hash::ObjectId;
use crate::basics::source::Source;
use crate::formats::graph::Graph;

/// The memory, in bytes, that is enough for any query on a graph of `commits` commits.
///
/// A query holds only the commits at its front, about 11 bytes for each branch that runs beside
/// the others, so far less will nearly always do. On a graph without levels it needs 5 bytes for
/// every commit.
pub const fn walk_size(commits: u32) -> usize {
    let size = Queue::size(commits as u64);
    if size > usize::MAX as u64 { usize::MAX } else { size as usize }
}

/// Whether `ancestor` can be reached from `descendant`. As in git, a commit is its own ancestor.
///
/// The graph comes from `git commit-graph write --reachable`, or from `GraphWriter`.
///
/// The answer is as true as the graph: [`Graph::verify`] shows that it is sound, and
/// [`verify_graph`](super::verify_graph) or a signature over its checksum that it is honest.
///
/// ```
/// use gitpack::history::{is_ancestor, walk_size};
/// use gitpack::{Sha1Id, graph::Graph};
/// # let file = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.graph"));
/// # let offered: Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let installed = "657b1dd809b5a8ce25c3f6fea045a747e99aa15c".parse()?;
///
/// let mut memory = [0; walk_size(100)];
/// assert!(is_ancestor(&Graph::new(file)?, &installed, &offered, &mut memory)?);
/// # Ok::<_, gitpack::Error>(())
/// ```
///
/// # Errors
/// [`ErrorKind::NotFound`] unless both commits are in the graph, [`ErrorKind::BufferTooSmall`]
/// with the graph's [`walk_size`], and [`ErrorKind::Corrupt`] for a fault
/// met on the way.
pub fn is_ancestor<I: ObjectId, S: Source>(
    graph: &Graph<'_, I, S>,
    ancestor: &I,
    descendant: &I,
    memory: &mut [u8],
) -> Result<bool, Error<S::Error>> {
    AncestorCheck::new(graph, *ancestor, *descendant, memory).answer()
}

/// [`is_ancestor`] for a source that may fail for a while.
#[derive(Debug)]
pub struct AncestorCheck<'a, I, S> {
    graph: &'a Graph<'a, I, S>,
    ancestor: I,
    descendant: I,
    search: Search<'a, I, S>,
    /// The ancestor's position and level, once the search has started.
    target: Option<(u32, u32)>,
}

impl<'a, I: ObjectId, S: Source> AncestorCheck<'a, I, S> {
    /// Takes what [`is_ancestor`] does, and reads nothing yet.
    pub fn new(
        graph: &'a Graph<'a, I, S>,
        ancestor: I,
        descendant: I,
        memory: &'a mut [u8],
    ) -> Self {
        Self { graph, ancestor, descendant, search: Search::new(graph, memory), target: None }
    }

    /// Whether the ancestor can be reached from the descendant.
    ///
    /// # Errors
    /// As [`is_ancestor`]. A further call goes on where this one failed.
    pub fn answer(&mut self) -> Result<bool, Error<S::Error>> {
        let (target, floor) = match self.target {
            Some(target) => target,
            None => {
                let position = self.graph.find(&self.ancestor)?.ok_or(ErrorKind::NotFound)?;
                let level = self.graph.entry(position)?.level();
                self.search.start(&self.descendant, FROM_ONE)?;
                *self.target.insert((position, level))
            }
        };
        match &mut self.search {
            Search::Flood(flood) => {
                flood.spread(FROM_ONE)?;
                Ok(flood.marks(target) != 0)
            }
            Search::Walk(walk) => loop {
                match walk.current() {
                    Some(item) if item.position() != target => walk.descend(FROM_ONE, floor)?,
                    found => return Ok(found.is_some()),
                }
            },
        }
    }
}

/// The best common ancestors of two commits, as `git merge-base --all` gives them: those that are
/// no ancestor of another. They come highest level first, if the graph has levels.
///
/// ```
/// use gitpack::graph::Graph;
/// use gitpack::history::{merge_bases, walk_size};
/// # let file = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.graph"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let first = "657b1dd809b5a8ce25c3f6fea045a747e99aa15c".parse()?;
///
/// let (graph, mut memory) = (Graph::new(file)?, [0; walk_size(100)]);
/// let bases: Result<Vec<_>, _> = merge_bases(&graph, &head, &first, &mut memory)?.collect();
/// assert_eq!(bases?, [first]);
/// # Ok::<_, gitpack::Error>(())
/// ```
///
/// # Errors
/// As [`is_ancestor`], here or from the iterator. What it gave before an error are merge bases, but
/// perhaps not all.
pub fn merge_bases<'a, I: ObjectId, S: Source>(
    graph: &'a Graph<'a, I, S>,
    one: &I,
    other: &I,
    memory: &'a mut [u8],
) -> Result<MergeBases<'a, I, S>, Error<S::Error>> {
    let mut bases = MergeBases::new(graph, *one, *other, memory);
    bases.start()?;
    Ok(bases)
}

/// The iterator that [`merge_bases`] makes. It stops after an error; for a source that may fail for
/// a while there are [`new`](Self::new) and [`try_next`](Self::try_next).
#[derive(Debug)]
pub struct MergeBases<'a, I, S> {
    search: Search<'a, I, S>,
    /// The two commits with their marks, until the search has started from them.
    starts: [Option<(I, u8)>; 2],
    failed: bool,
}

impl<'a, I: ObjectId, S: Source> MergeBases<'a, I, S> {
    /// Takes what [`merge_bases`] does, and reads nothing yet.
    pub fn new(graph: &'a Graph<'a, I, S>, one: I, other: I, memory: &'a mut [u8]) -> Self {
        let starts = [Some((one, FROM_ONE)), Some((other, FROM_OTHER))];
        Self { search: Search::new(graph, memory), starts, failed: false }
    }

    /// The next merge base.
    ///
    /// # Errors
    /// As [`is_ancestor`]. A further call goes on where this one failed.
    pub fn try_next(&mut self) -> Result<Option<I>, Error<S::Error>> {
        self.start()?;
        match &mut self.search {
            Search::Walk(walk) => walk.next_base(),
            Search::Flood(flood) => flood.next_base(),
        }
    }

    fn start(&mut self) -> Result<(), Error<S::Error>> {
        for start in &mut self.starts {
            let Some((id, mark)) = *start else { continue };
            self.search.start(&id, mark)?;
            if let Search::Flood(flood) = &mut self.search {
                flood.spread(mark)?;
            }
            *start = None;
        }
        Ok(())
    }
}

impl<I: ObjectId, S: Source> Iterator for MergeBases<'_, I, S> {
    type Item = Result<I, Error<S::Error>>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = (!self.failed).then(|| self.try_next())?;
        self.failed = next.is_err();
        next.transpose()
    }
}

impl<I: ObjectId, S: Source> FusedIterator for MergeBases<'_, I, S> {}

#[derive(Debug)]
enum Search<'a, I, S> {
    Walk(Walk<'a, I, S>),
    Flood(Flood<'a, I, S>),
}

impl<'a, I: ObjectId, S: Source> Search<'a, I, S> {
    fn new(graph: &'a Graph<'a, I, S>, memory: &'a mut [u8]) -> Self {
        if graph.has_levels() {
            Self::Walk(Walk::new(graph, memory))
        } else {
            Self::Flood(Flood::new(graph, memory))
        }
    }

    /// Gives `mark` to the commit `id`. Doing so twice does no harm.
    fn start(&mut self, id: &I, mark: u8) -> Result<(), Error<S::Error>> {
        match self {
            Self::Walk(walk) => walk.start(id, mark),
            Self::Flood(flood) => flood.start(id, mark),
        }
    }
}
