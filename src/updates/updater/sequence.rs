//! Which phase follows which. [`Sequence::enter`] makes each transition.
//!
//! ```text
//! Identify -> Poll -> Trust -> for each image: Locate -> Transfer -> Done
//!                 \----------> or, for one that has come:  Recheck
//! ```
//!
//! `Record` comes between two of them whenever the state must be saved.

use super::context::Context;
use super::flash::Access;
use super::handover::{Handover, Scene};
use super::linked::Routes;
use super::need::{Phase, Stop};
use super::outcome::{Boot, Task, Verdict};
use super::phases::{
    Choice, Identify, Locate, Next, Poll, Recheck, Record, Refused, Transfer, Trust,
};
use super::place::put;
use super::plan::Rules;
use super::routes::Supply;
use super::state::{Arrival, State};
use crate::basics::error::{Buffer, Error, ErrorKind, FileKind, Misuse, Setting};
use crate::basics::hash::ObjectId;

/// The phase that is at work, with its own fields. All share this memory.
#[repr(u8)]
pub(super) enum Current<I> {
    Idle,
    Identify(Identify),
    Poll(Poll),
    Trust(Trust<I>),
    Recheck(Recheck),
    Locate(Locate<I>),
    Transfer(Transfer),
    Record(Record),
    Done(Verdict),
}

// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(super) struct Sequence<I: ObjectId, R: Routes> {
    task: Task,
    handover: Handover,
    /// The error that the task fails with, or has failed with.
    pub(super) error: Error,
    /// It outlives a task.
    pub(super) refused: Option<Refused>,
    /// So does this.
    pub(super) choice: Option<Choice<I>>,
    pub(super) current: Current<I>,
    pub(super) supply: Supply<I, R>,
}

impl<I: ObjectId, R: Routes> Sequence<I, R> {
    pub(super) const fn new() -> Self {
        Self {
            task: Task::Update(Boot::Confirmed),
            handover: Handover::NEW,
            error: Error::new(ErrorKind::Misuse(Misuse::Order)),
            refused: None,
            choice: None,
            current: Current::Idle,
            supply: Supply::new(),
        }
    }

    pub(super) fn begin(&mut self, task: Task, state: &mut State, access: &mut Access) {
        self.task = task;
        self.handover = Handover::NEW;
        self.supply.reset();
        if task == Task::Forget {
            self.choice = None;
        }
        let is_on_trial = task == Task::Update(Boot::OnTrial);
        self.enter(
            if is_on_trial { Next::End(Verdict::OnTrial) } else { Next::Identify },
            state,
            access,
        );
    }

    pub(super) const fn phase(&self) -> Phase {
        match self.current {
            Current::Idle => Phase::Idle,
            Current::Identify(_) => Phase::Identify,
            Current::Poll(_) => Phase::Poll,
            Current::Trust(_) => Phase::Trust,
            Current::Recheck(_) => Phase::Recheck,
            Current::Locate(_) => Phase::Locate,
            Current::Transfer(_) => Phase::Transfer,
            Current::Record(_) => Phase::Record,
            Current::Done(_) => Phase::Done,
        }
    }

    /// Lets the current phase work until it stops or ends.
    pub(super) fn step(&mut self, cx: &mut Context<'_, I>) -> Result<(), Stop> {
        let next = match self.consult_bootloader(cx)? {
            Some(next) => next,
            None if matches!(self.current, Current::Idle | Current::Done(_)) => return Ok(()),
            None => self.work(cx)?,
        };
        self.enter(next, cx.state, cx.flash.access);
        Ok(())
    }

    fn consult_bootloader(&mut self, cx: &mut Context<'_, I>) -> Result<Option<Next>, Stop> {
        let phase = self.phase();
        let Some(bootloader) = cx.rules.bootloader.filter(|_| phase != Phase::Idle) else {
            let is_missing = phase == Phase::Identify && self.task.needs_bootloader();
            return if is_missing {
                cx.fail(ErrorKind::Bootloader(Setting::Missing))
            } else {
                Ok(None)
            };
        };
        let scene = Scene {
            task: self.task,
            phase,
            is_ready: matches!(self.current, Current::Done(Verdict::Ready)),
            state: cx.state,
            flash: &mut cx.flash,
            memory: cx.out,
            given_up: self.supply.listing.commit.as_mut(),
        };
        Ok(bootloader.step(&mut self.handover, scene)?.map(Next::End))
    }

