//! The second pass: a walk down each tree of deltas, in whatever memory there is.
//!
//! While the walk is below a record, that record's `child` is the way down, and its `frame` the
//! number of bytes that it has on the stack. A base that was dropped is made again from the root.

use super::Meter;
use super::forest::{Forest, HASHED, NONE, OUTSIDE, REF_DELTA};
use super::stack::Stack;
use crate::basics::error::{Cause, Defect, ErrorKind, FileKind, Limit, OrReport, Reported};
use crate::basics::hash::{Hasher, ObjectId, finish_into};
use crate::basics::source::Parts;
use crate::formats::idx::Record;
use crate::formats::object::Kind;
use crate::formats::pack::EntryParser;
use crate::jobs::store::{Base, Bases, Location};
use crate::jobs::workspace::{AnyWorkspace, Extent, Keep, Order, Pause, Step};

pub(super) struct Resolver<'a, 'w, 'm, I> {
    forest: Forest<'a, I>,
    pack: &'a dyn Parts,
    bases: Option<&'a Bases<'a, I>>,
    work: &'a mut AnyWorkspace<'w>,
    hasher: &'a mut dyn Hasher<Id = I>,
    meter: &'a mut Meter<'m>,
    stack: Stack,
    // The tree that is being walked.
    root: u32,
    /// Where its base lies, if its root is `OUTSIDE`.
    outside: Location,
    kind: Kind,
    // The record whose children are next: its depth, content, and share of the stack.
    node: u32,
    depth: u32,
    held: Option<Extent>,
    frame: usize,
    /// The content of the child that was built last, if it was kept.
    made: Option<Extent>,
}

impl<'a, 'w, 'm, I: ObjectId> Resolver<'a, 'w, 'm, I> {
    pub(super) fn new(
        forest: Forest<'a, I>,
        pack: &'a dyn Parts,
        bases: Option<&'a Bases<'a, I>>,
        work: &'a mut AnyWorkspace<'w>,
        hasher: &'a mut dyn Hasher<Id = I>,
        meter: &'a mut Meter<'m>,
    ) -> Self {
        Self {
            forest,
            pack,
            bases,
            work,
            hasher,
            meter,
            stack: Stack { top: 0 },
            root: NONE,
            outside: Location::UNSET,
            kind: Kind::Blob,
            node: NONE,
            depth: 0,
            held: None,
            frame: 0,
            made: None,
        }
    }

    #[inline(never)]
    pub(super) fn run(&mut self) -> Result<(), Reported> {
        for node in 0..self.forest.len() {
            if let Some(kind) = self.forest.whole(node) {
                self.forest.adopt(node);
                (self.root, self.kind) = (node, kind);
                self.walk()?;
            }
        }
        // A base that is not outside either may yet come from a delta further on.
        for node in 0..self.forest.len() {
            let &mut Record { id, flags, .. } = self.forest.get(node);
            if let (Some(bases), REF_DELTA) = (self.bases, flags & (REF_DELTA | HASHED))
                && bases.objects.locate(&id, None, &mut self.outside, self.work.report)?
            {
                self.forest.set_outside(id);
                self.root = OUTSIDE;
                self.walk()?;
            }
        }
        self.forest.expect_resolved(self.work.report)
    }

    /// Gives an id to every record below the root.
    fn walk(&mut self) -> Result<(), Reported> {
        if self.forest.get(self.root).child == NONE {
            return Ok(());
        }
        self.load_root(true)?;
        self.arrange()?;
        loop {
            let child = self.forest.get(self.node).child;
            if child == NONE {
                if !self.climb()? {
                    return Ok(());
                }
            } else if self.visit(child)? {
                self.descend(child)?;
                self.arrange()?;
            } else {
                self.forest.detach(self.node, NONE, child);
            }
        }
    }

    /// Puts the children in the order that needs the least memory.
    fn arrange(&mut self) -> Result<(), Reported> {
        let mut cursor = self.forest.children(self.node);
        // Whether ref-deltas build on a child shows only in its id. Finding out first lets the base
        // go before the walk does, if just one child leads on.
        if self.forest.has_waiting() && self.forest.get(cursor.child).sibling != NONE {
            while cursor.child != NONE {
                self.identify(cursor.child, Keep::No)?;
                self.forest.drop_if_done(&mut cursor);
            }
        }
        self.forest.heaviest_last(self.node);
        Ok(())
    }

    /// Gives `child` its id. If others build on it, it says so and has made its content.
    fn visit(&mut self, child: u32) -> Result<bool, Reported> {
        self.made = None;
        if self.forest.get(child).flags & HASHED == 0 {
            let keep = match (self.forest.get(child).child, self.forest.has_waiting()) {
                (NONE, false) => Keep::No,
                (NONE, true) => Keep::IfRoom,
                _ => Keep::Anywhere,
            };
            self.identify(child, keep)?;
        }
        let is_base = self.forest.get(child).child != NONE;
        if is_base && self.made.is_none() {
            self.build(child, Keep::Anywhere, false)?;
        }
        Ok(is_base)
    }

