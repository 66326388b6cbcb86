//! Telling what a file is from how it starts.

use std::io;
use std::path::Path;

use super::bytes::Bytes;
use super::error::{RepositoryError, Result};
use super::text::lines;
use crate::basics::error::{Defect, ErrorKind};
use crate::basics::hash::{ObjectFormat, Sha1, Sha1Id, Sha256Id};
use crate::basics::source::Source;
use crate::formats::idx::Idx;

/// What a file is, going by how it starts.
///
/// ```
/// use gitpack::host::Content;
///
/// assert_eq!(Content::of(b"PACK\0\0\0\x02"), Content::Pack);
/// assert_eq!(Content::of(b"<!DOCTYPE html>").describe(), "an HTML page");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Content {
    /// A pack.
    Pack,
    /// A pack's index.
    Idx,
    /// A pack's reverse index.
    Rev,
    /// The times of a cruft pack's objects.
    Mtimes,
    /// A reachability bitmap.
    Bitmap,
    /// A bundle.
    Bundle,
    /// A multi-pack-index, or a layer of one.
    Midx,
    /// A commit-graph, or a layer of one.
    Graph,
    /// A reftable.
    Reftable,
    /// A list of layers.
    Chain,
    /// A loose object.
    Loose,
    /// None of Git's storage formats, but what these words say.
    Other(&'static str),
}

const UNKNOWN: Content = Content::Other("a file of an unknown kind");

impl Content {
    /// The first 200 bytes tell all but an index of version 1, which is known by its length.
    pub fn of(bytes: &[u8]) -> Self {
        let first_line = lines(&bytes[..bytes.len().min(200)]).next().unwrap_or(&[]);
        match bytes {
            [] => Self::Other("an empty file"),
            [b'P', b'A', b'C', b'K', ..] => Self::Pack,
            [0xff, b't', b'O', b'c', ..] => Self::Idx,
            [b'R', b'I', b'D', b'X', ..] => Self::Rev,
            [b'M', b'T', b'M', b'E', ..] => Self::Mtimes,
            [b'B', b'I', b'T', b'M', ..] => Self::Bitmap,
            [b'M', b'I', b'D', b'X', ..] => Self::Midx,
            [b'C', b'G', b'P', b'H', ..] => Self::Graph,
            [b'R', b'E', b'F', b'T', ..] => Self::Reftable,
            [b'#', b' ', b'v', b'2' | b'3', ..] => Self::Bundle,
            [b'G', b'P', b'A', b'T', ..] => Self::Other("a patch, for `gitpack apply --patch`"),
            [0x1f, 0x8b, ..] => Self::Other("a gzip file"),
            [b'P', b'K', 3, 4, ..] => Self::Other("a zip file"),
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Self::Other("text in UTF-16"),
            _ if first_line.starts_with(b"# v") && first_line.ends_with(b" git bundle") => {
                Self::Other("a bundle of an unknown version, or with text put before it")
            }
            _ if first_line.starts_with(b"version https://git-lfs") => {
                Self::Other("a Git LFS pointer")
            }
            _ if first_line.starts_with(b"<") => Self::Other("an HTML page"),
            _ if matches!(first_line.len(), 40 | 64)
                && first_line.iter().all(u8::is_ascii_hexdigit) =>
            {
                Self::Chain
            }
            [first, second, ..]
                if first & 0x8f == 8 && u16::from_be_bytes([*first, *second]) % 31 == 0 =>
            {
                Self::Loose
            }
            // Version 1 has no signature.
            _ if format_of_idx(bytes).is_some() => Self::Idx,
            _ => UNKNOWN,
        }
    }

    pub(super) fn of_file(bytes: &Bytes) -> io::Result<Self> {
        let content = Self::of(&bytes.front(200)?);
        Ok(if content == UNKNOWN && format_of_idx(bytes).is_some() { Self::Idx } else { content })
    }

    pub(super) fn expect_in(self, expected: Self, path: &Path) -> Result<()> {
        if self == expected {
            return Ok(());
        }
        let message =
            format_args!("offset 0: not {}, but {}", expected.describe(), self.describe());
        Err(RepositoryError::new(Defect::Signature, path, message))
    }

    /// What to call it in a message, such as "a pack".
    pub fn describe(self) -> &'static str {
        match self {
            Self::Pack => "a pack",
            Self::Idx => "a pack index (.idx)",
            Self::Rev => "a reverse index (.rev)",
            Self::Mtimes => "an .mtimes file",
            Self::Bitmap => "a reachability bitmap",
            Self::Bundle => "a bundle",
            Self::Midx => "a multi-pack-index",
            Self::Graph => "a commit-graph",
            Self::Reftable => "a reftable",
            Self::Chain => "a chain file",
            Self::Loose => "a loose object",
            Self::Other(what) => what,
        }
    }
}

/// Refuses what has been `found` to be in another format than is `given`.
pub(super) fn expect_format(
    path: &Path,
    found: Option<ObjectFormat>,
    given: ObjectFormat,
) -> Result<()> {
    let Some(found) = found.filter(|found| *found != given) else { return Ok(()) };
    let message = format_args!("its object format is {found}, not {given}");
    Err(RepositoryError::new(ErrorKind::WrongObjectFormat, path, message))
}

/// The format in which an `.idx` has the right length.
pub(super) fn format_of_idx(idx: impl Source) -> Option<ObjectFormat> {
    match (Idx::<Sha1Id, _>::new(&idx), Idx::<Sha256Id, _>::new(&idx)) {
        (Ok(_), Err(_)) => Some(ObjectFormat::Sha1),
        // Wider ids can pass for 64-bit offsets.
        (Ok(narrow), Ok(_)) if narrow.verify(Sha1::new()).is_ok() => Some(ObjectFormat::Sha1),
        (_, Ok(_)) => Some(ObjectFormat::Sha256),
        (Err(_), Err(_)) => None,
    }
}

/// The format whose ids have this many hex digits.
pub(super) fn format_of_hex_len(len: usize) -> Option<ObjectFormat> {
    match len {
        40 => Some(ObjectFormat::Sha1),
        64 => Some(ObjectFormat::Sha256),
        _ => None,
    }
}
