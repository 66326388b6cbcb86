//! What an update starts from, and how it ends.

pub use crate::updates::boot::Boot;

/// What a [`Machine`](super::Machine) is to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Task {
    /// Poll the server, and fetch a new release.
    Update(Boot),
    /// With no server and no write: find out what runs, and end with [`Outcome::Ready`] if a release
    /// waits, or else with [`Outcome::NothingWaits`].
    Status,
    /// With no server: forget which releases were reverted or declined, so that they are fetched again.
    /// It ends with [`Outcome::NothingWaits`], whether or not one does.
    Forget,
    /// With no server: ask the plan's bootloader to start the release that waits, and end with
    /// [`Outcome::Ready`]. Any other outcome means that none waits.
    Install,
    /// With no server: have the plan's bootloader keep the images that are on trial. Only this task writes
    /// to a running slot, and only to its trailer. It ends with [`Outcome::NothingWaits`].
    Confirm,
}

impl Task {
    /// Whether it needs a bootloader in the plan.
    pub(super) const fn needs_bootloader(self) -> bool {
        matches!(self, Self::Update(Boot::Ask) | Self::Install | Self::Confirm)
    }

    pub(super) const fn may_save(self) -> bool {
        !matches!(self, Self::Status | Self::Confirm)
    }
}

/// How an update has ended. `I` is the commit's id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Outcome<I> {
    /// Each image that has `changed` is at the start of its spare slot, checked, and the others run
    /// already. All are of this commit. Have the bootloader start those that have changed.
    #[non_exhaustive]
    Ready {
        /// The commit.
        commit: I,
        /// The first image's size. The rest of an image's last erase block reads as erased, and later
        /// blocks may hold anything.
        size: u32,
        /// Which images wait in their spare slots. Any other spare slot may hold anything.
        changed: Images,
    },
    /// There is nothing to install: the ref names this commit, whose images run.
    Current(I),
    /// There is nothing to install: the ref names this commit, whose images were reverted.
    Skipped(I),
    /// A revert has been noted, and no server was asked. After [`Boot::Reverted`], make the bootloader stop
    /// reporting it, and go on with [`Boot::Confirmed`].
    ///
    /// It has the commit that is given up, or none if that was noted before or its images run.
    Reverted(Option<I>),
    /// Nothing was done, since an image is on trial or its swap has been asked for.
    OnTrial,
    /// The ref names this commit, which is trusted and waits for a [`Decision`]. No slot was written.
    Offered(I),
    /// There is nothing to install: the ref names this commit, which was declined.
    Declined(I),
    /// There is nothing to install yet: the ref names this commit, whose [`Rollout`](super::Rollout) has not
    /// reached this device.
    Held(I),
    /// No server was asked, and there is nothing to start.
    NothingWaits,
}

/// Some of an updater's images, each by its number from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Images(pub(super) u8);

impl Images {
    /// The most images that one updater serves.
    pub const MAX: usize = 8;

    /// Whether this image is among them.
    pub const fn contains(self, image: usize) -> bool {
        image < Self::MAX && self.0 >> image & 1 != 0
    }

    /// Their numbers, in order.
    pub fn iter(self) -> impl Iterator<Item = usize> {
        (0..Self::MAX).filter(move |image| self.contains(*image))
    }
}

/// What the caller says to an [`Offer`](super::Offer). To be asked again, say nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Decision {
    /// Fetch just this release.
    Accept,
    /// Do not offer it again. Polls are then as cheap as with nothing new.
    Decline,
}

/// How a task ends. The commit that it is about is the listing's.
#[derive(Clone, Copy)]
pub(crate) enum Verdict {
    Ready,
    Current,
    Skipped,
    Declined,
    Held,
    Reverted,
    NothingToRevert,
    OnTrial,
    NothingWaits,
}
