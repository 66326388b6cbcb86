//! Making a new image from the installed one and a pack, in one pass and with no heap.
//!
//! The pack is read as a stream and the image is written front to back, so neither has to fit
//! anywhere. The pack may come from `gitpack diff` or be a thin pack of stock git; entries other
//! than the image are passed over. A [patch](crate::patch), which is smaller, is applied in the same way.
//!
//! ```
//! use embedded_io::{Read, Write};
//! use gitpack::update::{Applier, Target};
//! use gitpack::{Error, Sha1Id, hash::Sha1, zlib::Miniz};
//!
//! fn update(id: Sha1Id, uart: impl Read, installed: &[u8], slot: impl Write) -> Result<(), Error> {
//!     let (mut inflater, mut window) = (Miniz::new(), [0; 1024]);
//!     let mut applier = Applier::new(Sha1::new(), Sha1::new(), &mut inflater, &mut window);
//!     applier.apply(Target::new(id).with_slot_size(512 << 10), uart, installed, slot)?;
//!     Ok(())
//! }
//! ```
//!
//! Bytes are written before they can be checked: only success makes the slot an image. And an id
//! shows that the bytes are intact, not who sent them, so get it from a source that you trust.
//!
//! # Which entry is written
//!
//! A pack does not name its entries. [`Applier::apply_in`] tries one after the other, as a slot can be
//! written again. For the other calls the sink cannot be rewound. An entry is a candidate if it
//! is a whole blob or a delta on the installed image, and makes the target's size if that is known.
//! A candidate that fits the window is checked against the id before any of it is written. Of the
//! larger ones, the first that fits the slot is written on trust, except that without a size a
//! whole blob of less than half the installed image is taken only as the pack's last entry.
//!
//! If the image turns out to be another candidate, the error is
//! [`NotOnePass`](crate::ErrorKind::NotOnePass) with that entry's offset, and a second pass with
//! [`Target::with_entry`] succeeds. The same error without an offset means that the image may be a
//! delta on something else in the pack, which takes the [`indexer`](crate::indexer).

mod choice;
mod drive;
mod machine;
mod pass;
mod patch;
mod patcher;
mod slot;
mod target;
mod unpack;

use core::convert::Infallible;
use core::fmt;

use embedded_io::{Read, Write};
pub use pass::Pass;
pub use patch::PatchPass;
pub use target::{Applied, Target};
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
pub(crate) use {
    patcher::Patcher,
    unpack::{Event, Unpacker},
};

use crate::basics::error::{Device, Error};
use crate::basics::hash::Hasher;
use crate::basics::limits::{Limits, Quota};
use crate::basics::source::Source;
use crate::basics::zlib::Inflate;

/// An error that may be the pack stream's (`R`), the sink's (`W`) or the installed image's (`B`).
pub type ApplyError<R, W, B> = Error<Device<R, W, Infallible, B>>;

/// The engines and the memory with which updates are applied.
///
/// ```
/// # #[cfg(feature = "alloc")] {
/// use gitpack::update::{Applier, Target};
/// use gitpack::{hash::Sha1, zlib::Miniz};
/// # let installed: Vec<u8> = (0..5000u32).flat_map(|n| (n * n).to_le_bytes()).collect();
/// # let (new, mut pack) = ([&installed[..], b"one more feature"].concat(), Vec::new());
/// # let compression = gitpack::zlib::Compression::new().with_window(1024)?;
/// # let id = gitpack::packer::diff(&installed, &new, compression, Sha1::new(), &mut pack)?;
///
/// // `pack` is from `gitpack diff --inflate-window 1K`, which printed `id`.
/// let (mut inflater, mut window, mut slot) = (Miniz::new(), [0; 1024], [0; 32 << 10]);
/// let mut applier = Applier::new(Sha1::new(), Sha1::new(), &mut inflater, &mut window);
/// let applied = applier.apply(Target::new(id), &pack[..], &installed[..], &mut slot[..])?;
/// assert_eq!(slot[..applied.size() as usize], new);
/// # }
/// # Ok::<_, gitpack::Error>(())
/// ```
pub struct Applier<'a, H, C = H> {
    hasher: H,
    pack_hasher: C,
    inflater: &'a mut dyn Inflate,
    window: &'a mut [u8],
    quota: Quota,
}

impl<'a, H: Hasher, C: Hasher<Id = H::Id>> Applier<'a, H, C> {
    /// `hasher` computes the ids of images, one at a time, and does nearly all the work: give it the
    /// chip's engine. The pack's checksum runs alongside, so it needs `pack_hasher`: if the engine
    /// has one context, give [`Sha1::new()`](crate::hash::Sha1::new) or its like there.
    ///
    /// `window` must be as large as the one that the pack was made with:
    /// [`MAX_WINDOW`](crate::zlib::MAX_WINDOW) for stock git. With
    /// [`Tiny::with_history`](crate::zlib::Tiny::with_history), a few hundred bytes serve any pack.
    pub fn new(
        hasher: H,
        pack_hasher: C,
        inflater: &'a mut dyn Inflate,
        window: &'a mut [u8],
    ) -> Self {
        Self { hasher, pack_hasher, inflater, window, quota: Quota::new(Limits::new()) }
    }

