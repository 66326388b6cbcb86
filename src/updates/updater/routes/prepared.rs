//! The route through a prepared update: which pieces are asked for, which is taken, and where it goes on.
//!
//! Nothing in one is trusted: what its pieces make goes through the same checks as a pack's objects.

use zerocopy::FromBytes;

use super::links::Links;
use super::maker::Maker;
use super::order::{Goal, Heard, Order, Supplied};
use crate::basics::hash::ObjectId;
use crate::basics::source::copy_front;
use crate::formats::object::Kind;
use crate::formats::patch::piece::{Header, RefName, SIGNATURE};
use crate::formats::sshsig::rule::LARGEST_SIGNED;
use crate::updates::apply::Patcher;
use crate::updates::updater::context::Context;
use crate::updates::updater::flash::{Area, Extent};
use crate::updates::updater::geometry::padded;
use crate::updates::updater::linked::Routes;
use crate::updates::updater::listing::Listing;
use crate::updates::updater::need::Stop;
use crate::updates::updater::state::Marks;

const COMMIT: u8 = Kind::Commit as u8;
const TREE: u8 = Kind::Tree as u8;
const BLOB: u8 = Kind::Blob as u8;
const TAG: u8 = Kind::Tag as u8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// The update's ref is to be asked for, and then has been.
    Starting,
    LookingUp,
    /// The next pieces are to be asked for.
    Asking,
    /// An entry is being passed over, or none has begun.
    Listening,
    /// A piece's head is coming; and has come, but the image's size is yet to be announced.
    Head,
    Announced,
    Instructions,
    Ending,
    /// The update is of no use.
    Useless,
}

/// Which part of the image the pieces are written to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Run {
    /// None has come yet.
    Unbegun,
    FromStart,
    /// From where an earlier attempt has got to.
    Resumed,
    /// The first block, after a resumed run. Its first word was never written, so it is made again.
    FirstBlockDue,
    FirstBlock,
}

// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(super) struct Prepared<I> {
    stage: Stage,
    run: Run,
    is_from_running: bool,
    /// Whether it has gone on from the marks of an earlier attempt.
    pub(super) is_resumed: bool,
    /// Whether pieces have come out of order or as deltas, so that each is asked for by itself.
    is_single: bool,
    /// Whether the last request has brought the piece that was needed.
    has_advanced: bool,
    /// Of the piece that is needed next, and of the one that is being read.
    number: u16,
    current_number: u16,
    /// How much of `head` has come.
    gathered: usize,
    /// How much the image lacked before the current piece, which must bring some.
    missing: u32,
    /// How far the spare slot must be written for the current piece to be marked, and where the next
    /// mark may come at the earliest.
    mark_due: u32,
    mark_allowed: u32,
    /// The piece that is being read; the one that is needed next, and what brings it with those after it.
    current: I,
    links: [I; 2],
    /// A header and its two ids.
    head: [u8; size_of::<Header>() + 64],
    pub(super) name: RefName,
    patcher: Patcher,
}

impl<I: ObjectId> Prepared<I> {
    pub(super) const fn new(is_from_running: bool) -> Self {
        Self {
            stage: Stage::Starting,
            run: Run::Unbegun,
            is_from_running,
            is_resumed: false,
            is_single: false,
            has_advanced: false,
            number: 0,
            current_number: 0,
            gathered: 0,
            missing: 0,
            mark_due: 0,
            mark_allowed: 0,
            current: I::ZERO,
            links: [I::ZERO; 2],
            head: [0; _],
            name: [0; _],
            patcher: Patcher::EMPTY,
        }
    }

    /// Whether it is the update's ref that is being asked for.
    pub(super) fn is_looking_up(&self) -> bool {
        self.stage == Stage::LookingUp
    }

