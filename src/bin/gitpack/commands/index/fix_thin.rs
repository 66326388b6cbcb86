//! `gitpack index --fix-thin`.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use gitpack::error::Device;
use gitpack::{IndexedPack, ObjectId, Progress, packer};

use super::args::Args;
use super::write::write;
use crate::content;
use crate::format::{self, Hash, by_format};
use crate::input;
use crate::options::Global;
use crate::output::{self, Output};
use crate::progress::Bar;
use crate::repository::{Layout, Repository};

pub fn run(args: &Args, store: &Path, idx: &Path, global: &Global) -> Result<()> {
    for input in [&args.pack, store, idx] {
        output::expect_apart(input, &idx.with_extension("pack"))?;
    }
    let layout = Layout::find(store, global)?;
    by_format!(layout.format, complete(args, layout, idx, global))
}

fn complete<H: Hash>(args: &Args, layout: Layout, idx: &Path, global: &Global) -> Result<()> {
    let name = input::name(&args.pack);
    let mut pack = input::load_or_stdin(&args.pack)?;
    content::expect_pack(pack).context(name.clone())?;
    let repository = Repository::<H>::open(layout, global)?;
    let path = idx.with_extension("pack");
    repository.pack_paths.iter().try_for_each(|pack| output::expect_apart(pack, &path))?;
    let mut bar = Bar::new("Indexing");
    let mut show = |progress: Progress| bar.set(progress.done(), progress.total());
    let mut table = repository.index_thin(pack, &mut show);
    if let Err(error) = &table
        && let Some(end) = input::end_in_stream(&args.pack, error)
    {
        pack = &pack[..end as usize];
        table = repository.index_thin(pack, &mut show);
    }
    let table = match table {
        Ok(table) => table,
        Err(error) if error.part().is_some() => return Err(repository.explain(error)),
        Err(error) => match (format::of_sound_pack(pack), H::Id::FORMAT) {
            (Some(real), given) if real != given => {
                bail!("{name}: the pack's object format is {real}, and the store's is {given}")
            }
            _ => bail!("{name}: {error}"),
        },
    };

    let mut out = Output::derived(&path, &[&args.pack, &repository.layout.path])?;
    let thin = IndexedPack::new(pack, table)?;
    let table = packer::complete(&thin, &mut repository.store(), H::default(), out.sink());
    let table = table.map_err(|error| match error.device() {
        Some(Device::Sink(_)) => anyhow!("{}: {error}", path.display()),
        _ if error.part().is_some() => repository.explain(error),
        _ => anyhow!("{name}: {error}"),
    })?;
    // The user has not named that file, so it stays. It may be from an earlier run.
    let is_this_pack = |old: &[u8]| {
        old.ends_with(table.pack_checksum().as_ref()) && format::of_sound_pack(old).is_some()
    };
    match path.symlink_metadata() {
        Err(_) => write::<H>(args, &table, idx, Some(out)),
        Ok(_) if path.is_file() && is_this_pack(input::load(&path)?) => {
            write::<H>(args, &table, idx, None)
        }
        Ok(_) => bail!("{}: the completed pack would replace this file", path.display()),
    }
}
