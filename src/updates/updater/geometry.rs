//! The sizes of the caller's flash, and where things lie in the state's flash and in memory.
//!
//! ```text
//! state     block 0 of bank 0, block 0 of bank 1, block 1 of bank 0, ..., the inflate history
//! memory    a word to write, the held start of the spare slot, a page that was read, the window
//! ```
//!
//! The banks take turns, so that each record stays where it is whatever room the history takes.

use super::linked::Routes;
use crate::basics::error::{Buffer, ErrorKind, Misuse, Report, Reported};
use crate::basics::zlib::MAX_WINDOW;
use crate::formats::patch::standalone::INFLATE_WINDOW;

/// The least that is read or written at once.
const LEAST_WORD: u32 = 32;
/// Smaller erase blocks are taken several at a time.
const LEAST_BLOCK: u32 = 512;
/// How much is read at once, where memory allows.
const PAGE: u32 = 256;
/// The memory that is left over for a driver, to receive the server's bytes in.
const LEAST_INPUT: usize = 32;
/// Offsets have 31 bits, so that their sums do not wrap.
const LARGEST: u32 = 1 << 31;

/// The least flash for the state of an updater of one image, with an inflate history, on a chip with
/// erase blocks of this size.
///
/// Two blocks of that hold the records and the trees on the way to the image, of two releases. Trees
/// that do not fit make updates larger, so give more if those directories have more than a few
/// entries: four times their size, at about 40 bytes an entry. Each further image takes 256 bytes.
///
/// With the routes [`FileOnly`](super::FileOnly), or with 33 KiB of memory, two erase blocks will do.
pub const fn state_size(erase_size: usize) -> usize {
    let block = if erase_size > LEAST_BLOCK as usize { erase_size } else { LEAST_BLOCK as usize };
    MAX_WINDOW.div_ceil(block) * block + 3 * block
}

/// What all of a device's flash has in common, and the state's own. Sizes of reads, writes and erases
/// are powers of two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Geometry {
    read: u32,
    word: u32,
    slot_word: u32,
    state_erase: u32,
    state: u32,
}

impl Geometry {
    /// Flash that is read in multiples of `read_size` and written in multiples of `write_size`, with a
    /// state of `state_size` bytes whose erase blocks have `erase_size`.
    ///
    /// The state's layout depends on these sizes, so they must be the same in every release.
    pub const fn new(read_size: u32, write_size: u32, erase_size: u32, state_size: u32) -> Self {
        let word = if read_size > write_size { read_size } else { write_size };
        Self { read: read_size, word, slot_word: word, state_erase: erase_size, state: state_size }
    }

    /// Reads in multiples of `read_size`, and writes the slots in multiples of `write_size`, where these
    /// are larger than the first sizes. That suits a further chip, or a driver that pads each write to
    /// a page. They may change from release to release. Memory must hold three such writes.
    #[must_use]
    pub const fn with_slot_units(mut self, read_size: u32, write_size: u32) -> Self {
        if read_size > self.read {
            self.read = read_size;
        }
        if write_size > self.slot_word {
            self.slot_word = write_size;
        }
        self
    }
}

/// The sizes of one image's two slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct SlotSizes {
    pub(super) running: u32,
    /// How much of the spare slot is used, in blocks of which size, and from where on.
    pub(super) spare: u32,
    pub(super) block: u32,
    pub(super) start: u32,
    /// All of the spare slot, and the units of its driver.
    pub(super) capacity: u32,
    pub(super) erase: u32,
    pub(super) write: u32,
    /// Where in the running slot the bytes start that the state has a copy of, and where its bank has them.
    pub(super) signature: u32,
    pub(super) signature_copy: u32,
    /// No shorter image is taken for the one that runs.
    pub(super) least_running: u32,
    /// Whether a bootloader might start the spare slot unasked.
    pub(super) can_start: bool,
}

impl SlotSizes {
    pub(super) const NONE: Self = Self { can_start: false, ..Self::new(0, 0, 0) };

    /// A running slot and a spare slot of these sizes. Only the whole erase blocks of the spare slot,
    /// of `erase_size` each, are used.
    pub const fn new(running_size: u32, spare_size: u32, erase_size: u32) -> Self {
        Self {
            running: running_size,
            spare: spare_size,
            block: erase_size,
            start: 0,
            capacity: spare_size,
            erase: erase_size,
            write: 0,
            signature: 0,
            signature_copy: 0,
            least_running: 0,
            can_start: true,
        }
    }

    /// Keeps an image to the first `size` bytes of the spare slot.
    #[must_use]
    pub const fn with_room(mut self, size: u32) -> Self {
        if size < self.spare {
            self.spare = size;
        }
        self
    }

    /// Tells the size in which the spare slot is written, to which a bootloader's settings are then held.
    #[must_use]
    pub const fn with_write_size(mut self, size: u32) -> Self {
        self.write = size;
        self
    }

    /// For slots that are files, and no flash. The running image then has no padding, and is
    /// `running_size` bytes long. Nothing starts the spare slot, so it is written front to back.
    #[must_use]
    pub const fn as_files(mut self, running_size: u32) -> Self {
        self.least_running = running_size;
        self.can_start = false;
        self
    }