    /// `None` means that the update is damaged, stale or of a later version.
    #[inline(never)]
    pub(super) fn fetch<R: Routes>(
        &mut self,
        order: &mut Order<'_, I>,
        listing: &Listing<I>,
        (link, maker, marks): (&mut Links<I, R>, &mut Maker, &mut Marks),
        cx: &mut Context<'_, I>,
    ) -> Result<Option<Supplied>, Stop> {
        if let (Some((number, piece)), Goal::Image, Run::Unbegun) =
            (marks.piece(), order.goal, self.run)
            && self.number < number
        {
            self.is_resumed = true;
            self.go_to(number, piece.get());
        }
        loop {
            self.stage = match self.stage {
                Stage::Starting => {
                    let running = cx.current().running().filter(|_| self.is_from_running);
                    let base = running.map_or(I::ZERO, |running| running.id.get());
                    link.look_up(&mut self.name, [&listing.target, &base], cx)?;
                    Stage::LookingUp
                }
                Stage::LookingUp => {
                    self.links = [link.looked_up(&self.name, cx)?; 2];
                    Stage::Asking
                }
                Stage::Asking if self.links[0] == I::ZERO => Stage::Useless,
                Stage::Asking => {
                    link.ask(&self.links, (self.is_single, self.number == 0), cx)?;
                    self.has_advanced = false;
                    Stage::Listening
                }
                Stage::Listening => match link.listen(cx)? {
                    Heard::Piece => {
                        self.gathered = 0;
                        Stage::Head
                    }
                    Heard::End
                        if self.has_advanced || !core::mem::replace(&mut self.is_single, true) =>
                    {
                        Stage::Asking
                    }
                    Heard::End => Stage::Useless,
                    heard => {
                        self.is_single |= heard == Heard::Delta;
                        return Err(Stop::Yield);
                    }
                },
                Stage::Head => {
                    self.stage = self.read_head(order, link, maker, cx)?;
                    if self.stage == Stage::Announced && self.run == Run::Unbegun {
                        return Ok(Some(Supplied::Size(self.header().size.get())));
                    }
                    self.stage
                }
                Stage::Announced => self.begin_image_piece(order, maker, cx),
                Stage::Instructions => self.follow(order, link, maker, marks, cx)?,
                Stage::Ending => {
                    let supplied = match order.goal {
                        Goal::Image => self.end_image(maker, cx)?,
                        _ => maker
                            .end::<I, R>(0, order, cx)
                            .inspect(|_| self.stage = Stage::Listening)?,
                    };
                    if supplied.is_some() {
                        return Ok(supplied);
                    }
                    self.stage
                }
                Stage::Useless => return Ok(None),
            }
        }
    }

    /// Makes this the piece that is needed next.
    #[inline(never)]
    fn go_to(&mut self, number: u16, piece: I) {
        self.number = number;
        self.links = [piece; 2];
        self.stage = Stage::Asking;
    }

    #[inline(never)]
    fn header(&self) -> Header {
        Header::read_from_prefix(&self.head)
            .map_or(zerocopy::FromZeros::new_zeroed(), |(header, _)| header)
    }

    #[inline(never)]
    fn read_head<R: Routes>(
        &mut self,
        order: &mut Order<'_, I>,
        link: &mut Links<I, R>,
        maker: &mut Maker,
        cx: &mut Context<'_, I>,
    ) -> Result<Stage, Stop> {
        while let Some(mut rest @ [_, ..]) =
            self.head.get_mut(self.gathered..size_of::<Header>() + 2 * I::LEN)
        {
            let data = link.data()?;
            let len = copy_front(&mut rest, cx.window.get(data.clone()).unwrap_or(&[]));
            data.start += len;
            self.gathered += len;
            if len == 0 && link.listen(cx)? != Heard::Data {
                return Ok(Stage::Listening);
            }
        }
        let header = self.header();
        if header.signature != SIGNATURE {
            return Ok(Stage::Useless);
        }
        if header.number != self.number {
            self.is_single = true;
            return Ok(Stage::Listening);
        }
        self.has_advanced = true;
        self.current = self.links[0];
        self.current_number = self.number;
        self.number = self.number.wrapping_add(1);
        let mut ids = self.head.get(size_of::<Header>()..).unwrap_or(&[]);
        for link in &mut self.links {
            ids = ids.get(copy_front(&mut link.as_mut(), ids)..).unwrap_or(&[]);
        }

        let size = header.size.get();
        // Before the image come the tag, the commit, and fewer trees than the path has bytes.
        let is_late = usize::from(self.current_number) > cx.path().len() + 1;
        match (order.goal, header.kind) {
            (_, kind) if kind != BLOB && is_late => return Ok(Stage::Useless),
            (goal, kind @ (COMMIT | TAG))
                if goal.is_read() && u64::from(size) <= LARGEST_SIGNED =>
            {
                maker.read(
                    if kind == TAG { Kind::Tag } else { Kind::Commit },
                    size.into(),
                    order,
                    cx,
                )?;
            }
            (Goal::Tree, TREE) | (Goal::Image, BLOB) if size > cx.flash.access.slots.spare => {
                maker.too_large = size;
                return Ok(Stage::Useless);
            }
            (Goal::Tree, TREE) => {
                let start = maker.place_in_row(Goal::Tree, size, cx);
                maker.store(start.unwrap_or(0), size, order, cx);
            }
            (Goal::Image, BLOB) => {
                if self.run == Run::Unbegun {
                    link.admit(size, cx)?;
                }
                if header.offset == 0 {
                    let image = cx.image();
                    cx.state.expect(image, size, self.current_number, self.current.as_ref());
                }
                return Ok(Stage::Announced);
            }
            // What leads to the image has not come.
            (_, BLOB) => return Ok(Stage::Useless),
            // The state has this object, or needs it no more.
            _ => return Ok(Stage::Listening),
        }
        self.patcher.start(0, size, header.mask);
        Ok(Stage::Instructions)
    }

