//! The first pass, with other threads at work on what it has inflated.

use core::mem;
use std::sync::mpsc::{self, Receiver, SyncSender, TrySendError};
use std::sync::{Mutex, OnceLock};
use std::thread;
use std::vec::Vec;

use super::batch::{Batch, ENTRY};
use super::builder::ObjectBuilder;
use crate::basics::error::{Error, ErrorKind, OrReport, Report, Reported, Trap};
use crate::basics::hash::Hasher;
use crate::basics::limits::{Limits, Quota};
use crate::basics::zlib::ZlibRs;
use crate::formats::idx::Record;
use crate::formats::pack::Pack;
use crate::jobs::indexer::forest::{NONE, REF_DELTA};
use crate::jobs::indexer::scan::{Ledger, Scan, position};
use crate::jobs::indexer::{Meter, Needs};

/// One thread's inflating does not keep more helpers than this busy.
const HELPERS: usize = 7;

/// The bytes of the pack within which a base is searched for.
const SPAN: u64 = 2048;

/// Reads the pack, and gives its records, what it needs, and its verified checksum.
pub(super) fn pass<H: Hasher + Clone + Send>(
    pack: &Pack<H::Id, &[u8]>,
    threads: usize,
    limits: Limits,
    builder: &mut ObjectBuilder<H>,
    room: usize,
    meter: &mut Meter<'_>,
) -> Result<(Vec<Record<H::Id>>, Needs, H::Id), Error> {
    let helpers = threads.saturating_sub(1).min(HELPERS);
    let (todo, waiting) = mpsc::sync_channel::<Batch<H::Id>>(helpers.min(2));
    let (finished, done) = mpsc::channel();
    let (waiting, checksum, file) = (Mutex::new(waiting), OnceLock::new(), pack.file);
    let mut hasher = builder.hasher.clone();
    let (records, needs) = thread::scope(|scope| {
        for helper in 0..helpers {
            let (waiting, checksum, finished) = (&waiting, &checksum, finished.clone());
            let mut builder = ObjectBuilder::new(hasher.clone());
            // With fewer threads than were asked for, the work still gets done.
            let _ = thread::Builder::new().spawn_scoped(scope, move || {
                if helper == 0 {
                    checksum.get_or_init(|| file.verify_checksum(&mut builder.hasher));
                }
                while let Some(mut batch) = waiting.lock().ok().and_then(|it| it.recv().ok()) {
                    batch.resolve(&mut builder, limits);
                    let _ = finished.send(batch);
                }
            });
        }
        drop(finished);
        let mut ledger = Batches {
            records: Vec::new(),
            spans: Vec::new(),
            declared: pack.count(),
            batch: Batch::new(),
            first: 0,
            open: false,
            room,
            todo: Some(todo),
            done,
            builder,
            limits,
        };
        let mut window = std::vec![0; 256 << 10];
        let needs = Report::run(|report| {
            let mut quota = Quota::new(limits);
            let mut scan = Scan::new(Some(&mut hasher), &mut quota, meter, report);
            scan.run(&Trap::new(file), &mut ZlibRs::new(), &mut window, &mut ledger)
                .map(|()| scan.needs)
        })?;
        Ok::<_, Error>((ledger.finish(&waiting, meter)?, needs))
    })?;
    Ok((
        records,
        needs,
        checksum.into_inner().unwrap_or_else(|| file.verify_checksum(&mut hasher))?,
    ))
}

/// Collects the records, and sends entries off in batches.
struct Batches<'a, H: Hasher> {
    records: Vec<Record<H::Id>>,
    /// For each [`SPAN`] of the pack, how many records start before it. In a long table each step
    /// of a search is a miss of the CPU's cache.
    spans: Vec<u32>,
    /// How many the pack says it has, which is not believed before they come.
    declared: u32,
    batch: Batch<H::Id>,
    /// The record at which that batch starts.
    first: u32,
    /// Whether the entry that is being read goes into it.
    open: bool,
    /// The most that a batch weighs.
    room: usize,
    todo: Option<SyncSender<Batch<H::Id>>>,
    done: Receiver<Batch<H::Id>>,
    builder: &'a mut ObjectBuilder<H>,
    limits: Limits,
}

