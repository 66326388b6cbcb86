//! A machine together with all that it is lent.

use core::fmt;
use core::ops::Range;

use crate::basics::engine::Engine;
use crate::basics::error::{Error, ErrorKind, Misuse};
use crate::basics::hash::Hasher;
use crate::basics::limits::Limits;
use crate::basics::progress::Progress;
use crate::basics::zlib::Inflate;
use crate::formats::object::split_at_byte;
use crate::formats::sshsig::claim::NoVerifier;
use crate::formats::sshsig::{Signers, Verifier};
use crate::updates::bootloaders::mcuboot::Mcuboot;
use crate::updates::updater::context::Tools;
use crate::updates::updater::geometry::{Geometry, SlotSizes};
use crate::updates::updater::linked::{AnyRoute, Routes};
use crate::updates::updater::machine::Machine;
use crate::updates::updater::need::{Need, Operation, Phase};
use crate::updates::updater::offer::Offer;
use crate::updates::updater::outcome::{Boot, Decision, Outcome, Task};
use crate::updates::updater::plan::{Built, Plan};

/// Keeps one image up to date, or `N` images together: see the [module](crate::updater).
///
/// Keep it from one poll to the next if you can. It then fetches a release that it has refused only at
/// every 16th poll, and over HTTP its polls are one request each.
// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub struct Updater<'a, H: Hasher, Z, V, R: Routes = AnyRoute, const N: usize = 1> {
    /// A task that waits for its flash, to begin.
    task: Option<Task>,
    /// Whether the task has stopped for a decision.
    is_offering: bool,
    /// What is left of the reply, in the memory that the machine does not use.
    unread: Range<usize>,
    engine: &'a mut Engine<H, Z>,
    memory: &'a mut [u8],
    message: Option<&'a mut [u8]>,
    log: Option<fn(Phase)>,
    pub(super) plan: Plan<'a, N>,
    pub(super) machine: Machine<H::Id, R, N>,
    verifier: V,
}

impl<'a, H: Hasher, Z: Inflate> Updater<'a, H, Z, NoVerifier> {
    /// As [`new`](Self::new), but it checks no signature: whoever controls the server, or without
    /// TLS the way there, controls the device.
    ///
    /// # Errors
    /// As for `new`.
    #[inline]
    pub fn insecure(
        source: &'a str,
        engine: &'a mut Engine<H, Z>,
        memory: &'a mut [u8],
    ) -> Result<Self, Error> {
        let (name, paths) = halves(source)?;
        Ok(Self::with_plan(Plan::insecure(name, paths)?, NoVerifier::default(), engine, memory))
    }
}

impl<'a, H: Hasher, Z: Inflate, V: Verifier> Updater<'a, H, Z, V> {
    /// An updater for `source`, which is `REF:PATH`, that takes only what `signers` have signed,
    /// and nothing older than the firmware that runs, which was `built` at that date. A
    /// full name, such as `refs/tags/stable:firmware.bin`, makes the smallest polls.
    ///
    /// With [`Tiny`](crate::zlib::Tiny), 1 KiB of `memory` is a good size, and the least is 400 bytes
    /// unless flash is written more than 32 bytes at a time. With 33 KiB any inflater will do, and
    /// the state needs no room for an inflate history.
    ///
    /// # Errors
    /// [`Misuse::Name`] if `source` has no colon, no path, or a ref that is empty or has a space.
    /// [`Misuse::OutOfRange`] if more than three of the keys are authorities.
    #[inline]
    pub fn new(
        source: &'a str,
        signers: Signers<'a, V>,
        built: Built,
        engine: &'a mut Engine<H, Z>,
        memory: &'a mut [u8],
    ) -> Result<Self, Error> {
        let (keys, verifier) = signers.into_parts();
        let (name, paths) = halves(source)?;
        Ok(Self::with_plan(Plan::new(name, paths, keys, built)?, verifier, engine, memory))
    }
}

#[inline]
fn halves(source: &str) -> Result<(&[u8], [&[u8]; 1]), Error> {
    let (name, path) = split_at_byte(source.as_bytes(), b':').ok_or(Misuse::Name)?;
    Ok((name, [path]))
}

