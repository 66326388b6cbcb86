//! `gitpack cat`.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use gitpack::host::RepositoryOptions;

use crate::options::{self, Global};
use crate::output;
use crate::store::{self, with_repository};

/// An object up to this size is checked before any of it is printed. A larger one is streamed.
const MAX_CHECKED_FIRST: u64 = 32 << 20;

/// Print an object's raw content
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  gitpack cat . HEAD\n  gitpack cat history.bundle v1.2:src/main.rs"
)]
pub struct Args {
    /// A pack, a bundle, a repository or its objects
    store: PathBuf,
    /// An id, a prefix or a ref, perhaps with :path/to/file
    name: OsString,
    /// Keep bases of deltas in a temporary file once they pass this [default: 512M]
    #[arg(long, value_name = "SIZE", value_parser = options::size)]
    memory: Option<u64>,
    /// Where that file goes [default: TMPDIR]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let options =
        args.memory.into_iter().fold(store::options(global), RepositoryOptions::with_memory);
    let options = args.scratch.iter().fold(options, RepositoryOptions::with_scratch_dir);
    with_repository!(&args.store, global, options, |repository| {
        let id = repository.resolve(args.name.as_encoded_bytes())?;
        let size = repository.header(&id)?.size();
        output::print(|out| {
            if size <= MAX_CHECKED_FIRST.min(args.memory.map_or(u64::MAX, |memory| memory / 2)) {
                return Ok(out.write_all(&repository.read(&id)?.1)?);
            }
            Ok(repository.write_to(&id, out).map(drop)?)
        })
    })
}
