//! From a patch's instructions to the bytes that they make. It does no I/O.

use core::ops::Range;

use crate::basics::error::Defect;
use crate::basics::source::{at_most, at_most_mut, copy_front};
use crate::formats::patch::{Decoder, Instruction};

/// Serves a patch file and the pieces of a prepared update alike.
pub(crate) struct Patcher {
    /// The instruction whose bytes are due.
    due: Option<Instruction>,
    /// What is left of a copy.
    copy: Range<u32>,
    decoder: Decoder,
}

impl Patcher {
    /// It needs a [`start`](Self::start).
    pub(crate) const EMPTY: Self = Self { due: None, copy: 0..0, decoder: Decoder::EMPTY };

    /// Starts on instructions that make at most `missing` bytes, and are XORed with `mask`.
    #[inline]
    pub(crate) fn start(&mut self, base_size: u32, missing: u32, mask: u8) {
        self.due = None;
        self.decoder.start(base_size, missing, mask);
    }

    /// Once the instructions have ended: how much of the result is still missing.
    pub(crate) fn end(&self) -> Result<u32, Defect> {
        self.decoder.end()
    }

    /// Consumes `data` until there are bytes to [`make`](Self::make). False if it is used up first.
    pub(crate) fn advance(&mut self, data: &mut &[u8]) -> Result<bool, Defect> {
        if self.due.is_none() {
            self.due = self.decoder.next(data)?;
            let (start, end) = self.decoder.span();
            self.copy = start..end;
        }
        Ok(self.due.is_some())
    }

    /// Makes the next bytes at the front of `out`, and tells how many they are. `base` lends the front
    /// of a part of the base. If that fails, the call can be repeated.
    pub(crate) fn make<'b, E>(
        &mut self,
        data: &mut &[u8],
        mut out: &mut [u8],
        base: impl FnOnce(&Range<u32>) -> Result<&'b [u8], E>,
    ) -> Result<usize, E> {
        if self.due != Some(Instruction::Insert) {
            let old = at_most(base(&self.copy)?, self.copy.len() as u64);
            out = at_most_mut(out, old.len() as u64);
            copy_front(&mut &mut *out, old);
        }
        if self.due == Some(Instruction::Copy) {
            self.copy.start += out.len() as u32;
            self.due = self.due.filter(|_| !self.copy.is_empty());
            return Ok(out.len());
        }
        self.due = None;
        Ok(self.decoder.fill(data, out))
    }
}
