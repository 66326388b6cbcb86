//! SHA-1 in vector lanes, at every width, against the crate `sha1dc` and the original detector.
//!
//! A CPU without AVX-512 runs the 16 lanes as two vectors of AVX2.

#[path = "../../../src/basics/hash/lanes/mod.rs"]
#[allow(dead_code)]
mod library;
mod original;

use fearless_simd::{Level, Simd, u32x8, u32x16};
use library::Lanes;
use library::filter::BLOCKS;
use library::round::{AnyRound, Round, Table};
use library::steps::Words;
use library::vectors::VECTORS;
use original::ORIGINAL;

use crate::support::{noise, skip};

macro_rules! each_width {
    ($($name:ident),* $(,)?) => {$(
        #[test]
        fn $name() {
            let Some(avx2) = Level::new().as_avx2() else { return skip("the CPU lacks AVX2") };
            checks::$name::<_, u32x8<_>>(avx2);
            match Level::new().as_avx512() {
                Some(avx512) => checks::$name::<_, u32x16<_>>(avx512),
                None => checks::$name::<_, u32x16<_>>(avx2),
            }
        }
    )*};
}

each_width!(
    messages_of_any_length_get_their_digests,
    the_filter_is_the_originals,
    an_attack_along_any_vector_is_found_in_any_lane,
    known_collisions_get_no_digest_at_any_place,
);

mod checks {
    use super::*;

    pub fn messages_of_any_length_get_their_digests<S: Simd, V: Words<S>>(simd: S) {
        let bytes = noise(2, 50_000);
        let mut rng = fastrand::Rng::with_seed(1);
        let mut lanes = Lanes::new(Round::<S, V>::new(simd));
        let mut with_digest = 0;
        // All short lengths, and then ever fewer messages between two flushes.
        let short = (0..600).collect();
        let mixed = (0..60).rev().map(|count| {
            (0..count).map(|_| rng.usize(..bytes.len()) >> rng.u32(..8)).collect::<Vec<_>>()
        });
        for lengths in [short].into_iter().chain(mixed) {
            lengths.iter().for_each(|len| lanes.push(&bytes[bytes.len() - len..]));
            lanes.flush();
            let mut returned = Vec::new();
            while let Some((message, digest)) = lanes.pop() {
                returned.push(message.len());
                let Some(digest) = digest else { continue };
                assert_eq!(digest, sha1dc::digest(message).unwrap().to_bytes());
                with_digest += 1;
            }
            let mut pushed = lengths;
            pushed.sort_unstable();
            returned.sort_unstable();
            assert_eq!(returned, pushed);
        }
        assert!(with_digest > 1500, "only {with_digest} of 2,370 were hashed in lanes");
    }

    pub fn the_filter_is_the_originals<S: Simd, V: Words<S>>(simd: S) {
        let mut round = Round::<S, V>::new(simd);
        let mut masks = Vec::new();
        for blocks in ORIGINAL.blocks.chunks(64 * BLOCKS) {
            assert!(!round.run(&table(blocks, V::LEN)));
            let mut found = [0; BLOCKS];
            for (place, vector) in &round.candidates {
                let number = VECTORS.iter().position(|other| std::ptr::eq(other, *vector));
                found[*place] |= 1 << number.unwrap();
            }
            masks.extend(found);
        }
        assert!(masks == ORIGINAL.masks);
        assert_eq!(masks.iter().fold(0, |all, mask| all | mask), u32::MAX);
    }

    /// No collision is known for most vectors. So the round is told that a block has ended where the
    /// original's table says that its partner does.
    pub fn an_attack_along_any_vector_is_found_in_any_lane<S: Simd, V: Words<S>>(simd: S) {
        let table = table(&ORIGINAL.blocks, V::LEN);
        let mut round = Round::<S, V>::new(simd);
        assert_eq!(ORIGINAL.vectors.len(), VECTORS.len());
        for (number, (meeting, difference)) in ORIGINAL.vectors.iter().enumerate() {
            for lane in 0..V::LEN {
                round.run(&table);
                let place = |lane| (37 * number + 3 * lane) % BLOCKS;
                let vector = |other| &VECTORS[(number + 32 + other - lane) % 32];
                let candidates = Vec::from_iter((0..V::LEN).map(|it| (place(it), vector(it))));
                assert!(!round.collides(&table, &candidates));
                let end = partners_end(table.blocks[place(lane)], *meeting, difference);
                for (words, word) in round.after[place(lane) / V::LEN].iter_mut().zip(end) {
                    words[place(lane) % V::LEN] = word;
                }
                assert!(round.collides(&table, &candidates), "vector {number}, lane {lane}");
                assert!(round.collides(&table, &candidates[..=lane]));
                assert!(lane == 0 || !round.collides(&table, &candidates[..lane]));
            }
        }
    }

