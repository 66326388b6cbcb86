//! Finding what objects reach, with the bitmaps of some commits for short cuts.

mod answers;
mod kinds;
mod versions;

use alloc::collections::BinaryHeap;
use alloc::vec;
use alloc::vec::Vec;

pub(crate) use answers::{Answers, AnyAnswers};
use hashbrown::{HashMap, HashSet};
pub(crate) use kinds::Kinds;
pub(crate) use versions::Versions;

use crate::basics::error::{Defect, Error, ErrorKind, FileKind, Limit};
use crate::basics::hash::ObjectId;
use crate::formats::bitmap::{Bits, Ranked, extend_name_hash};
use crate::formats::object::{Commit, Kind, Tag};
use crate::jobs::read::Reader;

/// What a walk needs to know of each object of an index.
pub(crate) struct Catalog {
    /// By position.
    pub(crate) ranks: Vec<u32>,
    /// By rank, as far as they are known.
    pub(crate) kinds: Vec<Option<Kind>>,
}

impl Catalog {
    /// The ranks of the `count` objects of `index`, and none of their kinds yet.
    pub(crate) fn new<X: Ranked>(index: &X, count: u32) -> Result<Self, Error<X::Error>> {
        let mut ranks = vec![u32::MAX; count as usize];
        for rank in 0..count {
            match ranks.get_mut(index.position_at(rank)? as usize) {
                Some(slot @ &mut u32::MAX) => *slot = rank,
                _ => return Err(FileKind::Rev.error(u64::MAX, Defect::Position)),
            }
        }
        Ok(Self { ranks, kinds: vec![None; count as usize] })
    }
}

/// What a walk found.
pub(crate) struct Reached<I> {
    pub(crate) bits: Bits,
    /// What the index lacks, each with its kind and the hash of its path.
    pub(crate) outside: Vec<(I, Kind, u32)>,
    pub(crate) outside_ids: HashSet<I>,
}

impl<I> Reached<I> {
    /// None of so many `objects`.
    pub(crate) fn new(objects: u32) -> Self {
        Self { bits: Bits::new(objects), outside: Vec::new(), outside_ids: HashSet::new() }
    }
}

/// The position of an id in the index.
pub(crate) type Position<'a, I> = &'a dyn Fn(&I) -> Result<Option<u32>, Error>;

/// Adds what the commit at a position reaches, if it has a bitmap, and tells whether it has.
type AddBitmap<'a> = &'a mut dyn FnMut(u32, &mut Bits) -> Result<bool, Error>;

/// One walk. It takes commits first, newest first, so that the bitmaps that it meets spare it as many
/// commits and trees as they can.
pub(crate) struct Walk<'a, I> {
    reader: &'a mut dyn Reader<I>,
    catalog: &'a Catalog,
    position: Position<'a, I>,
    /// Whether an object that the index lacks is an error.
    closed: bool,
    /// Whether an object is there to be read. One that is not is marked, but leads to nothing.
    holds: &'a dyn Fn(&I) -> bool,
    /// Gets the hash of each path, by position. It may be empty.
    names: &'a mut [u32],
    versions: Versions,
}

/// All that `roots` reach through the objects that a store `holds`, each with the kind that it should
/// have. The store must hold the roots themselves.
#[cfg(feature = "std")]
pub(crate) fn reached<I: ObjectId>(
    reader: &mut dyn Reader<I>,
    roots: &[I],
    holds: &dyn Fn(&I) -> bool,
) -> Result<impl Iterator<Item = (I, Kind)> + use<I>, Error> {
    let catalog = Catalog { ranks: Vec::new(), kinds: Vec::new() };
    let walk = Walk { holds, ..Walk::new(reader, &catalog, &|_| Ok(None)) };
    let outside = walk.run(roots, &mut |_, _| Ok(false))?.outside;
    Ok(outside.into_iter().map(|(id, kind, _)| (id, kind)))
}

/// A tree that is still to be read.
struct Directory<I> {
    id: I,
    name: u32,
    depth: u64,
}

impl<'a, I: ObjectId> Walk<'a, I> {
    pub(crate) fn new(
        reader: &'a mut dyn Reader<I>,
        catalog: &'a Catalog,
        position: Position<'a, I>,
    ) -> Self {
        let versions = Versions::default();
        Self {
            reader,
            catalog,
            position,
            closed: false,
            holds: &|_| true,
            names: &mut [],
            versions,
        }
    }

    /// Refuses an object that the index lacks, and gives `names` the hash of each path.
    pub(crate) fn closed(self, names: &'a mut [u32]) -> Self {
        Self { closed: true, names, ..self }
    }

