//! Listing every object with its kind and size, and how it is stored.

use std::io;
use std::path::Path;
use std::vec::Vec;

use super::Repository;
use super::chains::links;
use super::damage::lies_in_the_copy;
use super::error::{InFile, RepositoryError, Result};
use super::layout::StoreKind;
use super::objects::{Database, DatabaseStore, FIRST_LOOSE};
use super::packs::StoredPack;
use super::reader::Inflater;
use crate::basics::engine::Engine;
use crate::basics::error::{ErrorKind, Limit};
use crate::basics::hash::{Hasher, ObjectId};
use crate::formats::idx::Idx;
use crate::formats::object::{Header, Kind};
use crate::formats::pack::EntryKind;
use crate::jobs::store::{Location, Objects, Store};
use crate::jobs::workspace::Workspace;

/// One object of [`Repository::list`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listed<I> {
    id: I,
    header: Header,
    stored_size: Option<u64>,
    offset: Option<u64>,
    depth: u32,
    base: Option<I>,
}

impl<I: ObjectId> Listed<I> {
    /// Its id.
    pub fn id(&self) -> I {
        self.id
    }

    /// Its kind and size.
    pub fn header(&self) -> Header {
        self.header
    }

    /// The bytes that its entry or its loose file takes. It is `None` if its pack is damaged, and
    /// another copy has told the rest.
    pub fn stored_size(&self) -> Option<u64> {
        self.stored_size
    }

    /// Where its entry starts, if it is in a sound pack.
    pub fn offset(&self) -> Option<u64> {
        self.offset
    }

    /// How many deltas it takes.
    pub fn depth(&self) -> u32 {
        self.depth
    }

    /// The object that it is a delta on.
    pub fn base(&self) -> Option<I> {
        self.base
    }
}

/// One entry of a sound pack.
#[derive(Clone, Copy)]
struct Row {
    offset: u64,
    stored_size: u64,
    size: u64,
    depth: u32,
    /// The position of its base, unless its depth is 0.
    base: u32,
    kind: Kind,
}

impl<H: Hasher + Clone + Send> Repository<H> {
    /// Calls `each` for every object, once, in the order of their ids. Of several copies it
    /// describes the one in the first pack by name.
    ///
    /// # Errors
    /// If `each` fails, or a limit is passed. If an object or a pack cannot be read, the others are
    /// listed first.
    pub fn list(&self, mut each: impl FnMut(&Listed<H::Id>) -> io::Result<()>) -> Result<()> {
        let database = self.fresh()?;
        let limits = database.layout.options.limits;
        // Kinds and sizes take no memory.
        let mut engine = Engine::with(database.hasher.clone(), Inflater::new());
        let mut workspace = Workspace::new(&mut engine, &mut []).with_limits(limits);

        // Loose objects come first: git makes its pack before it removes them.
        let (mut singles, mut faults) = (Vec::new(), Vec::new());
        let loose = database.loose.ids(0..=u8::MAX)?;
        database.with_store(|store| describe(store, loose, true, &mut singles, &mut faults));
        database.look_for_packs();

        // Each pack is gone through by itself, so that the work does not grow with their number.
        let (mut tables, mut order) = (Vec::new(), Vec::new());
        for pack in database.packs.iter() {
            let ids = verified_ids(pack, database.hasher.clone())?;
            let has_copies = matches!(database.layout.kind, StoreKind::Directory);
            match rows(pack, &mut workspace) {
                Err(error) if has_copies && lies_in_the_copy(error.kind()) => {
                    database.layout.warnings.add(error);
                    database.with_store(|it| describe(it, ids, false, &mut singles, &mut faults));
                }
                rows => {
                    order.extend((0..).zip(&ids).map(|(at, id)| (*id, tables.len() as u32, at)));
                    tables.push((ids, rows?));
                }
            }
        }
        order.extend((0..).zip(&singles).map(|(at, single)| (single.id, u32::MAX, at)));
        // Each pack's ids are one sorted run, which a stable sort merges as it is.
        order.sort();
        order.dedup_by_key(|(id, ..)| *id);
        let admitted = limits.check(Limit::ObjectCount, order.len() as u64);
        admitted.map_err(|cause| RepositoryError::new(cause, &database.layout.path, cause))?;

        for (id, table, at) in order {
            let listed = match tables.get(table as usize) {
                Some((ids, rows)) => {
                    let Row { offset, stored_size, size, depth, base, kind } = rows[at as usize];
                    Listed {
                        id,
                        header: Header::new(kind, size),
                        stored_size: Some(stored_size),
                        offset: Some(offset),
                        depth,
                        base: (depth > 0).then(|| ids[base as usize]),
                    }
                }
                None => singles[at as usize],
            };
            each(&listed).map_err(RepositoryError::of_sink)?;
        }
        let last = faults.pop();
        faults.into_iter().for_each(|fault| database.layout.warnings.add(fault));
        last.map_or(Ok(()), Err)?;
        database.expect_all_packs(Path::new(""))
    }
}

