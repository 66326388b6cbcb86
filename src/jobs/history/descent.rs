//! Going down a commit-graph by falling level, with only the commits at the front in memory.

use super::flood::{FROM_BOTH, FROM_ONE, FROM_OTHER, SUPERSEDED};
use super::queue::{Item, Queue};
use crate::basics::error::{Buffer, Defect, Error, ErrorKind};
use crate::basics::hash::ObjectId;
use crate::basics::source::Source;
use crate::formats::graph::Graph;

#[derive(Debug)]
pub(super) struct Walk<'a, I, S> {
    graph: &'a Graph<'a, I, S>,
    queue: Queue<'a>,
    /// The commit that has left the queue, until all its parents are in it.
    current: Option<Item>,
    parents_left: u64,
}

impl<'a, I: ObjectId, S: Source> Walk<'a, I, S> {
    pub(super) fn new(graph: &'a Graph<'a, I, S>, memory: &'a mut [u8]) -> Self {
        Self { graph, queue: Queue::new(memory), current: None, parents_left: graph.max_parents() }
    }

    pub(super) fn start(&mut self, id: &I, marks: u8) -> Result<(), Error<S::Error>> {
        let position = self.graph.find(id)?.ok_or(ErrorKind::NotFound)?;
        self.push(Item::new(self.graph.entry(position)?.level(), position, marks))
    }

    fn push(&mut self, item: Item) -> Result<(), Error<S::Error>> {
        if self.queue.push(item) {
            return Ok(());
        }
        Err(Error::short(Buffer::Walk, Queue::size(self.graph.count().into())))
    }

    /// The highest commit whose parents have not been queued.
    pub(super) fn current(&mut self) -> Option<Item> {
        self.current = self.current.or_else(|| self.queue.pop());
        self.current
    }

    /// Queues those parents of the current commit whose level is at least `floor`. After an error
    /// it queues them all again, and the queue merges the copies.
    pub(super) fn descend(&mut self, marks: u8, floor: u32) -> Result<(), Error<S::Error>> {
        let Some(item) = self.current else { return Ok(()) };
        let entry = self.graph.entry(item.position())?;
        let mut left = self.parents_left;
        for parent in entry.parents() {
            let parent = self.graph.lowest(parent?)?;
            left = left.checked_sub(1).ok_or_else(|| entry.error(Defect::Parent))?;
            let level = self.graph.parent(&entry, parent)?.level();
            if level >= floor {
                self.push(Item::new(level, parent, marks))?;
            }
        }
        self.parents_left = left;
        self.current = None;
        Ok(())
    }

    pub(super) fn next_base(&mut self) -> Result<Option<I>, Error<S::Error>> {
        // Another base needs a way down from each side that passes through no base.
        while self.current.is_some()
            || self.queue.has(FROM_BOTH)
            || self.queue.has(FROM_ONE) && self.queue.has(FROM_OTHER)
        {
            let Some(item) = self.current() else { break };
            if item.marks() == FROM_BOTH {
                let id = self.graph.id(item.position())?;
                self.descend(FROM_BOTH | SUPERSEDED, 0)?;
                return Ok(Some(id));
            }
            self.descend(item.marks(), 0)?;
        }
        Ok(None)
    }
}
