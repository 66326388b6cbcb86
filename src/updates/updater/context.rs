//! What one call of the machine borrows.

use core::fmt;

use super::flash::{Area, Extent, Flash};
use super::listing::Listing;
use super::need::Stop;
use super::permit::Permit;
use super::plan::Rules;
use super::state::{Image, State, Version};
use crate::basics::engine::Engine;
use crate::basics::error::{Cause, Report};
use crate::basics::hash::{Hasher, ObjectId, finish_into};
use crate::basics::zlib::Inflate;
use crate::formats::object::{Header, Kind};
use crate::formats::sshsig::Verifier;

/// The engines and the memory that a [`Machine`](super::Machine) works with. Each call of one task must
/// be lent the same, and nothing else may use them in between.
pub struct Tools<'a, I> {
    pub(super) hasher: &'a mut dyn Hasher<Id = I>,
    pub(super) inflater: &'a mut dyn Inflate,
    pub(super) verifier: &'a mut dyn Verifier,
    pub(super) memory: &'a mut [u8],
    pub(super) message: Option<&'a mut [u8]>,
}

impl<'a, I: ObjectId> Tools<'a, I> {
    /// `memory` is as for [`Updater::new`](super::Updater::new). A plan that is
    /// [`insecure`](super::Plan::insecure) takes a [`NoVerifier`](super::NoVerifier).
    pub fn new(
        engine: &'a mut Engine<impl Hasher<Id = I>, impl Inflate>,
        verifier: &'a mut dyn Verifier,
        memory: &'a mut [u8],
    ) -> Self {
        let (hasher, inflater) = engine.parts();
        Self { hasher, inflater, verifier, memory, message: None }
    }

    /// Has the machine ask for a [`Decision`](super::Decision) before it fetches a release. `message`
    /// gets the release's signed message.
    #[must_use]
    pub const fn asking_first(mut self, message: &'a mut [u8]) -> Self {
        self.message = Some(message);
        self
    }
}

impl<I> fmt::Debug for Tools<'_, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tools").field("memory", &self.memory.len()).finish_non_exhaustive()
    }
}

/// All that a phase can reach besides its own fields.
#[repr(C)]
pub(super) struct Context<'a, I> {
    pub(super) flash: Flash<'a>,
    pub(super) report: &'a Report,
    pub(super) state: &'a mut State,
    pub(super) rules: &'a Rules<'a>,
    pub(super) paths: &'a [&'a [u8]],
    pub(super) hasher: &'a mut dyn Hasher<Id = I>,
    pub(super) inflater: &'a mut dyn Inflate,
    pub(super) verifier: &'a mut dyn Verifier,
    /// The id of the object that was hashed last.
    pub(super) hashed: &'a mut I,
    /// The word that is being written.
    pub(super) out: &'a mut [u8],
    pub(super) window: &'a mut [u8],
    /// What has come of the server's reply, and is not yet consumed.
    pub(super) input: &'a [u8],
    /// Only if the caller wants to be asked.
    pub(super) message: Option<&'a mut [u8]>,
}

impl<'a, I: ObjectId> Context<'a, I> {
    /// The number of the image that is being worked on.
    pub(super) const fn image(&self) -> usize {
        self.flash.access.image as usize
    }

    /// Makes this the image that is worked on.
    #[inline(never)]
    pub(super) fn select(&mut self, image: usize) {
        let slots = self.state.image(image).slots;
        self.flash.access.select(image as u8, &slots);
    }

    /// The path of the image that is being worked on.
    #[inline(never)]
    pub(super) fn path(&self) -> &'a [u8] {
        self.paths.get(self.image()).copied().unwrap_or(&[])
    }

    /// Whether the listed commit is the one whose images run.
    #[inline(never)]
    pub(super) fn runs(&self, listing: &Listing<I>) -> bool {
        self.state
            .running_commit(self.paths)
            .is_some_and(|commit| commit.is(listing.commit.as_ref()))
    }

    /// The permit that an earlier update has recorded for the next release, if it still holds.
    #[inline(never)]
    pub(super) fn recall_permit(&self) -> Option<Permit> {
        Permit::recall(&self.state.next_stamp(), &self.state.past(self.paths), &self.rules.terms)
    }

    pub(super) fn fail<T>(&self, cause: impl Cause) -> Result<T, Stop> {
        Err(cause.tell(self.report).into())
    }

    /// Starts the hash of an object.
    #[inline(never)]
    pub(super) fn start_hash(&mut self, kind: Kind, size: u32) {
        Header::new(kind, size.into()).start_hash(self.hasher);
    }

    /// Ends the hash, and leaves the id in `hashed`.
    #[inline(never)]
    pub(super) fn finish_hash(&mut self) -> Result<(), Stop> {
        Ok(finish_into(self.hasher, self.hashed, self.report)?)
    }

    /// Hashes the object that lies in `extent`. Its bytes are shown to `reader` on the way.
    #[inline(never)]
    pub(super) fn hash(
        &mut self,
        kind: Kind,
        extent: Extent,
        reader: &mut dyn FnMut(&[u8]),
    ) -> Result<(), Stop> {
        if self.flash.scanned() == 0 {
            self.start_hash(kind, extent.len());
        }
        while let Some(bytes) = self.flash.scan(extent)? {
            self.hasher.update(bytes);
            reader(bytes);
        }
        self.finish_hash()
    }

    /// Whether the first `size` bytes of a slot are that version of the current image.
    #[inline(never)]
    pub(super) fn holds(&mut self, slot: Area, size: u32, version: Which) -> Result<bool, Stop> {
        let slots = &self.flash.access.slots;
        let (least, most) = match slot {
            Area::Running if slots.signature > 0 => (0, u32::MAX),
            Area::Running => (slots.least_running, slots.running),
            _ => (0, slots.spare),
        };
        if size < least || size > most || !self.version(version).id.exists() {
            return Ok(false);
        }
        self.hash(Kind::Blob, Extent::front(slot, size), &mut |_| {})?;
        Ok(self.version(version).id.is(self.hashed.as_ref()))
    }

    /// The image that is being worked on.
    #[inline(never)]
    pub(super) fn current(&self) -> &Image {
        self.state.image(self.image())
    }

    #[inline(never)]
    pub(super) fn version(&self, version: Which) -> &Version {
        let entry = &self.current().entry;
        if version == Which::Next { &entry.next } else { &entry.running }
    }
}

/// One of an image's two versions.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Which {
    Running,
    Next,
}
