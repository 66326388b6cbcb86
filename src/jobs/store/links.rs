//! Reading one link of a chain: its header, and where its base is.

use super::Location;
use super::any::AnyObjects;
use crate::basics::error::{Cause, Defect, ErrorKind, FileKind, OrReport, Report, Reported};
use crate::basics::hash::ObjectId;
use crate::basics::zlib::{Inflate, Inflow};
use crate::formats::delta;
use crate::formats::object::Header;
use crate::formats::pack::EntryParser;
use crate::jobs::workspace::Step;

pub(crate) struct Links<'a, I> {
    pub(crate) objects: &'a dyn AnyObjects<I>,
    pub(crate) report: &'a Report,
}

impl<I: ObjectId> Links<'_, I> {
    /// Reads an entry's header, and makes it the `step`, whose kind stays.
    #[inline(never)]
    pub(crate) fn entry(
        &self,
        part: u32,
        offset: u64,
        entry: &mut EntryParser,
        step: &mut Step,
    ) -> Result<(), Reported> {
        entry
            .read(self.objects, part, offset, self.report)
            .map_err(|_| self.report.in_part(part))?;
        *step = Step::entry(part, entry, step.kind);
        Ok(())
    }

    /// Leaves in `base` where the base of a delta is. If that is the delta's own place, a
    /// failure of the source leaves it so.
    #[inline(never)]
    pub(crate) fn base_of(
        &self,
        entry: &EntryParser,
        step: &Step,
        base: &mut Location,
    ) -> Result<(), Reported> {
        if let Some(offset) = entry.base_offset() {
            *base = Location::Packed { part: step.part, offset };
        } else if entry.whole().is_some()
            || !self.objects.locate(&entry.base_id(), Some(step.part), base, self.report)?
        {
            ErrorKind::MissingBase.tell(self.report);
            return Err(self.blame(step));
        }
        #[cfg(feature = "std")]
        self.objects.locate_base(step.part, step.offset, base).or_report(self.report).inspect_err(
            |_| {
                *base = Location::Packed { part: step.part, offset: step.offset };
            },
        )?;
        Ok(())
    }

    /// Reads a loose object's header, and makes it the `step`.
    pub(crate) fn loose(
        &self,
        inflater: &mut dyn Inflate,
        part: u32,
        step: &mut Step,
    ) -> Result<(), Reported> {
        (step.part, step.file, step.offset, step.data) = (part, FileKind::Loose, 0, 0);
        let (mut buf, report) = ([0; Header::LONGEST], self.report);
        let mut parse = || {
            let start = Inflow::new(self.objects, part, 0, 0).peek(inflater, &mut buf, report)?;
            let (header, skip) = Header::parse(start).or_report(report)?;
            let size = header.size().checked_add(skip as u64);
            step.size = size.ok_or(Defect::Overflow).or_report(report)?;
            step.skip = skip;
            step.kind = header.kind();
            Ok(())
        };
        parse().map_err(|_: Reported| self.blame(step))
    }

    /// The size of the object that is `at`, from its own entry alone.
    pub(crate) fn size(&self, inflater: &mut dyn Inflate, at: &Location) -> Result<u64, Reported> {
        let (mut entry, report) = (EntryParser::new(I::LEN), self.report);
        let mut step = Step::NONE;
        match *at {
            Location::Plain { header, .. } => return Ok(header.size()),
            Location::Loose { part } => self.loose(inflater, part, &mut step)?,
            Location::Packed { part, offset } => {
                self.entry(part, offset, &mut entry, &mut step)?;
                if entry.whole().is_none() {
                    let (mut buf, mut decoder) = ([0; 20], delta::Decoder::new());
                    let inflow = Inflow::new(self.objects, part, step.data, step.size);
                    let known = inflow.peek(inflater, &mut buf, report).and_then(|mut start| {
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

    #[inline(never)]
    pub(crate) fn blame(&self, step: &Step) -> Reported {
        self.report.at(step.file, step.offset);
        self.report.in_part(step.part)
    }
}
