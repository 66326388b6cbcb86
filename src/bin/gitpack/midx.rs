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

/// Finds objects in `packs` through the store's multi-pack-index, if it has one that can be used.
/// One that cannot is worth a warning. `paths` are those of the packs.
pub fn finder<H: crate::format::Hash>(
    _: &crate::repository::Layout,
    _paths: &[std::path::PathBuf],
    _packs: &'static [crate::repository::Packed<H::Id>],
) -> Option<crate::repository::Finder<H::Id>> {
    None
}
