//! One round: some blocks of each lane are compressed, and then searched for an attack.
//!
//! The blocks form a table with a column for each lane. A block's *place* counts along the rows.

use std::boxed::Box;
use std::vec::Vec;

use fearless_simd::prelude::*;

use super::filter::{BLOCKS, Candidate, Planes, ROWS};
use super::steps::{Words, advance, backward, expand, forward, load};
use super::vectors::MEETING;

const INITIAL: [u32; 5] = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476, 0xc3d2_e1f0];

pub(crate) const MOST_LANES: usize = 16;

/// What a round hashes.
pub(crate) struct Table<'a> {
    pub(crate) blocks: [&'a [u8; 64]; BLOCKS],
    /// 1 where a message starts. Any other block follows the one above it, or the last of its lane in
    /// the round before.
    pub(crate) starts: [u32; BLOCKS],
    /// How many rows count. If not all do, every message ends within them.
    pub(crate) rows: usize,
}

/// A [`Round`] of any width.
pub(crate) trait AnyRound: Send {
    fn lanes(&self) -> usize;

    /// Compresses the blocks, and tells whether any of them completes a collision.
    fn run(&mut self, table: &Table<'_>) -> bool;

    /// The digest of the message that has ended at `place`.
    fn digest(&self, place: usize) -> [u8; 20];
}

pub(crate) struct Round<S, V> {
    simd: S,
    /// The expanded messages of the latest rows.
    expanded: [[V; 80]; ROWS],
    /// For each row, the state at the end of the steps of [`MEETING`].
    late: Vec<[V; 5]>,
    /// For each row, the chaining value that it ends on.
    pub(crate) after: Vec<[V; 5]>,
    planes: Planes,
    pub(crate) candidates: Vec<Candidate>,
}

impl<S: Simd, V: Words<S>> AnyRound for Round<S, V> {
    fn lanes(&self) -> usize {
        V::LEN
    }

    fn run(&mut self, table: &Table<'_>) -> bool {
        self.simd.vectorize(
            #[inline(always)]
            || {
                self.compress(table);
                self.planes.sift(self.simd, V::LEN, table.rows * V::LEN, &mut self.candidates);
            },
        );
        self.candidates.chunks(V::LEN).any(|candidates| self.collides(table, candidates))
    }

    fn digest(&self, place: usize) -> [u8; 20] {
        let mut digest = [0; 20];
        for (bytes, words) in digest.as_chunks_mut().0.iter_mut().zip(&self.after[place / V::LEN]) {
            *bytes = words[place % V::LEN].to_be_bytes();
        }
        digest
    }
}

impl<S: Simd, V: Words<S>> Round<S, V> {
    pub(crate) fn new(simd: S) -> Box<Self> {
        let zero = V::splat(simd, 0);
        let states = std::vec![[zero; 5]; BLOCKS / V::LEN];
        Box::new(Self {
            simd,
            expanded: [[zero; _]; _],
            late: states.clone(),
            after: states,
            planes: Planes::EMPTY,
            candidates: Vec::new(),
        })
    }

    #[inline(always)]
    fn compress(&mut self, table: &Table<'_>) {
        let simd = self.simd;
        // Only a full round leaves messages unfinished.
        let mut chain = self.after[BLOCKS / V::LEN - 1];
        for row in 0..table.rows.next_multiple_of(ROWS) {
            let places = row * V::LEN..(row + 1) * V::LEN;
            let starts = V::from_slice(simd, &table.starts[places.clone()]).simd_eq(1);
            for word in 0..5 {
                chain[word] = starts.select(V::splat(simd, INITIAL[word]), chain[word]);
            }
            let w = &mut self.expanded[row % ROWS];
            load(simd, &table.blocks[places.clone()], w);
            for t in 16..20 {
                expand(w, t);
            }
            let mut state = chain;
            advance(&mut state, w, 0..20);
            advance(&mut state, w, 20..40);
            advance(&mut state, w, 40..60);
            advance(&mut state, w, 60..MEETING.end);
            self.late[row] = state;
            advance(&mut state, w, MEETING.end..80);
            for word in 0..5 {
                chain[word] += state[word];
            }
            self.after[row] = chain;
            if row % ROWS == ROWS - 1 {
                self.planes.note(&self.expanded, places.end - ROWS * V::LEN);
            }
        }
    }

    /// Whether one of `candidates`, of which there are no more than lanes, ends on the same chaining
    /// value as its partner.
    pub(crate) fn collides(&self, table: &Table<'_>, candidates: &[Candidate]) -> bool {
        self.simd.vectorize(
            #[inline(always)]
            || self.recompress(table, candidates),
        )
    }

    #[inline(always)]
    fn recompress(&self, table: &Table<'_>, candidates: &[Candidate]) -> bool {
        let zero = V::splat(self.simd, 0);
        let mut partners = [[0; 64]; MOST_LANES];
        let mut state = [zero; 5];
        let mut after = [zero; 5];
        let mut detour = [zero; MEETING.end - MEETING.start];
        for lane in 0..V::LEN {
            let (place, vector) = candidates[lane.min(candidates.len() - 1)];
            partners[lane] = *table.blocks[place];
            for (byte, difference) in partners[lane].iter_mut().zip(&vector.difference) {
                *byte ^= difference;
            }
            for word in 0..5 {
                state[word][lane] = self.late[place / V::LEN][word][place % V::LEN];
                after[word][lane] = self.after[place / V::LEN][word][place % V::LEN];
            }
            for (words, word) in detour.iter_mut().zip(vector.detour) {
                words[lane] = word;
            }
        }
        let w = &mut [zero; 80];
        load(self.simd, &partners.each_ref(), w);
        for t in 16..80 {
            expand(w, t);
        }
        // Back with the block's own words until the two meet, and from there with the partner's.
        for t in MEETING.rev() {
            state = backward(state, w[t] ^ detour[t - MEETING.start], t / 20);
        }
        // The way to the end and the way to the start do not wait for each other.
        let mut start = state;
        for word in &w[58..60] {
            state = forward(state, *word, 2);
        }
        for t in (40..58).rev() {
            start = backward(start, w[t], 2);
        }
        for t in 0..20 {
            state = forward(state, w[60 + t], 3);
            start = backward(start, w[39 - t], 1);
        }
        for t in (0..20).rev() {
            start = backward(start, w[t], 0);
        }
        let mut differs = zero;
        for word in 0..5 {
            differs |= (start[word] + state[word]) ^ after[word];
        }
        differs.simd_eq(0).any_true()
    }
}
