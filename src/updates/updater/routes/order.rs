//! What a phase asks the routes for, and what it gets.

use crate::updates::updater::fields::Reader;
use crate::updates::updater::flash::Extent;
use crate::updates::updater::permit::Permit;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Goal {
    /// What the ref names, with as little else as the server allows.
    SignedAlone,
    /// The same, in a reply that may go on with the rest of the release.
    Signed,
    Commit,
    Tree,
    Image,
}

impl Goal {
    /// Whether it is a commit or a tag.
    pub(super) const fn is_read(self) -> bool {
        !matches!(self, Self::Tree | Self::Image)
    }
}

/// Where an object's bytes go.
pub(crate) enum Sink<'a, I> {
    /// A commit or tag is only read, and touches no slot.
    Reader(&'a mut Reader<I>),
    /// A tree or an image is made in the spare slot.
    Slot(Permit),
}

pub(crate) struct Order<'a, I> {
    pub(crate) goal: Goal,
    pub(crate) sink: Sink<'a, I>,
    pub(crate) id: &'a I,
}

#[derive(Clone, Copy)]
#[repr(u32)]
pub(crate) enum Supplied {
    /// The reader has read the commit or tag whole, and it has the id.
    Read,
    /// What may be the image has this size, and is about to be written. The phase orders it again.
    Size(u32),
    /// The object lies there. The phase checks it against its id.
    Made(Extent),
}

/// What a step of listening for pieces has brought.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Heard {
    /// What may be a piece has begun.
    Piece,
    /// Its next bytes, perhaps none, are the [`data`](Links::data).
    Data,
    /// A delta has begun, which may stand for a piece and is passed over.
    Delta,
    /// Anything else, such as a piece's end.
    Other,
    /// All that was asked for has come, or is not there.
    End,
}
