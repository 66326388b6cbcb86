//! The installer and its settings.

mod allowance;
mod approval;
mod bases;
mod checkout;
mod file_name;
mod gather;
mod index;
mod reader;
mod slot_writer;
mod steps;
mod table;
mod trust;

use core::convert::Infallible;
use core::fmt;

use approval::Approval;
pub use approval::Candidate;
use steps::OnePack;
use table::Entry;

use super::layout::directory_sum;
use super::slot::Slot;
use super::slots::Slots;
use crate::basics::engine::Engine;
use crate::basics::error::{Device, Error, ErrorKind, Misuse};
use crate::basics::hash::{Hasher, ObjectId, Sha1Id};
use crate::basics::limits::Limits;
use crate::basics::scratch::Scratch;
use crate::basics::source::Source;
use crate::basics::zlib::{Inflate, MAX_WINDOW, SMALL_WINDOW};
use crate::formats::bundle::Bundle;
use crate::formats::sshsig::{Signers, Verifier};
use crate::updates::protocol::session::Session;
use crate::updates::protocol::want::Want;

/// The error of an [`Installer`]: the pack `P` is the source, the slot that is written the sink,
/// and the active slot the base.
pub type InstallError<P, S, X = Infallible> =
    Error<Device<<P as Source>::Error, <S as Source>::Error, X, <S as Source>::Error>>;

/// Installs a commit, from a pack or a bundle, in the spare one of two [`Slots`].
///
/// No file or tree has to fit in RAM, and a delta on the active slot reads its base in place. A base
/// that comes in the pack itself is kept in what `memory` has to spare, or else in scratch storage.
///
/// `I` is the hasher's id type, and `X` the scratch storage's error.
///
/// ```
/// # #[cfg(feature = "embedded-storage")] {
/// use core::cell::RefCell;
/// use gitpack::fetch::{Installer, Slots};
/// use gitpack::{Engine, flash::Partition};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
/// # struct Chip(Vec<u8>);
/// # impl ErrorType for Chip { type Error = NorFlashErrorKind; }
/// # impl ReadNorFlash for Chip {
/// #     const READ_SIZE: usize = 1;
/// #     fn read(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
/// #         Ok(bytes.copy_from_slice(&self.0[at as usize..][..bytes.len()]))
/// #     }
/// #     fn capacity(&self) -> usize { self.0.len() }
/// # }
/// # impl NorFlash for Chip {
/// #     const WRITE_SIZE: usize = 8;
/// #     const ERASE_SIZE: usize = 4096;
/// #     fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
/// #         Ok(self.0[from as usize..to as usize].fill(0xff))
/// #     }
/// #     fn write(&mut self, at: u32, bytes: &[u8]) -> Result<(), Self::Error> {
/// #         Ok(self.0[at as usize..].iter_mut().zip(bytes).for_each(|(cell, byte)| *cell &= byte))
/// #     }
/// # }
/// # let driver = Chip(vec![0xff; 32 << 10]);
///
/// let flash = RefCell::new(driver);
/// let storage = [Partition::new(&flash, 0..0x4000)?, Partition::new(&flash, 0x4000..0x8000)?];
/// let mut slots = Slots::running_from(0, storage)?;
/// let (mut engine, mut memory) = (Engine::new(), [0; Installer::memory_size(50) + 4096]);
/// Installer::insecure(&mut engine, &mut memory).install(&mut slots, pack, &head)?;
/// assert_eq!(slots.active().map(|slot| slot.commit()), Some(head));
/// # }
/// # Ok::<_, gitpack::Error>(())
/// ```
pub struct Installer<'a, I = Sha1Id, X = Infallible> {
    hasher: &'a mut dyn Hasher<Id = I>,
    inflater: &'a mut dyn Inflate,
    memory: &'a mut [u8],
    scratch: Option<&'a mut dyn Scratch<Error = X>>,
    limits: Limits,
    directory: &'a [u8],
    image: Option<&'a [u8]>,
    takes_pointers: bool,
    approval: Approval<'a, I>,
}

impl Installer<'_> {
    /// The memory that an installer needs, with either hash, if the pack and the active slot have
    /// this many `objects` between them: a window of 32 KiB, and 72 bytes an object.
    ///
    /// A version has at most one object for each file and directory, and three for the root, the
    /// commit and a tag. A fetch brings no more than that, so give twice that number.
    pub const fn memory_size(objects: usize) -> usize {
        objects.saturating_mul(size_of::<Entry>()).saturating_add(MAX_WINDOW + align_of::<Entry>())
    }

    /// The same for an engine from [`Tiny::with_history`](crate::zlib::Tiny::with_history), whose
    /// window is 512 bytes. Half of any more goes to the window, and half to small bases.
    pub const fn memory_size_with_history(objects: usize) -> usize {
        Self::memory_size(objects) - (MAX_WINDOW - SMALL_WINDOW)
    }
}

