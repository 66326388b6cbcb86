//! `gitpack index --fix-thin`.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use gitpack::error::Device;
use gitpack::host::Repository;
use gitpack::{IndexedPack, ObjectId, Store, packer};

use super::args::Args;
use super::write::write;
use crate::format::{self, Hash};
use crate::options::Global;
use crate::output::{self, Output};
use crate::store::{self, with_repository};
use crate::{content, input};

pub fn run(args: &Args, store: &Path, idx: &Path, global: &Global) -> Result<()> {
    for input in [&args.pack, store, idx] {
        output::expect_apart(input, &idx.with_extension("pack"))?;
    }
    with_repository!(store, global, store::options(global), |it| complete(args, store, it, idx))
}

fn complete<H: Hash>(
    args: &Args,
    store: &Path,
    repository: Repository<H>,
    idx: &Path,
) -> Result<()> {
    let name = input::name(&args.pack);
    let mut pack = input::load_or_stdin(&args.pack)?;
    content::expect_pack(pack).context(name.clone())?;
    let path = idx.with_extension("pack");
    store::expect_apart(&repository, &path)?;
    let mut table = repository.index_thin(pack);
    if let Err(error) = &table
        && let Some(end) = input::end_in_stream(&args.pack, error)
    {
        pack = &pack[..end as usize];
        table = repository.index_thin(pack);
    }
    let table = match table {
        Ok(table) => table,
        Err(error) if error.part().is_some() => return Err(repository.explain(error).into()),
        Err(error) => match (format::of_sound_pack(pack), H::Id::FORMAT) {
            (Some(real), given) if real != given => {
                bail!("{name}: the pack's object format is {real}, and the store's is {given}")
            }
            _ if error.device().is_some() => bail!("{name}: {error}"),
            _ => return Err(error.erase()).context(name),
        },
    };

    let mut out = Output::derived(&path, &[&args.pack, store])?;
    let thin = IndexedPack::new(pack, table)?;
    let mut reader = repository.reader();
    let mut bases = Store::owning(&repository, reader.workspace());
    let table = packer::complete(&thin, &mut bases, H::default(), out.sink());
    let table = table.map_err(|error| match error.device() {
        Some(Device::Sink(_)) => anyhow!("{}: {error}", path.display()),
        _ if error.part().is_some() => repository.explain(error).into(),
        _ => anyhow!("{name}: {error}"),
    })?;
    // The user has not named that file, so it stays. It may be from an earlier run.
    let is_this_pack = |old: &[u8]| {
        old.ends_with(table.pack_checksum().as_ref()) && format::of_sound_pack(old).is_some()
    };
    match path.symlink_metadata() {
        Err(_) => write::<H>(args, &table, idx, Some(out)),
        Ok(_) if path.is_file() && is_this_pack(input::load_or_stdin(&path)?) => {
            write::<H>(args, &table, idx, None)
        }
        Ok(_) => bail!("{}: the completed pack would replace this file", path.display()),
    }
}
