//! The further record, version 1: all that the first record has no room for. `docs/stored.md` has its
//! bytes.
//!
//! It follows that record in its bank, as a head and an entry for each image. Firmware that knows only
//! the first passes over it, and drops it when it saves. A later version keeps the fields that are
//! here and takes reserved bytes, which this version writes as zeros, or room after the entries.

use core::ops::Range;

use zerocopy::big_endian::{U16, U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout};

use super::record::{Record, StoredId, is_sealed, seal};
use crate::formats::sshsig::rule::{KeyMark, Stamp};
use crate::updates::updater::listing::ShortId;
use crate::updates::updater::serials::Serials;

const SIGNATURE: [u8; 4] = *b"GPUF";
const VERSION: u8 = 1;

/// What vouched for a release.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, align(4))]
pub(super) struct Voucher {
    /// The start of its annotated tag's id, or zeros if its commit was signed.
    pub(super) tag: ShortId,
    /// The date of whichever was signed.
    pub(super) date: U64,
}

/// How far one image's download has had to stray from the best way.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(crate) struct Course {
    /// The commit and the image that it is about, as a mark names them.
    pub(crate) key: ShortId,
    /// The numbers of a `Way` and of a `Plainness`.
    pub(crate) way: u8,
    pub(crate) plainness: u8,
}

/// What the server has refused although it seemed to offer it.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(crate) struct Lessons {
    pub(crate) refused: u8,
    /// For how many more releases that is believed.
    pub(crate) releases_left: u8,
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, align(4))]
pub(crate) struct Further {
    signature: [u8; 4],
    version: u8,
    /// How many entries follow.
    pub(super) images: u8,
    /// 1 if all images of the next release have come, and 2 if the bootloader was then asked to start them.
    pub(super) is_finished: u8,
    /// The bit of the pattern under which the ref with `name_sum` was found.
    pub(super) rank: u8,
    /// Who signed the next release.
    pub(super) next_signer: KeyMark,
    /// Those of the record that it was written with.
    pub(super) generation: U32,
    record_crc: U32,
    /// The CRC-32 of the ref's name under which the last release was trusted.
    pub(super) name_sum: U32,
    pub(super) running: Voucher,
    pub(super) next: Voucher,
    /// The start of the id of a tag or commit that the caller has declined.
    pub(super) declined: ShortId,
    pub(super) course: Course,
    pub(super) lessons: Lessons,
    /// Who signed `running.date`, and the level of the serial. The first record has the signer too, but
    /// may be lost.
    pub(super) signer: KeyMark,
    pub(super) serial: U64,
    pub(super) serials: Serials,
    crc: U32,
}

impl Further {
    pub(super) fn is_sound(&self) -> bool {
        self.signature == SIGNATURE && is_sealed(self.as_bytes())
    }

    pub(super) const fn floor(&self) -> Stamp {
        Stamp { date: self.running.date.get(), serial: self.serial.get(), signer: self.signer }
    }

    /// The serial of the next release is always the highest that is known of its authority.
    #[inline(never)]
    pub(super) fn next_stamp(&self) -> Stamp {
        let signer = self.next_signer;
        Stamp { date: self.next.date.get(), serial: self.serials.highest(signer), signer }
    }

    /// Whether it was written together with `record`.
    pub(super) fn belongs_to(&self, record: &Record) -> bool {
        record.exists() && self.record_crc == record.crc && self.is_sound()
    }

    /// Makes it ready to be written with `record`.
    pub(super) fn seal(&mut self, record: &Record, images: u8) {
        self.signature = SIGNATURE;
        self.version = VERSION;
        self.images = images;
        self.generation = record.generation;
        self.record_crc = record.crc;
        seal(self.as_mut_bytes());
    }
}

/// An image of a release. All zeros are none.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, align(4))]
pub(crate) struct Version {
    pub(crate) id: StoredId,
    /// Of a next image that has not come: 0, or what the server has said.
    pub(crate) size: U32,
    /// The CRC-32 of its path, or 0 if it runs but is not the running commit's.
    pub(super) path: U32,
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, align(4))]
pub(crate) struct Entry {
    /// 1 if the next image has come whole.
    pub(super) has_arrived: u8,
    reserved_byte: u8,
    /// The piece of a prepared update that the next image starts with, or zeros.
    pub(crate) first_number: U16,
    pub(crate) first_piece: StoredId,
    pub(crate) running: Version,
    pub(crate) next: Version,
    /// How far after the records a copy of the running image's last bytes starts, and how many those are.
    /// They are its signature, in which a factory's image may differ.
    pub(super) signature_start: U16,
    pub(super) signature_len: U16,
    reserved: [u8; 4],
    crc: U32,
}

const _: () = assert!(size_of::<Further>() == 128 && size_of::<Entry>() == 128);

impl Entry {
    pub(super) fn seal(&mut self) {
        self.reserved_byte = 0;
        self.reserved.zero();
        seal(self.as_mut_bytes());
    }

    pub(super) fn drop_next(&mut self) {
        self.has_arrived = 0;
        self.first_number.zero();
        self.first_piece.zero();
        self.next.zero();
    }

    /// Where that copy lies. With none it is `0..0`.
    #[inline(never)]
    pub(super) fn signature(&self) -> Range<u32> {
        let start = u32::from(self.signature_start.get());
        start..start + u32::from(self.signature_len.get())
    }

    /// Makes the next image the running one.
    pub(super) fn promote(&mut self) {
        if !self.running.id.is(self.next.id.as_bytes()) {
            self.signature_start.zero();
            self.signature_len.zero();
        }
        self.running = self.next;
    }
}
