//! `gitpack midx`, and using and verifying a store's multi-pack-index.

use std::collections::HashMap;
use std::convert::Infallible;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result, anyhow, bail, ensure};
use gitpack::error::FileKind;
use gitpack::idx::Idx;
use gitpack::midx::{Builder, Layer, Midx};
use gitpack::store::{Location, MultiPack};
use gitpack::{Error, ErrorKind, ObjectId, Objects};

use crate::format::{Hash, by_format};
use crate::graph::layers::{self, Files, Names};
use crate::input::{self, Bytes};
use crate::options::Global;
use crate::output::{self, Output};
use crate::repository::{self, Finder, Layout, Packed};

const NAMES: Names = Names {
    lone: "multi-pack-index",
    layer_dir: "multi-pack-index.d",
    chain: "multi-pack-index-chain",
    layer: ["multi-pack-index-", ".midx"],
};

/// Write pack/multi-pack-index, for the packs in the store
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
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let layout = Layout::find(&args.store, global)?;
    let Some(dir) = layout.pack_dirs.first() else {
        bail!("{}: a multi-pack-index belongs in a directory of packs", input::name(&args.store));
    };
    by_format!(layout.format, write(args, dir))
}

fn write<H: Hash>(args: &Args, dir: &Path) -> Result<()> {
    let name = || dir.display().to_string();
    let mut builder = Builder::new().with_reverse_index(args.reverse_index);
    let (packs, mut added) = (repository::pack_files(dir)?, 0);
    // Unsorted, because git settles a tie between packs by the order of the listing.
    for entry in fs::read_dir(dir).with_context(name)? {
        let path = entry.with_context(name)?.path();
        let pack = path.with_extension("pack");
        if packs.binary_search(&pack).is_err() {
            continue;
        }
        if path.extension().is_some_and(|it| it == "idx") {
            add::<H>(&mut builder, input::load(&path)?, &path)
                .with_context(|| input::name(&path))?;
            added += 1;
        } else if path == pack && !path.with_extension("idx").exists() {
            output::warn(format_args!("{}: it has no .idx, and is left out", path.display()));
        }
    }
    ensure!(added > 0, "{}: it has no pack with an index", name());
    if let Some(pack) = &args.preferred_pack {
        let file = pack.file_name().unwrap_or_default().as_encoded_bytes();
        let stem = file.strip_suffix(b".pack").or(file.strip_suffix(b".idx")).unwrap_or(file);
        builder.prefer([stem, b".idx"].concat()).with_context(|| pack.display().to_string())?;
    }
    let mut out = Output::create(&dir.join(NAMES.lone))?;
    let checksum = out.write(|out| builder.write(H::default(), out))?;
    out.commit()?;
    NAMES.expire::<H::Id>(dir, &[])?;
    expire_companions(dir, Some(checksum))?;
    expire_companions::<H::Id>(&dir.join(NAMES.layer_dir), None)
}

