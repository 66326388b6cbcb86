//! The phase that loads the state, and hashes each running slot to find out what runs.
//!
//! It writes nothing, so a power cut here changes nothing.

use super::next::Next;
use crate::basics::hash::ObjectId;
use crate::updates::updater::context::{Context, Which};
use crate::updates::updater::flash::Area;
use crate::updates::updater::need::Stop;
use crate::updates::updater::outcome::{Boot, Task, Verdict};
use crate::updates::updater::state::{Arrival, Loader};

#[repr(C)]
pub(crate) struct Identify {
    /// How many guesses at the current image have been wrong.
    misses: u8,
    /// The bits of the images whose running slots hold their running version, and their next one.
    hold_running: u8,
    hold_next: u8,
    loader: Loader,
}

impl Identify {
    pub(crate) fn new() -> Self {
        Self { misses: 0, hold_running: 0, hold_next: 0, loader: Loader::new() }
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
            self.misses += u8::from(!self.try_version(cx)?);
            let is_known = (self.hold_running | self.hold_next) >> (cx.image() & 7) & 1 != 0;
            let (image, layout) = (cx.image(), &cx.flash.access.layout);
            if !is_known && self.misses >= 2 {
                // A factory's image may differ from the committed one in its signature alone.
                cx.state.set_signature_aside(image, self.misses == 2, layout);
            }
            let goes_on = !is_known && (self.misses < 2 || cx.current().slots.signature > 0);
            if !goes_on {
                self.misses = 0;
            }
            cx.select(image + usize::from(!goes_on));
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
            (Task::Status | Task::Install, Some(_)) if cx.recall_permit().is_some() => {
                cx.state.keep_only(cx.paths);
                Next::Image(None)
            }
            (Task::Status | Task::Install | Task::Confirm, _) => Next::End(Verdict::NothingWaits),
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
        let is_next_due = self.misses == u8::from(!is_next_longer);
        let version = if is_next_due { Which::Next } else { Which::Running };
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
