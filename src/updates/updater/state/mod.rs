//! What the updater remembers: which release runs, which comes next, and which were given up.
//!
//! ```text
//! a bank    the record, the further record, signatures, the running release's trees, the next release's trees
//! ```
//!
//! A change of state writes all of it to the other bank, the record last. So of two sound records
//! the later counts, and a power cut leaves the old state or the new. This file changes the copy in
//! memory; `load` and `save` move it from and to flash.

mod further;
mod load;
mod mark;
#[cfg(feature = "alloc")]
mod provision;
mod record;
mod row;
mod save;

use zerocopy::{FromZeros, IntoBytes};

pub(super) use self::further::{Course, Entry, Further, Lessons, Version};
pub(super) use self::load::Loader;
pub(super) use self::mark::Marks;
#[cfg(feature = "alloc")]
pub use self::provision::{provision, provision_all, state_format};
pub(super) use self::record::{Record, StoredId};
pub(super) use self::row::{Label, pop};
use self::save::Draft;
use super::flash::{Area, Extent};
use super::geometry::SlotSizes;
use super::listing::{Listing, ShortId};
use super::outcome::Images;
use super::permit::{Checked, Past};
use crate::basics::crc::crc32;
use crate::basics::hash::ObjectId;
use crate::formats::sshsig::PublicKey;
use crate::formats::sshsig::rule::Stamp;
use crate::updates::protocol::server::Server;

/// How far an image of the next release has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Arrival {
    /// Its id is not known.
    Unlocated,
    /// It has yet to be fetched.
    Located,
    /// It was checked in its spare slot.
    Arrived,
    /// It is in its running slot.
    Unchanged,
}

#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Image {
    /// Whether the running slot was seen to hold `entry.running`.
    is_known: bool,
    pub(super) slots: SlotSizes,
    pub(super) entry: Entry,
}

impl Image {
    pub(super) const NONE: Self =
        Self { is_known: false, slots: SlotSizes::NONE, entry: zerocopy::transmute!([0u8; 128]) };

    /// The image that runs, if it is known.
    pub(super) fn running(&self) -> Option<&Version> {
        self.is_known.then_some(&self.entry.running)
    }

    /// Where it lies. It is empty if it is not known.
    pub(super) fn running_extent(&self) -> Extent {
        Extent::front(Area::Running, self.running().map_or(0, |running| running.size.get()))
    }

    #[inline(never)]
    pub(super) fn arrival(&self) -> Arrival {
        let Entry { running, next, has_arrived, .. } = &self.entry;
        match has_arrived {
            _ if !next.id.exists() => Arrival::Unlocated,
            _ if self.is_known && running.id.is(next.id.as_bytes()) => Arrival::Unchanged,
            0 => Arrival::Located,
            _ => Arrival::Arrived,
        }
    }

    /// Whether the running slot holds the running commit's file at `path`.
    #[inline(never)]
    fn runs_as(&self, path: &[u8]) -> bool {
        self.is_known && self.entry.running.path == crc32(0, path)
    }

    /// Notes that the running slot holds the next image, and so not the running commit's.
    fn runs_next(&mut self) {
        self.entry.promote();
        self.entry.running.path.zero();
        self.is_known = true;
    }
}

// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(super) struct State<All: ?Sized = [Image]> {
    /// Whether it has changed in a way that must be saved.
    is_dirty: bool,
    /// Whether the floor is known only from the other bank, so that no mark may replace that.
    is_floor_unsaved: bool,
    /// Whether an image was found to be its next version, and the state had not known that.
    has_moved: bool,
    /// How many of the images are in use.
    count: u8,
    draft: Draft,
    further: Further,
    record: Record,
    images: All,
}

impl<const N: usize> State<[Image; N]> {
    pub(super) const NONE: Self = Self {
        is_dirty: false,
        is_floor_unsaved: false,
        has_moved: false,
        count: 0,
        draft: Draft::Closed,
        further: zerocopy::transmute!([0u8; 128]),
        record: zerocopy::transmute!([0u8; 256]),
        images: [Image::NONE; N],
    };
}

