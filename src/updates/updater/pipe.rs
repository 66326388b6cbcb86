//! Moving bytes between flash and memory, one operation at a time, with no I/O of its own.
//!
//! Everything is written front to back in whole words, so a write that starts a block erases that
//! first, and nothing has to remember what is erased.

use core::mem;
use core::ops::Range;

use zerocopy::{FromZeros, IntoBytes};

use super::layout::{Area, Layout};
use super::record::Label;
use crate::basics::source::copy_front;

/// One of the caller's three stretches of flash.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    Running,
    Spare,
    State,
}

/// What the driver is to do with flash.
pub(super) struct Operation {
    pub(super) part: Part,
    pub(super) writes: bool,
    /// How many bytes from `offset` on are erased first.
    pub(super) erase: u32,
    pub(super) offset: u32,
    /// Where in memory the bytes lie. A write may have none.
    pub(super) bytes: Range<usize>,
}

/// Where an object lies, or a row of them.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub(super) area: Area,
    pub(super) start: u32,
    pub(super) end: u32,
}

impl Extent {
    pub(super) const EMPTY: Self = Self { area: Area::Running, start: 0, end: 0 };

    pub(super) fn len(&self) -> u32 {
        self.end.wrapping_sub(self.start)
    }
}

/// That part of `memory`. Not inlined, as there are many callers.
#[inline(never)]
pub(super) fn part<'m>(memory: &'m [u8], range: &Range<usize>) -> &'m [u8] {
    memory.get(range.clone()).unwrap_or(&[])
}

// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(super) struct Pipe {
    /// Whether the second bank is the old one.
    pub(super) second_is_old: bool,
    /// Where pieces are written, if anywhere.
    pub(super) sink: Option<Area>,
    /// Whether the last word is to be written once the source is used up, and then a label.
    closing: bool,
    labelled: bool,
    pub(super) operation: Operation,
    /// What is still to be read.
    pub(super) source: Extent,
    /// Bytes in memory that come before that.
    pub(super) piece: Range<usize>,
    /// Where in the sink the word goes that is being filled.
    pub(super) at: u32,
    filled: usize,
    /// Below it the spare slot has its bytes already, from an update that was interrupted.
    kept: u32,
    pub(super) layout: Layout,
    pub(super) label: Label,
}

impl Pipe {
    #[inline(never)]
    pub(super) fn new() -> Self {
        Self {
            second_is_old: false,
            sink: None,
            closing: false,
            labelled: false,
            operation: Operation {
                part: Part::Running,
                writes: false,
                erase: 0,
                offset: 0,
                bytes: 0..0,
            },
            source: Extent::EMPTY,
            piece: 0..0,
            at: 0,
            filled: 0,
            kept: 0,
            layout: Layout::default(),
            label: Label::new_zeroed(),
        }
    }

    /// How far the sink has been given bytes.
    pub(super) fn position(&self) -> u32 {
        self.at + self.filled as u32
    }

    /// Writes to the spare slot from `offset` on, or nowhere. A write may have been torn anywhere in
    /// that block, so nothing is written before the next begins.
    #[inline(never)]
    pub(super) fn resume(&mut self, sink: Option<Area>, offset: u32) {
        let filled = offset & (self.layout.flash.word - 1);
        (self.sink, self.at, self.filled) = (sink, offset - filled, filled as usize);
        self.kept = self.next_block();
    }

    /// The start of the spare slot's first block that has been given no bytes.
    pub(super) fn next_block(&self) -> u32 {
        let mask = self.layout.flash.spare_block - 1;
        self.position().wrapping_add(mask) & !mask
    }

    /// Ends what is being written, once the source is used up, perhaps with the `label`.
    pub(super) fn close(&mut self, labelled: bool) {
        (self.closing, self.labelled) = (true, labelled);
    }

