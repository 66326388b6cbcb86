//! Commits.
//!
//! ```text
//! tree HEX
//! parent HEX                          any number
//! author NAME <MAIL> SECONDS ZONE
//! committer NAME <MAIL> SECONDS ZONE
//! other fields; a line that starts with a space carries on the one before
//! an empty line, then the message
//! ```

use super::{Ident, Signature, field, id_line, message, split_at_byte};
use crate::basics::error::{Defect, Error, FileKind};
use crate::basics::hash::ObjectId;

/// A view of a commit's content. Like git, it insists only on the tree and the parents.
///
/// ```
/// use gitpack::{Sha1Id, object::Commit};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let (mut engine, mut memory) = (gitpack::Engine::new(), [0; 8192]);
/// # let mut workspace = gitpack::Workspace::new(&mut engine, &mut memory);
/// # let objects = gitpack::IndexedPack::new(pack, gitpack::idx::Idx::new(idx)?)?;
/// # let mut store = gitpack::Store::new(objects, &mut workspace);
///
/// let commit = Commit::<Sha1Id>::new(store.read(&head)?.data())?;
/// assert_eq!(commit.message(), b"Release 3\n");
/// assert_eq!((commit.parents().count(), commit.time()), (1, 1_790_000_000));
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Commit<'a, I> {
    bytes: &'a [u8],
    tree: I,
    /// From the first parent on.
    parents: &'a [u8],
    /// What follows the parents.
    rest: &'a [u8],
}

impl<'a, I: ObjectId> Commit<'a, I> {
    /// Opens a commit.
    ///
    /// # Errors
    /// If its tree or a parent is malformed, or nothing follows them.
    pub fn new(bytes: &'a [u8]) -> Result<Self, Error> {
        let malformed = |rest: &[u8]| -> Error {
            FileKind::Object.error((bytes.len() - rest.len()) as u64, Defect::Commit)
        };
        let mut rest = bytes;
        let tree = id_line(&mut rest, b"tree ").ok_or_else(|| malformed(bytes))?;
        let parents = rest;
        // To git, what is too short to be a parent's line is some other field.
        while rest.len() > b"parent ".len() + 2 * I::LEN && rest.starts_with(b"parent ") {
            id_line::<I>(&mut rest, b"parent ").ok_or_else(|| malformed(rest))?;
        }
        if rest.is_empty() {
            return Err(malformed(rest));
        }
        Ok(Self { bytes, tree, parents, rest })
    }

    /// Its root tree.
    pub fn tree(&self) -> I {
        self.tree
    }

    /// Its parents, in order.
    pub fn parents(&self) -> impl Iterator<Item = I> + Clone + use<'a, I> {
        let mut rest = self.parents;
        core::iter::from_fn(move || id_line(&mut rest, b"parent "))
    }

    /// The first line of a field such as `author`, `committer` or `encoding`, without the name.
    pub fn field(&self, name: &str) -> Option<&'a [u8]> {
        field(self.bytes, name.as_bytes())
    }

    /// Who wrote it, unless that field is missing or has no address.
    pub fn author(&self) -> Option<Ident<'a>> {
        self.field("author").and_then(Ident::parse)
    }

    /// Who committed it, unless that field is missing or has no address.
    pub fn committer(&self) -> Option<Ident<'a>> {
        self.field("committer").and_then(Ident::parse)
    }

    /// The committer's time in Unix seconds, as git reads it: 0 if it cannot be found, saturating
    /// if it is too large, and wrapping if it is negative.
    pub fn time(&self) -> u64 {
        let parse = || {
            let (_, rest) = split_at_byte(self.rest.strip_prefix(b"author")?, b'\n')?;
            let (line, _) = split_at_byte(rest.strip_prefix(b"committer")?, b'\n')?;
            time_in(line)
        };
        parse().unwrap_or(0)
    }

    pub(crate) fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// Its message.
    pub fn message(&self) -> &'a [u8] {
        message(self.bytes)
    }

    /// Its signature for this object format, if it is signed. Nothing here verifies it.
    pub fn signature(&self) -> Option<Signature<'a>> {
        Signature::of_commit(self.bytes, I::FORMAT)
    }
}

/// The time at the end of a line that names a person.
pub(super) fn time_in(line: &[u8]) -> Option<u64> {
    let date = line.get(line.iter().rposition(|byte| *byte == b'>')? + 1..)?;
    let date = date.get(date.iter().position(|byte| !b" \t\r".contains(byte))?..)?;
    let digits = date.strip_prefix(b"-").unwrap_or(date);
    let seconds = digits
        .iter()
        .map_while(|digit| char::from(*digit).to_digit(10))
        .try_fold(0u64, |seconds, digit| seconds.checked_mul(10)?.checked_add(digit.into()));
    let negative = digits.len() < date.len();
    Some(seconds.map_or(u64::MAX, |s| if negative { s.wrapping_neg() } else { s }))
}
