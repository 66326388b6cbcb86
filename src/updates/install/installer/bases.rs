//! Where the bases of deltas are read: in the active slot, in RAM or in scratch storage.
//!
//! A base that comes in the pack is made once and stays, so every object is one step from plain
//! bytes, and no block of the scratch storage is erased twice.

use crate::basics::error::{Buffer, ErrorKind, Report};
use crate::basics::scratch::{Scratch, round_up};
use crate::basics::source::{Parts, copy_front};

// The areas.
pub(super) const SLOT: u8 = 0;
const RAM: u8 = 1;
const SCRATCH: u8 = 2;

pub(super) struct Bases<'a, X> {
    slot: &'a dyn Parts,
    ram: &'a mut [u8],
    ram_used: u64,
    scratch: Option<&'a mut dyn Scratch<Error = X>>,
    scratch_used: u64,
    /// The room that the bases which found none would take.
    refused: u64,
    pub(super) failed: Option<X>,
}

impl<'a, X: core::error::Error> Bases<'a, X> {
    pub(super) fn new(
        slot: &'a dyn Parts,
        ram: &'a mut [u8],
        scratch: Option<&'a mut dyn Scratch<Error = X>>,
    ) -> Self {
        Self { slot, ram, ram_used: 0, scratch, scratch_used: 0, refused: 0, failed: None }
    }

    /// An area with room for `size` bytes, and where they start.
    pub(super) fn reserve(&mut self, size: u64) -> Option<(u8, u64)> {
        if size <= self.ram.len() as u64 - self.ram_used {
            self.ram_used += size;
            return Some((RAM, self.ram_used - size));
        }
        let (block, capacity) =
            self.scratch.as_ref().map_or((size, 0), |it| (it.block_size().max(1), it.capacity()));
        let rounded = round_up(size, block);
        if rounded > capacity.saturating_sub(self.scratch_used) {
            self.refused = self.refused.saturating_add(rounded);
            return None;
        }
        self.scratch_used += rounded;
        Some((SCRATCH, self.scratch_used - rounded))
    }

    /// What is too small if a base found no room, for an installer with `memory` bytes. Of any more,
    /// as little as half may go to bases.
    pub(super) fn shortage(&self, memory: u64) -> Option<ErrorKind> {
        let (buffer, used) = match self.scratch {
            Some(_) => (Buffer::Scratch, self.scratch_used),
            None => (Buffer::Workspace, memory.saturating_add(self.refused)),
        };
        let needed = used.saturating_add(self.refused);
        (self.refused > 0).then_some(ErrorKind::BufferTooSmall { buffer, needed })
    }

    /// Bytes from `offset` on: none if the area ends there.
    pub(super) fn read<'b>(
        &mut self,
        area: u8,
        offset: u64,
        buf: &'b mut [u8],
    ) -> Result<&'b [u8], ErrorKind>
    where
        'a: 'b,
    {
        match (area, &mut self.scratch) {
            (SLOT, _) => return Report::kind_of(|report| self.slot.lend(0, offset, buf, report)),
            (SCRATCH, Some(scratch)) => {
                let result = scratch.read(offset, buf);
                self.keep(result, ErrorKind::Read)?;
            }
            _ => _ = copy_front(&mut &mut *buf, self.ram.get(offset as usize..).unwrap_or(&[])),
        }
        Ok(buf)
    }

    pub(super) fn write(&mut self, area: u8, offset: u64, bytes: &[u8]) -> Result<(), ErrorKind> {
        if let (SCRATCH, Some(scratch)) = (area, &mut self.scratch) {
            let result = scratch.write(offset, bytes);
            return self.keep(result, ErrorKind::Write);
        }
        copy_front(&mut self.ram.get_mut(offset as usize..).unwrap_or(&mut []), bytes);
        Ok(())
    }

    pub(super) fn flush(&mut self, area: u8) -> Result<(), ErrorKind> {
        let (SCRATCH, Some(scratch)) = (area, &mut self.scratch) else { return Ok(()) };
        let result = scratch.flush();
        self.keep(result, ErrorKind::Write)
    }

    fn keep(&mut self, result: Result<(), X>, kind: ErrorKind) -> Result<(), ErrorKind> {
        self.failed = result.err();
        if self.failed.is_some() { Err(kind) } else { Ok(()) }
    }
}