impl State {
    /// Forgets all, and is for images with these slots. False if there are none, or too many.
    pub(super) fn reset(&mut self, slots: &[SlotSizes]) -> bool {
        self.is_dirty = false;
        self.is_floor_unsaved = false;
        self.has_moved = false;
        self.draft = Draft::Closed;
        self.further.zero();
        self.record.zero();
        self.count = 0;
        for (image, slots) in self.images.iter_mut().zip(slots).take(Images::MAX) {
            image.is_known = false;
            image.slots = *slots;
            image.entry.zero();
            self.count += 1;
        }
        self.count > 0 && usize::from(self.count) == slots.len()
    }

    pub(super) const fn is_dirty(&self) -> bool {
        self.is_dirty
    }

    pub(super) const fn is_floor_unsaved(&self) -> bool {
        self.is_floor_unsaved
    }

    /// Makes sure that the other bank may be erased, by a save if need be.
    pub(super) const fn free_other_bank(&mut self) {
        self.is_dirty |= self.is_floor_unsaved;
    }

    #[inline(never)]
    pub(super) fn images(&self) -> &[Image] {
        self.images.get(..self.count.into()).unwrap_or(&[])
    }

    #[inline(never)]
    pub(super) fn images_mut(&mut self) -> &mut [Image] {
        self.images.get_mut(..self.count.into()).unwrap_or(&mut [])
    }

    #[inline(never)]
    pub(super) fn image(&self, number: usize) -> &Image {
        self.images().get(number).unwrap_or(&Image::NONE)
    }

    /// Changes one image in a way that must be saved.
    fn change(&mut self, number: usize, change: impl FnOnce(&mut Image)) {
        self.is_dirty = true;
        self.images.get_mut(number).map(change);
    }

    // What runs.

    /// The commit whose files at `paths` are all in the running slots.
    #[inline(never)]
    pub(super) fn running_commit(&self, paths: &[&[u8]]) -> Option<&StoredId> {
        let mut images = self.images().iter().zip(paths);
        let commit = &self.record.running.commit;
        (commit.exists() && images.all(|(image, path)| image.runs_as(path))).then_some(commit)
    }

    /// Whether the listed tag, if there is one, is the one that has vouched for what runs.
    pub(super) fn has_seen_tag<I: ObjectId>(&self, listing: &Listing<I>) -> bool {
        !listing.has_tag() || listing.mark().starts_with(&self.further.running.tag)
    }

    /// The commit that a server can build deltas of this image on.
    pub(super) fn base_commit<I: ObjectId>(&self, number: usize, path: &[u8]) -> Option<I> {
        let commit = &self.record.running.commit;
        (commit.exists() && self.image(number).runs_as(path)).then(|| commit.get())
    }

