//! Jobs that the host takes a step at a time, and may have several of. It gives each a number.
//!
//! A job is a future only so that it can own the memory that it borrows. Each poll is one step.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::cell::RefCell;
use core::future::poll_fn;
use core::pin::Pin;
use core::task::{Context, Poll, Waker};

use crate::report::Reported;
use crate::store::{STORE, Store};
use crate::subject::Local;

type Job = Pin<Box<dyn Future<Output = ()>>>;

static JOBS: Local<RefCell<Vec<Option<Job>>>> = Local(RefCell::new(Vec::new()));

/// Keeps a job, which ends in [`steps`]. The host gives no number before all lower ones.
pub fn open(number: usize, job: Job) {
    let mut jobs = JOBS.borrow_mut();
    match jobs.get_mut(number) {
        Some(place) => *place = Some(job),
        None => jobs.push(Some(job)),
    }
}

/// Runs `step` at each call of `next`. A step that fails can be taken again, and one with no reply is
/// the last.
pub fn steps(step: &mut dyn FnMut(&mut Store) -> Result<(), Reported>) -> impl Future<Output = ()> {
    poll_fn(move |_| {
        STORE.ask(step);
        Poll::Pending
    })
}

/// Takes a job's next step.
#[unsafe(no_mangle)]
extern "C" fn next(number: usize) {
    if let Some(Some(job)) = JOBS.borrow_mut().get_mut(number) {
        _ = job.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    }
}

/// Ends a job, and frees its memory.
#[unsafe(no_mangle)]
extern "C" fn close(number: usize) {
    if let Some(place) = JOBS.borrow_mut().get_mut(number) {
        *place = None;
    }
}
