//! SHA-256 (FIPS 180-4) of the short inputs that security keys and P-256 sign.
//!
//! It is a loop. That of `sha2` is unrolled, and takes several times the flash.

/// The first 32 bits of the fraction of the square or cube roots of the first primes.
const fn roots<const N: usize>(degree: u32) -> [u32; N] {
    let (mut roots, mut found, mut number) = ([0; N], 0, 2u128);
    while found < N {
        let mut divisor = 2;
        while number % divisor != 0 {
            divisor += 1;
        }
        if divisor == number {
            let (mut root, mut bit) = (0u128, 1 << 35);
            while bit != 0 {
                if (root | bit).pow(degree) <= number << (32 * degree) {
                    root |= bit;
                }
                bit >>= 1;
            }
            roots[found] = root as u32;
            found += 1;
        }
        number += 1;
    }
    roots
}

const INITIAL: [u32; 8] = roots(2);
static ROUNDS: [u32; 64] = roots(3);

#[inline(never)]
pub(super) fn sha256(bytes: &[u8]) -> [u8; 32] {
    let mut state = INITIAL;
    let blocks = (bytes.len() + 8) / 64 + 1;
    for block in 0..blocks {
        let mut words = [0u32; 16];
        for offset in 0..64 {
            let at = block * 64 + offset;
            let byte = bytes.get(at).copied().unwrap_or(if at == bytes.len() { 0x80 } else { 0 });
            let word = &mut words[offset / 4 % 16];
            *word = *word << 8 | u32::from(byte);
        }
        if block + 1 == blocks {
            words[15] = bytes.len() as u32 * 8;
        }
        compress(&mut state, &mut words);
    }
    let mut digest = [0; 32];
    for (bytes, word) in digest.as_chunks_mut().0.iter_mut().zip(&state) {
        *bytes = word.to_be_bytes();
    }
    digest
}

fn compress(state: &mut [u32; 8], words: &mut [u32; 16]) {
    let [mut a, mut b, mut c, mut d, mut e, mut f, mut g, mut h] = *state;
    for (round, constant) in ROUNDS.iter().enumerate() {
        let (word, x, y) = (words[round % 16], words[(round + 1) % 16], words[(round + 14) % 16]);
        words[round % 16] = word
            .wrapping_add(x.rotate_right(7) ^ x.rotate_right(18) ^ x >> 3)
            .wrapping_add(words[(round + 9) % 16])
            .wrapping_add(y.rotate_right(17) ^ y.rotate_right(19) ^ y >> 10);
        let first = (e.rotate_right(6) ^ e.rotate_right(11) ^ e.rotate_right(25))
            .wrapping_add(g ^ (e & (f ^ g)))
            .wrapping_add(h)
            .wrapping_add(*constant)
            .wrapping_add(word);
        let second = (a.rotate_right(2) ^ a.rotate_right(13) ^ a.rotate_right(22))
            .wrapping_add((a & b) | (c & (a | b)));
        (h, g, f, e) = (g, f, e, d.wrapping_add(first));
        (d, c, b, a) = (c, b, a, first.wrapping_add(second));
    }
    for (word, added) in state.iter_mut().zip(&[a, b, c, d, e, f, g, h]) {
        *word = word.wrapping_add(*added);
    }
}
