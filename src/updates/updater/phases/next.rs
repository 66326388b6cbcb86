//! What a phase hands to the next.

use crate::updates::updater::outcome::Verdict;
use crate::updates::updater::permit::Permit;

/// Where an update goes on.
#[derive(Clone, Copy)]
pub(crate) enum Next {
    Identify,
    Poll,
    Trust,
    /// With the image that is selected, or the first after it that has work left. The state tells which
    /// phase that takes. Without a permit, images are only checked.
    Image(Option<Permit>),
    /// The same, once the state is saved.
    SaveAndImage(Permit),
    /// The state is saved if it has changed, and the task ends.
    End(Verdict),
    /// The same, and the task fails with the error that the machine has kept.
    Fail,
}
