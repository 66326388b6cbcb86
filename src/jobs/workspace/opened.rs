//! An entry's stream as instructions: a delta's own, or inserts of a whole object.

use core::ops::Range;

use crate::basics::error::{Defect, FileKind, OrReport, Report, Reported};
use crate::basics::source::{Parts, take};
use crate::basics::zlib::{Inflate, Inflow, Stream};
use crate::formats::delta::{self, Instruction, Sizes};
use crate::formats::object::Kind;
use crate::formats::pack::EntryParser;

/// A zlib stream that holds an object or a delta.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    pub(crate) part: u32,
    pub(crate) file: FileKind,
    /// Where the entry starts, and where its stream does.
    pub(crate) offset: u64,
    pub(crate) data: u64,
    /// The inflated size, of which the first `skip` bytes are a loose object's header.
    pub(crate) size: u64,
    pub(crate) skip: usize,
    pub(crate) kind: Kind,
}

impl Step {
    /// A value for a variable that is yet to get its own.
    pub(crate) const NONE: Self = Self {
        part: 0,
        file: FileKind::Pack,
        offset: 0,
        data: 0,
        size: 0,
        skip: 0,
        kind: Kind::Commit,
    };

    pub(crate) fn entry(part: u32, entry: &EntryParser, kind: Kind) -> Self {
        let (offset, data, size) = (entry.offset, entry.data_offset(), entry.size());
        Self { part, offset, data, size, kind, ..Self::NONE }
    }
}

/// How far a stream had been read when its source failed. The rest is in the inflater and the window.
pub(super) struct Bookmark {
    offset: u64,
    stream: Stream,
    decoder: delta::Decoder,
}

/// A stream that is being read.
pub(super) struct Opened<'a> {
    pub(super) inflow: Inflow<'a>,
    report: &'a Report,
    decoder: delta::Decoder,
    is_delta: bool,
    /// What has not been looked at of the last output, in the window.
    rest: Range<usize>,
}

impl<'a> Opened<'a> {
    #[inline]
    pub(super) fn new(
        parts: &'a dyn Parts,
        step: &Step,
        is_delta: bool,
        report: &'a Report,
    ) -> Self {
        let mut inflow = Inflow::new(parts, step.part, step.data, step.size);
        inflow.alone = step.file == FileKind::Loose;
        Self { inflow, report, decoder: delta::Decoder::new(), is_delta, rest: 0..0 }
    }

    /// Its place. The source is asked only when all output has been looked at.
    pub(super) fn bookmark(&self) -> Bookmark {
        let decoder = self.decoder.clone();
        Bookmark { offset: self.inflow.offset, stream: self.inflow.stream, decoder }
    }

    pub(super) fn go_to(&mut self, bookmark: Bookmark) {
        self.inflow.offset = bookmark.offset;
        self.inflow.stream = bookmark.stream;
        self.decoder = bookmark.decoder;
    }

    /// Reads a delta's sizes. A whole object has none.
    #[inline]
    pub(super) fn sizes(
        &mut self,
        inflater: &mut dyn Inflate,
        window: &mut [u8],
    ) -> Result<Option<&Sizes>, Reported> {
        if !self.is_delta {
            return Ok(None);
        }
        loop {
            let mut bytes = self.inflow.next(inflater, window, self.report)?;
            if bytes.is_empty() {
                return self.report.fail(Defect::DeltaTooShort);
            }
            if self.decoder.read_sizes(&mut bytes).or_report(self.report)? {
                self.rest = self.inflow.position() - bytes.len()..self.inflow.position();
                return Ok(Some(self.decoder.stated()));
            }
        }
    }

    /// Passes on the rest. A whole object comes as inserts, less its first `skip` bytes.
    #[inline]
    pub(super) fn drain(
        &mut self,
        mut skip: usize,
        inflater: &mut dyn Inflate,
        window: &mut [u8],
        mut each: impl FnMut(Instruction<'_>) -> Result<(), Reported>,
    ) -> Result<(), Reported> {
        let mut bytes = window.get(self.rest.clone()).unwrap_or(&[]);
        loop {
            if bytes.is_empty() {
                bytes = self.inflow.next(inflater, window, self.report)?;
            }
            let instruction = match (self.is_delta, bytes.is_empty()) {
                (true, false) => self.decoder.advance(&mut bytes).or_report(self.report)?,
                (true, true) => return self.decoder.end().or_report(self.report),
                (false, false) => {
                    skip -= take(&mut bytes, skip as u64).len();
                    Some(Instruction::Insert(core::mem::take(&mut bytes)))
                }
                (false, true) => return Ok(()),
            };
            instruction.map_or(Ok(()), &mut each)?;
        }
    }
}