impl<'a, I: ObjectId> Installer<'a, I> {
    /// An installer of releases that one of `signers` has signed, by the rule of
    /// [`Signers::verify_release`]. `asked` is the ref or id that was fetched; a short name needs
    /// [`found_by`](Self::found_by). Any other release is refused with [`ErrorKind::Untrusted`]
    /// before a slot is touched. So is one that is [older](Self::allow_older) than the active one, and
    /// every release if `signers` has an authority.
    ///
    /// It works in `memory`, whose content does not matter, and needs
    /// [`memory_size`](Installer::memory_size) bytes. The commit and the tag may take half the
    /// window between them, and a quarter of any spare memory.
    pub fn new(
        engine: &'a mut Engine<impl Hasher<Id = I>, impl Inflate>,
        memory: &'a mut [u8],
        signers: &'a mut Signers<'_, impl Verifier>,
        asked: impl Into<Want<'a, I>>,
    ) -> Self {
        let mut installer = Self::insecure(engine, memory);
        installer.approval.set_signers(signers);
        installer.approval.terms.asked = asked.into().name();
        installer
    }

    /// An installer that trusts `approve` in place of signers: for a pinned id, or another kind of
    /// signature. If `approve` says no, the error is [`ErrorKind::Rejected`].
    pub fn approved_by(
        engine: &'a mut Engine<impl Hasher<Id = I>, impl Inflate>,
        memory: &'a mut [u8],
        approve: &'a mut impl FnMut(Candidate<'_, I>) -> bool,
    ) -> Self {
        Self::insecure(engine, memory).with_approval(approve)
    }

    /// An installer with neither signers nor an approval: whoever names the commit decides what is
    /// installed.
    pub fn insecure(
        engine: &'a mut Engine<impl Hasher<Id = I>, impl Inflate>,
        memory: &'a mut [u8],
    ) -> Self {
        let ((hasher, inflater), limits) = (engine.parts(), Limits::new());
        Self {
            hasher,
            inflater,
            memory,
            scratch: None,
            limits,
            directory: &[],
            image: None,
            takes_pointers: false,
            approval: Approval::by_nobody(),
        }
    }

    /// Keeps the bases that come in the pack, and do not fit in memory, in `scratch`. Each takes
    /// whole blocks. Room for all of a version's objects is enough for any fetch.
    pub fn with_scratch<S: Scratch>(self, scratch: &'a mut S) -> Installer<'a, I, S::Error> {
        let Self { hasher, inflater, memory, limits, directory, image, approval, .. } = self;
        Installer {
            hasher,
            inflater,
            memory,
            scratch: Some(scratch),
            limits,
            directory,
            image,
            takes_pointers: self.takes_pointers,
            approval,
        }
    }
}

impl<'a, I: ObjectId, X: core::error::Error> Installer<'a, I, X> {
    /// Uses other limits than the defaults. Unless they set [`Limit::TotalBytes`](crate::Limit), the
    /// work that a pack may cause follows from its size and the slot's.
    #[must_use]
    pub fn with_limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// Installs only the directory at `path` from a pack or a bundle that has the whole commit. The
    /// paths of the image and of [`Slot::file`] then start there. From a server, use a
    /// [`DirectoryFetch`](super::DirectoryFetch).
    #[must_use]
    pub fn with_directory(mut self, path: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        self.directory = path.as_ref();
        self
    }

    /// Puts the file at `path` where it can run in place: see [`Slot::image`]. A commit that lacks
    /// it is refused with [`ErrorKind::PathNotFound`], one that has a link or a directory there
    /// with [`ErrorKind::WrongKind`], and one that keeps it in Git LFS with
    /// [`ErrorKind::LfsPointer`].
    #[must_use]
    pub fn with_image(mut self, path: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        self.image = Some(path.as_ref());
        self
    }

    /// Installs a file that is kept in Git LFS as its pointer, for a program that gets the content
    /// itself. Otherwise that is [`ErrorKind::LfsPointer`], as it always is for the image.
    #[must_use]
    pub fn allow_lfs_pointers(mut self) -> Self {
        self.takes_pointers = true;
        self
    }

    /// Takes a signed release whatever its [date](super::SignedDate), and records that date. A server
    /// can then bring back any release that was ever signed.
    #[must_use]
    pub fn allow_older(mut self) -> Self {
        self.approval.terms.allows_older = true;
        self
    }

    /// For a factory's slot, made without signers: records the date and the key that the release's
    /// signature names, unchecked. A device that trusts that key then takes no older release.
    #[cfg(all(feature = "alloc", feature = "embedded-storage"))]
    #[must_use]
    pub fn record_claimed_date(mut self) -> Self {
        self.approval.record_claims();
        self
    }

