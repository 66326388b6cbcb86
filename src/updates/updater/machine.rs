//! The updater as a state machine that does no I/O.

use core::fmt;

use super::context::{Context, Tools};
use super::flash::{Access, Flash};
use super::geometry::{Geometry, SlotSizes};
use super::linked::{AnyRoute, Routes};
use super::need::{Need, Operation, Phase, Stop};
use super::offer::Offer;
use super::outcome::{Decision, Outcome, Task, Verdict};
use super::phases::Choice;
use super::plan::Plan;
use super::sequence::{Current, Sequence};
use super::state::{Arrival, Image, State};
use crate::basics::error::{Error, ErrorKind, Misuse, Report, Reported};
use crate::basics::hash::ObjectId;
use crate::basics::progress::Progress;
use crate::updates::protocol::request::Request;

/// The core of an [`Updater`](super::Updater), for a caller that does all I/O itself: in C, in an
/// interrupt-driven stack, or on flash that has no `embedded-storage` driver.
///
/// It borrows nothing between calls, so it can be a static. It serves up to `N` images, on the routes `R`.
/// Ask [`next`](Self::next) what it needs, do that, and tell it how it went.
///
/// ```
/// use gitpack::updater::{Boot, Geometry, Machine, Need, Operation, Outcome, Plan, SlotSizes, Task, Tools};
/// use gitpack::{Engine, Error, Sha1Id, fetch::Transport, hash::TinySha1, sshsig::Verifier, zlib::Tiny};
///
/// fn update(
///     plan: &Plan,
///     verifier: &mut impl Verifier,
///     mut server: impl Transport,
///     mut flash: impl FnMut(&Operation, &mut [u8]) -> Result<(), Error>,
/// ) -> Result<Option<Outcome<Sha1Id>>, Error> {
///     let (mut engine, mut memory) = (Engine::with(TinySha1::new(), Tiny::new()), [0; 1024]);
///     let (mut machine, mut packet, mut unread) = (Machine::<Sha1Id>::new(), [0; 256], 0..0);
///     let slots = [SlotSizes::new(256 << 10, 256 << 10, 4096)];
///     machine.begin(Task::Update(Boot::Confirmed), &Geometry::new(1, 4, 4096, 44 << 10), &slots, memory.len())?;
///     loop {
///         let mut input = &packet[unread.clone()];
///         let need = machine.next(plan, Tools::new(&mut engine, verifier, &mut memory), &mut input)?;
///         unread.start = unread.end - input.len();
///         match (need, machine.operation()) {
///             (Need::Flash, Some(operation)) => {
///                 flash(&operation, &mut memory[operation.memory()])?;
///                 machine.flash_done();
///             }
///             (Need::Request, _) => {
///                 unread = 0..0;
///                 if let Some(Err(error)) = machine.request(plan).map(|request| server.send(request)) {
///                     machine.link_failed(plan, error.kind());
///                 }
///             }
///             (Need::Input, _) => match server.receive(&mut packet) {
///                 Ok(0) => machine.reply_ended(),
///                 Ok(len) => unread = 0..len,
///                 Err(error) => machine.link_failed(plan, error.kind()),
///             },
///             (Need::Done, _) => return Ok(machine.outcome()),
///             _ => {}
///         }
///     }
/// }
/// ```
// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub struct Machine<I: ObjectId, R: Routes = AnyRoute, const N: usize = 1> {
    /// Whether the caller has been told of the posted operation.
    awaits_flash: bool,
    /// The phase that the caller has been told of.
    told: Phase,
    access: Access,
    hashed: I,
    sequence: Sequence<I, R>,
    state: State<[Image; N]>,
}

impl<I: ObjectId, R: Routes, const N: usize> Machine<I, R, N> {
    /// An idle machine. Keep it from one task to the next if you can: it then fetches a release that it
    /// has refused only at every 16th poll, and over HTTP its polls are one request each.
    #[inline]
    pub const fn new() -> Self {
        Self {
            awaits_flash: false,
            told: Phase::Idle,
            access: Access::NONE,
            hashed: I::ZERO,
            sequence: Sequence::new(),
            state: State::NONE,
        }
    }

    /// Also takes a server that speaks only protocol version 0 or 1, for about 1.5 KiB of code.
    #[inline]
    pub fn allow_old_protocols(&mut self) {
        if let Some(link) = self.sequence.supply.links.any_git() {
            link.conversation.allow_old_protocols();
        }
    }

