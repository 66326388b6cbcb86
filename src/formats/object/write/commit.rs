//! Writing a commit.

use super::Output;
use crate::basics::error::Error;
use crate::basics::hash::ObjectId;
use crate::formats::object::signature::field_of;
use crate::formats::object::{Ident, Kind, Object, lines};

/// A commit that is to be written.
///
/// ```
/// use gitpack::object::{Commit, Ident, NewCommit};
/// # let tree: gitpack::Sha1Id = "aaa96ced2d9a1c8e72c56b253a0e2fe78393feb7".parse()?;
/// # let parent = "657b1dd809b5a8ce25c3f6fea045a747e99aa15c".parse()?;
///
/// let author = Ident::new("Station 7", "station7@example.com", 1_790_000_000, 60);
/// let mut buf = [0; 256];
/// let object = NewCommit::new(tree, author, "Calibrate\n").with_parents(&[parent]).write(&mut buf)?;
/// assert_eq!(Commit::<gitpack::Sha1Id>::new(object.data())?.committer(), Some(author));
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NewCommit<'a, I> {
    tree: I,
    parents: &'a [I],
    author: Ident<'a>,
    committer: Ident<'a>,
    signature: &'a [u8],
    message: &'a [u8],
}

impl<'a, I: ObjectId> NewCommit<'a, I> {
    /// A commit with no parent, whose author is also its committer. The message is written as it is;
    /// git's own end with a line feed.
    pub fn new(tree: I, author: Ident<'a>, message: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        let message = message.as_ref();
        Self { tree, parents: &[], author, committer: author, signature: &[], message }
    }

    /// Gives it parents, in this order.
    #[must_use]
    pub fn with_parents(self, parents: &'a [I]) -> Self {
        Self { parents, ..self }
    }

    /// Names another committer than the author.
    #[must_use]
    pub fn with_committer(self, committer: Ident<'a>) -> Self {
        Self { committer, ..self }
    }

    /// Adds the armored text that `ssh-keygen -Y sign` or `gpg` has made of the commit as it is
    /// written without one.
    #[must_use]
    pub fn with_signature(self, armor: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self { signature: armor.as_ref(), ..self }
    }

    /// Writes it at the front of `buf`.
    ///
    /// # Errors
    /// A [`Misuse`](crate::error::Misuse) for what git refuses: `NullId`, `Ident`, `Date` or `Nul`.
    /// [`BufferTooSmall`](crate::ErrorKind::BufferTooSmall) names the commit's size.
    pub fn write<'b>(&self, buf: &'b mut [u8]) -> Result<Object<'b>, Error> {
        let mut out = Output::new(buf);
        out.id_line(b"tree", &self.tree)?;
        for parent in self.parents {
            out.id_line(b"parent", parent)?;
        }
        out.ident_line(b"author", &self.author)?;
        out.ident_line(b"committer", &self.committer)?;
        let mut before = field_of(I::FORMAT);
        for line in lines(self.signature) {
            out.text(before, line.trim_ascii_end())?;
            out.put(&[b"\n"]);
            before = b" ";
        }
        out.text(b"\n", self.message)?;
        out.finish(Kind::Commit)
    }
}
