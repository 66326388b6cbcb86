//! Making a store's multi-pack-index, or the next layer of its chain.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;
use std::vec::Vec;

use super::pending::{NewLayer, PendingWrite, Target};
use crate::basics::error::{ErrorKind, Misuse};
use crate::basics::hash::Hasher;
use crate::formats::idx::Idx;
use crate::formats::midx::{Builder, Layer, Midx};
use crate::host::repository::Repository;
use crate::host::repository::bytes::Whole;
use crate::host::repository::error::{InFile, RepositoryError, Result};
use crate::host::repository::finder::{expect_packs, idx_paths, verified_midx};
use crate::host::repository::layers::{LayerFiles, MIDX};
use crate::host::repository::objects::Database;

/// Settings for [`Repository::prepare_midx`].
#[derive(Clone, Debug, Default)]
pub struct MidxOptions {
    preferred_pack: Option<PathBuf>,
    reverse_index: bool,
    bitmap: bool,
    incremental: bool,
    version: Option<u32>,
}

impl MidxOptions {
    /// One file of version 1, which takes each object from the newest pack that has it.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes an object from the pack of this name, if several have it.
    #[must_use]
    pub fn with_preferred_pack(self, pack: impl Into<PathBuf>) -> Self {
        Self { preferred_pack: Some(pack.into()), ..self }
    }

    /// Whether to add the order of objects that bitmaps rely on.
    #[must_use]
    pub fn with_reverse_index(self, reverse_index: bool) -> Self {
        Self { reverse_index, ..self }
    }

    /// Whether to add that order, and write the reachability bitmap too.
    #[must_use]
    pub fn with_bitmap(self, bitmap: bool) -> Self {
        Self { bitmap, ..self }
    }

    /// Whether to write a layer of the chain, for the packs that it lacks. A chain that git would
    /// refuse is started anew.
    #[must_use]
    pub fn with_incremental(self, incremental: bool) -> Self {
        Self { incremental, ..self }
    }

    /// The version of the new file, 1 or 2. Git reads 2 from 2.54 on.
    #[must_use]
    pub fn with_version(self, version: u32) -> Self {
        Self { version: Some(version), ..self }
    }
}

/// What a new layer stands on.
struct Base<I> {
    files: LayerFiles,
    layers: Vec<Layer<I, Whole>>,
    /// The `.idx` files that it covers.
    covered: HashSet<PathBuf>,
}

impl<H: Hasher + Clone + Send> Repository<H> {
    /// Makes `pack/multi-pack-index`, or a layer of its chain, for the store's own packs that have an
    /// `.idx`, as `git multi-pack-index write` does.
    ///
    /// # Errors
    /// If there is no such pack, or one is damaged; if git holds its lock, or would not touch this
    /// repository; and with a bitmap as for [`prepare_bitmap`](Self::prepare_bitmap).
    pub fn prepare_midx(&self, options: &MidxOptions) -> Result<PendingWrite> {
        self.prepare(|database| self.make_midx(database, options))
    }

    fn make_midx(&self, database: &Database<H>, options: &MidxOptions) -> Result<PendingWrite> {
        let layout = &database.layout;
        let refuse = |path, why| Err(RepositoryError::new(Misuse::Empty, path, why));
        let Some(dir) = layout.pack_dirs.first() else {
            return refuse(&layout.path, "a multi-pack-index belongs in a directory of packs");
        };
        let target = Target::begin(&MIDX, dir, &layout.warnings)?;
        database.expect_all_packs(dir)?;
        let found = options.incremental.then(|| base(database, dir, options.bitmap));
        let warn =
            |error: RepositoryError| layout.warnings.add(error.and("starting the chain anew"));
        let Base { files, layers, covered } =
            found.and_then(|it| it.map_err(warn).ok()).unwrap_or(Base {
                files: LayerFiles::default(),
                layers: Vec::new(),
                covered: HashSet::new(),
            });

        let (builder, packs) = gather(database, dir, &covered, options)?;
        let below = Midx::chain(&layers).in_file(dir)?;
        let mut file = Vec::new();
        let written = builder.write_layer(&below, database.hasher.clone(), &mut file);
        let checksum = match written.in_file(dir)? {
            Some(checksum) => checksum,
            None if !layers.is_empty() => return Ok(PendingWrite::default()),
            None if packs.is_empty() => return refuse(dir, "it has no pack with an index"),
            None => return refuse(dir, "its packs have no object"),
        };
        let mut new = NewLayer { checksum, file: Whole::new(file), bitmap: None };
        if options.bitmap {
            // Plain slices are searched faster.
            let layers =
                layers.iter().map(Layer::source).chain([&new.file]).map(|it| Layer::new(&**it));
            let layers = layers.collect::<Result<Vec<_>, _>>().in_file(dir)?;
            let (midx, path) =
                (Midx::chain(&layers).in_file(dir)?, dir.join(MIDX.bitmap(checksum)));
            new.bitmap = Some(self.make_bitmap(database, &midx, &path)?);
        }
        let below = options.incremental.then_some(&files.layers[..]);
        Ok(target.finish(new, below)?.describing(packs.into_iter().chain(covered).collect()))
    }
}

