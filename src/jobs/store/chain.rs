//! Following a chain of deltas down to something whole, and building objects back up it.

use super::Location;
use super::cache::{Cache, Ready};
use super::objects::AnyObjects;
use crate::basics::MICROCONTROLLER;
use crate::basics::error::{Cause, Defect, ErrorKind, FileKind, Limit, OrReport, Reported};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::zlib::Inflow;
use crate::formats::delta;
use crate::formats::object::{Header, Kind};
use crate::formats::pack::EntryParser;
use crate::jobs::workspace::{AnyWorkspace, Consumer, Extent, Keep, Order, Step};

/// `deltas` deltas that are still to be applied, of which the entry at this place is the last.
#[derive(Clone, Copy)]
struct Stretch {
    offset: u64,
    part: u32,
    deltas: u32,
}

/// The deltas above what has been built, the next on top. A chain of the usual depth has a stretch
/// for each. A deeper one is halved as it is reached, which takes a logarithm of its depth in room:
/// 33 stretches serve any.
type Pending = heapless::Vec<Stretch, { if MICROCONTROLLER { 33 } else { 56 } }>;

/// The lowest object of a chain that has been reached, on the way down or up.
struct Link<'a> {
    /// Its stream, or of one that is `held` only its kind.
    step: Step<'a>,
    held: Option<Extent>,
    /// How many deltas it took.
    depth: u32,
}

/// Reads objects out of a store. It borrows all that it uses, so jobs make one as they need it.
pub(crate) struct Reader<'a, 'w, I> {
    pub(crate) objects: &'a dyn AnyObjects<I>,
    pub(crate) work: &'a mut AnyWorkspace<'w>,
    pub(crate) cache: &'a mut Cache,
}