    /// What a release of the files at `paths` is judged against.
    #[inline(never)]
    pub(super) fn past(&self, paths: &[&[u8]]) -> Past<'_> {
        Past {
            floor: self.further.floor(),
            serials: &self.further.serials,
            knows_running: self.running_commit(paths).is_some(),
        }
    }

    #[inline(never)]
    fn set_floor(&mut self, stamp: &Stamp) {
        self.further.running.date = stamp.date.into();
        self.further.serial = stamp.serial.into();
        self.further.signer = stamp.signer;
        self.record.running.signer = stamp.signer;
    }

    /// Revokes the serials below that of a verified release. The caller then drops or replaces the next
    /// release, whose serial is thus always the highest.
    pub(super) fn note_serial(&mut self, stamp: &Stamp, keys: &[PublicKey]) {
        self.is_dirty |= self.further.serials.raise(stamp.signer, stamp.serial, keys);
    }

    // The next release.

    /// The commit that is being fetched, or waits.
    pub(super) fn next_commit(&self) -> Option<&StoredId> {
        Some(&self.record.next.commit).filter(|commit| commit.exists())
    }

    pub(super) fn next_stamp(&self) -> Stamp {
        self.further.next_stamp()
    }

    /// Whether all images of the next release have come.
    pub(super) const fn is_finished(&self) -> bool {
        self.further.is_finished != 0
    }

    /// Whether the bootloader has been asked to start them.
    pub(super) const fn is_requested(&self) -> bool {
        self.further.is_finished > 1
    }

    pub(super) fn set_requested(&mut self, is_requested: bool) {
        self.is_dirty |= self.is_requested() != is_requested;
        self.further.is_finished = 1 + u8::from(is_requested);
    }

    /// Whether some of them have started since the last save, and others have not.
    pub(super) const fn has_just_started_part(&self) -> bool {
        self.has_moved && self.is_finished()
    }

    /// Whether the listed commit is the next one.
    #[inline(never)]
    pub(super) fn is_next<I: ObjectId>(&self, listing: &Listing<I>) -> bool {
        self.record.next.commit.is(listing.commit.as_ref())
    }

    /// Whether the listed release is the next one. A tag is bound to the name that it was found under.
    pub(super) fn has_as_next<I: ObjectId>(&self, listing: &Listing<I>) -> bool {
        let is_tag = listing.is_under_tags || listing.has_tag();
        self.is_next(listing)
            && listing.tag_mark().starts_with(&self.further.next.tag)
            && (!is_tag || self.further.name_sum == listing.name_sum)
    }

    /// Takes a release that is trusted. If its commit runs, only the tag is new. If its commit is the
    /// next one already, what has come of the images is kept.
    pub(super) fn admit<I: ObjectId>(&mut self, listing: &Listing<I>, by: &Checked, runs: bool) {
        let commit = listing.commit.as_ref();
        if runs || !self.is_next(listing) {
            self.drop_next();
            let lessons = &mut self.further.lessons;
            match lessons.releases_left.checked_sub(1) {
                Some(left) => lessons.releases_left = left,
                None => lessons.refused = 0,
            }
        }
        let (release, voucher) = match runs {
            true => (&mut self.record.running, &mut self.further.running),
            false => (&mut self.record.next, &mut self.further.next),
        };
        release.commit.set(commit);
        voucher.tag = listing.tag_mark();
        if !runs {
            release.signer = by.stamp().signer;
            self.further.next_signer = release.signer;
            voucher.date = by.stamp().date.into();
        } else if by.is_in_order() {
            self.set_floor(by.stamp());
        }
        self.further.rank = listing.rank;
        self.further.name_sum = listing.name_sum.into();
        self.is_dirty = true;
    }

    /// Forgets what is known of next images at other paths than these.
    pub(super) fn keep_only(&mut self, paths: &[&[u8]]) {
        for (image, path) in self.images_mut().iter_mut().zip(paths) {
            if image.entry.next.path != crc32(0, path) {
                image.entry.drop_next();
            }
        }
    }

    /// Firmware that knows only the first record goes by the committer's time.
    pub(super) fn set_commit_date(&mut self, date: u64) {
        self.record.next.date = date.into();
    }

    /// Notes the id of an image of the next release.
    pub(super) fn locate(&mut self, number: usize, id: &[u8], path: &[u8]) {
        self.change(number, |image| {
            image.entry.next.id.set(id);
            image.entry.next.path = crc32(0, path).into();
        });
    }

    /// Notes the size that the server has stated for it, and the piece that it starts with, if any.
    pub(super) fn expect(
        &mut self,
        number: usize,
        size: u32,
        first_number: u16,
        first_piece: &[u8],
    ) {
        let entry = &self.image(number).entry;
        if entry.next.size != size || !entry.first_piece.is(first_piece) {
            self.change(number, |image| {
                image.entry.next.size = size.into();
                image.entry.first_number = first_number.into();
                image.entry.first_piece.set(first_piece);
            });
        }
    }

    /// Notes that its spare slot holds it, with this size, or with `None` that it no longer does.
    pub(super) fn set_arrived(&mut self, number: usize, size: Option<u32>) {
        self.change(number, |image| {
            image.entry.has_arrived = size.is_some().into();
            image.entry.next.size = size.unwrap_or(0).into();
        });
    }

    /// Notes that its running slot holds it, with this size.
    pub(super) fn recognise(&mut self, number: usize, size: u32) {
        self.set_arrived(number, Some(size));
        self.change(number, Image::runs_next);
    }

    /// Draws the conclusions from how far the next release's images have come. It is given up if they
    /// were reverted together before, and it runs if none has changed.
    pub(super) fn settle(&mut self) {
        let mut least = Arrival::Unchanged as u8;
        for image in self.images_mut() {
            let arrival = image.arrival();
            if arrival == Arrival::Unchanged {
                image.entry.has_arrived = 1;
                image.entry.next.size = image.entry.running.size;
            }
            least = least.min(arrival as u8);
        }
        if (least >= Arrival::Arrived as u8) != self.is_finished() {
            self.further.is_finished = (!self.is_finished()).into();
        }
        if least == Arrival::Unchanged as u8 {
            self.promote();
            self.is_dirty = true;
        } else if least > Arrival::Unlocated as u8 && self.record.is_reverted(&self.next_images()) {
            self.revert();
        }
    }

    /// The images of the next release that wait in their spare slots.
    pub(super) fn changed(&self) -> Images {
        let images = self.images().iter().rev();
        Images(
            images.fold(0, |bits, image| bits << 1 | u8::from(image.arrival() == Arrival::Arrived)),
        )
    }

    /// The next release runs now.
    #[inline(never)]
    fn promote(&mut self) {
        self.record.running = self.record.next;
        self.further.running.tag = self.further.next.tag;
        self.set_floor(&self.next_stamp());
        for image in self.images_mut() {
            image.entry.promote();
        }
        self.clear_next();
    }

    /// The next release is given up for good.
    #[inline(never)]
    pub(super) fn revert(&mut self) {
        let images = self.next_images();
        self.record.list_as_reverted(images);
        self.drop_next();
    }

    /// Stands for the next release's images together. For one image it is the start of its id.
    #[inline(never)]
    fn next_images(&self) -> ShortId {
        let mut sum = [0; 8];
        for (number, image) in self.images().iter().enumerate() {
            let id = image.entry.next.id.as_bytes().iter().skip(number);
            sum.iter_mut().zip(id).for_each(|(sum, byte)| *sum ^= byte);
        }
        sum
    }

    /// There is no next release.
    #[inline(never)]
    pub(super) fn drop_next(&mut self) {
        self.is_dirty |= self.record.next.commit.exists();
        self.clear_next();
    }

    #[inline(never)]
    fn clear_next(&mut self) {
        self.record.next.zero();
        self.further.next.zero();
        self.further.is_finished = 0;
        self.images_mut().iter_mut().for_each(|image| image.entry.drop_next());
    }

    // What was given up.

    pub(super) fn is_reverted<I: ObjectId>(&self, commit: &I) -> bool {
        self.record.is_reverted(commit.as_ref())
    }

    pub(super) fn is_declined(&self, mark: &ShortId) -> bool {
        mark.starts_with(&self.further.declined)
    }

    pub(super) const fn decline(&mut self, mark: ShortId) {
        self.further.declined = mark;
        self.is_dirty = true;
    }

    pub(super) fn forget_what_was_given_up(&mut self) {
        self.record.reverted.zero();
        self.decline([0; 8]);
    }

    // The server.

    /// What the server offered when the state was last saved.
    pub(super) fn server(&self) -> Server {
        Server::from_bits(self.record.server.get())
    }

    /// That alone is not worth a save.
    pub(super) fn set_server(&mut self, server: Server) {
        self.record.server = server.to_bits().into();
    }

    /// The bit of the pattern under which a release of this name was found before, or 0.
    pub(super) fn rank_of(&self, name_sum: u32) -> u8 {
        if self.further.name_sum == name_sum { self.further.rank } else { 0 }
    }

    pub(super) const fn lessons(&self) -> Lessons {
        self.further.lessons
    }

    pub(super) const fn set_lessons(&mut self, lessons: Lessons) {
        self.further.lessons = lessons;
        self.is_dirty = true;
    }

    pub(super) const fn course(&self) -> &Course {
        &self.further.course
    }

    /// Makes the course that of the download with this key, which is the best one for a new key.
    pub(super) fn follow(&mut self, key: ShortId) {
        if !key.starts_with(&self.further.course.key) {
            self.further.course.zero();
            self.further.course.key = key;
        }
    }

    pub(super) const fn change_course(&mut self) -> &mut Course {
        self.is_dirty = true;
        &mut self.further.course
    }
}