    #[inline(never)]
    fn begin_image_piece(
        &mut self,
        order: &Order<'_, I>,
        maker: &mut Maker,
        cx: &Context<'_, I>,
    ) -> Stage {
        let (header, block) = (self.header(), cx.flash.access.slots.block);
        let (size, offset) = (header.size.get(), header.offset.get());
        let begun = match self.run {
            _ if offset > size => return Stage::Useless,
            // A write may have been torn anywhere in that block, so none is made before the next.
            Run::Unbegun if offset > 0 => Some((Run::Resumed, padded(offset, block)..u32::MAX)),
            Run::Unbegun => Some((Run::FromStart, 0..u32::MAX)),
            Run::FirstBlockDue => Some((Run::FirstBlock, 0..block)),
            _ => None,
        };
        if let Some((run, only)) = begun {
            self.run = run;
            maker.store_part(offset, size, only, order, cx);
        }
        self.mark_due = padded(maker.writer.position(), block);
        let base = cx.current().running_extent();
        self.missing = maker.object.end.saturating_sub(maker.writer.position());
        self.patcher.start(base.len(), self.missing, header.mask);
        Stage::Instructions
    }

    /// Makes the bytes that a piece stands for.
    #[inline(never)]
    fn follow<R: Routes>(
        &mut self,
        order: &mut Order<'_, I>,
        link: &mut Links<I, R>,
        maker: &mut Maker,
        marks: &mut Marks,
        cx: &mut Context<'_, I>,
    ) -> Result<Stage, Stop> {
        let is_image = order.goal == Goal::Image;
        loop {
            // Between two words the memory for them is free for a mark.
            maker.writer.room(&mut cx.flash, cx.out)?;
            let position = maker.writer.position();
            if matches!(self.run, Run::FromStart | Run::Resumed) && position == self.mark_due {
                if position >= self.mark_allowed {
                    marks.advance(self.current_number, self.current.as_ref());
                    self.mark_allowed = position.saturating_add(Marks::spacing(&cx.flash));
                }
                marks.write(&mut cx.flash, cx.out)?;
            }
            let literal = link.data()?;
            let mut data = cx.window.get(literal.clone()).unwrap_or(&[]);
            let Ok(has_bytes) = self.patcher.advance(&mut data) else { return Ok(Stage::Useless) };
            literal.start = literal.end - data.len();
            if has_bytes {
                maker.add(order, cx, &mut |flash, window, room| {
                    let mut data = window.get(literal.clone()).unwrap_or(&[]);
                    let len = self.patcher.make(&mut data, room, |part| {
                        flash.read(Extent { area: Area::Running, start: part.start, end: part.end })
                    })?;
                    literal.start = literal.end - data.len();
                    Ok(len)
                })?;
            } else if link.listen(cx)? == Heard::Data {
                return Err(Stop::Yield);
            } else {
                let is_block_made =
                    self.run == Run::FirstBlock && position >= cx.flash.access.slots.block;
                return Ok(match self.patcher.end() {
                    Ok(missing) if missing == 0 || is_block_made => Stage::Ending,
                    Ok(missing) if is_image && missing < self.missing => Stage::Listening,
                    _ => Stage::Useless,
                });
            }
        }
    }

    /// A run has reached its end.
    fn end_image(
        &mut self,
        maker: &mut Maker,
        cx: &mut Context<'_, I>,
    ) -> Result<Option<Supplied>, Stop> {
        maker.writer.close(&mut cx.flash, cx.out)?;
        if self.run == Run::Resumed && cx.flash.access.slots.can_start {
            let entry = &cx.current().entry;
            self.run = Run::FirstBlockDue;
            self.is_single = true;
            self.go_to(entry.first_number.get(), entry.first_piece.get());
            return Ok(None);
        }
        // It is asked again only if the image has proved wrong.
        self.stage = Stage::Useless;
        Ok(Some(Supplied::Made(maker.object)))
    }
}
