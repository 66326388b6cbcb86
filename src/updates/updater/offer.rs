//! A trusted release, as it is shown to a caller who wants to be asked.

use crate::formats::object::split_at_byte;

/// A release whose signature and date are good, and of whose images nothing has been fetched.
#[derive(Clone, Copy, Debug)]
pub struct Offer<'a, I> {
    pub(super) commit: I,
    pub(super) date: u64,
    pub(super) message: &'a [u8],
    pub(super) is_whole: bool,
}

impl<'a, I: Copy> Offer<'a, I> {
    /// The commit.
    pub const fn commit(&self) -> I {
        self.commit
    }

    /// The signed date, in Unix seconds: the tag's if the ref names one, and else the committer's.
    pub const fn date(&self) -> u64 {
        self.date
    }

    /// The signed message of that tag or commit, with its trailers. If the buffer was too short, it is
    /// the end of the message.
    pub const fn message(&self) -> &'a [u8] {
        self.message
    }

    /// Whether the buffer had room for all of the message.
    pub const fn has_whole_message(&self) -> bool {
        self.is_whole
    }

    /// The value of the last line `KEY: VALUE` in the message's last paragraph, as
    /// `git tag --trailer` writes it. The key may be in any case. As in git, a message's first
    /// paragraph has no trailers.
    pub fn trailer(&self, key: &str) -> Option<&'a [u8]> {
        let mut lines = self.message.trim_ascii_end().rsplit(|byte| *byte == b'\n').peekable();
        let mut found = None;
        while let Some(line) = lines.next().filter(|line| !line.trim_ascii().is_empty()) {
            if lines.peek().is_none() {
                // It is the subject, or a line that has lost its start.
                return found.filter(|_| !self.is_whole);
            }
            let Some((name, value)) = split_at_byte(line, b':') else { continue };
            if found.is_none() && name.trim_ascii_end().eq_ignore_ascii_case(key.as_bytes()) {
                found = Some(value.trim_ascii());
            }
        }
        found
    }
}
