//! The `gitpack` command, as a shell sees it.
#![cfg(feature = "cli")]

// For the parser of `config`, whose source a test includes.
extern crate alloc;

#[path = "../support/mod.rs"]
mod support;

mod apply;
mod bitmap;
mod costs;
#[cfg(unix)]
mod fetch;
#[cfg(unix)]
mod files;
mod graph;
#[cfg(unix)]
mod interrupted;
mod log;
mod memory;
mod pack;
#[cfg(unix)]
mod parsers;
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
mod provision;
mod read;
#[cfg(unix)]
mod repository;
#[cfg(unix)]
mod safety;
#[cfg(unix)]
mod signers;
#[cfg(unix)]
mod update;