    pub fn known_collisions_get_no_digest_at_any_place<S: Simd, V: Words<S>>(simd: S) {
        let filler = noise(3, 64 * BLOCKS);
        let mut lanes = Lanes::new(Round::<S, V>::new(simd));
        let mut digest_at = |message, place: usize| {
            // Padding included. A message goes to the first of the shortest lanes.
            let of_blocks = |blocks: usize| &filler[place..][..64 * blocks - 9];
            lanes.clear();
            for lane in 0..V::LEN {
                lanes.push(of_blocks(1 + place / V::LEN + usize::from(lane != place % V::LEN)));
            }
            lanes.push(message);
            loop {
                match lanes.pop() {
                    Some((popped, digest)) if popped == message => return digest,
                    Some(_) => {}
                    None => lanes.push(of_blocks(20)),
                }
            }
        };
        let collisions = original::collisions();
        // The attack ends within the message, a round before the message does.
        let longer = [&collisions[0], &filler[..64 * BLOCKS / V::LEN]].concat();
        let mut harmless = collisions[0].clone();
        harmless[0] ^= 1;
        for place in 0..BLOCKS {
            for collision in collisions.iter().chain([&longer]) {
                assert_eq!(digest_at(collision, place), None, "at {place}");
            }
            let expected = sha1dc::digest(&harmless).unwrap().to_bytes();
            assert_eq!(digest_at(&harmless, place), Some(expected), "at {place}");
        }
    }
}

/// A full round in which each block starts a message.
fn table(bytes: &[u8], lanes: usize) -> Table<'_> {
    let blocks = std::array::from_fn(|place| &bytes.as_chunks().0[place]);
    Table { blocks, starts: [1; _], rows: BLOCKS / lanes }
}

/// The chaining value after the partner of a message's first `block`, by SHA-1's definition.
fn partners_end(block: &[u8; 64], meeting: usize, difference: &[u32; 80]) -> [u32; 5] {
    let mut w = Vec::from_iter(block.as_chunks().0.iter().copied().map(u32::from_be_bytes));
    for t in 16..80 {
        w.push((w[t - 3] ^ w[t - 8] ^ w[t - 14] ^ w[t - 16]).rotate_left(1));
    }
    let sum = |t: usize, [a, b, c, d]: [u32; 4], word| {
        let mixed = [b & c | !b & d, b ^ c ^ d, b & c | b & d | c & d, b ^ c ^ d][t / 20];
        let constant = [0x5a82_7999, 0x6ed9_eba1, 0x8f1b_bcdc, 0xca62_c1d6][t / 20];
        [mixed, constant, word].into_iter().fold(a.rotate_left(5), u32::wrapping_add)
    };
    let forward = |[a, b, c, d, e]: [u32; 5], t, word| {
        [e.wrapping_add(sum(t, [a, b, c, d], word)), a, b.rotate_left(30), c, d]
    };
    let initial = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476, 0xc3d2_e1f0];
    let shared = (0..meeting).fold(initial, |state, t| forward(state, t, w[t]));
    let end = (meeting..80).fold(shared, |state, t| forward(state, t, w[t] ^ difference[t]));
    let start = (0..meeting).rev().fold(shared, |[new, a, b, c, d], t| {
        let b = b.rotate_right(30);
        [a, b, c, d, new.wrapping_sub(sum(t, [a, b, c, d], w[t] ^ difference[t]))]
    });
    std::array::from_fn(|word| start[word].wrapping_add(end[word]))
}