impl<'a, I: ObjectId> Reader<'a, '_, I> {
    /// Passes the object to `consumer`, and leaves in `made` where it is kept.
    #[inline(never)]
    pub(crate) fn read(
        &mut self,
        at: &Location,
        keep: Keep,
        consumer: &mut dyn Consumer,
        made: &mut Option<Extent>,
    ) -> Result<(), Reported> {
        let (mut pending, mut link, report) = (Pending::new(), self.link(), self.work.report);
        self.descend(at, &mut link, Some(&mut pending))?;
        if let (Some(held), true) = (&mut link.held, pending.is_empty()) {
            self.work.quota.check(Limit::ObjectSize, held.len(), report)?;
            if keep == Keep::InRam && held.in_ram().is_none() {
                self.work.load(self.cache, held, self.objects)?;
            }
            *made = Some(*held);
            let fed = self.work.feed(link.step.kind, held, self.objects, consumer);
            return fed.map_err(|_| report.in_part(at.part()));
        }
        loop {
            if link.held.is_some() {
                self.next_delta(&mut pending, &mut link.step)?;
                link.depth = link.depth.saturating_add(1);
            }
            let Link { step, held: base, depth } = &mut link;
            let (last, nobody) = (pending.is_empty(), &mut None::<&mut dyn Hasher<Id = I>>);
            let (keep, consumer): (_, &mut dyn Consumer) =
                if last { (keep, consumer) } else { (Keep::Anywhere, nobody) };
            self.cache.expect(self.work.memory.bytes(), step.part, step.offset, step.size);
            let order = &mut Order {
                step,
                base,
                outside: self.objects,
                arena: self.cache,
                keep,
                consumer,
                made,
            };
            self.work.build(order).map_err(|_| report.in_part(step.part))?;
            if let Some(held) = *made {
                let ready = Ready { held, kind: step.kind, depth: *depth };
                self.cache.put(self.work.memory.bytes(), step.part, step.offset, ready, last);
            }
            if last {
                return Ok(());
            }
            *base = Some(made.ok_or(ErrorKind::MissingBase).or_report(report)?);
        }
    }

    /// The object's kind, from the headers of its chain.
    pub(crate) fn kind(&mut self, at: &Location) -> Result<Kind, Reported> {
        let mut link = self.link();
        self.descend(at, &mut link, None)?;
        Ok(link.step.kind)
    }

    /// The object's size, from its own entry alone.
    pub(crate) fn size(&mut self, at: &Location) -> Result<u64, Reported> {
        let (mut step, report) = (self.link().step, self.work.report);
        match *at {
            Location::Plain { header, .. } => return Ok(header.size()),
            Location::Loose { part } => self.loose(part, &mut step)?,
            Location::Packed { part, offset } => {
                let mut entry = EntryParser::new(I::LEN);
                self.entry(part, offset, &mut entry, &mut step)?;
                if entry.whole().is_none() {
                    let (mut buf, mut decoder) = ([0; 20], delta::Decoder::new());
                    let inflow = Inflow::new(self.objects, part, step.data, step.size);
                    let known =
                        inflow.peek(self.work.inflater, &mut buf, report).and_then(|mut start| {
                            decoder
                                .read_sizes(&mut start)
                                .and_then(|known| known.then_some(()).ok_or(Defect::DeltaTooShort))
                                .or_report(report)
                        });
                    return known
                        .map(|()| decoder.stated().result())
                        .map_err(|_| self.blame(&step));
                }
            }
        }
        Ok(step.size - step.skip as u64)
    }

    fn link(&self) -> Link<'a> {
        let step = Step::entry(self.objects, 0, &EntryParser::new(0), Kind::Blob);
        Link { step, held: None, depth: 0 }
    }

    /// Walks from `start` to the first thing that needs no base, noting the deltas on the way.
    #[inline(never)]
    fn descend(
        &mut self,
        start: &Location,
        link: &mut Link<'a>,
        mut pending: Option<&mut Pending>,
    ) -> Result<(), Reported> {
        // A cycle comes back to the entry that was marked at the last power of two.
        let (mut deltas, mut mark, mut at) = (0u32, (0, 0), *start);
        let (mut entry, step, report) =
            (EntryParser::new(I::LEN), &mut link.step, self.work.report);
        loop {
            let (part, offset) = match at {
                Location::Plain { part, offset, header } => {
                    link.held = Some(Extent::Plain { part, start: offset, len: header.size() });
                    step.kind = header.kind();
                    break;
                }
                Location::Loose { part } => (part, 0),
                Location::Packed { part, offset } => (part, offset),
            };
            if let Some(ready) = self.cache.get(self.work.memory.bytes(), part, offset) {
                (link.held, step.kind, link.depth) = (Some(ready.held), ready.kind, ready.depth);
                let depth = u64::from(deltas) + u64::from(ready.depth);
                self.work.quota.check(Limit::DeltaDepth, depth, report)?;
                break;
            }
            if let Location::Loose { part } = at {
                self.loose(part, step)?;
                break;
            }
            self.entry(part, offset, &mut entry, step)?;
            if let Some(kind) = entry.whole() {
                step.kind = kind;
                break;
            }
            self.base_of(&entry, step, &mut at)?;
            if deltas & deltas.wrapping_sub(1) == 0 {
                mark = (part, offset);
            }
            if matches!(at, Location::Packed { part, offset } if (part, offset) == mark)
                || deltas == u32::MAX
            {
                Defect::DeltaCycle.tell(report);
                return Err(self.blame(step));
            }
            deltas += 1;
            self.work
                .quota
                .check(Limit::DeltaDepth, deltas.into(), report)
                .map_err(|_| self.blame(step))?;
            // Past the room that there is, only the count goes on.
            _ = pending.as_mut().map(|pending| pending.push(Stretch { offset, part, deltas: 1 }));
        }
        if let Some(pending) = pending.filter(|pending| deltas as usize > pending.len()) {
            pending.truncate(1);
            pending.iter_mut().for_each(|top| top.deltas = deltas);
        }
        Ok(())
    }

    /// Takes the lowest delta that is pending, and makes it the `step`.
    #[inline(never)]
    fn next_delta(&self, pending: &mut Pending, step: &mut Step<'a>) -> Result<(), Reported> {
        let (mut entry, mut base, report) =
            (EntryParser::new(I::LEN), Location::UNSET, self.work.report);
        loop {
            let room = (pending.capacity() - pending.len()) as u32;
            let Some(top) = pending.last_mut() else { return report.fail(ErrorKind::MissingBase) };
            let mut lower = *top;
            if top.deltas == 1 {
                pending.pop();
                return self.entry(lower.part, lower.offset, &mut entry, step);
            }
            top.deltas = if top.deltas <= room { 1 } else { top.deltas / 2 };
            for _ in 0..top.deltas {
                self.entry(lower.part, lower.offset, &mut entry, step)?;
                self.base_of(&entry, step, &mut base)?;
                // Only a store that changes its answers can end the chain sooner than it did before.
                let Location::Packed { part, offset } = base else {
                    return report.fail(ErrorKind::MissingBase);
                };
                lower = Stretch { offset, part, deltas: lower.deltas - 1 };
            }
            pending.push(lower).map_err(|_| Defect::DeltaCycle).or_report(report)?;
        }
    }

    /// Reads an entry's header, and makes it the `step`, whose kind stays.
    #[inline(never)]
    fn entry(
        &self,
        part: u32,
        offset: u64,
        entry: &mut EntryParser,
        step: &mut Step<'a>,
    ) -> Result<(), Reported> {
        let report = self.work.report;
        entry.read(self.objects, part, offset, report).map_err(|_| report.in_part(part))?;
        *step = Step::entry(self.objects, part, entry, step.kind);
        Ok(())
    }

    #[inline(never)]
    fn base_of(
        &self,
        entry: &EntryParser,
        step: &Step<'a>,
        base: &mut Location,
    ) -> Result<(), Reported> {
        if let Some(offset) = entry.base_offset() {
            *base = Location::Packed { part: step.part, offset };
        } else if entry.whole().is_some()
            || !self.objects.locate(&entry.base_id(), Some(step.part), base, self.work.report)?
        {
            ErrorKind::MissingBase.tell(self.work.report);
            return Err(self.blame(step));
        }
        #[cfg(feature = "std")]
        self.objects.locate_base(step.part, step.offset, base).or_report(self.work.report)?;
        Ok(())
    }

    fn loose(&mut self, part: u32, step: &mut Step<'a>) -> Result<(), Reported> {
        (step.part, step.file, step.offset, step.data) = (part, FileKind::Loose, 0, 0);
        let (mut buf, report) = ([0; Header::LONGEST], self.work.report);
        let start =
            Inflow::new(self.objects, part, 0, 0).peek(self.work.inflater, &mut buf, report);
        let parsed = start.and_then(|start| Header::parse(start).or_report(report)).and_then(
            |(header, skip)| {
                step.size = header
                    .size()
                    .checked_add(skip as u64)
                    .ok_or(Defect::Overflow)
                    .or_report(report)?;
                (step.skip, step.kind) = (skip, header.kind());
                Ok(())
            },
        );
        parsed.map_err(|_| self.blame(step))
    }

    #[inline(never)]
    fn blame(&self, step: &Step<'_>) -> Reported {
        self.work.report.at(step.file, step.offset);
        self.work.report.in_part(step.part)
    }
}
