//! `gitpack midx`.

use std::collections::HashSet;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result, bail, ensure};
use gitpack::idx::Idx;
use gitpack::midx::{Builder, Layer, Midx};
use gitpack::{ErrorKind, IndexedPack, ObjectId};

use crate::format::{Hash, by_format};
use crate::input::{self, Bytes};
use crate::options::Global;
use crate::output::{self, Output};
use crate::repository::layers::LayerFiles;
use crate::repository::lock::Pending;
use crate::repository::midx::{NAMES, open};
use crate::repository::{self, Layout, Repository, bitmap, layers};
use crate::sharing;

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
    let layout = Layout::find(&args.store, global)?;
    let Some(dir) = layout.pack_dirs.first() else {
        bail!("{}: a multi-pack-index belongs in a directory of packs", input::name(&args.store));
    };
    by_format!(layout.format, write(args, dir, global))
}

fn write<H: Hash>(args: &Args, dir: &Path, global: &Global) -> Result<()> {
    let name = || dir.display().to_string();
    let pending = Pending::begin(&NAMES, dir)?;
    let (old, covered) =
        if args.incremental { base::<H>(dir, args.bitmap) } else { Default::default() };
    let Some(builder) = gather::<H>(args, dir, &covered)? else { return Ok(()) };
    let (below, mut file) = (old.open(Layer::new)?, Vec::new());
    let written = builder.write_layer(&Midx::chain(below)?, H::default(), &mut file);
    let Some(checksum) = written.with_context(name)? else {
        ensure!(!below.is_empty(), "{}: its packs have no object", name());
        return Ok(());
    };

    let layer_dir = dir.join(NAMES.layer_dir);
    let path = match args.incremental {
        true => sharing::create_dirs(&layer_dir).map(|()| layer_dir.join(NAMES.layer(checksum)))?,
        false => dir.join(NAMES.lone),
    };
    let mut out = Output::derived(&path, &[])?;
    out.write(|out| out.get_mut().write_all(&file))?;
    out.sync()?;
    let bitmap = args.bitmap.then(|| {
        let layers = [below, &[Layer::new(&*file.leak())?]].concat();
        let path = path.with_file_name(bitmap::midx_name(checksum));
        write_bitmap::<H>(&Midx::chain(&layers)?, &path, &args.store, global)
    });
    let bitmap = bitmap.transpose()?.flatten();
    let _locks = pending.lock()?;
    // It is named by the index's checksum, so it means nothing until that is in place.
    bitmap.map(Output::commit).transpose()?;
    out.commit()?;
    if !args.incremental {
        layers::expire::<H::Id>(&NAMES, dir, &[])?;
        expire_companions(dir, &[checksum])?;
        return expire_companions::<H::Id>(&layer_dir, &[]);
    }
    // A lone file that becomes the first layer takes its bitmap along.
    let first = below.first().map(Layer::checksum).transpose()?;
    for (path, _) in companions(dir)?.into_iter().filter(|(_, owner)| Some(*owner) == first) {
        layers::put(&layer_dir.join(path.file_name().unwrap_or_default()), input::load(&path)?)?;
    }
    let chain = layers::link(&NAMES, dir, &old.layers, checksum)?;
    expire_companions::<H::Id>(dir, &[])?;
    expire_companions(&layer_dir, &chain)
}

/// The bitmap of the last layer of `midx`, ready to be put at `path`. As in git, no objects get none.
fn write_bitmap<H: Hash>(
    midx: &Midx<H::Id, Bytes>,
    path: &Path,
    store: &Path,
    global: &Global,
) -> Result<Option<Output>> {
    if midx.count() == 0 {
        return Ok(None);
    }
    let repository = Repository::<H>::open(Layout::find(store, global)?, global)?;
    let mut out = Output::derived(path, &[])?;
    bitmap::write(&repository, midx, path, &mut out)?;
    out.sync()?;
    Ok(Some(out))
}

