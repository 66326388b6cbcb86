//! The slot that is being written: its record is voided first and written last.

use zerocopy::FromZeros;

use crate::basics::error::{Error, ErrorKind, Trap};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::scratch::{Scratch, round_up};
use crate::basics::source::Source;
use crate::updates::install::layout::{SlotRecord, copy_offset};
use crate::updates::install::slot::Slot;

pub(super) struct SlotWriter<'a, S: Source> {
    pub(super) storage: &'a mut S,
    pub(super) record: &'a mut Option<SlotRecord>,
    pub(super) failed: Trap<(), S::Error>,
}

impl<S: Source + Scratch<Error = <S as Source>::Error>> SlotWriter<'_, S> {
    /// The first erase block that the record does not reach.
    pub(super) fn start(&self) -> u64 {
        round_up(size_of::<SlotRecord>() as u64, self.storage.block_size())
    }

    /// Voids the record, and the copy that a revert may have left: both describe what is to go.
    pub(super) fn void<I: ObjectId>(&mut self) -> Result<(), ErrorKind> {
        let (at, mut copy) = (copy_offset(self.storage), None);
        let mut void = || {
            // Any other error is about bytes that are no copy of ours.
            match SlotRecord::read::<I, S>(self.storage, at, &mut copy) {
                Err(error) if error.device().is_some() => return Err(error),
                _ => *self.record = None,
            }
            for at in copy.as_ref().map(|_| at).into_iter().chain([0]) {
                SlotRecord::new_zeroed().write(self.storage, at)?;
            }
            Ok(())
        };
        void().map_err(|error| self.failed.catch(error).kind())
    }

    pub(super) fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<(), ErrorKind> {
        let written = self.storage.write(offset, bytes);
        written.map_err(|error| self.failed.catch(Error::write(error)).kind())
    }

    /// Reads back all that `record` describes, and only then writes it.
    pub(super) fn activate<I: ObjectId>(
        &mut self,
        record: &mut SlotRecord,
        hasher: &mut dyn Hasher<Id = I>,
    ) -> Result<(), Error<<S as Source>::Error>> {
        self.storage.flush().map_err(Error::write)?;
        Slot::new(&*self.storage, record, 0).verify(hasher)?;
        record.seal();
        record.activate::<I, S>(self.storage, self.record)
    }
}
