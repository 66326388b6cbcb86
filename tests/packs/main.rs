//! Indexing packs, reading objects out of them and writing them, with git as the judge.

#[path = "../support/mod.rs"]
mod support;

mod accepts;
mod blocks;
mod bundle;
#[cfg(feature = "alloc")]
mod cached;
mod copies;
mod corpus;
mod delta;
#[cfg(feature = "alloc")]
mod encode;
#[cfg(feature = "std")]
mod host;
mod ids;
mod idx;
mod index;
mod inflate;
mod judge;
#[cfg(all(feature = "fast", target_arch = "x86_64"))]
mod lanes;
mod large;
#[cfg(feature = "cli")]
mod large_trees;
mod listing;
mod loose;
mod no_heap;
mod objects;
#[cfg(feature = "alloc")]
mod packer;
#[cfg(feature = "fast")]
mod parallel;
#[cfg(feature = "alloc")]
mod reuse;
mod shapes;
mod sidecars;
mod store;
mod stream;
mod strict;
#[cfg(feature = "alloc")]
mod thin;
#[cfg(feature = "alloc")]
mod write;
