//! The objects that a new version is made of: the pack's, and the active slot's.

use core::convert::Infallible;

use super::slot::Slot;
use crate::error::{Error, Trap};
use crate::hash::ObjectId;
use crate::idx::Record;
use crate::source::{Parts, Source};
use crate::store::{Location, Objects};

const PACK: u32 = 0;
const SLOT: u32 = 1;

/// Each object has a *number*: its position in the pack's table, or after those, in the slot's.
///
/// The devices' errors wait in their traps.
pub(super) struct Incoming<'a, I, S: Source> {
    pub(super) pack: &'a dyn Parts,
    /// Empty while the pack is being indexed.
    pub(super) records: &'a [Record<I>],
    pub(super) active: &'a Trap<Option<Slot<'a, I, S>>, S::Error>,
}

/// How far a pass over all objects has come in each table.
#[derive(Default)]
pub(super) struct Cursor {
    pack: usize,
    slot: u32,
}

impl<I: ObjectId, S: Source> Incoming<'_, I, S> {
    pub(super) fn count(&self) -> u64 {
        self.records.len() as u64 + u64::from(self.active.inner.map_or(0, |slot| slot.count()))
    }

    /// The pack's copy comes first, so that a whole pack mends a slot that has gone bad.
    pub(super) fn number(&self, id: &I) -> Result<Option<u64>, Error> {
        if let Some(position) = self.in_pack(id) {
            return Ok(Some(position as u64));
        }
        let Some(slot) = &self.active.inner else { return Ok(None) };
        let found = slot.search(id).map_err(|error| self.active.catch(error))?;
        Ok(found.map(|(position, _)| self.records.len() as u64 + u64::from(position)))
    }

    /// The next object, in the order of ids, of those whose numbers are `chosen`.
    pub(super) fn next(
        &self,
        at: &mut Cursor,
        chosen: &dyn Fn(u64) -> bool,
    ) -> Result<Option<I>, Error> {
        let len = self.records.len();
        while at.pack < len && !chosen(at.pack as u64) {
            at.pack += 1;
        }
        let from_pack = self.records.get(at.pack).map(Record::id);
        if let Some(slot) = &self.active.inner {
            while at.slot < slot.count() && !chosen(len as u64 + u64::from(at.slot)) {
                at.slot += 1;
            }
            if at.slot < slot.count() {
                let id = slot.object(at.slot).map_err(|error| self.active.catch(error))?.id;
                if from_pack.is_none_or(|other| id < other) {
                    at.slot += 1;
                    return Ok(Some(id));
                }
            }
        }
        at.pack += usize::from(from_pack.is_some());
        Ok(from_pack)
    }

    fn in_pack(&self, id: &I) -> Option<usize> {
        let position = self.records.partition_point(|record| record.id < *id);
        self.records.get(position).is_some_and(|record| record.id == *id).then_some(position)
    }
}

impl<I: ObjectId, S: Source> Objects for Incoming<'_, I, S> {
    type Id = I;
    type Error = Infallible;

    fn parts(&self) -> u32 {
        2
    }

    fn locate(&self, id: &I) -> Result<Option<Location>, Error<Infallible>> {
        if let Some(record) = self.in_pack(id).and_then(|position| self.records.get(position)) {
            return Ok(Some(Location::Packed { part: PACK, offset: record.offset() }));
        }
        let Some(slot) = &self.active.inner else { return Ok(None) };
        let found = slot.locate(id).map_err(|error| self.active.catch(error))?;
        Ok(found.map(|location| location.after_parts(SLOT)))
    }

    fn read_at<'b>(
        &'b self,
        part: u32,
        offset: u64,
        buf: &'b mut [u8],
    ) -> Result<&'b [u8], Error<Infallible>> {
        Ok(match &self.active.inner {
            Some(slot) if part == SLOT => {
                slot.read_at(0, offset, buf).map_err(|error| self.active.catch(error))?
            }
            _ => self.pack.lend(PACK, offset, buf)?,
        })
    }
}
