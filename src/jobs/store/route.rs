//! Choosing among the copies of bases, so that a chain through several thin packs ends.
//!
//! A revert makes an object again, as a delta on one that was made from its older copy. A chain that
//! takes the newer copy goes round in a circle. Nothing in a pack says which is older, so the way is
//! searched for, depth first. A *fork* is a base that its delta's pack lacks, and several others have.

use super::Location;
use super::any::AnyObjects;
#[cfg(feature = "std")]
use crate::basics::error::Error;
use crate::basics::error::{Limit, Report, Reported};
use crate::basics::hash::ObjectId;
use crate::basics::limits::Quota;
use crate::basics::source::Parts;
use crate::formats::pack::EntryParser;

/// How many forks a search can remember. At any other it takes the last copy.
const MOST_FORKS: usize = 128;
/// The part of a fork from which no copy leads anywhere.
const DEAD_END: u32 = u32::MAX;

/// Notices a circle: it comes back to the entry that was marked at the last power of two.
#[derive(Clone, Copy, Default)]
pub(crate) struct Lookout {
    pub(crate) deltas: u32,
    part: u32,
    offset: u64,
}

impl Lookout {
    /// Counts the delta at this place, and tells whether its `base` shows a circle.
    #[inline]
    pub(crate) fn comes_back(&mut self, part: u32, offset: u64, base: &Location) -> bool {
        if self.deltas & self.deltas.wrapping_sub(1) == 0 {
            self.part = part;
            self.offset = offset;
        }
        self.deltas = self.deltas.wrapping_add(1);
        self.deltas == 0
            || matches!(*base, Location::Packed { part, offset } if (part, offset) == (self.part, self.offset))
    }
}

#[derive(Clone, Copy)]
struct Fork {
    /// The start of the base's id.
    key: u32,
    /// Whose copy is taken.
    part: u32,
}

fn key(id: impl ObjectId) -> u32 {
    id.as_ref().first_chunk().map_or(0, |start| u32::from_ne_bytes(*start))
}

/// The copy to take at each fork of one chain. Those that are no dead end are in the chain's order.
#[derive(Clone)]
pub(crate) struct Route {
    forks: heapless::Vec<Fork, MOST_FORKS>,
}

impl Route {
    pub(crate) const fn new() -> Self {
        Self { forks: heapless::Vec::new() }
    }

    /// Searches for a way from `start` to a whole object, and tells whether there is one.
    pub(crate) fn find<I: ObjectId>(
        &mut self,
        objects: &dyn AnyObjects<I>,
        start: &Location,
        quota: &mut Quota,
        report: &Report,
    ) -> Result<bool, Reported> {
        self.forks.clear();
        // The last copies are right for any number of packs that are given newest first.
        for room in [0, MOST_FORKS] {
            loop {
                match (Walk { route: self, objects, room, latest: None, report })
                    .run(start, quota)?
                {
                    End::Whole => return Ok(true),
                    End::NoWay => break,
                    End::DeadFork => {}
                }
            }
        }
        Ok(false)
    }

    /// The objects, with each base where this route has it.
    pub(crate) fn over<'a, I>(&'a self, objects: &'a dyn AnyObjects<I>) -> Routed<'a, I> {
        Routed { route: self, objects }
    }

    fn fork(&self, id: impl ObjectId) -> Option<(usize, &Fork)> {
        self.forks.iter().enumerate().find(|(_, fork)| fork.key == key(id))
    }
}

/// Leaves the last copy of `id` in `at`, and gives the part of the first.
fn last_copy<I: ObjectId>(
    objects: &dyn AnyObjects<I>,
    id: &I,
    at: &mut Location,
    report: &Report,
) -> Result<u32, Reported> {
    let (mut first, mut next) = (None, Some(0));
    while let Some(part) = next
        && objects.locate_from(part, id, at, report)?
    {
        first.get_or_insert(at.part());
        next = at.part().checked_add(1);
    }
    Ok(first.unwrap_or(at.part()))
}

enum End {
    Whole,
    /// A fork has become a dead end. The next walk takes another copy at the one before it.
    DeadFork,
    NoWay,
}

