//! Objects: their kinds and ids, borrowed views of commits, trees and tags, and their writers.
//!
//! An id is the hash of `KIND SIZE`, a NUL and the content. A loose object is those same bytes as
//! one zlib stream; a [`Store`](crate::store::Store) reads it at a
//! [`Location::Loose`](crate::store::Location::Loose).

mod commit;
mod ident;
mod lfs;
mod lookup;
mod mode;
mod signature;
mod tag;
mod tree;
mod tree_parser;
mod write;

use core::fmt;

pub use commit::Commit;
pub use ident::Ident;
#[cfg(feature = "fetch")]
pub(crate) use lfs::LFS_POINTER_BOUND;
pub use lfs::{LFS_PREFIX_LEN, is_lfs_pointer};
pub(crate) use lookup::PathLookup;
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
pub(crate) use lookup::{PathCursor, file_path};
pub use mode::Mode;
pub use signature::Signature;
pub use tag::Tag;
pub use tree::{Tree, TreeEntry};
#[cfg(feature = "fetch")]
pub(crate) use tree_parser::TreeParser;
pub(crate) use tree_parser::find_nul;
#[cfg(feature = "alloc")]
pub(crate) use write::names;
pub use write::{NewCommit, NewTag, write_tree};

use crate::basics::error::{Defect, Error};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::source::after_prefix;

/// What an object is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Kind {
    /// A snapshot, with its parents and message.
    Commit = 1,
    /// A directory.
    Tree = 2,
    /// A file's content.
    Blob = 3,
    /// An annotated tag.
    Tag = 4,
}

impl Kind {
    /// Git's name for it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Commit => "commit",
            Self::Tree => "tree",
            Self::Blob => "blob",
            Self::Tag => "tag",
        }
    }

    /// The kind that git calls `name`.
    pub fn from_name(name: &[u8]) -> Option<Self> {
        (1..=4).filter_map(Self::from_number).find(|kind| kind.name().as_bytes() == name)
    }

    /// The kind with this type in an entry header.
    pub(crate) const fn from_number(number: u8) -> Option<Self> {
        match number {
            1 => Some(Self::Commit),
            2 => Some(Self::Tree),
            3 => Some(Self::Blob),
            4 => Some(Self::Tag),
            _ => None,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// An object's kind and size.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Header {
    kind: Kind,
    size: u64,
}

impl Header {
    /// `commit`, a space, twenty digits and a NUL.
    pub(crate) const LONGEST: usize = 28;

    /// The header of `size` bytes of that kind.
    pub const fn new(kind: Kind, size: u64) -> Self {
        Self { kind, size }
    }

    /// What the object is.
    pub const fn kind(&self) -> Kind {
        self.kind
    }

    /// The size of its content.
    pub const fn size(&self) -> u64 {
        self.size
    }

    /// Starts the hash of such an object. Its content and [`Hasher::finish`] then give its id.
    pub fn start_hash<H: Hasher + ?Sized>(&self, hasher: &mut H) {
        let mut text = [0; 22];
        let after_kind = self.after_kind(&mut text);
        hasher.reset();
        hasher.update(self.kind.name().as_bytes());
        hasher.update(after_kind);
    }

    /// The bytes with which [`start_hash`](Self::start_hash) starts.
    #[cfg(feature = "fast")]
    pub(crate) fn text(&self) -> heapless::Vec<u8, 28> {
        let mut text = heapless::Vec::new();
        // The longest name and the longest size fit.
        _ = text.extend_from_slice(self.kind.name().as_bytes());
        _ = text.extend_from_slice(self.after_kind(&mut [0; 22]));
        text
    }

    /// A space, the size and a NUL, at the end of `text`, which holds zeros.
    #[inline(always)]
    fn after_kind<'a>(&self, text: &'a mut [u8; 22]) -> &'a [u8] {
        let mut size = self.size;
        // From the NUL backwards: at least one digit, and then the space.
        let mut first = text.len() - 1;
        while let Some(place) = text.get_mut(first.wrapping_sub(1)) {
            first -= 1;
            if size == 0 && first < 20 {
                *place = b' ';
                break;
            }
            *place = b'0' + divide_by_ten(&mut size);
        }
        text.get(first..).unwrap_or(&[])
    }

    /// Parses the start of an inflated loose object, and tells how many bytes the header takes.
    pub(crate) fn parse(bytes: &[u8]) -> Result<(Self, usize), Defect> {
        let parse = || {
            let (text, _) = split_at_byte(bytes, 0)?;
            let (name, digits) = split_at_byte(text, b' ')?;
            if matches!(digits, [] | [b'0', _, ..]) {
                return None;
            }
            let size = digits.iter().try_fold(0u64, |size, digit| {
                size.checked_mul(10)?.checked_add(char::from(*digit).to_digit(10)?.into())
            })?;
            Some((Self::new(Kind::from_name(name)?, size), text.len() + 1))
        };
        parse().ok_or(Defect::LooseHeader)
    }
}