    /// Drops whatever it was doing, and starts a task. There is an image for each of the `slots`, at the
    /// plan's path of the same number. `memory` is the length of what each call will be lent.
    ///
    /// # Errors
    /// [`BufferTooSmall`](ErrorKind::BufferTooSmall) for the state or the memory, and
    /// [`Misuse::OutOfRange`] for a size that is not a power of two, or for more slots than `N` or 8.
    pub fn begin(
        &mut self,
        task: Task,
        geometry: &Geometry,
        slots: &[SlotSizes],
        memory: usize,
    ) -> Result<(), Error> {
        self.stop();
        let (state, access): (&mut State, _) = (&mut self.state, &mut self.access);
        access.reset();
        Report::run(|report| -> Result<(), Reported> {
            if !state.reset(slots) {
                return report.fail(ErrorKind::Misuse(Misuse::OutOfRange));
            }
            access.layout.plan::<R>(geometry, slots.len(), memory, report)?;
            state
                .images_mut()
                .iter_mut()
                .try_for_each(|image| image.slots.fit(&access.layout, report))
        })?;
        access.select(0, &state.image(0).slots);
        self.sequence.begin(task, state, access);
        Ok(())
    }

    /// How much of the memory the task uses. The caller may use the rest, which is at least 32 bytes.
    pub const fn memory_used(&self) -> usize {
        self.access.layout.memory_used()
    }

    /// Does a short step of the task, and tells what it needs. The longest step is one signature's check.
    ///
    /// It consumes from the front of `input`, which is what has come of the reply, in pieces of any size.
    /// Give it what is left again.
    ///
    /// # Errors
    /// Those of [`Updater::update`](super::Updater::update), which end the task. [`Misuse::Order`] if none
    /// has begun, or if an operation was not reported as done.
    #[inline(never)]
    pub fn next(
        &mut self,
        plan: &Plan<'_, N>,
        tools: Tools<'_, I>,
        input: &mut &[u8],
    ) -> Result<Need, Error> {
        if self.awaits_flash || tools.memory.len() < self.memory_used() {
            self.stop();
        }
        let phase = self.phase();
        if core::mem::replace(&mut self.told, phase) != phase && phase != Phase::Idle {
            return Ok(Need::Entered(phase));
        }
        // A phase may have posted a write as it ended.
        let stop = if self.access.posted.is_some() {
            Err(Stop::Flash)
        } else {
            self.step(plan, tools, input)
        };
        Ok(match (stop, self.phase()) {
            (_, Phase::Idle) => return Err(self.sequence.error),
            (Err(Stop::Flash), _) => {
                self.awaits_flash = true;
                Need::Flash
            }
            (Err(Stop::Request), _) => Need::Request,
            (Err(Stop::Input), _) => Need::Input,
            (Err(Stop::Decision), _) => Need::Decision,
            (Err(Stop::Verifier), _) => Need::Verifier,
            (_, Phase::Done) if phase == Phase::Done => Need::Done,
            _ => Need::Nothing,
        })
    }

    fn step(
        &mut self,
        plan: &Plan<'_, N>,
        tools: Tools<'_, I>,
        input: &mut &[u8],
    ) -> Result<(), Stop> {
        let (layout, report) = (&self.access.layout, &Report::new());
        let mut memory = tools.memory;
        let mut part = |len: u32| memory.split_off_mut(..len as usize).unwrap_or(&mut []);
        let (out, held) = (part(layout.slot_word), part(layout.slot_word));
        let (page, window) = (part(layout.page), part(layout.window));
        let cx = &mut Context {
            flash: Flash { access: &mut self.access, held, page, report },
            report,
            state: &mut self.state,
            rules: &plan.rules,
            paths: &plan.paths,
            hasher: tools.hasher,
            inflater: tools.inflater,
            verifier: tools.verifier,
            hashed: &mut self.hashed,
            out,
            window,
            input,
            message: tools.message,
        };
        let stop = self.sequence.step(cx);
        let left = cx.input.len();
        if stop == Err(Stop::Failed) {
            self.sequence.fail(&report.error(), cx.rules, cx.state, cx.flash.access);
        }
        *input = input.get(input.len().wrapping_sub(left)..).unwrap_or(&[]);
        stop
    }

    /// After [`Need::Flash`]: what is to be done.
    pub const fn operation(&self) -> Option<Operation> {
        self.access.posted
    }

    /// The operation has succeeded. If it has failed, so has the task: its [`error`](Operation::error) is
    /// the one to tell.
    ///
    /// Where a read has met a word whose write was torn, as flash with ECC tells, put any bytes in the
    /// word's place and call this. The record, mark or image then fails its check, and is erased.
    pub const fn flash_done(&mut self) {
        self.access.posted = None;
        self.awaits_flash = false;
    }

