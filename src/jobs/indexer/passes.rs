//! The heap-free indexer's two passes.

use super::forest::Forest;
use super::resolve::Resolver;
use super::scan::{Fixed, Scan};
use super::{Meter, Needs};
use crate::basics::error::{Buffer, OrReport, Reported};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::source::Parts;
use crate::basics::zlib::MAX_WINDOW;
use crate::formats::idx::{self, Record};
use crate::formats::pack;
use crate::jobs::store::Bases;
use crate::jobs::workspace::AnyWorkspace;

pub(super) struct Passes<'a, I> {
    pub(super) pack: &'a dyn Parts,
    pub(super) size: u64,
    pub(super) bases: Option<&'a Bases<'a, I>>,
    pub(super) records: &'a mut [Record<I>],
    pub(super) hasher: &'a mut dyn Hasher<Id = I>,
    pub(super) meter: Meter<'a>,
    pub(super) checksum: &'a mut I,
}

impl<I: ObjectId> Passes<'_, I> {
    /// Leaves the records sorted, and the pack's checksum verified.
    pub(super) fn run(&mut self, work: &mut AnyWorkspace<'_>) -> Result<(), Reported> {
        let needs = scan(self.pack, work, Some(self.hasher), self.records, &mut self.meter)?;
        self.resolve(work, needs.memory)?;
        idx::sort_in_place(self.records);
        Ok(())
    }

    /// The second pass. If the workspace is too small, the error asks for `enough` or more.
    #[inline]
    fn resolve(&mut self, work: &mut AnyWorkspace<'_>, enough: u64) -> Result<(), Reported> {
        let report = work.report;
        pack::verify(self.pack, self.size, self.hasher, self.checksum, report)?;
        // The first pass has admitted the same objects.
        work.quota.produced = 0;
        let forest = Forest::new(self.records);
        let mut resolver =
            Resolver::new(forest, self.pack, self.bases, work, self.hasher, &mut self.meter);
        resolver.run().map_err(|_| report.blame_workspace(Buffer::Workspace, enough))
    }
}

/// The first pass, with all of the workspace's memory as its window.
#[inline(never)]
pub(super) fn scan<I: ObjectId>(
    parts: &dyn Parts,
    work: &mut AnyWorkspace<'_>,
    hasher: Option<&mut dyn Hasher<Id = I>>,
    records: &mut [Record<I>],
    meter: &mut Meter<'_>,
) -> Result<Needs, Reported> {
    let report = work.report;
    work.memory.ensure(MAX_WINDOW as u64).or_report(report)?;
    let mut scan = Scan::new(hasher, &mut work.quota, meter, report);
    let mut ledger = Fixed { records, filled: 0 };
    let result = scan.run(parts, work.inflater, work.memory.bytes(), &mut ledger);
    result.map(|()| scan.needs).map_err(|_| report.blame_workspace(Buffer::Window, 0))
}
