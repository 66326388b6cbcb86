//! Reading a commit or tag that comes in pieces: its signature, and the fields that an update goes by.
//!
//! [`Commit`](crate::object::Commit) and [`Tag`](crate::object::Tag) need the whole object, and a
//! signed one with its message is larger than all the memory of a small updater.

use core::task::Poll;

use super::rollout::Rollout;
use crate::basics::error::Refusal;
use crate::basics::hash::{ObjectId, hex_digit};
use crate::formats::object::Kind;
use crate::formats::sshsig::rule::{Named, level_of};
use crate::formats::sshsig::{PublicKey, SignatureCheck, Verifier};

/// Parts an object into its signature and what was signed. The fields see only the second.
pub(super) struct Reader<I> {
    pub(super) fields: Fields<I>,
    signature: SignatureCheck,
}

/// What a [`Reader`] borrows.
pub(super) struct Lent<'a> {
    /// The name that a tag must have.
    pub(super) tag_name: &'a [u8],
    /// It gets the message, round and round.
    pub(super) message: &'a mut [u8],
    pub(super) verifier: &'a mut dyn Verifier,
}

impl<I: ObjectId> Reader<I> {
    /// Inlined, it is made in place. Otherwise it takes its size in stack, up to twice.
    #[inline(always)]
    pub(super) const fn new(kind: Kind) -> Self {
        Self {
            fields: Fields::new(matches!(kind, Kind::Tag)),
            signature: SignatureCheck::new(kind, I::FORMAT),
        }
    }

    pub(super) fn push(&mut self, bytes: &[u8], lent: Lent<'_>) {
        self.signature.push(bytes, &mut Tee { fields: &mut self.fields, lent });
    }

    /// The committer's or the tagger's time, or 0 if it cannot be read.
    pub(super) const fn date(&self) -> u64 {
        self.signature.date()
    }

    /// Tells which of `keys` signed the object, which has ended, and the level of its serial.
    pub(super) fn poll_signer(
        &mut self,
        keys: &[PublicKey],
        verifier: &mut dyn Verifier,
    ) -> Poll<Result<(usize, u64), Refusal>> {
        let signer = self.signature.poll_signer(keys, self.date(), verifier);
        signer.map_ok(|signer| (signer.index, level_of(signer.serial)))
    }

    /// Passes on a last line that has no line feed, which a check holds back.
    pub(super) fn flush(&mut self, lent: Lent<'_>) {
        self.signature.flush(&mut Tee { fields: &mut self.fields, lent });
    }
}

/// Shows the fields what the verifier hashes.
struct Tee<'a, 'b, I> {
    fields: &'a mut Fields<I>,
    lent: Lent<'b>,
}

impl<I: ObjectId> Verifier for Tee<'_, '_, I> {
    fn reset(&mut self) {
        self.lent.verifier.reset();
    }

    fn update(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|byte| self.fields.push(*byte, &mut self.lent));
        self.lent.verifier.update(bytes);
    }

    fn finish(&mut self, _: &mut [u8; 64]) -> bool {
        false
    }
}

/// The line that is looked for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Line {
    /// The first, which names a commit's tree or a tag's target.
    Id,
    /// A tag's second and third.
    Type,
    Name,
    /// The empty one before the message.
    Empty,
    Message,
}

// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(super) struct Fields<I> {
    is_tag: bool,
    line: Line,
    /// Whether the current line has begun as the one that is looked for does.
    fits: bool,
    has_id: bool,
    has_name: bool,
    column: usize,
    /// The message's length, and where in the caller's buffer its next byte goes.
    message_len: usize,
    message_at: usize,
    pub(super) rollout: Rollout,
    id: I,
}

impl<I: ObjectId> Fields<I> {
    const fn new(is_tag: bool) -> Self {
        Self {
            is_tag,
            line: Line::Id,
            fits: true,
            has_id: false,
            has_name: false,
            column: 0,
            message_len: 0,
            message_at: 0,
            rollout: Rollout::NEW,
            id: I::ZERO,
        }
    }

    pub(super) const fn named(&self) -> Named {
        if self.is_tag { Named::Tag { has_name: self.has_name } } else { Named::Commit }
    }

    /// A commit's tree, or a tag's target.
    pub(super) fn id(&self) -> Option<&I> {
        self.has_id.then_some(&self.id)
    }

    /// Puts in order what `buffer` has of the message, which is its end, and tells whether that is all.
    pub(super) fn message<'m>(&mut self, buffer: &'m mut [u8]) -> (&'m [u8], bool) {
        let is_whole = self.message_len <= buffer.len();
        let oldest = if is_whole { 0 } else { core::mem::take(&mut self.message_at) };
        if let Some((newer, older)) = buffer.split_at_mut_checked(oldest) {
            reverse(newer);
            reverse(older);
            reverse(buffer);
        }
        (buffer.get(..self.message_len).unwrap_or(buffer), is_whole)
    }

    #[inline(never)]
    fn push(&mut self, byte: u8, lent: &mut Lent<'_>) {
        let key: &[u8] = match (self.line, self.is_tag) {
            (Line::Message, _) => return self.push_message(byte, lent.message),
            (Line::Id, false) => b"tree ",
            (Line::Id, true) => b"object ",
            _ => b"tag ",
        };
        let column = self.column;
        self.column = column.saturating_add(1);
        let at = column.checked_sub(key.len());
        match (at, self.line) {
            _ if byte == b'\n' => self.end_line(at.filter(|_| self.fits), column, lent.tag_name),
            (None, _) => self.fits &= key.get(column) == Some(&byte),
            (Some(at), Line::Id) => match (self.id.as_mut().get_mut(at / 2), hex_digit(byte)) {
                (Some(place), Some(digit)) => *place = *place << 4 | digit,
                _ => self.fits = false,
            },
            (Some(at), Line::Name) => self.fits &= lent.tag_name.get(at) == Some(&byte),
            _ => {}
        }
    }

    /// `value` is the length of what followed the key, if the line fits.
    fn end_line(&mut self, value: Option<usize>, len: usize, tag_name: &[u8]) {
        self.line = match self.line {
            _ if len == 0 => Line::Message,
            Line::Id => {
                self.has_id = value == Some(2 * I::LEN);
                if self.is_tag { Line::Type } else { Line::Empty }
            }
            Line::Type => Line::Name,
            Line::Name => {
                self.has_name = value == Some(tag_name.len());
                Line::Empty
            }
            _ => Line::Empty,
        };
        self.column = 0;
        self.fits = true;
    }

    /// A message that is too long loses its start, since the trailers are at its end.
    fn push_message(&mut self, byte: u8, buffer: &mut [u8]) {
        self.rollout.push(byte);
        if self.message_at >= buffer.len() {
            self.message_at = 0;
        }
        if let Some(place) = buffer.get_mut(self.message_at) {
            *place = byte;
        }
        self.message_at += 1;
        self.message_len = self.message_len.saturating_add(1);
    }
}

/// The slice's own `reverse` keeps a panic path when it is optimised for size.
fn reverse(mut bytes: &mut [u8]) {
    while let [first, middle @ .., last] = bytes {
        core::mem::swap(first, last);
        bytes = middle;
    }
}
