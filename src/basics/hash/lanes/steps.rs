//! The steps of SHA-1's compression, forwards and backwards, on vectors of any width.
//!
//! A function has the CPU's vector instructions only once it is inlined into `Simd::vectorize`, so all
//! are always inlined, and none uses a closure.

use core::hint::black_box;
use core::ops::Range;

use fearless_simd::prelude::*;

/// Repeats `$body` with no loop, so that `$name` is a constant in it.
macro_rules! unroll {
    ($name:ident in [$($value:literal),*] $body:block) => {
        $({
            let $name: usize = $value;
            $body
        })*
    };
}
pub(super) use unroll;

/// A word for each lane.
pub(crate) trait Words<S: Simd>: SimdInt<S, Element = u32> {}

impl<S: Simd, V: SimdInt<S, Element = u32>> Words<S> for V {}

/// Puts the 16 words of one block for each lane at the front of `w`.
#[inline(always)]
pub(super) fn load<S: Simd, V: Words<S>>(simd: S, blocks: &[&[u8; 64]], w: &mut [V; 80]) {
    let mut rows = [V::splat(simd, 0); 16];
    for (at, row) in rows.iter_mut().enumerate() {
        let bytes = &blocks[at % V::LEN][at / V::LEN * 4 * V::LEN..][..4 * V::LEN];
        *row = V::from_bytes(V::ByteVector::from_slice(simd, bytes));
        if cfg!(target_endian = "little") {
            *row = row.swap_bytes();
        }
    }
    // So many perfect shuffles of its rows transpose a square.
    let half = V::LEN / 2;
    for _ in 0..V::LEN.ilog2() {
        let before = rows;
        for pair in 0..8 {
            let first = pair + pair / half * half;
            (rows[2 * pair], rows[2 * pair + 1]) = before[first].interleave(before[first + half]);
        }
    }
    w[..16].copy_from_slice(&rows);
}

/// Makes word `t` of the expanded message from the 16 before it.
#[inline(always)]
pub(super) fn expand<S: Simd, V: Words<S>>(w: &mut [V; 80], t: usize) {
    w[t] = rotate(w[t - 3] ^ w[t - 8] ^ w[t - 14] ^ w[t - 16], 1);
}

/// Takes `steps`, whose ends are multiples of five in one quarter of the 80. It expands the message
/// 20 words ahead, which fills the time in which a step waits for the one before.
#[inline(always)]
pub(super) fn advance<S: Simd, V: Words<S>>(
    state: &mut [V; 5],
    w: &mut [V; 80],
    steps: Range<usize>,
) {
    // Unrolled in full, the code is too long for the CPU's cache of decoded instructions.
    for five in 0..black_box(4).min(steps.len() / 5) {
        unroll!(step in [0, 1, 2, 3, 4] {
            let t = steps.start + 5 * five + step;
            if steps.start < 60 {
                expand(w, t + 20);
            }
            *state = forward(*state, w[t], steps.start / 20);
        });
    }
}

#[inline(always)]
pub(super) fn forward<S: Simd, V: Words<S>>(state: [V; 5], word: V, quarter: usize) -> [V; 5] {
    let [a, b, c, d, e] = state;
    [e + addend([a, b, c, d], word, quarter), a, rotate(b, 30), c, d]
}

#[inline(always)]
pub(super) fn backward<S: Simd, V: Words<S>>(state: [V; 5], word: V, quarter: usize) -> [V; 5] {
    let [sum, a, rotated, c, d] = state;
    let b = rotate(rotated, 2);
    [a, b, c, d, sum - addend([a, b, c, d], word, quarter)]
}

/// What a step adds to the fifth word of the state.
#[inline(always)]
fn addend<S: Simd, V: Words<S>>([a, b, c, d]: [V; 4], word: V, quarter: usize) -> V {
    let (mixed, constant) = match quarter {
        0 => (d ^ (b & (c ^ d)), 0x5a82_7999),
        1 => (b ^ c ^ d, 0x6ed9_eba1),
        2 => ((b & (c | d)) | (c & d), 0x8f1b_bcdc),
        _ => (b ^ c ^ d, 0xca62_c1d6),
    };
    word + constant + mixed + rotate(a, 5)
}

#[inline(always)]
fn rotate<S: Simd, V: Words<S>>(words: V, left: u32) -> V {
    (words << left) | (words >> (32 - left))
}
