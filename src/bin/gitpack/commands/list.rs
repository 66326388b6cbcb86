//! `gitpack list`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use gitpack::ObjectId;
use gitpack::host::Listed;

use crate::options::Global;
use crate::output;
use crate::store::{self, with_repository};

/// Print ID KIND SIZE for each object, sorted by id
#[derive(clap::Args)]
#[command(after_help = "Example:\n  gitpack list history.pack -v")]
pub struct Args {
    /// A pack, a bundle, a repository or its objects
    store: PathBuf,
    /// Add packed size, offset, depth and base; a - stands where there is none
    #[arg(short, long)]
    verbose: bool,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    with_repository!(&args.store, global, store::options(global), |repository| {
        output::print(|out| Ok(repository.list(|object| line(out, object, args.verbose))?))
    })
}

fn line(out: &mut impl Write, object: &Listed<impl ObjectId>, verbose: bool) -> io::Result<()> {
    let (id, header) = (object.id(), object.header());
    if !verbose {
        return writeln!(out, "{id} {} {}", header.kind().name(), header.size());
    }
    let damaged =
        || io::Error::other(format!("{id}: its pack is damaged, so -v cannot describe it"));
    let stored = object.stored_size().ok_or_else(damaged)?;
    write!(out, "{id} {} {} {stored} ", header.kind(), header.size())?;
    match (object.offset(), object.base()) {
        (Some(offset), Some(base)) => writeln!(out, "{offset} {} {base}", object.depth()),
        (Some(offset), None) => writeln!(out, "{offset} 0 -"),
        (None, _) => writeln!(out, "- 0 -"),
    }
}