/// Asks the store about each of `ids`. With `only_loose`, what is in a pack is left to that pack.
fn describe<H: Hasher>(
    store: &mut DatabaseStore<'_, '_, H>,
    ids: impl IntoIterator<Item = H::Id>,
    only_loose: bool,
    singles: &mut Vec<Listed<H::Id>>,
    faults: &mut Vec<RepositoryError>,
) {
    let database: &Database<H> = store.objects();
    for id in ids {
        let stored_size = match database.locate(&id) {
            Ok(Some(Location::Loose { part })) => database.loose.size(part - FIRST_LOOSE),
            Ok(Some(_)) if only_loose => continue,
            _ => None,
        };
        match store.header(&id) {
            Ok(header) => {
                singles.push(Listed {
                    id,
                    header,
                    stored_size,
                    offset: None,
                    depth: 0,
                    base: None,
                });
            }
            // Git has pruned it.
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => faults.push(database.explain(error)),
        }
    }
}

/// The ids of a pack's index. All of it is read anyway, and nothing else would show a damaged id.
fn verified_ids<H: Hasher>(pack: &StoredPack<H::Id>, hasher: H) -> Result<Vec<H::Id>> {
    let path = pack.beside("idx");
    let bytes = pack.idx.whole().in_file(&path)?;
    let index = Idx::new(&*bytes).in_file(&path)?;
    index.verify(hasher).in_file(&path)?;
    let mut ids = Vec::with_capacity(index.count() as usize);
    (0..index.count()).try_for_each(|at| index.id(at).map(|id| ids.push(id))).in_file(&path)?;
    Ok(ids)
}

/// A pack's entries, by their positions in its index.
fn rows<I: ObjectId>(pack: &StoredPack<I>, workspace: &mut Workspace<'_, I>) -> Result<Vec<Row>> {
    let (order, limits) = (pack.in_order()?, workspace.limits());
    let mut sizes = std::vec![0; order.len()];
    let mut store = Store::new(&pack.objects, workspace);
    let links = links(pack, &order, limits, |rank, header| {
        sizes[rank] = match header.kind() {
            EntryKind::Whole(_) => header.size(),
            _ => store.size_at(&Location::Packed { part: 0, offset: header.offset() })?,
        };
        Ok(())
    });
    let blank = Row { offset: 0, stored_size: 0, size: 0, depth: 0, base: 0, kind: Kind::Blob };
    let mut rows = std::vec![blank; order.len()];
    for (rank, link) in links.in_file(&pack.path)?.into_iter().enumerate() {
        let (offset, position) = order[rank];
        let end = order.get(rank + 1).map_or(pack.objects.pack().entries_end(), |next| next.0);
        rows[position as usize] = Row {
            offset,
            stored_size: end.saturating_sub(offset),
            size: sizes[rank],
            depth: link.depth,
            base: order[link.base as usize].1,
            kind: link.kind,
        };
    }
    Ok(rows)
}
