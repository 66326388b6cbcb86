//! The causes of errors, and their messages.

use core::fmt;

/// Declares an enum whose variants are documented by the text that they display.
macro_rules! described {
    ($(#[$meta:meta])* $name:ident { $($variant:ident = $text:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[cfg_attr(feature = "defmt", derive(defmt::Format))]
        #[non_exhaustive]
        #[repr(u32)]
        pub enum $name {
            $(#[doc = $text] $variant,)*
        }

        impl $name {
            /// What `Display` writes, for a program that has no room for `core::fmt`.
            pub const fn message(self) -> &'static str {
                match self { $(Self::$variant => $text,)* }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.message())
            }
        }
    };
}

/// What went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
// An error made of whole words is moved with far less code than one with single bytes in it.
#[repr(u32)]
pub enum ErrorKind {
    /// A device failed to read.
    Read,
    /// A device failed to write, or took no bytes.
    Write,
    /// The input ends early.
    Truncated,
    /// The input breaks a rule of its format.
    Corrupt(Defect),
    /// The input has a version of its format that is not known here.
    UnsupportedVersion(u32),
    /// The input was made with another hash algorithm.
    WrongObjectFormat,
    /// Memory or storage that the caller gave is too small.
    BufferTooSmall {
        /// Which.
        buffer: Buffer,
        /// The size that gets past this point: in items for a table, else in bytes.
        needed: u64,
    },
    /// The input passes one of the [`Limits`](crate::Limits).
    LimitExceeded {
        /// Which.
        limit: Limit,
        /// Its value.
        max: u64,
    },
    /// The allocator refused.
    OutOfMemory,
    /// No object has that id.
    NotFound,
    /// The tree has no such path.
    PathNotFound,
    /// The object is not of the kind that the call needs.
    WrongKind,
    /// A delta's base is neither in the pack nor among the bases given.
    MissingBase,
    /// A chunk file lacks a chunk that its format requires.
    MissingChunk([u8; 4]),
    /// A multi-pack-index names a pack that is not there.
    MissingPack,
    /// The update is a delta on another image than the installed one.
    WrongBase,
    /// The pack is sound, but holds another image than the one asked for.
    WrongImage,
    /// The pack may be sound, but the image cannot be had from it in one pass.
    NotOnePass,
    /// The server reported an error.
    Server,
    /// The server speaks no version of the protocol that the session has turned on.
    UnsupportedServer,
    /// The server or bundle has no such ref.
    RefNotFound,
    /// The caller did not approve the commit.
    Rejected,
    /// The content is half of a SHA-1 collision.
    Collision,
    /// A hash engine failed.
    HashEngine,
    /// The caller asked for something that cannot be done.
    Misuse(Misuse),
    /// The storage for the inflate history failed. Its own error is with the inflater.
    History,
    /// A file is kept in Git LFS: the commit has only a pointer to it.
    LfsPointer,
    /// The server takes only the id of a ref's tip, and no ref has this one.
    NotAdvertised,
    /// The release is not to be trusted.
    Untrusted(Refusal),
    /// The server has several refs of this short name, such as a branch and a tag.
    AmbiguousRef,
    /// The server is busy or out of order, or the next question needs a new connection. Nothing is
    /// lost: call again later.
    TryLater {
        /// How long the server has asked to wait, as in HTTP's `Retry-After`, or 0.
        seconds: u32,
    },
    /// The server has no usable prepared update of the release, and git's own pack is forbidden.
    NotPrepared,
    /// What the updater was told of the bootloader cannot be right.
    Bootloader(Setting),
    /// The bootloader has started only some of a release's images. A restart takes them back.
    PartlyStarted,
    /// The server has sent more of a file than the range that was asked for.
    RangesIgnored,
    /// The file is not one of `gitpack prepare --standalone`.
    NotStandalone,
}