    /// Learns from the `session` that brought the pack whether a short name is a tag's, which must
    /// then be a signed tag. A full name, a bundle and a `DirectoryFetch` tell that themselves.
    #[must_use]
    pub fn found_by(mut self, session: &Session<'_, I>) -> Self {
        self.approval.terms.note(session.full_name_bytes());
        self
    }

    /// Also asks `approve`, after any signers and before a slot is touched. If it says no, the
    /// error is [`ErrorKind::Rejected`]. It takes the place of an earlier approval.
    #[must_use]
    pub fn with_approval(mut self, approve: &'a mut impl FnMut(Candidate<'_, I>) -> bool) -> Self {
        self.approval.set_caller(approve);
        self
    }

    /// Checks and indexes `pack`, which must end where the pack does. It may be thin on the slot
    /// that [runs](Slots::running_from), or on the active one if none is named. Then writes all of
    /// the commit that `target` is or tags to the other slot, reads that back against the ids, and
    /// makes it the active one.
    ///
    /// # Errors
    /// Before a slot is touched:
    /// - If the pack is damaged or passes a limit, or the slot, the memory or the scratch storage is
    ///   too small.
    /// - [`ErrorKind::NotFound`] or [`ErrorKind::MissingBase`] if the commit lacks an object.
    /// - [`Defect::FileName`](crate::error::Defect::FileName) for `.`, `..` or `.git`, also between
    ///   backslashes, or a name with a slash.
    /// - [`ErrorKind::WrongKind`] if `target` leads to no commit, and [`ErrorKind::LfsPointer`].
    /// - [`ErrorKind::Untrusted`] or [`ErrorKind::Rejected`].
    ///
    /// At any time, if a device fails or a slot is damaged. The slot that it builds on stays whole.
    pub fn install<P: Source, S: Source + Scratch<Error = <S as Source>::Error>>(
        &mut self,
        slots: &mut Slots<I, S>,
        pack: P,
        target: &I,
    ) -> Result<(), InstallError<P, S, X>> {
        self.install_from(slots, pack, &mut OnePack, target, self.directory)
    }

    /// [`install`](Self::install) from a bundle, unless what is wanted is installed already, or
    /// ran and was [reverted](Slots::revert). Tells whether it installed anything, so a card may stay
    /// in its socket.
    ///
    /// # Errors
    /// As for `install`; [`ErrorKind::RefNotFound`] or [`ErrorKind::AmbiguousRef`]; and
    /// [`ErrorKind::WrongBase`] if the bundle builds on objects that the active slot lacks.
    pub fn install_bundle<'w, P: Source, S: Source + Scratch<Error = <S as Source>::Error>>(
        &mut self,
        slots: &mut Slots<I, S>,
        bundle: &Bundle<I, P>,
        want: impl Into<Want<'w, I>>,
    ) -> Result<bool, InstallError<P, S, X>> {
        let (target, is_tag) = match want.into() {
            Want::Id(id) => (id, false),
            want => find_ref(bundle, want.name().unwrap_or_default())
                .map_err(|error| error.map_device(Device::Source))?,
        };
        self.approval.terms.is_tag = is_tag;
        let is_same = |slot: Slot<'_, I, S>| {
            [slot.commit(), slot.target()].contains(&target)
                && slot.record.directory == directory_sum(self.directory)
        };
        if [slots.active(), slots.latest()].into_iter().flatten().any(is_same) {
            return Ok(false);
        }
        self.install(slots, bundle.pack(), &target).map(|()| true).map_err(|error| {
            let lacking = matches!(error.kind(), ErrorKind::MissingBase | ErrorKind::NotFound);
            let thin = lacking && bundle.prerequisites().next().is_some();
            if thin { ErrorKind::WrongBase.into() } else { error }
        })
    }
}

/// The id of the bundle's ref, and whether a short name is a tag's. As from a server, a tag must not
/// displace a branch of its name.
fn find_ref<I: ObjectId, P: Source>(
    bundle: &Bundle<I, P>,
    name: &[u8],
) -> Result<(I, bool), Error<P::Error>> {
    let has = |kind: &[u8]| {
        let mut full_name = heapless::Vec::<u8, 256>::new();
        let joined = full_name.extend_from_slice(kind).and(full_name.extend_from_slice(name));
        joined.map_err(|_| Misuse::Name)?;
        bundle.find_ref(&full_name).map(|id| id.is_some())
    };
    let is_tag = !name.starts_with(b"refs/") && has(b"refs/tags/")?;
    if is_tag && has(b"refs/heads/")? {
        return Err(ErrorKind::AmbiguousRef.into());
    }
    Ok((bundle.find_ref(name)?.ok_or(ErrorKind::RefNotFound)?, is_tag))
}

impl<I, X> fmt::Debug for Installer<'_, I, X> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut installer = f.debug_struct("Installer");
        installer.field("memory", &self.memory.len()).field("limits", &self.limits);
        installer.finish_non_exhaustive()
    }
}
