//! The entries of a pack: which are made, on what base, where, and with what inflate history.
//!
//! An entry's id shows only when it has been made. So each that could be the goal is made in the
//! spare slot, one after the other, where it also serves later deltas as a base. One that is likely
//! to be the image goes to the slot's start instead, and the row begins anew.

use zerocopy::FromBytes;

use super::attempt::Route;
use super::headers::Headers;
use super::layout::Area;
use super::machine::{Engines, Machine};
use super::pipe::{Extent, Pipe, part};
use super::record::{Label, short_id};
use super::stage::{Goal, Need, Stage};
use crate::basics::error::{Limit, Reported};
use crate::basics::hash::ObjectId;
use crate::basics::zlib::{Lookback, Ring};
use crate::formats::object::{Header, Kind};
use crate::formats::sshsig::SignatureCheck;
use crate::updates::apply::Event;

impl<I: ObjectId> Machine<'_, I> {
    /// Does a step with the pack's bytes, unless it has used them up.
    pub(super) fn unpack(
        &mut self,
        engines: &mut Engines<'_, I>,
    ) -> Result<Option<Need>, Reported> {
        let (window, report) = (self.pipe.layout.window(), engines.report);
        if self.lap_is_due() {
            (self.lap, self.lap_mark) = (window, self.unpacker.parser.stream.left());
            return Ok(Some(Need::Nothing));
        }
        let (front, reply) = engines.memory.split_at_mut_checked(window.end).unwrap_or_default();
        let pack = self.pack.start.wrapping_sub(window.end)..self.pack.end.wrapping_sub(window.end);
        let mut input = part(reply, &pack);
        let bytes = front.get_mut(window.start..).unwrap_or(&mut []);
        let event = self.unpacker.next(&mut input, engines.inflater, bytes, report)?;
        self.pack.start = self.pack.end - input.len();
        match event {
            Event::Hungry => return Ok(None),
            Event::Start => {
                self.settings.tips_only &= !self.by_id;
                // It has said anew what it offers.
                self.settings.server = self.conversation.server();
                self.settings.quota.check(
                    Limit::ObjectCount,
                    self.unpacker.parser.left.into(),
                    report,
                )?;
            }
            Event::Object => {
                self.consider(engines).map_err(|_| self.unpacker.parser.blame(report))?
            }
            Event::Piece => self.piece(window.start),
            Event::Made if self.route != Route::Plain => self.piece_ended(engines)?,
            Event::Made => self.made(engines)?,
            // Each object that counts is checked against its id, so the checksum would add nothing.
            Event::End => self.pack_ended = true,
        }
        Ok(Some(Need::Nothing))
    }

    fn consider(&mut self, engines: &mut Engines<'_, I>) -> Result<(), Reported> {
        let (entry, size) = (&self.unpacker.parser.entry, self.unpacker.size);
        self.settings.quota.admit(entry.size().max(size), engines.report)?;
        (self.base, self.lap_mark) = (Extent::EMPTY, 0);
        match (self.goal, entry.whole()) {
            (_, kind) if self.route != Route::Plain => self.consider_piece(kind),
            (Goal::Release, Some(kind @ (Kind::Commit | Kind::Tag))) => {
                self.read_release(kind, engines)
            }
            (Goal::Tree, Some(Kind::Tree)) | (Goal::Image, Some(Kind::Blob)) => {
                self.make(engines)?
            }
            (Goal::Image, None)
                if self.running_known
                    && entry.base_offset().is_none()
                    && self.record.running.image.starts_with(entry.gathered()) =>
            {
                self.base =
                    Extent { area: Area::Running, start: 0, end: self.record.running.size.get() };
                self.make(engines)?;
            }
            (Goal::Tree | Goal::Image, None) => {
                (self.unsearched, self.stage) = (self.scratch, Stage::SeekBase)
            }
            _ => {}
        }
        Ok(())
    }

    /// Starts on a commit or a tag, which is only hashed and read.
    #[inline(never)]
    pub(super) fn read_release(&mut self, kind: Kind, engines: &mut Engines<'_, I>) {
        self.headers = Headers::new(kind == Kind::Tag);
        self.signature = SignatureCheck::new(kind, I::FORMAT);
        Header::new(kind, self.unpacker.size).start_hash(engines.hasher);
        self.unpacker.make(Lookback::Caller, Lookback::Caller);
    }

    /// Goes back along the spare slot's row and then the kept trees, a label a step: for the base of
    /// the delta that has begun, or for the tree that is wanted.
    pub(super) fn search(&mut self, engines: &mut Engines<'_, I>) -> Result<Need, Reported> {
        let for_base = matches!(self.stage, Stage::SeekBase | Stage::BaseLabel);
        let (row, flash, entry) =
            (&mut self.unsearched, &self.pipe.layout.flash, &self.unpacker.parser.entry);
        if let (Stage::BaseLabel | Stage::TreeLabel, Ok(label)) =
            (self.stage, Label::ref_from_bytes(part(engines.memory, &self.page)))
        {
            let (size, room) = (label.size.get(), row.len() - flash.word);
            // The room is whole words, so a size that fits does so when it is padded too.
            row.end = if size <= room { row.start + room - flash.padded(size) } else { row.start };
            let is_it = match entry.base_offset() {
                _ if !for_base => self.wanted.as_ref().starts_with(&label.id),
                Some(offset) => row.area == Area::Spare && label.entry == offset as u32,
                None => entry.gathered().starts_with(&label.id),
            };
            if is_it && size <= room {
                let found = Extent { area: row.area, start: row.end, end: row.end + size };
                (self.base, self.object) = (found, found);
                self.stage = if for_base { Stage::Talk } else { Stage::Found };
                return if for_base { self.make(engines) } else { Ok(()) }.map(|()| Need::Nothing);
            }
        }
        if self.unsearched.len() == 0
            && self.unsearched.area != Area::OldBank
            && self.goal == Goal::Tree
        {
            self.unsearched = self.kept_trees(false);
        }
        let Extent { area, end, .. } = self.unsearched;
        if self.unsearched.len() == 0 {
            self.stage = Stage::Talk;
            return Ok(Need::Nothing);
        }
        let start = end - self.pipe.layout.flash.word;
        let label = Extent { area, start, end: start + size_of::<Label>() as u32 };
        Ok(self.peek(label, if for_base { Stage::BaseLabel } else { Stage::TreeLabel }))
    }

    /// Makes the entry that has begun in the spare slot, if there is room.
    #[inline(never)]
    pub(super) fn make(&mut self, engines: &mut Engines<'_, I>) -> Result<(), Reported> {
        let (flash, parser, size) =
            (&self.pipe.layout.flash, &self.unpacker.parser, self.unpacker.size);
        let (whole, is_image) = (parser.entry.whole().is_some(), self.goal == Goal::Image);
        if !whole && self.unpacker.delta.stated().base() != self.base.len().into() {
            return Ok(());
        }
        if size > flash.spare.into() {
            self.too_large = size;
            // A blob that was asked for by itself is the image.
            return if self.by_id && is_image {
                Err(self.slot_needs(size, engines.report))
            } else {
                Ok(())
            };
        }
        // Past the first block, so that it can be moved to the start without being erased first.
        let (size, mut start) = (size as u32, self.scratch.end.max(flash.spare_block));
        let room = flash.spare.saturating_sub(start).saturating_sub(flash.word);
        let likely = is_image
            && if whole {
                parser.left == 0 || size > room / 2
            } else {
                self.base.area == Area::Running
            };
        if likely || size >= room {
            if self.base.area == Area::Spare {
                self.too_large = u64::from(start) + u64::from(size) + 2 * u64::from(flash.word);
                return Ok(());
            }
            start = 0;
        }
        if start != self.scratch.end || start == 0 {
            self.scratch.start = start;
        }
        self.object = Extent { area: Area::Spare, start, end: start + size };
        (self.pipe.sink, self.pipe.at) = (Some(Area::Spare), start);
        Header::new(if is_image { Kind::Blob } else { Kind::Tree }, size.into())
            .start_hash(engines.hasher);
        self.unpacker.make(Lookback::Caller, Lookback::Caller);
        Ok(())
    }

    /// Hands the pipe what the unpacker has found, or fetches what the inflater has asked for.
    fn piece(&mut self, window: usize) {
        let own_history = self.is_its_own_history();
        let (unpacker, pipe) = (&mut self.unpacker, &mut self.pipe);
        let lap_offset = unpacker.parser.stream.output().start as u32;
        if let Some((distance, place)) = unpacker.parser.stream.take_asked() {
            // It lies in an earlier lap, and so in whole words that have reached the flash.
            let (area, start) = match own_history {
                true => (Area::Spare, pipe.position().wrapping_sub(distance.into())),
                false => {
                    let back = u32::from(distance).wrapping_sub(lap_offset);
                    (
                        Area::History,
                        self.history_head
                            .and_then(|head| ring(pipe).before(head, back))
                            .unwrap_or(0),
                    )
                }
            };
            pipe.source = Extent { area, start, end: start.wrapping_add(place.len() as u32) };
            self.recalled = window + place.start..window + place.end;
        } else if self.route != Route::Plain {
            let literal = &unpacker.literal;
            self.prepared.data = Some(literal.start..literal.end);
        } else {
            // The delta's copies lie within the size that it states, which is the base's.
            let (copy, literal, base) =
                (core::mem::take(&mut unpacker.copy), &unpacker.literal, &self.base);
            pipe.source = Extent {
                area: base.area,
                start: base.start + copy.start as u32,
                end: base.start + copy.end as u32,
            };
            pipe.piece = window + literal.start..window + literal.end;
        }
    }

    pub(super) fn made(&mut self, engines: &mut Engines<'_, I>) -> Result<(), Reported> {
        self.finish_hash(engines)?;
        if self.goal == Goal::Release {
            return self.judge(engines);
        }
        let (flash, size, found) =
            (&self.pipe.layout.flash, self.object.len(), self.hashed == self.wanted);
        let end = flash.padded(self.object.end) + flash.word;
        let labelled = end <= flash.spare && !(found && self.goal == Goal::Image);
        self.pipe.label = Label {
            id: short_id(self.hashed.as_ref()),
            entry: (self.unpacker.parser.entry.offset as u32).into(),
            size: size.into(),
        };
        self.pipe.close(labelled);
        self.scratch = Extent {
            area: Area::Spare,
            start: if labelled { self.scratch.start } else { end },
            end,
        };
        if found {
            self.stage = Stage::Found;
        }
        Ok(())
    }

    /// Whether what is written of the object is what its stream has inflated to.
    fn is_its_own_history(&self) -> bool {
        self.route == Route::Plain
            && self.goal != Goal::Release
            && self.unpacker.parser.entry.whole().is_some()
    }

    /// Whether the window is about to go round, and holds history that nothing else has.
    fn lap_is_due(&self) -> bool {
        let (stream, layout) = (&self.unpacker.parser.stream, &self.pipe.layout);
        let is_full = stream.output().end == layout.window().len()
            && ![0, self.lap_mark].contains(&stream.left());
        is_full
            && layout.history > 0
            && stream.lookback == Lookback::Caller
            && !self.is_its_own_history()
    }

    pub(super) fn store_lap(&mut self, memory: &[u8]) -> Need {
        let (ring, block) = (ring(&self.pipe), self.pipe.layout.flash.state_block);
        let head =
            self.history_head.or_else(|| ring.first_place(part(memory, &self.lap))).unwrap_or(0);
        let len = self.lap.len().min(block as usize);
        self.pipe.write(Area::History, head, self.lap.start..self.lap.start + len);
        (self.history_head, self.lap.start) = (Some(ring.after(head, len)), self.lap.start + len);
        Need::Flash
    }
}

fn ring(pipe: &Pipe) -> Ring {
    Ring::new(pipe.layout.history.into(), pipe.layout.flash.state_block.into())
}
