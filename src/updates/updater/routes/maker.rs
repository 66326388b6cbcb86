//! Making one object at a time: hashing it, and handing it to a reader or placing it in the spare slot.
//!
//! An object's id shows only when it has been made. So objects lie one after the other in the spare
//! slot, as a row, where they also serve later deltas as bases. One that is likely to be the image goes
//! to the slot's start instead, and the row begins anew.

use core::ops::Range;

use super::order::{Goal, Order, Sink, Supplied};
use crate::basics::error::{ErrorKind, Refusal};
use crate::basics::hash::ObjectId;
use crate::basics::progress::Progress;
use crate::basics::source::at_most;
use crate::formats::object::Kind;
use crate::formats::sshsig::rule::{LARGEST_SIGNED, tag_name};
use crate::updates::updater::context::Context;
use crate::updates::updater::fields::{Lent, Reader};
use crate::updates::updater::flash::{Area, Extent, Flash};
use crate::updates::updater::geometry::padded;
use crate::updates::updater::linked::Routes;
use crate::updates::updater::need::Stop;
use crate::updates::updater::place::put;
use crate::updates::updater::state::Label;
use crate::updates::updater::writer::Writer;

// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(super) struct Maker {
    /// Whether the bytes are hashed as they are made.
    is_hashed: bool,
    pub(super) writer: Writer,
    /// The object that is being made in the spare slot, or was last.
    pub(super) object: Extent,
    pub(super) row: Extent,
    /// The room that an object needed which could have been the one ordered, and found none.
    pub(super) too_large: u32,
}

impl Maker {
    pub(super) const NONE: Self = Self {
        is_hashed: false,
        writer: Writer::NOWHERE,
        object: Extent::EMPTY,
        row: Extent::front(Area::Spare, 0),
        too_large: 0,
    };

    /// Drops the object that is being made. The block that it has begun cannot be written on.
    pub(super) const fn abandon(&mut self) {
        self.writer = Writer::NOWHERE;
        self.row = Extent::front(Area::Spare, 0);
    }

    /// Starts a new row after the old one, whose objects are then not found.
    pub(super) const fn end_row(&mut self) {
        self.row.start = self.row.end;
    }

    /// Starts on a commit or tag, for the order's reader.
    #[inline(never)]
    pub(super) fn read<I: ObjectId>(
        &mut self,
        kind: Kind,
        size: u64,
        order: &mut Order<'_, I>,
        cx: &mut Context<'_, I>,
    ) -> Result<(), Stop> {
        if size > LARGEST_SIGNED {
            return cx.fail(ErrorKind::Untrusted(Refusal::TooLarge));
        }
        if let Sink::Reader(reader) = &mut order.sink {
            put(&mut **reader, || Reader::new(kind));
        }
        self.writer = Writer::NOWHERE;
        self.start_hash(kind, size as u32, cx);
        Ok(())
    }

    /// Where an object of this size would go in the row, unless it has no room there.
    pub(super) fn place_in_row<I: ObjectId>(
        &self,
        goal: Goal,
        size: u32,
        cx: &Context<'_, I>,
    ) -> Option<u32> {
        let access = &cx.flash.access;
        // An image must lie past the first block, so that it can be moved to the start.
        let start = self.row.end.max(if goal == Goal::Image { access.slots.block } else { 0 });
        let room = access.slots.spare.saturating_sub(start).saturating_sub(access.layout.slot_word);
        (size < room).then_some(start)
    }

    /// Starts on a tree or a blob, at `start` of the spare slot.
    #[inline(never)]
    pub(super) fn store<I: ObjectId>(
        &mut self,
        start: u32,
        size: u32,
        order: &Order<'_, I>,
        cx: &mut Context<'_, I>,
    ) {
        if start != self.row.end {
            self.row = Extent::new(Area::Spare, start, 0);
        }
        self.object = Extent::new(Area::Spare, start, size);
        self.write_from(start, 0..u32::MAX, order, cx);
        self.start_hash(if order.goal == Goal::Image { Kind::Blob } else { Kind::Tree }, size, cx);
    }