impl<H: Hasher + Clone + Send> Batches<'_, H> {
    /// Gives the batch to a helper or, if they have enough to do, resolves it here.
    fn dispatch(&mut self, meter: &mut Meter<'_>) -> Result<(), Error> {
        self.first = self.records.len() as u32;
        let batch = mem::replace(&mut self.batch, Batch::new());
        let own = match &self.todo {
            Some(todo) => todo
                .try_send(batch)
                .err()
                .map(|(TrySendError::Full(batch) | TrySendError::Disconnected(batch))| batch),
            None => Some(batch),
        };
        let own = own.map(|mut batch| {
            batch.resolve(self.builder, self.limits);
            batch
        });
        for mut batch in own.into_iter().chain(self.done.try_iter()) {
            meter.advance(batch.drain(&mut self.records)?);
            self.batch = batch;
        }
        Ok(())
    }

    fn finish(
        mut self,
        waiting: &Mutex<Receiver<Batch<H::Id>>>,
        meter: &mut Meter<'_>,
    ) -> Result<Vec<Record<H::Id>>, Error> {
        self.todo = None;
        self.dispatch(meter)?;
        while let Some(batch) = waiting.lock().ok().and_then(|it| it.recv().ok()) {
            self.batch = batch;
            self.dispatch(meter)?;
        }
        for mut batch in self.done {
            meter.advance(batch.drain(&mut self.records)?);
        }
        Ok(self.records)
    }
}

impl<H: Hasher + Clone + Send> Ledger<H::Id> for Batches<'_, H> {
    fn position(&self, offset: u64) -> Option<u32> {
        let span = usize::try_from(offset / SPAN).ok()?;
        let start = *self.spans.get(span)?;
        let end = self.spans.get(span + 1).map_or(self.records.len(), |end| *end as usize);
        Some(start + position(&self.records[start as usize..end], offset)?)
    }

    fn wants(
        &mut self,
        record: &Record<H::Id>,
        size: u64,
        meter: &mut Meter<'_>,
        report: &Report,
    ) -> Result<bool, Reported> {
        let mut record = *record;
        let weight = (self.batch.weight() as u64).saturating_add(size);
        if record.flags & REF_DELTA != 0 || size > self.room.min(ENTRY) as u64 {
            return Ok(false);
        }
        if record.parent() != NONE {
            let base = self
                .records
                .get(record.parent() as usize)
                .filter(|_| record.parent() >= self.first);
            record.set_parent(base.map_or(NONE, Record::place_in_batch));
            if record.parent() == NONE || weight > self.room as u64 {
                return Ok(false);
            }
        } else if weight > self.room as u64 / 2 {
            // A batch ends before a whole object, and early enough for its deltas to fit.
            self.dispatch(meter).or_report(report)?;
        }
        self.batch.begin(record, self.records.len() as u32, self.room).or_report(report)?;
        self.open = true;
        Ok(true)
    }

    fn data(&mut self, bytes: &[u8]) {
        self.batch.data(bytes);
    }

    fn push(&mut self, record: &mut Record<H::Id>, report: &Report) -> Result<(), Reported> {
        let place = if mem::take(&mut self.open) { self.batch.end() } else { None };
        record.set_place_in_batch(place.unwrap_or(NONE));
        let len = self.records.len();
        if len == self.records.capacity() {
            let left = (self.declared as usize).saturating_sub(len);
            let more = left.min(1024 + 3 * len);
            self.records
                .try_reserve_exact(more)
                .map_err(|_| ErrorKind::OutOfMemory)
                .or_report(report)?;
        }
        let spans = (record.offset() / SPAN) as usize + 1;
        let grown = self.spans.try_reserve(spans.saturating_sub(self.spans.len()));
        grown.map_err(|_| ErrorKind::OutOfMemory).or_report(report)?;
        self.spans.resize(spans, len as u32);
        self.records.push(*record);
        Ok(())
    }
}