    /// After [`Need::Request`]: what is to be sent.
    pub fn request<'a>(&'a mut self, plan: &'a Plan<'_, N>) -> Option<Request<'a>> {
        self.sequence.supply.send(plan.rules.name)
    }

    /// The reply has no more bytes.
    pub fn reply_ended(&mut self) {
        self.sequence.supply.links.reply_ended();
    }

    /// The request or its reply has failed, with [`TryLater`](ErrorKind::TryLater) for a status of 429 or
    /// 5xx, and otherwise with `Read` or `Write`. Go on calling [`next`](Self::next): it may ask in another
    /// way, or save what it has learned before it gives that error.
    pub fn link_failed(&mut self, plan: &Plan<'_, N>, kind: ErrorKind) {
        if self.is_listening() {
            self.sequence.fail(&kind.into(), &plan.rules, &mut self.state, &mut self.access);
        }
    }

    /// Whether a request is out, whose reply the task waits for.
    pub(super) fn is_listening(&self) -> bool {
        let has_questions =
            matches!(self.phase(), Phase::Poll | Phase::Trust | Phase::Locate | Phase::Transfer);
        has_questions && !self.awaits_flash && self.sequence.supply.links.is_waiting()
    }

    /// After [`Need::Decision`]: the release that is to be decided on. `message` is the buffer that was
    /// given to [`Tools::asking_first`].
    pub fn offer<'m>(&mut self, message: &'m mut [u8]) -> Option<Offer<'m, I>> {
        let Current::Trust(trust) = &mut self.sequence.current else { return None };
        trust.offer(self.sequence.supply.listing.commit, message)
    }

    /// Decides on the release that the last poll has found, and on no other. That holds for the task under
    /// way, and for later ones. So a caller who needs time can close the connection, and begin anew.
    pub const fn decide(&mut self, decision: Decision) {
        self.sequence.choice =
            Some(Choice { decision, target: self.sequence.supply.listing.target });
    }

    /// The commit that the last poll has found. It may not have been checked, and is all zeros before the
    /// first.
    pub const fn listed_commit(&self) -> I {
        self.sequence.supply.listing.commit
    }

    /// After [`Need::Done`]: how the task has ended.
    pub fn outcome(&self) -> Option<Outcome<I>> {
        let Current::Done(verdict) = &self.sequence.current else { return None };
        let (state, commit): (&State, _) = (&self.state, self.listed_commit());
        Some(match verdict {
            Verdict::Ready => Outcome::Ready {
                commit: state.next_commit()?.get(),
                size: state.image(0).entry.next.size.get(),
                changed: state.changed(),
            },
            Verdict::Current => Outcome::Current(commit),
            Verdict::Skipped => Outcome::Skipped(commit),
            Verdict::Declined => Outcome::Declined(commit),
            Verdict::Held => Outcome::Held(commit),
            Verdict::Reverted => Outcome::Reverted(Some(commit)),
            Verdict::NothingToRevert => Outcome::Reverted(None),
            Verdict::OnTrial => Outcome::OnTrial,
            Verdict::NothingWaits => Outcome::NothingWaits,
        })
    }

    /// The size of an image of the listed release, where it is known: after [`Outcome::Ready`], and of an
    /// image that has come, or whose prepared update has begun.
    pub fn image_size(&self, image: usize) -> Option<u32> {
        let state: &State = &self.state;
        let is_listed = state.next_commit()?.is(self.listed_commit().as_ref());
        let image = state.images().get(image).filter(|_| is_listed || self.outcome().is_some())?;
        let size = image.entry.next.size.get();
        (size > 0 || image.arrival() == Arrival::Arrived).then_some(size)
    }

    /// The commit whose images run, as the last task has found. There is none after
    /// [`Boot::OnTrial`](super::Boot::OnTrial), or for an image that the state does not know.
    pub fn running_commit(&self, plan: &Plan<'_, N>) -> Option<I> {
        State::running_commit(&self.state, &plan.paths).map(|commit| commit.get())
    }

    /// Whether a release is trusted, and has images that are yet to come.
    pub fn can_resume(&self) -> bool {
        let state: &State = &self.state;
        state.next_commit().is_some() && !state.is_finished()
    }

    /// The first 160 bytes of what the server said, after [`ErrorKind::Server`].
    pub fn server_message(&self) -> Option<&[u8]> {
        self.sequence.supply.links.git()?.conversation.server_message()
    }

    /// Counts the bytes of the object that is being written: small trees, and then each image.
    pub fn progress(&self) -> Progress {
        self.sequence.supply.progress()
    }

    /// The number of the image that is being worked on, or was when the task failed.
    pub const fn image(&self) -> usize {
        self.access.image as usize
    }

    /// The phase that is at work.
    pub const fn phase(&self) -> Phase {
        self.sequence.phase()
    }

    /// Forgets which release was refused, as after a change of the plan.
    pub const fn forget_refusal(&mut self) {
        self.sequence.refused = None;
    }

    /// Ends the task. Calls fail until the next begins.
    #[inline(never)]
    pub(super) fn stop(&mut self) {
        self.flash_done();
        self.told = Phase::Idle;
        self.sequence.current = Current::Idle;
        self.sequence.error = Misuse::Order.into();
    }
}

impl<I: ObjectId, R: Routes, const N: usize> Default for Machine<I, R, N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<I: ObjectId, R: Routes, const N: usize> fmt::Debug for Machine<I, R, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Machine").field("phase", &self.sequence.phase()).finish_non_exhaustive()
    }
}