    #[inline(never)]
    fn identify(&mut self, child: u32, keep: Keep) -> Result<(), Reported> {
        let report = self.work.report;
        let mut identify = || {
            self.work.quota.check(Limit::DeltaDepth, u64::from(self.depth) + 1, report)?;
            self.build(child, keep, true)?;
            let record = self.forest.get(child);
            finish_into(self.hasher, &mut record.id, report)?;
            record.flags |= HASHED;
            // A reader would find this copy before the one outside, and go round in a circle.
            if self.root == OUTSIDE && self.forest.is_outside(child) {
                return Err(Defect::DuplicateBase.tell(report));
            }
            Ok(())
        };
        identify().map_err(|_| report.at(FileKind::Pack, self.forest.get(child).offset()))?;
        self.forest.adopt(child);
        self.meter.advance(1);
        Ok(())
    }

    /// Makes the object of `node`, on the content that is held if there is any.
    #[inline(never)]
    fn build(&mut self, node: u32, keep: Keep, hash: bool) -> Result<(), Reported> {
        let (mut entry, record) = (EntryParser::new(I::LEN), self.forest.get(node));
        entry.read(self.pack, 0, record.offset(), self.work.report)?;
        let step = Step::entry(0, &entry, self.kind);
        self.work.build(&mut Order {
            step: &step,
            parts: self.pack,
            base: &mut self.held,
            outside: self.bases.map_or(self.pack, |bases| bases.objects),
            arena: &mut self.stack,
            keep,
            consumer: &mut hash.then_some(&mut *self.hasher),
            made: &mut self.made,
            paused: &mut Pause::default(),
        })
    }

    /// Starts from the root, with an empty stack.
    #[inline(never)]
    fn load_root(&mut self, check_id: bool) -> Result<(), Reported> {
        (self.stack.top, self.held, self.node, self.depth) = (0, None, self.root, 0);
        match self.bases {
            Some(bases) if self.root == OUTSIDE => {
                let (id, at) = (self.forest.get(OUTSIDE).id, &self.outside);
                let base = Base { id, at, hasher: self.hasher, check_id, made: &mut self.made };
                self.kind = bases.read(self.work, base)?;
            }
            _ => self.build(self.root, Keep::Anywhere, false)?,
        }
        self.push()
    }

    /// Makes what was made the content that is built on, moving it down to the top of the stack.
    #[inline(never)]
    fn push(&mut self) -> Result<(), Reported> {
        let made = self.made.as_mut().ok_or(ErrorKind::MissingBase).or_report(self.work.report)?;
        made.slide(self.work.memory.bytes(), self.stack.top);
        self.frame = Extent::pinned(&self.made).len();
        self.stack.top += self.frame;
        self.held = self.made;
        Ok(())
    }

    /// Goes down to `child`, which has just been made.
    #[inline(never)]
    fn descend(&mut self, child: u32) -> Result<(), Reported> {
        if self.forest.get(child).sibling == NONE {
            self.stack.top = self.stack.top.saturating_sub(self.frame);
        } else {
            let stacked = self.frame > 0 || matches!(self.held, Some(Extent::Ram { .. }));
            let frame = u32::try_from(self.frame).ok().filter(|_| stacked);
            self.forest.get(self.node).set_frame(frame.unwrap_or(NONE));
        }
        (self.node, self.depth) = (child, self.depth + 1);
        self.push()
    }

    /// Goes back up to the nearest record that has children left, if there is one.
    fn climb(&mut self) -> Result<bool, Reported> {
        self.stack.top = self.stack.top.saturating_sub(self.frame);
        while self.forest.get(self.node).child == NONE {
            if self.node == self.root {
                return Ok(false);
            }
            let parent = self.forest.get(self.node).parent();
            self.forest.detach(parent, NONE, self.node);
            (self.node, self.depth) = (parent, self.depth - 1);
        }
        let record = self.forest.get(self.node);
        self.frame = if record.frame() == NONE { 0 } else { record.frame() as usize };
        self.held = match record.frame() {
            NONE => self.work.spill.find(record.offset()),
            _ => self
                .stack
                .top
                .checked_sub(self.frame)
                .map(|start| Extent::Ram { start, len: self.frame }),
        };
        if self.held.is_none() {
            self.rebuild()?;
        }
        Ok(true)
    }

    /// Makes the current record's content again, and those above it as far as they fit.
    fn rebuild(&mut self) -> Result<(), Reported> {
        let target = self.node;
        self.load_root(false)?;
        while self.node != target {
            let child = self.forest.get(self.node).child;
            self.build(child, Keep::Anywhere, false)?;
            self.descend(child)?;
        }
        Ok(())
    }
}
