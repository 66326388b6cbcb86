//! The lines of `packed-refs`, of any length, read from any offset.
//!
//! A bundle's header has stricter lines: there an empty one has a meaning, and each must end.

use crate::basics::error::{Defect, Error, ErrorKind};
use crate::basics::hash::{ObjectId, Sha1Id, Sha256Id};
use crate::basics::source::{File, PIECE, Source, at_most, copy_front, lend};
use crate::formats::object::split_at_byte;

/// A SHA-256 id, a space and the start of a name: as much of a line as its meaning depends on.
const FRONT: usize = 66;

/// What lies before the first line feed or carriage return, or all.
#[inline]
pub(super) fn before_break(bytes: &[u8]) -> &[u8] {
    let before = |bytes, byte| split_at_byte(bytes, byte).map_or(bytes, |(before, _)| before);
    before(before(bytes, b'\n'), b'\r')
}

/// A line, less the white space around it.
pub(super) struct Line {
    front: [u8; FRONT],
    pub(super) start: u64,
    pub(super) end: u64,
    /// Where its line break is, or the end of the file.
    pub(super) next: u64,
}

pub(super) enum Meaning<I> {
    Ref(I),
    Peeled(I),
    Nothing,
}

impl Line {
    /// The text from `offset` to the next line break. If `pass_blanks`, it starts at the first byte
    /// that is not white space, and is empty only at the end of the file.
    pub(super) fn read<S: Source>(
        file: &File<S>,
        offset: u64,
        mut pass_blanks: bool,
    ) -> Result<Self, Error<S::Error>> {
        let mut line = Self { front: [0; FRONT], start: offset, end: offset, next: offset };
        let mut room = &mut line.front[..];
        let mut buf = [0; PIECE];
        while line.next < file.size() {
            let at = line.next;
            let mut bytes = lend(&file.source, at, &mut buf).map_err(|e| e.at(file.kind, at))?;
            if bytes.is_empty() {
                return Err(file.error(at, ErrorKind::Truncated));
            }
            if pass_blanks {
                let rest = bytes.trim_ascii_start();
                line.next += (bytes.len() - rest.len()) as u64;
                line.start = line.next;
                line.end = line.next;
                pass_blanks = rest.is_empty();
                bytes = rest;
            }
            // A source may lend all the rest of a file that has only one kind of break.
            let bytes = at_most(bytes, PIECE as u64);
            let text = before_break(bytes);
            copy_front(&mut room, text);
            if let kept @ 1.. = text.trim_ascii_end().len() {
                line.end = line.next + kept as u64;
            }
            line.next += text.len() as u64;
            if text.len() < bytes.len() {
                break;
            }
        }
        Ok(line)
    }

    /// The start of its text.
    pub(super) fn text(&self) -> &[u8] {
        at_most(&self.front, self.end - self.start)
    }

    /// A line that is passed over could hide any ref, so git too refuses a malformed one.
    pub(super) fn meaning<I: ObjectId>(&self) -> Result<Meaning<I>, ErrorKind> {
        let split = split_at_byte(self.text(), b' ');
        let first = split.map_or(self.text(), |(first, _)| first);
        let meaning = match (first, split.map(|(_, rest)| rest)) {
            ([] | [b'#', ..], _) => Some(Meaning::Nothing),
            ([b'^', hex @ ..], None) => I::from_hex(hex).map(Meaning::Peeled),
            (hex, Some([start, ..])) if *start != b' ' => I::from_hex(hex).map(Meaning::Ref),
            _ => None,
        };
        meaning.ok_or_else(|| {
            let is_id = Sha1Id::from_hex(first).is_some() || Sha256Id::from_hex(first).is_some();
            let is_foreign = is_id && first.len() != 2 * I::LEN;
            if is_foreign { ErrorKind::WrongObjectFormat } else { Defect::TextLine.into() }
        })
    }
}
