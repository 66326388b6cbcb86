//! Work on stored objects.

pub mod history;
pub mod indexer;
#[cfg(feature = "alloc")]
pub mod packer;
pub mod range;
#[cfg(feature = "alloc")]
pub(crate) mod reach;
#[cfg(feature = "alloc")]
pub(crate) mod read;
pub mod store;
pub(crate) mod workspace;
