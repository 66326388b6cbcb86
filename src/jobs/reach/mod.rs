//! Finding what objects reach, with the bitmaps of some commits for short cuts.

mod answers;
mod versions;

use alloc::collections::BinaryHeap;
use alloc::vec;
use alloc::vec::Vec;

pub(crate) use answers::{Answers, AnyAnswers};
use hashbrown::{HashMap, HashSet};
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

/// One walk. It takes commits first, newest first, so that the bitmaps that it meets spare it as many
/// commits and trees as they can.
pub(crate) struct Walk<'a, I> {
    pub(crate) reader: &'a mut dyn Reader<I>,
    pub(crate) catalog: &'a Catalog,
    pub(crate) position: &'a dyn Fn(&I) -> Result<Option<u32>, Error>,
    /// Adds what the commit at a position reaches, if it has a bitmap, and tells whether it has.
    pub(crate) add_bitmap: &'a mut dyn FnMut(u32, &mut Bits) -> Result<bool, Error>,
    /// Whether an object that the index lacks is an error.
    pub(crate) closed: bool,
    /// Whether an object is there to be read. One that is not is marked, but leads to nothing.
    pub(crate) holds: &'a dyn Fn(&I) -> bool,
    /// Gets the hash of each path, by position. It may be empty.
    pub(crate) names: &'a mut [u32],
}

/// All that `roots` reach through the objects that a store `holds`, each with the kind that it should
/// have. The store must hold the roots themselves.
#[cfg(feature = "std")]
pub(crate) fn reached<I: ObjectId>(
    reader: &mut dyn Reader<I>,
    roots: &[I],
    holds: &dyn Fn(&I) -> bool,
) -> Result<impl Iterator<Item = (I, Kind)> + use<I>, Error> {
    let walk = Walk {
        reader,
        catalog: &Catalog { ranks: Vec::new(), kinds: Vec::new() },
        position: &|_| Ok(None),
        add_bitmap: &mut |_, _| Ok(false),
        closed: false,
        holds,
        names: &mut [],
    };
    Ok(walk.run(roots)?.outside.into_iter().map(|(id, kind, _)| (id, kind)))
}

/// A tree that is still to be read.
struct Directory<I> {
    id: I,
    name: u32,
    depth: u64,
}

impl<I: ObjectId> Walk<'_, I> {
    pub(crate) fn run(mut self, roots: &[I]) -> Result<Reached<I>, Error> {
        let bits = Bits::new(self.catalog.ranks.len() as u32);
        let mut found = Reached { bits, outside: Vec::new(), outside_ids: HashSet::new() };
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
        let trees = self.commits(&mut found, commits)?.into_iter().map(|id| (id, Kind::Tree));
        let (mut pending, mut versions) = (Vec::new(), Versions::default());
        for (id, kind) in trees.chain(others) {
            if self.mark(&mut found, id, kind, 0)? && kind == Kind::Tree {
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
                    if kind != Kind::Commit && self.mark(&mut found, id, kind, name)? {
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
        Ok(found)
    }

    /// Marks the commits, and gives the trees of those that no bitmap had covered by their turn.
    fn commits(&mut self, found: &mut Reached<I>, mut met: Vec<I>) -> Result<Vec<I>, Error> {
        let (mut queue, mut read) = (BinaryHeap::new(), HashMap::new());
        let (mut trees, mut buf) = (Vec::new(), Vec::new());
        loop {
            for id in met.drain(..) {
                if read.contains_key(&id) {
                    continue;
                }
                if let Some(position) = (self.position)(&id)? {
                    let rank = self.rank(position, Kind::Commit)?;
                    if found.bits.set().contains(rank)
                        || (self.add_bitmap)(position, &mut found.bits)?
                    {
                        continue;
                    }
                } else if self.closed {
                    return Err(Defect::Closure.into());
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
    fn mark(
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
