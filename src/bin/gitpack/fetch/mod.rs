//! Not written yet.

use anyhow::{Result, bail};

use crate::options::Global;

/// Not written yet
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: &Args, _: &Global) -> Result<()> {
    bail!("not written yet")
}
