//! The pkt-line framing, decoded from input that is cut anywhere.
//!
//! ```text
//! four hex digits: the length, themselves included | payload
//! 0000 flush    0001 delimiter    0002 response end
//! ```

use crate::basics::hash::hex_digit;
use crate::basics::source::take;

/// The length of the longest pkt-line, its four digits included.
pub(crate) const MAX_LINE: usize = 65520;

/// Four bytes that no pkt-line starts with.
pub(crate) struct BadLength;

/// A pkt-line, or as much of one as the input held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Packet<'a> {
    /// `0000`: the end of a message.
    Flush,
    /// `0001`: the end of a section.
    Delimiter,
    /// `0002`: the end of a reply, between git and its remote helpers.
    ResponseEnd,
    /// A piece of a payload. Only a payload of no bytes gives an empty piece.
    Data {
        /// The piece, borrowed from the input.
        bytes: &'a [u8],
        /// Whether the payload starts with it.
        first: bool,
        /// Whether the payload ends with it.
        last: bool,
    },
}

/// Splits a stream into pkt-lines, with no buffer.
#[derive(Clone, Debug)]
pub(crate) struct PktDecoder {
    position: u64,
    /// The length as far as it is read; after the fourth digit, the payload's bytes still to come.
    left: u16,
    digits: u8,
    begun: bool,
}

impl PktDecoder {
    /// A decoder at the start of a stream.
    pub(crate) const fn new() -> Self {
        Self { position: 0, left: 0, digits: 0, begun: false }
    }

    /// The number of bytes taken so far.
    pub(crate) const fn position(&self) -> u64 {
        self.position
    }

    /// Where the length starts that is being read.
    pub(crate) fn start(&self) -> u64 {
        self.position.wrapping_sub(self.digits.into())
    }

    pub(crate) const fn is_between_lines(&self) -> bool {
        self.digits == 0
    }

    /// Counts bytes that the caller took itself.
    #[inline(never)]
    pub(crate) fn advance(&mut self, len: usize) {
        // No stream is long enough for this to wrap, and saturating costs flash.
        self.position = self.position.wrapping_add(len as u64);
    }

    /// Takes bytes from the front of `input`, up to the next packet. `None` asks for more input.
    pub(crate) fn step<'a>(
        &mut self,
        input: &mut &'a [u8],
    ) -> Result<Option<Packet<'a>>, BadLength> {
        while self.digits < 4 {
            let Some((&byte, rest)) = input.split_first() else { return Ok(None) };
            let len = self.left << 4 | u16::from(hex_digit(byte).ok_or(BadLength)?);
            let complete = self.digits == 3;
            if complete && (len == 3 || usize::from(len) > MAX_LINE) {
                return Err(BadLength);
            }
            *input = rest;
            self.advance(1);
            self.digits += 1;
            self.left = if complete { len.saturating_sub(4) } else { len };
            if complete && self.left == 0 {
                self.digits = 0;
                return Ok(Some(match len {
                    0 => Packet::Flush,
                    1 => Packet::Delimiter,
                    2 => Packet::ResponseEnd,
                    _ => Packet::Data { bytes: &[], first: true, last: true },
                }));
            }
        }
        let bytes = take(input, self.left.into());
        if bytes.is_empty() {
            return Ok(None);
        }
        self.advance(bytes.len());
        self.left = self.left.saturating_sub(bytes.len() as u16);
        let (first, last) = (!self.begun, self.left == 0);
        self.begun = !last;
        if last {
            self.digits = 0;
        }
        Ok(Some(Packet::Data { bytes, first, last }))
    }
}