impl<'a, H: Hasher, Z: Inflate, V: Verifier, R: Routes, const N: usize> Updater<'a, H, Z, V, R, N> {
    /// An updater for several images, or one that links only some routes. `memory` is as for
    /// [`new`](Updater::new).
    ///
    /// ```
    /// # #[cfg(feature = "ed25519")] {
    /// use gitpack::sshsig::{Ed25519, PublicKey};
    /// use gitpack::updater::{Plan, PreparedOnly, Updater};
    /// use gitpack::{Engine, Error, hash::TinySha1, zlib::Tiny};
    ///
    /// type Ours<'a> = Updater<'a, TinySha1, Tiny, Ed25519, PreparedOnly, 2>;
    ///
    /// fn updater<'a>(keys: &'a [PublicKey], engine: &'a mut Engine<TinySha1, Tiny>, memory: &'a mut [u8])
    /// -> Result<Ours<'a>, Error> {
    ///     let plan = Plan::new(b"refs/tags/stable", [b"app.bin", b"radio.bin"], keys, gitpack::updater::Built::At(1_798_761_600))?;
    ///     Ok(Updater::with_plan(plan, Ed25519::new(), engine, memory))
    /// }
    /// # }
    /// ```
    #[inline]
    pub fn with_plan(
        plan: Plan<'a, N>,
        verifier: V,
        engine: &'a mut Engine<H, Z>,
        memory: &'a mut [u8],
    ) -> Self {
        // Drivers that use DMA want their buffers on a word boundary.
        let memory = memory.get_mut(memory.as_ptr().addr().wrapping_neg() % 4..).unwrap_or(&mut []);
        Self {
            task: None,
            is_offering: false,
            unread: 0..0,
            engine,
            memory,
            message: None,
            log: None,
            plan,
            machine: Machine::new(),
            verifier,
        }
    }

    /// See [`Plan::allow_older`].
    #[inline]
    pub fn allow_older(&mut self) -> &mut Self {
        self.plan.allow_older();
        self.machine.forget_refusal();
        self
    }

    /// See [`Plan::forbid_pack`].
    #[inline]
    pub fn forbid_pack(&mut self) -> &mut Self {
        self.plan.forbid_pack();
        self
    }

    /// See [`Plan::set_bootloader`]. Then give [`update`](Self::update) a [`Boot::Ask`], and call
    /// [`install`](Self::install) and [`confirm`](Self::confirm).
    #[inline]
    pub fn set_bootloader(&mut self, mcuboot: &'a Mcuboot) -> &mut Self {
        self.plan.set_bootloader(mcuboot);
        self
    }

    /// See [`Plan::set_device_id`].
    #[inline]
    pub fn set_device_id(&mut self, id: &'a [u8]) -> &mut Self {
        self.plan.set_device_id(id);
        self
    }

    /// See [`Plan::set_standalone`].
    #[inline]
    pub fn set_standalone(&mut self, is_standalone: bool) -> &mut Self {
        self.plan.set_standalone(is_standalone);
        self
    }

    /// See [`Plan::set_limits`].
    #[inline]
    pub fn set_limits(&mut self, limits: Limits) -> &mut Self {
        self.plan.set_limits(limits);
        self
    }

    /// Also takes a server that speaks only protocol version 0 or 1, for about 1.5 KiB of code.
    #[inline]
    pub fn allow_old_protocols(&mut self) -> &mut Self {
        self.machine.allow_old_protocols();
        self
    }

    /// Calls `log` with each phase that an update enters.
    #[inline]
    pub fn set_log(&mut self, log: fn(Phase)) -> &mut Self {
        self.log = Some(log);
        self
    }

    /// Fetches no image of a release that has not been accepted. An update then ends with
    /// [`Outcome::Offered`] once it has checked a new release. Look at the [`offer`](Self::offer),
    /// [`decide`](Self::decide), and update again. `message` gets the release's signed message.
    ///
    /// A release is not offered again once its download has begun, not even after a restart.
    ///
    /// ```
    /// use gitpack::updater::{Decision, Updater};
    /// use gitpack::{Hasher, sshsig::Verifier, zlib::Inflate};
    ///
    /// /// After `Outcome::Offered`.
    /// fn judge(updater: &mut Updater<impl Hasher, impl Inflate, impl Verifier>) {
    ///     let is_ours = updater.offer().is_some_and(|offer| offer.trailer("Board") == Some(b"rev-b"));
    ///     updater.decide(if is_ours { Decision::Accept } else { Decision::Decline });
    /// }
    /// ```
    #[inline]
    pub fn ask_first(&mut self, message: &'a mut [u8]) -> &mut Self {
        self.message = Some(message);
        self
    }

