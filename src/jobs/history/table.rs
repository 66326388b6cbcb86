//! The commits that a walk over all parents has met, in the caller's memory.
//!
//! A record holds one commit, and also one bucket of the index of ids and one slot of the queue. So
//! the three grow together at the end of the memory, and nothing has to move. A bucket is a search
//! tree on the bits of the id, which keeps a look-up short even among ids that were made to collide.

use core::cmp::Reverse;
use core::marker::PhantomData;

use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::basics::error::{Buffer, Error, ErrorKind, Misuse};
use crate::basics::hash::ObjectId;
use crate::basics::memory::Memory;

type U32 = zerocopy::native_endian::U32;
type U64 = zerocopy::native_endian::U64;

/// The number of a record, from 1 on.
#[derive(Clone, Copy, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(transparent)]
pub(super) struct Node(U32);

impl Node {
    pub(super) const NONE: Self = Self::new(0);

    const fn new(number: u32) -> Self {
        Self(U32::new(number))
    }

    fn is_none(self) -> bool {
        self == Self::NONE
    }
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Record<Id> {
    /// All zeros in a record that only carries on a list of parents.
    id: Id,
    /// The root of the bucket with this record's number.
    bucket: Node,
    branches: [Node; 2],
    /// What the queue has in the slot with this record's number.
    slot: Node,
    /// How many commits were queued before it, which settles the order among equal times.
    turn: U32,
    parents: [Node; 2],
    more_parents: Node,
    /// Its position in the commit-graph plus 1, or 0.
    pub(super) listed: U32,
    pub(super) time: U64,
    pub(super) tree: Id,
    /// For the walk's own use.
    pub(super) marks: U32,
    /// Whether its time, its tree and its parents are known.
    pub(super) loaded: u8,
    pub(super) queued: u8,
}

impl<Id> Record<Id> {
    /// The queue gives the highest first.
    fn rank(&self) -> (u64, Reverse<u32>) {
        (self.time.get(), Reverse(self.turn.get()))
    }
}

/// A place in a commit's list of parents.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Edge {
    holder: Node,
    index: u8,
}

impl Edge {
    pub(super) fn first(commit: Node) -> Self {
        Self { holder: commit, index: 0 }
    }
}

/// The memory, in bytes, for a walk over all parents that meets `commits` commits: 86 bytes each
/// with SHA-1, and 110 with SHA-256.
///
/// A walk meets the parents of each commit that it reads. A merge of more than two counts once more
/// for every two further parents.
pub const fn table_size<I: ObjectId>(commits: usize) -> usize {
    commits.saturating_mul(size_of::<Record<I::Raw>>())
}

pub(super) struct Table<'a, I> {
    memory: Memory<'a>,
    len: u32,
    /// A power of two, and at most `len` once there is a record.
    buckets: u32,
    waiting: u32,
    turns: u32,
    id: PhantomData<I>,
}

impl<'a, I: ObjectId> Table<'a, I> {
    pub(super) fn new(memory: Memory<'a>) -> Self {
        Self { memory, len: 0, buckets: 1, waiting: 0, turns: 0, id: PhantomData }
    }

    pub(super) fn len(&self) -> u32 {
        self.len
    }

    pub(super) fn nodes(&self) -> impl Iterator<Item = Node> + use<I> {
        (0..self.len).map(|index| Node::new(index + 1))
    }

    #[inline]
    pub(super) fn at(&mut self, node: Node) -> Result<&mut Record<I::Raw>, Misuse> {
        at(self.records(), node)
    }

    #[inline]
    fn records(&mut self) -> &mut [Record<I::Raw>] {
        let records = <[_]>::mut_from_prefix_with_elems(self.memory.bytes(), self.len as usize);
        records.map_or(&mut [], |(records, _)| records)
    }

    pub(super) fn id(&mut self, node: Node) -> Result<I, Misuse> {
        Ok(I::from_raw(self.at(node)?.id))
    }

    /// The record of the commit `id`, which is added if there is none.
    pub(super) fn enter(&mut self, id: &I) -> Result<Node, Error> {
        if *id == I::ZERO {
            return Err(ErrorKind::NotFound.into());
        }
        if self.len / 2 >= self.buckets {
            self.double_buckets()?;
        }
        let buckets = self.buckets;
        // With no record there is no bucket either.
        if let Ok(found) = link_to(self.records(), buckets, id)
            && !found.is_none()
        {
            return Ok(*found);
        }
        let node = self.append()?;
        let records = self.records();
        at(records, node)?.id = id.to_raw();
        *link_to(records, buckets, id)? = node;
        Ok(node)
    }

    fn append(&mut self) -> Result<Node, Error> {
        let len = self.len.checked_add(1).ok_or(Misuse::OutOfRange)?;
        let size = u64::from(len) * table_size::<I>(1) as u64;
        if !self.memory.ensure(size)? {
            return Err(Error::short(Buffer::Walk, size));
        }
        self.len = len;
        self.at(Node::new(len))?.zero();
        Ok(Node::new(len))
    }