    /// Sets the `operation` that is due, if one is. Otherwise there is a piece, or nothing to do.
    #[inline(never)]
    pub(super) fn operate(&mut self, memory: &mut [u8]) -> bool {
        let word = self.layout.flash.word as usize;
        if self.filled < word {
            if !self.piece.is_empty() {
                return false;
            }
            if self.source.len() > 0 {
                self.piece = self.read(self.source);
                self.source.start += self.piece.len() as u32;
                return true;
            }
            if !self.closing {
                return false;
            }
            let mut rest = memory.get_mut(self.filled..word).unwrap_or(&mut []);
            if self.filled == 0 {
                if !mem::take(&mut self.labelled) {
                    (self.closing, self.sink) = (false, None);
                    return false;
                }
                copy_front(&mut rest, self.label.as_bytes());
            }
            rest.fill(0xff);
        }
        let sink = self.sink.unwrap_or(Area::Spare);
        self.write(sink, self.at, 0..word);
        if sink == Area::Spare && self.at < self.kept {
            (self.operation.erase, self.operation.bytes.end) = (0, 0);
        }
        (self.at, self.filled) = (self.at + word as u32, 0);
        true
    }

    /// Takes the front of the piece, as far as the sink has room for it, and tells where it lies.
    #[inline(never)]
    pub(super) fn take(&mut self, memory: &mut [u8]) -> Range<usize> {
        let mut taken = self.piece.clone();
        let word = self.layout.flash.word as usize;
        if self.sink.is_some()
            && let Some((buffer, rest)) = memory.split_at_mut_checked(word)
        {
            let bytes = rest.get(taken.start.wrapping_sub(word)..taken.end.wrapping_sub(word));
            let len = copy_front(
                &mut buffer.get_mut(self.filled..).unwrap_or(&mut []),
                bytes.unwrap_or(&[]),
            );
            (self.filled, taken.end) = (self.filled + len, taken.start + len);
        }
        self.piece.start = taken.end;
        taken
    }

    /// Sets the operation that reads the front of `extent`, and tells where in memory that will lie.
    #[inline(never)]
    pub(super) fn read(&mut self, extent: Extent) -> Range<usize> {
        let (flash, buffer) = (&self.layout.flash, self.layout.page_start());
        let end = extent.end.min((extent.start | (flash.page - 1)).wrapping_add(1));
        let (first, mut last) = (extent.start & !(flash.word - 1), flash.padded(end));
        if extent.area == Area::Running {
            last = last.min(flash.running);
        }
        let place = |offset: u32| buffer.wrapping_add(offset.wrapping_sub(first) as usize);
        self.aim(extent.area, first, buffer..place(last));
        place(extent.start)..place(end)
    }

    /// Sets the operation that writes `bytes` to the new bank by way of the page, in whole words.
    #[inline(never)]
    pub(super) fn store(&mut self, offset: u32, bytes: &[u8], memory: &mut [u8]) {
        let start = self.layout.page_start();
        let range = start..start + self.layout.flash.padded(bytes.len() as u32) as usize;
        let mut page = memory.get_mut(range.clone()).unwrap_or(&mut []);
        copy_front(&mut page, bytes);
        page.fill(0xff);
        self.write(Area::NewBank, offset, range);
    }

    /// Sets the operation that writes `bytes` of memory, which do not cross a block's end.
    #[inline(never)]
    pub(super) fn write(&mut self, area: Area, offset: u32, bytes: Range<usize>) {
        let flash = &self.layout.flash;
        let block = if area == Area::Spare { flash.spare_block } else { flash.state_block };
        self.aim(area, offset, bytes);
        self.operation.writes = true;
        self.operation.erase = if offset & (block - 1) == 0 { block } else { 0 };
    }

    #[inline(never)]
    fn aim(&mut self, area: Area, offset: u32, bytes: Range<usize>) {
        let Layout { flash, history, .. } = &self.layout;
        let (part, offset) = match area {
            Area::Running => (Part::Running, offset),
            Area::Spare => (Part::Spare, offset),
            Area::History => (
                Part::State,
                flash.state - history + offset.checked_sub(*history).unwrap_or(offset),
            ),
            bank => {
                (Part::State, flash.in_bank(self.second_is_old == (bank == Area::OldBank), offset))
            }
        };
        self.operation = Operation { part, writes: false, erase: 0, offset, bytes };
    }
}
