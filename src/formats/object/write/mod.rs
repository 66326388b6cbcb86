//! Writing trees, commits and tags into the caller's buffer, and never one that `git fsck --strict`
//! refuses.

mod commit;
pub(crate) mod names;
mod tag;
mod tree;

pub use commit::NewCommit;
pub use tag::NewTag;
pub use tree::write_tree;

use super::{Ident, Kind, Object, divide_by_ten};
use crate::basics::error::{Buffer, Error, Misuse};
use crate::basics::hash::{ObjectId, to_hex};
use crate::basics::source::{at_most, copy_front};

/// A zone has two digits for its hours.
const ZONE_LIMIT: u32 = 100 * 60;

/// An object's content so far. What does not fit is still counted, so that an error can name the size.
struct Output<'b> {
    buf: &'b mut [u8],
    len: u64,
}

impl<'b> Output<'b> {
    fn new(buf: &'b mut [u8]) -> Self {
        Self { buf, len: 0 }
    }

    fn put(&mut self, pieces: &[&[u8]]) {
        for piece in pieces {
            let start = usize::try_from(self.len).unwrap_or(usize::MAX);
            copy_front(&mut self.buf.get_mut(start..).unwrap_or_default(), piece);
            self.len = self.len.saturating_add(piece.len() as u64);
        }
    }

    /// Writes `number` in decimal, with zeros in front if it has fewer digits than `width`.
    fn number(&mut self, mut number: u64, width: usize) {
        let mut text = [0; 20];
        for place in text.iter_mut().rev() {
            *place = b'0' + divide_by_ten(&mut number);
        }
        let zeros = text.iter().take(text.len() - width).take_while(|it| **it == b'0').count();
        self.put(&[text.get(zeros..).unwrap_or_default()]);
    }

    fn id_line<I: ObjectId>(&mut self, key: &[u8], id: &I) -> Result<(), Misuse> {
        if *id == I::ZERO {
            return Err(Misuse::NullId);
        }
        self.put(&[key, b" ", to_hex(id.as_ref(), &mut [0; 64]), b"\n"]);
        Ok(())
    }

    fn ident_line(&mut self, key: &[u8], ident: &Ident<'_>) -> Result<(), Misuse> {
        let mut bytes = ident.name().iter().chain(ident.email());
        if ident.name().trim_ascii().is_empty() || bytes.any(|byte| b"<>\n\0".contains(byte)) {
            return Err(Misuse::Ident);
        }
        let minutes = ident.zone().unsigned_abs();
        if i64::try_from(ident.time()).is_err() || minutes >= ZONE_LIMIT {
            return Err(Misuse::Date);
        }
        self.put(&[key, b" ", ident.name(), b" <", ident.email(), b"> "]);
        self.number(ident.time(), 1);
        self.put(&[if ident.zone() < 0 { b" -" } else { b" +" }]);
        self.number((minutes / 60 * 100 + minutes % 60).into(), 4);
        self.put(&[b"\n"]);
        Ok(())
    }

    /// Writes `text` after `before`.
    fn text(&mut self, before: &[u8], text: &[u8]) -> Result<(), Misuse> {
        if text.contains(&0) {
            return Err(Misuse::Nul);
        }
        self.put(&[before, text]);
        Ok(())
    }

    fn finish(self, kind: Kind) -> Result<Object<'b>, Error> {
        if self.len > self.buf.len() as u64 {
            return Err(Error::short(Buffer::Output, self.len));
        }
        Ok(Object::new(kind, at_most(self.buf, self.len)))
    }
}