    fn double_buckets(&mut self) -> Result<(), Misuse> {
        self.buckets *= 2;
        let buckets = self.buckets;
        let nodes = self.nodes();
        let records = self.records();
        for record in &mut *records {
            record.bucket = Node::NONE;
            record.branches = [Node::NONE; 2];
        }
        for node in nodes {
            let id = I::from_raw(at(records, node)?.id);
            if id != I::ZERO {
                *link_to(records, buckets, &id)? = node;
            }
        }
        Ok(())
    }

    /// Enters `parent` at `edge`, and moves that on. A list may be written again from its start.
    pub(super) fn add_parent(&mut self, edge: &mut Edge, parent: &I) -> Result<Node, Error> {
        if edge.index == 2 {
            if self.at(edge.holder)?.more_parents.is_none() {
                let more = self.append()?;
                self.at(edge.holder)?.more_parents = more;
            }
            *edge = Edge::first(self.at(edge.holder)?.more_parents);
        }
        let parent = self.enter(parent)?;
        self.at(edge.holder)?.parents[usize::from(edge.index & 1)] = parent;
        edge.index += 1;
        Ok(parent)
    }

    /// The parent at `edge` and the place of the next, unless the list has ended.
    pub(super) fn parent(&mut self, edge: Edge) -> Option<(Node, Edge)> {
        let record = self.at(edge.holder).ok()?;
        let (parent, next) = match edge.index {
            0 => (record.parents[0], Edge { index: 1, ..edge }),
            _ => (record.parents[1], Edge::first(record.more_parents)),
        };
        (!parent.is_none()).then_some((parent, next))
    }

    /// Queues a commit that is loaded, unless it is waiting already.
    pub(super) fn push(&mut self, node: Node) -> Result<(), Misuse> {
        let turn = self.turns;
        let mut place = self.waiting + 1;
        let records = self.records();
        let record = at(records, node)?;
        if record.queued != 0 {
            return Ok(());
        }
        record.queued = 1;
        record.turn = turn.into();
        let rank = record.rank();
        while place > 1 {
            let above = *slot(records, place / 2)?;
            if at(records, above)?.rank() > rank {
                break;
            }
            *slot(records, place)? = above;
            place /= 2;
        }
        *slot(records, place)? = node;
        self.turns = turn.wrapping_add(1);
        self.waiting += 1;
        Ok(())
    }

    /// Takes the newest commit out of the queue: of several, the one that has waited longest.
    pub(super) fn pop(&mut self) -> Result<Option<Node>, Misuse> {
        let Some(left) = self.waiting.checked_sub(1) else { return Ok(None) };
        self.waiting = left;
        let records = self.records();
        let top = *slot(records, 1)?;
        let last = *slot(records, left + 1)?;
        let rank = at(records, last)?.rank();
        let mut place = 1;
        while place <= left / 2 {
            let mut below = 2 * place;
            if below < left && rank_in(records, below + 1)? > rank_in(records, below)? {
                below += 1;
            }
            if rank > rank_in(records, below)? {
                break;
            }
            *slot(records, place)? = *slot(records, below)?;
            place = below;
        }
        *slot(records, place)? = last;
        at(records, top)?.queued = 0;
        Ok(Some(top))
    }
}

#[inline]
fn at<Id>(records: &mut [Record<Id>], node: Node) -> Result<&mut Record<Id>, Misuse> {
    records.get_mut((node.0.get() as usize).wrapping_sub(1)).ok_or(Misuse::OutOfRange)
}

/// The slot at a `place` of the queue, which is a binary heap from 1 on.
#[inline]
fn slot<Id>(records: &mut [Record<Id>], place: u32) -> Result<&mut Node, Misuse> {
    Ok(&mut at(records, Node::new(place))?.slot)
}

#[inline]
fn rank_in<Id>(records: &mut [Record<Id>], place: u32) -> Result<(u64, Reverse<u32>), Misuse> {
    let node = *slot(records, place)?;
    Ok(at(records, node)?.rank())
}

/// The link of the index that leads to `id`, or the empty one where it belongs.
fn link_to<'r, I: ObjectId>(
    records: &'r mut [Record<I::Raw>],
    buckets: u32,
    id: &I,
) -> Result<&'r mut Node, Misuse> {
    let hash = id.as_ref().last_chunk().map_or(0, |word| u32::from_le_bytes(*word));
    let bucket = Node::new((hash & (buckets - 1)) + 1);
    let mut node = at(records, bucket)?.bucket;
    let mut above = None;
    let mut depth = 0;
    while !node.is_none() {
        let record = at(records, node)?;
        if I::from_raw(record.id) == *id {
            break;
        }
        let is_right = id.as_ref().get(depth / 8).is_some_and(|it| it >> (depth % 8) & 1 == 1);
        above = Some((node, is_right));
        node = record.branches[usize::from(is_right)];
        depth += 1;
    }
    Ok(match above {
        Some((node, is_right)) => &mut at(records, node)?.branches[usize::from(is_right)],
        None => &mut at(records, bucket)?.bucket,
    })
}
