//! A walk's place in one directory of two trees.

use core::ops::Range;

use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::basics::error::Defect;
use crate::basics::hash::ObjectId;
use crate::formats::object::{Mode, TreeEntry, find_nul};

/// The walk's place in one directory. All but `prefix` are offsets in its memory.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Level {
    pub(super) start: usize,
    pub(super) next: [usize; 2],
    pub(super) end: [usize; 2],
    /// The length of the directory's path, with its slash.
    pub(super) prefix: usize,
}

/// An entry, by where its name lies in the walk's memory. Its id is copied only if it is given out.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) mode: Mode,
    pub(super) name: usize,
    pub(super) nul: usize,
}

impl Place {
    /// The first of the entries in that `range`, unless there is none.
    #[inline(always)]
    pub(super) fn first<I: ObjectId>(
        memory: &[u8],
        range: Range<usize>,
    ) -> Result<Option<Self>, Defect> {
        let Some(mut rest @ [_, ..]) = memory.get(range.clone()) else { return Ok(None) };
        let entry = TreeEntry::<I>::parse(&mut rest).ok_or(Defect::Tree)?;
        let nul = range.end - rest.len() - I::LEN - 1;
        Ok(Some(Self { mode: entry.mode(), name: nul - entry.name().len(), nul }))
    }

    #[inline(always)]
    pub(super) fn entry<I: ObjectId>(self, memory: &[u8]) -> TreeEntry<'_, I> {
        let id = memory.get(self.nul + 1..self.nul + 1 + I::LEN).and_then(I::from_slice);
        let name = memory.get(self.name..self.nul).unwrap_or_default();
        TreeEntry::new(self.mode, name, id.unwrap_or(I::ZERO))
    }
}

impl Level {
    /// Moves past these entries of the old and the new tree.
    #[inline(always)]
    pub(super) fn pass<I: ObjectId>(&mut self, sides: [Option<Place>; 2]) {
        for (next, side) in self.next.iter_mut().zip(sides) {
            *next = side.map_or(*next, |place| place.nul + 1 + I::LEN);
        }
    }
}

/// How many bytes the entries take that both trees start with. Sound or not, they are no change, so it only
/// looks for their ends.
pub(super) fn same_entries<I: ObjectId>(old: &[u8], new: &[u8]) -> usize {
    let blocks = old.as_chunks::<16>().0.iter().zip(new.as_chunks::<16>().0);
    let mut same = 16 * blocks.take_while(|(a, b)| a == b).count();
    same += old[same..].iter().zip(&new[same..]).take_while(|(a, b)| a == b).count();
    if same < old.len().max(new.len()) {
        let mut common = &old[..same];
        while let Some(rest) = find_nul(common).and_then(|at| common.get(at + 1 + I::LEN..)) {
            common = rest;
        }
        same -= common.len();
    }
    same
}
