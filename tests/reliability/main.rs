//! The promises of `docs/reliability.md`, which hold for every format and job.

#[path = "../support/mod.rs"]
mod support;

#[cfg(all(
    feature = "embedded-storage-async",
    feature = "fast",
    feature = "fetch",
    feature = "sha256"
))]
mod checks;
#[cfg(all(
    feature = "embedded-storage-async",
    feature = "fast",
    feature = "fetch",
    feature = "sha256"
))]
mod engines;
#[cfg(feature = "fast")]
mod faults;
mod fuzz_cases;
#[cfg(feature = "alloc")]
mod growth;
#[cfg(feature = "alloc")]
mod kernel;
mod limits;
mod machines;
#[cfg(all(
    feature = "embedded-storage-async",
    feature = "fast",
    feature = "fetch",
    feature = "sha256"
))]
mod properties;
#[cfg(feature = "alloc")]
mod ranges;
#[cfg(all(
    feature = "embedded-storage-async",
    feature = "fast",
    feature = "fetch",
    feature = "sha256"
))]
mod updater_seeds;
