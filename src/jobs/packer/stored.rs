//! How the store keeps the objects of a pack to be: which entry, and on which base.

use alloc::vec::Vec;
use core::ops::Range;

use hashbrown::HashMap;

use crate::basics::crc::crc32;
use crate::basics::error::{Error, ErrorKind};
use crate::basics::hash::ObjectId;
use crate::formats::object::Kind;
use crate::formats::pack::EntryKind;
use crate::jobs::read::Reader;
use crate::jobs::store::Location;

/// An entry that matches its CRC.
#[derive(Clone)]
pub(super) struct Stored<I> {
    pub(super) part: u32,
    /// Of its zlib stream.
    pub(super) stream: Range<u64>,
    /// Once inflated.
    pub(super) size: u64,
    pub(super) form: Form<I>,
}

#[derive(Clone, Copy)]
pub(super) enum Form<I> {
    Whole(Kind),
    Delta(I),
}

/// What a pack's index says, in the order of the pack.
struct Listing<I> {
    entries: Vec<(u64, u32, I)>,
    end: u64,
}

impl<I> Listing<I> {
    fn row(&self, offset: u64) -> Option<usize> {
        self.entries.binary_search_by_key(&offset, |entry| entry.0).ok()
    }
}

/// The pack and the offset of an object's entry, if it has one.
pub(super) fn locate<I>(reader: &dyn Reader<I>, id: &I) -> Result<Option<(u32, u64)>, Error> {
    unless_damaged(reader.locate(id).map(|found| match found {
        Some(Location::Packed { part, offset }) => Some((part, offset)),
        _ => None,
    }))
}

/// What is damaged cannot be copied. It is left to the store, which may have another copy, and else gives
/// the error.
fn unless_damaged<T>(found: Result<Option<T>, Error>) -> Result<Option<T>, Error> {
    match found {
        Err(error) if matches!(error.kind(), ErrorKind::Corrupt(_) | ErrorKind::Truncated) => {
            Ok(None)
        }
        other => other,
    }
}

/// The listings of the packs that have been asked about.
pub(super) struct Listings<I>(HashMap<u32, Option<Listing<I>>>);

impl<I: ObjectId> Listings<I> {
    pub(super) fn new() -> Self {
        Self(HashMap::new())
    }

    /// The entry of `id` at the place that [`locate`] gave, if it can be copied.
    pub(super) fn find(
        &mut self,
        reader: &dyn Reader<I>,
        id: &I,
        (part, offset): (u32, u64),
    ) -> Result<Option<Stored<I>>, Error> {
        unless_damaged(self.look_up(reader, id, part, offset))
    }

    fn look_up(
        &mut self,
        reader: &dyn Reader<I>,
        id: &I,
        part: u32,
        offset: u64,
    ) -> Result<Option<Stored<I>>, Error> {
        if self.0.try_insert(part, None).is_ok() {
            let mut entries = Vec::new();
            let end = reader.list_entries(part, &mut |id, at, crc| entries.push((at, crc, id)))?;
            entries.sort_unstable_by_key(|entry| entry.0);
            self.0.insert(part, end.map(|end| Listing { entries, end }));
        }
        let Some(Some(listing)) = self.0.get(&part) else { return Ok(None) };
        let Some(row) = listing.row(offset) else { return Ok(None) };
        let (_, crc, listed) = listing.entries[row];
        let end = listing.entries.get(row + 1).map_or(listing.end, |next| next.0);
        let mut found = 0;
        reader.stored(part, offset..end, &mut |piece| {
            found = crc32(found, piece);
            Ok(())
        })?;
        let header = reader.entry(part, offset)?;
        let form = match header.kind() {
            EntryKind::Whole(kind) => Some(Form::Whole(kind)),
            EntryKind::OfsDelta(base) => {
                listing.row(base).map(|row| Form::Delta(listing.entries[row].2))
            }
            EntryKind::RefDelta(base) => Some(Form::Delta(base)),
        };
        let stream = header.data_offset()..end;
        let sound = (found, listed) == (crc, *id) && !stream.is_empty();
        Ok(form.filter(|_| sound).map(|form| Stored { part, stream, size: header.size(), form }))
    }
}
