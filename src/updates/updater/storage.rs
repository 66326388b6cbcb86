//! The flash that an updater works with, and its errors.

use core::cell::RefCell;
use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;

use super::pipe::{Operation, Part};
use crate::basics::error::{Device, DriverError, Error, ErrorKind, FileKind, Misuse};
use crate::basics::flash::Section;
use crate::basics::zlib::MAX_WINDOW;

/// The error of an update. The server `T` is the source, the spare slot `S` the sink, the state `X`
/// the scratch storage, and the running slot `R` the base; each of these is that device's own error.
pub type UpdateError<T, R, S, X> = Error<Device<T, DriverError<S>, DriverError<X>, DriverError<R>>>;

/// The least flash for an updater's state, with an inflate history, on a chip with erase blocks of
/// this size.
///
/// Two blocks of that hold the record and the trees on the way to the image, of two releases. Trees
/// that do not fit make updates larger, so give more if those directories have more than a few
/// entries: four times their size, at about 40 bytes an entry.
pub const fn state_size(erase_size: usize) -> usize {
    let block = if erase_size > 512 { erase_size } else { 512 };
    MAX_WINDOW.div_ceil(block) * block + 3 * block
}

/// Three stretches of NOR flash, each counted from 0, of any types and sizes: blocking or async.
/// Their read, write and erase sizes must be powers of two.
///
/// A driver for a whole chip is divided by [`on_chip`](Self::on_chip), with [`Section`], or with the
/// partitions of `embassy-embedded-hal`.
#[derive(Debug)]
pub struct Storage<R, S, X> {
    pub(super) running: R,
    pub(super) spare: S,
    pub(super) state: X,
    pub(super) room: u32,
}

impl<R, S, X> Storage<R, S, X> {
    /// - `running` starts with the image that runs. It is only read.
    /// - `spare` gets the new image, and is scratch storage until then. It may be written for any
    ///   trusted commit that is new, even one that turns out to have the same image.
    /// - `state` is the updater's own, of [`state_size`] bytes or more. At first it may hold anything.
    ///
    /// Images are known by their ids. So from one update to the next the slots may swap their
    /// content, or their roles.
    pub const fn new(running: R, spare: S, state: X) -> Self {
        Self { running, spare, state, room: u32::MAX }
    }

    /// Keeps to the whole erase blocks in the first `size` bytes of the spare slot, and refuses a
    /// larger image. The rest may be a bootloader's trailer, or the block that its swap needs.
    #[must_use]
    pub const fn with_room(mut self, size: u32) -> Self {
        self.room = size;
        self
    }

    /// The three again.
    pub fn into_parts(self) -> (R, S, X) {
        (self.running, self.spare, self.state)
    }
}

impl<'f, F: NorFlash> Storage<Section<'f, F>, Section<'f, F>, Section<'f, F>> {
    /// As [`new`](Self::new), for three stretches of one chip. They are the driver's offsets, which
    /// need not be the addresses at which the chip is mapped.
    ///
    /// # Errors
    /// [`Misuse::OutOfRange`] if two overlap, or one is not whole erase blocks of the chip.
    #[inline(always)]
    pub fn on_chip(
        chip: &'f RefCell<F>,
        running: Range<u32>,
        spare: Range<u32>,
        state: Range<u32>,
    ) -> Result<Self, Error> {
        let overlap = |a: &Range<u32>, b: &Range<u32>| a.start < b.end && b.start < a.end;
        if overlap(&running, &spare) || overlap(&running, &state) || overlap(&spare, &state) {
            return Err(Misuse::OutOfRange.into());
        }
        Ok(Self::new(
            Section::new(chip, running)?,
            Section::new(chip, spare)?,
            Section::new(chip, state)?,
        ))
    }
}

impl Operation {
    /// The error for a driver that has failed at it.
    pub(super) fn error(&self) -> Error {
        let file = if self.part == Part::State { FileKind::State } else { FileKind::Slot };
        file.error(self.offset.into(), if self.writes { ErrorKind::Write } else { ErrorKind::Read })
    }
}
