//! The modes of a tree's entries.

use core::fmt;

use super::Kind;

/// What a tree's entry is. Old trees hold other modes, which git reads as one of these five.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Mode {
    /// A directory.
    Tree = 0o040_000,
    /// A file.
    File = 0o100_644,
    /// A file that can be run.
    Executable = 0o100_755,
    /// A symbolic link; the blob is its target.
    Symlink = 0o120_000,
    /// A commit of another repository.
    Submodule = 0o160_000,
}

impl Mode {
    /// The mode that git takes these bits for.
    pub const fn from_bits(bits: u32) -> Self {
        match bits & 0o170_000 {
            0o040_000 => Self::Tree,
            0o100_000 if bits & 0o100 == 0 => Self::File,
            0o100_000 => Self::Executable,
            0o120_000 => Self::Symlink,
            _ => Self::Submodule,
        }
    }

    /// Its bits.
    pub const fn bits(self) -> u32 {
        self as u32
    }

    /// The kind of object that such an entry names.
    pub const fn kind(self) -> Kind {
        match self {
            Self::Tree => Kind::Tree,
            Self::Submodule => Kind::Commit,
            _ => Kind::Blob,
        }
    }
}

/// Six octal digits, as in `git ls-tree`.
impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:06o}", self.bits())
    }
}
