//! Any byte of a chain's zlib streams, from the nearest checkpoint before it.
//!
//! A stream is cut into equal *cells*, each with a slot for one checkpoint. Inflating happens in the
//! slot of the cell that it is in, so each slot has the place where work in its cell last stopped.
//! A stream that is read in order thus always finds its checkpoint, and leaves one at each cell's end.

use core::ops::Range;

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::chain::{Entries, Form, Link};
use crate::basics::error::{ErrorKind, Limit, Misuse, OrReport, Report, Reported};
use crate::basics::limits::Quota;
use crate::basics::source::{PIECE, at_most, at_most_mut, copy_front};
use crate::basics::zlib::{Checkpoint, MAX_WINDOW, Tables};

/// How much is inflated ahead of the first byte that is wanted: at least, and at most.
pub(super) const LEAST_STEP: u64 = 4096;
const MOST_STEP: u64 = 16 << 10;

/// The memory or the objects are not what they were in an earlier call.
pub(super) const CHANGED: ErrorKind = ErrorKind::Misuse(Misuse::Order);

/// What a slot holds. They lie apart from the checkpoints, so that unused memory stays untouched.
#[derive(Clone, Copy, Default, FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned)]
#[repr(C, packed)]
pub(super) struct Label {
    /// 0 for an empty slot.
    used: u8,
    /// Which stream.
    pub(super) part: u32,
    data: u64,
    /// The first byte that it can give: of a whole stream, or of what a delta makes.
    pub(super) first: u64,
    /// Of a delta, where the instruction for that byte starts, and the size of its base.
    pub(super) parsed: u64,
    pub(super) base_size: u64,
}

/// The memory that all streams share.
#[derive(FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Shared {
    pub(super) tables: Tables,
    input: [u8; 2048],
}

/// A stream, and the slots of its cells.
#[derive(Clone, Copy)]
pub(super) struct Stream {
    pub(super) link: Link,
    first_slot: usize,
    end_slot: usize,
    /// The inflated bytes of a cell.
    cell: u64,
}

impl Stream {
    pub(super) fn new(link: Link, slots: Range<usize>) -> Self {
        let cell = link.size.div_ceil(slots.len().max(1) as u64).max(MAX_WINDOW as u64);
        Self { link, first_slot: slots.start, end_slot: slots.end, cell }
    }

    /// Whether a jump can cost any inflating, once the stream has been read.
    pub(super) fn is_slow_to_seek(&self) -> bool {
        self.cell > MAX_WINDOW as u64 && !matches!(self.link.form, Form::Plain(_))
    }

    fn cell_end(&self, slot: usize) -> u64 {
        self.cell.saturating_mul((slot - self.first_slot + 1) as u64).min(self.link.size)
    }
}

/// The slots, and what fills them, for the length of one call.
pub(super) struct Streams<'a> {
    pub(super) entries: &'a dyn Entries,
    pub(super) report: &'a Report,
    pub(super) quota: &'a mut Quota,
    pub(super) shared: &'a mut Shared,
    pub(super) labels: &'a mut [Label],
    pub(super) checkpoints: &'a mut [Checkpoint],
}

