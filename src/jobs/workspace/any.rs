//! A workspace as a job sees it, and passing on objects that it holds.

use core::ops::Range;

use super::{Arena, Consumer, Extent, Spill};
use crate::basics::error::{Buffer, OrReport, Report, Reported};
use crate::basics::limits::Quota;
use crate::basics::memory::Memory;
use crate::basics::source::{PIECE, Parts, at_most, at_most_mut, copy_front};
use crate::basics::zlib::Inflate;
use crate::formats::object::{Header, Kind};

/// A workspace for the length of one call, with no type parameters left.
pub(crate) struct AnyWorkspace<'a> {
    pub(crate) inflater: &'a mut dyn Inflate,
    pub(crate) memory: Memory<'a>,
    pub(crate) spill: Spill<'a>,
    pub(crate) quota: Quota,
    pub(crate) report: &'a Report,
}

impl Extent {
    /// Passes on `range` of content that is in scratch storage or in `parts`, in pieces. `each` may
    /// write to scratch storage meanwhile.
    pub(super) fn pieces(
        &self,
        parts: &dyn Parts,
        spill: &mut Spill<'_>,
        range: Range<u64>,
        each: &mut dyn FnMut(&mut Spill<'_>, &[u8]) -> Result<(), Reported>,
    ) -> Result<(), Reported> {
        let (Self::Scratch { start, .. } | Self::Plain { start, .. }) = *self else {
            return Ok(());
        };
        let (mut offset, mut left) = (start.saturating_add(range.start), range.end - range.start);
        let mut buf = [0; PIECE];
        while left > 0 {
            let buf = at_most_mut(&mut buf, left);
            let piece = match *self {
                Self::Plain { part, .. } => {
                    at_most(parts.lend_some(part, offset, buf, spill.report)?, left)
                }
                _ => spill.read(offset, buf).map(|()| &*buf)?,
            };
            (offset, left) = (offset.saturating_add(piece.len() as u64), left - piece.len() as u64);
            each(spill, piece)?;
        }
        Ok(())
    }
}

impl AnyWorkspace<'_> {
    /// Copies an object that is held elsewhere into memory.
    pub(crate) fn load(
        &mut self,
        arena: &mut dyn Arena,
        held: &mut Extent,
        parts: &dyn Parts,
    ) -> Result<(), Reported> {
        let size = held.len();
        let fits = self.memory.ensure(size).or_report(self.report)?;
        let (memory, len) = (self.memory.bytes(), size as usize);
        let start = if fits { arena.place(memory, memory.len(), len, &mut None) } else { None };
        let start = start.ok_or_else(|| self.report.short(Buffer::Workspace, size))?;
        let mut out = memory.get_mut(start..).unwrap_or(&mut []);
        held.pieces(parts, &mut self.spill, 0..size, &mut |_, piece| {
            copy_front(&mut out, piece);
            Ok(())
        })?;
        *held = Extent::Ram { start, len };
        Ok(())
    }

    /// Passes all of an object that is held to `consumer`.
    #[inline(never)]
    pub(crate) fn feed(
        &mut self,
        kind: Kind,
        held: &Extent,
        parts: &dyn Parts,
        consumer: &mut dyn Consumer,
    ) -> Result<(), Reported> {
        consumer.start(Header::new(kind, held.len()))?;
        match held.in_ram() {
            Some(range) => consumer.data(self.memory.bytes().get(range).unwrap_or(&[])),
            None => held.pieces(parts, &mut self.spill, 0..held.len(), &mut |_, piece| {
                consumer.data(piece)
            }),
        }
    }
}
