//! What must hold for any input, one check for each family of parsers. The targets of `ci/fuzz` and
//! the property tests both call them.
//!
//! A check panics if the library does, or if it breaks a promise. It returns whether the library
//! took the input for sound, so that a caller can tell that it gets past the checksums.

mod bitmap;
mod bootloaders;
mod delta;
mod drivers;
pub mod evidence;
mod graph;
mod idx;
mod indexers;
pub mod inflate;
mod input;
mod install;
mod installable;
mod lines;
mod midx;
mod object;
mod pack;
mod patch;
mod range;
pub mod recipe;
mod refs;
mod reftable;
mod sshsig;
pub mod standalone;
pub mod updater;

use gitpack::hash::{Sha1, Sha256};
use gitpack::{Limit, Limits};
pub use input::Input;

use crate::support::Shelf;

/// Low enough that no input takes long, and high enough for objects larger than a window.
const LIMITS: Limits = Limits::new()
    .with(Limit::ObjectSize, LARGEST as u64)
    .with(Limit::ObjectCount, 300)
    .with(Limit::TreeDepth, 12)
    .with(Limit::TreeEntries, 500);

const LARGEST: usize = 80_000;

macro_rules! checks {
    ($($name:ident),*) => {$(
        pub fn $name(bytes: &[u8]) -> bool {
            match Input::parse(bytes) {
                Some(input) if input.is_sha256() => $name::check::<Sha256>(&input),
                Some(input) => $name::check::<Sha1>(&input),
                None => false,
            }
        }
    )*};
}

checks!(
    bitmap,
    bootloaders,
    delta,
    graph,
    idx,
    indexers,
    install,
    lines,
    midx,
    object,
    pack,
    patch,
    range,
    refs,
    reftable,
    sshsig,
    standalone,
    updater
);

pub fn inflate(bytes: &[u8]) -> bool {
    Input::parse(bytes).is_some_and(|input| inflate::check(&input))
}
