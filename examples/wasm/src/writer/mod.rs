//! The exports of a module that writes: a new commit, or what a fetch has changed. An instance does
//! one of these jobs, once.

mod draft;
mod update;

use crate::packs;

/// Starts on a repository of `count` packs, with `size` bytes to work in. `update` needs none.
#[cfg_attr(feature = "sha1", unsafe(export_name = "writerSha1"))]
#[cfg_attr(feature = "sha256", unsafe(export_name = "writerSha256"))]
extern "C" fn open(size: usize, count: usize) {
    packs::open(size, count);
}
