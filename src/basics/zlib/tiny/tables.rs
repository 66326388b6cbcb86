//! Look-up tables for the block that a [`Tiny`] is in, and the loop that decodes by them.
//!
//! The loop takes only what is common: short codes, eight bytes of input at hand, and matches that do
//! not wrap. At anything else it stops between two fields, and [`Tiny`] reads the next.
//!
//! ```text
//! entry   the literal, or the least value:16  flags:2  the code's bits:6  with its extra bits:8
//! ```

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::Tiny;
use super::code::Code;
use super::fields::Field;
use crate::basics::zlib::MAX_WINDOW;

/// A match is copied in whole steps, and so may spoil this many bytes after its end.
pub(super) const OVERRUN: usize = STEP;
/// The window, and bytes so old that they may be spoilt.
pub(super) const RING: usize = MAX_WINDOW + OVERRUN;
const STEP: usize = 16;

const LITERAL: u32 = 1 << 15;
/// The code is longer than the table's index, ends the block, or may not be used.
const UNCOMMON: u32 = 1 << 14;

/// The entries of a code, by the next bits of the stream. `N` is a power of two.
#[derive(FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned)]
#[repr(transparent)]
pub(crate) struct Table<const N: usize>([[u8; 4]; N]);

impl<const N: usize> Table<N> {
    #[inline(always)]
    fn entry(&self, bits: u64) -> u32 {
        u32::from_ne_bytes(self.0[bits as usize % N])
    }
}

/// Fills a table. `meaning` gives a symbol's entry, but for the bits of its code.
fn build(table: &mut [[u8; 4]], code: &Code<[u16]>, meaning: fn(u32) -> u32) {
    table.fill(UNCOMMON.to_ne_bytes());
    let mut symbols = code.symbols.iter();
    let mut next = 0u16;
    for (width, count) in (1..=table.len().trailing_zeros()).zip(code.counts) {
        for symbol in symbols.by_ref().take(count.into()) {
            let entry = meaning((*symbol).into()) + 0x101 * width;
            let mut place = usize::from(next.reverse_bits() >> (16 - width));
            while let Some(slot) = table.get_mut(place) {
                *slot = entry.to_ne_bytes();
                place += 1 << width;
            }
            next += 1;
        }
        next *= 2;
    }
}

/// The entry of a length or distance. Their ranges start at `least`, and double in size after each
/// `2^group` symbols.
fn range_entry(symbol: u32, group: u32, least: u32) -> u32 {
    let extra = (symbol >> group).saturating_sub(1);
    (least + ((symbol - (extra << group)) << extra)) << 16 | extra
}

/// The tables of one block. Their memory must start with [`clear`](Self::clear).
#[derive(FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned)]
#[repr(C, packed)]
pub(crate) struct Tables {
    /// The block's header, as [`Tiny`] has it.
    counts: [usize; 2],
    lengths: [u8; 320],
    literals: Table<2048>,
    distances: Table<256>,
}

impl Tables {
    pub(crate) fn clear(&mut self) {
        self.counts = [0; 2];
    }

    /// Makes them those of the block that `tiny` is in, unless they are.
    pub(super) fn fit(&mut self, tiny: &Tiny) {
        let counts = [tiny.literal_count, tiny.length_count];
        if { self.counts } == counts && self.lengths == tiny.lengths {
            return;
        }
        self.counts = counts;
        self.lengths = tiny.lengths;
        build(&mut self.literals.0, &tiny.literals, |symbol| match symbol {
            ..=255 => symbol << 16 | LITERAL,
            257..285 => range_entry(symbol - 257, 2, 3),
            285 => 258 << 16,
            _ => UNCOMMON,
        });
        build(&mut self.distances.0, &tiny.distances, |symbol| match symbol {
            ..30 => range_entry(symbol, 1, 1),
            _ => UNCOMMON,
        });
    }

