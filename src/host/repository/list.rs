//! Listing every object with its kind and size, and how it is stored.

use std::io;
use std::path::Path;
use std::vec::Vec;

use super::Repository;
use super::damage::lies_in_the_copy;
use super::error::{InFile, RepositoryError, Result};
use super::layout::StoreKind;
use super::objects::{Database, DatabaseStore, FIRST_LOOSE};
use super::packs::StoredPack;
use super::reader::Inflater;
use crate::basics::engine::Engine;
use crate::basics::error::{Defect, Error, ErrorKind, FileKind, Limit};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::limits::Limits;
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

/// One entry of a pack, or one object by itself.
#[derive(Clone, Copy)]
struct Row<I> {
    id: I,
    offset: u64,
    size: u64,
    base: Option<u32>,
    /// Its kind and depth.
    chain: Option<(Kind, u32)>,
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
            let mut rows = rows(pack, database.hasher.clone())?;
            let mut store = Store::new(&pack.objects, &mut workspace);
            let described = link(&mut rows, pack, limits).and_then(|()| {
                rows.iter_mut()
                    .try_for_each(|row| Ok(store.size(&row.id).map(|size| row.size = size)?))
            });
            let has_copies = matches!(database.layout.kind, StoreKind::Directory);
            match described.in_file(&pack.path) {
                Err(error) if has_copies && lies_in_the_copy(error.kind()) => {
                    database.layout.warnings.add(error);
                    let ids = rows.into_iter().map(|row| row.id);
                    database.with_store(|it| describe(it, ids, false, &mut singles, &mut faults));
                }
                described => {
                    described?;
                    let table = tables.len() as u32;
                    order.extend((0u32..).zip(&rows).map(|(at, row)| (row.id, table, at)));
                    tables.push((rows, pack.objects.pack().entries_end()));
                }
            }
        }
        order.extend((0..).zip(&singles).map(|(at, single)| (single.id, u32::MAX, at)));
        order.sort_unstable();
        order.dedup_by_key(|(id, ..)| *id);
        let admitted = limits.check(Limit::ObjectCount, order.len() as u64);
        admitted.map_err(|cause| RepositoryError::new(cause, &database.layout.path, cause))?;

        for (id, table, at) in order {
            let listed = tables.get(table as usize).and_then(|(rows, last)| {
                let Row { offset, size, base, chain, .. } = rows[at as usize];
                let end = rows.get(at as usize + 1).map_or(*last, |next| next.offset);
                chain.map(|(kind, depth)| Listed {
                    id,
                    header: Header::new(kind, size),
                    stored_size: Some(end.saturating_sub(offset)),
                    offset: Some(offset),
                    depth,
                    base: base.map(|base| rows[base as usize].id),
                })
            });
            each(&listed.unwrap_or_else(|| singles[at as usize]))
                .map_err(RepositoryError::of_sink)?;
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

/// A pack's entries by offset, as its index has them.
fn rows<H: Hasher>(pack: &StoredPack<H::Id>, hasher: H) -> Result<Vec<Row<H::Id>>> {
    let (index, path) = (pack.objects.index(), pack.beside("idx"));
    // All of it is read anyway, and nothing else would show a damaged id.
    index.verify(hasher).in_file(&path)?;
    let row = |(offset, position)| {
        index.id(position).map(|id| Row { id, offset, size: 0, base: None, chain: None })
    };
    pack.in_order()?.into_iter().map(row).collect::<Result<_, _>>().in_file(&path)
}

/// Gives each row its base, kind and depth. A chain is followed once, however many entries share it.
fn link<I: ObjectId>(
    rows: &mut [Row<I>],
    pack: &StoredPack<I>,
    limits: Limits,
) -> Result<(), Error<io::Error>> {
    let mut above = Vec::new();
    for mut at in 0..rows.len() {
        let first = rows[at].offset;
        let (kind, depth) = loop {
            let Row { offset, chain, .. } = rows[at];
            if let Some(chain) = chain {
                break chain;
            }
            let refuse = |cause: ErrorKind| FileKind::Pack.error(offset, cause);
            let base = match pack.objects.pack().entry(offset)?.kind() {
                EntryKind::Whole(kind) => break *rows[at].chain.insert((kind, 0)),
                EntryKind::OfsDelta(base) => base,
                EntryKind::RefDelta(id) => match pack.objects.locate_in(0, &id)? {
                    Some(Location::Packed { offset, .. }) => offset,
                    _ => return Err(refuse(ErrorKind::MissingBase)),
                },
            };
            let base = rows.binary_search_by_key(&base, |row| row.offset);
            let base = base.map_err(|_| refuse(Defect::BaseOffset.into()))?;
            if rows[at].base.replace(base as u32).is_some() {
                return Err(refuse(Defect::DeltaCycle.into()));
            }
            above.push(core::mem::replace(&mut at, base));
        };
        let admitted = limits.check(Limit::DeltaDepth, u64::from(depth) + above.len() as u64);
        admitted.map_err(|cause| FileKind::Pack.error::<io::Error>(first, cause))?;
        for (depth, at) in (depth + 1..).zip(above.drain(..).rev()) {
            rows[at].chain = Some((kind, depth));
        }
    }
    Ok(())
}
