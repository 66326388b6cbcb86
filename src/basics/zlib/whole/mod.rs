//! A short cut for `ZlibRs`: a stream whose input and output are both at hand, inflated in one go.
//!
//! Most entries of a pack are so small that `zlib-rs` spends more on their tables and on its careful
//! last bytes than on the rest. Code that never has to stop halfway inflates in two thirds of the
//! instructions, by callgrind on random reads of smoltcp's history. It refuses nothing: whatever is
//! cut short, damaged or only unusual it leaves to `zlib-rs`, which starts again.

mod bits;
mod code;

use std::boxed::Box;
use std::sync::LazyLock;

use bits::Bits;
use code::{Alphabet, Code, END, LITERAL, LONG, RARE, SAME_LENGTH};

/// The two codes of a block.
struct Codes {
    lengths: Code<2048>,
    distances: Code<256>,
}

static FIXED: LazyLock<Box<Codes>> = LazyLock::new(|| {
    let mut codes = Codes::new();
    for (symbols, len) in [(0..144, 8), (144..256, 9), (256..280, 7), (280..288, 8)] {
        symbols.for_each(|symbol| codes.lengths.add(symbol, len));
    }
    (0..32).for_each(|symbol| codes.distances.add(symbol, 5));
    codes.lengths.build(Alphabet::Lengths);
    codes.distances.build(Alphabet::Distances);
    codes
});

/// Up to this size, an output that is too small for the stream is filled with the stream's start.
pub(super) const START: usize = 32;

/// How much of a stream is in the output.
pub(super) enum Done {
    All {
        consumed: usize,
        produced: usize,
    },
    /// As much as the output holds.
    Start,
}

/// Why a block has stopped.
enum Stop {
    /// It ends here in the output.
    End(usize),
    Full,
}

/// Room for a block's own codes, once one has come.
#[derive(Default)]
pub(super) struct Whole(Option<Box<Codes>>);

impl Whole {
    /// Inflates the stream at the front of `input`.
    pub(super) fn inflate(&mut self, input: &[u8], out: &mut [u8]) -> Option<Done> {
        let header = u16::from_be_bytes(*input.first_chunk()?);
        if header & 0x8f20 != 0x0800 || header % 31 != 0 {
            return None;
        }
        let (mut bits, mut at) = (Bits::new(input, 2), 0);
        loop {
            bits.refill()?;
            let last = bits.take(1) == 1;
            let stop = match bits.take(2) {
                0 => {
                    let start = bits.next_byte() + 4;
                    let &[a, b, c, d] = input.get(start - 4..)?.first_chunk()?;
                    let len = ([a, b] == [!c, !d]).then_some(u16::from_le_bytes([a, b]).into())?;
                    out.get_mut(at..)?.get_mut(..len)?.copy_from_slice(input[start..].get(..len)?);
                    bits = Bits::new(input, start + len);
                    Stop::End(at + len)
                }
                1 => FIXED.decode(&mut bits, out, at)?,
                2 => {
                    let codes = self.0.get_or_insert_with(Codes::new);
                    codes.read(&mut bits)?;
                    codes.decode(&mut bits, out, at)?
                }
                _ => return None,
            };
            let Stop::End(end) = stop else {
                let is_from_input = bits.next_byte() <= input.len();
                return (is_from_input && (1..=START).contains(&out.len())).then_some(Done::Start);
            };
            at = end;
            if last {
                let end = bits.next_byte();
                let sum = u32::from_be_bytes(*input.get(end..)?.first_chunk()?);
                let done = Done::All { consumed: end + 4, produced: at };
                return (sum == zlib_rs::adler32::adler32(1, &out[..at])).then_some(done);
            }
        }
    }
}

impl Codes {
    fn new() -> Box<Self> {
        Box::new(Self { lengths: Code::new(), distances: Code::new() })
    }