/// The index so far, unless `git fsck` would refuse it. Git uses a layer's bitmap only if all layers
/// below it have their `bitmaps`.
fn base<H: Hasher + Clone>(
    database: &Database<H>,
    dir: &Path,
    bitmaps: bool,
) -> Result<Base<H::Id>> {
    let files = MIDX.find::<H::Id>(&[dir.to_path_buf()], &database.layout.options)?;
    let files = files.unwrap_or_default();
    files.expect_usable::<H::Id>(&MIDX)?;
    let layers = verified_midx(&files, database.hasher.clone())?;
    let paths = idx_paths(&layers, dir).in_file(&files.path)?;
    expect_packs(&files.path, &paths)?;
    for (layer, (path, _)) in layers.iter().zip(&files.layers).filter(|_| bitmaps) {
        if !path.with_file_name(MIDX.bitmap(layer.checksum().in_file(path)?)).exists() {
            return Err(RepositoryError::new(ErrorKind::NotFound, path, "it has no bitmap"));
        }
    }
    Ok(Base { files, layers, covered: paths.into_iter().collect() })
}

/// A builder with the packs in `dir` that are not `covered`, and their paths.
fn gather<H: Hasher + Clone>(
    database: &Database<H>,
    dir: &Path,
    covered: &HashSet<PathBuf>,
    options: &MidxOptions,
) -> Result<(Builder<H::Id>, Vec<PathBuf>)> {
    let mut builder = Builder::new()
        .with_reverse_index(options.reverse_index || options.bitmap)
        .with_version(options.version.unwrap_or(1));
    // Git settles a tie between packs by the order of the directory's listing.
    let listing = fs::read_dir(dir).into_iter().flatten().flatten();
    let places: HashMap<_, _> = listing.map(|entry| entry.file_name()).zip(0usize..).collect();
    let own = database.packs.iter().filter(|pack| pack.has_idx && pack.path.parent() == Some(dir));
    let mut packs: Vec<_> = own.filter(|pack| !covered.contains(&pack.beside("idx"))).collect();
    packs.sort_by_cached_key(|pack| places.get(pack.beside("idx").file_name()?));
    for pack in &packs {
        let path = pack.beside("idx");
        let bytes = pack.idx.whole().in_file(&path)?;
        let idx = Idx::new(&*bytes).in_file(&path)?;
        // Damage that is copied would pass as sound under the new checksum.
        idx.verify(database.hasher.clone()).in_file(&path)?;
        let modified = fs::metadata(&pack.path).and_then(|it| it.modified()).in_file(&pack.path)?;
        let seconds = modified.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let name = path.file_name().unwrap_or_default().as_encoded_bytes();
        builder.add(name, &idx, seconds).in_file(&path)?;
    }
    if let Some(pack) = options.preferred_pack.as_ref().filter(|_| !packs.is_empty()) {
        let file = pack.file_name().unwrap_or_default().as_encoded_bytes();
        let stem = file.strip_suffix(b".pack").or(file.strip_suffix(b".idx")).unwrap_or(file);
        builder.prefer([stem, b".idx"].concat()).in_file(pack)?;
    }
    Ok((builder, packs.iter().map(|pack| pack.path.clone()).collect()))
}
