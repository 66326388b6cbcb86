//! Getting a release onto a device.

pub mod apply;
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
mod boot;
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
pub mod bootloaders;
#[cfg(feature = "fetch")]
pub mod fetch;
#[cfg(feature = "fetch")]
mod install;
#[cfg(feature = "alloc")]
pub mod prepare;
#[cfg(feature = "fetch")]
mod protocol;
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
pub mod updater;
