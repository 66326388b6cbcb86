//! What a device does: flash, updates that are applied in one pass, and the updater.

#[path = "../support/mod.rs"]
mod support;

mod apply;
mod apply_faults;
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
mod esp_idf;
#[cfg(feature = "embedded-storage")]
mod flash;
#[cfg(feature = "embedded-storage")]
mod history;
#[cfg(feature = "alloc")]
mod patch;
#[cfg(all(
    feature = "fetch",
    feature = "embedded-storage-async",
    feature = "p256",
    feature = "std"
))]
mod updater;
