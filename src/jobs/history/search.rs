//! Merge bases from the commits themselves, with as much of a commit-graph as there is.
//!
//! Marks flow from commits to their parents, newest commit first. A commit that gains a mark is
//! queued again, so wrong clocks cost time and never change the answer. The first round starts from
//! the two commits, and finds candidates. The second starts from those, and drops each that another
//! reaches.

use core::fmt;

use super::HistoryError;
use super::commits::{Commits, IdList};
use super::table::{Edge, Node, Table};
use crate::basics::error::Misuse;
use crate::basics::hash::ObjectId;
use crate::basics::memory::Memory;
use crate::basics::source::Source;
use crate::formats::graph::Graph;
use crate::jobs::store::{Objects, Store};

/// A commit that the second round started from. It is the one mark that does not flow.
const CANDIDATE: u32 = 1 << 31;
/// A candidate's ancestor.
const SUPERSEDED: u32 = 1 << 30;
/// The other bits stand for the commits that a round started from.
const STARTS: u32 = 30;
const FROM_BOTH: u32 = 0b11;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Round {
    Start,
    Meet,
    Thin,
    /// The queue holds the merge bases that have not been given.
    Answer,
}

/// The best common ancestors of two commits, as `git merge-base --all` gives them, newest first.
///
/// Commits that the graph lacks are read from the store, so the graph may be old or
/// [empty](Graph::empty). A commit is an ancestor of another if it is their only merge base.
///
/// ```
/// use gitpack::history::{MergeBaseSearch, table_size};
/// use gitpack::{Sha1Id, graph::Graph};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
/// # let head: Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let (mut engine, mut memory) = (gitpack::Engine::new(), [0; 8192]);
/// # let mut workspace = gitpack::Workspace::new(&mut engine, &mut memory);
/// # let objects = gitpack::IndexedPack::new(pack, gitpack::idx::Idx::new(idx)?)?;
/// # let mut store = gitpack::Store::new(objects, &mut workspace);
/// # let first = "657b1dd809b5a8ce25c3f6fea045a747e99aa15c".parse()?;
///
/// let (graph, mut table) = (Graph::empty(), [0; table_size::<Sha1Id>(100)]);
/// let mut bases = MergeBaseSearch::new(&graph, head, first, &mut table);
/// assert_eq!(bases.next(&mut store)?, Some(first));
/// assert_eq!(bases.next(&mut store)?, None);
/// # Ok::<_, gitpack::Error>(())
/// ```
pub struct MergeBaseSearch<'a, I, S> {
    commits: Commits<'a, I, S>,
    table: Table<'a, I>,
    tips: [I; 2],
    round: Round,
    /// The marks with which a commit can lead to nothing new.
    settled: u32,
    /// How many commits wait with fewer marks. The round ends when there are none.
    open: u32,
    /// The marks that are being passed on, and the parent that gets them next.
    flowing: Option<(u32, Edge)>,
}

impl<'a, I: ObjectId, S: Source> MergeBaseSearch<'a, I, S> {
    /// A search from the commits `one` and `other`. `memory` needs the
    /// [`table_size`](super::table_size) of the commits down to a little below the merge bases, or
    /// of both histories if there is no merge base.
    pub fn new(graph: &'a Graph<'a, I, S>, one: I, other: I, memory: &'a mut [u8]) -> Self {
        Self::in_memory(graph, [one, other], Memory::Fixed(memory))
    }

    /// The same, lengthening `memory` as the search needs.
    #[cfg(feature = "alloc")]
    pub fn growing(
        graph: &'a Graph<'a, I, S>,
        one: I,
        other: I,
        memory: &'a mut alloc::vec::Vec<u8>,
    ) -> Self {
        Self::in_memory(graph, [one, other], Memory::Growing(memory))
    }

    fn in_memory(graph: &'a Graph<'a, I, S>, tips: [I; 2], memory: Memory<'a>) -> Self {
        Self {
            commits: Commits::new(graph),
            table: Table::new(memory),
            tips,
            round: Round::Start,
            settled: FROM_BOTH | SUPERSEDED,
            open: 0,
            flowing: None,
        }
    }

