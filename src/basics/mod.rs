//! What all else stands on: ids and hashes, errors, byte sources, flash, zlib and varints.

pub(crate) mod crc;
pub(crate) mod engine;
pub mod error;
#[cfg(feature = "embedded-storage")]
pub mod flash;
pub mod hash;
pub(crate) mod heapsort;
pub(crate) mod limits;
pub(crate) mod memory;
pub(crate) mod progress;
pub(crate) mod scratch;
pub(crate) mod sink;
mod slice;
pub mod source;
pub(crate) mod varint;
pub mod zlib;

/// Whether the target is a chip on which a kilobyte of code counts for more than a little speed.
/// No result depends on it. With `GITPACK_MICROCONTROLLER` set during the build, any target is one,
/// so that `ci/microcontroller` can test and fuzz that code on a host.
pub(crate) const MICROCONTROLLER: bool = cfg!(all(target_os = "none", target_pointer_width = "32"))
    || option_env!("GITPACK_MICROCONTROLLER").is_some();
