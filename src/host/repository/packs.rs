//! Opening one pack of a store with its index, from a file or from a bundle.

use std::path::{Path, PathBuf};
use std::string::String;
use std::sync::OnceLock;
use std::vec::Vec;
use std::{format, io};

use super::bytes::Bytes;
use super::content::Content;
use super::error::{InFile, RepositoryError, Result};
use super::layout::Layout;
use super::options::RepositoryOptions;
use super::reader::Reader;
use super::thin_history;
use crate::basics::error::{Device, Error, ErrorKind, FileKind};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::source::Source;
use crate::formats::bundle::Bundle;
use crate::formats::idx::{Idx, Record, Table, Version};
use crate::jobs::indexer::Indexer;
use crate::jobs::store::IndexedPack;

pub(super) type PackTable<I> = Table<I, Vec<Record<I>>>;

/// Offsets in a bundle's pack count from the start of that pack, so messages say where that is.
pub(super) fn pack_at(start: u64) -> String {
    format!("in the pack at offset {start}")
}

pub(super) struct StoredPack<I> {
    pub(super) objects: IndexedPack<I, Bytes>,
    pub(super) path: PathBuf,
    pub(super) idx: Bytes,
    /// Otherwise it was indexed in memory, and git does not read it.
    pub(super) has_idx: bool,
    /// [`in_order`](Self::in_order), once damage has called for it.
    order: OnceLock<Vec<(u64, u32)>>,
}

impl<I: ObjectId> StoredPack<I> {
    pub(super) fn of_bundle<H: Hasher<Id = I> + Clone + Send>(
        layout: &Layout,
        hasher: &H,
        bytes: &Bytes,
    ) -> Result<Self> {
        let (path, options) = (&layout.path, &layout.options);
        let bundle = Bundle::<I, _>::new(bytes).in_file(path)?;
        let (start, thin) = (bundle.pack().start(), bundle.prerequisites().next().is_some());
        let pack = bytes.after(start);
        let opened = match Self::indexed(path, hasher, &pack, options) {
            Err(error) if thin && error.kind() == ErrorKind::MissingBase => {
                if options.history_only {
                    let pack = pack.whole().in_file(path)?;
                    let history =
                        thin_history::pack(&pack, hasher, options.limits).in_file(path)?;
                    Self::indexed(path, hasher, &Bytes::shared(history), options)
                } else {
                    Err(error.and("the bundle builds on commits that it does not hold"))
                }
            }
            opened => opened,
        };
        opened.map_err(|error| error.about(pack_at(start)))
    }

    /// Puts a pack with its index, which is made in memory if there is none.
    pub(super) fn of_file<H: Hasher<Id = I> + Clone + Send>(
        layout: &Layout,
        hasher: &H,
        path: &Path,
        pack: &Bytes,
        idx: Option<Bytes>,
    ) -> Result<Self> {
        if let Some(idx) = idx {
            return Self::join(path, pack, idx);
        }
        Content::of_file(pack).in_file(path)?.expect_in(Content::Pack, path)?;
        Self::indexed(path, hasher, pack, &layout.options).map_err(|error| match error.kind() {
            ErrorKind::MissingBase => {
                error.and("a thin pack is completed by `gitpack index --fix-thin STORE`")
            }
            _ => error,
        })
    }

    /// A pack in a directory, unless a repack has removed it since it was listed. If only its index
    /// is of no use, the objects are still there.
    pub(super) fn listed<H: Hasher<Id = I> + Clone + Send>(
        layout: &Layout,
        hasher: &H,
        path: &Path,
    ) -> Result<Option<Self>> {
        let Layout { options, warnings, .. } = layout;
        let fault = match Self::finished(options, path) {
            Err(error) if error.path() != path && options.unindexed_packs => Some(error),
            Ok(None) => None,
            opened => return opened,
        };
        let Some(pack) = options.load(path)? else { return Ok(None) };
        if !options.unindexed_packs {
            return Err(RepositoryError::new(ErrorKind::MissingPack, path, "it has no .idx"));
        }
        let opened = Self::of_file(layout, hasher, path, &pack, None)?;
        fault
            .into_iter()
            .for_each(|error| warnings.add(error.and("its pack was indexed in memory")));
        Ok(Some(opened))
    }

    /// The pack at `path`, if both it and its index are there.
    pub(super) fn finished(options: &RepositoryOptions, path: &Path) -> Result<Option<Self>> {
        let Some(idx) = options.load(&path.with_extension("idx"))? else { return Ok(None) };
        options.load(path)?.map(|pack| Self::join(path, &pack, idx)).transpose()
    }

