//! A Huffman code, as a table from the next bits to an entry.
//!
//! ```text
//! entry   the literal, or the least value:16  flags:4  the code's bits:4  with its extra bits:8
//! ```

use super::bits::Bits;

pub(super) const LITERAL: u32 = 1 << 15;
/// Neither a literal nor a number. Without one of the next two flags, no stream may use it.
pub(super) const RARE: u32 = 1 << 14;
pub(super) const END: u32 = 1 << 13;
/// The code is longer than the table's index.
pub(super) const LONG: u32 = 1 << 12;
/// In a run, this stands for the length before it.
pub(super) const SAME_LENGTH: usize = 16;
/// The most bits that index a table.
const WIDEST: usize = 11;

/// What the symbols mean.
#[derive(Clone, Copy)]
pub(super) enum Alphabet {
    /// The lengths of a block's codes. A value is a length times 256, plus how many symbols have it.
    Runs,
    /// With the literals and the block's end.
    Lengths,
    Distances,
}

/// Each symbol's entry, but for the bits of its code.
static MEANINGS: [[u32; 288]; 3] = {
    let (mut all, mut symbol) = ([[RARE; 288]; 3], 0);
    let (mut length, mut distance) = (3, 1);
    while symbol < 288 {
        let at = symbol as usize;
        all[Alphabet::Runs as usize][at] = match symbol {
            ..16 => (symbol << 8 | 1) << 16,
            16 => ((SAME_LENGTH as u32) << 8 | 3) << 16 | 2,
            17 => 3 << 16 | 3,
            18 => 11 << 16 | 7,
            _ => RARE,
        };
        all[Alphabet::Lengths as usize][at] = match symbol {
            ..256 => symbol << 16 | LITERAL,
            256 => RARE | END,
            257..285 => {
                let extra = ((symbol - 257) / 4).saturating_sub(1);
                length += 1 << extra;
                (length - (1 << extra)) << 16 | extra
            }
            285 => 258 << 16,
            _ => RARE,
        };
        if symbol < 30 {
            let extra = (symbol / 2).saturating_sub(1);
            all[Alphabet::Distances as usize][at] = distance << 16 | extra;
            distance += 1 << extra;
        }
        symbol += 1;
    }
    all
};

/// Each number of [`WIDEST`] bits, backwards.
static REVERSED: [u16; 1 << WIDEST] = {
    let mut all = [0; 1 << WIDEST];
    let mut number = 0;
    while number < all.len() {
        all[number] = (number as u16).reverse_bits() >> (16 - WIDEST);
        number += 1;
    }
    all
};

/// `N` is a power of two.
pub(super) struct Code<const N: usize> {
    table: [u32; N],
    /// The table is only filled as far as the longest code needs.
    mask: usize,
    /// For each length, how many symbols have it, and which.
    counts: [u16; 16],
    symbols: [[u16; 288]; 16],
}

impl<const N: usize> Code<N> {
    pub(super) fn new() -> Self {
        Self { table: [0; N], mask: 0, counts: [0; 16], symbols: [[0; 288]; 16] }
    }

    /// Forgets the symbols. The table stays as it is.
    pub(super) fn clear(&mut self) {
        self.counts = [0; 16];
    }

    /// Symbols must come in order. A `len` of 0 is none.
    #[inline]
    pub(super) fn add(&mut self, symbol: usize, len: usize) {
        let count = &mut self.counts[len % 16];
        self.symbols[len % 16][usize::from(*count)] = symbol as u16;
        *count += 1;
    }

    /// Fills the table, if every string of bits starts with just one code.
    pub(super) fn build(&mut self, alphabet: Alphabet) -> bool {
        let space = (1..16).map(|len| u32::from(self.counts[len]) << (15 - len));
        if space.sum::<u32>() != 1 << 15 {
            return false;
        }
        // The table for one bit more is twice that so far, with the codes of that length put in.
        let longest = self.counts.iter().rposition(|count| *count > 0).unwrap_or(0);
        let (mut size, mut code) = (16, 0);
        self.table[..size].fill(RARE | LONG);
        for len in 1..=longest.min(N.ilog2() as usize) {
            if size < 1 << len {
                self.table.copy_within(..size, size);
                size *= 2;
            }
            for &symbol in &self.symbols[len][..self.counts[len].into()] {
                let entry = entry(alphabet, symbol, len);
                let mut place = usize::from(REVERSED[code % REVERSED.len()]);
                self.table[place % N] = entry;
                while place + (1 << len) < size {
                    place += 1 << len;
                    self.table[place % N] = entry;
                }
                code += 1 << (WIDEST - len);
            }
        }
        self.mask = size - 1;
        true
    }

    #[inline(always)]
    pub(super) fn look_up(&self, bits: &Bits<'_>) -> u32 {
        self.table[bits.peek() as usize & self.mask & (N - 1)]
    }

    /// The entry for the next `bits`, whatever its length, unless no stream may use it.
    #[cold]
    pub(super) fn look_further(&self, bits: u64, alphabet: Alphabet) -> Option<u32> {
        let (code, mut first) = (usize::from((bits as u16).reverse_bits()), 0);
        for len in 1..16 {
            let symbols = &self.symbols[len][..self.counts[len].into()];
            if let Some(&symbol) = symbols.get((code >> (16 - len)) - first) {
                return Some(entry(alphabet, symbol, len)).filter(|it| it & (RARE | END) != RARE);
            }
            first = (first + symbols.len()) * 2;
        }
        None
    }
}

#[inline(always)]
fn entry(alphabet: Alphabet, symbol: u16, len: usize) -> u32 {
    MEANINGS[alphabet as usize][usize::from(symbol)] + 0x101 * len as u32
}
