//! Finding a store's objects through its multi-pack-index.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::vec::Vec;

use super::bytes::Bytes;
use super::error::{InFile, Result};
use super::layers::MIDX;
use super::options::RepositoryOptions;
use super::pack_dirs::Packs;
use super::text;
use crate::basics::error::Error;
use crate::basics::hash::{Hasher, ObjectId};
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
        let mut numbers = Vec::new();
        for name in Midx::chain(&layers).in_file(&files.path)?.pack_names() {
            let idx = dir.join(text::to_path(name.in_file(&files.path)?.as_bytes()));
            numbers.push(left.remove(&idx.with_extension("pack")));
        }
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
