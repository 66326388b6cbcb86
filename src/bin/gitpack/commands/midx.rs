//! `gitpack midx`.

use std::path::PathBuf;

use anyhow::Result;
use gitpack::host::MidxOptions;

use crate::options::Global;
use crate::store::{self, with_repository};

/// Write pack/multi-pack-index, or a layer of its chain, for the packs in the store
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  gitpack midx .\n  gitpack midx .git --preferred-pack pack-1a2b.pack"
)]
pub struct Args {
    /// A repository, its objects, or a directory of packs
    store: PathBuf,
    /// Take an object from this pack if several have it [default: from the newest]
    #[arg(long, value_name = "NAME")]
    preferred_pack: Option<PathBuf>,
    /// Add the order of objects that git's bitmaps rely on (RIDX and BTMP)
    #[arg(long)]
    reverse_index: bool,
    /// Also write its reachability bitmap, and that order
    #[arg(long)]
    bitmap: bool,
    /// Write a layer of the chain, for the packs that it lacks
    #[arg(long)]
    incremental: bool,
    /// The version of the new file; git reads 2 from 2.54 on
    #[arg(long, value_name = "1|2", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=2))]
    midx_version: u32,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let options = MidxOptions::new()
        .with_reverse_index(args.reverse_index)
        .with_bitmap(args.bitmap)
        .with_incremental(args.incremental)
        .with_version(args.midx_version);
    let options = args.preferred_pack.iter().fold(options, MidxOptions::with_preferred_pack);
    let as_git = store::options(global).with_unindexed_packs(false);
    with_repository!(&args.store, global, as_git, |it| store::commit(it.prepare_midx(&options)?))
}
