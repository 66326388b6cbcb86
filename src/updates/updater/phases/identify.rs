//! The phase that loads the state, and hashes each running slot to find out what runs.
//!
//! It writes nothing, so a power cut here changes nothing.

use super::next::{Next, Verdict};
use crate::basics::hash::ObjectId;
use crate::updates::updater::context::{Context, Which};
use crate::updates::updater::flash::Area;
use crate::updates::updater::need::Stop;
use crate::updates::updater::outcome::{Boot, Task};
use crate::updates::updater::state::{Arrival, Loader};

#[repr(C)]
pub(crate) struct Identify {
    /// Whether the first of the current image's two versions has been tried.
    has_tried_one: bool,
    /// The bits of the images whose running slots hold their running version, and their next one.
    hold_running: u8,
    hold_next: u8,
    loader: Loader,
}

impl Identify {
    pub(crate) fn new() -> Self {
        Self { has_tried_one: false, hold_running: 0, hold_next: 0, loader: Loader::new() }
    }

    /// `given_up` gets the commit that a revert gives up.
    #[inline(never)]
    pub(crate) fn step<I: ObjectId>(
        &mut self,
        task: Task,
        given_up: &mut I,
        cx: &mut Context<'_, I>,
    ) -> Result<Next, Stop> {
        self.loader.load(cx.state, &mut cx.flash)?;
        while cx.image() < cx.state.images().len() {
            self.has_tried_one = !self.try_version(cx)? && !self.has_tried_one;
            if !self.has_tried_one {
                cx.select(cx.image() + 1);
            }
        }
        self.loader.identified(cx.state, self.hold_running, self.hold_next);
        cx.select(0);
        let waiting = cx.state.next_commit().filter(|_| cx.state.is_finished());
        Ok(match (task, waiting) {
            // Nothing is fetched while the bootloader reports a revert, or after a power cut that report
            // would be taken to mean the new release.
            (Task::Update(Boot::Reverted), Some(commit)) => {
                *given_up = commit.get();
                cx.state.revert();
                Next::End(Verdict::Reverted)
            }
            // Half a release was never started, so it cannot have been given up.
            (Task::Update(Boot::Reverted), None) => Next::End(Verdict::NothingToRevert),
            (Task::Update(_), _) => Next::Poll,
            (Task::Status, Some(_)) if cx.recall_permit().is_some() => {
                cx.state.keep_only(cx.paths);
                Next::Image(None)
            }
            (Task::Status, _) => Next::End(Verdict::NothingWaits),
            (Task::Forget, _) => {
                cx.state.forget_what_was_given_up();
                Next::End(Verdict::NothingWaits)
            }
        })
    }

    /// Hashes the running slot as one of the image's two versions. The longer comes first, since one may
    /// be the start of the other.
    fn try_version<I: ObjectId>(&mut self, cx: &mut Context<'_, I>) -> Result<bool, Stop> {
        let has_next = cx.current().arrival() == Arrival::Arrived;
        let is_next_longer =
            cx.version(Which::Next).size.get() >= cx.version(Which::Running).size.get();
        let version =
            if self.has_tried_one == is_next_longer { Which::Running } else { Which::Next };
        if version == Which::Next && !has_next
            || !cx.holds(Area::Running, cx.version(version).size.get(), version)?
        {
            return Ok(false);
        }
        let bit =
            |version| u8::from(cx.version(version).id.is(cx.hashed.as_ref())) << (cx.image() & 7);
        self.hold_running |= bit(Which::Running);
        self.hold_next |= if has_next { bit(Which::Next) } else { 0 };
        Ok(true)
    }
}
