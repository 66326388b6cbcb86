//! The phase that saves the state, and the last mark.
//!
//! A power cut here leaves the old state or the new, and at worst loses the marks.

use super::next::Next;
use crate::basics::hash::ObjectId;
use crate::updates::updater::context::Context;
use crate::updates::updater::need::Stop;
use crate::updates::updater::state::Marks;

pub(crate) struct Record {
    /// What the last phase has asked for, and what waits for this one.
    next: Next,
}

impl Record {
    pub(crate) const fn new(next: Next) -> Self {
        Self { next }
    }

    #[inline(never)]
    pub(crate) fn step<I: ObjectId>(
        &self,
        marks: &mut Marks,
        cx: &mut Context<'_, I>,
    ) -> Result<Next, Stop> {
        if cx.state.is_dirty() {
            cx.state.save(I::FORMAT, &mut cx.flash, cx.out)?;
            marks.restart();
        }
        marks.write(&mut cx.flash, cx.out)?;
        Ok(self.next)
    }

    /// Whether the update has failed already.
    pub(crate) const fn is_of_failure(&self) -> bool {
        matches!(self.next, Next::Fail)
    }
}
