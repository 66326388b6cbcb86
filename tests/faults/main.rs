//! Damaged files and failing devices, for every format and job. Updates and fetches have their own
//! tests.
#![cfg(feature = "fast")]

#[path = "../common/mod.rs"]
mod common;
#[path = "../samples/mod.rs"]
mod samples;
#[path = "../checks/shelf.rs"]
mod shelf;

mod formats;
mod jobs;
mod rig;
mod writers;