    fn work(&mut self, cx: &mut Context<'_, I>) -> Result<Next, Stop> {
        let supply = &mut self.supply;
        Ok(match &mut self.current {
            Current::Identify(phase) => phase.step(self.task, &mut supply.listing.commit, cx)?,
            Current::Poll(phase) => phase.step(supply, (&mut self.refused, &self.choice), cx)?,
            Current::Trust(phase) => phase.step(supply, &self.choice, cx)?,
            Current::Recheck(phase) => phase.step(cx)?,
            Current::Locate(phase) => phase.step(supply, cx)?,
            Current::Transfer(phase) => phase.step(supply, cx)?,
            Current::Record(phase) => phase.step(&mut supply.marks, cx)?,
            Current::Idle | Current::Done(_) => return Err(Stop::Yield),
        })
    }

    /// Ends the current phase, and starts the one that `next` stands for.
    #[inline(never)]
    fn enter(&mut self, mut next: Next, state: &mut State, access: &mut Access) {
        access.forget();
        // The next phase may erase the other bank.
        if let (Next::Image(Some(permit)), true) = (next, state.is_floor_unsaved()) {
            state.free_other_bank();
            next = Next::SaveAndImage(permit);
        }
        if let Next::Image(_) | Next::SaveAndImage(_) = next {
            state.settle();
            if let Some(verdict) = self.pass_finished_images(state, access) {
                self.supply.leave_image();
                next = Next::End(verdict);
            }
        }
        let has_news =
            (state.is_dirty() || self.supply.marks.is_unwritten()) && self.task.may_save();
        let current = &mut self.current;
        let permit = match next {
            Next::SaveAndImage(_) | Next::End(_) | Next::Fail if has_news => {
                state.free_other_bank();
                return put(current, || Current::Record(Record::new(next)));
            }
            Next::Identify => return put(current, || Current::Identify(Identify::new())),
            Next::Poll => return put(current, || Current::Poll(Poll::new())),
            Next::Trust => return put(current, || Current::Trust(Trust::new())),
            Next::End(verdict) => return put(current, || Current::Done(verdict)),
            Next::Fail => return put(current, || Current::Idle),
            Next::SaveAndImage(permit) => Some(permit),
            Next::Image(permit) => permit,
        };
        if permit.is_some() {
            access.allow_history();
        }
        match (state.image(access.image.into()).arrival(), permit) {
            (Arrival::Arrived | Arrival::Unchanged, _) => {
                put(current, || Current::Recheck(Recheck::new(permit)))
            }
            (_, None) => put(current, || Current::Done(Verdict::NothingWaits)),
            (Arrival::Unlocated, Some(permit)) => {
                put(current, || Current::Locate(Locate::new(permit)))
            }
            (Arrival::Located, Some(permit)) => {
                put(current, || Current::Transfer(Transfer::new(permit)))
            }
        }
    }

    /// Selects the next image that has work left, or else tells how the update ends.
    fn pass_finished_images(&self, state: &State, access: &mut Access) -> Option<Verdict> {
        if state.next_commit().is_none() {
            return Some(match self.task {
                Task::Status | Task::Install => Verdict::NothingWaits,
                _ if state.is_reverted(&self.supply.listing.commit) => Verdict::Skipped,
                _ => Verdict::Current,
            });
        }
        while let Some(image) = state.images().get(usize::from(access.image)) {
            if image.arrival() != Arrival::Unchanged {
                return None;
            }
            access.select(access.image + 1, &state.image(usize::from(access.image) + 1).slots);
        }
        Some(Verdict::Ready)
    }

    /// Takes an error of the current phase, or of the caller's connection. Afterwards the update goes on
    /// in another way, or saves what it has learned, or is idle.
    #[inline(never)]
    pub(super) fn fail(
        &mut self,
        error: &Error,
        rules: &Rules<'_>,
        state: &mut State,
        access: &mut Access,
    ) {
        let kind = error.kind();
        // If the state cannot be saved after an error, the first error is the one to tell.
        if !matches!(&self.current, Current::Record(record) if record.is_of_failure()) {
            self.error = *error;
        }
        let is_fetching =
            matches!(self.current, Current::Trust(_) | Current::Locate(_) | Current::Transfer(_));
        let is_of_flash = matches!(error.file(), Some(FileKind::Slot | FileKind::State));
        let is_too_large = matches!(kind, ErrorKind::BufferTooSmall { buffer: Buffer::Slot, .. });
        if let Current::Poll(_) = self.current {
            let may_be_misremembered =
                rules.reconnects && !matches!(kind, ErrorKind::TryLater { .. });
            if may_be_misremembered
                && self.supply.links.git_mut().is_some_and(|link| link.poll_afresh())
            {
                return;
            }
        } else if is_fetching && (is_too_large || kind.refuses_release()) {
            self.refused = Some(Refused::new(&self.supply.listing, kind));
            if is_too_large {
                return self.enter(Next::Fail, state, access);
            }
        } else if is_fetching && !is_of_flash {
            access.forget();
            if !self.supply.setback(&kind, state, rules) {
                self.enter(Next::Fail, state, access);
            }
            return;
        }
        self.current = Current::Idle;
    }
}
