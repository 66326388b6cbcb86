//! `gitpack bitmap`.

use std::path::PathBuf;

use anyhow::Result;
use gitpack::host::Layout;

use crate::format::{Hash, by_format};
use crate::options::Global;
use crate::store;

/// Write the reachability bitmap of the store's one pack
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  gitpack bitmap .\n  gitpack bitmap history.pack")]
pub struct Args {
    /// A repository, its objects, a directory with a pack, or a pack
    store: PathBuf,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let (layout, format) = store::find(&args.store, global)?;
    by_format!(format, write(layout))
}

fn write<H: Hash>(layout: Layout) -> Result<()> {
    store::commit(store::open::<H>(layout)?.prepare_bitmap()?)
}
