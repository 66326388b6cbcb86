//! A multi-pack-index and its packs, and finding a store's objects through it.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::vec::Vec;

use super::bytes::{Bytes, Whole};
use super::error::{InFile, RepositoryError, Result};
use super::layers::{LayerFiles, MIDX};
use super::options::RepositoryOptions;
use super::pack_dirs::Packs;
use super::text;
use crate::basics::error::{Error, ErrorKind};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::source::Source;
use crate::formats::midx::{Layer, Midx};
use crate::jobs::store::Location;

/// A multi-pack-index, whose packs are numbered as the repository numbers them.
pub(super) struct MidxFinder<I> {
    pub(super) path: PathBuf,
    layers: Vec<Layer<I, Bytes>>,
    /// The repository's number for each pack of the index, unless that is gone.
    numbers: Vec<Option<u32>>,
    uncovered: Vec<u32>,
    /// The first of the packs that the repository has found later.
    later: u32,
}

impl<I: ObjectId> MidxFinder<I> {
    /// The index in `dir`, if there is one.
    pub(super) fn find(
        dir: &Path,
        packs: &Packs<I>,
        options: &RepositoryOptions,
    ) -> Result<Option<Self>> {
        let Some(files) = MIDX.find::<I>(&[dir.to_path_buf()], options)? else { return Ok(None) };
        let layers = files.layers.into_iter().map(|(path, bytes)| Layer::new(bytes).in_file(&path));
        let layers = layers.collect::<Result<Vec<_>>>()?;
        let mut left: HashMap<_, u32> = packs.iter().map(|pack| &pack.path).zip(0..).collect();
        let indexes = idx_paths(&layers, dir).in_file(&files.path)?;
        let numbers = indexes.iter().map(|idx| left.remove(&idx.with_extension("pack"))).collect();
        let uncovered = packs.iter().filter_map(|pack| left.get(&pack.path).copied()).collect();
        Ok(Some(Self { path: files.path, layers, numbers, uncovered, later: packs.len() }))
    }

    /// Whether it is as it was written.
    pub(super) fn is_intact(&self, hasher: impl Hasher<Id = I>) -> bool {
        Midx::chain(&self.layers).and_then(|midx| midx.verify(hasher)).is_ok()
    }

    pub(super) fn locate(
        &self,
        packs: &Packs<I>,
        id: &I,
    ) -> Result<Option<Location>, Error<io::Error>> {
        let entry = Midx::chain(&self.layers)
            .and_then(|midx| midx.find(id)?.map(|position| midx.entry(position)).transpose());
        match entry
            .map(|it| it.map(|entry| (self.numbers.get(entry.pack() as usize), entry.offset())))
        {
            Ok(Some((Some(&Some(part)), offset))) => Ok(Some(Location::Packed { part, offset })),
            Ok(None) => {
                packs.find(self.uncovered.iter().copied().chain(self.later..packs.len()), id)
            }
            // The packs' own indexes get past a stale or damaged entry, or else name the file at fault.
            _ => packs.find(0..packs.len(), id),
        }
    }
}

/// The layers of the multi-pack-index in `files`.
pub(super) fn verified_midx<I: ObjectId>(
    files: &LayerFiles,
    hasher: impl Hasher<Id = I>,
) -> Result<Vec<Layer<I, Whole>>> {
    let layers = files.open(Layer::new)?;
    Midx::chain(&layers).and_then(|midx| midx.verify(hasher)).map_err(|it| files.explain(it))?;
    Ok(layers)
}

/// Where the `.idx` files of the packs of these `layers` would be in `dir`.
pub(super) fn idx_paths<I: ObjectId, S: Source>(
    layers: &[Layer<I, S>],
    dir: &Path,
) -> Result<Vec<PathBuf>, Error<S::Error>> {
    Midx::chain(layers)?
        .pack_names()
        .map(|name| Ok(dir.join(text::to_path(name?.as_bytes()))))
        .collect()
}

/// Refuses the multi-pack-index at `midx` if one of its indexes, or the pack beside that, is gone.
pub(super) fn expect_packs(midx: &Path, indexes: &[PathBuf]) -> Result<()> {
    let mut files = indexes.iter().flat_map(|idx| [idx.with_extension("pack"), idx.clone()]);
    let Some(gone) = files.find(|file| !file.exists()) else { return Ok(()) };
    let message = format_args!("{}: {}", ErrorKind::MissingPack, gone.display());
    Err(RepositoryError::new(ErrorKind::MissingPack, midx, message))
}