described! {
    /// The rule that the input breaks.
    Defect {
        Signature = "the file does not start with this format's signature",
        Checksum = "the checksum does not match the content",
        TrailingBytes = "bytes follow the end",
        Length = "the length does not fit the number of objects",
        Overflow = "a number does not fit in 64 bits",
        EntryType = "the entry has an unknown type",
        BaseOffset = "the delta's base offset is not the start of an earlier entry",
        DuplicateBase = "the thin pack makes an object from that same object",
        Zlib = "the zlib stream is damaged",
        InflatedSize = "the data does not inflate to its stated size",
        DeltaTooShort = "the delta is cut short",
        DeltaOpcode = "the delta has an instruction 0",
        DeltaCopy = "the delta copies from outside its base",
        DeltaBaseSize = "the delta is for a base of another size",
        DeltaResultSize = "the delta does not produce its stated size",
        DeltaCycle = "the delta depends on itself",
        Fanout = "the fanout table is wrong",
        IdOrder = "ids are out of order",
        Offset = "an offset is wrong",
        Position = "a position is wrong",
        Crc = "the CRC does not match the entry",
        OtherPack = "the file describes another pack",
        ObjectId = "the content does not match its id",
        LooseHeader = "the loose object's header is malformed",
        Commit = "the commit is malformed",
        Tree = "the tree is malformed",
        Tag = "the tag is malformed",
        BundleLine = "a line of the bundle's header is malformed",
        BundleCapability = "the bundle needs an unknown capability",
        ChunkOrder = "chunk offsets are out of order or outside the file",
        ChunkRepeated = "a chunk id is repeated",
        ChunkTerminator = "the chunk table does not end with its terminator",
        ChunkSize = "a chunk has the wrong size",
        ChunkAlignment = "a chunk is not aligned",
        PackNames = "the pack names are malformed or out of order",
        MissingObject = "an object of a pack is not listed",
        ChainLine = "a line of the chain file is not a checksum",
        Layer = "the layers of the chain do not fit together",
        Parent = "a commit's parent is wrong",
        ParentCycle = "a commit is its own ancestor",
        Generation = "a commit's generation is wrong",
        CommitData = "a commit's tree or date is wrong",
        Filter = "a changed-path filter is wrong",
        PktLine = "not a pkt-line",
        SideBand = "a packet is on an unknown side band",
        Reply = "the server's reply breaks the protocol",
        FileName = "a tree holds a name that is not safe to check out",
        SlotRecord = "the slot's record is damaged",
        StateRecord = "the updater's state does not read back as it was written",
        Block = "a block of the reftable is malformed",
        Record = "a record of the reftable is malformed",
        KeyOrder = "the reftable's names are out of order",
        BlockIndex = "the reftable's index does not fit its blocks",
        TableName = "a line of tables.list is not a file name",
        SymbolicRefs = "symbolic refs go round in a circle, or are nested too deeply",
        TextLine = "a line of a repository's text file is malformed",
        Ewah = "a compressed bitmap is malformed",
        Bitmap = "a bitmap does not match the objects",
        Closure = "commits reach an object that is not packed with them",
        Patch = "the patch is malformed",
        PatchBase = "the patch reads outside its base",
        PatchResultSize = "the patch does not produce its stated size",
    }
}

described! {
    /// Memory or storage that the caller provides.
    Buffer {
        Records = "record table",
        Workspace = "workspace",
        Window = "inflate window",
        Scratch = "scratch storage",
        Output = "output buffer",
        Walk = "walk buffer",
        Slot = "slot",
        Name = "name buffer",
        History = "inflate history",
        Spool = "spool",
        State = "updater's state",
    }
}

described! {
    /// One of the [`Limits`](crate::Limits).
    Limit {
        ObjectSize = "object size",
        ObjectCount = "object count",
        DeltaDepth = "delta depth",
        TreeDepth = "tree depth",
        TreeEntries = "tree entries",
        TotalBytes = "total bytes",
    }
}

described! {
    /// What an error's offset counts in.
    FileKind {
        Pack = "pack",
        Idx = "idx",
        Rev = "rev",
        Mtimes = "mtimes",
        Bundle = "bundle",
        Loose = "loose object",
        Object = "object",
        Delta = "delta",
        Chunks = "chunk file",
        Midx = "multi-pack-index",
        Graph = "commit-graph",
        Chain = "chain file",
        Reply = "server reply",
        Slot = "slot",
        State = "updater's state",
        Reftable = "reftable",
        Bitmap = "bitmap",
        Patch = "patch",
        PackedRefs = "packed-refs",
    }
}

