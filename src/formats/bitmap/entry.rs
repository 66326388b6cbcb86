//! Finding a commit's entry, and the chain of entries whose XOR is its bitmap.

use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::ewah::Ewah;
use super::{Bitmap, Ranked};
use crate::basics::error::{Defect, Error};
use crate::basics::source::Source;

/// How far back a base may lie.
const FARTHEST_BASE: u8 = 160;
pub(super) const NO_ROW: u32 = u32::MAX;
pub(super) const ROW: u64 = size_of::<Row>() as u64;

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct EntryHeader {
    pub(super) position: U32,
    pub(super) back: u8,
    pub(super) flags: u8,
}

/// Of the look-up table.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Row {
    pub(super) position: U32,
    pub(super) offset: U64,
    pub(super) base: U32,
}

#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub(crate) offset: u64,
    /// The commit's, in the index.
    pub(crate) position: u32,
    /// How many entries back its base lies, or 0.
    pub(crate) back: u8,
    pub(super) ewah: Ewah,
}

type Each<'a, E> = &'a mut dyn FnMut(Ewah) -> Result<(), Error<E>>;

impl<X: Ranked, S: Source<Error = X::Error>> Bitmap<X, S> {
    pub(super) fn entry(&self, offset: u64) -> Result<Entry, Error<S::Error>> {
        let header: EntryHeader = self.file.get(offset)?;
        let (position, back) = (header.position.get(), header.back);
        if position >= self.count() || back > FARTHEST_BASE {
            return Err(self.file.error(offset, Defect::Position));
        }
        let start = offset + size_of::<EntryHeader>() as u64;
        Ok(Entry { offset, position, back, ewah: Ewah::open(&self.file, start, self.entries.end)? })
    }

    /// The entries, up to the first error.
    pub(crate) fn entries(&self) -> impl Iterator<Item = Result<Entry, Error<S::Error>>> {
        let mut next = Some(self.entries.start);
        (0..self.commits).map_while(move |_| {
            Some(self.entry(next.take()?).inspect(|entry| next = Some(entry.ewah.end())))
        })
    }

    /// Flips in `bits` what `entry` stores, which is its XOR with its base.
    #[cfg(feature = "alloc")]
    pub(crate) fn toggle_stored(
        &self,
        entry: &Entry,
        bits: &mut super::Bits,
    ) -> Result<(), Error<S::Error>> {
        entry.ewah.toggle(&self.file, self.count(), &mut bits.0)
    }

    /// The offset of the entry that comes `count` after the one at `offset`.
    pub(super) fn skip(&self, offset: u64, count: u32) -> Result<u64, Error<S::Error>> {
        (0..count).try_fold(offset, |offset, _| Ok(self.entry(offset)?.ewah.end()))
    }

    pub(super) fn row(&self, table: u64, number: u32) -> Result<Row, Error<S::Error>> {
        if number >= self.commits {
            return Err(self.file.error(table, Defect::Position));
        }
        self.file.get(table + ROW * u64::from(number))
    }

    pub(super) fn find_row(
        &self,
        table: u64,
        position: u32,
    ) -> Result<Option<Row>, Error<S::Error>> {
        let (mut low, mut high) = (0, self.commits);
        while low < high {
            let middle = low.midpoint(high);
            match self.row(table, middle)? {
                row if row.position.get() < position => low = middle + 1,
                row if row.position.get() > position => high = middle,
                row => return Ok(Some(row)),
            }
        }
        Ok(None)
    }

    /// Passes on the bitmaps whose XOR is that of the commit at `position`, if it has an entry.
    pub(super) fn chain(
        &self,
        position: u32,
        each: Each<'_, S::Error>,
    ) -> Result<bool, Error<S::Error>> {
        match self.table {
            Some(table) => self.chain_by_table(table, position, each),
            None => self.chain_by_scan(position, each),
        }
    }

    fn chain_by_table(
        &self,
        table: u64,
        position: u32,
        each: Each<'_, S::Error>,
    ) -> Result<bool, Error<S::Error>> {
        let Some(mut row) = self.find_row(table, position)? else { return Ok(false) };
        // Each base ends before the entry that builds on it, so no byte is read twice.
        let mut limit = self.entries.end;
        loop {
            let offset = row.offset.get();
            let entry = (self.entries.start..limit).contains(&offset).then(|| self.entry(offset));
            let fits = |it: &Entry| it.position == row.position.get() && it.ewah.end() <= limit;
            let entry = entry.transpose()?.filter(fits);
            each(entry.ok_or_else(|| self.file.error(table, Defect::Offset))?.ewah)?;
            if row.base == NO_ROW {
                return Ok(true);
            }
            (row, limit) = (self.row(table, row.base.get())?, offset);
        }
    }

    /// Entries can only be stepped through forwards, and a chain leads backwards. So each way to a
    /// base leaves a mark at its half, at the half of the rest, and so on: few marks, and `n log n`
    /// steps for a whole chain.
    fn chain_by_scan(
        &self,
        position: u32,
        each: Each<'_, S::Error>,
    ) -> Result<bool, Error<S::Error>> {
        let is_it =
            |entry: &Result<Entry, _>| !entry.as_ref().is_ok_and(|it| it.position != position);
        let found = self.entries().zip(0..self.commits).find(|(entry, _)| is_it(entry));
        let Some((entry, mut number)) = found else { return Ok(false) };
        let (mut entry, mut marks) = (entry?, heapless::Vec::<(u32, u64), 33>::new());
        loop {
            each(entry.ewah)?;
            if entry.back == 0 {
                return Ok(true);
            }
            let base = number.checked_sub(entry.back.into());
            number = base.ok_or_else(|| self.file.error(entry.offset, Defect::Position))?;
            while marks.last().is_some_and(|(marked, _)| *marked > number) {
                marks.pop();
            }
            let (mut at, mut offset) = marks.last().copied().unwrap_or((0, self.entries.start));
            while at < number {
                let steps = (number - at).div_ceil(2);
                (at, offset) = (at + steps, self.skip(offset, steps)?);
                _ = marks.push((at, offset));
            }
            entry = self.entry(offset)?;
        }
    }
}
