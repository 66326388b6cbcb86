//! `gitpack bitmap`.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use gitpack::host::internal::StoreKind;
use gitpack::rev::Rev;

use crate::format::{Hash, by_format};
use crate::input;
use crate::options::Global;
use crate::output::Output;
use crate::repository::{Layout, Repository, bitmap};

/// Write the reachability bitmap of the store's one pack
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  gitpack bitmap .\n  gitpack bitmap history.pack")]
pub struct Args {
    /// A repository, its objects, a directory with a pack, or a pack
    store: PathBuf,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let layout = Layout::find(&args.store, global)?;
    if matches!(layout.kind, StoreKind::Bundle(_)) || input::is_stdin(&args.store) {
        bail!("{}: a bitmap belongs beside the file of a pack", input::name(&args.store));
    }
    by_format!(layout.format, write(args, layout, global))
}

fn write<H: Hash>(args: &Args, layout: Layout, global: &Global) -> Result<()> {
    let repository = Repository::<H>::open(layout, global)?;
    let dir = repository.layout.pack_dirs.first();
    // An alternate's packs are not ours, and no ref reaches into a cruft pack.
    let own = repository.packs.iter().zip(&repository.pack_paths).filter(|(_, path)| {
        dir.is_none_or(|dir| path.starts_with(dir) && !path.with_extension("mtimes").exists())
    });
    let (idx, path) = match own.collect::<Vec<_>>()[..] {
        [(pack, path)] => (pack.index().clone(), path),
        [] => bail!("{}: it has no pack", input::name(&args.store)),
        _ => bail!(
            "{}: it has several packs; `gitpack midx --bitmap` writes one bitmap for all",
            input::name(&args.store)
        ),
    };
    let name = || path.with_extension("idx").display().to_string();
    // Damage that is copied would pass as sound under the new checksum.
    idx.verify(H::default()).with_context(name)?;
    let rev = idx.to_rev(H::default()).with_context(name)?;
    let index = (idx, Rev::new(gitpack::host::internal::Bytes::Static(rev.leak()))?);
    let path = path.with_extension("bitmap");
    let mut out = Output::derived(&path, &[])?;
    bitmap::write(&repository, &index, &path, &mut out)?;
    out.commit()
}
