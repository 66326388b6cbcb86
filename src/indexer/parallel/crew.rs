//! The second pass on threads.
//!
//! Each thread takes a root and walks its tree with a stack of its own. When the roots run out, a
//! thread that has work hands the lower half of its stack to those that have none, so that one
//! large tree is shared too.

use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::vec::Vec;

use crate::delta;
use crate::error::{Defect, Error, ErrorKind, FileKind, Limit, Trap};
use crate::hash::{Hasher, ObjectId};
use crate::indexer::Meter;
use crate::indexer::forest::{Forest, HASHED, NONE};
use crate::limits::Limits;
use crate::object::{Header, Kind};
use crate::pack::EntryHeader;
use crate::source::{File, copy_front};
use crate::zlib::{Inflow, ZlibRs};

/// A buffer of this size is reserved before its delta is checked, and is kept for the next object.
const SMALL: u64 = 4 << 20;

#[derive(Clone, Copy)]
pub(super) struct Plan<'a> {
    pub(super) pack: &'a [u8],
    pub(super) threads: usize,
    pub(super) limits: Limits,
    /// The most bytes of bases to hold at one time.
    pub(super) budget: u64,
}

/// Content at the front of bytes that outlive it, so that they are zeroed only once.
#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    len: usize,
}

impl Buffer {
    fn resize(&mut self, len: u64) -> Result<&mut [u8], ErrorKind> {
        self.len = usize::try_from(len).map_err(|_| ErrorKind::OutOfMemory)?;
        if self.len > self.bytes.len() {
            self.bytes = Vec::new();
            let roomy = self.len + if len < SMALL { self.len / 8 } else { 0 };
            self.bytes.try_reserve_exact(roomy).map_err(|_| ErrorKind::OutOfMemory)?;
            self.bytes.resize(roomy, 0);
        }
        Ok(&mut self.bytes[..self.len])
    }

    fn content(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

/// One entry to make: a root, or a delta on `base`.
struct Task {
    node: u32,
    offset: u64,
    kind: Kind,
    depth: u32,
    /// Whether nothing can build on it.
    leaf: bool,
    base: Option<Arc<Buffer>>,
}

struct State<'a, I> {
    forest: Forest<'a, I>,
    next_root: u32,
    handed_over: Vec<Task>,
    busy: usize,
    resolved: u64,
    /// Why the work ends early. `Ok` means that the budget is passed.
    stop: Option<Result<(), Error>>,
}

struct Crew<'a, I> {
    plan: Plan<'a>,
    state: Mutex<State<'a, I>>,
    changed: Condvar,
    hungry: AtomicBool,
    held: AtomicU64,
}

/// Gives every record its id. `false` means that it stopped at the budget.
pub(super) fn resolve<'a, H: Hasher + Clone + Send>(
    plan: Plan<'a>,
    forest: Forest<'a, H::Id>,
    hasher: &H,
    meter: &mut Meter<'_>,
) -> Result<bool, Error> {
    let state =
        State { forest, next_root: 0, handed_over: Vec::new(), busy: 0, resolved: 0, stop: None };
    let crew = Crew {
        plan,
        state: Mutex::new(state),
        changed: Condvar::new(),
        hungry: false.into(),
        held: 0.into(),
    };
    let scanned = meter.done;
    let mut report = |resolved: u64| meter.advance(scanned + resolved - meter.done);
    thread::scope(|scope| {
        for _ in 1..plan.threads {
            let (crew, hasher) = (&crew, hasher.clone());
            // With fewer threads than were asked for, the work still gets done.
            let _ =
                thread::Builder::new().spawn_scoped(scope, move || crew.work(hasher, &mut |_| {}));
        }
        crew.work(hasher.clone(), &mut report);
    });
    let state = crew.lock();
    report(state.resolved);
    match state.stop {
        Some(stop) => stop.map(|()| false),
        None => state.forest.expect_resolved().map(|()| true),
    }
}

/// Stops the other threads if this one unwinds out of the caller's hasher or listener.
struct Watch<'c, 'a, I: ObjectId>(&'c Crew<'a, I>);

impl<I: ObjectId> Drop for Watch<'_, '_, I> {
    fn drop(&mut self) {
        if thread::panicking() {
            self.0.stop(Err(ErrorKind::HashEngine.into()));
        }
    }
}

impl<'a, I: ObjectId> Crew<'a, I> {
    fn lock(&self) -> MutexGuard<'_, State<'a, I>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn stop(&self, why: Result<(), Error>) {
        self.lock().stop.get_or_insert(why);
        self.changed.notify_all();
    }

    fn work(&self, hasher: impl Hasher<Id = I>, report: &mut dyn FnMut(u64)) {
        let _watch = Watch(self);
        let mut tools = Tools {
            pack: self.plan.pack,
            hasher,
            inflater: ZlibRs::new(),
            delta: Buffer::default(),
            spare: Vec::new(),
        };
        let mut stack = Vec::new();
        let mut was_busy = false;
        while let Some(task) = stack.pop().or_else(|| self.wait_for_work(&mut stack, &mut was_busy))
        {
            let made = self
                .plan
                .limits
                .check(Limit::DeltaDepth, task.depth.into())
                .map_err(Error::from)
                .and_then(|()| tools.make(&task));
            let (id, content) = match made {
                Ok(made) => made,
                Err(error) => return self.stop(Err(error.at(FileKind::Pack, task.offset))),
            };
            let content = content.map(Arc::new);
            let len = content.as_ref().map_or(0, |content| content.len as u64);
            if len > 0 && self.held.fetch_add(len, Relaxed) + len > self.plan.budget {
                return self.stop(Ok(()));
            }
            let Some(resolved) = self.finish(&task, id, content.as_ref(), &mut stack) else {
                return;
            };
            report(resolved);
            for buffer in [task.base, content].into_iter().flatten().filter_map(Arc::into_inner) {
                self.held.fetch_sub(buffer.len as u64, Relaxed);
                if buffer.bytes.len() as u64 <= SMALL && tools.spare.len() < 4 {
                    tools.spare.push(buffer);
                }
            }
        }
    }

