//! Questions about history, answered in the caller's memory, and the commit-graph that speeds them.

mod ancestry;
mod queue;

pub use ancestry::{MergeBases, is_ancestor, merge_bases, walk_size};
