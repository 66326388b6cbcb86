//! Marking all that a commit reaches, for a commit-graph that has no levels to order a walk by.

use super::queue::Queue;
use crate::basics::error::{Buffer, Defect, Error, ErrorKind};
use crate::basics::hash::ObjectId;
use crate::basics::source::Source;
use crate::formats::graph::Graph;

// The marks.
pub(super) const FROM_ONE: u8 = 1;
pub(super) const FROM_OTHER: u8 = 2;
pub(super) const FROM_BOTH: u8 = FROM_ONE | FROM_OTHER;
/// An ancestor of a merge base.
pub(super) const SUPERSEDED: u8 = 4;

/// A byte of marks for each commit, and a stack on which each can be once.
#[derive(Debug)]
pub(super) struct Flood<'a, I, S> {
    graph: &'a Graph<'a, I, S>,
    marks: &'a mut [u8],
    stack: &'a mut [[u8; 4]],
    len: usize,
    /// The commit that has left the stack, until all its parents are marked.
    current: Option<u32>,
    parents_left: u64,
    /// Where the next merge base is sought.
    position: u32,
}

impl<'a, I: ObjectId, S: Source> Flood<'a, I, S> {
    pub(super) fn new(graph: &'a Graph<'a, I, S>, memory: &'a mut [u8]) -> Self {
        let (marks, stack) =
            memory.split_at_mut_checked(graph.count() as usize).unwrap_or_default();
        marks.fill(0);
        let stack = stack.as_chunks_mut().0;
        let parents_left = graph.max_parents();
        Self { graph, marks, stack, len: 0, current: None, parents_left, position: 0 }
    }

    pub(super) fn marks(&self, position: u32) -> u8 {
        self.marks.get(position as usize).copied().unwrap_or(0)
    }

    pub(super) fn next_base(&mut self) -> Result<Option<I>, Error<S::Error>> {
        let base = (self.position..self.graph.count()).find(|at| self.marks(*at) == FROM_BOTH);
        let id = base.map(|base| self.graph.id(base)).transpose()?;
        self.position = base.map_or(u32::MAX, |base| base + 1);
        Ok(id)
    }

    pub(super) fn start(&mut self, id: &I, mark: u8) -> Result<(), Error<S::Error>> {
        if self.stack.len() < self.graph.count() as usize {
            return Err(Error::short(Buffer::Walk, Queue::size(self.graph.count().into())));
        }
        self.reach(self.graph.find(id)?.ok_or(ErrorKind::NotFound)?, mark, 0);
        Ok(())
    }

    /// Gives `mark` to the ancestors of the commit that was started with it, and [`SUPERSEDED`] to
    /// each parent of a commit that is then reached from both sides.
    pub(super) fn spread(&mut self, mark: u8) -> Result<(), Error<S::Error>> {
        let graph = self.graph;
        while let Some(position) = self.current.or_else(|| self.pop()) {
            self.current = Some(position);
            let entry = graph.entry(position)?;
            let more = if self.marks(position) & FROM_BOTH == FROM_BOTH { SUPERSEDED } else { 0 };
            let mut left = self.parents_left;
            for parent in entry.parents() {
                left = left.checked_sub(1).ok_or_else(|| entry.error(Defect::Parent))?;
                self.reach(graph.lowest(parent?)?, mark, more);
            }
            self.parents_left = left;
            self.current = None;
        }
        self.parents_left = graph.max_parents();
        Ok(())
    }

    fn pop(&mut self) -> Option<u32> {
        self.len = self.len.checked_sub(1)?;
        self.stack.get(self.len).map(|top| u32::from_ne_bytes(*top))
    }

    fn reach(&mut self, position: u32, mark: u8, more: u8) {
        let Some(marks) = self.marks.get_mut(position as usize) else { return };
        if let (0, Some(slot)) = (*marks & mark, self.stack.get_mut(self.len)) {
            *slot = position.to_ne_bytes();
            self.len += 1;
        }
        *marks |= mark | more;
    }
}
