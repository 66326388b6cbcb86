//! Writing flash front to back, in whole words, through the word at the start of memory.
//!
//! A write that starts a block erases that block first, so nothing has to remember what is erased.

use core::ops::Range;

use super::flash::{Area, Extent, Flash};
use super::geometry::padded;
use super::need::Stop;
use super::permit::Permit;
use crate::basics::source::copy_front;

/// All writers share one word of memory, so only one at a time may have a word unfinished.
#[derive(Clone)]
pub(super) struct Writer {
    area: Area,
    /// Whether the blocks have been erased beforehand.
    is_erased: bool,
    /// Where the word in memory goes, and where the next byte does.
    written: u32,
    position: u32,
    /// Words outside of it are dropped.
    only: Range<u32>,
}

/// What [`Writer::append`] writes.
pub(super) enum Content<'a> {
    Flash(Extent),
    /// So many bytes, each by its offset among them.
    Bytes(u32, &'a dyn Fn(usize) -> Option<u8>),
}

impl Writer {
    /// It drops all that it is given.
    pub(super) const NOWHERE: Self =
        Self { area: Area::Spare, is_erased: false, written: 0, position: 0, only: 0..0 };

    /// Writes the bank that gets the next state, from a word's start.
    pub(super) const fn to_bank(offset: u32, is_erased: bool) -> Self {
        let only = 0..u32::MAX;
        Self { area: Area::OtherBank, is_erased, written: offset, position: offset, only }
    }

    /// Writes the spare slot from `offset`, but `only` the words that start there. Only the transfer
    /// phase, which has a permit too, touches a slot in another way: it writes the first word.
    pub(super) const fn to_slot(_: Permit, offset: u32, only: Range<u32>, word: u32) -> Self {
        let written = offset & !(word - 1);
        Self { area: Area::Spare, is_erased: false, written, position: offset, only }
    }

    /// How far it has been given bytes.
    pub(super) const fn position(&self) -> u32 {
        self.position
    }

    /// Where the next bytes go, which is never empty. Tell it of them with [`advance`](Self::advance).
    #[inline(never)]
    pub(super) fn room<'o>(
        &mut self,
        flash: &mut Flash<'_>,
        out: &'o mut [u8],
    ) -> Result<&'o mut [u8], Stop> {
        let word = flash.access.word(self.area);
        flash.idle()?;
        if self.position.wrapping_sub(self.written) >= word {
            if self.only.contains(&self.written) {
                if !self.is_erased {
                    flash.enter_block(self.area, self.written)?;
                }
                flash.write_word(self.area, self.written, out);
            }
            self.written = self.position;
            flash.idle()?;
        }
        let filled = self.position.wrapping_sub(self.written);
        Ok(out.get_mut(filled as usize..word as usize).unwrap_or(&mut []))
    }

    pub(super) const fn advance(&mut self, len: usize) {
        self.position = self.position.wrapping_add(len as u32);
    }

    /// Writes `content` at `start`, which is where the last one ended, and pads its last word. Once
    /// that is done, the call does nothing, so a step can make several in a row.
    #[inline(never)]
    pub(super) fn append(
        &mut self,
        start: u32,
        content: &Content<'_>,
        flash: &mut Flash<'_>,
        out: &mut [u8],
    ) -> Result<(), Stop> {
        let len = match content {
            Content::Flash(extent) => extent.len(),
            Content::Bytes(len, _) => *len,
        };
        let end = padded(start + len, flash.access.word(self.area));
        while self.written < end {
            let mut room = self.room(flash, out)?;
            let done = self.position.wrapping_sub(start);
            let added = match content {
                _ if self.written >= end => 0,
                Content::Flash(extent) if done < len => {
                    copy_front(&mut room, flash.read(extent.after(done))?)
                }
                _ => {
                    for (byte, at) in room.iter_mut().zip(done as usize..) {
                        *byte = content.byte(at).unwrap_or(0xff);
                    }
                    room.len()
                }
            };
            self.advance(added);
        }
        flash.idle()
    }

    /// The same for bytes in memory.
    #[inline(never)]
    pub(super) fn append_bytes(
        &mut self,
        start: u32,
        bytes: &[u8],
        flash: &mut Flash<'_>,
        out: &mut [u8],
    ) -> Result<(), Stop> {
        let byte = |at: usize| bytes.get(at).copied();
        self.append(start, &Content::Bytes(bytes.len() as u32, &byte), flash, out)
    }

    /// Pads the last word, and writes it.
    pub(super) fn close(&mut self, flash: &mut Flash<'_>, out: &mut [u8]) -> Result<(), Stop> {
        self.append(self.position, &Content::Flash(Extent::EMPTY), flash, out)
    }
}

impl Content<'_> {
    fn byte(&self, at: usize) -> Option<u8> {
        match self {
            Self::Bytes(len, byte) if at < *len as usize => byte(at),
            _ => None,
        }
    }
}
