//! The commits that some tips reach, each read once.

use alloc::vec::Vec;
use core::ops::Range;

use hashbrown::HashMap;

use crate::basics::error::{Defect, Error, Limit};
use crate::basics::hash::ObjectId;
use crate::formats::object::{Commit, Kind};
use crate::jobs::reach::Position;
use crate::jobs::read::Reader;

pub(super) struct Node<I> {
    pub(super) id: I,
    pub(super) tree: I,
    pub(super) time: u64,
    /// In the index.
    pub(super) position: Option<u32>,
    parents: Range<usize>,
}

/// A commit's number is its place in `nodes`.
pub(super) struct Commits<I> {
    pub(super) nodes: Vec<Node<I>>,
    /// So many of the first are the tips, in their order but without repeats.
    pub(super) tips: usize,
    parents: Vec<usize>,
}

impl<I> Commits<I> {
    pub(super) fn parents(&self, number: usize) -> &[usize] {
        &self.parents[self.nodes[number].parents.clone()]
    }
}

impl<I: ObjectId> Commits<I> {
    /// Refuses a commit of the index whose parent is not in it.
    pub(super) fn gather(
        reader: &mut dyn Reader<I>,
        tips: &[I],
        position: Position<'_, I>,
    ) -> Result<Self, Error> {
        let (mut nodes, mut numbers) = (Vec::new(), HashMap::new());
        let mut number_of = |id: I, nodes: &mut Vec<Node<I>>| {
            let number = *numbers.entry(id).or_insert(nodes.len());
            if number == nodes.len() {
                let position = position(&id)?;
                nodes.push(Node { id, tree: I::ZERO, time: 0, position, parents: 0..0 });
            }
            Ok::<_, Error>(number)
        };
        tips.iter().try_for_each(|&id| number_of(id, &mut nodes).map(drop))?;
        let tips = nodes.len();
        let (mut parents, mut buf, mut next) = (Vec::new(), Vec::new(), 0);
        while let Some(&Node { id, position, .. }) = nodes.get(next) {
            reader.limits().check(Limit::ObjectCount, nodes.len() as u64)?;
            reader.read(&id, Kind::Commit, &mut buf)?;
            let (commit, first) = (Commit::new(&buf)?, parents.len());
            for parent in commit.parents() {
                let parent = number_of(parent, &mut nodes)?;
                if position.is_some() && nodes[parent].position.is_none() {
                    return Err(Defect::Closure.into());
                }
                parents.push(parent);
            }
            let parents = first..parents.len();
            nodes[next] = Node { id, tree: commit.tree(), time: commit.time(), position, parents };
            next += 1;
        }
        Ok(Self { nodes, tips, parents })
    }
}
