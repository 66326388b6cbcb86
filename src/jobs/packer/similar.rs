//! Guessing which earlier objects would make the smallest delta, without making any.
//!
//! Content is cut into *chunks* at places that depend on the last few bytes only, so that an edit
//! changes just the chunks that it touches. A delta costs about the bytes of the chunks that its
//! base lacks, and a copy for each run of chunks that it has.

use alloc::vec;
use alloc::vec::Vec;

use crate::basics::zlib::measure::common_prefix;

/// The number of objects that are compared chunk by chunk: the bits of a word.
pub(super) const SLOTS: usize = 64;
/// A larger object is judged by a sample of its chunks, which keeps the table sparse.
const MAX_CHUNKS: usize = 1 << 13;
/// About this many chunks of each object are remembered after it has left its slot.
const LANDMARKS: usize = 64;
/// What one more copy and insert take, in bytes of missing chunks.
const RUN_COST: u64 = 8;

/// A random number for each byte value (from SplitMix64).
static GEAR: [u64; 256] = {
    let mut table = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        let mut value = (byte as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        table[byte] = value ^ value >> 31;
        byte += 1;
    }
    table
};

#[derive(Clone, Copy)]
struct Chunk {
    hash: u32,
    /// The bytes that it stands for.
    len: u32,
}

/// An object's chunks, in order.
pub(super) struct Sketch {
    chunks: Vec<Chunk>,
    /// A chunk is a landmark if its hash is at most this.
    landmark: u32,
    /// The mask that made the cuts, if no chunk is left out.
    mask: Option<u64>,
}

/// A place between the chunks of an earlier object. Where another has the same bytes it has the same chunks,
/// and comparing bytes takes a tenth of the time that cutting them does.
struct Guide<'a> {
    data: &'a [u8],
    chunks: &'a [Chunk],
    /// How many chunks have been cut since it last matched.
    misses: usize,
}

impl Guide<'_> {
    /// Passes the chunks that `rest` starts with too, and adds them to `chunks`.
    fn follow(&mut self, rest: &mut &[u8], chunks: &mut Vec<Chunk>) {
        let (same, mut len) = (common_prefix(rest, self.data), 0);
        // The last chunk was cut by the end, and not by its content.
        let most = same.min(self.data.len().saturating_sub(1));
        while let Some(chunk) =
            self.chunks.split_first().filter(|it| len + it.0.len as usize <= most)
        {
            chunks.push(*chunk.0);
            len += chunk.0.len as usize;
            self.chunks = chunk.1;
            self.misses = 0;
        }
        *rest = &rest[len..];
        self.data = &self.data[len..];
    }

    /// Moves behind a chunk like `last` that is followed by what `rest` starts with. It looks further the
    /// longer it has been lost.
    fn seek(&mut self, last: Chunk, rest: &[u8]) {
        self.misses += 1;
        let reach = if self.misses.is_power_of_two() {
            self.misses.saturating_mul(16 * self.misses)
        } else {
            0
        };
        let mut len = 0;
        for (number, chunk) in self.chunks.iter().enumerate().take(reach) {
            len += chunk.len as usize;
            if chunk.hash == last.hash && self.data[len..].first_chunk::<32>() == rest.first_chunk()
            {
                self.data = &self.data[len..];
                self.chunks = &self.chunks[number + 1..];
                return;
            }
        }
    }
}

