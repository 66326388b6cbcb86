//! One pass over a store's entries: which are commits, and whether they and the trees are intact.

use std::vec::Vec;

use hashbrown::HashSet;

use crate::basics::error::ErrorKind;
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::progress::Progress;
use crate::basics::source::Source;
use crate::formats::object::Kind;
use crate::host::repository::bytes::Bytes;
use crate::host::repository::chains::links;
use crate::host::repository::error::{InFile, Result};
use crate::host::repository::objects::DatabaseStore;
use crate::jobs::store::IndexedPack;

pub(super) struct Survey<I> {
    /// The commits that no prune removes: those of any pack but a cruft pack, and loose ones outside
    /// a repository. Each once, in the order of their packs, which is the quickest to read them in.
    pub(super) commits: Vec<I>,
    /// The indexes have their checksums, and the commits and trees their CRCs. Each then still has
    /// the id that indexing found, so filters are spared hashing every tree each time it is read.
    pub(super) intact: bool,
}

impl<I: ObjectId> Survey<I> {
    /// Without `check`, nothing is found intact.
    pub(super) fn new<H: Hasher<Id = I> + Clone>(
        store: &mut DatabaseStore<'_, '_, H>,
        check: bool,
    ) -> Result<Self> {
        let (database, mut commits) = (*store.objects(), Vec::new());
        let (hasher, midx) = (&database.hasher, database.midx.as_ref());
        let mut intact = check && midx.is_none_or(|midx| midx.is_intact(hasher.clone()));

        let loose_lasts = database.layout.git_dir.is_none();
        let loose = (intact || loose_lasts).then(|| database.loose.ids(0..=u8::MAX));
        for id in loose.transpose()?.unwrap_or_default() {
            match store.kind(&id) {
                Ok(kind) => {
                    commits.extend((kind == Kind::Commit && loose_lasts).then_some(id));
                    // Nothing but its hash ties a loose object to its name.
                    intact = intact && (kind == Kind::Blob || store.read(&id).is_ok());
                }
                // Git has pruned it.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                // It may be a commit.
                Err(error) if loose_lasts => return Err(database.explain(error)),
                Err(error) => database.layout.warnings.go_without([database.explain(error)]),
            }
        }
        database.look_for_packs();

        let total = database.packs.objects();
        let (mut listener, mut done) = (database.layout.options.listener("Finding commits"), 0);
        for pack in database.packs.iter() {
            let (index, path) = (pack.objects.index(), pack.beside("idx"));
            intact = intact && index.verify(hasher.clone()).is_ok();
            let (lasts, order) = (!pack.beside("mtimes").exists(), pack.in_order()?);
            // Damage is left to the store, which may know another copy.
            let links = links(pack, &order, store.limits(), |_, _| Ok(())).unwrap_or_default();
            for (rank, &(_, position)) in order.iter().enumerate() {
                let id = || index.id(position).in_file(&path);
                let kind = match links.get(rank) {
                    Some(link) => link.kind,
                    None => store.kind(&id()?).map_err(|error| database.explain(error))?,
                };
                commits.extend((kind == Kind::Commit && lasts).then(id).transpose()?);
                intact =
                    intact && (kind == Kind::Blob || has_its_crc(&pack.objects, &order[rank..]));
            }
            done += order.len() as u64;
            listener(Progress::new(done, total));
        }
        if database.packs.len() > 1 || loose_lasts {
            let mut seen = HashSet::new();
            commits.retain(|id| seen.insert(*id));
        }
        Ok(Self { commits, intact })
    }
}

/// Whether the first entry of `order` has the CRC that the index gives it.
fn has_its_crc<I: ObjectId>(pack: &IndexedPack<I, Bytes>, order: &[(u64, u32)]) -> bool {
    let check = || {
        let &(start, position) = order.first()?;
        let end = order.get(1).map_or(pack.pack().entries_end(), |(offset, _)| *offset);
        let bytes =
            pack.pack().source().in_memory()?.get(start.try_into().ok()?..end.try_into().ok()?)?;
        Some(pack.index().crc32(position).ok()?? == crc32fast::hash(bytes))
    };
    check().unwrap_or(false)
}
