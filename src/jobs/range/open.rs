//! A reader's progress from an id to checked bytes, with no type parameter left but the id's.

use core::ops::Range;

use super::Check;
use super::chain::{Chain, Entries};
use super::layout::{Areas, MIN_MEMORY};
use super::pieces::Pieces;
use super::plan::Plan;
use super::streams::{CHANGED, Streams};
use crate::basics::error::{Buffer, Defect, ErrorKind, Limit, OrReport, Report, Reported};
use crate::basics::hash::{Hasher, ObjectId, finish_into};
use crate::basics::limits::Quota;
use crate::formats::object::{Header, Kind};
use crate::jobs::store::{AnyObjects, Links, Location};

/// What a reader keeps between calls, beside its memory and its hasher.
pub(super) struct Progress<I> {
    pub(super) id: I,
    pub(super) check: Check,
    /// Its total is that of the reads since the last jump.
    pub(super) quota: Quota,
    pub(super) phase: Phase,
}

#[allow(clippy::large_enum_variant, reason = "there is no heap")]
pub(super) enum Phase {
    Closed,
    Descending(Chain),
    Open(Open),
}

pub(super) struct Open {
    header: Header,
    pub(super) plan: Plan,
    /// How many bytes the hasher has had, for as long as the id is yet to be checked.
    hashed: Option<u64>,
    /// Where the last read has ended.
    position: u64,
}

/// What one call works with.
pub(super) struct Call<'a, I> {
    pub(super) objects: &'a dyn AnyObjects<I>,
    pub(super) hasher: &'a mut dyn Hasher<Id = I>,
    pub(super) memory: &'a mut [u8],
    pub(super) report: &'a Report,
}

impl<I: ObjectId> Progress<I> {
    /// Opens the object, and tells where in memory the front of `wanted` lies.
    pub(super) fn read(
        &mut self,
        call: &mut Call<'_, I>,
        wanted: Range<u64>,
    ) -> Result<(Header, Range<usize>), Reported> {
        if !matches!(self.phase, Phase::Open(_)) {
            self.open(call)?;
        }
        let Self { id, check, quota, phase: Phase::Open(open) } = self else {
            return call.report.fail(CHANGED);
        };
        let size = open.header.size();
        let wanted = wanted.start.min(size)..wanted.end.min(size);
        let first = if *check == Check::AtOpening { size } else { wanted.start };
        while let Some(hashed) = open.hashed.filter(|hashed| *hashed < first) {
            open.read(call, id, quota, hashed..first)?;
        }
        if wanted.is_empty() {
            open.hash(call, id, 0, 0..0)?;
            return Ok((open.header, 0..0));
        }
        Ok((open.header, open.read(call, id, quota, wanted)?))
    }

    #[inline(never)]
    fn open(&mut self, call: &mut Call<'_, I>) -> Result<(), Reported> {
        let report = call.report;
        if call.memory.len() < MIN_MEMORY {
            return Err(report.short(Buffer::Workspace, MIN_MEMORY as u64));
        }
        let links = &call.links();
        if let Phase::Closed = self.phase {
            self.phase = Phase::Descending(Chain::start(links, self.locate(call)?)?);
        }
        let Phase::Descending(chain) = &mut self.phase else { return Ok(()) };
        let header = Header::new(chain.descend(links, &mut self.quota, report)?, chain.size);
        let hashed = (self.check != Check::Never).then_some(0);
        if hashed.is_some() {
            let fits = self.quota.check(Limit::TotalBytes, header.size(), report);
            fits.map_err(|_| chain.top.blame(report))?;
            header.start_hash(call.hasher);
        }
        let plan = Plan::new(*chain, call.memory, self.check == Check::AtEnd);
        self.quota.produced = 0;
        self.phase = Phase::Open(Open { header, plan, hashed, position: 0 });
        Ok(())
    }

