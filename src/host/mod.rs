//! A [`Repository`] on the file system; and files and `std::io` as sources, sinks and scratch storage.

mod file;
mod repository;

pub use file::{FileScratch, FileSource, StdIo};
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use repository::internal;
pub use repository::{NewFile, Repository, RepositoryError, RepositoryOptions};
