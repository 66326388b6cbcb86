//! Checking a multi-pack-index that lies in files.

use std::path::Path;
use std::vec::Vec;

use super::{Hash, Verifier};
use crate::basics::error::{FileKind, Misuse};
use crate::basics::hash::ObjectId;
use crate::formats::idx::Idx;
use crate::formats::midx::{Layer, Midx};
use crate::host::repository::bytes::{Bytes, Whole, load_text};
use crate::host::repository::error::{InFile, RepositoryError, Result};
use crate::host::repository::finder::{expect_packs, idx_paths, verified_midx};
use crate::host::repository::layers::{LayerFiles, MIDX};
use crate::host::repository::text;

impl Verifier {
    /// One file. A layer lacks what those below it have, so it is checked with its chain, if that
    /// lists it.
    pub(super) fn midx<H: Hash>(&self, path: &Path, bytes: &Whole) -> Result<()> {
        let is_layer = path.as_os_str().as_encoded_bytes().ends_with(MIDX.layer[1].as_bytes());
        let mut below = Vec::new();
        if is_layer {
            let text = load_text(&path.with_file_name(MIDX.chain))?.unwrap_or_default();
            below.extend(text::lines(&text).map_while(H::Id::from_hex));
            let Some(own) = below.iter().position(|id| path.ends_with(MIDX.layer(id))) else {
                let layer = Layer::<H::Id, _>::new(&**bytes);
                return layer.and_then(|it| it.verify(H::default())).in_file(path);
            };
            below.truncate(own);
        }
        let mut files = MIDX.named(path, &below, &[], &self.options)?;
        files.layers.push((path.to_path_buf(), Bytes::Whole(bytes.clone())));
        self.check_midx::<H>(&files, !is_layer)
    }

    /// A chain file, and its layers.
    pub(super) fn midx_chain<H: Hash>(&self, path: &Path, text: &[u8]) -> Result<()> {
        let files = MIDX.of_chain::<H::Id>(path, text, &[], &self.options)?;
        files.expect_git_loads::<H::Id>(&MIDX, text)?;
        self.check_midx::<H>(&files, true)
    }

    /// `has_top` says that no layer lies above these.
    fn check_midx<H: Hash>(&self, files: &LayerFiles, has_top: bool) -> Result<()> {
        let (layers, path) = (verified_midx(files, H::default())?, &files.path);
        if has_top && layers.last().is_some_and(|top| top.count() == 0) {
            let message = "it lists no object, which git fsck takes for damage";
            return Err(RepositoryError::new(Misuse::Empty, path, message));
        }
        // Away from its packs, a file can be checked only in itself.
        let Some(dir) = MIDX.home(path).filter(|_| !self.is_alone) else { return Ok(()) };
        let midx = Midx::chain(&layers).in_file(path)?;
        let paths = idx_paths(&layers, &dir).in_file(path)?;
        if !dir.ends_with("pack") && !paths.iter().any(|path| path.exists()) {
            return Ok(());
        }
        expect_packs(path, &paths)?;
        let mut indexes = Vec::new();
        for idx in &paths {
            indexes.extend(self.options.load_whole(idx)?.map(Idx::new).transpose().in_file(idx)?);
        }
        midx.verify_against(&indexes).map_err(|error| match error.part() {
            Some(pack) if error.file() == Some(FileKind::Idx) => {
                RepositoryError::new(error.kind(), path, error)
                    .about(paths[pack as usize].display())
            }
            _ => files.explain(error),
        })
    }
}
