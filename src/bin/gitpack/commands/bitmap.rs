//! `gitpack bitmap`.

use std::path::PathBuf;

use anyhow::Result;

use crate::options::Global;
use crate::store::{self, with_repository};

/// Write the reachability bitmap of the store's one pack
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  gitpack bitmap .\n  gitpack bitmap history.pack")]
pub struct Args {
    /// A repository, its objects, a directory with a pack, or a pack
    store: PathBuf,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    with_repository!(&args.store, global, store::options(global), |repository| {
        store::commit(repository.prepare_bitmap()?)
    })
}