/// The files that a new layer stands on, and the `.idx` files that they cover. There are none if
/// `git fsck` would refuse them. Git uses a layer's bitmap only if all below it have their `bitmaps`.
fn base<H: Hash>(dir: &Path, bitmaps: bool) -> (LayerFiles, HashSet<PathBuf>) {
    let find = || {
        let files = LayerFiles::find::<H::Id>(&NAMES, &[dir.to_owned()])?.unwrap_or_default();
        files.expect_usable::<H::Id>(&NAMES)?;
        let (midx, paths) = open::<H::Id>(&files, dir)?;
        midx.verify(H::default()).map_err(|error| files.explain(error))?;
        let is_gone = |idx: &&PathBuf| !idx.exists() || !idx.with_extension("pack").exists();
        if let Some(idx) = paths.iter().find(is_gone) {
            bail!("{}: {}: {}", files.path.display(), ErrorKind::MissingPack, idx.display());
        }
        for (layer, (path, _)) in midx.layers().iter().zip(&files.layers).filter(|_| bitmaps) {
            let bitmap = path.with_file_name(bitmap::midx_name(layer.checksum()?));
            ensure!(bitmap.exists(), "{}: it has no bitmap", path.display());
        }
        Ok((files, paths.into_iter().collect()))
    };
    let warn = |error| output::warn(format_args!("{error:#}; starting the chain anew"));
    find().map_err(warn).unwrap_or_default()
}

/// A builder with the packs in `dir` that are not `covered`, unless all are.
fn gather<H: Hash>(
    args: &Args,
    dir: &Path,
    covered: &HashSet<PathBuf>,
) -> Result<Option<Builder<H::Id>>> {
    let name = || dir.display().to_string();
    let mut builder = Builder::new()
        .with_reverse_index(args.reverse_index || args.bitmap)
        .with_version(args.midx_version);
    let (packs, mut added) = (repository::pack_files(dir)?, 0);
    // Unsorted, because git settles a tie between packs by the order of the listing.
    for entry in fs::read_dir(dir).with_context(name)? {
        let path = entry.with_context(name)?.path();
        let pack = path.with_extension("pack");
        if packs.binary_search(&pack).is_err() || covered.contains(&path) {
            continue;
        }
        if path.extension().is_some_and(|it| it == "idx") {
            let idx = input::load(&path)?;
            let opened = input::load(&pack)
                .and_then(|it| Ok(IndexedPack::<H::Id, _>::new(it, Idx::new(idx)?)?));
            if let Err(error) = opened {
                output::warn(format_args!("{}: {error}; it is left out", pack.display()));
                continue;
            }
            add::<H>(&mut builder, idx, &path).with_context(|| input::name(&path))?;
            added += 1;
        } else if path == pack && !path.with_extension("idx").exists() {
            output::warn(format_args!("{}: it has no .idx, and is left out", path.display()));
        }
    }
    if added == 0 {
        ensure!(!covered.is_empty(), "{}: it has no pack with an index", name());
        return Ok(None);
    }
    if let Some(pack) = &args.preferred_pack {
        let file = pack.file_name().unwrap_or_default().as_encoded_bytes();
        let stem = file.strip_suffix(b".pack").or(file.strip_suffix(b".idx")).unwrap_or(file);
        builder.prefer([stem, b".idx"].concat()).with_context(|| pack.display().to_string())?;
    }
    Ok(Some(builder))
}

/// Git's bitmaps and reverse indexes in `dir`, each with the checksum of its multi-pack-index.
fn companions<I: ObjectId>(dir: &Path) -> Result<Vec<(PathBuf, I)>> {
    let with_owner = |path: PathBuf| {
        path.extension().filter(|it| *it == "bitmap" || *it == "rev")?;
        let hex = path.file_stem()?.as_encoded_bytes().strip_prefix(NAMES.layer[0].as_bytes())?;
        I::from_hex(hex).map(|owner| (path, owner))
    };
    Ok(repository::entries(dir)?.into_iter().filter_map(with_owner).collect())
}

/// Removes those of any multi-pack-index but the `kept` ones, as git does.
fn expire_companions<I: ObjectId>(dir: &Path, kept: &[I]) -> Result<()> {
    let stale = companions(dir)?.into_iter().filter(|(_, owner)| !kept.contains(owner));
    stale.for_each(|(path, _)| layers::remove(&path));
    Ok(())
}

fn add<H: Hash>(builder: &mut Builder<H::Id>, idx: Bytes, path: &Path) -> Result<()> {
    let idx = Idx::new(idx)?;
    // Damage that is copied would pass as sound under the new checksum.
    idx.verify(H::default())?;
    let modified = fs::metadata(path.with_extension("pack"))?.modified()?;
    let seconds = modified.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    Ok(builder.add(path.file_name().unwrap_or_default().as_encoded_bytes(), &idx, seconds)?)
}
