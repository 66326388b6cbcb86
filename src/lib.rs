//! Git's storage formats for `no_std`: verify and index a real pack, and get any object or file back,
//! with no heap and in memory that the caller chose.
//!
//! ```
//! use gitpack::{Engine, IndexedPack, Indexer, Record, Store, Workspace};
//! # static PACK: &[u8] = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
//! # let commit = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
//!
//! let (mut engine, mut memory, mut records) = (Engine::new(), [0; 4096], [Record::EMPTY; 32]);
//! let mut workspace = Workspace::new(&mut engine, &mut memory);
//! let table = Indexer::new(&mut workspace).index(PACK, &mut records)?;
//!
//! let mut store = Store::new(IndexedPack::new(PACK, table)?, &mut workspace);
//! assert!(store.read_file(&commit, "README.md")?.starts_with(b"# Weather station"));
//! # Ok::<_, gitpack::Error>(())
//! ```
//!
//! # Where to start
//!
//! | To | See |
//! |---|---|
//! | Verify and index a pack | [`indexer`] |
//! | Read objects and files | [`store`], and [`object`] to look inside commits, trees and tags |
//! | Read a part of a large file, or stream it in little memory | [`range`] |
//! | Open a repository on a host | `host::Repository` |
//! | Find out how much memory that takes | [`Workspace`], [`Indexer::measure`] |
//! | Read from a card or flash | [`source::from_fn`], and the module `flash` |
//! | Use SHA-256, or a chip's hash engine | [`Engine::with_hasher`], [`Hasher`] |
//! | Update a device from a Git server, signed | The module `updater` |
//! | Hand the image to MCUboot or ESP-IDF | The module `bootloaders` |
//! | Make those updates small and resumable | The module `prepare` |
//! | Apply an update in a bootloader | [`update`] |
//! | Fetch from a Git server | The module `fetch` |
//! | Check who signed a commit or tag | [`sshsig`] |
//! | Write packs, deltas and bundles | The module `packer` |
//! | Write a tree, a commit or a tag | [`object::write_tree`], [`object::NewCommit`], [`object::NewTag`]; from changed files, `packer::Draft` |
//! | List a history, or ask about ancestry | [`history`] |
//! | Work on one format | [`pack`], [`delta`], [`patch`], [`idx`], [`rev`], [`mtimes`], [`bundle`], [`chunk`], [`midx`], [`graph`], [`bitmap`], [`refs`], [`reftable`] |
//! | Handle errors, and bound the work | [`error`], [`Limits`] |
//!
//! A view's `new` checks structure only; its `verify` checks every byte. The type parameter `I` is the
//! object format, [`Sha1Id`] or [`Sha256Id`], and mostly follows from the hasher.
//!
//! # Features
//!
//! None is on by default. A feature only adds items, and never makes a heap-free call allocate.
//!
//! | Feature | Adds |
//! |---|---|
//! | `alloc` | Writers for packs, deltas, patches, bundles, multi-pack-index, commit-graph and bitmaps; buffers that grow |
//! | `std` | Repositories; files and `std::io` as sources and sinks; implies `sha1dc` |
//! | `sha256` | SHA-256 |
//! | `sha1dc` | SHA-1 that detects collision attacks, as git's does, on the CPU's SHA instructions where it has them |
//! | `fast` | `zlib-rs`, `crc32fast` and threads; implies `std` |
//! | `fetch` | The client for Git servers, and installing into two slots |
//! | `ed25519` | Checking Ed25519 signatures in software, by the crate `ed25519-compact` |
//! | `p256` | The same for P-256, by the crate `p256`; implies `ed25519` |
//! | `async` | Drivers for `embedded-io-async` |
//! | `embedded-storage` | NOR flash as source, sink and scratch storage; with `fetch`, the updater |
//! | `embedded-storage-async` | The updater on async flash |
//! | `defmt` | `defmt::Format` for errors, ids and plain values |
//! | `cli` | The `gitpack` command |

#![no_std]
#![forbid(unsafe_code)]
#![deny(missing_docs)]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

// The layers. Each uses only those before it.
mod basics;

mod formats;

mod jobs;

mod updates;

#[cfg(feature = "std")]
pub mod host;

#[cfg(feature = "embedded-storage")]
pub use basics::flash;
pub use basics::scratch::{ReadBack, Scratch};
pub use basics::{engine::Engine, limits::Limits, progress::Progress};
pub use basics::{error, hash, source, zlib};
pub use formats::{
    bitmap, bundle, chunk, delta, graph, idx, midx, mtimes, object, pack, patch, refs, reftable,
    rev, sshsig,
};
pub use jobs::{history, indexer, range, store, workspace::Workspace};
pub use updates::apply as update;
#[cfg(feature = "fetch")]
pub use updates::fetch;
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
pub use updates::{bootloaders, updater};
#[doc(no_inline)]
pub use {
    error::{Error, ErrorKind, Limit},
    hash::{Hasher, ObjectId, Sha1Id, Sha256Id},
    idx::Record,
    indexer::Indexer,
    range::RangeReader,
    source::Source,
    store::{IndexedPack, Objects, Store},
};
#[cfg(feature = "alloc")]
pub use {jobs::packer, updates::prepare};

/// The examples in the README and in `docs/`, as tests.
#[cfg(all(doctest, feature = "cli", feature = "async", feature = "embedded-storage"))]
mod manual {
    macro_rules! pages {
        ($($name:ident)*) => {$(
            #[doc = include_str!(concat!("../docs/", stringify!($name), ".md"))]
            mod $name {}
        )*};
    }

    #[doc = include_str!("../README.md")]
    mod readme {}
    pages!(architecture applier bitmaps bootloaders command contributing fetch firmware fleets history installer kernels memory network objects packing prepared refs reftable releases repositories servers signing);
}
