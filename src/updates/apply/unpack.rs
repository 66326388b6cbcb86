//! From a pack that arrives in pieces to the pieces of its objects. It does no I/O, and leaves it to
//! its caller which objects are made, where their bases lie, and what they are checked against.

use core::ops::Range;

use crate::basics::error::{Defect, Error, ErrorKind, FileKind, OrReport, Report, Reported};
use crate::basics::source::{Source, at_most, at_most_mut, lend};
use crate::basics::zlib::{Inflate, Lookback};
use crate::formats::delta::{self, Instruction};
use crate::formats::pack::{Parser, Token};

/// What a step has found. The details are left in the [`Unpacker`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Event {
    /// The input is used up, or the pack is over.
    Hungry,
    /// The pack's header has come.
    Start,
    /// An object's size is known. It is passed over, unless the caller says to [`make`](Unpacker::make) it.
    Object,
    /// Its next bytes, perhaps none, are ready to [`take`](Unpacker::take).
    Piece,
    /// The object that was being made is whole.
    Made,
    /// The parser has the pack's checksum.
    End,
}

/// How the data of the entry is read.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Data {
    Skipped,
    DeltaSizes,
    Whole,
    Delta,
}

// In this order the small fields are within reach of the shortest instructions.
#[derive(Clone)]
#[repr(C)]
pub(crate) struct Unpacker {
    data: Data,
    /// Whether the object that is being made takes no more input.
    repeating: bool,
    /// Data in the window that comes before more input.
    inflated: Range<usize>,
    pub(crate) literal: Range<usize>,
    pub(crate) copy: Range<u64>,
    /// Of the object.
    pub(crate) size: u64,
    pub(crate) delta: delta::Decoder,
    pub(crate) parser: Parser,
}

impl Unpacker {
    /// All zeros, which takes the least code to make. It needs a [`start`](Self::start).
    pub(crate) const EMPTY: Self = Self {
        data: Data::Skipped,
        repeating: false,
        inflated: 0..0,
        literal: 0..0,
        copy: 0..0,
        size: 0,
        delta: delta::Decoder::new(),
        parser: Parser::new(0),
    };

    /// Starts on a pack whose ids have this length.
    #[inline]
    pub(crate) fn start(&mut self, id_len: usize) {
        *self = Self::EMPTY;
        self.parser.entry.id_len = id_len as u8;
    }

    /// Asks for the pieces of the object that has just begun. Its inflate history is kept in
    /// one way if it is `whole`, and in another if it is a `delta`.
    pub(crate) fn make(&mut self, whole: Lookback, delta: Lookback) {
        (self.data, self.parser.stream.lookback) = match self.parser.entry.whole() {
            Some(_) => (Data::Whole, whole),
            None => (Data::Delta, delta),
        };
    }

    /// Before more of the pack, gives an object that is all of a base of `size` bytes.
    pub(crate) fn copy_base(&mut self, size: u64) {
        (self.copy, self.size, self.repeating) = (0..size, size, true);
    }

    /// Gives the pieces of the object that was just made again. Its data must lie whole in the window.
    pub(crate) fn repeat(&mut self) {
        (self.inflated, self.repeating) = (0..self.parser.entry.size() as usize, true);
        if self.data == Data::Delta {
            self.data = Data::DeltaSizes;
            self.delta = const { delta::Decoder::new() };
        }
    }

    /// Whether the last [`Event::Piece`] has bytes left to [`take`](Self::take).
    #[cfg(all(feature = "fetch", feature = "embedded-storage"))]
    pub(crate) fn has_bytes(&self) -> bool {
        !self.literal.is_empty() || !self.copy.is_empty()
    }

