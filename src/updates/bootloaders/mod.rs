//! What an [`Updater`](crate::updater::Updater) must know of MCUboot and of ESP-IDF's bootloader. Nothing
//! in here does I/O.
//!
//! `docs/bootloaders.md` shows both in use, and `embassy-boot` too.

pub mod esp_idf;
pub mod mcuboot;
