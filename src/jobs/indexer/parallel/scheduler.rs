//! Resolving trees of deltas on threads.
//!
//! Each thread takes a root and walks its tree with a stack of its own. When the roots run out, a
//! thread that has work hands the lower half of its stack to those that have none, so that one
//! large tree is shared too.
//!
//! An object that is hashed in a lane gets its id later. The walk goes on to its ofs-deltas meanwhile,
//! and comes back for its ref-deltas when the id shows them.

use core::mem;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::vec::Vec;

use super::builder::{Entry, IN_LANES, Input, Made, ObjectBuilder, Task, Unnamed};
use super::content::Content;
use crate::basics::error::{Error, ErrorKind, FileKind, Limit, Report};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::limits::Limits;
use crate::formats::object::Kind;
use crate::jobs::indexer::forest::{Forest, HASHED, NONE};

#[derive(Clone, Copy)]
pub(super) struct Plan<'a> {
    pub(super) input: Input<'a>,
    pub(super) threads: usize,
    pub(super) limits: Limits,
    /// The most bytes of bases to hold at one time, besides what waits in lanes.
    pub(super) budget: u64,
}

/// Why the work ends early.
#[derive(Clone, Copy)]
enum Stop {
    OverBudget,
    Failed(Error),
}

impl Stop {
    fn at(entry: Entry) -> impl Fn(Error) -> Self {
        move |error| Self::Failed(error.at(FileKind::Pack, entry.offset))
    }
}

struct State<'a, H: Hasher> {
    forest: Forest<'a, H::Id>,
    next_root: u32,
    handed_over: Vec<Task>,
    busy: usize,
    resolved: u64,
    stop: Option<Stop>,
}

/// What the threads share: the trees, and the tasks that one has handed over to the others.
struct Scheduler<'a, H: Hasher> {
    plan: Plan<'a>,
    state: Mutex<State<'a, H>>,
    changed: Condvar,
    hungry: AtomicBool,
    held: AtomicUsize,
}

/// Gives every record its id, telling `report` how many it has given so far. `false` means that it
/// stopped at the budget.
pub(super) fn resolve<'a, H: Hasher + Clone + Send>(
    plan: Plan<'a>,
    mut forest: Forest<'a, H::Id>,
    builder: &mut ObjectBuilder<H>,
    report: &mut dyn FnMut(u64),
) -> Result<bool, Error> {
    forest.prune();
    // The first pass may have left nothing to do.
    let threads = if forest.expect_resolved(&Report::new()).is_ok() { 1 } else { plan.threads };
    let state =
        State { forest, next_root: 0, handed_over: Vec::new(), busy: 0, resolved: 0, stop: None };
    let scheduler = Scheduler {
        plan,
        state: Mutex::new(state),
        changed: Condvar::new(),
        hungry: false.into(),
        held: 0.into(),
    };
    thread::scope(|scope| {
        for _ in 1..threads {
            let scheduler = &scheduler;
            let hasher = builder.hasher.clone();
            // With fewer threads than were asked for, the work still gets done.
            let work = move || scheduler.work(&mut ObjectBuilder::new(hasher), &mut |_| {});
            let _ = thread::Builder::new().spawn_scoped(scope, work);
        }
        scheduler.work(builder, report);
    });
    let state = scheduler.lock();
    report(state.resolved);
    match state.stop {
        Some(Stop::OverBudget) => Ok(false),
        Some(Stop::Failed(error)) => Err(error),
        None => Report::run(|errors| state.forest.expect_resolved(errors)).map(|()| true),
    }
}

/// Stops the other threads if this one unwinds out of the caller's hasher or listener.
struct Watch<'c, 'a, H: Hasher + Clone>(&'c Scheduler<'a, H>);

impl<H: Hasher + Clone> Drop for Watch<'_, '_, H> {
    fn drop(&mut self) {
        if thread::panicking() {
            self.0.stop(Stop::Failed(ErrorKind::HashEngine.into()));
        }
    }
}

impl<'a, H: Hasher + Clone> Scheduler<'a, H> {
    fn lock(&self) -> MutexGuard<'_, State<'a, H>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn stop(&self, why: Stop) {
        self.lock().stop.get_or_insert(why);
        self.changed.notify_all();
    }

    fn work(&self, builder: &mut ObjectBuilder<H>, report: &mut dyn FnMut(u64)) {
        let _watch = Watch(self);
        let mut worker = Worker { scheduler: self, builder, report, stack: Vec::new() };
        if let Err(why) = worker.run() {
            builder.discard();
            self.stop(why);
        }
    }

