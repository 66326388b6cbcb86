//! What a slot holds, version 1. Numbers are big-endian.
//!
//! ```text
//! record    160 bytes, alone in the first erase block or blocks
//! image     the one file that has a fixed place, if there is one
//! table     a row for each object, sorted by id
//! objects   the commit, its trees and its other files, as they are, each at a multiple of 8.
//!           For one directory: only the trees on the way there, and what is in it
//! copy      of the record, in the last erase block or blocks, after a revert that promoted it
//! ```
//!
//! The record is voided before anything else is touched, and written after all else has been read
//! back. So a slot with a sound record is whole. Every version keeps the record's length, its first
//! two fields and its CRC, or a torn record could not be told from a newer one.

use zerocopy::big_endian::{U16, U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::signed_date::SignedDate;
use crate::basics::crc::crc32;
use crate::basics::error::{Defect, Error, ErrorKind, FileKind};
use crate::basics::hash::ObjectId;
use crate::basics::scratch::{Scratch, round_up};
use crate::basics::source::{File, Source, copy_front};

const SIGNATURE: [u8; 4] = *b"GPSL";
const VERSION: u32 = 1;

/// Files can be used in place, so they are aligned for any field.
pub(super) const ALIGNMENT: u64 = 8;

/// A record's flag: a revert made this version active, and gave up the other slot's.
pub(super) const PROMOTED: u8 = 1;

/// An id, followed by zeros if it is shorter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, FromBytes, IntoBytes, Immutable)]
#[repr(transparent)]
pub(super) struct IdField([u8; 32]);

impl IdField {
    pub(super) fn new(id: &impl ObjectId) -> Self {
        let mut field = Self([0; 32]);
        copy_front(&mut &mut field.0[..], id.as_ref());
        field
    }

    pub(super) fn get<I: ObjectId>(&self) -> I {
        let mut id = I::ZERO;
        copy_front(&mut id.as_mut(), &self.0);
        id
    }
}

/// What a verified signature has said of a version, or zeros. Every release passes over these bytes
/// if it does not know them.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Signed {
    seconds: [u8; 5],
    signer: [u8; 4],
    /// The [`tag_sum`] of the signed tag's name, or 0 for a signed commit.
    pub(super) tag: U16,
}

impl Signed {
    pub(super) fn new(date: SignedDate, tag_name: Option<&[u8]>) -> Self {
        let [_, _, _, seconds @ ..] = date.seconds().min((1 << 40) - 1).to_be_bytes();
        Self { seconds, signer: date.signer(), tag: tag_name.map_or(0, tag_sum).into() }
    }

    pub(super) fn date(&self) -> Option<SignedDate> {
        let seconds = self.seconds.iter().fold(0, |high, byte| high << 8 | u64::from(*byte));
        (seconds != 0 || self.signer != [0; 4]).then_some(SignedDate::new(seconds, self.signer))
    }
}

/// Tells one tag's name from another: the low half of its CRC-32, with the lowest bit set.
pub(super) fn tag_sum(name: &[u8]) -> u16 {
    crc32(0, name) as u16 | 1
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct SlotRecord {
    signature: [u8; 4],
    version: U32,
    hash: U32,
    /// One more than the other slot's was at the time. It may wrap.
    pub(super) generation: U32,
    pub(super) commit: IdField,
    pub(super) tree: IdField,
    /// What was asked for: the commit, or a tag of it.
    pub(super) target: IdField,
    /// 0 if there is no image.
    pub(super) image: U64,
    pub(super) image_size: U64,
    pub(super) table: U64,
    pub(super) rows: U32,
    pub(super) flags: u8,
    pub(super) signed: Signed,
    /// The [`directory_sum`] of what was installed, whose tree `tree` then is.
    pub(super) directory: U32,
    /// Of all before it.
    crc: U32,
}

const _: () = assert!(size_of::<SlotRecord>() == 160);

impl SlotRecord {
    pub(super) fn new<I: ObjectId>() -> Self {
        let hash = u32::from(I::FORMAT.number()).into();
        Self { signature: SIGNATURE, version: VERSION.into(), hash, ..Self::new_zeroed() }
    }

    /// Puts the record at `offset` in `found`, unless it is empty, voided or torn.
    pub(super) fn read<I: ObjectId, S: Source>(
        slot: &S,
        offset: u64,
        found: &mut Option<Self>,
    ) -> Result<(), Error<S::Error>> {
        let mut record = Self::new_zeroed();
        match (File { source: slot, kind: FileKind::Slot }).fill(offset, record.as_mut_bytes()) {
            Err(error) if matches!(error.kind(), ErrorKind::Truncated) => return Ok(()),
            result => result?,
        }
        if record.signature != SIGNATURE || record.crc != record.sum() {
            Ok(())
        } else if record.version != VERSION {
            Err(FileKind::Slot.error(4, ErrorKind::UnsupportedVersion(record.version.get())))
        } else if record.hash != u32::from(I::FORMAT.number()) {
            Err(FileKind::Slot.error(8, ErrorKind::WrongObjectFormat))
        } else {
            *found = Some(record);
            Ok(())
        }
    }

    pub(super) fn write<S: Scratch>(
        &self,
        slot: &mut S,
        offset: u64,
    ) -> Result<(), Error<S::Error>> {
        slot.write(offset, self.as_bytes()).and_then(|()| slot.flush()).map_err(Error::write)
    }

    /// Makes it the slot's record, and reads it back into `found`, which must be empty.
    pub(super) fn activate<I: ObjectId, S: Source + Scratch<Error = <S as Source>::Error>>(
        &self,
        slot: &mut S,
        found: &mut Option<Self>,
    ) -> Result<(), Error<<S as Source>::Error>> {
        self.write(slot, 0)?;
        Self::read::<I, S>(slot, 0, found)?;
        if found.is_some() { Ok(()) } else { Err(FileKind::Slot.error(0, Defect::SlotRecord)) }
    }

    pub(super) fn row_offset(&self, position: u32) -> u64 {
        self.table.get().saturating_add(u64::from(position) * size_of::<Row>() as u64)
    }

    pub(super) fn seal(&mut self) {
        self.crc = self.sum().into();
    }

    fn sum(&self) -> u32 {
        crc32(0, self.as_bytes().split_last_chunk::<4>().map_or(&[], |(fields, _)| fields))
    }

    pub(super) fn is_newer_than(&self, other: &Self) -> bool {
        self.generation.get().wrapping_sub(other.generation.get()) < 1 << 31
    }
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Row {
    pub(super) id: IdField,
    pub(super) offset: U64,
    pub(super) size: U64,
    /// The type that a pack's entry has for this kind of object.
    pub(super) kind: u8,
    reserved: [u8; 7],
}

/// The names in a path, of which empty ones mean nothing.
pub(super) fn names(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|byte| *byte == b'/').filter(|name| !name.is_empty())
}

/// Tells one directory's path from another: 0 for the root, and else the CRC-32 of the names, each
/// with a slash after it, with the lowest bit set.
pub(super) fn directory_sum(path: &[u8]) -> u32 {
    names(path)
        .fold(None, |sum, name| Some(crc32(crc32(sum.unwrap_or(0), name), b"/")))
        .map_or(0, |sum| sum | 1)
}

/// The start of the slot's last erase block that has room for a record after it.
pub(super) fn copy_offset(slot: &(impl Source + Scratch)) -> u64 {
    let block = slot.block_size().max(1);
    let last = slot.size().saturating_sub(size_of::<SlotRecord>() as u64);
    round_up(last.saturating_sub(block - 1), block)
}
