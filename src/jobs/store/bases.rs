//! Reading the outside bases of a thin pack, in an indexer's workspace.

use super::cache::Cache;
use super::chain::Reader;
use super::checked::ObjectReader;
use super::progress::Chain;
use super::{AnyObjects, Location};
use crate::basics::error::Reported;
use crate::basics::hash::{Hasher, ObjectId};
use crate::formats::object::Kind;
use crate::jobs::workspace::{AnyWorkspace, Extent, Keep};

/// One base to read.
pub(crate) struct Base<'a, I> {
    pub(crate) id: I,
    pub(crate) at: &'a Location,
    pub(crate) hasher: &'a mut dyn Hasher<Id = I>,
    pub(crate) check_id: bool,
    /// Gets the place where it is kept.
    pub(crate) made: &'a mut Option<Extent>,
}

type Read<I> = fn(&dyn AnyObjects<I>, &mut AnyWorkspace<'_>, Base<'_, I>) -> Result<Kind, Reported>;

#[derive(Clone, Copy)]
pub(crate) struct Bases<'a, I> {
    pub(crate) objects: &'a dyn AnyObjects<I>,
    /// It is a value so that a program with no thin packs does not link it.
    read: Read<I>,
}

impl<'a, I: ObjectId> Bases<'a, I> {
    #[inline(always)]
    pub(crate) fn new(objects: &'a dyn AnyObjects<I>) -> Self {
        Self { objects, read }
    }

    /// Makes the base, with no cache, and gives its kind.
    #[inline]
    pub(crate) fn read(
        &self,
        work: &mut AnyWorkspace<'_>,
        base: Base<'_, I>,
    ) -> Result<Kind, Reported> {
        (self.read)(self.objects, work, base)
    }
}

fn read<I: ObjectId>(
    objects: &dyn AnyObjects<I>,
    work: &mut AnyWorkspace<'_>,
    Base { mut id, at, hasher, check_id, made }: Base<'_, I>,
) -> Result<Kind, Reported> {
    let (cache, chain) = (&mut Cache::new(), &mut Chain::new());
    chain.start(at);
    let chains = Reader { objects, work, cache, chain, detour: Reader::detour(true) };
    let mut reader = ObjectReader { chains, hasher, check_ids: check_id, sought: &mut id };
    let header = reader.make(Keep::Anywhere, &mut |_, _| Ok(()), made)?;
    // What that left in scratch storage goes by the offsets of other packs.
    work.spill.forget();
    Ok(header.kind())
}
