//! Which entry builds on which, kept in the records themselves.
//!
//! Each record has its `parent`, its first `child` and its next `sibling`. A ref-delta does not know
//! its parent until some object turns out to have that id. Until then its `id` is its base's, and it
//! waits in a search tree that branches on the bits of that id; the
//! others on the same base hang from it as siblings. No choice of ids makes that tree deeper than an
//! id has bits.

use crate::basics::error::{Cause, ErrorKind, FileKind, Report, Reported};
use crate::basics::hash::ObjectId;
use crate::formats::idx::Record;
use crate::formats::object::Kind;

/// No record.
pub(super) const NONE: u32 = u32::MAX;
/// A base from outside the pack, while its deltas are resolved.
pub(super) const OUTSIDE: u32 = u32::MAX - 1;

// A record's flags. The lowest three bits are the kind of a whole object.
/// `id` is the object's own.
pub(super) const HASHED: u8 = 1 << 3;
pub(super) const REF_DELTA: u8 = 1 << 4;

/// A field that points into the search tree: its root, or a branch of a record.
type Link = Option<(u32, bool)>;

/// A place among the children of `node`.
pub(super) struct Cursor {
    node: u32,
    before: u32,
    pub(super) child: u32,
}

pub(super) struct Forest<'a, I> {
    pub(super) records: &'a mut [Record<I>],
    outside: Record<I>,
    waiting: u32,
}

impl<'a, I: ObjectId> Forest<'a, I> {
    /// Links the records that the first pass left.
    pub(super) fn new(records: &'a mut [Record<I>]) -> Self {
        for record in &mut *records {
            (record.child, record.sibling) = (NONE, NONE);
            *record.descendants_mut() = 1;
        }
        let mut forest = Self { records, outside: Record::EMPTY, waiting: NONE };
        // An ofs-delta follows its base, so going backwards each subtree is counted before it is used.
        for node in (0..forest.len()).rev() {
            let record = forest.get(node);
            let (parent, descendants) = (record.parent(), *record.descendants_mut());
            record.weight = descendants.checked_ilog2().unwrap_or(0) as u8;
            if parent != NONE {
                *forest.get(parent).descendants_mut() += descendants;
                forest.attach(node, parent);
            } else if forest.get(node).flags & REF_DELTA != 0 {
                forest.wait(node);
            }
        }
        forest
    }

    pub(super) fn len(&self) -> u32 {
        self.records.len() as u32
    }

    #[cfg_attr(target_pointer_width = "64", inline)]
    #[cfg_attr(not(target_pointer_width = "64"), inline(never))]
    pub(super) fn get(&mut self, node: u32) -> &mut Record<I> {
        self.records.get_mut(node as usize).unwrap_or(&mut self.outside)
    }

    /// The kind of a whole object.
    pub(super) fn whole(&mut self, node: u32) -> Option<Kind> {
        Kind::from_number(self.get(node).flags & 7)
    }

    /// Whether any ref-delta still lacks its base.
    pub(super) fn has_waiting(&self) -> bool {
        self.waiting != NONE
    }

    /// Starts on a base from outside the pack.
    pub(super) fn set_outside(&mut self, id: I) {
        self.outside = Record::new(id, 0, 0);
        self.outside.child = NONE;
        self.adopt(OUTSIDE);
    }

    /// Whether `node` has the id of that base.
    pub(super) fn is_outside(&self, node: u32) -> bool {
        self.records.get(node as usize).is_some_and(|record| record.id == self.outside.id)
    }

    /// Gives `node`, which has just got its id, the ref-deltas that wait for it. Of two copies of an
    /// object, the one that has its id first gets them all.
    pub(super) fn adopt(&mut self, node: u32) {
        let id = self.get(node).id;
        let link = self.search(&id);
        let mut next = *self.field(link);
        if next == NONE {
            return;
        }
        self.remove(link);
        while next != NONE {
            let child = next;
            next = self.get(child).sibling;
            self.attach(child, node);
        }
    }

