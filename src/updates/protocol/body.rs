//! Writing pkt-lines, of which only a window is kept.

use core::panic::RefUnwindSafe;

use crate::basics::hash::{ObjectId, to_hex};
use crate::basics::source::copy_front;

/// The part of a body that is asked for: `skip` bytes are dropped, and then `rest` is filled.
pub(crate) struct Body<'a> {
    pub(crate) skip: usize,
    pub(crate) rest: &'a mut [u8],
}

impl Body<'_> {
    pub(crate) fn put(&mut self, bytes: &[u8]) {
        copy_front(&mut self.rest, bytes.get(self.skip..).unwrap_or(&[]));
        self.skip = self.skip.saturating_sub(bytes.len());
    }

    /// A pkt-line of text.
    pub(crate) fn line(&mut self, parts: &[&[u8]]) {
        self.packet(parts, b'\n');
    }

    pub(crate) fn packet(&mut self, parts: &[&[u8]], last: u8) {
        let len = parts.iter().fold(5u16, |len, part| len.wrapping_add(part.len() as u16));
        self.put(to_hex(&len.to_be_bytes(), &mut [0; 4]));
        parts.iter().for_each(|part| self.put(part));
        self.put(&[last]);
    }

    pub(crate) fn id_line(&mut self, verb: &[u8], id: &[u8]) {
        self.line(&[verb, to_hex(id, &mut [0; 64])]);
    }

    /// A `want` for each id.
    pub(crate) fn wants<I: ObjectId>(&mut self, ids: &[I]) {
        self.id_lines(b"want ", ids);
    }

    /// Only the lines that are asked for are spelled, or a long request that is
    /// read in small pieces would take quadratic time.
    fn id_lines<I: ObjectId>(&mut self, verb: &[u8; 5], ids: &[I]) {
        let len = "0000want \n".len() + 2 * I::LEN;
        let skipped = ids.len().min(self.skip / len);
        self.skip = self.skip.wrapping_sub(skipped.wrapping_mul(len));
        for id in ids.get(skipped..).unwrap_or(&[]) {
            if self.rest.is_empty() {
                break;
            }
            self.id_line(verb, id.as_ref());
        }
    }
}

/// Ids of either format, since a [`Request`](super::Request) has no type parameter.
pub(crate) trait Wants: Sync + RefUnwindSafe {
    /// Gives them to [`Body::wants`].
    fn spell(&self, body: &mut Body<'_>);

    /// Writes a `have` for each object that the server is to leave out.
    fn spell_haves(&self, _: &mut Body<'_>) {}
}

impl<I: ObjectId> Wants for &[I] {
    fn spell(&self, body: &mut Body<'_>) {
        body.wants(self);
    }
}

/// What is wanted, and what is to be left out.
impl<I: ObjectId> Wants for [&[I]; 2] {
    fn spell(&self, body: &mut Body<'_>) {
        body.wants(self[0]);
    }

    fn spell_haves(&self, body: &mut Body<'_>) {
        body.id_lines(b"have ", self[1]);
    }
}

/// Only what is to be left out.
#[cfg(feature = "embedded-storage")]
impl<I: ObjectId, const N: usize> Wants for heapless::Vec<I, N, u8> {
    fn spell(&self, _: &mut Body<'_>) {}

    fn spell_haves(&self, body: &mut Body<'_>) {
        self.iter().for_each(|id| body.id_line(b"have ", id.as_ref()));
    }
}

impl Wants for () {
    fn spell(&self, _: &mut Body<'_>) {}
}
