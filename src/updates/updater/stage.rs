//! The words in which the machine says where an update stands.

/// What the driver is to do before the next step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    Nothing,
    /// The pipe's operation.
    Flash,
    Send,
    Receive,
    Done,
}

/// What comes next, once the pipe rests.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    /// No update has begun, or one has failed.
    Idle,
    /// One has failed before a request brought a pack.
    Unanswered,
    Start,
    /// A bank's record has been read.
    FirstRecord,
    SecondRecord,
    /// The running slot has been hashed as one of the recorded images.
    Identified,
    /// The server is being listened to.
    Talk,
    /// The marks of earlier attempts at a prepared update are to be read, and one has been.
    SeekMark,
    MarkRead,
    /// A piece's instruction has its bytes of the running image, if it needs any.
    Fill,
    /// The spare slot has been hashed as the image that was ready, and then as the one that runs.
    StillWaiting,
    Compared,
    /// The new bank is to be erased, and then has been.
    Open,
    BankErased,
    /// The commit is to be trusted, and the state is to get a place for it.
    Admit,
    OpenForTrees,
    /// The new bank has the running release's trees.
    BankOpen,
    /// A search starts, for a delta's base or for the next tree; and has read a label.
    SeekBase,
    SeekTree,
    BaseLabel,
    TreeLabel,
    /// The object that is wanted has been made in the spare slot.
    Found,
    /// A tree has been read for the path, and kept.
    TreeRead,
    /// The image is at the start of the spare slot.
    Moved,
    /// Its first page has been read, and then all of it.
    ImageStart,
    ReadBack,
    /// The new bank is to get the trees of the release that was unfinished.
    Finished,
    /// The new bank lacks only its record, which has then been written, and then read back.
    Seal,
    Sealed,
    Saved,
    Done,
}

/// How far a request has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sent {
    No,
    Answering,
    /// The reply has ended early.
    Cut,
}

/// What is sought in the server's packs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Goal {
    /// Not yet anything but the id that the ref names.
    Ref,
    /// The commit, and the tag if there is one.
    Release,
    Tree,
    Image,
}

/// How an update ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Ready,
    Current,
    /// Current, since the new commit has the image that runs.
    Same,
    Skipped,
    Reverted,
    OnTrial,
}
