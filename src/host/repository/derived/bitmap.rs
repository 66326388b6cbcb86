//! Making the reachability bitmap of a pack or a multi-pack-index.

use core::convert::Infallible;
use std::path::Path;
use std::vec::Vec;

use super::{PendingWrite, commits_of};
use crate::basics::error::{Defect, ErrorKind, Misuse};
use crate::basics::hash::Hasher;
use crate::formats::bitmap::Ranked;
use crate::host::repository::Repository;
use crate::host::repository::bitmap::with_rev;
use crate::host::repository::bytes::Whole;
use crate::host::repository::error::{InFile, RepositoryError, Result};
use crate::host::repository::layout::StoreKind;
use crate::host::repository::listing::directory;
use crate::host::repository::new_file::sharing_in;
use crate::host::repository::objects::Database;
use crate::host::repository::packs::StoredPack;
use crate::jobs::history::BitmapWriter;

impl<H: Hasher + Clone + Send> Repository<H> {
    /// Makes the reachability bitmap of the store's one pack. Cruft packs and those of alternates do
    /// not count. It covers what the refs reach, or in a store that is no repository all commits.
    ///
    /// # Errors
    /// As for [`read`](Self::read); unless there is one such pack, in a file; if a ref is broken; and
    /// [`Defect::Closure`] if a commit in it needs an object from elsewhere.
    pub fn prepare_bitmap(&self) -> Result<PendingWrite> {
        self.prepare(|database| {
            let layout = &database.layout;
            let refuse = |why| Err(RepositoryError::new(Misuse::WrongCount, &layout.path, why));
            if matches!(layout.kind, StoreKind::Bundle(_)) || layout.is_in_memory {
                return refuse("a bitmap belongs beside the file of a pack");
            }
            let dir = layout.pack_dirs.first();
            dir.map_or(Ok(()), |dir| database.expect_all_packs(dir))?;
            // No ref reaches into a cruft pack.
            let is_own = |pack: &&StoredPack<_>| {
                dir.is_none_or(|dir| pack.path.starts_with(dir) && !pack.beside("mtimes").exists())
            };
            let pack = match database.packs.iter().filter(is_own).collect::<Vec<_>>()[..] {
                [pack] => pack,
                [] => return refuse("it has no pack"),
                _ => {
                    return refuse(
                        "it has several packs; `gitpack midx --bitmap` writes one bitmap for all",
                    );
                }
            };
            let (path, idx_path) = (pack.beside("bitmap"), pack.beside("idx"));
            sharing_in(directory(&path))?;
            // Damage that is copied would pass as sound under the new checksum, so the index is verified.
            let idx = pack.idx.whole().in_file(&idx_path)?;
            let index = with_rev(&idx_path, idx, database.hasher.clone(), &layout.options)?;
            let file = self.make_bitmap(database, &index, &path)?;
            Ok(PendingWrite::of_file(path, file).describing([pack.path.clone()].into()))
        })
    }

    /// The bitmap of `index`, which is for `path`.
    pub(super) fn make_bitmap(
        &self,
        database: &Database<H>,
        index: &impl Ranked<Id = H::Id, Error = Infallible>,
        path: &Path,
    ) -> Result<Whole> {
        // The first tips are sure of an entry: `HEAD`, the branches, the tags, then the other refs.
        let mut named = Vec::from_iter(self.refs.complete()?);
        let first: [&[u8]; 3] = [b"HEAD", b"refs/heads/", b"refs/tags/"];
        named.sort_by_key(|(name, _)| first.iter().take_while(|it| !name.starts_with(it)).count());
        if database.layout.git_dir.is_none() {
            named = database.ids()?.into_iter().map(|id| (Vec::new(), id)).collect();
        }
        let (mut file, mut listener) =
            (Vec::new(), database.layout.options.listener("Building bitmaps"));
        database.with_store(|store| {
            let (tips, writer) = (commits_of(store, named)?, BitmapWriter::new());
            let written = writer.with_progress(&mut *listener).write(store, tips, index, &mut file);
            written.map_err(|error| match error.kind() {
                kind @ ErrorKind::Corrupt(Defect::Closure) => RepositoryError::new(
                    kind,
                    path,
                    format_args!("{error}{}", database.why_missing()),
                ),
                _ => database.explain(error),
            })
        })?;
        Ok(Whole::new(file))
    }
}
