//! Which copies of objects have been found damaged.

use core::sync::atomic::{AtomicUsize, Ordering};
use std::collections::HashMap;
use std::sync::Mutex;
use std::thread::{self, ThreadId};

use super::lock;
use crate::basics::error::{Defect, Error, ErrorKind};
use crate::jobs::store::Location;

/// Why a copy cannot be read, and what it is a copy of, if an entry starts there at all.
#[derive(Clone, Copy)]
pub(super) struct Fault<I> {
    pub(super) cause: Error,
    pub(super) id: Option<I>,
}

/// The copies that have been found damaged.
pub(super) struct Damage<I> {
    faults: Mutex<HashMap<Location, Fault<I>>>,
    /// How many there are, which spares a sound repository the lock.
    count: AtomicUsize,
    /// How many there were when each thread last failed. Another may have found the same damage first.
    seen: Mutex<HashMap<ThreadId, usize>>,
}

impl<I: Copy> Damage<I> {
    pub(super) fn new() -> Self {
        Self { faults: Mutex::default(), count: AtomicUsize::new(0), seen: Mutex::default() }
    }

    #[inline]
    pub(super) fn at(&self, location: &Location) -> Option<Fault<I>> {
        if self.count.load(Ordering::Acquire) == 0 {
            return None;
        }
        lock(&self.faults).get(location).copied()
    }

    pub(super) fn add(&self, location: Location, fault: Fault<I>) {
        let mut faults = lock(&self.faults);
        faults.entry(location).or_insert(fault);
        self.count.store(faults.len(), Ordering::Release);
    }

    /// Whether any has been added since this thread last asked.
    pub(super) fn has_grown(&self) -> bool {
        let count = self.count.load(Ordering::Acquire);
        lock(&self.seen).insert(thread::current().id(), count) != Some(count)
    }
}

/// Whether another copy could do better. What is wrong inside an object is wrong in all of them.
pub(super) fn lies_in_the_copy(kind: ErrorKind) -> bool {
    match kind {
        ErrorKind::Corrupt(Defect::Commit | Defect::Tree | Defect::Tag) => false,
        ErrorKind::Corrupt(_) | ErrorKind::Truncated | ErrorKind::MissingBase => true,
        kind => kind == ErrorKind::Read,
    }
}
