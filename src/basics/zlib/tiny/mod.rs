//! An inflater with 1 KiB of state, that asks for what lies further back than its window.
//!
//! No crate that we found does that. `miniz_oxide` keeps 10 KiB of tables and needs the whole
//! window in RAM; `zlib-rs`, `noflate` and `no_inflate` need a heap.
//!
//! Each step reads one field, a symbol or a few plain bits, and takes a byte of input only when
//! that field needs it. So input can end anywhere, and none is taken past the stream's end.

mod checkpoint;
mod code;
mod fields;
mod tables;

use core::fmt;

pub(crate) use checkpoint::{Checkpoint, UNBROKEN};
use code::Code;
use fields::Field;
pub(crate) use tables::Tables;

use super::{Inflate, Inflated, Lookback, MAX_WINDOW};
use crate::basics::error::{Defect, Error};

const ADLER_MODULUS: u32 = 65521;

/// The smallest inflater: about 1 KiB of state and 1.5 KiB of code. It accepts and refuses what
/// zlib does, and takes several times as long as [`Miniz`](super::Miniz).
///
/// By itself it needs the same window as that. [`with_history`](Self::with_history) lets it work in
/// any window from 32 bytes.
///
/// ```
/// use gitpack::{Engine, Indexer, Record, Workspace, hash::TinySha1, zlib::Tiny};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
///
/// let (mut engine, mut memory) = (Engine::with(TinySha1::new(), Tiny::new()), [0; 4096]);
/// let mut records = [Record::EMPTY; 32];
/// let table = Indexer::new(&mut Workspace::new(&mut engine, &mut memory)).index(pack, &mut records)?;
/// assert_eq!(table.count(), 19);
/// # Ok::<_, gitpack::Error>(())
/// ```
// In this order the small fields are within reach of the shortest instructions.
#[derive(Clone)]
#[repr(C)]
pub struct Tiny {
    field: Field,
    last_block: bool,
    /// Whether matches from outside the window are left unfilled, and whether one has been.
    skipping: bool,
    skipped: bool,
    /// The byte to write if `distance` is 0, or the code length to repeat.
    literal: u8,
    /// How many bits the field has, or 0 if it is a symbol.
    width: u32,
    bits: u32,
    bit_count: u32,
    /// How many bytes are to be written before the next field is read, and from how far back.
    pending: usize,
    distance: usize,
    /// How many of those the caller was asked to put in the window.
    asked: usize,
    /// What the field's value is added to, or how many are left of what is being read.
    number: usize,
    length: usize,
    /// The size of the output, until no match can reach before it.
    produced: usize,
    adler: [u32; 2],
    literal_count: usize,
    /// How many code lengths there are, and how many have come.
    length_count: usize,
    filled: usize,
    /// While a block's header is read, the code for code lengths.
    distances: Code<[u16; 32]>,
    lengths: [u8; 320],
    literals: Code<[u16; 288]>,
}

impl Tiny {
    /// A new engine. It is all zeros, so a `static` takes no flash.
    pub const fn new() -> Self {
        Self {
            field: Field::Header,
            last_block: false,
            skipping: false,
            skipped: false,
            literal: 0,
            width: 0,
            bits: 0,
            bit_count: 0,
            pending: 0,
            distance: 0,
            asked: 0,
            number: 0,
            length: 0,
            produced: 0,
            adler: [0; 2],
            literal_count: 0,
            length_count: 0,
            filled: 0,
            distances: Code::EMPTY,
            lengths: [0; 320],
            literals: Code::EMPTY,
        }
    }

    /// As [`inflate`](Inflate::inflate). `None` is a damaged stream.
    #[inline(never)]
    pub(super) fn run(
        &mut self,
        input: &[u8],
        window: &mut [u8],
        start: usize,
        done: &mut Inflated,
    ) -> Option<()> {
        let (mut rest, mut position) = (input, start);
        loop {
            self.write(window, &mut position);
            if self.pending > 0 || self.field == Field::End {
                break;
            }
            let Some(value) = self.read(&mut rest).ok()? else { break };
            (self.field, self.width) = self.accept(value)?;
        }
        self.asked = self.pending.min(window.len().saturating_sub(position));
        *done = Inflated::new(input.len() - rest.len(), position - start, self.field == Field::End)
            .asking(self.distance as u16, self.asked as u16);
        Some(())
    }

    /// The value of the next field: `Ok(None)` if the input ends first.
    #[inline(never)]
    fn read(&mut self, input: &mut &[u8]) -> Result<Option<usize>, Defect> {
        let code: &Code<[u16]> =
            if self.field == Field::LiteralOrLength { &self.literals } else { &self.distances };
        let symbol =
            matches!(self.field, Field::LiteralOrLength | Field::Distance | Field::CodeLength);
        loop {
            // Bits that have not come are zeros. A code that is found within the others is right.
            let (value, width) = match symbol {
                true => code.decode(self.bits),
                false => (self.bits & ((1 << (self.width & 31)) - 1), self.width),
            };
            if symbol && width > 15 {
                return Err(Defect::Zlib);
            }
            if width <= self.bit_count {
                (self.bits, self.bit_count) = (self.bits >> (width & 31), self.bit_count - width);
                return Ok(Some(value as usize));
            }
            let Some(byte) = input.split_off_first() else { return Ok(None) };
            self.bits |= u32::from(*byte) << (self.bit_count & 31);
            self.bit_count += 8;
        }
    }

    /// Writes what is pending at `position`, as far as there is room and the window has its source.
    #[inline]
    fn write(&mut self, window: &mut [u8], position: &mut usize) {
        let [mut low, mut high] = self.adler;
        while self.pending > 0 {
            // `distance` is at most `produced`, so it passes `position` only in a ring.
            let from = match position.checked_sub(self.distance) {
                Some(from) => from,
                None => (*position + window.len()).wrapping_sub(self.distance),
            };
            let source = window.get(from).copied().filter(|_| self.distance <= window.len());
            let Some(place) = window.get_mut(*position) else { break };
            match source {
                _ if self.distance == 0 => *place = self.literal,
                Some(byte) => *place = byte,
                None if self.asked > 0 => self.asked -= 1,
                None if self.skipping => self.skipped = true,
                None => break,
            }
            let reduced = |sum: u32| sum.checked_sub(ADLER_MODULUS).unwrap_or(sum);
            low = reduced(low + u32::from(*place));
            high = reduced(high + low);
            (*position, self.pending) = (*position + 1, self.pending - 1);
            self.produced += usize::from(self.produced < MAX_WINDOW);
        }
        self.adler = [low, high];
    }
}

impl Inflate for Tiny {
    fn reset(&mut self) {
        (self.field, self.width) = self.at_next_byte(Field::Header);
        (self.skipping, self.skipped, self.adler) = (false, false, [1, 0]);
        (self.pending, self.asked, self.produced) = (0, 0, 0);
    }

    fn inflate(
        &mut self,
        input: &[u8],
        window: &mut [u8],
        start: usize,
        _: bool,
    ) -> Result<Inflated, Error> {
        let mut done = Inflated::new(0, 0, false);
        self.run(input, window, start, &mut done).map(|()| done).ok_or(Defect::Zlib.into())
    }

    fn look_back(&mut self, lookback: Lookback) -> bool {
        self.skipping = lookback == Lookback::Skip;
        lookback != Lookback::Engine
    }
}

impl Default for Tiny {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Tiny {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tiny")
    }
}
