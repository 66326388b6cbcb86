//! The names that a tree may hold, and those that some file system takes for git's own.
//!
//! The command's checkout asks `gix-validate`, which needs `std` and knows no `.gitattributes`.

use crate::basics::error::Misuse;
use crate::formats::object::{Kind, Mode};

/// Git warns of a longer name, and `--strict` makes that an error.
const LONGEST: usize = 4096;

/// A name that means something to git.
pub(crate) struct Reserved {
    name: &'static [u8],
    /// The short names that NTFS gives it: these letters, a tilde, and a digit from 1 up to this one.
    short: (&'static [u8], u8),
    /// When those are taken: some of these letters and a tilde, filled up to 8 bytes by a number.
    hashed: Option<&'static [u8]>,
}

const GIT: Reserved = Reserved { name: b".git", short: (b"git", b'1'), hashed: None };
pub(crate) const MODULES: Reserved =
    Reserved { name: b".gitmodules", short: (b"gitmod", b'4'), hashed: Some(b"gi7eba") };
pub(crate) const ATTRIBUTES: Reserved =
    Reserved { name: b".gitattributes", short: (b"gitatt", b'4'), hashed: Some(b"gi7d29") };

/// Checks that a tree may have an entry of this name and mode.
pub(crate) fn check(name: &[u8], mode: Mode) -> Result<(), Misuse> {
    if matches!(name, b"" | b"." | b"..")
        || name.len() > LONGEST
        || name.iter().any(|byte| matches!(byte, b'/' | 0))
    {
        return Err(Misuse::Name);
    }
    if GIT.matches(name)
        || !matches!(mode, Mode::File | Mode::Executable) && MODULES.matches(name)
        || mode.kind() != Kind::Blob && ATTRIBUTES.matches(name)
    {
        return Err(Misuse::ReservedName);
    }
    Ok(())
}

impl Reserved {
    /// Whether `name` leads to it on some file system. Windows parts names at a backslash.
    pub(crate) fn matches(&self, name: &[u8]) -> bool {
        name.split(|byte| *byte == b'\\').any(|part| self.on_hfs(part) || self.on_ntfs(part))
    }

    /// HFS+ folds case and passes over invisible characters. Git takes a name to end where it stops
    /// being UTF-8.
    fn on_hfs(&self, name: &[u8]) -> bool {
        let text = name.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        text.chars()
            .take_while(|c| !matches!(c, '\u{fffe}' | '\u{ffff}'))
            .filter(|c| {
                !matches!(u32::from(*c), 0x200c..=0x200f | 0x202a..=0x202e | 0x206a..=0x206f | 0xfeff)
            })
            .map(|c| c.to_ascii_lowercase())
            .eq(self.name.iter().copied().map(char::from))
    }

    /// NTFS folds case, and drops the name of a stream and the dots and spaces at the end.
    fn on_ntfs(&self, name: &[u8]) -> bool {
        let mut stem = name.split(|byte| *byte == b':').next().unwrap_or_default();
        while let [rest @ .., b'.' | b' '] = stem {
            stem = rest;
        }
        let Some((letters, number)) = crate::formats::object::split_at_byte(stem, b'~') else {
            return stem.eq_ignore_ascii_case(self.name);
        };
        let (short, highest) = self.short;
        let hashed = self.hashed.and_then(|hashed| hashed.get(..letters.len()));
        match number {
            [digit] if letters.eq_ignore_ascii_case(short) => (b'1'..=highest).contains(digit),
            [b'1'..=b'9', ..] if stem.len() == 8 && number.iter().all(u8::is_ascii_digit) => {
                hashed.is_some_and(|hashed| letters.eq_ignore_ascii_case(hashed))
            }
            _ => false,
        }
    }
}
