//! `gitpack cat`.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use gitpack::host::RepositoryOptions;

use crate::options::{self, Global};
use crate::output;
use crate::store::{self, with_repository};

/// Print an object's raw content
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  gitpack cat . HEAD\n  gitpack cat history.bundle v1.2:src/main.rs\n  \
                  gitpack cat . HEAD:disk.img --offset 1M --length 4K"
)]
pub struct Args {
    /// A pack, a bundle, a repository or its objects
    store: PathBuf,
    /// An id, a prefix or a ref, perhaps with :path/to/file
    name: OsString,
    /// Start at this byte
    #[arg(long, value_name = "N", value_parser = options::size, default_value = "0")]
    offset: u64,
    /// Print at most this many bytes
    #[arg(long, value_name = "N", value_parser = options::size)]
    length: Option<u64>,
    /// Read the object in this much memory; more only makes it faster [default: 512M]
    #[arg(long, value_name = "SIZE", value_parser = options::size)]
    memory: Option<u64>,
    /// Where a temporary file goes if the object is damaged, or a tree is huge [default: TMPDIR]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let options =
        args.memory.into_iter().fold(store::options(global), RepositoryOptions::with_memory);
    let options = args.scratch.iter().fold(options, RepositoryOptions::with_scratch_dir);
    with_repository!(&args.store, global, options, |repository| {
        let id = repository.resolve(args.name.as_encoded_bytes())?;
        let end = args.offset.saturating_add(args.length.unwrap_or(u64::MAX));
        output::print(|out| Ok(repository.write_range(&id, args.offset..end, out).map(drop)?))
    })
}
