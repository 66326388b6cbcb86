//! Writing an annotated tag.

use super::Output;
use crate::basics::error::{Error, Misuse};
use crate::basics::hash::ObjectId;
use crate::formats::object::{Ident, Kind, Object};
use crate::formats::ref_name::is_ref_name;

/// An annotated tag that is to be written.
///
/// ```
/// use gitpack::object::{Ident, Kind, NewTag, Tag};
/// # let commit: gitpack::Sha1Id = "657b1dd809b5a8ce25c3f6fea045a747e99aa15c".parse()?;
///
/// let tagger = Ident::new("Station 7", "station7@example.com", 1_790_000_000, 60);
/// let mut buf = [0; 256];
/// let object = NewTag::new(commit, Kind::Commit, "v1", tagger, "Release 1\n").write(&mut buf)?;
/// assert_eq!(Tag::new(object.data()).map(|tag| tag.target()), Ok(commit));
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NewTag<'a, I> {
    target: I,
    target_kind: Kind,
    name: &'a [u8],
    tagger: Ident<'a>,
    message: &'a [u8],
}

impl<'a, I: ObjectId> NewTag<'a, I> {
    /// A tag of `target`. The `name` is without `refs/tags/`. The message is written as it is, and a
    /// signature belongs at its end.
    pub fn new(
        target: I,
        target_kind: Kind,
        name: &'a (impl AsRef<[u8]> + ?Sized),
        tagger: Ident<'a>,
        message: &'a (impl AsRef<[u8]> + ?Sized),
    ) -> Self {
        Self { target, target_kind, name: name.as_ref(), tagger, message: message.as_ref() }
    }

    /// Writes it at the front of `buf`.
    ///
    /// # Errors
    /// As [`NewCommit::write`](super::NewCommit::write), and [`Misuse::Name`] if git allows no ref
    /// of that name.
    pub fn write<'b>(&self, buf: &'b mut [u8]) -> Result<Object<'b>, Error> {
        if !is_ref_name(self.name) {
            return Err(Misuse::Name.into());
        }
        let mut out = Output::new(buf);
        out.id_line(b"object", &self.target)?;
        out.put(&[b"type ", self.target_kind.name().as_bytes(), b"\ntag ", self.name, b"\n"]);
        out.ident_line(b"tagger", &self.tagger)?;
        out.text(b"\n", self.message)?;
        out.finish(Kind::Tag)
    }
}
