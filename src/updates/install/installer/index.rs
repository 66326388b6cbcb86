//! Giving each entry of the pack its id, against what is installed.
//!
//! The [`Indexer`](crate::Indexer) and a [`Store`](crate::Store) could do this in less storage, but
//! their caches, chains and loose objects would take a third more flash than an updater has.

use zerocopy::IntoBytes;

use super::reader::EntryReader;
use super::table::{INSTALLED, Table, key_of};
use crate::basics::error::{Buffer, Defect, ErrorKind, FileKind, Limit};
use crate::basics::hash::ObjectId;
use crate::formats::pack::EntryKind;

/// One installation under way: the objects that are at hand, and the means to read them.
pub(super) struct Installation<'a, I, X> {
    pub(super) table: Table<'a>,
    pub(super) reader: EntryReader<'a, I, X>,
    pub(super) window: &'a mut [u8],
    /// Whether what does not fit the window is written to storage.
    pub(super) has_history: bool,
}

impl<I: ObjectId, X: core::error::Error> Installation<'_, I, X> {
    /// Reads `count` entries from `offset` on into the table, from its place `first` on.
    pub(super) fn scan(&mut self, offset: u64, first: u32, count: u32) -> Result<(), ErrorKind> {
        let reader = &mut self.reader;
        reader.position = offset;
        for entry in self.table.entries.iter_mut().skip(first as usize).take(count as usize) {
            entry.offset = reader.position;
            let header = reader.header(entry.offset)?;
            if let EntryKind::Whole(kind) = header.kind() {
                reader.allowance.check_object(kind as u8, header.size())?;
            }
            let wears = self.has_history && header.size() > self.window.len() as u64;
            match header.kind() {
                _ if wears && !reader.allowance.take_history(header.size()) => {}
                EntryKind::Whole(kind) => entry.kind = kind as u8,
                EntryKind::OfsDelta(offset) => entry.key = offset,
                EntryKind::RefDelta(id) => entry.key = key_of(id.as_ref()),
            }
            reader.make(entry, self.window, &mut |_, _| Ok(()))?;
        }
        Ok(())
    }

    /// Checks where the last entry that was scanned ends.
    pub(super) fn expect_end(&mut self, end: u64) -> Result<(), ErrorKind> {
        let reader = &mut self.reader;
        if reader.position == end {
            return Ok(());
        }
        reader.place = Some((FileKind::Pack, reader.position));
        Err(if reader.position < end { Defect::TrailingBytes.into() } else { ErrorKind::Truncated })
    }

    /// Makes the deltas, nearest to a whole object first, and leaves the table sorted by id.
    ///
    /// One whose base is missing, is damaged or finds no room is an error only if the commit turns
    /// out to lack an object. A bundle's old versions come deepest in its chains, and are not needed.
    pub(super) fn resolve(&mut self, memory: u64) -> Result<(), ErrorKind> {
        let Self { table, reader, window, .. } = self;
        let mut lack = ErrorKind::MissingBase;
        table.sort();
        for position in 0..table.entries.len() {
            if table.entries.get(position).is_some_and(|entry| entry.kind != 0) {
                table.push(position);
            }
        }
        while let Some(&(mut base)) = table.pop() {
            let (by_id, mut held) = (key_of(base.id.as_bytes()), None);
            for key in [by_id, if base.is(INSTALLED) { by_id } else { base.offset }] {
                for position in table.waiting_for(key).. {
                    let delta = table.entries.get_mut(position);
                    let Some(delta) = delta.filter(|it| it.key == key && it.kind == 0) else {
                        break;
                    };
                    reader.limits.check(Limit::DeltaDepth, table.level)?;
                    let place = match held.map_or_else(|| reader.hold(&mut base, window), Ok) {
                        // The pack may have a sound copy of what has gone bad in the slot.
                        Err(ErrorKind::Corrupt(Defect::ObjectId)) if base.is(INSTALLED) => {
                            (lack, reader.place) = (Defect::ObjectId.into(), None);
                            None
                        }
                        place => place?,
                    };
                    held = Some(place);
                    let Some(place) = place else { break };
                    ((delta.area, delta.base), delta.kind, delta.size) =
                        (place, base.kind, base.size);
                    reader.make(delta, window, &mut |_, _| Ok(()))?;
                    table.push(position);
                }
            }
        }
        for entry in &mut *table.entries {
            if core::mem::take(&mut entry.key) != 0 && entry.kind == 0 {
                table.lack = lack;
            }
        }
        if let needed @ 1.. = reader.allowance.slot_needed {
            table.lack = ErrorKind::BufferTooSmall { buffer: Buffer::Slot, needed };
        }
        table.lack = reader.bases.shortage(memory).unwrap_or(table.lack);
        table.sort();
        Ok(())
    }
}
