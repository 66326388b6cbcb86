//! The first pass: where each entry lies, its CRC, what it builds on, and the ids of whole objects.

use super::forest::{HASHED, NONE, REF_DELTA};
use super::{Meter, Needs};
use crate::basics::MICROCONTROLLER;
use crate::basics::crc::crc32;
use crate::basics::error::{Cause, Defect, ErrorKind, FileKind, Limit, OrReport, Report, Reported};
use crate::basics::hash::{Hasher, ObjectId, finish_into};
use crate::basics::limits::{Limits, Quota};
use crate::basics::source::{PIECE, Parts, at_most};
use crate::basics::zlib::{Inflate, Lookback, MAX_WINDOW};
use crate::formats::delta;
use crate::formats::idx::{MAX_OFFSET, Record};
use crate::formats::object::Header;
use crate::formats::pack::{Parser, Token};
use crate::jobs::workspace::Consumer;

/// Refuses a pack that the limits or a record's fields have no room for.
pub(super) fn admit(
    limits: &Limits,
    count: u32,
    size: u64,
    report: &Report,
) -> Result<(), Reported> {
    let max = limits.get(Limit::ObjectCount).min(u64::from(NONE) - 1);
    if u64::from(count) > max {
        ErrorKind::LimitExceeded { limit: Limit::ObjectCount, max }.tell(report);
        return Err(report.at(FileKind::Pack, 8));
    }
    if size > MAX_OFFSET {
        return report.fail(ErrorKind::LimitExceeded { limit: Limit::TotalBytes, max: MAX_OFFSET });
    }
    Ok(())
}

/// Where the records go.
pub(super) trait Ledger<I> {
    /// Which of the records so far starts at `offset`.
    fn position(&self, offset: u64) -> Option<u32>;

    fn push(&mut self, record: &mut Record<I>, report: &Report) -> Result<(), Reported>;

    /// Whether it wants the `size` inflated bytes of the entry that starts. If those are a whole
    /// object, it also sees to the id.
    fn wants(
        &mut self,
        _record: &Record<I>,
        _size: u64,
        _: &mut Meter<'_>,
        _: &Report,
    ) -> Result<bool, Reported> {
        Ok(false)
    }

    /// The next bytes of an entry that it wants.
    fn data(&mut self, _bytes: &[u8]) {}
}

/// The caller's table, and how much of it is filled. Records past its end are dropped.
pub(super) struct Fixed<'a, I> {
    pub(super) records: &'a mut [Record<I>],
    pub(super) filled: usize,
}

impl<I: ObjectId> Ledger<I> for Fixed<'_, I> {
    fn position(&self, offset: u64) -> Option<u32> {
        position(self.records.get(..self.filled).unwrap_or(self.records), offset)
    }

    fn push(&mut self, record: &mut Record<I>, _: &Report) -> Result<(), Reported> {
        self.records.get_mut(self.filled).into_iter().for_each(|slot| *slot = *record);
        self.filled += 1;
        Ok(())
    }
}

pub(super) struct Scan<'a, 'h, 'm, I> {
    /// Without one, the pass only measures.
    hasher: Option<&'a mut (dyn Hasher<Id = I> + 'h)>,
    quota: &'a mut Quota,
    meter: &'a mut Meter<'m>,
    report: &'a Report,
    pub(super) needs: Needs,
    parser: Parser,
    // The entry that is being read, and whether the ledger takes its bytes.
    record: Record<I>,
    wanted: bool,
    /// Until a delta's sizes have come.
    decoder: Option<delta::Decoder>,
}

