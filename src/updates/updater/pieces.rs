//! The blobs of a prepared update: which is taken, and where the bytes go that it makes.

use zerocopy::FromBytes;

use super::attempt::{Reading, Route};
use super::layout::Area;
use super::machine::{Engines, Machine};
use super::pipe::{Extent, part};
use super::record::stored_id;
use super::stage::{Goal, Need, Stage};
use crate::basics::error::Reported;
use crate::basics::hash::ObjectId;
use crate::basics::source::copy_front;
use crate::basics::zlib::Lookback;
use crate::formats::object::Kind;
use crate::formats::patch::Instruction;
use crate::formats::patch::piece::{Header, SIGNATURE};

const COMMIT: u8 = Kind::Commit as u8;
const TREE: u8 = Kind::Tree as u8;
const BLOB: u8 = Kind::Blob as u8;
const TAG: u8 = Kind::Tag as u8;

impl<I: ObjectId> Machine<'_, I> {
    /// An entry has begun: a delta, or a whole object of this kind.
    pub(super) fn consider_piece(&mut self, kind: Option<Kind>) {
        self.prepared.singly |= kind.is_none();
        if (self.route, kind) == (Route::Pieces, Some(Kind::Blob)) {
            (self.prepared.reading, self.prepared.gathered) = (Reading::Head, 0);
            self.unpacker.make(Lookback::Caller, Lookback::Caller);
        }
    }

    /// Does a step with the piece's bytes, unless it has used them up.
    pub(super) fn follow_piece(
        &mut self,
        engines: &mut Engines<'_, I>,
    ) -> Result<Option<Need>, Reported> {
        if self.pipe.at >= self.prepared.mark_due {
            return Ok(Some(self.write_mark(engines.memory)));
        }
        let (prepared, layout) = (&mut self.prepared, &self.pipe.layout);
        let Some(range) = &mut prepared.data else { return Ok(None) };
        let (front, window) =
            engines.memory.split_at_mut_checked(layout.window().start).unwrap_or_default();
        let (mut data, mut need) = (part(window, range), Need::Nothing);
        let mut instruction = Ok(None);
        if self.stage == Stage::Fill {
            let page = front.get_mut(self.page.clone()).unwrap_or(&mut []);
            self.pipe.piece = self.page.start..self.page.start + self.decoder.fill(&mut data, page);
            (range.start, self.stage) = (range.end - data.len(), Stage::Talk);
            return Ok(Some(need));
        } else if prepared.reading == Reading::Instructions {
            instruction = self.decoder.next(&mut data);
            range.start = range.end - data.len();
        } else if prepared.reading == Reading::Head {
            let rest = prepared.head.get_mut(prepared.gathered..size_of::<Header>() + 2 * I::LEN);
            let mut rest = rest.unwrap_or(&mut []);
            let len = copy_front(&mut rest, data);
            (prepared.gathered, range.start) = (prepared.gathered + len, range.start + len);
            if rest.is_empty() {
                return self.take_piece(engines).map(|()| Some(need));
            }
        }
        let (start, end) = self.decoder.span();
        let span = Extent { area: Area::Running, start, end };
        match instruction {
            Ok(None) => prepared.data = None,
            Ok(Some(Instruction::Copy)) => self.pipe.source = span,
            Ok(Some(Instruction::Add)) => need = self.peek(span, Stage::Fill),
            Ok(Some(Instruction::Insert)) => {
                (self.page, self.stage) = (layout.page_start()..layout.window().start, Stage::Fill)
            }
            Err(_) => self.pass_over(),
        }
        Ok(Some(need))
    }

    /// Goes by the piece's head.
    fn take_piece(&mut self, engines: &mut Engines<'_, I>) -> Result<(), Reported> {
        let prepared = &mut self.prepared;
        let Ok((header, ids)) = Header::ref_from_prefix(&prepared.head) else { return Ok(()) };
        prepared.reading = Reading::Nothing;
        if header.signature != SIGNATURE {
            self.pass_over();
            return Ok(());
        }
        if header.number != prepared.number {
            prepared.singly = true;
            return Ok(());
        }
        (prepared.mark.number, prepared.number) = (header.number, prepared.number.wrapping_add(1));
        copy_front(&mut &mut prepared.mark.piece[..], prepared.links[0].as_ref());
        prepared.links = [stored_id(ids), stored_id(ids.get(I::LEN..).unwrap_or(&[]))];
        let (size, offset, mask) = (header.size.get(), header.offset.get(), header.mask);
        let (mut base_size, mut missing) = (0, size);
        (self.unpacker.size, self.advanced) = (size.into(), true);

        match (self.goal, header.kind) {
            (Goal::Release, kind @ (COMMIT | TAG)) => {
                self.read_release(if kind == TAG { Kind::Tag } else { Kind::Commit }, engines)
            }
            (Goal::Tree, TREE) => self.make(engines)?,
            (Goal::Image, BLOB) => {
                if self.pipe.sink.is_some() {
                    self.prepared.mark.attempts = 0;
                } else if offset <= size && size <= self.pipe.layout.flash.spare {
                    self.settings.quota.admit(size.into(), engines.report)?;
                    self.object = Extent { area: Area::Spare, start: 0, end: size };
                    self.pipe.resume(Some(Area::Spare), offset);
                }
                self.prepared.mark_due = self.pipe.next_block();
                missing = self.object.end.wrapping_sub(self.pipe.position());
                base_size = if self.running_known { self.record.running.size.get() } else { 0 };
            }
            // What leads to the image has not come.
            (_, BLOB) => self.pass_over(),
            // The state has this tree, or the device follows no tag.
            _ => return Ok(()),
        }
        if self.route == Route::Pieces && (self.goal == Goal::Release || self.pipe.sink.is_some()) {
            self.decoder.start(base_size, missing, mask);
            self.prepared.reading = Reading::Instructions;
        } else {
            self.pass_over();
        }
        Ok(())
    }

    /// An entry has ended.
    pub(super) fn piece_ended(&mut self, engines: &mut Engines<'_, I>) -> Result<(), Reported> {
        if core::mem::replace(&mut self.prepared.reading, Reading::Nothing) != Reading::Instructions
        {
            return Ok(());
        }
        match (self.decoder.end(), self.goal) {
            (Ok(0), Goal::Image) => {
                self.pipe.close(false);
                self.stage = Stage::Found;
            }
            (Ok(0), _) => return self.made(engines),
            (Ok(_), Goal::Image) => {}
            _ => self.pass_over(),
        }
        Ok(())
    }
}
