//! One module a format: its layout, a checked view, `verify` and a writer. No policy.

pub mod bitmap;
pub mod bundle;
pub mod chunk;
#[cfg(feature = "alloc")]
pub(crate) mod config;
pub mod delta;
mod fanout;
pub mod graph;
pub mod idx;
pub mod midx;
pub mod mtimes;
pub mod object;
pub mod pack;
pub mod patch;
mod ref_name;
pub mod refs;
pub mod reftable;
pub mod rev;
mod sidecar;
pub mod sshsig;
