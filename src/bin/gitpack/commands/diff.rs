//! `gitpack diff`.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use gitpack::error::Erased;
use gitpack::hash::ObjectFormat;
use gitpack::zlib::Compression;
use gitpack::{Error, Limit, packer, patch};

use crate::format::{Hash, by_format};
use crate::input;
use crate::options::{self, Global};
use crate::output::{self, Output};

/// Write a pack that turns one file into another, and print the new file's id
#[derive(clap::Args)]
#[command(after_help = "Examples:
  gitpack diff v1.bin v2.bin -o update.pack --inflate-window 1K
  gitpack diff v1.bin v2.bin -o update.patch --patch")]
pub struct Args {
    /// The file that the receiver has
    old: PathBuf,
    /// The file that it is to get
    new: PathBuf,
    /// Where to write the pack
    #[arg(short, long, value_name = "PACK")]
    output: PathBuf,
    /// The window that a reader needs, from 512 to 32K
    #[arg(long, value_name = "SIZE", default_value = "32K", value_parser = options::inflate_window)]
    inflate_window: Compression,
    /// Write a patch in place of a pack: about half the size for machine code, but git cannot read it
    #[arg(long)]
    patch: bool,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    by_format!(global.object_format.unwrap_or(ObjectFormat::Sha1), diff(args, global))
}

fn diff<H: Hash>(args: &Args, global: &Global) -> Result<()> {
    let [old, new] = [&args.old, &args.new].map(|path| -> Result<_> {
        output::expect_apart(path, &args.output)?;
        let admit = |size| {
            ensure!(!args.patch || size < 1 << 31, "a patch is for files of less than 2 GiB");
            Ok(global.limits().check(Limit::ObjectSize, size).map_err(Error::<Erased>::new)?)
        };
        let named = || path.display().to_string();
        // A pipe tells its size only once it has been read.
        admit(path.metadata().with_context(named)?.len()).with_context(named)?;
        let bytes = input::read(path)?;
        admit(bytes.len() as u64).with_context(named).map(|()| bytes)
    });
    let (old, new) = (old?, new?);
    let mut out = Output::create_from(&args.output, &[&args.old, &args.new])?;
    let id = out.write(|out| match args.patch {
        true => patch::write(old, new, args.inflate_window, H::default(), out),
        false => packer::diff(old, new, args.inflate_window, H::default(), out),
    })?;
    out.commit()?;
    output::print_line(id)
}
