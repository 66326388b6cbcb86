//! The arguments of `gitpack index`.

use std::path::PathBuf;

use gitpack::idx::Version;

use crate::options;

/// Verify a pack, write its index and print its checksum
#[derive(clap::Args)]
#[command(after_help = "Examples:
  gitpack index history.pack --rev
  gitpack index history.pack --memory 1M
  gitpack index history.pack --memory 8K --scratch /tmp
  gitpack index thin.pack --fix-thin .git -o complete.idx")]
pub struct Args {
    /// The pack, or - for standard input
    pub pack: PathBuf,
    /// Where to write the index [default: beside the pack]
    #[arg(short, long, value_name = "IDX")]
    pub output: Option<PathBuf>,
    /// Also write the reverse index, beside the index
    #[arg(long)]
    pub rev: bool,
    /// The index's version, and the offset above which it uses 64 bits
    #[arg(long, value_name = "1|2[,OFFSET]", default_value = "2", value_parser = version)]
    pub index_version: Version,
    /// How many threads to use; 0 is one for each core
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub threads: usize,
    /// The most bytes of inflated entries that each thread keeps at a time [default: 96M]
    #[arg(long, value_name = "SIZE", value_parser = options::size, conflicts_with_all = ["memory", "fix_thin"])]
    pub cache: Option<u64>,
    /// Use the heap-free code on one thread, with this much memory besides the entry table
    #[arg(long, value_name = "SIZE", value_parser = options::size, conflicts_with = "fix_thin")]
    pub memory: Option<u64>,
    /// With --memory: keep what does not fit in temporary files in this directory; 8K is then enough
    #[arg(long, value_name = "DIR", requires = "memory")]
    pub scratch: Option<PathBuf>,
    /// Complete a thin pack with bases from STORE, and write it beside IDX under the same stem
    #[arg(long, value_name = "STORE", requires = "output")]
    pub fix_thin: Option<PathBuf>,
}

fn version(text: &str) -> Result<Version, &'static str> {
    let (version, threshold) =
        match text.split_once(',').map_or((text, None), |(a, b)| (a, Some(b))) {
            ("1", threshold) => (Version::V1, threshold),
            ("2", threshold) => (Version::V2, threshold),
            _ => return Err("the version is 1 or 2"),
        };
    let Some(threshold) = threshold else { return Ok(version) };
    let number = threshold
        .strip_prefix("0x")
        .map_or_else(|| threshold.parse(), |hex| u32::from_str_radix(hex, 16));
    number
        .ok()
        .and_then(|number| version.with_threshold(number).ok())
        .ok_or("OFFSET is a number from 12 to 0x7fffffff")
}
