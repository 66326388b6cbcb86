//! Which range of the object is mapped, and giving bytes by its pieces.
//!
//! The first plan is for the whole object. If that fits, no delta is read again. If not, a reader that
//! goes in order gets longer plans, as far as they fit, and one that jumps gets a plan for what it asks.

use core::ops::Range;

use super::chain::Chain;
use super::layout::{Areas, Layout, Slots};
use super::map::Descent;
use super::pieces::{Fill, Full, Home, Piece, Pieces};
use super::strays::{self, Gathering};
use super::streams::{CHANGED, Label, Stream, Streams};
use crate::basics::error::{OrReport, Reported};
use crate::basics::source::at_most;
use crate::jobs::store::Location;

/// Where the bytes of a range are.
pub(super) struct Plan {
    pub(super) chain: Chain,
    pub(super) layout: Layout,
    pub(super) fill: Fill,
    slots: Slots,
    range: Range<u64>,
    stage: Stage,
    /// How long a range is expected to fit, once the whole object has not.
    span: Option<u32>,
    /// Where in the whole object of the chain the last read has ended.
    line: u64,
    /// The piece that it was from.
    latest: usize,
}

#[allow(clippy::large_enum_variant, reason = "there is no heap")]
enum Stage {
    Mapping(Descent),
    /// The pieces are in the object's order. Strays wait until one of them is read.
    Mapped,
    Gathering(Gathering),
}

impl Plan {
    pub(super) fn new(chain: Chain, memory: &mut [u8], in_order: bool) -> Self {
        let layout = Layout::new(memory.len(), &chain, in_order);
        if let Some(Areas { shared, labels, .. }) = layout.areas(memory) {
            shared.tables.clear();
            labels.fill(Label::default());
        }
        Self {
            chain,
            layout,
            fill: Fill::default(),
            slots: Slots::all_for_base(layout.slots),
            range: 0..0,
            stage: Stage::Mapped,
            span: None,
            line: 0,
            latest: 0,
        }
    }

    /// Takes the same chain with its loose object in another part, and tells whether it is that.
    pub(super) fn move_base(&mut self, chain: &Chain, memory: &mut [u8]) -> bool {
        let (Location::Loose { part: old }, Location::Loose { part: new }) =
            (self.chain.base_at, chain.base_at)
        else {
            return false;
        };
        if self.chain.depth() != chain.depth() || self.chain.base.size != chain.base.size {
            return false;
        }
        for label in self.layout.areas(memory).map(|areas| areas.labels).unwrap_or_default() {
            if label.part == old {
                label.part = new;
            }
        }
        self.chain = *chain;
        true
    }

