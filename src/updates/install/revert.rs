//! Going back to the previous version, without a write to the slot that runs.
//!
//! The plain way is to void the active slot's record. If that slot runs, the other's record is
//! promoted instead: written again with a later generation. Flash must be erased for that, so a copy
//! goes to the slot's last erase block first, from which a revert that lost power is finished.

use zerocopy::FromZeros;

use super::layout::{PROMOTED, Row, SlotRecord, copy_offset};
use super::slot::Slot;
use super::slots::Slots;
use crate::basics::error::{Error, ErrorKind};
use crate::basics::hash::ObjectId;
use crate::basics::scratch::Scratch;
use crate::basics::source::Source;

impl<I: ObjectId, S: Source + Scratch<Error = <S as Source>::Error>> Slots<I, S> {
    /// Gives up the active version, so that the previous one is active again: for an image that
    /// fails its self-test, say. The slot that [runs](Self::running_from) is not written. If the
    /// active version still waits for the restart, it is dropped and what runs stays.
    ///
    /// A version that ran and was given up is not fetched again, until another has been installed.
    ///
    /// # Errors
    /// [`ErrorKind::NotFound`] if there is no previous version. If the device fails or the power
    /// goes, either version may be active: open the slots again, and repeat the call if need be.
    ///
    /// To be repeated, the revert of a version that runs needs the last erase block of the other
    /// slot to be free. Otherwise a power cut in it can lose the previous version.
    pub fn revert(&mut self) -> Result<(), Error<<S as Source>::Error>> {
        let active = self.active().ok_or(ErrorKind::NotFound)?;
        let (record, index) = (*active.record, active.index() & 1);
        if record.flags & PROMOTED != 0 {
            return Err(ErrorKind::NotFound.into());
        } else if self.running == Some(index) {
            return self.promote(index ^ 1, record.generation.get().wrapping_add(1));
        } else if self.running.is_none() && self.previous().is_none() {
            return Err(ErrorKind::NotFound.into());
        }
        SlotRecord::new_zeroed().write(&mut self.storage[index], 0)?;
        self.records[index] = None;
        Ok(())
    }

    fn promote(
        &mut self,
        index: usize,
        generation: u32,
    ) -> Result<(), Error<<S as Source>::Error>> {
        let (storage, known) = (&mut self.storage[index & 1], &mut self.records[index & 1]);
        let (at, mut promoted) = (copy_offset(storage), *known);
        if let Some(record) = &mut promoted {
            (record.generation, record.flags) = (generation.into(), record.flags | PROMOTED);
            record.seal();
            if end(&Slot::<I, S>::new(storage, record, index))? <= at {
                record.write(storage, at)?;
            }
        } else {
            SlotRecord::read::<I, S>(storage, at, &mut promoted)?;
        }
        // A copy of another generation is left from an earlier revert.
        let record = promoted.filter(|it| it.flags & PROMOTED != 0 && it.generation == generation);
        let record = record.ok_or(ErrorKind::NotFound)?;
        *known = None;
        record.activate::<I, S>(storage, known)
    }
}

/// Where the slot's last object ends.
fn end<I: ObjectId, S: Source>(slot: &Slot<'_, I, S>) -> Result<u64, Error<S::Error>> {
    let (mut row, mut end) = (Row::new_zeroed(), 0);
    for position in 0..slot.count() {
        slot.row(position, &mut row)?;
        end = end.max(row.offset.get().saturating_add(row.size.get()));
    }
    Ok(end)
}