    /// Starts on the image at `offset`, and writes `only` that part of it. It is not hashed.
    pub(super) fn store_part<I: ObjectId>(
        &mut self,
        offset: u32,
        size: u32,
        only: Range<u32>,
        order: &Order<'_, I>,
        cx: &Context<'_, I>,
    ) {
        self.abandon();
        self.object = Extent::front(Area::Spare, size);
        self.write_from(offset, only, order, cx);
        self.is_hashed = false;
    }

    #[inline(never)]
    fn write_from<I: ObjectId>(
        &mut self,
        offset: u32,
        only: Range<u32>,
        order: &Order<'_, I>,
        cx: &Context<'_, I>,
    ) {
        if let Sink::Slot(permit) = order.sink {
            self.writer = Writer::to_slot(permit, offset, only, cx.flash.access.layout.slot_word);
        }
    }

    fn start_hash<I: ObjectId>(&mut self, kind: Kind, size: u32, cx: &mut Context<'_, I>) {
        self.is_hashed = true;
        cx.start_hash(kind, size);
    }

    /// Adds the bytes that `source` puts at the front of the room that it is given. It gets the flash
    /// and the window to take them from.
    #[inline(never)]
    pub(super) fn add<I: ObjectId>(
        &mut self,
        order: &mut Order<'_, I>,
        cx: &mut Context<'_, I>,
        source: &mut dyn FnMut(&mut Flash<'_>, &[u8], &mut [u8]) -> Result<usize, Stop>,
    ) -> Result<(), Stop> {
        let room = self.writer.room(&mut cx.flash, cx.out)?;
        let len = source(&mut cx.flash, cx.window, room)?;
        let bytes = at_most(room, len as u64);
        if self.is_hashed {
            cx.hasher.update(bytes);
        }
        if let Sink::Reader(reader) = &mut order.sink {
            let message = cx.message.as_deref_mut().unwrap_or(&mut []);
            reader.push(
                bytes,
                Lent { tag_name: tag_name(cx.rules.name), message, verifier: cx.verifier },
            );
        }
        self.writer.advance(bytes.len());
        Ok(())
    }

    /// Ends an object that was hashed, and was the pack's entry at this offset. It gives nothing for a
    /// tree or blob that is not the one ordered, and `Read` for any commit or tag.
    #[inline(never)]
    pub(super) fn end<I: ObjectId, R: Routes>(
        &mut self,
        entry: u64,
        order: &mut Order<'_, I>,
        cx: &mut Context<'_, I>,
    ) -> Result<Option<Supplied>, Stop> {
        if core::mem::take(&mut self.is_hashed) {
            cx.finish_hash()?;
        }
        if let Sink::Reader(reader) = &mut order.sink {
            let message = cx.message.as_deref_mut().unwrap_or(&mut []);
            reader.flush(Lent { tag_name: &[], message, verifier: cx.verifier });
            return Ok(Some(Supplied::Read));
        }
        self.writer.close(&mut cx.flash, cx.out)?;
        let (is_ordered, word) = (*cx.hashed == *order.id, cx.flash.access.layout.slot_word);
        let label_start = padded(self.object.end, word);
        // What follows an image must read as erased.
        let is_image = is_ordered && order.goal == Goal::Image;
        if R::PACK && label_start < cx.flash.access.slots.spare && !is_image {
            let label = Label::new(cx.hashed.as_ref(), entry as u32, self.object.len());
            label.append(label_start, &mut self.writer, &mut cx.flash, cx.out)?;
        } else {
            self.row.start = label_start;
        }
        self.row.end = self.writer.position();
        Ok(is_ordered.then_some(Supplied::Made(self.object)))
    }

    /// Of the object that is being written to the spare slot, or was last.
    pub(super) fn progress(&self) -> Progress {
        let done = self.writer.position().saturating_sub(self.object.start).min(self.object.len());
        Progress::new(done.into(), self.object.len().into())
    }
}