    /// Puts the child with the most descendants last. Its base can be dropped before it is entered,
    /// so the bases in use at one time grow only with the logarithm of the tree's size.
    pub(super) fn heaviest_last(&mut self, node: u32) {
        let (mut before, mut child) = (NONE, self.get(node).child);
        let (mut before_heaviest, mut heaviest) = (NONE, child);
        while child != NONE {
            if self.get(child).weight >= self.get(heaviest).weight {
                (before_heaviest, heaviest) = (before, child);
            }
            (before, child) = (child, self.get(child).sibling);
        }
        if heaviest != before {
            self.detach(node, before_heaviest, heaviest);
            self.get(before).sibling = heaviest;
            self.get(heaviest).sibling = NONE;
        }
    }

    /// Takes `child`, which follows `before`, off the children of `node`.
    pub(super) fn detach(&mut self, node: u32, before: u32, child: u32) {
        let after = self.get(child).sibling;
        if before == NONE {
            self.get(node).child = after;
        } else {
            self.get(before).sibling = after;
        }
    }

    /// A cursor at the first child of `node`.
    pub(super) fn children(&mut self, node: u32) -> Cursor {
        Cursor { node, before: NONE, child: self.get(node).child }
    }

    /// Moves on to the next child, detaching this one if it has its id and nothing builds on it.
    pub(super) fn drop_if_done(&mut self, cursor: &mut Cursor) {
        let record = self.get(cursor.child);
        let next = record.sibling;
        if record.flags & HASHED != 0 && record.child == NONE {
            self.detach(cursor.node, cursor.before, cursor.child);
        } else {
            cursor.before = cursor.child;
        }
        cursor.child = next;
    }

    /// Leaves in the trees only the records that have no id yet, and those that they build on. Any
    /// delta that has its id must be an ofs-delta.
    #[cfg(feature = "fast")]
    pub(super) fn prune(&mut self) {
        for node in (0..self.len()).rev() {
            if self.get(node).flags & HASHED == 0 {
                continue;
            }
            let mut cursor = self.children(node);
            while cursor.child != NONE {
                self.drop_if_done(&mut cursor);
            }
            self.adopt(node);
        }
    }

    /// Refuses the first entry that has no id.
    pub(super) fn expect_resolved(&self, report: &Report) -> Result<(), Reported> {
        let unresolved = self.records.iter().find(|record| record.flags & HASHED == 0);
        unresolved.map_or(Ok(()), |record| {
            ErrorKind::MissingBase.tell(report);
            Err(report.at(FileKind::Pack, record.offset()))
        })
    }

    fn attach(&mut self, child: u32, parent: u32) {
        let sibling = core::mem::replace(&mut self.get(parent).child, child);
        let child = self.get(child);
        child.set_parent(parent);
        child.sibling = sibling;
    }

    fn wait(&mut self, node: u32) {
        let id = self.get(node).id;
        let link = self.search(&id);
        match *self.field(link) {
            NONE => {
                *self.get(node).branch_mut(true) = NONE;
                *self.field(link) = node;
            }
            first => {
                self.get(node).sibling = core::mem::replace(&mut self.get(first).sibling, node)
            }
        }
    }

    fn field(&mut self, link: Link) -> &mut u32 {
        match link {
            None => &mut self.waiting,
            Some((node, bit)) => self.get(node).branch_mut(bit),
        }
    }

    /// The link that points to those that wait for `id`, or would.
    fn search(&mut self, id: &I) -> Link {
        let mut link = None;
        for place in 0..8 * I::LEN {
            let bit = id.as_ref().get(place / 8).is_some_and(|byte| byte >> (place % 8) & 1 == 1);
            let node = *self.field(link);
            if node == NONE || self.get(node).id == *id {
                break;
            }
            link = Some((node, bit));
        }
        link
    }

    /// Takes a record out of the search tree. Any leaf below it has the bits to take its place.
    fn remove(&mut self, link: Link) {
        let node = *self.field(link);
        let (mut to_leaf, mut leaf) = (link, node);
        while let Some(side) =
            [false, true].into_iter().find(|side| *self.field(Some((leaf, *side))) != NONE)
        {
            to_leaf = Some((leaf, side));
            leaf = *self.field(to_leaf);
        }
        *self.field(to_leaf) = NONE;
        if leaf != node {
            for bit in [false, true] {
                *self.get(leaf).branch_mut(bit) = *self.get(node).branch_mut(bit);
            }
            *self.field(link) = leaf;
        }
    }
}