impl Sketch {
    /// The sketch of `data`. That of an `earlier` object which may be like it only saves time.
    pub(super) fn new(data: &[u8], earlier: Option<(&[u8], &Self)>) -> Self {
        // Short objects have short stretches in common, such as a commit's author.
        let (mask, usual) = if data.len() < 1024 { (0x70, 16) } else { (0xf8, 36) };
        let expected = data.len() / usual + 1;
        let rate = expected.div_ceil(MAX_CHUNKS) as u32;
        let sampled = u32::MAX / rate;
        let mut chunks = Vec::with_capacity(expected.min(MAX_CHUNKS) * 5 / 4);
        let mut rest = data;
        let earlier = earlier.filter(|(_, sketch)| rate == 1 && sketch.mask == Some(mask));
        let mut guide = earlier.map(|(data, it)| Guide { data, chunks: &it.chunks, misses: 0 });
        loop {
            guide.iter_mut().for_each(|guide| guide.follow(&mut rest, &mut chunks));
            if rest.is_empty() || chunks.len() >= 4 * MAX_CHUNKS {
                break;
            }
            let (least, most) = rest[..rest.len().min(256)].split_at(rest.len().min(8));
            let mut state = least.iter().fold(0, |state, &byte| roll(state, byte));
            let cut = most.iter().position(|&byte| {
                state = roll(state, byte);
                state & mask == 0
            });
            let len = least.len() + cut.map_or(most.len(), |cut| cut + 1);
            // The state has forgotten the start of a long chunk.
            for word in rest[..len.saturating_sub(56)].as_chunks().0 {
                state = state.rotate_left(11).wrapping_add(u64::from_le_bytes(*word));
            }
            let hash = ((state ^ state >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32;
            let chunk = Chunk { hash, len: (len as u32).saturating_mul(rate) };
            chunks.extend((hash <= sampled).then_some(chunk));
            rest = &rest[len..];
            guide.iter_mut().for_each(|guide| guide.seek(chunk, rest));
        }
        let is_whole = rate == 1 && chunks.len() < 4 * MAX_CHUNKS;
        chunks.truncate(4 * MAX_CHUNKS);
        let landmark = u32::MAX / expected.div_ceil(LANDMARKS) as u32;
        Self { chunks, landmark, mask: is_whole.then_some(mask) }
    }

    /// The bytes that its chunks stand for: the cost of a delta on a base that has none of them.
    pub(super) fn total(&self) -> u64 {
        self.chunks.iter().map(|chunk| u64::from(chunk.len)).sum()
    }

    fn landmarks(&self) -> impl Iterator<Item = u32> {
        self.chunks.iter().map(|chunk| chunk.hash).filter(|&hash| hash <= self.landmark)
    }
}

#[inline]
fn roll(state: u64, byte: u8) -> u64 {
    (state << 1).wrapping_add(GEAR[usize::from(byte)])
}

/// Which objects have which chunks. Neither table resolves collisions: they only spoil a guess.
pub(super) struct Similar {
    /// By a chunk's hash, a bit for each slot whose object has it.
    holders: Vec<u64>,
    /// By a landmark's hash, that hash and the latest object that had it.
    landmarks: Vec<(u32, u32)>,
    votes: Vec<u32>,
}

impl Similar {
    /// Tables for `count` objects, the largest of which has `largest` bytes.
    pub(super) fn new(count: usize, largest: u64) -> Self {
        let holders = largest.clamp(1 << 15, 1 << 17).min(largest.saturating_mul(count as u64));
        let holders = (holders as usize).next_power_of_two();
        let landmarks = (count.clamp(16, 1 << 15) * LANDMARKS / 2).next_power_of_two();
        Self { holders: vec![0; holders], landmarks: vec![(0, u32::MAX); landmarks], votes: vec![] }
    }

    /// Enters an object in a slot that is empty, or takes it out again.
    pub(super) fn set(&mut self, slot: usize, sketch: &Sketch, present: bool) {
        let mask = self.holders.len() - 1;
        for chunk in &sketch.chunks {
            let holders = &mut self.holders[chunk.hash as usize & mask];
            *holders = *holders & !(1 << slot) | u64::from(present) << slot;
        }
    }

    pub(super) fn remember(&mut self, object: u32, sketch: &Sketch) {
        let mask = self.landmarks.len() - 1;
        sketch.landmarks().for_each(|hash| self.landmarks[hash as usize & mask] = (hash, object));
    }

    /// The cost of a delta on the object in each slot.
    pub(super) fn costs(&self, sketch: &Sketch) -> [u64; SLOTS] {
        let mask = self.holders.len() - 1;
        // Only the ends of runs are visited: one adds its end's place, and takes off its start's.
        let mut shared = [0u64; SLOTS];
        let (mut before, mut place) = (0, 0);
        let chunks = sketch.chunks.iter().map(|c| (self.holders[c.hash as usize & mask], c.len));
        for (holders, len) in chunks.chain([(0, 0)]) {
            if holders != before {
                for slot in bits(holders & !before) {
                    shared[slot] = shared[slot].wrapping_sub(place + RUN_COST);
                }
                for slot in bits(before & !holders) {
                    shared[slot] = shared[slot].wrapping_add(place);
                }
            }
            (before, place) = (holders, place + u64::from(len));
        }
        shared.map(|shared| place.wrapping_sub(shared))
    }

    /// The remembered objects that were last to have any of these landmarks, each with a guess at
    /// the bytes that it shares.
    pub(super) fn relatives(&mut self, sketch: &Sketch) -> impl Iterator<Item = (u32, u64)> {
        let mask = self.landmarks.len() - 1;
        let mut asked = 0;
        self.votes.clear();
        for hash in sketch.landmarks() {
            let (found, object) = self.landmarks[hash as usize & mask];
            self.votes.extend((found == hash && object != u32::MAX).then_some(object));
            asked += 1;
        }
        self.votes.sort_unstable();
        let each = sketch.total() / asked.max(1);
        self.votes.chunk_by(|a, b| a == b).map(move |votes| (votes[0], votes.len() as u64 * each))
    }
}

fn bits(mut word: u64) -> impl Iterator<Item = usize> {
    core::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        bit
    })
}
