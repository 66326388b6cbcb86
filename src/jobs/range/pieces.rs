//! The pieces that a range of the object falls into, and how one delta turns them into its base's.
//!
//! Pieces never overlap in the object and are never empty, so a range has at most one for each byte.
//! Their sources may overlap and lie in any order. A heap hands them out by source, so that one pass
//! over a delta serves them all.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::basics::heapsort;
use crate::basics::source::{at_most, copy_front};
use crate::formats::delta::Instruction;

/// Bytes of the object that lie together somewhere else.
#[derive(Clone, Copy, FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned)]
#[repr(C, packed)]
pub(super) struct Piece {
    /// Where they are in the object, from the start of the range.
    pub(super) at: u32,
    pub(super) len: u32,
    /// Where they come from, in their `home`.
    pub(super) from: u64,
    pub(super) home: Home,
}

/// Where a piece's bytes are. It is no enum, so that any memory can pass for one.
#[derive(Clone, Copy, PartialEq, FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned)]
#[repr(transparent)]
pub(super) struct Home(u8);

impl Home {
    /// In the lowest object of the chain that has been reached.
    pub(super) const BASE: Self = Self(0);
    /// The same, but far from the pieces around it. It is to be copied to the stash.
    pub(super) const STRAY: Self = Self(1);
    pub(super) const STASH: Self = Self(2);
}

impl Piece {
    pub(super) fn source_end(&self) -> u64 {
        self.from.saturating_add(self.len.into())
    }
}

/// How much of [`Pieces`] is in use.
#[derive(Clone, Copy, Default)]
pub(super) struct Fill {
    pub(super) pieces: usize,
    /// The first so many are the heap: those that the present delta has yet to serve.
    waiting: usize,
    pub(super) stashed: usize,
}

/// There is no room for another piece, or for its bytes.
pub(super) struct Full;

pub(super) struct Pieces<'a> {
    pub(super) table: &'a mut [Piece],
    /// The bytes that deltas insert, and those of strays.
    pub(super) stash: &'a mut [u8],
    pub(super) fill: &'a mut Fill,
}

impl Pieces<'_> {
    /// Starts over, with one piece that is `len` bytes of the object itself.
    pub(super) fn start(&mut self, from: u64, len: u32) {
        *self.fill = Fill::default();
        _ = self.push(Piece { at: 0, len, from, home: Home::BASE });
        self.next_delta();
    }

    pub(super) fn all(&mut self) -> &mut [Piece] {
        self.table.get_mut(..self.fill.pieces).unwrap_or(&mut [])
    }

    /// Makes every piece that is not in the stash wait for the next delta.
    pub(super) fn next_delta(&mut self) {
        self.fill.waiting = 0;
        for index in 0..self.fill.pieces {
            if self.table.get(index).is_some_and(|piece| piece.home == Home::BASE) {
                self.swap(self.fill.waiting, index);
                self.fill.waiting += 1;
            }
        }
        (0..self.fill.waiting / 2).rev().for_each(|node| self.sink(node));
    }

    /// The first byte that any piece waits for.
    pub(super) fn wanted(&self) -> Option<u64> {
        self.table.first().filter(|_| self.fill.waiting > 0).map(|piece| piece.from)
    }

    /// Serves the pieces that wait for what `instruction` makes, which is `start..end` of the delta's
    /// result. None waits for anything before that. Tells how many they were.
    #[inline]
    pub(super) fn serve(
        &mut self,
        instruction: Instruction<'_>,
        start: u64,
        end: u64,
    ) -> Result<u64, Full> {
        let mut served = 0;
        while self.wanted().is_some_and(|wanted| wanted < end) {
            self.serve_first(instruction, start, end)?;
            served += 1;
        }
        Ok(served)
    }

    fn serve_first(
        &mut self,
        instruction: Instruction<'_>,
        start: u64,
        end: u64,
    ) -> Result<(), Full> {
        let first = *self.table.first().ok_or(Full)?;
        let skipped = first.from - start;
        let len = (end - first.from).min(first.len.into()) as u32;
        let part = match instruction {
            Instruction::Copy { offset, .. } => Piece { len, from: offset + skipped, ..first },
            Instruction::Insert(bytes) => {
                let from = self.fill.stashed as u64;
                self.insert(at_most(bytes.get(skipped as usize..).unwrap_or(&[]), len.into()))?;
                Piece { len, from, home: Home::STASH, ..first }
            }
        };
        let joined = self.join_to_last(part);
        if len == first.len {
            self.fill.waiting -= 1;
            self.fill.pieces -= 1;
            self.swap(0, self.fill.waiting);
            self.swap(self.fill.waiting, self.fill.pieces);
        } else if let Some(rest) = self.table.first_mut() {
            *rest = Piece { at: first.at + len, len: first.len - len, from: end, ..first };
        }
        self.sink(0);
        if joined { Ok(()) } else { self.push(part) }
    }

    /// A quarter of the stash is kept for strays.
    fn insert(&mut self, bytes: &[u8]) -> Result<(), Full> {
        if self.fill.stashed + bytes.len() > self.stash.len() / 4 * 3 {
            return Err(Full);
        }
        self.stash(bytes);
        Ok(())
    }

    pub(super) fn stash(&mut self, bytes: &[u8]) {
        let mut room = self.stash.get_mut(self.fill.stashed..).unwrap_or(&mut []);
        self.fill.stashed += copy_front(&mut room, bytes);
    }

    /// Git cuts copies at 64 KiB and inserts at 127 bytes. This puts them together again.
    fn join_to_last(&mut self, part: Piece) -> bool {
        let served = self.table.get_mut(self.fill.waiting..self.fill.pieces).unwrap_or(&mut []);
        let last = served.last_mut().filter(|last| {
            last.home == part.home
                && last.at + last.len == part.at
                && last.source_end() == part.from
        });
        last.map(|last| last.len += part.len).is_some()
    }

    fn push(&mut self, piece: Piece) -> Result<(), Full> {
        *self.table.get_mut(self.fill.pieces).ok_or(Full)? = piece;
        self.fill.pieces += 1;
        Ok(())
    }

    fn swap(&mut self, one: usize, other: usize) {
        if let Ok([one, other]) = self.table.get_disjoint_mut([one, other]) {
            core::mem::swap(one, other);
        }
    }

    fn sink(&mut self, node: usize) {
        let heap = self.table.get_mut(..self.fill.waiting).unwrap_or(&mut []);
        heapsort::sink(heap, node, |one, other| one.from > other.from);
    }
}
