//! gitpack as WebAssembly modules. `lib/` is their other half.
//!
//! Features choose which module is built: see `Cargo.toml`.
//!
//! Only `sha1dc` hands out a pointer. Any other call asks the host for its arguments, and sends its
//! reply or its error there. Most replies are rows:
//!
//! ```text
//! 4 × f64    numbers, little-endian
//! 32 bytes   an id, padded with zeros
//! a name     in a named row; its length is the first number
//! ```
//!
//! Each module has an export of its own name, so that one is not taken for another.

#![no_std]

#[cfg(feature = "alloc")]
extern crate alloc;

#[cfg(any(feature = "repository", feature = "history"))]
mod cursors;
#[cfg(feature = "fetch")]
mod fetch;
#[cfg(any(feature = "pack", feature = "repository", feature = "history"))]
mod fields;
#[cfg(feature = "files")]
mod file;
#[cfg(all(feature = "sha1", feature = "packs"))]
mod hash;
#[cfg(feature = "history")]
mod history;
#[allow(dead_code, reason = "each module needs a part of it")]
mod host;
#[allow(dead_code, reason = "each module needs a part of it")]
mod memory;
#[cfg(feature = "pack")]
mod pack;
#[cfg(feature = "packs")]
mod packs;
#[cfg(any(feature = "pack", feature = "repository"))]
mod questions;
#[cfg(feature = "reftable")]
mod reftable;
mod report;
#[cfg(feature = "repository")]
mod repository;
#[cfg(feature = "sha1dc")]
mod sha1dc;
#[cfg(feature = "store")]
mod store;
#[allow(dead_code, reason = "each module needs a part of it")]
mod subject;
#[cfg(feature = "writer")]
mod writer;

#[cfg(all(feature = "sha1", feature = "pack"))]
use gitpack::hash::Sha1Dc as Hash;
#[cfg(feature = "sha256")]
use gitpack::hash::Sha256 as Hash;
#[cfg(all(feature = "sha1", feature = "packs"))]
use hash::Hash;

#[cfg(feature = "store")]
type Id = <Hash as gitpack::Hasher>::Id;

#[cfg(feature = "alloc")]
#[global_allocator]
static ALLOCATOR: dlmalloc::GlobalDlmalloc = dlmalloc::GlobalDlmalloc;

/// No input makes the library panic, so only a bug or a host with no memory left gets here.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    core::arch::wasm32::unreachable()
}