    /// These sizes in the whole blocks of `layout`.
    pub(super) fn fit(&mut self, layout: &Layout, report: &Report) -> Result<(), Reported> {
        self.block = unit(self.block, LEAST_BLOCK.max(layout.slot_word), report)?;
        self.spare = self.spare.min(LARGEST) & !(self.block - 1);
        self.running = self.running.min(LARGEST);
        Ok(())
    }

    /// Keeps an image to `room` bytes from `start` on. Its last block may go on past them.
    pub(super) fn keep_to(&mut self, start: u32, room: u32, layout: &Layout) {
        let blocks = self.capacity.saturating_sub(start) & !self.block.wrapping_sub(1);
        self.start = start;
        self.spare = self.spare.min(blocks).min(room & !layout.slot_word.wrapping_sub(1));
    }
}

/// The bytes at the start of a bank that are not trees: the record, and the further record's head and
/// entries.
pub(super) const fn records_size(images: usize) -> u32 {
    256 + 128 + 128 * images as u32
}

/// `size` in whole units of a power of two.
#[inline]
pub(super) const fn padded(size: u32, unit: u32) -> u32 {
    size.wrapping_add(unit.wrapping_sub(1)) & !unit.wrapping_sub(1)
}

#[inline(always)]
fn unit(size: u32, least: u32, report: &Report) -> Result<u32, Reported> {
    if size.wrapping_sub(1) & size == 0 && size.wrapping_sub(1) < 1 << 28 {
        return Ok(size.max(least));
    }
    report.fail(ErrorKind::Misuse(Misuse::OutOfRange))
}

/// The word and the block of a state on flash with these sizes, if they are powers of two.
#[cfg(feature = "alloc")]
pub(super) fn state_units(write_size: usize, erase_size: usize) -> Option<(usize, usize)> {
    let report = &Report::new();
    let word = unit(write_size.try_into().ok()?, LEAST_WORD, report).ok()?;
    let block = unit(erase_size.try_into().ok()?, LEAST_BLOCK.max(word), report).ok()?;
    Some((word as usize, block as usize))
}

/// A [`Geometry`] that has been checked, with what follows from it.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    /// The units of reading, of writing the state, and of writing a slot.
    pub(super) read: u32,
    pub(super) word: u32,
    pub(super) slot_word: u32,
    pub(super) state_block: u32,
    pub(super) bank: u32,
    /// Where the history starts, and its size: 0 if the window has room for all of it.
    pub(super) history_start: u32,
    pub(super) history: u32,
    /// The sizes of two parts of memory.
    pub(super) page: u32,
    pub(super) window: u32,
}

impl Layout {
    pub(super) const NONE: Self = Self {
        read: 0,
        word: 0,
        slot_word: 0,
        state_block: 0,
        bank: 0,
        history_start: 0,
        history: 0,
        page: 0,
        window: 0,
    };

    /// For the routes `R`, so many images, and so many bytes of memory.
    pub(super) fn plan<R: Routes>(
        &mut self,
        flash: &Geometry,
        images: usize,
        memory: usize,
        report: &Report,
    ) -> Result<(), Reported> {
        self.read = unit(flash.read, LEAST_WORD, report)?;
        self.word = unit(flash.word, LEAST_WORD, report)?;
        self.slot_word = unit(flash.slot_word, self.read, report)?;
        self.state_block = unit(flash.state_erase, LEAST_BLOCK.max(self.word), report)?;
        if self.read > self.state_block {
            return report.fail(ErrorKind::Misuse(Misuse::OutOfRange));
        }
        self.share_memory(memory, if R::FILE { INFLATE_WINDOW } else { 0 }, report)?;

        let block = self.state_block;
        let has_history = (R::PACK || R::PREPARED) && (self.window as usize) < MAX_WINDOW;
        self.history = if has_history { block.max(MAX_WINDOW as u32) + block } else { 0 };
        self.history_start = (flash.state.min(LARGEST) & !(block - 1)).saturating_sub(self.history);
        self.bank = (self.history_start / 2) & !(block - 1);
        let least_bank = padded(records_size(images), block);
        if self.bank < least_bank {
            return Err(report.short(Buffer::State, (self.history + 2 * least_bank).into()));
        }
        Ok(())
    }

    /// The window gets as much as it can, and if even the least does not fit, the page gives way.
    fn share_memory(
        &mut self,
        memory: usize,
        least_window: u32,
        report: &Report,
    ) -> Result<(), Reported> {
        self.page = PAGE.max(self.read);
        self.window = self.slot_word.max(MAX_WINDOW as u32);
        while self.memory_used() + LEAST_INPUT > memory {
            if self.window > self.slot_word.max(least_window) {
                self.window /= 2;
            } else if self.page > self.read {
                self.page /= 2;
            } else {
                // With room to align it.
                let least = self.memory_used() + LEAST_INPUT + 3;
                return Err(report.short(Buffer::Workspace, least as u64));
            }
        }
        Ok(())
    }

    /// Where in memory the page starts.
    pub(super) const fn page_start(&self) -> usize {
        2 * self.slot_word as usize
    }

    /// Where in memory the window starts.
    pub(super) const fn window_start(&self) -> usize {
        self.page_start() + self.page as usize
    }

    pub(super) const fn memory_used(&self) -> usize {
        self.window_start() + self.window as usize
    }

    /// Where `offset` of a bank lies in the state.
    pub(super) const fn in_bank(&self, is_second: bool, offset: u32) -> u32 {
        offset + (offset & !(self.state_block - 1)) + if is_second { self.state_block } else { 0 }
    }
}
