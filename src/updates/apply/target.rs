//! What a pass is asked for, and what it answers.

/// The image that an update must produce, and the room that there is for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Target<I> {
    pub(super) id: Option<I>,
    pub(super) size: Option<u64>,
    pub(super) slot_size: u64,
    pub(super) entry: Option<u64>,
}

impl<I> Target<I> {
    /// The blob with this id, as `git hash-object` and `gitpack diff` print it.
    pub const fn new(id: I) -> Self {
        Self { id: Some(id), size: None, slot_size: u64::MAX, entry: None }
    }

    /// Whichever blob a pack of one entry holds. It is then for the caller to judge
    /// [`Applied::id`]; any other pack is [`Misuse::WrongCount`](crate::error::Misuse::WrongCount).
    pub const fn only_entry() -> Self {
        Self { id: None, size: None, slot_size: u64::MAX, entry: None }
    }

    /// Gives the image's size, which tells it from the other blobs of a pack from git.
    #[must_use]
    pub const fn with_size(mut self, size: u64) -> Self {
        self.size = Some(size);
        self
    }

    /// Gives the most that the sink can take, so that a larger image is refused unwritten.
    #[must_use]
    pub const fn with_slot_size(mut self, size: u64) -> Self {
        self.slot_size = size;
        self
    }

    /// Lets only the entry at this offset be written: the one that a first pass over the same pack
    /// named in its [`NotOnePass`](crate::ErrorKind::NotOnePass).
    #[must_use]
    pub const fn with_entry(mut self, offset: u64) -> Self {
        self.entry = Some(offset);
        self
    }
}

/// An image that has been written whole and checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Applied<I> {
    pub(super) id: I,
    pub(super) size: u64,
    pub(super) pack_size: u64,
}

impl<I: Copy> Applied<I> {
    /// Its id as a blob.
    pub const fn id(&self) -> I {
        self.id
    }

    /// Its size. Keep it: the next update needs the installed image at its exact length.
    pub const fn size(&self) -> u64 {
        self.size
    }

    /// How many bytes of the stream were the pack.
    pub const fn pack_size(&self) -> u64 {
        self.pack_size
    }
}
