//! Finding a store's reachability bitmap, and opening it with its index.

use core::convert::Infallible;
use core::fmt::Display;
use std::path::Path;
use std::vec::Vec;

use super::bytes::Whole;
use super::error::{InFile, RepositoryError, Result};
use super::finder::verified_midx;
use super::layers::{MIDX, checksum_of};
use super::objects::Database;
use super::options::RepositoryOptions;
use crate::basics::error::{Error, FileKind};
use crate::basics::hash::{Hasher, ObjectId};
use crate::formats::bitmap::{Bitmap, Ranked};
use crate::formats::idx::Idx;
use crate::formats::midx::{Layer, Midx};
use crate::formats::rev::Rev;

/// The index that numbers a bitmap's bits, verified.
pub(super) enum BitmapIndex<I> {
    Pack((Idx<I, Whole>, Rev<I, Whole>)),
    Midx(Vec<Layer<I, Whole>>),
}

/// A bitmap that is sound in itself.
#[allow(clippy::large_enum_variant, reason = "there is one at a time")]
pub(super) enum OpenBitmap<'a, I: ObjectId> {
    OfPack(Bitmap<&'a (Idx<I, Whole>, Rev<I, Whole>), &'a [u8]>),
    OfMidx(Bitmap<Midx<'a, I, Whole>, &'a [u8]>),
}

impl<I: ObjectId> BitmapIndex<I> {
    /// The index of the bitmap at `path`, unless that is not beside it. Git ignores such a bitmap.
    pub(super) fn beside(
        path: &Path,
        mut hasher: impl Hasher<Id = I>,
        options: &RepositoryOptions,
    ) -> Result<Option<Self>> {
        let stem = path.file_stem().unwrap_or_default().as_encoded_bytes();
        let Some(checksum) = stem.strip_prefix(MIDX.layer[0].as_bytes()).and_then(I::from_hex)
        else {
            let path = path.with_extension("idx");
            let idx = options.load_whole(&path)?;
            return idx
                .map(|idx| with_rev(&path, idx, hasher, options).map(Self::Pack))
                .transpose();
        };
        let Some(dir) = MIDX.home(path) else { return Ok(None) };
        let Some(mut files) = MIDX.find::<I>(&[dir], options)? else { return Ok(None) };
        let own = files.layers.iter().position(|(_, file)| checksum_of(file) == Some(checksum));
        let Some(own) = own else { return Ok(None) };
        files.layers.truncate(own + 1);
        let layers = verified_midx(&files, &mut hasher)?;
        // Git 2.34 and 2.35 kept the order of objects in a file of its own.
        let has_order = Midx::chain(&layers).and_then(|midx| midx.position_by_rank(0)).is_ok();
        Ok((has_order || !path.with_extension("rev").exists()).then_some(Self::Midx(layers)))
    }

    pub(super) fn open<'a>(
        &'a self,
        bytes: &'a [u8],
        hasher: impl Hasher<Id = I>,
    ) -> Result<OpenBitmap<'a, I>, Error<Infallible>> {
        fn checked<X: Ranked<Error = Infallible>>(
            bytes: &[u8],
            index: X,
            hasher: impl Hasher<Id = X::Id>,
        ) -> Result<Bitmap<X, &[u8]>, Error<Infallible>> {
            let bitmap = Bitmap::new(bytes, index)?;
            bitmap.verify(hasher).map(|()| bitmap)
        }
        Ok(match self {
            Self::Pack(index) => OpenBitmap::OfPack(checked(bytes, index, hasher)?),
            Self::Midx(layers) => OpenBitmap::OfMidx(checked(bytes, Midx::chain(layers)?, hasher)?),
        })
    }
}

/// The `idx` from `path`, verified, with the `.rev` beside it if that is sound, or else a new one.
pub(super) fn with_rev<I: ObjectId>(
    path: &Path,
    idx: Whole,
    mut hasher: impl Hasher<Id = I>,
    options: &RepositoryOptions,
) -> Result<(Idx<I, Whole>, Rev<I, Whole>)> {
    let idx = Idx::new(idx).in_file(path)?;
    idx.verify(&mut hasher).in_file(path)?;
    let stored = options.load_whole(&path.with_extension("rev")).ok().flatten();
    let stored = stored.and_then(|rev| Rev::new(rev).ok());
    let rev = match stored.filter(|rev| rev.verify_against(&idx).is_ok()) {
        Some(rev) => rev,
        None => idx.to_rev(hasher).and_then(|rev| Rev::new(Whole::new(rev))).in_file(path)?,
    };
    Ok((idx, rev))
}

impl<H: Hasher + Clone> Database<H> {
    /// Runs `job` on the first sound bitmap, if there is one: of a multi-pack-index, or else of a pack.
    pub(super) fn with_bitmap<T>(
        &self,
        mut job: impl FnMut(&Path, OpenBitmap<'_, H::Id>) -> T,
    ) -> Option<T> {
        let options = &self.layout.options;
        let files = MIDX.find::<H::Id>(&self.layout.pack_dirs, options).ok().flatten();
        let of_layers =
            files.iter().flat_map(|files| files.layers.iter().rev()).filter_map(|(path, file)| {
                Some(path.with_file_name(MIDX.bitmap(checksum_of::<H::Id>(file)?)))
            });
        let mut attempt = |path: &Path| {
            let Some(bytes) = options.load_whole(path)? else { return Ok(None) };
            let index = BitmapIndex::beside(path, self.hasher.clone(), options)?;
            let Some(index) = index else { return Ok(None) };
            Ok(Some(job(path, index.open(&bytes, self.hasher.clone()).in_file(path)?)))
        };
        let warn = |error: RepositoryError| {
            self.layout.warnings.add(error.and("going on without the bitmap"));
        };
        let mut paths = of_layers.chain(self.packs.iter().map(|pack| pack.beside("bitmap")));
        paths.find_map(|path| attempt(&path).map_err(warn).ok()?)
    }

    /// An error of a job that reads the store and the bitmap at `path`, with the name of its file.
    pub(super) fn explain_with_bitmap<E>(&self, error: Error<E>, path: &Path) -> RepositoryError
    where
        Error<E>: Display,
    {
        match error.file() {
            Some(FileKind::Bitmap) => RepositoryError::new(error.kind(), path, error),
            _ => self.explain(error),
        }
    }
}