/// Removes git's bitmaps and reverse indexes of any multi-pack-index but `kept`, as git does.
fn expire_companions<I: ObjectId>(dir: &Path, kept: Option<I>) -> Result<()> {
    for path in repository::entries(dir)? {
        let stem = path.file_stem().unwrap_or_default().as_encoded_bytes();
        let owner = stem.strip_prefix(NAMES.layer[0].as_bytes()).and_then(I::from_hex);
        let is_companion = path.extension().is_some_and(|it| it == "bitmap" || it == "rev");
        if is_companion && owner.is_some() && owner != kept {
            layers::remove(&path);
        }
    }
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

/// The index in `files`, and where the `.idx` files of its packs would be in `dir`.
fn open<I: ObjectId>(files: &Files, dir: &Path) -> Result<(Midx<'static, I, Bytes>, Vec<PathBuf>)> {
    let midx = Midx::chain(files.open(Layer::new)?).map_err(|error| files.explain(error))?;
    let paths = midx.pack_names().map(|name| Ok(dir.join(input::to_path(name?.as_bytes()))));
    let paths = paths.collect::<Result<_>>()?;
    Ok((midx, paths))
}

/// For `verify`: one file. A layer lacks what those below it have, so it is checked with its chain.
pub fn verify(path: &Path, bytes: Bytes, global: &Global) -> Result<()> {
    fn file<H: Hash>(path: &Path, bytes: Bytes) -> Result<()> {
        if !path.as_os_str().as_encoded_bytes().ends_with(NAMES.layer[1].as_bytes()) {
            return check::<H>(&Files::lone(path, bytes), layers::home(&NAMES, path));
        }
        let chain = path.with_file_name(NAMES.chain);
        let text = input::load_text(&chain)?.unwrap_or(&[]);
        let listed: Vec<H::Id> = input::lines(text).map_while(H::Id::from_hex).collect();
        let below = listed.iter().position(|id| path.ends_with(NAMES.layer(id)));
        let mut files = Files::named(&NAMES, path, &listed[..below.unwrap_or(0)], &[])?;
        files.layers.push((path.to_owned(), bytes));
        check::<H>(&files, below.and_then(|_| layers::home(&NAMES, path)))
    }
    by_format!(layers::format_of_file(bytes, global), file(path, bytes))
}

/// For `verify`: a chain file, and its layers.
pub fn verify_chain(path: &Path, text: Bytes, global: &Global) -> Result<()> {
    fn chain<H: Hash>(path: &Path, text: Bytes) -> Result<()> {
        check::<H>(&Files::of_chain::<H::Id>(&NAMES, path, text, &[])?, layers::home(&NAMES, path))
    }
    by_format!(layers::format_of_chain(text, global), chain(path, text))
}

fn check<H: Hash>(files: &Files, dir: Option<PathBuf>) -> Result<()> {
    let (midx, paths) = open::<H::Id>(files, dir.as_deref().unwrap_or(Path::new("")))?;
    midx.verify(H::default()).map_err(|error| files.explain(error))?;
    // Away from its packs, a file can be checked only in itself.
    if !dir.is_some_and(|dir| dir.ends_with("pack") || paths.iter().any(|path| path.exists())) {
        return Ok(());
    }
    let (name, mut indexes) = (input::name(&files.path), Vec::new());
    for path in &paths {
        if let Some(gone) =
            [path.with_extension("pack"), path.clone()].iter().find(|it| !it.exists())
        {
            bail!("{name}: {}: {}", ErrorKind::MissingPack, gone.display());
        }
        indexes.push(Idx::new(input::load(path)?).with_context(|| input::name(path))?);
    }
    midx.verify_against(&indexes).map_err(|error| match error.part() {
        Some(pack) if error.file() == Some(FileKind::Idx) => {
            anyhow!("{name}: {}: {error}", paths[pack as usize].display())
        }
        _ => files.explain(error),
    })
}

/// Whether the store's multi-pack-index, if it has one, is as it was written.
pub fn is_intact<H: Hash>(layout: &Layout) -> bool {
    let verify = |dir: &PathBuf| {
        if let Some(files) = Files::find::<H::Id>(&NAMES, std::slice::from_ref(dir))? {
            open(&files, dir)?.0.verify(H::default())?;
        }
        anyhow::Ok(())
    };
    layout.pack_dirs.first().is_none_or(|dir| verify(dir).is_ok())
}

/// Finds objects in `packs` through the store's multi-pack-index, if it has one that can be used.
/// One that cannot is worth a warning. `paths` are those of the packs.
pub fn finder<H: Hash>(
    layout: &Layout,
    paths: &[PathBuf],
    packs: &'static [Packed<H::Id>],
) -> Option<Finder<H::Id>> {
    let found = Indexed::find(layout.pack_dirs.first()?, paths, packs);
    let warn = |error: &_| output::warn(format_args!("{error:#}; going on without it"));
    Some(Box::new(found.inspect_err(warn).ok()??))
}

/// Packs behind a multi-pack-index, numbered as the repository numbers them.
struct Indexed<I: ObjectId> {
    objects: MultiPack<'static, Packed<I>, Bytes>,
    /// The repository's number for each part of `objects`.
    numbers: Vec<Option<u32>>,
    packs: &'static [Packed<I>],
}

impl<I: ObjectId> Indexed<I> {
    fn find(dir: &Path, paths: &[PathBuf], packs: &'static [Packed<I>]) -> Result<Option<Self>> {
        let Some(files) = Files::find::<I>(&NAMES, &[dir.to_owned()])? else { return Ok(None) };
        let (midx, named) = open(&files, dir)?;
        let mut uncovered: HashMap<_, u32> = paths.iter().zip(0..).collect();
        let mut numbers: Vec<_> =
            named.iter().map(|idx| uncovered.remove(&idx.with_extension("pack"))).collect();
        numbers.extend(paths.iter().filter_map(|path| uncovered.get(path).copied()).map(Some));
        let ordered: Vec<_> = numbers.iter().map(|it| it.map(|n| packs[n as usize])).collect();
        Ok(Some(Self { objects: MultiPack::new(midx, ordered.leak())?, numbers, packs }))
    }
}

impl<I: ObjectId> Objects for Indexed<I> {
    type Id = I;
    type Error = Infallible;

    fn parts(&self) -> u32 {
        self.packs.parts()
    }

    fn locate(&self, id: &I) -> Result<Option<Location>, Error<Infallible>> {
        match self.objects.locate(id) {
            Ok(None) => Ok(None),
            Ok(Some(Location::Packed { part, offset })) => {
                Ok(self.numbers[part as usize].map(|part| Location::Packed { part, offset }))
            }
            // The packs' own indexes get past a damaged entry, or else name the file at fault.
            _ => self.packs.locate(id),
        }
    }

    fn read_at<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<Infallible>> {
        self.packs.read_at(part, offset, buf)
    }
}