    /// Decodes into `ring[start..end]`, and tells where it has stopped. `tiny` must be before a
    /// literal or a length, with nothing pending.
    #[inline(never)]
    pub(super) fn inflate<const N: usize>(
        &self,
        tiny: &mut Tiny,
        input: &mut &[u8],
        ring: &mut [u8; N],
        start: usize,
        end: usize,
    ) -> usize {
        let mut bits = Bits { word: tiny.bits.into(), count: tiny.bit_count, rest: input };
        // A match may reach this far before the ring's start.
        let before = tiny.produced.wrapping_sub(start);
        let end = end.min(RING);
        let mut at = start;
        // A refill leaves 56 bits. Three literals take 33 at most, and a match 37.
        'symbols: while at + 3 <= end && bits.refill() {
            let mut entry = self.literals.entry(bits.word);
            if entry & LITERAL != 0 {
                for left in (0..3).rev() {
                    if let Some(place) = ring.get_mut(at) {
                        *place = (entry >> 16) as u8;
                    }
                    at += 1;
                    bits.skip(entry);
                    if left == 0 {
                        continue 'symbols;
                    }
                    entry = self.literals.entry(bits.word);
                    if entry & LITERAL == 0 {
                        break;
                    }
                }
                if !bits.refill() {
                    break;
                }
            }
            if entry & UNCOMMON != 0 {
                break;
            }
            let len = bits.value(entry);
            let entry = self.distances.entry(bits.word);
            let distance = bits.peek_value(entry);
            if entry & UNCOMMON != 0 || distance > before.wrapping_add(at) {
                tiny.length = len;
                tiny.field = Field::Distance;
                break;
            }
            bits.skip(entry);
            let from = if distance > at { at + RING - distance } else { at - distance };
            if at + len > end || from + len > RING {
                tiny.pending = len;
                tiny.distance = distance;
                break;
            }
            repeat(ring, from, at, len);
            at += len;
        }
        // Whole bytes go back to the input, as far as they came from it.
        let taken = input.len() - bits.rest.len();
        let unused = taken.min(bits.count as usize / 8);
        *input = input.get(taken - unused..).unwrap_or(&[]);
        tiny.bit_count = bits.count - 8 * unused as u32;
        tiny.bits = (bits.word & ((1 << (tiny.bit_count & 63)) - 1)) as u32;
        tiny.count_output(at - start);
        at
    }
}

/// The next bits of a stream, the lowest first. `word` may have more of them than `count` says.
struct Bits<'a> {
    word: u64,
    count: u32,
    rest: &'a [u8],
}

impl Bits<'_> {
    /// Brings `count` to 56 or more, unless the input is nearly over.
    #[inline(always)]
    fn refill(&mut self) -> bool {
        let Some(next) = self.rest.first_chunk() else { return false };
        self.word |= u64::from_le_bytes(*next) << (self.count & 63);
        self.rest = self.rest.get(7 - (self.count as usize / 8) % 8..).unwrap_or(&[]);
        self.count |= 56;
        true
    }

    #[inline(always)]
    fn skip(&mut self, entry: u32) {
        self.word >>= entry & 63;
        self.count -= entry & 63;
    }

    /// The length or distance that the next bits stand for, whose `entry` this is.
    #[inline(always)]
    fn peek_value(&self, entry: u32) -> usize {
        let field = self.word & !(u64::MAX << (entry & 63));
        (entry >> 16) as usize + (field >> (entry >> 8 & 63)) as usize
    }

    #[inline(always)]
    fn value(&mut self, entry: u32) -> usize {
        let value = self.peek_value(entry);
        self.skip(entry);
        value
    }
}

/// Copies `len` bytes as if one by one, and may spoil [`OVERRUN`] after them.
#[inline(always)]
fn repeat<const N: usize>(ring: &mut [u8; N], mut from: usize, mut to: usize, len: usize) {
    let mut step = |from: usize, to: usize| {
        let bytes: Option<[u8; STEP]> = ring.get(from..).and_then(<[u8]>::first_chunk).copied();
        let place = ring.get_mut(to..).and_then(<[u8]>::first_chunk_mut);
        if let (Some(bytes), Some(place)) = (bytes, place) {
            *place = bytes;
        }
    };
    let end = to + len;
    // A period that is shorter than a step is doubled until it is not.
    while to.wrapping_sub(from) < STEP {
        step(from, to);
        to += to - from;
        if to >= end {
            return;
        }
    }
    loop {
        step(from, to);
        to += STEP;
        from += STEP;
        if to >= end {
            return;
        }
    }
}
