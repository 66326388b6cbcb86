//! Annotated tags.
//!
//! ```text
//! object HEX
//! type KIND
//! tag NAME
//! tagger NAME <MAIL> SECONDS ZONE     missing in the oldest tags
//! an empty line, then the message, then perhaps a signature
//! ```

use super::{Ident, Kind, Signature, field, id_line, message, split_at_byte};
use crate::basics::error::{Defect, Error, FileKind};
use crate::basics::hash::ObjectId;

/// A view of a tag's content.
///
/// ```
/// use gitpack::object::{Kind, Tag};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let (mut engine, mut memory) = (gitpack::Engine::new(), [0; 8192]);
/// # let mut workspace = gitpack::Workspace::new(&mut engine, &mut memory);
/// # let objects = gitpack::IndexedPack::new(pack, gitpack::idx::Idx::new(idx)?)?;
/// # let mut store = gitpack::Store::new(objects, &mut workspace);
/// # let id = "4655b0c4b1da3843cf080f89b4f75eead55c2602".parse()?;
///
/// let tag = Tag::new(store.read_as(&id, Kind::Tag)?)?;
/// assert_eq!(tag.name(), b"v3");
/// assert_eq!((tag.target(), tag.target_kind()), (head, Kind::Commit));
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag<'a, I> {
    bytes: &'a [u8],
    target: I,
    target_kind: Kind,
    name: &'a [u8],
}

impl<'a, I: ObjectId> Tag<'a, I> {
    /// Opens a tag.
    ///
    /// # Errors
    /// If one of its first three lines is malformed.
    pub fn new(bytes: &'a [u8]) -> Result<Self, Error> {
        let parse = || {
            let mut rest = bytes;
            let target = id_line(&mut rest, b"object ")?;
            let (kind, rest) = split_at_byte(rest.strip_prefix(b"type ")?, b'\n')?;
            let (name, _) = split_at_byte(rest.strip_prefix(b"tag ")?, b'\n')?;
            Some(Self { bytes, target, target_kind: Kind::from_name(kind)?, name })
        };
        // Git refuses a shorter tag, though its three lines could be whole.
        let tag = parse().filter(|_| bytes.len() >= 2 * I::LEN + 24);
        tag.ok_or(FileKind::Object.error(0, Defect::Tag))
    }

    /// The object that it tags.
    pub fn target(&self) -> I {
        self.target
    }

    /// The kind that it says that object has.
    pub fn target_kind(&self) -> Kind {
        self.target_kind
    }

    /// Its name, without `refs/tags/`.
    pub fn name(&self) -> &'a [u8] {
        self.name
    }

    /// The first line of a field such as `tagger`, without the name.
    pub fn field(&self, name: &str) -> Option<&'a [u8]> {
        field(self.bytes, name.as_bytes())
    }

    /// Who made it, unless that field is missing or has no address.
    pub fn tagger(&self) -> Option<Ident<'a>> {
        self.field("tagger").and_then(Ident::parse)
    }

    /// The tagger's time in Unix seconds, read as a [commit's](super::Commit::time) is.
    pub fn time(&self) -> u64 {
        self.field("tagger").and_then(super::commit::time_in).unwrap_or(0)
    }

    pub(crate) fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// Its message, with the signature if there is one.
    pub fn message(&self) -> &'a [u8] {
        message(self.bytes)
    }

    /// Its signature, if it is signed. Nothing here verifies it.
    pub fn signature(&self) -> Option<Signature<'a>> {
        Signature::of_tag(self.bytes)
    }
}
