//! Refs as files: `packed-refs`, and the file of a single ref, such as `HEAD`.
//!
//! ```text
//! packed-refs   # pack-refs with: peeled fully-peeled sorted        (optional)
//!               HEX NAME                                            for each ref
//!               ^HEX                    after a tag's line: what the tag leads to (optional)
//! a loose ref   HEX, or ref: NAME
//! ```
//!
//! A ref's own file counts before its line in `packed-refs`. Git writes the line before it removes
//! the file, so read the file first. Both may have CRLF, a byte-order mark or no last line feed.
//! [`reftable`](crate::reftable) has git's other way to keep refs.

mod line;
mod packed;

pub use packed::{List, PackedRefs, Ref};

pub use super::ref_name::is_ref_name;
use crate::basics::error::{Defect, Error};
use crate::basics::hash::ObjectId;

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// What the file of a single ref holds.
///
/// ```
/// use gitpack::{Sha1Id, refs::Target};
///
/// assert_eq!(Target::<Sha1Id>::parse(b"ref: refs/heads/main\n")?, Target::Symbolic(b"refs/heads/main"));
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Target<'a, I> {
    /// An object.
    Id(I),
    /// Another ref, by a full name that [git allows](is_ref_name).
    Symbolic(&'a [u8]),
}

impl<'a, I: ObjectId> Target<'a, I> {
    /// Reads the file's first line.
    ///
    /// # Errors
    /// [`Defect::TextLine`] unless it names a ref, or starts with an id that is not all zeros.
    pub fn parse(text: &'a [u8]) -> Result<Self, Error> {
        let text = text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text).trim_ascii_start();
        let line = line::before_break(text);
        let target = match line.strip_prefix(b"ref:").map(<[u8]>::trim_ascii) {
            Some(name) => is_ref_name(name).then_some(Self::Symbolic(name)),
            None => {
                let id = line.split(u8::is_ascii_whitespace).next().and_then(I::from_hex);
                id.filter(|id| *id != I::ZERO).map(Self::Id)
            }
        };
        target.ok_or(Defect::TextLine.into())
    }
}
