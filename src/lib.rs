//! Git's storage formats, with no heap.

#![no_std]
#![forbid(unsafe_code)]
#![deny(missing_docs)]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

// Basics
mod crc;
mod engine;
pub mod error;
mod fanout;
#[cfg(feature = "embedded-storage")]
pub mod flash;
pub mod hash;
mod limits;
mod memory;
mod progress;
mod scratch;
mod sink;
pub mod source;
mod varint;
pub mod zlib;

// Formats
pub mod bundle;
pub mod chunk;
pub mod delta;
pub mod graph;
pub mod idx;
pub mod midx;
pub mod mtimes;
pub mod object;
pub mod pack;
pub mod rev;
mod sidecar;

// Jobs
#[cfg(feature = "fetch")]
pub mod fetch;
pub mod history;
pub mod indexer;
#[cfg(feature = "alloc")]
pub mod packer;
pub mod store;
pub mod update;
mod workspace;

// Hosts
#[cfg(feature = "std")]
pub mod host;

pub use {
    engine::Engine, limits::Limits, progress::Progress, scratch::Scratch, workspace::Workspace,
};
#[doc(no_inline)]
pub use {
    error::{Error, ErrorKind, Limit},
    hash::{Hasher, ObjectId, Sha1Id, Sha256Id},
    idx::Record,
    indexer::Indexer,
    source::Source,
    store::{IndexedPack, Objects, Store},
};
