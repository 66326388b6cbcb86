//! How far a download has come, version 1. `docs/stored.md` has the bytes.
//!
//! Marks are appended to the first block of the bank that does not have the state, so one erase serves
//! many. The last of an unbroken row of sound ones counts. A save erases them, and writes that one again.

use zerocopy::big_endian::{U16, U32};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout};

use super::record::{StoredId, is_sealed, seal};
use crate::updates::updater::flash::{Area, Flash};
use crate::updates::updater::geometry::padded;
use crate::updates::updater::listing::ShortId;
use crate::updates::updater::need::Stop;
use crate::updates::updater::writer::Writer;

/// No record starts with it, so no id that a server chooses can make marks pass for one.
const VERSION: u8 = 1;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, align(4))]
struct Mark {
    version: u8,
    /// The weight of the attempts that have failed since the download last came further.
    setbacks: u8,
    /// The piece of a prepared update to go on with, or 0 for none. The spare slot has the image up to
    /// the first block that starts within or after that piece.
    number: U16,
    /// The start of the commit's id, with the image's number XORed into its first byte.
    key: ShortId,
    piece: StoredId,
    crc: U32,
}

/// The last mark, and where the next goes.
pub(crate) struct Marks {
    /// Whether flash lacks the last mark.
    is_unwritten: bool,
    end: u32,
    writer: Writer,
    last: Mark,
    /// The one that is being read.
    found: Mark,
}

impl Marks {
    pub(crate) const NONE: Self = Self {
        is_unwritten: false,
        end: 0,
        writer: Writer::NOWHERE,
        last: zerocopy::transmute!([0u8; 48]),
        found: zerocopy::transmute!([0u8; 48]),
    };

    /// Finds the last mark with this key. The call must follow a [`NONE`](Self::NONE).
    pub(crate) fn load(&mut self, key: &ShortId, flash: &mut Flash<'_>) -> Result<(), Stop> {
        self.last.key = *key;
        loop {
            flash.read_exact(Area::OtherBank, self.end, self.found.as_mut_bytes())?;
            let found = &self.found;
            if found.version != VERSION
                || !key.starts_with(&found.key)
                || !is_sealed(found.as_bytes())
            {
                break;
            }
            self.last = self.found;
            if !self.pass_one(flash) {
                break;
            }
        }
        // What follows the last sound mark may be torn, so the row starts anew.
        self.restart();
        self.is_unwritten = false;
        Ok(())
    }

    /// Moves the end past a mark, and tells whether the block goes on.
    #[inline(never)]
    fn pass_one(&mut self, flash: &Flash<'_>) -> bool {
        let layout = &flash.access.layout;
        self.end =
            (self.end + padded(size_of::<Mark>() as u32, layout.word)) & (layout.state_block - 1);
        self.writer = Writer::to_bank(self.end, false);
        self.end > 0
    }

    /// The block has been put to another use.
    #[inline(never)]
    pub(crate) fn restart(&mut self) {
        self.end = 0;
        self.writer = Writer::to_bank(0, false);
        self.is_unwritten = self.last.setbacks > 0 || self.last.number != 0;
    }

    pub(crate) const fn is_unwritten(&self) -> bool {
        self.is_unwritten
    }

    /// Writes the last mark, if flash lacks it.
    #[inline(never)]
    pub(crate) fn write(&mut self, flash: &mut Flash<'_>, out: &mut [u8]) -> Result<(), Stop> {
        if self.is_unwritten {
            self.last.version = VERSION;
            seal(self.last.as_mut_bytes());
            self.writer.append_bytes(self.end, self.last.as_bytes(), flash, out)?;
            self.pass_one(flash);
            self.is_unwritten = false;
        }
        Ok(())
    }

    /// How much of an image must lie between two marks, so that their block is erased at most once in
    /// 16 KiB of it.
    pub(crate) fn spacing(flash: &Flash<'_>) -> u32 {
        let layout = &flash.access.layout;
        let per_block = layout.state_block >> layout.word.max(64).trailing_zeros().min(31);
        (16 << 10) >> per_block.trailing_zeros().min(31)
    }

    /// The piece to go on with, and its number.
    pub(crate) fn piece(&self) -> Option<(u16, &StoredId)> {
        (self.last.number != 0).then_some((self.last.number.get(), &self.last.piece))
    }

    /// The download has come as far as this piece.
    pub(crate) fn advance(&mut self, number: u16, piece: &[u8]) {
        if self.last.number != number {
            self.last.setbacks = 0;
            self.last.number = number.into();
            self.last.piece.set(piece);
            self.is_unwritten = true;
        }
    }

    /// Adds the weight of a failed attempt, and gives the sum.
    pub(crate) fn add_setback(&mut self, weight: u8) -> u8 {
        self.last.setbacks = self.last.setbacks.saturating_add(weight);
        self.is_unwritten = true;
        self.last.setbacks
    }

    /// What the spare slot had of the image is gone. A save must follow before that slot is trusted.
    pub(crate) fn drop_piece(&mut self) {
        self.last.number.zero();
    }

    /// The download starts over, or is complete. A save must follow.
    pub(crate) fn clear(&mut self) {
        self.drop_piece();
        self.last.setbacks = 0;
        self.is_unwritten = false;
    }
}