    /// After [`Outcome::Offered`]: the release that waits for a decision.
    pub fn offer(&mut self) -> Option<Offer<'_, H::Id>> {
        self.machine.offer(self.message.as_deref_mut()?)
    }

    /// Decides on the release that the last update has found, and on no other. The next update acts on
    /// that, and saves it.
    pub fn decide(&mut self, decision: Decision) {
        self.machine.decide(decision);
    }

    /// See [`Machine::listed_commit`].
    pub fn listed_commit(&self) -> H::Id {
        self.machine.listed_commit()
    }

    /// See [`Machine::image_size`].
    pub fn image_size(&self, image: usize) -> Option<u32> {
        self.machine.image_size(image)
    }

    /// The commit whose images run, as the last call has found, whether or not it reached the server.
    /// There is none after [`Boot::OnTrial`], or for an image that the state does not know.
    pub fn running_commit(&self) -> Option<H::Id> {
        self.machine.running_commit(&self.plan)
    }

    /// Whether a download has begun, with which the next update goes on.
    pub fn can_resume(&self) -> bool {
        self.machine.can_resume()
    }

    /// The first 160 bytes of what the server said, after [`ErrorKind::Server`].
    pub fn server_message(&self) -> Option<&[u8]> {
        self.machine.server_message()
    }

    /// Starts an update for a loop of your own, which suits an HTTP client whose response borrows
    /// from it. Send each [`request`](Self::request), and give its body to [`reply`](Self::reply).
    /// When there is no request left, there is an [`outcome`](Self::outcome).
    pub fn begin(&mut self, boot: Boot) {
        self.start(Task::Update(boot), true);
    }

    /// How the update has ended, if it has, and without an error.
    pub fn outcome(&self) -> Option<Outcome<H::Id>> {
        match self.is_offering {
            true => Some(Outcome::Offered(self.machine.listed_commit())),
            false => self.machine.outcome(),
        }
    }

    /// In a loop of your own, after a request or its reply has failed in any way: tells whether to go on
    /// with the next [`request`](Self::request). That asks in another way, or saves what the updater has
    /// learned and then fails.
    pub fn retry(&mut self) -> bool {
        self.retry_after(ErrorKind::Write)
    }

    /// [`retry`](Self::retry) for a failure of this kind, such as [`TryLater`](ErrorKind::TryLater).
    pub fn retry_after(&mut self, kind: ErrorKind) -> bool {
        let was_listening = self.machine.is_listening();
        self.machine.link_failed(&self.plan, kind);
        was_listening && self.machine.phase() != Phase::Idle
    }

    /// The task begins at the first call that has its flash.
    #[inline(never)]
    pub(super) fn start(&mut self, task: Task, reconnects: bool) {
        self.task = Some(task);
        self.is_offering = false;
        self.plan.set_reconnects(reconnects);
        self.machine.stop();
    }

    /// Whether a task waits for the sizes of its flash.
    pub(super) const fn needs_geometry(&self) -> bool {
        self.task.is_some()
    }

    pub(super) fn set_geometry(
        &mut self,
        geometry: &Geometry,
        slots: &[SlotSizes],
    ) -> Result<(), Error> {
        let Some(task) = self.task.take() else { return Ok(()) };
        self.unread = 0..0;
        self.machine.begin(task, geometry, slots, self.memory.len())
    }

    /// Does one step. No borrow in here outlives the call, which lets the drivers' futures be `Send`.
    #[inline(never)]
    pub(super) fn step(&mut self, progress: &mut dyn FnMut(Progress)) -> Result<Need, Error> {
        progress(self.machine.progress());
        let (memory, rest) =
            self.memory.split_at_mut_checked(self.machine.memory_used()).unwrap_or_default();
        let mut input = rest.get(self.unread.clone()).unwrap_or(&[]);
        let mut tools = Tools::new(self.engine, &mut self.verifier, memory);
        if let Some(message) = &mut self.message {
            tools = tools.asking_first(message);
        }
        let need = self.machine.next(&self.plan, tools, &mut input);
        self.unread.start = self.unread.end.wrapping_sub(input.len());
        match (&need, self.log) {
            (Ok(Need::Entered(phase)), Some(log)) => log(*phase),
            (Ok(Need::Request), _) => self.unread = 0..0,
            (Ok(Need::Decision), _) => self.is_offering = true,
            _ => {}
        }
        need
    }

    /// The operation that is due, and its memory.
    pub(super) fn operation(&mut self) -> Option<(Operation, &mut [u8])> {
        let operation = self.machine.operation()?;
        Some((operation, self.memory.get_mut(operation.memory())?))
    }

    /// Where the server's next bytes go.
    pub(super) fn input(&mut self) -> &mut [u8] {
        self.memory.get_mut(self.machine.memory_used()..).unwrap_or(&mut [])
    }

    /// So many have come. None are the reply's end.
    pub(super) fn received(&mut self, len: usize) {
        self.unread = 0..len;
        if len == 0 {
            self.machine.reply_ended();
        }
    }

    /// After [`Task::Status`]: the release that waits.
    pub(super) fn waiting_release(&self) -> Option<Outcome<H::Id>> {
        self.outcome().filter(|outcome| matches!(outcome, Outcome::Ready { .. }))
    }

    /// After [`Task::Install`]: the commit that the bootloader is to start.
    pub(super) fn requested(&self) -> Option<H::Id> {
        if let Some(Outcome::Ready { commit, .. }) = self.outcome() { Some(commit) } else { None }
    }

    /// After an update with [`Boot::Reverted`]: the commit that it has given up.
    pub(super) fn given_up(&self) -> Option<H::Id> {
        if let Some(Outcome::Reverted(commit)) = self.outcome() { commit } else { None }
    }
}

impl<H: Hasher, Z, V, R: Routes, const N: usize> fmt::Debug for Updater<'_, H, Z, V, R, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut updater = f.debug_struct("Updater");
        updater.field("plan", &self.plan).field("machine", &self.machine).finish_non_exhaustive()
    }
}