    /// Some bytes from the front of `wanted`, which is within the object and not empty.
    pub(super) fn bytes<'a>(
        &mut self,
        wanted: Range<u64>,
        pieces: &'a mut Pieces<'_>,
        streams: &'a mut Streams<'_>,
    ) -> Result<&'a [u8], Reported> {
        if self.chain.depth() == 0 {
            return streams.whole(&self.base(), wanted);
        }
        let piece = self.piece(&wanted, pieces, streams)?;
        let skipped = wanted.start - self.range.start - u64::from(piece.at);
        let from = piece.from + skipped;
        let len = (u64::from(piece.len) - skipped).min(wanted.end - wanted.start);
        if piece.home == Home::STASH {
            let bytes = pieces.stash.get(from as usize..).filter(|bytes| !bytes.is_empty());
            return Ok(at_most(bytes.ok_or(CHANGED).or_report(streams.report)?, len));
        }
        let bytes = streams.whole(&self.base(), from..from + len)?;
        self.line = from + bytes.len() as u64;
        Ok(bytes)
    }

    fn base(&self) -> Stream {
        Stream::new(self.chain.base, self.slots.of_base())
    }

    /// The piece in which `wanted` starts. It is no stray.
    fn piece(
        &mut self,
        wanted: &Range<u64>,
        pieces: &mut Pieces<'_>,
        streams: &mut Streams<'_>,
    ) -> Result<Piece, Reported> {
        loop {
            if !self.range.contains(&wanted.start) {
                self.choose(wanted, pieces);
            }
            let base = self.base();
            match &mut self.stage {
                Stage::Mapping(descent) => match descent.run(&self.chain, pieces, streams)? {
                    Ok(()) => self.finish(pieces),
                    Err(Full) => self.shorten(wanted, pieces),
                },
                Stage::Gathering(gathering) => {
                    gathering.run(&base, pieces, streams)?;
                    self.stage = Stage::Mapped;
                }
                Stage::Mapped => {
                    let at = (wanted.start - self.range.start) as u32;
                    let piece =
                        self.find(pieces.all(), at).ok_or(CHANGED).or_report(streams.report)?;
                    if piece.home != Home::STRAY {
                        return Ok(piece);
                    }
                    self.stage = Stage::Gathering(Gathering::new(pieces));
                }
            }
        }
    }

    /// The piece that has the byte `at` of the range. In order, it is mostly the next one.
    fn find(&mut self, pieces: &[Piece], at: u32) -> Option<Piece> {
        self.latest += 1;
        if pieces.get(self.latest).is_none_or(|next| next.at != at) {
            self.latest = pieces.partition_point(|piece| piece.at + piece.len <= at);
        }
        pieces.get(self.latest).copied()
    }

    /// Starts on a range that has the start of `wanted`.
    fn choose(&mut self, wanted: &Range<u64>, pieces: &mut Pieces<'_>) {
        if self.span.is_none() && self.chain.size <= u32::MAX.into() {
            return self.start(0, self.chain.size, pieces);
        }
        let in_order = wanted.start == self.range.end;
        let ahead = if in_order { 8 * (self.range.end - self.range.start) } else { 0 };
        self.expect(self.span.unwrap_or(u32::MAX));
        self.start(wanted.start, ahead.max(wanted.end - wanted.start), pieces);
    }

    /// Starts again on half as much. A range of as many bytes as there are pieces always fits.
    fn shorten(&mut self, wanted: &Range<u64>, pieces: &mut Pieces<'_>) {
        let tried = self.range.end - self.range.start;
        let len = if self.span.is_some() { tried } else { wanted.end - wanted.start };
        self.expect(tried as u32 / 2);
        self.start(wanted.start, len, pieces);
    }

    /// Notes the length that is likely to fit. With more than one plan, deltas need checkpoints.
    fn expect(&mut self, span: u32) {
        self.span = Some(span.max(self.layout.pieces as u32));
        self.slots = Slots::by_size(self.layout.slots, &self.chain);
    }

    fn start(&mut self, start: u64, len: u64, pieces: &mut Pieces<'_>) {
        let len = len.min(self.chain.size - start).min(self.span.unwrap_or(u32::MAX).into());
        pieces.start(start, len as u32);
        self.range = start..start + len;
        self.stage = Stage::Mapping(Descent::new(&self.chain, self.slots));
    }

    /// Puts the pieces in order, and learns from the room that they take.
    fn finish(&mut self, pieces: &mut Pieces<'_>) {
        let len = self.range.end - self.range.start;
        // The range that would fill seven eighths of the table or of the room for inserts.
        let used = pieces.fill.pieces.max(pieces.fill.stashed / (size_of::<Piece>() * 3 / 4));
        let fitting = len * (self.layout.pieces as u64 * 7 / 8) / (used as u64).max(1);

        strays::sort_as_in_object(pieces);
        if self.base().is_slow_to_seek() {
            strays::mark(pieces, self.line);
        }
        let kept = pieces.all().last().map_or(0, |last| last.at + last.len);
        self.range.end = self.range.start + u64::from(kept);
        self.stage = Stage::Mapped;
        if u64::from(kept) < len {
            self.expect(kept.saturating_mul(2));
        } else if self.span.is_some_and(|span| len >= span.into()) {
            self.expect(fitting.min(4 * len).min(u32::MAX.into()) as u32);
        }
    }
}
