//! Finding where a few bytes of the target occur in the base.

use alloc::vec;
use alloc::vec::Vec;

/// A table stays below this many places, so a large base is sampled more thinly.
const MAX_PLACES: usize = 1 << 22;

/// Hash chains over every `stride`-th place of a base, lowest offset first.
#[derive(Clone)]
pub(super) struct Chains {
    /// A place is stored as its number plus one; zero ends a chain.
    heads: Vec<u32>,
    next: Vec<u32>,
    /// Drops the bytes of a word that are not part of the key.
    key_shift: u32,
    hash_shift: u32,
    stride: usize,
}

impl Chains {
    /// Indexes keys of `key` bytes, at most 8.
    pub(super) fn new(base: &[u8], key: u32, stride: usize) -> Self {
        let stride = stride.max(base.len().div_ceil(MAX_PLACES));
        let places = base.len().saturating_sub(7).div_ceil(stride);
        let bits = places.next_power_of_two().ilog2().max(4);
        let mut chains = Self {
            heads: vec![0; 1 << bits],
            next: vec![0; places],
            key_shift: 64 - 8 * key,
            hash_shift: 64 - bits,
            stride,
        };
        let (mut last_word, mut last_slot) = (None, 0);
        for place in (0..places).rev() {
            let word = word(base, place * stride);
            if word == last_word {
                // Within a run, the first place matches whatever a later one does.
                chains.next[place] = chains.next[place + 1];
            } else {
                (last_word, last_slot) = (word, chains.slot(word.unwrap_or(0)));
                chains.next[place] = chains.heads[last_slot];
            }
            chains.heads[last_slot] = place as u32 + 1;
        }
        chains
    }

    pub(super) fn stride(&self) -> usize {
        self.stride
    }

    pub(super) fn memory(&self) -> usize {
        4 * (self.heads.len() + self.next.len())
    }

    /// Whether a key is at many places as a rule, as in hex or other data of few symbols.
    pub(super) fn is_crowded(&self) -> bool {
        self.heads.iter().filter(|head| **head != 0).count() < self.next.len() / 8
    }

    /// Up to `tries` offsets that may start like `word`.
    #[inline]
    pub(super) fn find(&self, word: u64, tries: usize) -> impl Iterator<Item = usize> {
        let mut link = self.heads[self.slot(word)];
        (0..tries).map_while(move |_| {
            let place = link.checked_sub(1)? as usize;
            link = self.next[place];
            Some(place * self.stride)
        })
    }

    #[inline]
    fn slot(&self, word: u64) -> usize {
        let key = word << self.key_shift >> self.key_shift;
        (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> self.hash_shift) as usize
    }
}

/// The eight bytes at `at`, the first of them lowest.
#[inline]
pub(super) fn word(bytes: &[u8], at: usize) -> Option<u64> {
    bytes.get(at..)?.first_chunk().copied().map(u64::from_le_bytes)
}