    /// Waits until `stack` has the next root or, when there are none, what another thread hands over.
    /// `false` means that all is done.
    fn wait_for_work(&self, stack: &mut Vec<Task>, was_busy: bool) -> bool {
        let mut state = self.lock();
        state.busy -= usize::from(was_busy);
        while state.stop.is_none() {
            if state.take_work(stack) {
                state.busy += 1;
                return true;
            }
            if state.busy == 0 {
                self.changed.notify_all();
                break;
            }
            self.hungry.store(true, Relaxed);
            state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        false
    }
}

/// One thread's walk.
struct Worker<'w, 'a, H: Hasher> {
    scheduler: &'w Scheduler<'a, H>,
    builder: &'w mut ObjectBuilder<H>,
    report: &'w mut dyn FnMut(u64),
    stack: Vec<Task>,
}

impl<H: Hasher + Clone> Worker<'_, '_, H> {
    fn run(&mut self) -> Result<(), Stop> {
        let mut was_busy = false;
        while self.scheduler.wait_for_work(&mut self.stack, mem::replace(&mut was_busy, true)) {
            while let Some(task) = self.stack.pop() {
                self.make(task)?;
                self.collect_ids()?;
                // The lanes pay only while they are full, so any other work comes before their end.
                if self.stack.is_empty() && !self.scheduler.lock().take_work(&mut self.stack) {
                    self.builder.flush();
                    self.collect_ids()?;
                }
            }
        }
        Ok(())
    }

    fn make(&mut self, task: Task) -> Result<(), Stop> {
        let Scheduler { plan, held, .. } = self.scheduler;
        let entry = task.entry;
        let Made { id, content } = plan
            .limits
            .check(Limit::DeltaDepth, entry.depth.into())
            .map_err(Error::from)
            .and_then(|()| self.builder.make(plan.input, &task))
            .map_err(Stop::at(entry))?;
        let content = content.map(Arc::new);
        let len = content.as_ref().map_or(0, |content| content.get().len());
        let budget = plan.budget.saturating_add(IN_LANES * plan.threads as u64);
        if (held.fetch_add(len, Relaxed) + len) as u64 > budget {
            return Err(Stop::OverBudget);
        }
        if id.is_some() || !task.leaf {
            self.advance(entry, id, content.as_ref())?;
        }
        self.release(task.base);
        match content {
            Some(content) if task.hash && id.is_none() => {
                self.builder.enqueue(Unnamed { entry, content });
            }
            content => self.release(content),
        }
        Ok(())
    }

    fn collect_ids(&mut self) -> Result<(), Stop> {
        while let Some((Unnamed { entry, content }, id)) = self.builder.dequeue() {
            self.advance(entry, Some(id.map_err(Stop::at(entry))?), Some(&content))?;
            self.release(Some(content));
        }
        Ok(())
    }

    fn release(&mut self, content: Option<Arc<Content>>) {
        if let Some(content) = content.and_then(Arc::into_inner) {
            self.scheduler.held.fetch_sub(content.get().len(), Relaxed);
            self.builder.pool.recycle(content);
        }
    }

    /// Records the id of `entry`, and moves the children that it has by now to the stack, the heaviest
    /// lowest.
    fn advance(
        &mut self,
        entry: Entry,
        id: Option<H::Id>,
        content: Option<&Arc<Content>>,
    ) -> Result<(), Stop> {
        let Self { scheduler, stack, .. } = self;
        let mut state = scheduler.lock();
        state.stop.map_or(Ok(()), Err)?;
        state.resolved += u64::from(id.is_some());
        let forest = &mut state.forest;
        if let Some(id) = id {
            let record = forest.get(entry.node);
            record.id = id;
            record.flags |= HASHED;
            forest.adopt(entry.node);
        }
        forest.heaviest_last(entry.node);
        let first = stack.len();
        let mut child = mem::replace(&mut forest.get(entry.node).child, NONE);
        while child != NONE {
            stack.push(task(forest, child, entry.kind, entry.depth + 1, content.cloned()));
            child = forest.get(child).sibling;
        }
        stack[first..].reverse();
        if stack.len() > 1 && scheduler.hungry.load(Relaxed) {
            scheduler.hungry.store(false, Relaxed);
            state.handed_over.extend(stack.drain(..stack.len() / 2));
            scheduler.changed.notify_all();
        }
        let resolved = state.resolved;
        drop(state);
        (self.report)(resolved);
        Ok(())
    }
}

impl<H: Hasher> State<'_, H> {
    /// Fills an empty `stack` with what has been handed over, or else with the next whole object that
    /// lacks its id or has deltas on it.
    fn take_work(&mut self, stack: &mut Vec<Task>) -> bool {
        stack.append(&mut self.handed_over);
        while stack.is_empty() && self.next_root < self.forest.len() {
            let node = self.next_root;
            self.next_root += 1;
            let Some(kind) = self.forest.whole(node) else { continue };
            let record = self.forest.get(node);
            if record.child != NONE || record.flags & HASHED == 0 {
                stack.push(task(&mut self.forest, node, kind, 0, None));
            }
        }
        !stack.is_empty()
    }
}

fn task<I: ObjectId>(
    forest: &mut Forest<'_, I>,
    node: u32,
    kind: Kind,
    depth: u32,
    base: Option<Arc<Content>>,
) -> Task {
    let waiting = forest.has_waiting();
    let record = forest.get(node);
    Task {
        entry: Entry { node, offset: record.offset(), kind, depth },
        hash: record.flags & HASHED == 0,
        leaf: record.child == NONE && !waiting,
        base,
    }
}
