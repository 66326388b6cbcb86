//! Following a chain of deltas down to something whole, and building objects back up it.

use super::Location;
use super::any::AnyObjects;
use super::cache::{Cache, Ready};
use super::links::Links;
use super::progress::{Chain, Stage, Stretch};
use super::route::Route;
use crate::basics::error::{Cause, Defect, ErrorKind, Limit, OrReport, Reported};
use crate::basics::hash::{Hasher, ObjectId};
use crate::formats::pack::EntryParser;
use crate::jobs::workspace::{AnyWorkspace, Consumer, Extent, Keep, Order, Pause};

/// An object's content is wanted, and not only its kind.
pub(super) struct Wanted<'a> {
    pub(super) keep: Keep,
    pub(super) consumer: &'a mut dyn Consumer,
    /// Gets the place where it is kept.
    pub(super) made: &'a mut Option<Extent>,
}

type Detour<I> =
    fn(&mut Reader<'_, '_, I>, Option<&mut Wanted<'_>>, Reported) -> Result<(), Reported>;

/// Reads objects out of a store. It borrows all that it uses, so jobs make one as they need it.
pub(super) struct Reader<'a, 'w, I> {
    pub(super) objects: &'a dyn AnyObjects<I>,
    pub(super) work: &'a mut AnyWorkspace<'w>,
    pub(super) cache: &'a mut Cache,
    pub(super) chain: &'a mut Chain,
    /// What to do about a circle. It is a value so that a program for one pack does not link it.
    pub(super) detour: Option<Detour<I>>,
}

impl<I: ObjectId> Reader<'_, '_, I> {
    /// The [`detour`](Self::detour) for objects that are in `several` parts, or in one.
    #[inline(always)]
    pub(super) fn detour(several: bool) -> Option<Detour<I>> {
        several.then_some(|reader, wanted, failed| reader.take_other_copies(wanted, failed))
    }

    /// Goes on with the chain until its kind is known or, if that is `wanted`, its object is made.
    #[inline(never)]
    pub(super) fn follow(&mut self, mut wanted: Option<&mut Wanted<'_>>) -> Result<(), Reported> {
        let Err(failed) = self.advance(wanted.as_deref_mut()) else { return Ok(()) };
        // Only a failure of the source leaves all as it was.
        if !matches!(self.work.report.error().kind(), ErrorKind::Read) {
            self.chain.stop();
        }
        self.detour.map_or(Err(failed), |detour| detour(self, wanted, failed))
    }

    /// Starts again with other copies of bases, if the chain has `failed` in a circle that they avoid.
    #[cold]
    #[inline(never)]
    fn take_other_copies(
        &mut self,
        wanted: Option<&mut Wanted<'_>>,
        failed: Reported,
    ) -> Result<(), Reported> {
        let (mut route, top, report) = (Route::new(), self.chain.top, self.work.report);
        if report.error().kind() != Defect::DeltaCycle.into()
            || !route.find(self.objects, &top, &mut self.work.quota, report)?
        {
            return Err(failed);
        }
        self.chain.start(&top);
        let (objects, Self { work, cache, chain, .. }) = (&route.over(self.objects), self);
        let result = Reader { objects, work, cache, chain, detour: None }.advance(wanted);
        // Without the route, a long chain cannot be walked again.
        if chain.stage == Stage::Down || chain.is_long() {
            chain.stop();
        }
        result
    }

    #[inline]
    fn advance(&mut self, wanted: Option<&mut Wanted<'_>>) -> Result<(), Reported> {
        if self.chain.stage == Stage::Down {
            self.descend()?;
        }
        let Some(wanted) = wanted else { return Ok(()) };
        self.climb(wanted)?;
        self.chain.stop();
        Ok(())
    }

    /// Makes the objects from the lowest link up, and passes on the last.
    #[inline]
    fn climb(&mut self, wanted: &mut Wanted<'_>) -> Result<(), Reported> {
        let report = self.work.report;
        loop {
            if self.chain.stage == Stage::Holding {
                if self.chain.pending.is_empty() {
                    return self
                        .pass_on(wanted)
                        .map_err(|_| report.in_part(self.chain.top.place().0));
                }
                self.next_delta()?;
            }
            let Chain { step, held: base, depth, pending, paused, stage, .. } = self.chain;
            let (last, nobody) = (pending.is_empty(), &mut None::<&mut dyn Hasher<Id = I>>);
            let (keep, consumer): (_, &mut dyn Consumer) =
                if last { (wanted.keep, wanted.consumer) } else { (Keep::Anywhere, nobody) };
            self.cache.expect(self.work.memory.bytes(), step.part, step.offset, step.size);
            let order = &mut Order {
                step,
                parts: self.objects,
                base,
                outside: self.objects,
                arena: self.cache,
                keep,
                consumer,
                made: wanted.made,
                paused,
            };
            self.work.build(order).map_err(|_| report.in_part(step.part))?;
            if let Some(held) = *wanted.made {
                let ready = Ready { held, kind: step.kind, depth: *depth };
                self.cache.put(self.work.memory.bytes(), step.part, step.offset, ready, last);
            }
            if last {
                return Ok(());
            }
            *base = Some(wanted.made.ok_or(ErrorKind::MissingBase).or_report(report)?);
            *stage = Stage::Holding;
        }
    }

    /// Passes on an object that needed no making.
    #[inline]
    fn pass_on(&mut self, wanted: &mut Wanted<'_>) -> Result<(), Reported> {
        let report = self.work.report;
        *wanted.made = self.chain.held;
        let held = wanted.made.as_mut().ok_or(ErrorKind::MissingBase).or_report(report)?;
        self.work.quota.check(Limit::ObjectSize, held.len(), report)?;
        if wanted.keep == Keep::InRam && held.in_ram().is_none() {
            self.work.load(self.cache, held, self.objects)?;
        }
        self.work.feed(self.chain.step.kind, held, self.objects, wanted.consumer)
    }

    /// The size of the object that is `at`, from its own entry alone.
    pub(super) fn size(&mut self, at: &Location) -> Result<u64, Reported> {
        // It takes the inflater.
        self.chain.paused = Pause::default();
        let links = Links { objects: self.objects, report: self.work.report };
        links.size(self.work.inflater, at)
    }

    /// Walks down to the first thing that needs no base, noting the deltas on the way.
    #[inline(never)]
    fn descend(&mut self) -> Result<(), Reported> {
        let (mut entry, report) = (EntryParser::new(I::LEN), self.work.report);
        let (links, chain) = (Links { objects: self.objects, report }, &mut *self.chain);
        loop {
            let (part, offset) = chain.lowest.place();
            if let Location::Plain { header, .. } = chain.lowest {
                chain.held = Some(Extent::Plain { part, start: offset, len: header.size() });
                chain.step.kind = header.kind();
                break;
            }
            if let Some(ready) = self.cache.get(self.work.memory.bytes(), part, offset) {
                chain.held = Some(ready.held);
                chain.step.kind = ready.kind;
                chain.depth = ready.depth;
                let depth = u64::from(chain.lookout.deltas) + u64::from(ready.depth);
                self.work.quota.check(Limit::DeltaDepth, depth, report)?;
                break;
            }
            if let Location::Loose { part } = chain.lowest {
                links.loose(self.work.inflater, part, &mut chain.step)?;
                break;
            }
            links.entry(part, offset, &mut entry, &mut chain.step)?;
            if let Some(kind) = entry.whole() {
                chain.step.kind = kind;
                break;
            }
            links.base_of(&entry, &chain.step, &mut chain.lowest)?;
            if chain.lookout.comes_back(part, offset, &chain.lowest) {
                Defect::DeltaCycle.tell(report);
                return Err(links.blame(&chain.step));
            }
            let depth = chain.lookout.deltas.into();
            self.work
                .quota
                .check(Limit::DeltaDepth, depth, report)
                .map_err(|_| links.blame(&chain.step))?;
            // Past the room that there is, only the count goes on.
            _ = chain.pending.push(Stretch { offset, part, deltas: 1 });
        }
        chain.turn();
        Ok(())
    }

    /// Takes the lowest delta that is pending, and makes it the step. A failure changes nothing.
    #[inline(never)]
    fn next_delta(&mut self) -> Result<(), Reported> {
        let (mut entry, mut base, report) =
            (EntryParser::new(I::LEN), Location::UNSET, self.work.report);
        let (links, Chain { pending, step, depth, stage, .. }) =
            (Links { objects: self.objects, report }, &mut *self.chain);
        loop {
            let room = (pending.capacity() - pending.len()) as u32;
            let Some(top) = pending.last_mut() else { return report.fail(ErrorKind::MissingBase) };
            let mut lower = *top;
            if top.deltas == 1 {
                links.entry(lower.part, lower.offset, &mut entry, step)?;
                pending.pop();
                *depth = depth.saturating_add(1);
                *stage = Stage::Making;
                return Ok(());
            }
            let upper = if top.deltas <= room { 1 } else { top.deltas / 2 };
            for _ in 0..upper {
                links.entry(lower.part, lower.offset, &mut entry, step)?;
                links.base_of(&entry, step, &mut base)?;
                // Only a store that changes its answers can end the chain sooner than it did before.
                let Location::Packed { part, offset } = base else {
                    return report.fail(ErrorKind::MissingBase);
                };
                lower = Stretch { offset, part, deltas: lower.deltas - 1 };
            }
            top.deltas = upper;
            pending.push(lower).map_err(|_| Defect::DeltaCycle).or_report(report)?;
        }
    }
}