    /// Finds the chain's loose object again, under whatever part it has now.
    #[cold]
    pub(super) fn renew(&mut self, call: &mut Call<'_, I>) -> Result<(), Reported> {
        let links = &call.links();
        let mut chain = Chain::start(links, self.locate(call)?)?;
        chain.descend(links, &mut self.quota, call.report)?;
        let is_kept = match &mut self.phase {
            Phase::Open(open) => open.plan.move_base(&chain, call.memory),
            _ => false,
        };
        if !is_kept {
            self.phase = Phase::Descending(chain);
        }
        Ok(())
    }

    /// Git knows the empty tree without storing it, so histories may rely on that.
    fn locate(&self, call: &mut Call<'_, I>) -> Result<Location, Reported> {
        let empty = Header::new(Kind::Tree, 0);
        let mut at = Location::Plain { part: 0, offset: 0, header: empty };
        if call.objects.locate(&self.id, None, &mut at, call.report)? {
            return Ok(at);
        }
        empty.start_hash(call.hasher);
        if call.finish()? == self.id { Ok(at) } else { call.report.fail(ErrorKind::NotFound) }
    }
}

impl<'a, I: ObjectId> Call<'a, I> {
    fn links(&self) -> Links<'a, I> {
        Links { objects: self.objects, report: self.report }
    }

    fn finish(&mut self) -> Result<I, Reported> {
        let mut id = I::ZERO;
        finish_into(self.hasher, &mut id, self.report).map(|()| id)
    }
}

impl Open {
    /// Where in memory the front of `wanted` lies, which is within the object and not empty.
    fn read<I: ObjectId>(
        &mut self,
        call: &mut Call<'_, I>,
        id: &I,
        quota: &mut Quota,
        wanted: Range<u64>,
    ) -> Result<Range<usize>, Reported> {
        let offset = wanted.start;
        let bytes = self.find(&call.links(), call.memory, quota, wanted, call.report)?;
        self.hash(call, id, offset, bytes.clone())?;
        Ok(bytes)
    }

    fn find(
        &mut self,
        entries: &dyn Entries,
        memory: &mut [u8],
        quota: &mut Quota,
        wanted: Range<u64>,
        report: &Report,
    ) -> Result<Range<usize>, Reported> {
        if wanted.start != self.position {
            self.position = wanted.start;
            quota.produced = 0;
        }
        let origin = memory.as_ptr().addr();
        let Areas { shared, labels, table, stash, checkpoints } =
            self.plan.layout.areas(memory).ok_or(CHANGED).or_report(report)?;
        let mut fill = self.plan.fill;
        let mut pieces = Pieces { table, stash, fill: &mut fill };
        let mut streams = Streams { entries, report, quota, shared, labels, checkpoints };
        let found = self.plan.bytes(wanted, &mut pieces, &mut streams).map(|bytes| {
            let start = bytes.as_ptr().addr().wrapping_sub(origin);
            start..start + bytes.len()
        });
        self.plan.fill = fill;
        let found = found?;
        if found.is_empty() {
            return report.fail(CHANGED);
        }
        self.position += found.len() as u64;
        Ok(found)
    }

    /// Hashes what is new of the `bytes` in memory, which are the object's from `offset` on. After
    /// the last it checks the id.
    fn hash<I: ObjectId>(
        &mut self,
        call: &mut Call<'_, I>,
        id: &I,
        offset: u64,
        bytes: Range<usize>,
    ) -> Result<(), Reported> {
        let Some(hashed) = &mut self.hashed else { return Ok(()) };
        let known = hashed.saturating_sub(offset).min(bytes.len() as u64) as usize;
        let new = call.memory.get(bytes.start + known..bytes.end).unwrap_or(&[]);
        call.hasher.update(new);
        *hashed += new.len() as u64;
        if *hashed < self.header.size() {
            return Ok(());
        }
        self.hashed = None;
        let top = &self.plan.chain.top;
        let found = call.finish().map_err(|_| top.blame(call.report))?;
        if found == *id { Ok(()) } else { top.fail(Defect::ObjectId, call.report) }
    }
}
