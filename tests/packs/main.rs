//! Indexing packs and reading objects out of them, with git as the judge.

#[path = "../common/mod.rs"]
mod common;

mod accepts;
mod index;
mod judge;
mod shapes;
mod store;
