//! The protocol client, and installing what it brings into slots.

#[path = "../support/mod.rs"]
mod support;

#[cfg(all(feature = "fetch", feature = "alloc"))]
mod protocol;
#[cfg(all(feature = "fetch", feature = "alloc"))]
mod protocol_old;
#[cfg(all(feature = "fetch", feature = "alloc"))]
mod protocol_questions;
#[cfg(all(unix, feature = "fetch", feature = "embedded-storage", feature = "alloc"))]
mod slots;
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
mod slots_directory;
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
mod slots_faults;
#[cfg(all(feature = "fetch", feature = "embedded-storage", feature = "alloc"))]
mod slots_packs;
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
mod slots_running;
#[cfg(all(
    feature = "fetch",
    feature = "embedded-storage",
    feature = "alloc",
    feature = "ed25519"
))]
mod slots_signed;
#[cfg(all(feature = "fetch", feature = "embedded-storage", feature = "alloc"))]
mod slots_wear;
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
mod stored;