    /// Reads a block's header.
    fn read(&mut self, shared: &mut Bits<'_>) -> Option<()> {
        const ORDER: [u8; 19] = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
        // A copy stays in registers.
        let mut bits = *shared;
        let (lengths, distances, given) = (bits.take(5) + 257, bits.take(5) + 1, bits.take(4) + 4);
        if lengths > 286 || distances > 30 {
            return None;
        }
        let mut lens = [0; 19];
        for symbol in ORDER.into_iter().take(given) {
            bits.refill()?;
            lens[usize::from(symbol)] = bits.take(3);
        }
        // The code in which the lengths come borrows the table of the distances.
        self.distances.clear();
        (0..).zip(lens).for_each(|(symbol, len)| self.distances.add(symbol, len));
        self.distances.build(Alphabet::Runs).then_some(())?;
        self.lengths.clear();
        self.distances.clear();

        let (mut next, mut last, end) = (0, 0, lengths + distances);
        bits.refill()?;
        while next < end {
            let entry = self.distances.look_up(&bits);
            bits.refill()?;
            let run = bits.value(entry);
            let (len, count) = (run >> 8, run % 256);
            if len == SAME_LENGTH {
                (next > 0 && next + count <= end).then_some(())?;
                (next..next + count).for_each(|symbol| self.add(symbol, last, lengths));
            } else {
                // Only zeros come in runs, and those need no list. So no branch depends on `len`.
                self.add(next, len, lengths);
                last = len;
            }
            next += count;
        }
        *shared = bits;
        (next == end).then_some(())?;
        (self.lengths.build(Alphabet::Lengths) && self.distances.build(Alphabet::Distances))
            .then_some(())
    }

    /// Adds a symbol of the header, in which the distances follow so many `lengths`.
    #[inline(always)]
    fn add(&mut self, symbol: usize, len: usize, lengths: usize) {
        match symbol.checked_sub(lengths) {
            None => self.lengths.add(symbol, len),
            Some(symbol) => self.distances.add(symbol, len),
        }
    }

    /// Decodes a block into `out` from `at` on.
    fn decode(&self, shared: &mut Bits<'_>, out: &mut [u8], mut at: usize) -> Option<Stop> {
        // A copy stays in registers.
        let mut bits = *shared;
        bits.refill()?;
        let mut entry = self.lengths.look_up(&bits);
        // Each round starts with 56 bits. Three literals take 33 at most, and a match 48.
        let stop = 'block: loop {
            if entry & LITERAL != 0 {
                for _ in 0..3 {
                    let Some(byte) = out.get_mut(at) else { break 'block Stop::Full };
                    *byte = (entry >> 16) as u8;
                    at += 1;
                    bits.skip(entry);
                    entry = self.lengths.look_up(&bits);
                    if entry & LITERAL == 0 {
                        break;
                    }
                }
                bits.refill()?;
                continue;
            }
            if entry & RARE != 0 {
                if entry & LONG != 0 {
                    entry = self.lengths.look_further(bits.peek(), Alphabet::Lengths)?;
                    continue;
                }
                bits.skip(entry);
                break (entry & END != 0).then_some(Stop::End(at))?;
            }
            let len = bits.value(entry);
            entry = self.distances.look_up(&bits);
            if entry & RARE != 0 {
                entry = self.distances.look_further(bits.peek(), Alphabet::Distances)?;
            }
            let distance = bits.value(entry);
            bits.refill()?;
            entry = self.lengths.look_up(&bits);
            let from = at.checked_sub(distance)?;
            if repeat(out, from, at, len).is_none() {
                (at..out.len()).zip(from..).for_each(|(to, from)| out[to] = out[from]);
                break Stop::Full;
            }
            at += len;
        };
        *shared = bits;
        Some(stop)
    }
}

/// Copies `len` bytes forwards, and may spoil some after them.
#[inline(always)]
fn repeat(out: &mut [u8], from: usize, to: usize, len: usize) -> Option<()> {
    const STEP: usize = 16;
    let mut step = |done: usize| {
        let piece: [u8; STEP] = *out.get(from + done..)?.first_chunk()?;
        *out.get_mut(to + done..)?.first_chunk_mut()? = piece;
        Some(done + STEP)
    };
    let mut done = 0;
    if to - from >= STEP.min(len) {
        while let Some(next) = step(done) {
            if next >= len {
                return Some(());
            }
            done = next;
        }
    }
    let both = out.get_mut(from + done..to + len)?;
    let mut filled = to - from;
    while filled < both.len() {
        let more = filled.min(both.len() - filled);
        both.copy_within(..more, filled);
        filled += more;
    }
    Some(())
}