described! {
    /// A request that cannot be met.
    Misuse {
        Hex = "not an object id or prefix in hexadecimal",
        OutOfRange = "a position or setting is out of range",
        WrongCount = "the number of items is not the one declared",
        WrongSize = "the number of bytes is not the one declared",
        Empty = "there is nothing to write",
        Repeated = "an item is given twice",
        Name = "a name or path is not valid here",
        Order = "a call is out of order",
        PreferredPack = "the preferred pack is unknown or empty",
        NoFileRoute = "the updater is not set to read a file, or its routes have none",
        Ident = "a person's name is empty, or the name or address has an angle bracket, a line feed or a NUL",
        Date = "the time or the zone is out of range",
        Nul = "a message or signature has a NUL",
        NullId = "an id is all zeros",
        ReservedName = "git keeps this name for itself, or for a plain file",
        GitFile = "git refuses this content for .gitmodules or .gitattributes",
    }
}

described! {
    /// What is wrong with the description of a bootloader.
    Setting {
        Missing = "the call needs a bootloader, and none is set",
        Alignment = "MCUboot's alignment must be 1, 2, 4, 8, 16 or 32",
        WriteSize = "the secondary slot is written in larger units than MCUboot's alignment allows",
        OtherAlignment = "MCUboot has written the primary slot's trailer with another alignment",
        SectorSize = "MCUboot's sector size must be a power of two, and whole erase blocks, reads and writes",
        SlotSize = "a slot is not a whole number of MCUboot's sectors",
        MaxSectors = "a slot has more sectors than MCUboot's maximum",
        OffsetSlots = "to swap using offset, the secondary slot must be as large as the primary, or one sector larger",
        MoveSlots = "to swap using move, the primary slot must be as large as the secondary, or one sector larger",
        ScratchSlots = "to swap using scratch, the two slots must be equally large",
        NoRoom = "the slots have no room for an image beside MCUboot's trailer",
        OtaSlots = "the partition table must have 2 to 16 OTA slots",
        RunningSlot = "the slot that runs is not among the partition table's OTA slots",
    }
}

described! {
    /// Why a release, a signature or a key is not accepted.
    Refusal {
        Unsigned = "the release is not signed",
        UnknownKey = "the release is signed by an unknown key",
        BadSignature = "the signature does not match the content",
        Malformed = "the signature is malformed",
        Misplaced = "there are several signatures, or one where git puts none",
        Namespace = "the signature was made for another namespace than git",
        Hash = "signatures over another hash than SHA-512 are not supported",
        OpenPgp = "OpenPGP signatures are not supported, only SSH",
        X509 = "X.509 signatures are not supported, only SSH",
        Rsa = "RSA and DSA keys are not supported, only Ed25519 and P-256",
        Ecdsa = "ECDSA keys are supported only on P-256, and not in a security key",
        Certificate = "a certificate counts only where its authority's key is trusted as one",
        KeyType = "this type of key is not supported, only Ed25519 and P-256",
        Algorithm = "the verifier does not check this type of key",
        Date = "the committer's or tagger's line has no usable date",
        LongSignature = "the signature with its certificate has more than 832 bytes",
        ByAuthority = "the release is signed by an authority itself, not by a key that it certified",
        ForgedCertificate = "the authority's signature does not match the certificate",
        Principal = "the certificate is not for the trusted principal",
        HostCertificate = "the certificate is not a user's",
        CriticalOption = "certificates with a critical option are not supported",
        NotYetValid = "the certificate is not yet valid at the release's date",
        Expired = "the certificate has expired by the release's date",
        Application = "the security key's application does not have 1 to 47 bytes",
        MalformedKey = "not an SSH public key",
        Engine = "the verifier's engine failed",
        TagName = "the tag was made under another name than the one asked for",
        Older = "the release is older than the one that runs",
        PublishedKey = "this is a test key of RFC 8032, whose private half is published",
        TooLarge = "the commit or tag is larger than 64 KiB",
        NotATag = "the ref is a tag with no tag object, so nobody has signed it under that name",
        Revoked = "the certificate is revoked, since its authority has issued a higher serial",
        Authority = "an installer keeps no serial, so it cannot trust an authority; an updater can",
    }
}