impl Streams<'_> {
    pub(super) fn slot(&mut self, slot: usize) -> Result<(&mut Label, &mut Checkpoint), Reported> {
        let found = self.labels.get_mut(slot).zip(self.checkpoints.get_mut(slot));
        found.ok_or(CHANGED).or_report(self.report)
    }

    /// Counts work against the limit on total bytes.
    #[inline(never)]
    pub(super) fn charge(&mut self, bytes: u64) -> Result<(), Reported> {
        self.quota.produced = self.quota.produced.saturating_add(bytes);
        self.quota.check(Limit::TotalBytes, self.quota.produced, self.report)
    }

    /// The stream's last slot that can reach `wanted` by going on.
    #[inline(never)]
    pub(super) fn seek(&mut self, stream: &Stream, wanted: u64) -> Result<usize, Reported> {
        let Link { part, data, .. } = stream.link;
        let is_ours = |label: &Label| label.used != 0 && label.part == part && label.data == data;
        let labels = self.labels.get(stream.first_slot..stream.end_slot).unwrap_or(&[]);
        let usable = labels.partition_point(|label| is_ours(label) && label.first <= wanted);
        if usable > 0 {
            return Ok(stream.first_slot + usable - 1);
        }
        let (label, checkpoint) = self.slot(stream.first_slot)?;
        if !is_ours(label) || checkpoint.produced() > MAX_WINDOW as u64 {
            checkpoint.restart();
        }
        *label = Label { used: 1, part, data, ..Label::default() };
        Ok(stream.first_slot)
    }

    /// Inflates from `slot` towards `goal`, which it has not reached. What it has done before an
    /// error of the source stays.
    #[inline(never)]
    pub(super) fn extend(
        &mut self,
        stream: &Stream,
        mut slot: usize,
        goal: u64,
    ) -> Result<(), Reported> {
        let Stream { link, .. } = stream;
        if self.slot(slot)?.1.produced() >= stream.cell_end(slot) {
            if let Ok([from, to]) = self.checkpoints.get_disjoint_mut([slot, slot + 1]) {
                copy_front(&mut to.as_mut_bytes(), from.as_bytes());
            }
            *self.slot(slot + 1)?.0 = *self.slot(slot)?.0;
            slot += 1;
        }
        let goal = goal.min(stream.cell_end(slot));
        let Self { entries, report, shared, labels, checkpoints, .. } = self;
        let (Some(label), Some(checkpoint)) = (labels.get_mut(slot), checkpoints.get_mut(slot))
        else {
            return report.fail(CHANGED);
        };
        let consumed = checkpoint.consumed();
        let produced = checkpoint.produced();
        let offset = link.data.saturating_add(consumed);
        let input = entries.parts().lend_some(link.part, offset, &mut shared.input, report)?;
        checkpoint.inflate(at_most(input, 1 << 20), goal, &mut shared.tables).or_report(report)?;
        if let Form::Whole(_) = link.form {
            label.first = checkpoint.produced().saturating_sub(MAX_WINDOW as u64);
        }
        // A stream can take any amount of input for no output.
        let work = (checkpoint.produced() - produced).max((checkpoint.consumed() - consumed) / 16);
        self.charge(work)
    }

    /// Some bytes from the front of `range` of a whole object. The range is within it, and not empty.
    pub(super) fn whole(&mut self, stream: &Stream, range: Range<u64>) -> Result<&[u8], Reported> {
        let report = self.report;
        let link = &stream.link;
        let len = range.end - range.start;
        let bytes = match link.form {
            Form::Plain(_) => self.plain(link, range.start, len),
            _ => self.inflated(stream, range.start + link.skip, len),
        };
        bytes.map(|bytes| at_most(bytes, len)).map_err(|_| link.blame(report))
    }

    fn inflated(&mut self, stream: &Stream, offset: u64, len: u64) -> Result<&[u8], Reported> {
        loop {
            let slot = self.seek(stream, offset)?;
            if offset < self.slot(slot)?.1.produced() {
                return Ok(self.slot(slot)?.1.output(offset));
            }
            self.extend(stream, slot, offset.saturating_add(len.clamp(LEAST_STEP, MOST_STEP)))?;
        }
    }

    /// The bytes are copied even if the source lends them, so that all output lies in our memory.
    fn plain(&mut self, link: &Link, offset: u64, len: u64) -> Result<&[u8], Reported> {
        let parts = self.entries.parts();
        let offset = link.data.saturating_add(offset);
        let mut buf = [0; PIECE];
        let bytes = parts.lend_some(link.part, offset, at_most_mut(&mut buf, len), self.report)?;
        let len = copy_front(&mut &mut self.shared.input[..], at_most(bytes, len));
        Ok(at_most(&self.shared.input, len as u64))
    }
}