    /// Records the task's id and stacks its children, the heaviest lowest. Tells how many deltas
    /// have their ids by now, unless the work has been stopped.
    fn finish(
        &self,
        task: &Task,
        id: Option<I>,
        content: Option<&Arc<Buffer>>,
        stack: &mut Vec<Task>,
    ) -> Option<u64> {
        let state = &mut *self.lock();
        let forest = &mut state.forest;
        if let Some(id) = id {
            let record = forest.get(task.node);
            (record.id, record.flags) = (id, record.flags | HASHED);
            forest.adopt(task.node);
            state.resolved += 1;
        }
        forest.heaviest_last(task.node);
        let (mut node, first, waiting) =
            (forest.get(task.node).child, stack.len(), forest.has_waiting());
        while node != NONE {
            let child = forest.get(node);
            let (offset, leaf, depth) =
                (child.offset(), child.child == NONE && !waiting, task.depth + 1);
            stack.push(Task { node, offset, kind: task.kind, depth, leaf, base: content.cloned() });
            node = child.sibling;
        }
        stack[first..].reverse();
        if stack.len() > 1 && self.hungry.load(Relaxed) {
            self.hungry.store(false, Relaxed);
            state.handed_over.extend(stack.drain(..stack.len() / 2));
            self.changed.notify_all();
        }
        state.stop.is_none().then_some(state.resolved)
    }

    /// The next root or, when there are none, what another thread hands over.
    fn wait_for_work(&self, stack: &mut Vec<Task>, was_busy: &mut bool) -> Option<Task> {
        let mut state = self.lock();
        state.busy -= usize::from(core::mem::take(was_busy));
        while state.stop.is_none() {
            stack.append(&mut state.handed_over);
            if let Some(task) = stack.pop().or_else(|| state.next_root()) {
                (state.busy, *was_busy) = (state.busy + 1, true);
                return Some(task);
            }
            if state.busy == 0 {
                self.changed.notify_all();
                break;
            }
            self.hungry.store(true, Relaxed);
            state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        None
    }
}

impl<I: ObjectId> State<'_, I> {
    /// The next whole object that has deltas on it.
    fn next_root(&mut self) -> Option<Task> {
        while self.next_root < self.forest.len() {
            let node = self.next_root;
            self.next_root += 1;
            let Some(kind) = self.forest.whole(node) else { continue };
            self.forest.adopt(node);
            let record = self.forest.get(node);
            if record.child != NONE {
                return Some(Task {
                    node,
                    offset: record.offset(),
                    kind,
                    depth: 0,
                    leaf: false,
                    base: None,
                });
            }
        }
        None
    }
}

/// What one thread works with.
struct Tools<'a, H> {
    pack: &'a [u8],
    hasher: H,
    inflater: ZlibRs,
    delta: Buffer,
    spare: Vec<Buffer>,
}

impl<H: Hasher> Tools<'_, H> {
    /// The id of a delta's result, and the content of all but a leaf.
    fn make(&mut self, task: &Task) -> Result<(Option<H::Id>, Option<Buffer>), Error> {
        let pack = Trap::new(File { source: self.pack, kind: FileKind::Pack });
        let entry = EntryHeader::<H::Id>::read(&pack, 0, task.offset)?;
        let mut inflow = Inflow::new(&pack, 0, entry.data_offset(), entry.size());
        // The first pass has seen the entry inflate to this size.
        let data = self.delta.resize(entry.size())?;
        while inflow.next(&mut self.inflater, data)?.is_some() {}
        let Some(base) = &task.base else {
            return Ok((
                None,
                Some(core::mem::replace(&mut self.delta, self.spare.pop().unwrap_or_default())),
            ));
        };

        let (base, mut delta, mut decoder) =
            (base.content(), self.delta.content(), delta::Decoder::new());
        let sizes = decoder.read_sizes(&mut delta)?.ok_or(Defect::DeltaTooShort)?;
        if sizes.base() != base.len() as u64 {
            return Err(Defect::DeltaBaseSize.into());
        }
        Header::new(task.kind, sizes.result()).start_hash(&mut self.hasher);
        let mut content = None;
        if task.leaf {
            delta::run(decoder, delta, base, |bytes| self.hasher.update(bytes))?;
        } else {
            if sizes.result() > SMALL {
                delta::run(decoder.clone(), delta, base, |_| {})?;
            }
            let content = content.insert(self.spare.pop().unwrap_or_default());
            let mut out = content.resize(sizes.result())?;
            delta::run(decoder, delta, base, |bytes| _ = copy_front(&mut out, bytes))?;
            self.hasher.update(content.content());
        }
        Ok((Some(self.hasher.finish()?), content))
    }
}
