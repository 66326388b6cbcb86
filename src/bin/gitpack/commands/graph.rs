//! `gitpack graph`.

use std::path::PathBuf;

use anyhow::Result;
use gitpack::graph::{FilterVersion, Split};
use gitpack::host::GraphOptions;

use crate::options::Global;
use crate::store::{self, with_repository};

/// Write info/commit-graph, or a layer of its chain, for the commits in packs and those that refs reach
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  gitpack graph . --changed-paths\n  gitpack graph .git --split"
)]
pub struct Args {
    /// A repository or its objects
    store: PathBuf,
    /// Add filters, which speed up the log of a path [default: as the graph so far has them]
    #[arg(long, value_name = "VERSION", num_args = 0..=1, require_equals = true)]
    changed_paths: Option<Option<Version>>,
    /// Write no filters, even if the graph so far has them
    #[arg(long, conflicts_with = "changed_paths")]
    no_changed_paths: bool,
    /// Take only the commits that refs reach
    #[arg(long)]
    reachable: bool,
    /// Write a layer of the chain
    #[arg(long, value_name = "RULE", num_args = 0..=1, require_equals = true, default_missing_value = "merge")]
    split: Option<SplitRule>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Version {
    #[value(name = "1")]
    One,
    #[value(name = "2")]
    Two,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum SplitRule {
    Merge,
    NoMerge,
    Replace,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let options = GraphOptions::new().with_only_reachable(args.reachable);
    let options = match args.changed_paths {
        Some(Some(Version::One)) => options.with_filter_version(FilterVersion::V1),
        Some(Some(Version::Two)) => options.with_filter_version(FilterVersion::V2),
        Some(None) => options.with_filters(true),
        None if args.no_changed_paths => options.with_filters(false),
        None => options,
    };
    let options = match args.split {
        Some(SplitRule::Merge) => options.with_split(Split::Merge),
        Some(SplitRule::NoMerge) => options.with_split(Split::NoMerge),
        Some(SplitRule::Replace) => options.with_split(Split::Replace),
        None => options,
    };
    let as_git = store::options(global).with_unindexed_packs(false);
    with_repository!(&args.store, global, as_git, |it| store::commit(it.prepare_graph(options)?))
}
