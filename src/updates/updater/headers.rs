//! The fields of a commit or tag that an update goes by, from pieces of any size.
//!
//! [`Commit`](crate::object::Commit) and [`Tag`](crate::object::Tag) need the whole object, and a
//! signed one with its message is larger than all the memory of a small updater.

use crate::basics::hash::{ObjectId, hex_digit};

const COMMITTER: &[u8] = b"committer ";

/// The bytes of the name under which a tag is wanted, as the tag itself must spell it.
pub(super) fn tag_name(name: &str) -> &[u8] {
    let name = name.as_bytes();
    let short = name.strip_prefix(b"refs/").unwrap_or(name);
    short.strip_prefix(b"tags/").unwrap_or(name)
}

/// It reads the first line, which names a commit's tree or a tag's target; a commit's first
/// `committer`; and a tag's third line, which has its name.
#[repr(C)]
pub(super) struct Headers<I> {
    pub(super) is_tag: bool,
    /// The current line, or 255 once nothing more is wanted.
    line: u8,
    /// Whether the line has begun as the one that is looked for does.
    fits: bool,
    /// Whether digits now belong to the date.
    in_date: bool,
    pub(super) has_id: bool,
    /// Whether a tag has the wanted name.
    pub(super) has_name: bool,
    column: usize,
    /// The committer's time: 0 if it cannot be read, and the largest number if it is too large.
    pub(super) date: u64,
    pub(super) id: I,
}

impl<I: ObjectId> Headers<I> {
    pub(super) const fn new(is_tag: bool) -> Self {
        Self {
            is_tag,
            line: 0,
            fits: true,
            in_date: false,
            has_id: false,
            has_name: false,
            column: 0,
            date: 0,
            id: I::ZERO,
        }
    }

    pub(super) fn push(&mut self, byte: u8, name: &[u8]) {
        let key: &[u8] = match (self.line, self.is_tag) {
            (u8::MAX, _) => return,
            (0, false) => b"tree ",
            (0, true) => b"object ",
            (_, false) => COMMITTER,
            (_, true) => b"tag ",
        };
        let column = self.column;
        self.column = column.saturating_add(1);
        match column.checked_sub(key.len()) {
            at if byte == b'\n' => self.end_line(at.filter(|_| self.fits), column == 0, name),
            None => self.fits &= key.get(column) == Some(&byte),
            Some(at) if self.line == 0 => match (self.id.as_mut().get_mut(at / 2), hex_digit(byte))
            {
                (Some(place), Some(digit)) => *place = *place << 4 | digit,
                _ => self.fits = false,
            },
            Some(at) if self.is_tag => self.fits &= name.get(at) == Some(&byte),
            Some(_) if self.fits => self.push_date(byte),
            Some(_) => {}
        }
    }

    /// `value` is the length of what followed the key, if the line fits.
    fn end_line(&mut self, value: Option<usize>, empty: bool, name: &[u8]) {
        let last = match (self.line, self.is_tag) {
            (0, _) => {
                self.has_id = value == Some(2 * I::LEN);
                false
            }
            (2, true) => {
                self.has_name = value == Some(name.len());
                true
            }
            (_, is_tag) => !is_tag && value.is_some(),
        };
        self.line = if last || empty { u8::MAX } else { (self.line + 1).min(3) };
        (self.column, self.fits) = (0, true);
    }

    /// As in git, the date is the number after the last `>`.
    fn push_date(&mut self, byte: u8) {
        match byte {
            b'>' => (self.date, self.in_date) = (0, true),
            // Ten times anything larger may not fit, and no such date is real.
            b'0'..=b'9' if self.in_date && self.date >> 60 > 0 => self.date = u64::MAX,
            b'0'..=b'9' if self.in_date => {
                self.date = (self.date << 3) + (self.date << 1) + u64::from(byte & 15)
            }
            b' ' if self.date == 0 => {}
            _ => self.in_date = false,
        }
    }
}