/// One walk from the top of the chain. Each but the last ends a fork, which bounds their number.
struct Walk<'a, I> {
    route: &'a mut Route,
    objects: &'a dyn AnyObjects<I>,
    /// How many forks it may remember.
    room: usize,
    /// The number and the id of the last fork that it has passed.
    latest: Option<(usize, I)>,
    report: &'a Report,
}

impl<I: ObjectId> Walk<'_, I> {
    fn run(&mut self, start: &Location, quota: &mut Quota) -> Result<End, Reported> {
        let (mut at, mut entry, report) = (*start, EntryParser::new(I::LEN), self.report);
        let mut lookout = Lookout::default();
        while let Location::Packed { part, offset } = at {
            entry.read(self.objects, part, offset, report).map_err(|_| report.in_part(part))?;
            let before = self.latest;
            let goes_on = match entry.base_offset() {
                _ if entry.whole().is_some() => break,
                Some(offset) => {
                    at = Location::Packed { part, offset };
                    true
                }
                None => self.follow(entry.base_id(), part, &mut at)?,
            };
            quota.check(Limit::DeltaDepth, lookout.deltas.into(), report)?;
            if goes_on && self.latest == before && !lookout.comes_back(part, offset, &at) {
                continue;
            }
            lookout = Lookout::default();
            if goes_on && self.latest != before {
                continue;
            }
            let Some((number, id)) = self.latest else { return Ok(End::NoWay) };
            let Some(fork) = self.route.forks.get_mut(number) else { return Ok(End::NoWay) };
            let has_more = self.objects.locate_from(fork.part + 1, &id, &mut at, report)?;
            fork.part = if has_more { at.part() } else { DEAD_END };
            if fork.part == DEAD_END {
                return Ok(End::DeadFork);
            }
        }
        Ok(End::Whole)
    }

    /// Leaves in `at` the base `id` of a delta in `pack`, and tells whether the walk can go there.
    fn follow(&mut self, id: I, pack: u32, at: &mut Location) -> Result<bool, Reported> {
        if !self.objects.locate(&id, Some(pack), at, self.report)? {
            return Ok(false);
        }
        if at.part() == pack {
            return Ok(true);
        }
        let (number, part) = match self.route.fork(id) {
            Some((number, fork)) => (number, fork.part),
            None => {
                let (number, part) =
                    (self.route.forks.len(), last_copy(self.objects, &id, at, self.report)?);
                if part == at.part() || number == self.room {
                    return Ok(true);
                }
                _ = self.route.forks.push(Fork { key: key(id), part });
                (number, part)
            }
        };
        if part == DEAD_END || self.latest.is_some_and(|(latest, _)| number <= latest) {
            return Ok(false);
        }
        self.latest = Some((number, id));
        self.objects.locate_from(part, &id, at, self.report)
    }
}

/// What [`Route::over`] makes.
pub(crate) struct Routed<'a, I> {
    route: &'a Route,
    objects: &'a dyn AnyObjects<I>,
}

impl<I> Parts for Routed<'_, I> {
    fn lend<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
        report: &Report,
    ) -> Result<&'a [u8], Reported> {
        self.objects.lend(part, offset, buf, report)
    }
}

impl<I: ObjectId> AnyObjects<I> for Routed<'_, I> {
    fn locate(
        &self,
        id: &I,
        pack: Option<u32>,
        at: &mut Location,
        report: &Report,
    ) -> Result<bool, Reported> {
        let found = self.objects.locate(id, pack, at, report)?;
        match self.route.fork(*id) {
            _ if !found || pack.is_none_or(|pack| pack == at.part()) => Ok(found),
            Some((_, fork)) => self.objects.locate_from(fork.part, id, at, report),
            None => last_copy(self.objects, id, at, report).map(|_| true),
        }
    }

    fn locate_from(
        &self,
        first: u32,
        id: &I,
        at: &mut Location,
        report: &Report,
    ) -> Result<bool, Reported> {
        self.objects.locate_from(first, id, at, report)
    }

    #[cfg(feature = "std")]
    fn locate_base(&self, part: u32, offset: u64, base: &mut Location) -> Result<(), Error> {
        self.objects.locate_base(part, offset, base)
    }
}
