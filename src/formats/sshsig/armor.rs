//! A signature as text, taken a line at a time.
//!
//! ```text
//! -----BEGIN SSH SIGNATURE-----
//! base64, in lines of any length
//! -----END SSH SIGNATURE-----
//! ```
//!
//! A line may end in CR LF. `ssh-keygen` passes over blanks, and whatever follows the last line.
//! Here only empty lines may follow: nothing that is not signed can then be taken for a field
//! or a message.

use super::blob::Blob;
use super::text::base64_digit;
use crate::basics::error::Refusal;

pub(super) const BEGIN: &[u8] = b"-----BEGIN SSH SIGNATURE-----";
const END: &[u8] = b"-----END SSH SIGNATURE-----";

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Before,
    Inside,
    Padding,
    After,
    Refused,
}

#[derive(Clone)]
#[repr(C)] // Small fields first, where a Cortex-M0 reaches them with one instruction.
pub(super) struct Armor {
    /// Why there is no signature, as long as there is none.
    refusal: Refusal,
    stage: Stage,
    /// Decoded bits that do not fill a byte yet, and their number.
    bits: u8,
    count: u8,
    blob: Blob,
}

/// `strip_prefix`, in one copy.
#[inline(never)]
pub(super) fn after<'a>(line: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    line.strip_prefix(prefix)
}

fn is_line_end(rest: Option<&[u8]>) -> bool {
    matches!(rest, Some([] | [b'\r']))
}

impl Armor {
    pub(super) const EMPTY: Self = Self {
        refusal: Refusal::Unsigned,
        stage: Stage::Before,
        bits: 0,
        count: 0,
        blob: Blob::EMPTY,
    };

    /// Keeps the first fault.
    pub(super) fn refuse(&mut self, refusal: Refusal) {
        if self.stage != Stage::Refused {
            (self.stage, self.refusal) = (Stage::Refused, refusal);
        }
    }

    /// If `line` starts a signature of another kind, makes that the reason for having none.
    pub(super) fn note_other_kind(&mut self, line: &[u8]) {
        if after(line, b"-----BEGIN PGP ").is_some() {
            self.refusal = Refusal::OpenPgp;
        } else if after(line, b"-----BEGIN SIGNED ").is_some() {
            self.refusal = Refusal::X509;
        }
    }

    /// Takes the start of a line: all of it but the line feed, or more than an armor line has.
    pub(super) fn start_line(&mut self, line: &[u8]) {
        let begin = after(line, BEGIN);
        match self.stage {
            Stage::Before if is_line_end(begin) => self.stage = Stage::Inside,
            Stage::Before => {
                self.refuse(Refusal::Malformed);
                self.note_other_kind(line);
            }
            // In a tag git takes the last, and signs those before it. They have not been hashed.
            _ if begin.is_some() => {
                (self.stage, self.refusal) = (Stage::Refused, Refusal::Misplaced)
            }
            Stage::Inside | Stage::Padding if is_line_end(after(line, END)) => {
                self.stage = Stage::After
            }
            _ => line.iter().for_each(|byte| self.push(*byte)),
        }
    }

    /// Takes a byte of the rest of a line.
    pub(super) fn push(&mut self, byte: u8) {
        if !matches!(byte, b'\r' | b'\n')
            && let Err(refusal) = self.decode(byte)
        {
            self.refuse(refusal);
        }
    }

    fn decode(&mut self, byte: u8) -> Result<(), Refusal> {
        match (self.stage, base64_digit(byte)) {
            (Stage::Inside, Some(digit)) => {
                let bits = u32::from(self.bits) << 6 | u32::from(digit);
                let filled = self.count >= 2;
                self.count = (self.count + 6) % 8;
                self.bits = (bits & ((1 << self.count) - 1)) as u8;
                if filled { self.blob.push((bits >> self.count) as u8) } else { Ok(()) }
            }
            (Stage::Inside | Stage::Padding, None)
                if byte == b'=' && matches!((self.bits, self.count), (0, 2 | 4)) =>
            {
                self.stage = Stage::Padding;
                self.count -= 2;
                Ok(())
            }
            _ => Err(Refusal::Malformed),
        }
    }

    /// The signature, once all text has been taken.
    pub(super) fn blob(&mut self) -> Result<&mut Blob, Refusal> {
        match self.stage {
            Stage::Before | Stage::Refused => Err(self.refusal),
            Stage::After if self.count == 0 => Ok(&mut self.blob),
            _ => Err(Refusal::Malformed),
        }
    }
}