impl core::error::Error for Refusal {}

impl From<Refusal> for ErrorKind {
    fn from(refusal: Refusal) -> Self {
        Self::Untrusted(refusal)
    }
}

impl From<Defect> for ErrorKind {
    fn from(defect: Defect) -> Self {
        Self::Corrupt(defect)
    }
}

impl From<Setting> for ErrorKind {
    fn from(setting: Setting) -> Self {
        Self::Bootloader(setting)
    }
}

impl From<Misuse> for ErrorKind {
    fn from(misuse: Misuse) -> Self {
        Self::Misuse(misuse)
    }
}

impl ErrorKind {
    /// Whether an update has failed for what its release is, so that the same release would fail again.
    pub const fn refuses_release(self) -> bool {
        matches!(self, Self::Untrusted(_) | Self::PathNotFound | Self::WrongKind | Self::LfsPointer)
    }

    /// What `Display` writes, less any numbers and names, for a program that has no room for
    /// `core::fmt`. In a `const`, it links one message and not all.
    ///
    /// ```
    /// use gitpack::ErrorKind;
    ///
    /// const NO_FILE: &str = ErrorKind::PathNotFound.message();
    /// assert_eq!(NO_FILE, "path not found");
    /// ```
    pub const fn message(self) -> &'static str {
        match self {
            Self::Corrupt(defect) => defect.message(),
            Self::Misuse(misuse) => misuse.message(),
            Self::Untrusted(refusal) => refusal.message(),
            Self::NotStandalone => "the file is not a standalone release",
            Self::Bootloader(setting) => setting.message(),
            Self::PartlyStarted => "only some of the release's images have started",
            Self::RangesIgnored => "the server ignores ranges, and sends the whole file",
            Self::UnsupportedVersion(_) => "the version is not supported",
            Self::BufferTooSmall { .. } => "a buffer is too small",
            Self::LimitExceeded { .. } => "a limit is exceeded",
            Self::MissingChunk(_) => "a chunk is missing",
            Self::MissingPack => "a pack that the multi-pack-index names is missing",
            Self::WrongBase => "the update is for another image than the installed one",
            Self::WrongImage => "the pack does not hold the image that was asked for",
            Self::NotOnePass => "the image cannot be had from this pack in one pass",
            Self::Server => "the server reported an error",
            Self::UnsupportedServer => "the server speaks no supported version of Git's protocol",
            Self::NotAdvertised => "the server sends only what a branch or tag names directly",
            Self::RefNotFound => "ref not found",
            Self::AmbiguousRef => {
                "a branch and a tag have this name: put refs/heads/ or refs/tags/ before it"
            }
            Self::TryLater { .. } => "try again later",
            Self::NotPrepared => "the server has no usable prepared update of this release",
            Self::Rejected => "the commit was not approved",
            Self::Read => "read failed",
            Self::Write => "write failed",
            Self::Truncated => "the input is truncated",
            Self::WrongObjectFormat => "made with another hash algorithm (object format)",
            Self::OutOfMemory => "out of memory",
            Self::NotFound => "object not found",
            Self::PathNotFound => "path not found",
            Self::WrongKind => "the object is of the wrong kind",
            Self::MissingBase => "the delta's base is missing",
            Self::Collision => "SHA-1 collision attack detected",
            Self::HashEngine => "the hash engine failed",
            Self::LfsPointer => "a file is kept in Git LFS, and the commit has only its pointer",
            Self::History => "the storage for the inflate history failed",
        }
    }
}

impl fmt::Display for ErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnsupportedVersion(version) => write!(f, "version {version} is not supported"),
            Self::BufferTooSmall { buffer, needed } => {
                let unit = if *buffer == Buffer::Records { "records" } else { "bytes" };
                write!(f, "the {buffer} is too small: {needed} {unit} are needed")
            }
            Self::LimitExceeded { limit, max } => {
                write!(f, "the limit on {limit} ({max}) is exceeded")
            }
            Self::TryLater { seconds: seconds @ 1.. } => write!(f, "try again in {seconds} s"),
            Self::MissingChunk(id) => write!(f, "chunk {} is missing", id.escape_ascii()),
            _ => f.write_str(self.message()),
        }
    }
}
