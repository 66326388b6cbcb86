//! Mapping a range of the object down its chain, one delta after the other.
//!
//! Only the present delta has any state, so a chain of any depth takes the same memory.

use super::chain::{Chain, Form, Link};
use super::layout::Slots;
use super::pieces::{Full, Pieces};
use super::streams::{CHANGED, Label, Stream, Streams};
use crate::basics::error::{Defect, Limit, OrReport, Reported};
use crate::basics::zlib::UNBROKEN;
use crate::formats::delta::{Decoder, Instruction};

/// An opcode, and the most that it can insert.
const LONGEST_INSTRUCTION: usize = 128;
const _: () = assert!(LONGEST_INSTRUCTION <= UNBROKEN);

/// How much of a delta is inflated at a time.
const STEP: u64 = 8 << 10;

/// How far down the chain a range has been mapped. After an error it goes on from there.
#[derive(Clone, Copy)]
pub(super) struct Descent {
    delta: Stream,
    /// The size of what that delta makes, and the entry which says so.
    size: u64,
    stated_by: Link,
    /// The size of its base, once the delta has served all pieces.
    base_size: Option<u64>,
    /// The deltas below it.
    left: u32,
    slots: Slots,
}

impl Descent {
    /// `chain` has a delta at least.
    pub(super) fn new(chain: &Chain, mut slots: Slots) -> Self {
        let Chain { top, size, .. } = *chain;
        let delta = slots.for_delta(top);
        Self { delta, size, stated_by: top, base_size: None, left: chain.depth() - 1, slots }
    }

    /// Goes on until each piece is in the stash or in the chain's whole object, or they do not fit.
    pub(super) fn run(
        &mut self,
        chain: &Chain,
        pieces: &mut Pieces<'_>,
        streams: &mut Streams<'_>,
    ) -> Result<Result<(), Full>, Reported> {
        let report = streams.report;
        loop {
            let link = self.delta.link;
            let Some(base_size) = self.base_size else {
                if let Err(full) = self.sweep(pieces, streams).map_err(|_| link.blame(report))? {
                    return Ok(Err(full));
                }
                continue;
            };
            if self.left == 0 {
                let fits = base_size == chain.base.size - chain.base.skip;
                return if fits { Ok(Ok(())) } else { link.fail(Defect::DeltaBaseSize, report) };
            }
            let Form::Delta(at) = link.form else { return report.fail(CHANGED) };
            let next = streams.entries.link(&at)?;
            pieces.next_delta();
            if pieces.wanted().is_none() {
                return Ok(Ok(()));
            }
            self.delta = self.slots.for_delta(next);
            self.size = base_size;
            self.stated_by = link;
            self.base_size = None;
            self.left -= 1;
            // A delta may be a few bytes, and yet each piece is looked at.
            streams.charge(pieces.fill.pieces as u64)?;
        }
    }

    /// Serves pieces from as much of the delta as is inflated, or else inflates more.
    fn sweep(
        &mut self,
        pieces: &mut Pieces<'_>,
        streams: &mut Streams<'_>,
    ) -> Result<Result<(), Full>, Reported> {
        let report = streams.report;
        let (Some(wanted), Form::Delta(_)) = (pieces.wanted(), self.delta.link.form) else {
            return report.fail(CHANGED);
        };
        streams.quota.check(Limit::ObjectSize, self.size, report)?;
        let slot = streams.seek(&self.delta, wanted)?;
        let (label, checkpoint) = streams.slot(slot)?;
        let parsed = label.parsed;
        let mut bytes = checkpoint.output(parsed);
        let end = parsed + bytes.len() as u64;
        let is_all = end == self.delta.link.size;
        if bytes.len() < LONGEST_INSTRUCTION && !is_all {
            return streams.extend(&self.delta, slot, parsed + STEP).map(Ok);
        }
        if parsed == 0 {
            let mut decoder = Decoder::new();
            if !decoder.read_sizes(&mut bytes).or_report(report)? {
                return report.fail(Defect::DeltaTooShort);
            }
            let sizes = decoder.stated();
            if sizes.result() != self.size {
                return self.stated_by.fail(Defect::DeltaBaseSize, report);
            }
            label.base_size = sizes.base();
            label.parsed = end - bytes.len() as u64;
        }
        let served = match serve(pieces, label, self.size, bytes, is_all).or_report(report)? {
            Ok(served) => served,
            Err(full) => return Ok(Err(full)),
        };
        self.base_size = pieces.wanted().is_none().then_some(label.base_size);
        let read = label.parsed - parsed;
        streams.charge(served.max(read)).map(Ok)
    }
}

/// Serves pieces from the whole instructions in `bytes`, and tells how often. `label` stays at the
/// last instruction that was needed, since the range that follows this one may start in it.
fn serve(
    pieces: &mut Pieces<'_>,
    label: &mut Label,
    size: u64,
    mut bytes: &[u8],
    is_all: bool,
) -> Result<Result<u64, Full>, Defect> {
    let mut decoder = Decoder::resume(label.base_size, size.saturating_sub(label.first));
    let mut served = 0;
    while is_all || bytes.len() >= LONGEST_INSTRUCTION {
        let before = bytes.len();
        let Some(instruction) = decoder.advance(&mut bytes)? else {
            return Err(decoder.end().err().unwrap_or(Defect::DeltaResultSize));
        };
        let end = label.first
            + match instruction {
                Instruction::Copy { size, .. } => u64::from(size),
                Instruction::Insert(bytes) => bytes.len() as u64,
            };
        match pieces.serve(instruction, label.first, end) {
            Ok(count) => served += count,
            Err(full) => return Ok(Err(full)),
        }
        if pieces.wanted().is_none() {
            break;
        }
        label.first = end;
        label.parsed += (before - bytes.len()) as u64;
    }
    Ok(Ok(served))
}
