//! The kinds of many objects, without following each one's chain of deltas to its end.

use alloc::vec::Vec;

use crate::basics::error::{Error, ErrorKind};
use crate::basics::hash::ObjectId;
use crate::formats::object::Kind;
use crate::formats::pack::EntryKind;
use crate::jobs::read::Reader;
use crate::jobs::store::Location;

/// Ask it in the order of the packs, in which a delta's base comes first.
#[derive(Default)]
pub(crate) struct Kinds {
    /// The pack that was asked about last.
    part: u32,
    /// The offsets of its entries so far, ascending, and their kinds.
    offsets: Vec<u64>,
    kinds: Vec<Kind>,
}

impl Kinds {
    pub(crate) fn of<I: ObjectId>(
        &mut self,
        reader: &mut dyn Reader<I>,
        id: &I,
    ) -> Result<Kind, Error> {
        let Some(Location::Packed { part, offset }) = reader.locate(id)? else {
            return reader.kind(id);
        };
        if part != self.part {
            *self = Self { part, ..Self::default() };
        }
        let known = match reader.entry(part, offset).map(|entry| entry.kind()) {
            Ok(EntryKind::Whole(kind)) => Some(kind),
            Ok(EntryKind::OfsDelta(base)) => {
                self.offsets.binary_search(&base).ok().map(|at| self.kinds[at])
            }
            Err(error) if error.kind() == ErrorKind::Read => return Err(error),
            // The store knows where the base is, and what to do about damage.
            _ => None,
        };
        let kind = known.map_or_else(|| reader.kind(id), Ok)?;
        if self.offsets.last().is_none_or(|last| *last < offset) {
            self.offsets.push(offset);
            self.kinds.push(kind);
        }
        Ok(kind)
    }
}