    pub(crate) fn run(
        mut self,
        roots: &[I],
        add_bitmap: AddBitmap<'_>,
    ) -> Result<Reached<I>, Error> {
        let mut found = Reached::new(self.catalog.ranks.len() as u32);
        let (mut commits, mut others, mut buf) = (Vec::new(), Vec::new(), Vec::new());
        for mut id in roots.iter().copied() {
            loop {
                match self.reader.kind(&id)? {
                    Kind::Commit => commits.push(id),
                    Kind::Tag if self.mark(&mut found, id, Kind::Tag, 0)? => {
                        self.reader.read(&id, Kind::Tag, &mut buf)?;
                        let tag = Tag::new(&buf)?;
                        id = tag.target();
                        if (self.holds)(&id) {
                            continue;
                        }
                        self.mark(&mut found, id, tag.target_kind(), 0)?;
                    }
                    Kind::Tag => {}
                    kind => others.push((id, kind)),
                }
                break;
            }
        }
        let trees = self.commits(&mut found, commits, add_bitmap)?;
        self.descend(&mut found, trees.into_iter().map(|id| (id, Kind::Tree)).chain(others))?;
        Ok(found)
    }

    /// Call it before the walk goes on with a `found` that may lack something that it has marked.
    pub(crate) fn forget(&mut self) {
        self.versions = Versions::default();
    }

    /// Marks these trees and blobs, and all in them that is not marked yet.
    pub(crate) fn descend(
        &mut self,
        found: &mut Reached<I>,
        roots: impl Iterator<Item = (I, Kind)>,
    ) -> Result<(), Error> {
        let (mut pending, mut buf) = (Vec::new(), Vec::new());
        let mut versions = core::mem::take(&mut self.versions);
        for (id, kind) in roots {
            if self.mark(found, id, kind, 0)? && kind == Kind::Tree {
                pending.push(Directory { id, name: 0, depth: 0 });
            }
            while let Some(Directory { id, name, depth }) = pending.pop() {
                if !(self.holds)(&id) {
                    continue;
                }
                self.reader.limits().check(Limit::TreeDepth, depth)?;
                self.reader.read(&id, Kind::Tree, &mut buf)?;
                let prefix = if depth == 0 { 0 } else { extend_name_hash(name, b"/") };
                versions.new_entries(name, &buf, |entry| {
                    let (id, kind) = (entry.id(), entry.mode().kind());
                    let name = extend_name_hash(prefix, entry.name());
                    // A submodule's commit is in another repository.
                    if kind != Kind::Commit && self.mark(found, id, kind, name)? {
                        let depth = depth + 1;
                        pending.extend((kind == Kind::Tree).then_some(Directory {
                            id,
                            name,
                            depth,
                        }));
                    }
                    Ok(())
                })?;
            }
        }
        self.versions = versions;
        Ok(())
    }

    /// Marks the commits, and gives the trees of those that no bitmap had covered by their turn.
    fn commits(
        &mut self,
        found: &mut Reached<I>,
        mut met: Vec<I>,
        add_bitmap: AddBitmap<'_>,
    ) -> Result<Vec<I>, Error> {
        let (mut queue, mut read) = (BinaryHeap::new(), HashMap::new());
        let (mut trees, mut buf) = (Vec::new(), Vec::new());
        loop {
            for id in met.drain(..) {
                if read.contains_key(&id) {
                    continue;
                }
                if let Some(position) = (self.position)(&id)? {
                    let rank = self.rank(position, Kind::Commit)?;
                    if found.bits.set().contains(rank) || add_bitmap(position, &mut found.bits)? {
                        continue;
                    }
                } else if !(self.holds)(&id) {
                    self.mark(found, id, Kind::Commit, 0)?;
                    continue;
                }
                self.reader.limits().check(Limit::ObjectCount, read.len() as u64 + 1)?;
                self.reader.read(&id, Kind::Commit, &mut buf)?;
                let commit = Commit::<I>::new(&buf)?;
                read.insert(id, commit.parents().collect::<Vec<_>>());
                queue.push((commit.time(), id, commit.tree()));
            }
            let Some((_, id, tree)) = queue.pop() else { return Ok(trees) };
            if self.mark(found, id, Kind::Commit, 0)? {
                trees.push(tree);
                met = read.get_mut(&id).map(core::mem::take).unwrap_or_default();
            }
        }
    }

    /// Tells whether the object is new.
    pub(crate) fn mark(
        &mut self,
        found: &mut Reached<I>,
        id: I,
        kind: Kind,
        name: u32,
    ) -> Result<bool, Error> {
        let Some(position) = (self.position)(&id)? else {
            if self.closed {
                return Err(Defect::Closure.into());
            }
            let new = found.outside_ids.insert(id);
            found.outside.extend(new.then_some((id, kind, name)));
            self.reader.limits().check(Limit::ObjectCount, found.outside.len() as u64)?;
            return Ok(new);
        };
        let new = found.bits.insert(self.rank(position, kind)?);
        if let (true, Some(slot)) = (new, self.names.get_mut(position as usize)) {
            *slot = name;
        }
        Ok(new)
    }

    /// A tree that passed for a blob would be marked, and then never be read.
    fn rank(&self, position: u32, kind: Kind) -> Result<u32, ErrorKind> {
        let rank = *self.catalog.ranks.get(position as usize).ok_or(Defect::Position)?;
        match self.catalog.kinds[rank as usize] {
            Some(its) if its != kind => Err(ErrorKind::WrongKind),
            _ => Ok(rank),
        }
    }
}
