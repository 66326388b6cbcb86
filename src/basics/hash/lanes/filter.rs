//! The filter: which blocks meet all conditions of a disturbance vector. About one in twenty does.
//!
//! A condition compares two bits, so a vector instruction that tests it for each lane wastes 31 bits
//! of 32. Instead each tested bit moves to a *plane*, which has that bit of all blocks of a round.
//! Then an instruction tests a condition for hundreds of blocks.

use std::vec::Vec;

use fearless_simd::prelude::*;
use fearless_simd::u8x64;

use super::steps::{Words, unroll};
use super::vectors::{Condition, TESTED, VECTORS, Vector};

/// How many blocks a round has.
pub(crate) const BLOCKS: usize = 512;

/// So many rows of blocks are noted together, one in each byte of a lane.
pub(crate) const ROWS: usize = 4;

/// A block that has passed the filter, by its place in the round, and the vector that it fits.
pub(crate) type Candidate = (usize, &'static Vector);

/// The planes, by the ranks of their bits. Any `u8` is a valid index.
#[repr(align(64))]
pub(crate) struct Planes([[u8; BLOCKS / 8]; 256]);

impl Planes {
    pub(crate) const EMPTY: Self = Self([[0; _]; _]);

    /// Takes the tested bits from the expanded messages of the rows that start at `place`.
    #[inline(always)]
    pub(crate) fn note<S: Simd, V: Words<S>>(&mut self, rows: &[[V; 80]; ROWS], place: usize) {
        let bytes = place / 8..place / 8 + ROWS * V::LEN / 8;
        let mut rank = 0;
        unroll!(ten in [35, 45, 55] {
            unroll!(one in [0, 1, 2, 3, 4, 5, 6, 7, 8, 9] {
                let t = ten + one;
                let [lowest, highest] = outer_bytes([rows[0][t], rows[1][t], rows[2][t], rows[3][t]]);
                let mut tested = TESTED[t];
                while tested != 0 {
                    let bit = tested.trailing_zeros();
                    tested &= tested - 1;
                    let on_top = if bit < 8 { lowest } else { highest } << (7 - bit % 8);
                    let bits = on_top.to_bytes().simd_ge(0x80).to_bitmask().to_le_bytes();
                    self.0[rank][bytes.clone()].copy_from_slice(&bits[..bytes.len()]);
                    rank += 1;
                }
            });
        });
    }

    /// Lists the candidates among the first `places`, in rows of `lanes`.
    #[inline(always)]
    pub(crate) fn sift<S: Simd>(
        &self,
        simd: S,
        lanes: usize,
        places: usize,
        found: &mut Vec<Candidate>,
    ) {
        found.clear();
        for vector in &VECTORS {
            let mut passed = u8x64::splat(simd, u8::MAX);
            for Condition { ranks: [a, b], equal } in vector.conditions {
                let a = u8x64::load_array_ref(simd, &self.0[usize::from(a)]);
                let b = u8x64::load_array_ref(simd, &self.0[usize::from(b)]);
                passed &= a ^ b ^ equal;
            }
            for byte in ones(!passed.simd_eq(0).to_bitmask()) {
                for bit in ones(passed[byte].into()) {
                    // Within each group of rows, a plane's bits go down the columns.
                    let at = 8 * byte + bit;
                    let within = at % (ROWS * lanes);
                    let place = at - within + within % ROWS * lanes + within / ROWS;
                    if place < places {
                        found.push((place, vector));
                    }
                }
            }
        }
    }
}

/// Where `bits` has ones, from the lowest.
#[inline(always)]
fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    core::iter::from_fn(move || {
        let lowest = (bits != 0).then_some(bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

/// The lowest bytes of four words as one word, and their highest bytes as another. No condition is on
/// the bytes between.
#[inline(always)]
fn outer_bytes<S: Simd, V: Words<S>>([a, b, c, d]: [V; 4]) -> [V; 2] {
    let low = [(a & 0xffff) | (c << 16), (b & 0xffff) | (d << 16)];
    let high = [(a >> 16) | (c & 0xffff_0000), (b >> 16) | (d & 0xffff_0000)];
    [
        (low[0] & 0x00ff_00ff) | ((low[1] << 8) & 0xff00_ff00),
        ((high[0] >> 8) & 0x00ff_00ff) | (high[1] & 0xff00_ff00),
    ]
}
