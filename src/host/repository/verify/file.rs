//! Telling a file's format, and checking a pack and the files that lie beside it.

use std::path::{Path, PathBuf};
use std::string::String;
use std::sync::Arc;

use super::{Hash, Verifier, bitmap};
use crate::basics::error::{Defect, ErrorKind};
use crate::basics::hash::{ObjectFormat, Sha1Dc, Sha256};
use crate::formats::idx::Idx;
use crate::formats::mtimes::Mtimes;
use crate::formats::rev::Rev;
use crate::formats::{bundle, reftable};
use crate::host::repository::bytes::{Bytes, Whole};
use crate::host::repository::content::{Content, expect_format, format_of_hex_len, format_of_idx};
use crate::host::repository::error::{InFile, RepositoryError, Result};
use crate::host::repository::format::{format_of_pack, format_of_sound_pack};
use crate::host::repository::layers::{GRAPH, MIDX};
use crate::host::repository::packs::{PackTable, idx_of, index_pack};
use crate::host::repository::ref_tables::verify_table;
use crate::host::repository::{listing, text};

impl Verifier {
    pub(super) fn file(&mut self, path: &Path, bytes: Bytes) -> Result<()> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let content = match Content::of_file(&bytes).in_file(path)? {
            content @ (Content::Midx | Content::Bitmap | Content::Graph) => content,
            _ if name.ends_with(MIDX.chain) || name.ends_with(GRAPH.chain) => Content::Chain,
            Content::Other(what) => {
                let message =
                    format_args!("offset 0: not one of Git's storage formats, but {what}");
                return Err(RepositoryError::new(Defect::Signature, path, message));
            }
            Content::Loose => {
                let hex = std::path::absolute(path).ok().and_then(|it| listing::loose_name(&it));
                let format =
                    self.settle(path, hex.as_ref().and_then(|it| format_of_hex_len(it.len())))?;
                return by_format!(format, Self::loose(self, &bytes, hex)).in_file(path);
            }
            content => content,
        };
        // Anyone may rewrite a text file, so it is not mapped.
        let bytes = if content == Content::Chain { Ok(bytes) } else { self.options.map(bytes) };
        let bytes = bytes.and_then(|bytes| bytes.whole()).in_file(path)?;
        let numbered = |at| {
            Some(if bytes.get(at) == Some(&2) { ObjectFormat::Sha256 } else { ObjectFormat::Sha1 })
        };
        let found = match content {
            Content::Pack if self.format.is_none() => Some(format_of_pack(&*bytes)),
            Content::Pack => format_of_sound_pack(&*bytes),
            Content::Idx => format_of_idx(&*bytes),
            Content::Rev | Content::Mtimes => numbered(11),
            Content::Midx | Content::Graph => numbered(5),
            Content::Bitmap => Some(bitmap::format(path, &bytes)?),
            Content::Bundle => bundle::object_format(&*bytes).ok(),
            Content::Reftable => reftable::object_format(&*bytes).ok(),
            _ => text::lines(&bytes).next().and_then(|line| format_of_hex_len(line.len())),
        };
        by_format!(self.settle(path, found)?, Self::check(self, path, &bytes, content))
    }

    fn settle(&self, path: &Path, found: Option<ObjectFormat>) -> Result<ObjectFormat> {
        let format = self.format.or(found).unwrap_or(ObjectFormat::Sha1);
        expect_format(path, found, format).map(|()| format)
    }

    fn check<H: Hash>(&mut self, path: &Path, bytes: &Whole, content: Content) -> Result<()> {
        let file = &**bytes;
        match content {
            Content::Idx => {
                let idx = Idx::new(file).in_file(path)?;
                idx.verify(H::default()).in_file(path)?;
                let table = self.pack_beside::<H>(path)?;
                table.map_or(Ok(()), |table| idx.verify_against(&table)).in_file(path)
            }
            Content::Rev => {
                let rev = Rev::new(file).in_file(path)?;
                rev.verify(H::default()).in_file(path)?;
                let idx = self.idx_beside::<H>(path)?;
                idx.map_or(Ok(()), |idx| rev.verify_against(&idx)).in_file(path)
            }
            Content::Mtimes => {
                let mtimes = Mtimes::new(file).in_file(path)?;
                mtimes.verify(H::default()).in_file(path)?;
                let idx = self.idx_beside::<H>(path)?;
                idx.map_or(Ok(()), |idx| mtimes.verify_against(&idx)).in_file(path)
            }
            Content::Reftable => reftable::Table::<H::Id, _>::new(file)
                .and_then(|it| verify_table(&it))
                .in_file(path),
            Content::Bundle => self.bundle::<H>(path, file),
            Content::Bitmap => self.bitmap::<H>(path, file),
            Content::Midx => self.midx::<H>(path, bytes),
            Content::Graph => self.graph::<H>(path, bytes),
            Content::Chain => {
                let first = String::from_utf8_lossy(text::lines(file).next().unwrap_or(&[]));
                let is_named =
                    path.as_os_str().as_encoded_bytes().ends_with(GRAPH.chain.as_bytes());
                if is_named || path.with_file_name(GRAPH.layer(first)).exists() {
                    self.graph_chain::<H>(path, file)
                } else {
                    self.midx_chain::<H>(path, file)
                }
            }
            _ => self.pack::<H>(path, file).map(drop),
        }
    }

    pub(super) fn pack<H: Hash>(
        &mut self,
        path: &Path,
        pack: &[u8],
    ) -> Result<Arc<PackTable<H::Id>>> {
        let last = self.last.take().filter(|(last, _)| last == path);
        if let Some(Ok(table)) = last.map(|(_, table)| table.downcast()) {
            return Ok(table);
        }
        let table = match index_pack(pack, H::default(), &self.options).in_file(path) {
            Err(error) if error.kind() == ErrorKind::MissingBase => {
                let bases = self.open_bases::<H>()?.ok_or(error)?;
                bases.index_thin(pack).map_err(|error| match error.part() {
                    Some(_) => bases.explain(error),
                    None => RepositoryError::new(error.kind(), path, error),
                })?
            }
            table => table?,
        };
        let table = Arc::new(table);
        self.last = Some((path.to_path_buf(), table.clone()));
        Ok(table)
    }

    fn pack_beside<H: Hash>(&mut self, path: &Path) -> Result<Option<Arc<PackTable<H::Id>>>> {
        let Some((pack_path, pack)) = self.beside(path, "pack")? else { return Ok(None) };
        Content::of(&pack).expect_in(Content::Pack, &pack_path).in_file(path)?;
        self.pack::<H>(&pack_path, &pack).map(Some).in_file(path)
    }

    /// The `.idx` beside `path`, or else that of the pack beside it.
    fn idx_beside<H: Hash>(&mut self, path: &Path) -> Result<Option<Idx<H::Id, Whole>>> {
        let idx = match self.beside(path, "idx")? {
            Some((_, idx)) => idx,
            None => {
                let Some(table) = self.pack_beside::<H>(path)? else { return Ok(None) };
                Whole::new(idx_of(&table, H::default()).in_file(path)?)
            }
        };
        Idx::new(idx).map(Some).in_file(&path.with_extension("idx")).in_file(path)
    }

    fn beside(&self, path: &Path, extension: &str) -> Result<Option<(PathBuf, Whole)>> {
        let other = path.with_extension(extension);
        if self.is_alone || other == path {
            return Ok(None);
        }
        Ok(self.options.load_whole(&other)?.map(|bytes| (other, bytes)))
    }
}
