//! A [`Repository`] on the file system; and files and `std::io` as sources, sinks and scratch storage.

mod file;
mod repository;

pub use file::{FileScratch, FileSource, StdIo};
pub use repository::*;
