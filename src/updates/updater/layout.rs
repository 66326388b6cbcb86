//! Where things lie in the state's flash and in the caller's memory.
//!
//! ```text
//! state     block 0 of bank 0, block 0 of bank 1, block 1 of bank 0, ..., the inflate history
//! memory    a word to write, a page that was read, the inflate window, the server's reply
//! ```
//!
//! The banks take turns, so that each record stays where it is whatever room the history takes.

use core::ops::Range;

use super::record::RECORD_SIZE;
use crate::basics::error::{Buffer, Report, Reported};
use crate::basics::zlib::MAX_WINDOW;

/// The least that is written at once.
const LEAST_WORD: usize = 32;
/// Smaller erase blocks are taken several at a time.
const LEAST_BLOCK: usize = 512;
/// The least room for a reply.
const LEAST_INPUT: usize = 64;

/// A stretch of flash that is counted from 0.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Area {
    Running,
    Spare,
    /// The bank that has the state, and the one that gets the next.
    OldBank,
    NewBank,
    History,
}

/// The sizes of the caller's flash. All but the capacities are powers of two.
#[derive(Clone, Copy, Default)]
pub(super) struct Geometry {
    /// A multiple of every size in which any of the flash is read or written.
    pub(super) word: u32,
    /// How much is read at once, which is also the room that a record takes.
    pub(super) page: u32,
    pub(super) spare_block: u32,
    pub(super) state_block: u32,
    pub(super) running: u32,
    pub(super) spare: u32,
    pub(super) state: u32,
}

impl Geometry {
    /// The part that the drivers' types settle: from their read and write `sizes`, and the erase sizes
    /// of the spare slot and the state. `None` unless all are powers of two.
    pub(super) const fn new(
        sizes: &[usize],
        spare_block: usize,
        state_block: usize,
    ) -> Option<Self> {
        const fn at_least(size: usize, least: usize) -> Option<usize> {
            let size = if size.is_power_of_two() && size <= 1 << 30 { size } else { return None };
            Some(if size > least { size } else { least })
        }
        let (mut word, mut sizes) = (LEAST_WORD, sizes);
        while let [size, rest @ ..] = sizes {
            let Some(larger) = at_least(*size, word) else { return None };
            (word, sizes) = (larger, rest);
        }
        let least = if word > LEAST_BLOCK { word } else { LEAST_BLOCK };
        let (Some(spare_block), Some(state_block)) =
            (at_least(spare_block, least), at_least(state_block, least))
        else {
            return None;
        };
        let (word, spare_block, state_block) =
            (word as u32, spare_block as u32, state_block as u32);
        let page = if word > RECORD_SIZE as u32 { word } else { RECORD_SIZE as u32 };
        Some(Self { word, page, spare_block, state_block, running: 0, spare: 0, state: 0 })
    }

    /// With the capacities, of which only whole blocks count.
    #[inline]
    pub(super) fn holding(self, running: usize, spare: usize, state: usize) -> Self {
        let most = |size: usize| size.min(1 << 31) as u32;
        let (running, spare, state) = (most(running), most(spare), most(state));
        Self {
            running,
            spare: spare & !(self.spare_block - 1),
            state: state & !(self.state_block - 1),
            ..self
        }
    }

    /// `size` in whole words.
    #[inline]
    pub(super) fn padded(&self, size: u32) -> u32 {
        size.wrapping_add(self.word - 1) & !(self.word - 1)
    }

    /// Where `offset` of a bank lies in the state.
    #[inline]
    pub(super) fn in_bank(&self, second: bool, offset: u32) -> u32 {
        offset + (offset & !(self.state_block - 1)) + if second { self.state_block } else { 0 }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Layout {
    pub(super) flash: Geometry,
    pub(super) bank: u32,
    /// The history's size, or 0 if the window has room for all of it.
    pub(super) history: u32,
    window: [usize; 2],
}

impl Layout {
    pub(super) fn new(flash: Geometry, memory: usize, report: &Report) -> Result<Self, Reported> {
        let start = (flash.word + flash.page) as usize;
        let buffers = start + LEAST_INPUT;
        let mut window = MAX_WINDOW;
        while buffers + window > memory {
            window /= 2;
            if window < flash.word as usize {
                // With room to align it.
                return Err(
                    report.short(Buffer::Workspace, (buffers + flash.word as usize + 3) as u64)
                );
            }
        }
        let block = flash.state_block;
        let history = if window < MAX_WINDOW { block.max(MAX_WINDOW as u32) + block } else { 0 };
        let banks = flash.state.saturating_sub(history);
        match (banks / 2) & !(block - 1) {
            0 => Err(report.short(Buffer::State, u64::from(history) + 2 * u64::from(block))),
            bank => Ok(Self { flash, bank, history, window: [start, start + window] }),
        }
    }

    /// Where in memory a page is read to.
    pub(super) fn page_start(&self) -> usize {
        self.flash.word as usize
    }

    pub(super) fn window(&self) -> Range<usize> {
        self.window[0]..self.window[1]
    }
}
