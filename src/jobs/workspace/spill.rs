//! Objects in scratch storage: one against each end, so that two of any size fit if their sum does.

use super::Extent;
use crate::basics::error::{Buffer, Report, Reported};
use crate::basics::scratch::{AnyScratch, remainder, round_up};

#[derive(Clone, Copy, Default)]
struct Run {
    /// What the job calls the object. It is 0, which no entry's offset is, if nothing may find it.
    key: u64,
    start: u64,
    len: u64,
}

pub(crate) struct Spill<'a> {
    scratch: Option<&'a mut dyn AnyScratch>,
    pub(super) report: &'a Report,
    /// Whether the high end was the last to be written, or is being.
    high: bool,
    /// The run at that end, and the one at the other.
    latest: Run,
    other: Run,
}

impl<'a> Spill<'a> {
    pub(super) fn new(scratch: Option<&'a mut dyn AnyScratch>, report: &'a Report) -> Self {
        Self { scratch, report, high: true, latest: Run::default(), other: Run::default() }
    }

    pub(super) fn exists(&self) -> bool {
        self.scratch.is_some()
    }

    /// The object that was stored under `key`, unless it has been overwritten.
    pub(crate) fn find(&self, key: u64) -> Option<Extent> {
        let run = if self.latest.key == key { &self.latest } else { &self.other };
        (run.key == key && key != 0).then_some(Extent::Scratch { start: run.start, len: run.len })
    }

    pub(crate) fn forget(&mut self) {
        (self.latest.key, self.other.key) = (0, 0);
    }

    /// Starts a run of `len` bytes that leaves `base` whole.
    #[inline(never)]
    pub(super) fn begin(
        &mut self,
        key: u64,
        len: u64,
        base: &Option<Extent>,
    ) -> Result<(), Reported> {
        let (block, capacity) = self.scratch.as_ref().map_or((1, 0), |scratch| scratch.geometry());
        let (capacity, own) = (capacity - remainder(capacity, block), round_up(len, block));
        let (high, needed) = match *base {
            Some(Extent::Scratch { start, len }) => {
                (start == 0, own.saturating_add(round_up(len, block)))
            }
            _ => (!self.high, own),
        };
        if needed > capacity {
            return Err(self.report.short(Buffer::Scratch, needed));
        }
        if core::mem::replace(&mut self.high, high) != high {
            self.other = self.latest;
        }
        // What is left is whole blocks, so the other's length need not be rounded.
        if self.other.len > capacity - own {
            self.other.key = 0;
        }
        self.latest = Run { key, start: if high { capacity - own } else { 0 }, len: 0 };
        Ok(())
    }

    /// Adds `bytes` to the run or, with none, ends it.
    #[inline(never)]
    pub(super) fn write(&mut self, bytes: Option<&[u8]>) -> Result<(), Reported> {
        let at = self.latest.start + self.latest.len;
        self.latest.len += bytes.map_or(0, <[u8]>::len) as u64;
        self.scratch.as_mut().map_or(Ok(()), |scratch| scratch.write(at, bytes, self.report))
    }

    /// Ends the run, and tells where it lies.
    #[inline(never)]
    pub(super) fn finish(&mut self, held: &mut Option<Extent>) -> Result<(), Reported> {
        *held = Some(Extent::Scratch { start: self.latest.start, len: self.latest.len });
        self.write(None)
    }

    pub(super) fn read(&mut self, offset: u64, buf: &mut [u8]) -> Result<(), Reported> {
        self.scratch.as_mut().map_or(Ok(()), |scratch| scratch.read(offset, buf, self.report))
    }
}