    /// As [`Log::with_shallow`](super::Log::with_shallow).
    #[must_use]
    pub fn with_shallow(mut self, commits: &'a [I]) -> Self {
        self.commits.shallow = IdList::new(commits);
        self
    }

    /// The next merge base. The first call does the whole search.
    ///
    /// # Errors
    /// As for [`Log::next`](super::Log::next). A further call goes on where this one failed.
    pub fn next<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
    ) -> Result<Option<I>, HistoryError<O, S, X>> {
        if self.round == Round::Start {
            for (id, mark) in self.tips.into_iter().zip([1, 2]) {
                let node = self.table.enter(&id)?;
                self.commits.load(&mut self.table, node, store)?;
                self.mark(node, mark)?;
            }
            self.round = Round::Meet;
        }
        while self.round != Round::Answer {
            let Some((marks, edge)) = self.flowing else {
                self.take_next()?;
                continue;
            };
            let parent = self.table.parent(edge);
            if let Some((parent, _)) = parent {
                self.commits.load(&mut self.table, parent, store)?;
                self.mark(parent, marks)?;
            }
            self.flowing = parent.map(|(_, next)| (marks, next));
        }
        Ok(self.table.pop()?.map(|node| self.table.id(node)).transpose()?)
    }

    /// Adds `marks` to a commit, and queues it if any is new.
    fn mark(&mut self, node: Node, marks: u32) -> Result<(), Misuse> {
        let record = self.table.at(node)?;
        let before = record.marks.get();
        let after = before | marks;
        if after != before {
            record.marks = after.into();
            self.open -= u32::from(record.queued != 0 && before & self.settled != self.settled);
            self.open += u32::from(after & self.settled != self.settled);
            self.table.push(node)?;
        }
        Ok(())
    }

    /// Lets the marks of the newest commit flow, or ends the round.
    fn take_next(&mut self) -> Result<(), Misuse> {
        if self.open == 0 {
            while self.table.pop()?.is_some() {}
            return if self.round == Round::Meet { self.start_thinning() } else { self.answer() };
        }
        let node = self.table.pop()?.ok_or(Misuse::Order)?;
        let marks = self.table.at(node)?.marks.get();
        self.open -= u32::from(marks & self.settled != self.settled);
        let supersedes = self.round == Round::Thin || marks == FROM_BOTH;
        let more = if supersedes { SUPERSEDED } else { 0 };
        self.flowing = Some((marks & !CANDIDATE | more, Edge::first(node)));
        Ok(())
    }

    /// A commit that every candidate reaches can reach none of them, so the second round may end
    /// there. If the candidates are more than the marks, it goes through all of their history.
    fn start_thinning(&mut self) -> Result<(), Misuse> {
        let mut count = 0;
        for node in self.table.nodes() {
            let marks = &mut self.table.at(node)?.marks;
            count += u32::from(*marks == FROM_BOTH);
            *marks = if *marks == FROM_BOTH { CANDIDATE } else { 0 }.into();
        }
        if count < 2 {
            return self.answer();
        }
        self.round = Round::Thin;
        self.settled = SUPERSEDED | ((1 << count.min(STARTS)) - 1);
        let mut mark = 1;
        for node in self.table.nodes() {
            if self.table.at(node)?.marks == CANDIDATE {
                self.mark(node, mark)?;
                mark <<= u32::from(count <= STARTS);
            }
        }
        Ok(())
    }

    fn answer(&mut self) -> Result<(), Misuse> {
        self.round = Round::Answer;
        for node in self.table.nodes() {
            if self.table.at(node)?.marks.get() & (CANDIDATE | SUPERSEDED) == CANDIDATE {
                self.table.push(node)?;
            }
        }
        Ok(())
    }
}

impl<I: fmt::Debug, S> fmt::Debug for MergeBaseSearch<'_, I, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MergeBaseSearch").field("tips", &self.tips).finish_non_exhaustive()
    }
}
