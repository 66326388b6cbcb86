//! A stream that has stopped at any byte, with its window, as plain bytes that can be copied.
//!
//! The other engines cannot give that: `zlib-rs` keeps its state on the heap, and `miniz_oxide` in
//! private fields. So [`Tiny`] reads the grammar, and [`Tables`] speed up what lies within a block.
//! A reader of ranges seldom sees a stream's end, so no Adler-32 is taken.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, TryFromBytes, Unaligned};

use super::Tiny;
use super::fields::Field;
use super::tables::{OVERRUN, RING, Tables};
use crate::basics::error::Defect;
use crate::basics::source::{at_most, copy_front, take};
use crate::basics::zlib::{Inflate, MAX_WINDOW};

/// [`Checkpoint::output`] gives this many bytes in one piece, even where the ring wraps.
pub(crate) const UNBROKEN: usize = 128;
const _: () = assert!(UNBROKEN >= OVERRUN);

/// A place in a zlib stream, from which inflating can go on, and the last 32 KiB before it.
#[derive(FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned)]
#[repr(C, packed)]
pub(crate) struct Checkpoint {
    consumed: u64,
    produced: u64,
    /// Where in the ring the next byte goes.
    head: usize,
    field: u8,
    last_block: u8,
    /// The rest of the [`Tiny`].
    numbers: [u8; size_of::<Tiny>()],
    ring: [u8; RING + UNBROKEN],
}

impl Checkpoint {
    /// Goes to the start of a stream.
    pub(crate) fn restart(&mut self) {
        let mut tiny = Tiny::new();
        tiny.reset();
        self.save(&mut tiny);
        self.consumed = 0;
        self.produced = 0;
        self.head = 0;
    }

    /// How many bytes of the stream it has taken.
    pub(crate) fn consumed(&self) -> u64 {
        self.consumed
    }

    /// How many bytes those have made.
    pub(crate) fn produced(&self) -> u64 {
        self.produced
    }

    /// Output from `offset` on, if that is among the last 32 KiB. It may stop short of the latest.
    pub(crate) fn output(&mut self, offset: u64) -> &[u8] {
        let back = self.produced.checked_sub(offset).filter(|back| *back <= MAX_WINDOW as u64);
        let back = back.unwrap_or(0);
        let start = self.head.checked_sub(back as usize).unwrap_or_else(|| {
            let (ring, mut after) = self.ring.split_at_mut_checked(RING).unwrap_or_default();
            copy_front(&mut after, ring);
            self.head + RING - back as usize
        });
        at_most(self.ring.get(start..).unwrap_or(&[]), back)
    }

    /// Inflates from `input` until that ends, or `goal` bytes have been produced in all. After an
    /// error it must be restarted.
    pub(crate) fn inflate(
        &mut self,
        mut input: &[u8],
        goal: u64,
        tables: &mut Tables,
    ) -> Result<(), Defect> {
        let mut tiny = Tiny::new();
        self.load(&mut tiny);
        let given = input.len();
        while self.produced < goal {
            let start = if self.head < RING { self.head } else { 0 };
            let end = start + (goal - self.produced).min((RING - start) as u64) as usize;
            self.head = tiny.fill(&mut input, &mut self.ring, start, end, tables)?;
            self.produced += (self.head - start) as u64;
            if self.head < end {
                break;
            }
        }
        self.consumed += (given - input.len()) as u64;
        self.save(&mut tiny);
        Ok(())
    }

    #[inline(never)]
    fn save(&mut self, tiny: &mut Tiny) {
        self.field = tiny.field as u8;
        self.last_block = tiny.last_block.into();
        let mut room = &mut self.numbers[..];
        for number in tiny.numbers() {
            copy_front(&mut room, number);
        }
    }

    #[inline(never)]
    fn load(&self, tiny: &mut Tiny) {
        tiny.field = Field::try_read_from_bytes(&[self.field]).unwrap_or(Field::End);
        tiny.last_block = self.last_block != 0;
        // It has no Adler-32 to compare.
        tiny.skipped = true;
        let mut saved = &self.numbers[..];
        for mut number in tiny.numbers() {
            let len = copy_front(&mut number, saved);
            take(&mut saved, len as u64);
        }
    }
}

impl Tiny {
    /// The integers that a stream's progress consists of.
    #[inline(never)]
    fn numbers(&mut self) -> [&mut [u8]; 17] {
        [
            self.literal.as_mut_bytes(),
            self.width.as_mut_bytes(),
            self.bits.as_mut_bytes(),
            self.bit_count.as_mut_bytes(),
            self.pending.as_mut_bytes(),
            self.distance.as_mut_bytes(),
            self.number.as_mut_bytes(),
            self.length.as_mut_bytes(),
            self.produced.as_mut_bytes(),
            self.literal_count.as_mut_bytes(),
            self.length_count.as_mut_bytes(),
            self.filled.as_mut_bytes(),
            self.distances.counts.as_mut_bytes(),
            self.distances.symbols.as_mut_bytes(),
            &mut self.lengths,
            self.literals.counts.as_mut_bytes(),
            self.literals.symbols.as_mut_bytes(),
        ]
    }

    /// Fills the ring from `at` towards `end`, and tells how far the input has reached.
    fn fill(
        &mut self,
        input: &mut &[u8],
        ring: &mut [u8; RING + UNBROKEN],
        mut at: usize,
        end: usize,
        tables: &mut Tables,
    ) -> Result<usize, Defect> {
        let mut tables_fit = false;
        loop {
            let before = at;
            at = self.write_pending(ring, at, end);
            if at < end && self.field == Field::LiteralOrLength {
                if !tables_fit {
                    tables.fit(self);
                    tables_fit = true;
                }
                self.count_output(at - before);
                at = tables.inflate(self, input, ring, at, end);
            } else {
                at += self.copy_stored(input, ring.get_mut(at..end).unwrap_or(&mut []));
                self.count_output(at - before);
            }
            if at >= end {
                return Ok(at);
            }
            if self.pending > 0 {
                continue;
            }
            match self.field {
                Field::End => return Err(Defect::InflatedSize),
                Field::BlockType => tables_fit = false,
                _ => {}
            }
            let Some(value) = self.read(input)? else { return Ok(at) };
            (self.field, self.width) = self.accept(value).ok_or(Defect::Zlib)?;
        }
    }

    /// Writes the pending literal or match as far as `end`, and tells where it has stopped.
    fn write_pending(&mut self, ring: &mut [u8], start: usize, end: usize) -> usize {
        let len = self.pending.min(end.saturating_sub(start));
        for at in start..start + len {
            let from = at.checked_sub(self.distance).unwrap_or_else(|| at + RING - self.distance);
            let earlier = ring.get(from).copied().filter(|_| self.distance > 0);
            if let Some(place) = ring.get_mut(at) {
                *place = earlier.unwrap_or(self.literal);
            }
        }
        self.pending -= len;
        start + len
    }

    /// Copies a stored block's bytes, but for the last, with which the grammar ends the block.
    fn copy_stored(&mut self, input: &mut &[u8], mut out: &mut [u8]) -> usize {
        if self.field != Field::StoredByte {
            return 0;
        }
        let len = copy_front(&mut out, at_most(input, self.number.saturating_sub(1) as u64));
        take(input, len as u64);
        self.number -= len;
        len
    }

    pub(super) fn count_output(&mut self, len: usize) {
        self.produced = (self.produced + len).min(MAX_WINDOW);
    }
}
