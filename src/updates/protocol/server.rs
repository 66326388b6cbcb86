//! What a server's advertisement says of it, as bits.

use crate::basics::hash::ObjectFormat;

// `Server::to_bits` gives these numbers out, so each keeps its meaning.
pub(crate) const SHALLOW: u32 = 1;
pub(crate) const DEEPEN: u32 = 1 << 1;
pub(crate) const THIN_PACK: u32 = 1 << 2;
pub(crate) const OFS_DELTA: u32 = 1 << 3;
pub(crate) const FILTER: u32 = 1 << 4;
pub(crate) const ANY_ID: u32 = 1 << 5;
pub(crate) const LS_REFS: u32 = 1 << 6;
/// It has version 2's `fetch` command.
pub(crate) const VERSION_2: u32 = 1 << 7;
/// The advertisement was read to its end.
pub(crate) const KNOWN: u32 = 1 << 8;
/// A server that does not name its format may refuse to be told ours.
pub(crate) const NAMES_FORMAT: u32 = 1 << 9;
pub(crate) const SHA256: u32 = 1 << 10;
/// It began as only HTTP servers do, so a request does not depend on the one before.
pub(crate) const STATELESS: u32 = 1 << 11;
pub(crate) const VERSION_1: u32 = 1 << 12;
pub(crate) const MULTI_ACK: u32 = 1 << 13;
pub(crate) const MULTI_ACK_DETAILED: u32 = 1 << 14;
pub(crate) const SIDE_BAND: u32 = 1 << 15;
pub(crate) const SIDE_BAND_64K: u32 = 1 << 16;
pub(crate) const NO_PROGRESS: u32 = 1 << 17;
pub(crate) const HIDDEN_TIPS: u32 = 1 << 18;
/// It offers `filter` and hidden tips, but not any id. Azure DevOps serves any id all the same.
pub(crate) const FILTER_WITH_TIPS: u32 = 1 << 19;

/// Something that a [`Server`] may offer. A [`Session`](super::Session) uses each that is offered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Capability {
    /// Being told that the client lacks the installed commit's ancestors.
    Shallow,
    /// Sending a commit without its ancestors.
    Deepen,
    /// Sending deltas on objects of the installed commit.
    ThinPack,
    /// Naming a delta's base by its offset.
    OfsDelta,
    /// Leaving objects out: see [`Session::with_filter`](super::Session::with_filter). In the old
    /// protocols it counts only beside [`AnyId`](Self::AnyId).
    Filter,
    /// Sending an object that no ref names directly: an older commit, a tree or a blob.
    AnyId,
}

impl Capability {
    pub(crate) const fn bit(self) -> u32 {
        match self {
            Self::Shallow => SHALLOW,
            Self::Deepen => DEEPEN,
            Self::ThinPack => THIN_PACK,
            Self::OfsDelta => OFS_DELTA,
            Self::Filter => FILTER,
            Self::AnyId => ANY_ID,
        }
    }
}

/// What a session has learned of a server. It can save a later one a request: see
/// [`Session::with_server`](super::Session::with_server).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Server(pub(crate) u32);

impl Server {
    pub(crate) const UNKNOWN: Self = Self(0);

    /// The version of the protocol in which it answered: 0, 1 or 2.
    pub const fn version(self) -> u8 {
        if self.has(VERSION_2) { 2 } else { self.has(VERSION_1) as u8 }
    }

    /// The hash algorithm of its repository.
    pub const fn object_format(self) -> ObjectFormat {
        if self.has(SHA256) { ObjectFormat::Sha256 } else { ObjectFormat::Sha1 }
    }

    /// Whether it offers this.
    pub const fn offers(self, capability: Capability) -> bool {
        self.has(capability.bit())
    }

    /// A number to keep while the power is off.
    pub const fn to_bits(self) -> u32 {
        self.0
    }

    /// The value that gave these [`bits`](Self::to_bits). A session that is given a wrong one
    /// loses a request at most.
    pub const fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    /// Whether it has any of these bits.
    pub(crate) const fn has(self, bits: u32) -> bool {
        self.0 & bits != 0
    }
}
