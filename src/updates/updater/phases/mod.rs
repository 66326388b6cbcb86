//! The phases of an update. Each has its own fields, and ends by saying which comes next.

mod identify;
mod locate;
mod next;
mod poll;
mod recheck;
mod record;
mod transfer;
mod trust;

pub(super) use self::identify::Identify;
pub(super) use self::locate::Locate;
pub(super) use self::next::Next;
pub(super) use self::poll::{Poll, Refused};
pub(super) use self::recheck::Recheck;
pub(super) use self::record::Record;
pub(super) use self::transfer::Transfer;
pub(super) use self::trust::{Choice, Trust};
