//! One zlib stream of known size, inflated through the caller's window.

use core::ops::Range;

use super::{Inflate, Lookback, MAX_WINDOW};
use crate::basics::error::{Buffer, Defect, OrReport, Report, Reported};
use crate::basics::source::{PIECE, Parts, at_most_mut};

/// The window that jobs give an engine with a history of its own, when memory is short.
pub(crate) const SMALL_WINDOW: usize = 512;
/// The first lap must hold the two sizes that a delta starts with, even if the rest is skipped.
const LEAST_WINDOW: usize = 32;

/// The window that a stream declares in its `first` byte.
pub(crate) fn declared_window(first: u8) -> usize {
    256 << (first >> 4).min(7)
}

/// The state of one stream. It takes input cut anywhere, and must get the same window every time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stream {
    left: u64,
    /// The whole size, as far as a window could match it.
    size: usize,
    /// Where in the window the last step's output lies.
    start: usize,
    position: usize,
    /// The window that it declares, or 0 before its first byte.
    declared: usize,
    /// What the engine waits for, under [`Lookback::Caller`]: how far back, and how many bytes.
    distance: u16,
    asked: u16,
    pub(crate) lookback: Lookback,
    wrapped: bool,
    ended: bool,
}

impl Stream {
    pub(crate) const fn new(size: u64) -> Self {
        Self {
            left: size,
            size: if size > usize::MAX as u64 { usize::MAX } else { size as usize },
            start: 0,
            position: 0,
            declared: 0,
            distance: 0,
            asked: 0,
            lookback: Lookback::Engine,
            wrapped: false,
            ended: false,
        }
    }

    pub(crate) fn ended(&self) -> bool {
        self.ended
    }

    /// How many bytes are still to be produced.
    #[cfg(all(feature = "fetch", feature = "embedded-storage"))]
    pub(crate) fn left(&self) -> u64 {
        self.left
    }

    /// Where in the window the last step's output lies.
    pub(crate) fn output(&self) -> Range<usize> {
        self.start..self.position
    }

    /// Whether the last step has left something to do: output to take, or bytes to give.
    pub(crate) fn has_news(&self) -> bool {
        self.start < self.position || self.asked > 0
    }

    /// How far before the last step's output the bytes start that the engine waits for, and where in
    /// the window they go. They must be there before the next step.
    pub(crate) fn take_asked(&mut self) -> Option<(u16, Range<usize>)> {
        let len = usize::from(core::mem::take(&mut self.asked));
        (len > 0).then_some((
            self.distance.wrapping_sub(self.output().len() as u16),
            self.position..self.position + len,
        ))
    }

    /// Consumes from the front of `input`, which is not empty, or produces [`output`](Self::output).
    ///
    /// A stream that fits the window lies flat in it. Any other goes round in as much of it as makes
    /// a power of two: git reads streams whose matches reach past the window that they declare.
    #[inline(never)]
    pub(crate) fn step(
        &mut self,
        inflater: &mut dyn Inflate,
        input: &mut &[u8],
        mut window: &mut [u8],
        report: &Report,
    ) -> Result<(), Reported> {
        if let (0, Some(&first)) = (self.declared, input.first()) {
            if first & 0x8f != 8 {
                return report.fail(Defect::Zlib);
            }
            self.declared = declared_window(first);
            inflater.reset();
        }
        let short = |needed: usize| Err(report.short(Buffer::Window, needed.min(self.size) as u64));
        if self.size > window.len() {
            let mut ring = MAX_WINDOW;
            while ring > window.len() {
                ring /= 2;
            }
            let least =
                if inflater.look_back(self.lookback) { LEAST_WINDOW } else { self.declared };
            if ring < least {
                return short(least);
            }
            window = window.get_mut(..ring).unwrap_or(&mut []);
            if self.position == ring {
                (self.position, self.wrapped) = (0, true);
            }
        }
        let done =
            inflater.inflate(input, window, self.position, self.wrapped).or_report(report)?;
        if done.asked > 0 && self.lookback != Lookback::Caller {
            return short(MAX_WINDOW);
        }
        *input = input.get(done.consumed..).unwrap_or(&[]);
        (self.start, self.ended) = (self.position, done.ended);
        self.position = self.start.wrapping_add(done.produced);
        (self.distance, self.asked) = (done.distance, done.asked);
        let moved = done.ended || done.consumed > 0 || self.has_news();
        match self.left.checked_sub(done.produced as u64) {
            Some(left) if moved && !(done.ended && left > 0) => self.left = left,
            _ => return report.fail(Defect::InflatedSize),
        }
        self.position = self.position.min(window.len());
        Ok(())
    }
}

/// A stream that fetches its own input from a source.
pub(crate) struct Inflow<'a> {
    parts: &'a dyn Parts,
    part: u32,
    pub(crate) offset: u64,
    pub(crate) stream: Stream,
    /// Whether to refuse bytes after the stream.
    pub(crate) alone: bool,
}

impl<'a> Inflow<'a> {
    pub(crate) fn new(parts: &'a dyn Parts, part: u32, offset: u64, size: u64) -> Self {
        Self { parts, part, offset, stream: Stream::new(size), alone: false }
    }

    /// The next output, which lies in `window`, or none at the stream's end.
    #[inline(never)]
    pub(crate) fn next<'w>(
        &mut self,
        inflater: &mut dyn Inflate,
        window: &'w mut [u8],
        report: &Report,
    ) -> Result<&'w [u8], Reported> {
        let mut buf = [0; PIECE];
        while !self.stream.ended {
            let mut input = self.parts.lend_some(self.part, self.offset, &mut buf, report)?;
            let len = input.len();
            self.stream.step(inflater, &mut input, window, report)?;
            self.offset += (len - input.len()) as u64;
            if self.stream.has_news() {
                return Ok(window.get(self.stream.output()).unwrap_or(&[]));
            }
        }
        if self.alone && !self.parts.lend(self.part, self.offset, &mut buf, report)?.is_empty() {
            return report.fail(Defect::TrailingBytes);
        }
        Ok(&[])
    }

    /// Where in the window the last output ends.
    pub(crate) fn position(&self) -> usize {
        self.stream.position
    }

    /// Inflates only as much of a stream as `out` holds, and returns that. Its size is not checked.
    pub(crate) fn peek<'o>(
        mut self,
        inflater: &mut dyn Inflate,
        out: &'o mut [u8],
        report: &Report,
    ) -> Result<&'o [u8], Reported> {
        let mut buf = [0; 64];
        let mut filled = 0;
        inflater.reset();
        while filled < out.len() {
            let input = self.parts.lend(self.part, self.offset, &mut buf, report)?;
            let done = inflater.inflate(input, out, filled, false).or_report(report)?;
            filled = filled.saturating_add(done.produced);
            self.offset += done.consumed as u64;
            if done.ended {
                break;
            }
            if done.consumed == 0 && done.produced == 0 {
                return Err(report.truncated());
            }
        }
        Ok(at_most_mut(out, filled as u64))
    }
}