impl<'a, 'h, 'm, I: ObjectId> Scan<'a, 'h, 'm, I> {
    #[inline]
    pub(super) fn new(
        hasher: Option<&'a mut (dyn Hasher<Id = I> + 'h)>,
        quota: &'a mut Quota,
        meter: &'a mut Meter<'m>,
        report: &'a Report,
    ) -> Self {
        let (needs, parser) = (Needs::default(), Parser::new(I::LEN));
        Self {
            hasher,
            quota,
            meter,
            report,
            needs,
            parser,
            record: Record::EMPTY,
            wanted: false,
            decoder: None,
        }
    }

    /// Reads the pack to its end. It leaves the checksum to the caller.
    #[inline(never)]
    pub(super) fn run(
        &mut self,
        parts: &dyn Parts,
        inflater: &mut dyn Inflate,
        window: &mut [u8],
        ledger: &mut impl Ledger<I>,
    ) -> Result<(), Reported> {
        let (mut buf, mut input, mut over, report) = ([0; PIECE], &[][..], false, self.report);
        loop {
            let before = input;
            let token = self.parser.next(&mut input, inflater, window, report)?;
            self.record.crc =
                crc32(self.record.crc, at_most(before, (before.len() - input.len()) as u64));
            let done = match token {
                Some(Token::Start) => {
                    (self.needs.records, self.record.crc) = (self.parser.left, 0);
                    self.quota.check(Limit::ObjectCount, self.parser.left.into(), report)
                }
                Some(Token::Entry) => self.begin(ledger),
                Some(Token::Data) => {
                    let bytes = window.get(self.parser.stream.output()).unwrap_or(&[]);
                    if self.wanted {
                        ledger.data(bytes);
                    }
                    self.data(bytes)
                }
                Some(Token::EntryEnd) => self.end(ledger),
                Some(Token::End) => {
                    over = true;
                    Ok(())
                }
                None => {
                    let at = self.parser.position;
                    let lent =
                        parts.lend(0, at, &mut buf, report).and_then(|bytes| match (over, bytes) {
                            (false, []) => Err(report.truncated()),
                            (true, [_, ..]) => report.fail(Defect::TrailingBytes),
                            _ => Ok(bytes),
                        });
                    input = lent.map_err(|_| report.at(FileKind::Pack, at))?;
                    if over {
                        return Ok(());
                    }
                    Ok(())
                }
            };
            done.map_err(|_| self.parser.blame(report))?;
        }
    }

    #[inline(never)]
    fn begin(&mut self, ledger: &mut impl Ledger<I>) -> Result<(), Reported> {
        let (entry, record, report) = (&self.parser.entry, &mut self.record, self.report);
        let size = entry.size();
        self.quota.check(Limit::ObjectSize, size, report)?;
        *record = Record::new(entry.base_id(), entry.offset, record.crc);
        record.set_parent(NONE);
        self.decoder = Some(delta::Decoder::new());
        match (entry.whole(), entry.base_offset()) {
            (Some(kind), _) => (record.flags, self.decoder) = (kind as u8, None),
            (_, Some(_)) if self.hasher.is_none() => {}
            (_, Some(base)) => record
                .set_parent(ledger.position(base).ok_or(Defect::BaseOffset).or_report(report)?),
            _ => record.flags = REF_DELTA,
        }
        let whole = entry.whole();
        if whole.is_some() {
            self.note(size, 0, 0)?;
        }
        self.wanted = ledger.wants(&self.record, size, self.meter, report)?;
        match whole {
            _ if self.wanted => {}
            Some(kind) => {
                self.hasher.start(Header::new(kind, size))?;
                self.record.flags |= HASHED;
            }
            // Of a delta this pass needs only the sizes. The second checks the rest.
            None => self.parser.stream.lookback = Lookback::Skip,
        }
        Ok(())
    }

    fn data(&mut self, mut bytes: &[u8]) -> Result<(), Reported> {
        if self.record.flags & HASHED != 0 {
            return self.hasher.data(bytes);
        }
        if let Some(decoder) = &mut self.decoder
            && decoder.read_sizes(&mut bytes).or_report(self.report)?
        {
            let (base, result) = (decoder.stated().base(), decoder.stated().result());
            self.decoder = None;
            self.note(result, base, base.saturating_add(result))?;
        }
        Ok(())
    }

    /// Admits an object of `size` bytes on a `base`, which takes `memory` besides its window.
    #[inline(never)]
    fn note(&mut self, size: u64, base: u64, memory: u64) -> Result<(), Reported> {
        let (needs, window) = (&mut self.needs, self.parser.entry.size().min(MAX_WINDOW as u64));
        needs.memory = needs.memory.max(memory.saturating_add(window));
        needs.largest = needs.largest.max(base).max(size);
        self.quota.admit(size, self.report)
    }

    fn end(&mut self, ledger: &mut impl Ledger<I>) -> Result<(), Reported> {
        if self.decoder.is_some() {
            return self.report.fail(Defect::DeltaTooShort);
        }
        let hashed = self.record.flags & HASHED != 0;
        if let (Some(hasher), true) = (&mut self.hasher, hashed) {
            finish_into(*hasher, &mut self.record.id, self.report)?;
        }
        self.meter.advance(1 + u64::from(hashed));
        ledger.push(&mut self.record, self.report)?;
        self.record.crc = 0;
        Ok(())
    }
}

/// Which record starts at `offset`. A base is mostly near, so the search starts from the end.
pub(super) fn position<I: ObjectId>(records: &[Record<I>], offset: u64) -> Option<u32> {
    let mut reach = 4;
    while !MICROCONTROLLER
        && reach < records.len()
        && records[records.len() - reach].offset() > offset
    {
        reach = reach.saturating_mul(4);
    }
    let start = if MICROCONTROLLER { 0 } else { records.len().saturating_sub(reach) };
    Some((start + records[start..].binary_search_by_key(&offset, Record::offset).ok()?) as u32)
}
