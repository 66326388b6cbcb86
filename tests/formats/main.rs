//! The files beside the packs, and the questions about history that they answer.
#![cfg(feature = "alloc")]

#[path = "../support/mod.rs"]
mod support;

mod ancestry;
mod bitmap;
mod chunk;
mod draft;
mod flaky;
mod graph;
mod history;
mod levels;
mod log;
mod midx;
mod midx_chain;
mod multi_pack;
mod packed_refs;
mod reftable;
#[cfg(feature = "ed25519")]
mod sshsig;
mod writers;
