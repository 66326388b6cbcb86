//! Checking a reachability bitmap against its index and the history.

use std::path::Path;

use super::{Hash, Verifier};
use crate::basics::error::Defect;
use crate::basics::hash::{Hasher, ObjectFormat, ObjectId, Sha1Dc, Sha256};
use crate::host::repository::bitmap::{BitmapIndex, OpenBitmap};
use crate::host::repository::error::{InFile, RepositoryError, Result};
use crate::host::repository::layers::MIDX;
use crate::host::repository::objects::Database;
use crate::jobs::history::verify_bitmap;

/// Only its checksum tells a bitmap's object format.
pub(super) fn format(path: &Path, bytes: &[u8]) -> Result<ObjectFormat> {
    match () {
        _ if has_checksum(bytes, Sha1Dc::new()) => Ok(ObjectFormat::Sha1),
        _ if has_checksum(bytes, Sha256::new()) => Ok(ObjectFormat::Sha256),
        _ => Err(RepositoryError::new(Defect::Checksum, path, Defect::Checksum)),
    }
}

fn has_checksum<H: Hasher>(bytes: &[u8], mut hasher: H) -> bool {
    let (content, checksum) = bytes.split_at(bytes.len().saturating_sub(H::Id::LEN));
    hasher.update(content);
    hasher.finish().is_ok_and(|found| found.as_ref() == checksum)
}

impl Verifier {
    pub(super) fn bitmap<H: Hash>(&self, path: &Path, bytes: &[u8]) -> Result<()> {
        // Away from its index, not even the bounds of its sections are known.
        let index =
            (!self.is_alone).then(|| BitmapIndex::beside(path, H::default(), &self.options));
        let Some(index) = index.transpose()?.flatten() else { return Ok(()) };
        let bitmap = index.open(bytes, H::default()).in_file(path)?;
        let store = match bitmap {
            OpenBitmap::OfPack(_) => Some(path.with_extension("pack")).filter(|pack| pack.exists()),
            OpenBitmap::OfMidx(_) => MIDX.home(path),
        };
        let Some(store) = store else { return Ok(()) };
        let database = Database::open(self.layout(&store)?.0, H::default())?;
        let checked = database.with_store(|store| match &bitmap {
            OpenBitmap::OfPack(bitmap) => verify_bitmap(bitmap, store),
            OpenBitmap::OfMidx(bitmap) => verify_bitmap(bitmap, store),
        });
        checked.map_err(|error| database.explain_with_bitmap(error, path))
    }
}
