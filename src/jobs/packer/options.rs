//! What a packer may spend, and what its reader can take.

use crate::basics::zlib::{Compression, MAX_WINDOW};

/// Settings of a [`Packer`](super::Packer). With one version of this crate and its dependencies,
/// the same settings and objects give the same pack, unless it [reuses](Self::with_reuse) entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Options {
    pub(super) window: u32,
    pub(super) depth: u32,
    pub(super) memory: u64,
    pub(super) thin: bool,
    reuse: bool,
    pub(super) compression: Compression,
}

impl Options {
    /// A window of 2, a depth of 50, 1 GiB of memory, no outside bases, no reuse, and default compression.
    pub const fn new() -> Self {
        Self {
            window: 2,
            depth: 50,
            memory: 1 << 30,
            thin: false,
            reuse: false,
            compression: Compression::new(),
        }
    }

    /// The most bases on which a delta is made for one object, out of those that look most like it.
    /// Unlike git's, this window need not be wide to find them. With 0 there are no deltas.
    #[must_use]
    pub const fn with_window(self, window: u32) -> Self {
        Self { window, ..self }
    }

    /// The longest chain of deltas. With 0 there are none.
    #[must_use]
    pub const fn with_depth(self, depth: u32) -> Self {
        Self { depth, ..self }
    }

    /// Roughly the most bytes that the search for bases holds, on each thread. The bases at hand
    /// take a 32nd of it. An object of more than an eighth is neither a delta nor a base, and is
    /// streamed.
    #[must_use]
    pub const fn with_memory(self, bytes: u64) -> Self {
        Self { memory: bytes, ..self }
    }

    /// Whether deltas may build on objects that the receiver [has](super::Packer::have).
    #[must_use]
    pub const fn with_thin(self, thin: bool) -> Self {
        Self { thin, ..self }
    }

    /// Whether to copy the store's entries, and its deltas where their bases go along. That is several
    /// times as fast, and the pack is about as large as the store has it. Only the other objects are
    /// searched and deflated anew. No chain passes the [depth](Self::with_depth).
    ///
    /// As in git, a copy is checked against the CRC in its pack's index, not against its id. So nothing
    /// is copied from objects that cannot [list their entries](crate::Objects::list_entries); nor
    /// under an inflate window of less than 32 KiB.
    #[must_use]
    pub const fn with_reuse(self, reuse: bool) -> Self {
        Self { reuse, ..self }
    }

    /// The level and the inflate window of every stream. Level 10 also makes every delta
    /// [thoroughly](crate::delta::Encoder::thorough). From the default level on, a binary file's
    /// delta on an outside base is treated as at level 10.
    #[must_use]
    pub const fn with_compression(self, compression: Compression) -> Self {
        Self { compression, ..self }
    }

    pub(crate) const fn reuses(&self) -> bool {
        self.reuse && self.compression.window() == MAX_WINDOW
    }

    /// The largest object that is held whole.
    pub(super) const fn largest(&self) -> u64 {
        self.memory / 8
    }

    /// The bytes of bases at hand, unless a single one is larger.
    pub(super) const fn window_bytes(&self) -> u64 {
        self.memory / 32
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}