    /// Takes the object's next bytes, at most `most` of them: from the window, or else from what
    /// `base` lends of a part of the base. If that fails, the call can be repeated.
    #[inline]
    pub(crate) fn take<'b, E>(
        &mut self,
        window: &'b [u8],
        most: usize,
        base: impl FnOnce(&Range<u64>) -> Result<&'b [u8], E>,
    ) -> Result<&'b [u8], E> {
        if self.copy.is_empty() {
            let bytes = at_most(window.get(self.literal.clone()).unwrap_or(&[]), most as u64);
            self.literal.start += bytes.len();
            return Ok(bytes);
        }
        let bytes = at_most(base(&self.copy)?, (self.copy.end - self.copy.start).min(most as u64));
        self.copy.start += bytes.len() as u64;
        Ok(bytes)
    }

    /// Does a bounded piece of work.
    pub(crate) fn next(
        &mut self,
        input: &mut &[u8],
        inflater: &mut dyn Inflate,
        window: &mut [u8],
        report: &Report,
    ) -> Result<Event, Reported> {
        self.literal = 0..0;
        let found = if !self.copy.is_empty() {
            Ok(Event::Piece)
        } else if !self.inflated.is_empty() {
            self.decode(window)
        } else if core::mem::take(&mut self.repeating) {
            Ok(Event::Made)
        } else {
            match self.parser.next(input, inflater, window, report)? {
                None => Ok(Event::Hungry),
                Some(token) => self.accept(token),
            }
        };
        found.or_report(report).map_err(|_| self.parser.blame(report))
    }

    fn accept(&mut self, token: Token) -> Result<Event, Defect> {
        Ok(match (token, self.data) {
            (Token::Start, _) => Event::Start,
            (Token::Entry, _) => {
                (self.size, self.parser.stream.lookback) =
                    (self.parser.entry.size(), Lookback::Skip);
                if self.parser.entry.whole().is_some() {
                    self.data = Data::Skipped;
                    return Ok(Event::Object);
                }
                self.data = Data::DeltaSizes;
                self.delta = const { delta::Decoder::new() };
                Event::Piece
            }
            (Token::Data, _) => {
                self.inflated = self.parser.stream.output();
                Event::Piece
            }
            (Token::EntryEnd, Data::Skipped) => Event::Piece,
            (Token::EntryEnd, Data::Whole) => Event::Made,
            (Token::EntryEnd, _) => self.delta.end().map(|()| Event::Made)?,
            (Token::End, _) => Event::End,
        })
    }

    /// Uses up some of the inflated data.
    fn decode(&mut self, window: &[u8]) -> Result<Event, Defect> {
        let mut rest = window.get(self.inflated.clone()).unwrap_or(&[]);
        let (mut event, mut literal) = (Event::Piece, 0);
        match self.data {
            Data::Skipped => rest = &[],
            Data::Whole => literal = core::mem::take(&mut rest).len(),
            Data::DeltaSizes => {
                if self.delta.read_sizes(&mut rest)? {
                    self.size = self.delta.stated().result();
                    (self.data, event) = if self.repeating {
                        (Data::Delta, event)
                    } else {
                        (Data::Skipped, Event::Object)
                    };
                }
            }
            Data::Delta => match self.delta.advance(&mut rest)? {
                Some(Instruction::Copy { offset, size }) => {
                    self.copy = offset..offset + u64::from(size)
                }
                Some(Instruction::Insert(bytes)) => literal = bytes.len(),
                None => {}
            },
        }
        self.inflated.start = self.inflated.end - rest.len();
        self.literal = self.inflated.start - literal..self.inflated.start;
        Ok(event)
    }
}

/// The front of that part of an installed image, which is never empty.
#[inline]
pub(super) fn lend_base<'b, S: Source>(
    installed: &'b S,
    part: &Range<u64>,
    buf: &'b mut [u8],
) -> Result<&'b [u8], Error<S::Error>> {
    match lend(installed, part.start, at_most_mut(buf, part.end.wrapping_sub(part.start))) {
        Ok([]) => Err(ErrorKind::Truncated.into()),
        bytes => bytes,
    }
    .map_err(|error| error.at(FileKind::Slot, part.start))
}