    fn indexed<H: Hasher<Id = I> + Clone + Send>(
        path: &Path,
        hasher: &H,
        pack: &Bytes,
        options: &RepositoryOptions,
    ) -> Result<Self> {
        let table = index_pack(pack, hasher.clone(), options).in_file(path)?;
        let idx = idx_of(&table, hasher.clone()).in_file(path)?;
        Ok(Self { has_idx: false, ..Self::join(path, pack, Bytes::shared(idx))? })
    }

    fn join(path: &Path, pack: &Bytes, idx: Bytes) -> Result<Self> {
        Content::of_file(pack).in_file(path)?.expect_in(Content::Pack, path)?;
        let idx_path = &path.with_extension("idx");
        let opened = Idx::new(idx.clone()).in_file(idx_path).or_else(|error| {
            let content = Content::of_file(&idx).in_file(idx_path)?;
            content.expect_in(Content::Idx, idx_path).and(Err(error))
        });
        let objects = IndexedPack::new(pack.clone(), opened?).map_err(|error| {
            let at_fault = if error.file() == Some(FileKind::Idx) { idx_path } else { path };
            RepositoryError::new(error.kind(), at_fault, error)
        })?;
        Ok(Self { objects, path: path.to_path_buf(), idx, has_idx: true, order: OnceLock::new() })
    }

    /// The path of its file with this `extension`.
    pub(super) fn beside(&self, extension: &str) -> PathBuf {
        self.path.with_extension(extension)
    }

    /// The offset of each entry in order, with its position in the index.
    pub(super) fn in_order(&self) -> Result<Vec<(u64, u32)>> {
        let index = self.objects.index();
        let mut order = Vec::with_capacity(index.count() as usize);
        let listed = (0..index.count()).try_for_each(|position| {
            index.offset(position).map(|offset| order.push((offset, position)))
        });
        listed.in_file(&self.beside("idx"))?;
        order.sort_unstable_by_key(|(offset, _)| *offset);
        Ok(order)
    }

    /// The object whose entry starts at `offset`.
    pub(super) fn id_at(&self, offset: u64) -> Option<I> {
        let order = self.order.get_or_init(|| self.in_order().unwrap_or_default());
        let rank = order.binary_search_by_key(&offset, |(offset, _)| *offset).ok()?;
        self.objects.index().id(order[rank].1).ok()
    }
}

/// The `.idx` of a table, as if it had been read from a file.
pub(super) fn idx_of<H: Hasher>(table: &PackTable<H::Id>, hasher: H) -> Result<Vec<u8>, Error> {
    let mut idx = Vec::with_capacity(2048 + table.records().len() * (H::Id::LEN + 8));
    table.write_idx(Version::V2, hasher, &mut idx)?;
    Ok(idx)
}

/// Verifies a pack in full and gives its index, within the limits and the memory of `options`. Huge
/// bases go to a temporary file. With the feature `fast`, a pack that is in memory gets threads.
///
/// ```
/// use gitpack::hash::Sha1Dc;
/// use gitpack::host::{FileSource, RepositoryOptions, index_pack};
/// # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack");
///
/// let table = index_pack(FileSource::open(path)?, Sha1Dc::new(), &RepositoryOptions::new())?;
/// assert_eq!(table.count(), 19);
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// If the pack is damaged or thin, a limit is passed, or a file fails.
pub fn index_pack<H: Hasher + Clone + Send, S: Source>(
    pack: S,
    hasher: H,
    options: &RepositoryOptions,
) -> Result<
    Table<H::Id, Vec<Record<H::Id>>>,
    Error<Device<S::Error, core::convert::Infallible, io::Error>>,
> {
    let mut listener = options.listener("Indexing");
    #[cfg(feature = "fast")]
    if let Some(pack) = pack.in_memory() {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let threads = if options.threads == 0 { cores() } else { options.threads };
        let mut indexer = crate::jobs::indexer::ParallelIndexer::new(hasher.clone())
            .with_threads(threads)
            .with_limits(options.limits)
            .with_progress(&mut *listener);
        if let Some(each) = options.index_cache {
            let all = each.saturating_mul(threads as u64);
            indexer = indexer.with_cache(all.try_into().unwrap_or(usize::MAX));
        }
        // A step holds a base and its result.
        match indexer.index_within(pack, options.memory.saturating_mul(2)) {
            Err(error) if error.kind() == ErrorKind::OutOfMemory => {}
            done => return Ok(done?),
        }
        // Without room for the file, memory may still do.
        return match indexer.index_in(pack, &mut Reader::new(hasher, options).workspace()) {
            Err(error) if matches!(error.kind(), ErrorKind::Read | ErrorKind::Write) => {
                Ok(indexer.index(pack)?)
            }
            done => Ok(done?),
        };
    }
    let mut reader = Reader::new(hasher, options);
    Indexer::new(&mut reader.workspace()).with_progress(&mut *listener).index_to_vec(pack)
}