    /// Uses other limits than the defaults.
    #[must_use]
    pub fn with_limits(mut self, limits: Limits) -> Self {
        self.quota.limits = limits;
        self
    }

    /// Starts a pass that does no I/O on the pack or the sink, for a caller that is handed packets.
    pub fn start<S: Source>(&mut self, target: Target<H::Id>, installed: S) -> Pass<'_, H::Id, S> {
        Pass::new(self, target, installed)
    }

    /// Reads `pack`, writes the image to `sink` and flushes that.
    ///
    /// `installed` is the old image, exactly as long as it is, or empty for a first install. The
    /// call returns at the pack's end without waiting for the stream's; bytes that came in the same
    /// read are dropped.
    ///
    /// # Errors
    /// Those of [`Pass::next`], [`Truncated`](crate::ErrorKind::Truncated) if the stream ends
    /// early, or a device's own. The sink then holds nothing of use.
    pub fn apply<R: Read, S: Source, W: Write>(
        &mut self,
        target: Target<H::Id>,
        pack: R,
        installed: S,
        sink: W,
    ) -> Result<Applied<H::Id>, ApplyError<R::Error, W::Error, S::Error>> {
        drive::blocking(&mut self.start(target, installed), pack, sink)
    }

    /// [`apply`](Self::apply) for async streams. The installed image is still read by blocking, and
    /// is hashed before the first `await`.
    ///
    /// # Errors
    /// As for [`apply`](Self::apply). Dropping the future is like any of them.
    #[cfg(feature = "async")]
    pub async fn apply_async<R: embedded_io_async::Read, S: Source, W: embedded_io_async::Write>(
        &mut self,
        target: Target<H::Id>,
        pack: R,
        installed: S,
        sink: W,
    ) -> Result<Applied<H::Id>, ApplyError<R::Error, W::Error, S::Error>> {
        drive::waiting(&mut self.start(target, installed), pack, sink).await
    }

    /// [`start`](Self::start) for a [patch](crate::patch) file.
    pub fn start_patch<S: Source>(
        &mut self,
        target: Target<H::Id>,
        installed: S,
    ) -> PatchPass<'_, H::Id, S> {
        PatchPass::new(self, target, installed)
    }

    /// [`apply`](Self::apply) for a [patch](crate::patch) file. `installed` need only start with the
    /// old image, so it can be a whole slot. [`Target::only_entry`] takes whatever the patch makes.
    ///
    /// ```
    /// # #[cfg(feature = "alloc")] {
    /// use gitpack::update::{Applier, Target};
    /// use gitpack::{hash::TinySha1, zlib::Tiny};
    /// # let (installed, mut patch) = (b"version 1, and the rest of its slot", Vec::new());
    /// # let compression = gitpack::zlib::Compression::new().with_window(1024)?;
    /// # let id = gitpack::patch::write(b"version 1", b"version 2", compression, TinySha1::new(), &mut patch)?;
    ///
    /// // `patch` is from `gitpack diff --patch --inflate-window 1K`, which printed `id`.
    /// let (mut inflater, mut window, mut slot) = (Tiny::new(), [0; 1024], [0; 64]);
    /// let mut applier = Applier::new(TinySha1::new(), TinySha1::new(), &mut inflater, &mut window);
    /// applier.apply_patch(Target::new(id), &patch[..], &installed[..], &mut slot[..])?;
    /// assert!(slot.starts_with(b"version 2"));
    /// # }
    /// # Ok::<_, gitpack::Error>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`PatchPass::next`], and otherwise as for `apply`.
    pub fn apply_patch<R: Read, S: Source, W: Write>(
        &mut self,
        target: Target<H::Id>,
        patch: R,
        installed: S,
        sink: W,
    ) -> Result<Applied<H::Id>, ApplyError<R::Error, W::Error, S::Error>> {
        drive::blocking(&mut self.start_patch(target, installed), patch, sink)
    }

    /// [`apply_patch`](Self::apply_patch) for async streams. The installed image is still read by
    /// blocking.
    ///
    /// # Errors
    /// As for `apply_patch`. Dropping the future is like any of them.
    #[cfg(feature = "async")]
    pub async fn apply_patch_async<
        R: embedded_io_async::Read,
        S: Source,
        W: embedded_io_async::Write,
    >(
        &mut self,
        target: Target<H::Id>,
        patch: R,
        installed: S,
        sink: W,
    ) -> Result<Applied<H::Id>, ApplyError<R::Error, W::Error, S::Error>> {
        drive::waiting(&mut self.start_patch(target, installed), patch, sink).await
    }
}

impl<H, C> fmt::Debug for Applier<'_, H, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut applier = f.debug_struct("Applier");
        applier.field("window", &self.window.len()).field("limits", &self.quota.limits);
        applier.finish_non_exhaustive()
    }
}