/// Gives the remainder. Taking 16 bits at a time spares a 32-bit chip the 1 KiB routine for 64-bit
/// division.
#[inline]
fn divide_by_ten(number: &mut u64) -> u8 {
    let mut rest = 0u32;
    for _ in 0..4 {
        rest = rest << 16 | (*number >> 48) as u32;
        (*number, rest) = (*number << 16 | u64::from(rest / 10), rest % 10);
    }
    rest as u8
}

/// An object whose content is in memory.
///
/// ```
/// use gitpack::hash::Sha1;
/// use gitpack::object::{Kind, Object};
///
/// let id = Object::new(Kind::Blob, b"hello\n").id(Sha1::new())?;
/// assert_eq!(id.to_string(), "ce013625030ba8dba906f756967f9e9ca394464a");
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Object<'a> {
    kind: Kind,
    data: &'a [u8],
}

impl<'a> Object<'a> {
    /// The object of that kind with this content.
    pub const fn new(kind: Kind, data: &'a [u8]) -> Self {
        Self { kind, data }
    }

    /// What it is.
    pub const fn kind(&self) -> Kind {
        self.kind
    }

    /// Its content.
    pub const fn data(&self) -> &'a [u8] {
        self.data
    }

    /// Its kind and size.
    pub const fn header(&self) -> Header {
        Header::new(self.kind, self.data.len() as u64)
    }

    /// Computes its id.
    ///
    /// # Errors
    /// If the hasher fails or finds a collision.
    pub fn id<H: Hasher>(&self, mut hasher: H) -> Result<H::Id, Error> {
        self.header().start_hash(&mut hasher);
        hasher.update(self.data);
        hasher.finish()
    }
}

/// What lies before and after the first `byte`.
#[inline]
pub(crate) fn split_at_byte(bytes: &[u8], byte: u8) -> Option<(&[u8], &[u8])> {
    let (before, after) = bytes.split_at_checked(position(bytes, byte)?)?;
    Some((before, after.get(1..)?))
}

/// Where the first `byte` is. A 64-bit machine looks at eight at a time.
#[inline]
fn position(bytes: &[u8], byte: u8) -> Option<usize> {
    const ONES: u64 = u64::MAX / 0xff;
    if cfg!(not(target_pointer_width = "64")) {
        return bytes.iter().position(|b| *b == byte);
    }
    let (words, rest) = bytes.as_chunks();
    for (number, word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(*word) ^ (ONES * u64::from(byte));
        let zeros = word.wrapping_sub(ONES) & !word & (ONES << 7);
        if zeros != 0 {
            return Some(8 * number + zeros.trailing_zeros() as usize / 8);
        }
    }
    rest.iter().position(|b| *b == byte).map(|at| 8 * words.len() + at)
}

/// Takes a line of `key` and an id off the front of `bytes`.
#[inline]
pub(crate) fn id_line<I: ObjectId>(bytes: &mut &[u8], key: &[u8]) -> Option<I> {
    let (hex, rest) = after_prefix(bytes, key)?.split_at_checked(2 * I::LEN)?;
    let id = I::from_hex(hex)?;
    *bytes = after_prefix(rest, b"\n")?;
    Some(id)
}

/// The lines of `bytes`, each with its line feed.
pub(crate) fn lines(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    // `split_inclusive` keeps a panic path when it is compiled for size.
    core::iter::from_fn(move || {
        let after = split_at_byte(bytes, b'\n').map_or(0, |(_, after)| after.len());
        bytes.split_off(..bytes.len() - after).filter(|line| !line.is_empty())
    })
}

/// The first line of the field `name`, among those before the message.
fn field<'a>(bytes: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    let mut fields = bytes.split(|byte| *byte == b'\n').take_while(|line| !line.is_empty());
    fields.find_map(|line| line.strip_prefix(name)?.strip_prefix(b" "))
}

/// What follows the first empty line.
fn message(bytes: &[u8]) -> &[u8] {
    let fields: usize = lines(bytes).take_while(|line| *line != b"\n").map(<[u8]>::len).sum();
    bytes.get(fields + 1..).unwrap_or(&[])
}
