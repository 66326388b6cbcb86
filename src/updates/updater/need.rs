//! What a [`Machine`](super::Machine) asks of its caller.

use core::ops::Range;

#[cfg(doc)]
use super::outcome::Outcome;
use crate::basics::error::{Error, ErrorKind, FileKind, Reported};

/// What the machine needs before it can go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Need {
    /// Nothing: it has done a short step, and waits for the next call.
    Nothing,
    /// Nothing: it has entered this phase, which is worth a line in a log.
    Entered(Phase),
    /// Do its [`operation`](super::Machine::operation), and then call
    /// [`flash_done`](super::Machine::flash_done).
    Flash,
    /// Send its [`request`](super::Machine::request). Drop what is left of the last reply.
    Request,
    /// Give it more of the reply, or call [`reply_ended`](super::Machine::reply_ended).
    Input,
    /// Look at its [`offer`](super::Machine::offer), and [`decide`](super::Machine::decide).
    Decision,
    /// Call it again once the verifier, which has answered `Pending`, may be ready.
    Verifier,
    /// The task is over, and has an [`Outcome`].
    Done,
}

/// The parts of an update, in their order. `docs/architecture.md` draws them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Phase {
    /// No task has begun, or the last one has failed.
    Idle,
    /// Reading the state, and finding out which images run.
    Identify,
    /// Asking the server what the ref names.
    Poll,
    /// Checking the release's signature and date.
    Trust,
    /// Checking an image that an earlier update has left in its spare slot.
    Recheck,
    /// Following an image's path from the commit to the image's id.
    Locate,
    /// Making an image in its spare slot, and checking it.
    Transfer,
    /// Saving the state.
    Record,
    /// The task has an [`Outcome`].
    Done,
}

/// One of the caller's stretches of flash. Each is counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Place {
    /// The slot of the image that runs. It is only read, but by [`Task::Confirm`](super::Task::Confirm).
    Running,
    /// The slot for the new image.
    Spare,
    /// The updater's own flash.
    State,
}

/// What is to be done with flash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Action {
    /// From flash to memory.
    Read,
    /// From memory to flash that is erased.
    Write,
    /// Whole blocks.
    Erase,
}

/// One read, write or erase. It keeps to the sizes of the [`Geometry`](super::Geometry).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Operation {
    pub(super) action: Action,
    pub(super) place: Place,
    pub(super) image: u8,
    pub(super) offset: u32,
    pub(super) size: u32,
    pub(super) memory_start: usize,
}

impl Operation {
    /// What is to be done.
    pub const fn action(&self) -> Action {
        self.action
    }

    /// To which flash.
    pub const fn place(&self) -> Place {
        self.place
    }

    /// Whose slot that is, counted from 0. For the state it is 0.
    pub const fn image(&self) -> usize {
        if matches!(self.place, Place::State) { 0 } else { self.image as usize }
    }

    /// The bytes of flash.
    pub const fn flash(&self) -> Range<u32> {
        self.offset..self.offset.wrapping_add(self.size)
    }

    /// The bytes of the machine's memory. They start a multiple of 32 bytes into it. An erase has none.
    pub const fn memory(&self) -> Range<usize> {
        let len = if matches!(self.action, Action::Erase) { 0 } else { self.size as usize };
        self.memory_start..self.memory_start.wrapping_add(len)
    }

    pub(super) fn writes_running_slot(&self) -> bool {
        self.place == Place::Running && self.action != Action::Read
    }

    /// The error for a driver that has failed at it. Its [`part`](Error::part) is the image.
    pub fn error(&self) -> Error {
        let kind = if self.action == Action::Read { ErrorKind::Read } else { ErrorKind::Write };
        match self.place {
            Place::State => FileKind::State.error(self.offset.into(), kind),
            _ => FileKind::Slot.error(self.offset.into(), kind).in_part(self.image.into()),
        }
    }
}

/// Why a step has returned early. All but `Failed` mean that it is to be called again.
///
/// That is how the phases do I/O. A step reads like blocking code, and leaves through `?` where
/// blocking code would wait. So what comes before a `?` must be safe to run again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stop {
    /// It has worked for long enough.
    Yield,
    Flash,
    Request,
    Input,
    Decision,
    Verifier,
    /// The error is in the report.
    Failed,
}

impl From<Reported> for Stop {
    fn from(_: Reported) -> Self {
        Self::Failed
    }
}
