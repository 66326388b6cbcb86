//! Indexing packs and reading objects out of them, with git as the judge.

#[path = "../common/mod.rs"]
mod common;

mod accepts;
mod bundle;
mod corpus;
mod delta;
mod host;
mod idx;
mod index;
mod inflate;
mod judge;
mod large;
mod loose;
mod no_heap;
mod objects;
mod shapes;
mod sidecars;
mod store;
mod stream;
mod strict;
