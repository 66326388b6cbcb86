//! SHA-1 of many messages side by side, each in a lane of the CPU's vectors.
//!
//! It is a second SHA-1 beside the crate `sha1dc`, because the CPU's SHA instructions take one message
//! at a time: eight lanes of AVX2 hash 1.6 times as fast. Every block gets the same search for a
//! collision attack as there, by the method of Stevens and Shumow. The lanes pass no verdict of their
//! own. A message gets its digest only once all its blocks are cleared, and any other goes back to the
//! caller, to be hashed alone.
//!
//! The tests compile this folder by itself, so it uses nothing else of the crate.

// Only x86-64 gets lanes. On other CPUs they have not been measured against the SHA instructions.
#![cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]

pub(crate) mod filter;
pub(crate) mod round;
pub(crate) mod steps;
pub(crate) mod vectors;

use std::boxed::Box;
use std::vec::Vec;

use filter::BLOCKS;
use round::{AnyRound, Table};

/// The widest round that this CPU has, if that beats hashing alone.
pub(crate) fn widest() -> Option<Box<dyn AnyRound>> {
    #[cfg(target_arch = "x86_64")]
    {
        use fearless_simd::{Level, u32x8, u32x16};

        let level = Level::new();
        if let Some(simd) = level.as_avx512() {
            return Some(round::Round::<_, u32x16<_>>::new(simd));
        }
        if let Some(simd) = level.as_avx2() {
            return Some(round::Round::<_, u32x8<_>>::new(simd));
        }
    }
    None
}

/// A row of eight lanes takes as long as this many blocks that are hashed alone.
const ROW_COST: usize = 5;

/// A message in a lane.
struct Job<T> {
    message: T,
    /// What follows its whole blocks: its last bytes and the padding.
    tail: [[u8; 64]; 2],
    /// Its length in blocks, with the padding, and how many of them are hashed.
    len: usize,
    hashed: usize,
    /// The place of its next block in the next round.
    place: usize,
    /// Whether it has been in a round with an attack.
    suspect: bool,
}

impl<T: AsRef<[u8]>> Job<T> {
    fn new(message: T, place: usize) -> Self {
        let bytes = message.as_ref();
        let (whole, rest) = bytes.as_chunks::<64>();
        let padded = (rest.len() + 9).div_ceil(64);
        let mut tail = [[0; 64]; 2];
        let flat = tail.as_flattened_mut();
        flat[..rest.len()].copy_from_slice(rest);
        flat[rest.len()] = 0x80;
        tail[padded - 1][56..].copy_from_slice(&(8 * bytes.len() as u64).to_be_bytes());
        Self { tail, len: whole.len() + padded, hashed: 0, place, suspect: false, message }
    }
}

/// A queue of messages, which come out in any order. It holds the last one of each lane, and besides
/// those no more than the blocks of one round.
pub(crate) struct Lanes<T> {
    round: Box<dyn AnyRound>,
    /// For each lane, how many blocks wait in it.
    waiting: Vec<usize>,
    jobs: Vec<Job<T>>,
    done: Vec<(T, Option<[u8; 20]>)>,
}

impl<T: AsRef<[u8]>> Lanes<T> {
    pub(crate) fn new(round: Box<dyn AnyRound>) -> Self {
        let waiting = std::vec![0; round.lanes()];
        Self { round, waiting, jobs: Vec::new(), done: Vec::new() }
    }

    /// Takes a message, and works until there is room for another.
    pub(crate) fn push(&mut self, message: T) {
        let lanes = self.waiting.len();
        let lane = (0..lanes).min_by_key(|lane| self.waiting[*lane]).unwrap_or(0);
        let job = Job::new(message, self.waiting[lane] * lanes + lane);
        self.waiting[lane] += job.len;
        self.jobs.push(job);
        while self.waiting.iter().all(|blocks| blocks * lanes >= BLOCKS) {
            self.run(BLOCKS / lanes);
        }
    }

    /// A message that is done with, and its digest. One that has none must be hashed alone.
    pub(crate) fn pop(&mut self) -> Option<(T, Option<[u8; 20]>)> {
        self.done.pop()
    }

    /// Brings all messages out. When too few lanes have work, the rest come out with no digest.
    pub(crate) fn flush(&mut self) {
        while let Some(&rows) = self.waiting.iter().max()
            && rows * ROW_COST < self.jobs.iter().map(|job| job.len).sum()
        {
            self.run(rows.min(BLOCKS / self.waiting.len()));
        }
        self.waiting.fill(0);
        self.done.extend(self.jobs.drain(..).map(|job| (job.message, None)));
    }

    /// Drops all messages.
    pub(crate) fn clear(&mut self) {
        self.waiting.fill(0);
        self.jobs.clear();
        self.done.clear();
    }

    fn run(&mut self, rows: usize) {
        let lanes = self.waiting.len();
        let mut table = Table { blocks: [&[0; 64]; _], starts: [0; _], rows };
        for job in &self.jobs {
            table.starts[job.place] = (job.hashed == 0).into();
            let whole = job.message.as_ref().as_chunks().0;
            let tail = &job.tail[job.hashed.saturating_sub(whole.len())..job.len - whole.len()];
            let mut place = job.place;
            for blocks in [whole.get(job.hashed..).unwrap_or(&[]), tail] {
                for block in blocks {
                    let Some(free) = table.blocks.get_mut(place) else { break };
                    *free = block;
                    place += lanes;
                }
            }
        }
        let attacked = self.round.run(&table);
        self.waiting.iter_mut().for_each(|blocks| *blocks = blocks.saturating_sub(rows));
        let ended = self.jobs.extract_if(.., |job| {
            let hashed = (rows - job.place / lanes).min(job.len - job.hashed);
            job.hashed += hashed;
            job.suspect |= attacked;
            let ended = job.hashed == job.len;
            job.place = if ended { job.place + (hashed - 1) * lanes } else { job.place % lanes };
            ended
        });
        for job in ended {
            self.done.push((job.message, (!job.suspect).then(|| self.round.digest(job.place))));
        }
    }
}
