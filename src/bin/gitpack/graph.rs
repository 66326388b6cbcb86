//! Not written yet.

use anyhow::{Result, bail};

use crate::options::Global;

/// Not written yet
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: &Args, _: &Global) -> Result<()> {
    bail!("not written yet")
}

/// For `verify`: one file of this format. Messages name the file.
pub fn verify(_path: &std::path::Path, _bytes: crate::input::Bytes, _: &Global) -> Result<()> {
    bail!("not written yet")
}

/// For `verify`: a chain file, and its layers.
pub fn verify_chain(
    _path: &std::path::Path,
    _bytes: crate::input::Bytes,
    _: &Global,
) -> Result<()> {
    bail!("not written yet")
}
