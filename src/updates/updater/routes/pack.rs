//! The route through git's own packs: what is asked for, and which entries are made.
//!
//! | For | From a server that filters | From any other |
//! |---|---|---|
//! | The tag or commit | That alone | The whole release, as deltas on what runs |
//! | A tree | That alone, by its id | It has mostly come with the commit |
//! | The image | A delta on what runs, with a `have` for all beside it | It has mostly come too |
//!
//! When a pack lacks what it was asked for, the next question is [plainer](Plainness).

use super::link::Link;
use super::maker::Maker;
use super::order::{Goal, Order, Supplied};
use super::survey::{Haves, Survey};
use crate::basics::error::Buffer;
use crate::basics::hash::ObjectId;
use crate::basics::source::copy_front;
use crate::formats::object::Kind;
use crate::updates::apply::Event;
use crate::updates::protocol::server;
use crate::updates::updater::context::Context;
use crate::updates::updater::flash::{Area, Extent, Flash};
use crate::updates::updater::geometry::padded;
use crate::updates::updater::linked::Routes;
use crate::updates::updater::listing::{Listing, ShortId, short_id};
use crate::updates::updater::need::Stop;
use crate::updates::updater::state::pop;

/// How many objects back a delta's base is sought, so that the time grows no faster than the pack.
const NEAR: u32 = 256;
/// Passes over the spare slot that are kept for an object that is sure to be the right one.
const SPARE_PASSES: u8 = 6;

/// What a request may use that a server can refuse, as the bits of the state's lessons.
pub(super) const TREE_FILTER: u8 = 1;
pub(super) const BLOB_FILTER: u8 = 2;
pub(super) const IDS: u8 = 4;

/// How much a question relies on. The state's course keeps its number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Plainness {
    /// Deltas on what runs.
    Thin,
    /// The object by its id; or the commit, less what lies beside the path.
    Whole,
    /// All of the commit.
    Everything,
    Exhausted,
}

impl Plainness {
    const fn of(number: u8) -> Self {
        match number {
            0 => Self::Thin,
            1 => Self::Whole,
            2 => Self::Everything,
            _ => Self::Exhausted,
        }
    }
}

#[repr(u32)]
enum Stage<I> {
    /// The last reply is of no more use, and the next question is to be chosen.
    Choosing,
    Surveying(Survey<I>),
    Listening,
    /// The base of a delta is sought in this row, for so many more objects.
    SeekingBase(Extent, u32),
    /// An entry may be the one ordered. Its size is to be announced, and then it is given a place.
    Announcing,
    Placing,
    Making,
    Ending,
}

/// The question that was asked last.
#[derive(Clone, Copy)]
struct Asked {
    plainness: Plainness,
    /// The bits of what it uses that a server can refuse.
    uses: u8,
    /// Whether no question came before it in this update.
    is_first: bool,
    /// Whether no entry has come yet that could have been the image.
    is_before_blobs: bool,
    /// The most entries that its pack should have.
    most_entries: u32,
    /// The start of the id of the object that it was asked for.
    object: ShortId,
}

// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(super) struct Pack<I> {
    asked: Option<Asked>,
    /// That of the delta that is being made.
    base: Extent,
    stage: Stage<I>,
    haves: Haves<I>,
}

impl<I: ObjectId> Pack<I> {
    pub(super) const fn new() -> Self {
        Self { asked: None, base: Extent::EMPTY, stage: Stage::Choosing, haves: Haves::new() }
    }

    /// The bits of what the last question has used that a server can refuse.
    pub(super) fn uses(&self) -> u8 {
        self.asked.map_or(0, |asked| asked.uses)
    }

    /// The last question's filter, and what it leaves out.
    pub(super) fn question(&self) -> (&'static str, &Haves<I>) {
        let filter = match self.uses() & !IDS {
            TREE_FILTER => "tree:0",
            BLOB_FILTER => "blob:none",
            _ => "",
        };
        (filter, &self.haves)
    }

    /// Goes on with the same reply for another image, whose slot has nothing of it.
    pub(super) fn turn_to_next_image(&mut self) {
        if let Some(asked) = &mut self.asked {
            asked.uses &= !IDS;
            asked.is_before_blobs = false;
        }
    }

    /// `None` means that no question has brought the object.
    #[inline(never)]
    pub(super) fn fetch<R: Routes>(
        &mut self,
        order: &mut Order<'_, I>,
        listing: &Listing<I>,
        (link, maker): (&mut Link<I>, &mut Maker),
        cx: &mut Context<'_, I>,
    ) -> Result<Option<Supplied>, Stop> {
        loop {
            match &mut self.stage {
                Stage::Choosing => {
                    link.finish(&[], cx)?;
                    if !self.choose(order, listing, link, cx) {
                        return Ok(None);
                    }
                    // The offsets of another pack would mislead.
                    maker.end_row();
                }
                Stage::Surveying(survey) => {
                    let is_all = survey.run(order.id, &mut self.haves, cx)?;
                    let trees = survey.trees;
                    self.ask_beside_path(is_all.then_some(trees), order, listing, link, cx);
                }
                Stage::Listening => match link.listen(&[], None, cx)? {
                    Some(Event::Object) => self.consider(order, link, maker, cx)?,
                    Some(Event::Start) if self.is_bloated(link) && cx.rules.reconnects => {
                        self.stage = Stage::Choosing;
                    }
                    Some(_) => return Err(Stop::Yield),
                    None => self.stage = Stage::Choosing,
                },
                Stage::SeekingBase(row, left) => {
                    let entry = &link.unpacker.parser.entry;
                    match if *left > 0 { pop(row, &mut cx.flash)? } else { None } {
                        Some((label, object)) => {
                            *left -= 1;
                            let is_base = match entry.base_offset() {
                                Some(offset) => label.has_entry(offset),
                                None => label.has_id(entry.gathered()),
                            };
                            if is_base {
                                self.base = object;
                                self.stage = Stage::Announcing;
                            }
                        }
                        None if row.area != Area::Spare => self.seek_base_in(maker.row),
                        None => self.stage = Stage::Listening,
                    }
                }
                Stage::Announcing => {
                    if let Some(size) = self.announce(order, link, maker, cx)? {
                        return Ok(Some(Supplied::Size(size)));
                    }
                }
                Stage::Placing => self.place(order, link, maker, cx),
                Stage::Making => self.make(order, link, maker, cx)?,
                Stage::Ending => {
                    let supplied =
                        maker.end::<I, R>(link.unpacker.parser.entry.offset, order, cx)?;
                    self.stage = Stage::Listening;
                    if supplied.is_some() {
                        return Ok(supplied);
                    }
                }
            }
        }
    }

    /// Asks the next question, or starts the survey for it. False if there is none left to ask.
    #[inline(never)]
    fn choose(
        &mut self,
        order: &Order<'_, I>,
        listing: &Listing<I>,
        link: &mut Link<I>,
        cx: &mut Context<'_, I>,
    ) -> bool {
        let takes_questions = link.takes_questions(cx.rules);
        // With one question to a connection, the next update must not ask the same again.
        if let Some(asked) = self.asked
            && (self.was_asked_for(order) || !takes_questions)
        {
            cx.state.change_course().plainness = asked.plainness as u8 + 1;
        }
        let base = cx.state.base_commit::<I>(cx.image(), cx.path());
        let least = if base.is_some() { Plainness::Thin } else { Plainness::Whole };
        let plainness = Plainness::of(cx.state.course().plainness).max(least);
        let usable = usable(link, cx);
        let filter = match plainness {
            Plainness::Exhausted => return false,
            Plainness::Everything => 0,
            // The lowest bit is the better filter.
            _ => usable & usable.wrapping_neg() & !IDS,
        };
        let is_first = self.asked.is_none();
        let asked = self.asked.insert(Asked {
            plainness,
            uses: 0,
            is_first,
            is_before_blobs: plainness != Plainness::Thin,
            most_entries: u32::MAX,
            object: short_id(order.id.as_ref()),
        });
        self.haves.clear();
        self.stage = Stage::Listening;
        let is_by_id = usable & IDS != 0 && plainness == Plainness::Whole;
        match order.goal {
            Goal::SignedAlone if listing.has_tag() && takes_questions && is_first => {
                // A server that takes us to have the commit sends the tag alone.
                link.ask(Some(order.id), Some(&listing.commit), server::DEEPEN | server::SHALLOW);
            }
            Goal::SignedAlone | Goal::Signed | Goal::Commit => {
                asked.uses = filter;
                let have = base.filter(|_| plainness == Plainness::Thin && filter != TREE_FILTER);
                link.ask(Some(&listing.target), have.as_ref(), 0);
            }
            Goal::Tree if filter != 0 => self.ask_by_id(filter, order, link),
            _ if is_by_id => self.ask_by_id(0, order, link),
            _ if plainness == Plainness::Everything => link.ask(Some(&listing.target), None, 0),
            _ => self.stage = Stage::Surveying(Survey::new(false, cx)),
        }
        true
    }

    /// Asks for the commit less the `haves`, which are all beside the path if the survey gives its count
    /// of trees. If they are not, the object alone may well be smaller.
    #[inline(never)]
    fn ask_beside_path(
        &mut self,
        trees: Option<u32>,
        order: &Order<'_, I>,
        listing: &Listing<I>,
        link: &mut Link<I>,
        cx: &Context<'_, I>,
    ) {
        self.stage = Stage::Listening;
        let (Some(asked), usable) = (&mut self.asked, usable(link, cx)) else { return };
        // Without a filter, the first pack of an update is the thin one in any case.
        let may_fall_back = usable & IDS != 0 && (usable != IDS || !asked.is_first);
        match trees {
            None if may_fall_back => {
                asked.plainness = Plainness::Whole;
                return self.ask_by_id(0, order, link);
            }
            // The tag, the commit, those trees and the image.
            Some(trees) if may_fall_back && order.goal == Goal::Image => {
                asked.most_entries = trees + 3
            }
            _ => {}
        }
        let base = cx.state.base_commit::<I>(cx.image(), cx.path());
        let have = base.filter(|_| asked.plainness == Plainness::Thin);
        link.ask(Some(&listing.target), have.as_ref(), 0);
    }

    #[inline(never)]
    fn ask_by_id(&mut self, filter: u8, order: &Order<'_, I>, link: &mut Link<I>) {
        if let Some(asked) = &mut self.asked {
            asked.uses = IDS | filter;
        }
        self.haves.clear();
        // JGit refuses `deepen` where no commit is wanted.
        link.ask(Some(order.id), None, server::DEEPEN);
    }

    #[inline(never)]
    fn was_asked_for(&self, order: &Order<'_, I>) -> bool {
        self.asked.is_some_and(|asked| order.id.as_ref().starts_with(&asked.object))
    }

    /// Whether the pack has more than was asked for, as when the server has forgotten the running commit.
    fn is_bloated(&self, link: &Link<I>) -> bool {
        self.asked.is_some_and(|asked| link.unpacker.parser.left > asked.most_entries)
    }

    /// An entry has begun.
    #[inline(never)]
    fn consider(
        &mut self,
        order: &mut Order<'_, I>,
        link: &mut Link<I>,
        maker: &mut Maker,
        cx: &mut Context<'_, I>,
    ) -> Result<(), Stop> {
        let (entry, image) = (&link.unpacker.parser.entry, cx.current());
        let is_on_running = entry.base_offset().is_none()
            && image.running().is_some_and(|running| running.id.is(entry.gathered()));
        self.base = Extent::EMPTY;
        match (order.goal, entry.whole()) {
            (goal, Some(kind @ (Kind::Commit | Kind::Tag))) if goal.is_read() => {
                maker.read(kind, link.unpacker.size, order, cx)?;
                link.take_entry();
                self.stage = Stage::Making;
            }
            (Goal::Tree, Some(Kind::Tree)) | (Goal::Image, Some(Kind::Blob)) => {
                self.stage = Stage::Announcing;
            }
            (Goal::Image, None) if is_on_running => {
                self.base = image.running_extent();
                self.stage = Stage::Announcing;
            }
            (Goal::Tree, None) if entry.base_offset().is_none() => {
                self.seek_base_in(cx.state.all_kept_trees(&cx.flash.access.layout));
            }
            (Goal::Tree | Goal::Image, None) => self.seek_base_in(maker.row),
            // Git sends all trees before the first blob.
            (Goal::Tree, Some(Kind::Blob)) if cx.rules.reconnects && !self.was_asked_for(order) => {
                self.stage = Stage::Choosing;
            }
            _ => {}
        }
        if let Some(asked) = &mut self.asked
            && order.goal == Goal::Image
            && !matches!(self.stage, Stage::Announcing | Stage::Listening)
        {
            asked.is_before_blobs = false;
        }
        Ok(())
    }

    fn seek_base_in(&mut self, row: Extent) {
        let is_last_resort =
            self.asked.is_some_and(|asked| asked.plainness == Plainness::Everything);
        self.stage = Stage::SeekingBase(row, if is_last_resort { u32::MAX } else { NEAR });
    }

    /// Passes over an entry that cannot be made, and gives the size of one that may be the image.
    #[inline(never)]
    fn announce(
        &mut self,
        order: &Order<'_, I>,
        link: &Link<I>,
        maker: &mut Maker,
        cx: &mut Context<'_, I>,
    ) -> Result<Option<u32>, Stop> {
        let (unpacker, is_image) = (&link.unpacker, order.goal == Goal::Image);
        let is_delta = unpacker.parser.entry.whole().is_none();
        self.stage = Stage::Listening;
        if is_delta && unpacker.delta.stated().base() != self.base.len().into() {
            return Ok(None);
        }
        let is_only_blob =
            self.asked.is_some_and(|asked| asked.is_before_blobs) && unpacker.parser.left == 0;
        let is_sure = is_image && (is_only_blob || self.uses() == IDS && self.was_asked_for(order));
        if let (Some(asked), true) = (&mut self.asked, is_image) {
            asked.is_before_blobs = false;
        }
        let size = unpacker.size.try_into().unwrap_or(u32::MAX);
        if size <= cx.flash.access.slots.spare {
            self.stage = Stage::Placing;
            return Ok(is_image.then_some(size));
        }
        maker.too_large = size;
        if is_sure {
            // Remembering it takes a count of polls, which would wear out flash.
            if !cx.flash.access.slots.can_start {
                cx.state.expect(cx.image(), size, 0, &[]);
            }
            return Err(slot_needs(size, &cx.flash));
        }
        if cx.rules.reconnects && usable(link, cx) & IDS != 0 {
            self.stage = Stage::Choosing;
        }
        Ok(None)
    }

    /// Starts to make the entry: in the row, or at the slot's start if it is likely to be the image.
    #[inline(never)]
    fn place(
        &mut self,
        order: &Order<'_, I>,
        link: &mut Link<I>,
        maker: &mut Maker,
        cx: &mut Context<'_, I>,
    ) {
        let (parser, size) = (&link.unpacker.parser, link.unpacker.size as u32);
        let is_likely = order.goal == Goal::Image
            && match parser.entry.whole() {
                Some(_) => {
                    parser.left == 0
                        || maker.place_in_row(order.goal, size.saturating_mul(2), cx).is_none()
                }
                None => self.base.area == Area::Running,
            };
        let start = maker.place_in_row(order.goal, size, cx).filter(|_| !is_likely);
        self.stage = Stage::Listening;
        if start.is_none() && self.base.area == Area::Spare {
            let word = cx.flash.access.layout.slot_word;
            maker.too_large = maker.row.end.saturating_add(size + 2 * word);
        } else if start.is_some()
            || parser.left == 0
            || cx.flash.access.passes_left() > SPARE_PASSES
        {
            maker.store(start.unwrap_or(0), size, order, cx);
            link.take_entry();
            self.stage = Stage::Making;
        }
    }

    #[inline(never)]
    fn make(
        &mut self,
        order: &mut Order<'_, I>,
        link: &mut Link<I>,
        maker: &mut Maker,
        cx: &mut Context<'_, I>,
    ) -> Result<(), Stop> {
        let (unpacker, base) = (&mut link.unpacker, self.base);
        while unpacker.has_bytes() {
            maker.add(order, cx, &mut |flash, window, mut room| {
                // The delta's copies lie within the size that it states, which is the base's.
                let bytes = unpacker.take(window, room.len(), |part| {
                    flash.read(Extent::new(
                        base.area,
                        base.start + part.start as u32,
                        (part.end - part.start) as u32,
                    ))
                })?;
                Ok(copy_front(&mut room, bytes))
            })?;
        }
        // A whole word must reach the flash before the inflater asks for it.
        maker.writer.room(&mut cx.flash, cx.out)?;
        let is_stored_as_inflated =
            !order.goal.is_read() && unpacker.parser.entry.whole().is_some();
        let written = is_stored_as_inflated.then_some(maker.writer.position());
        match link.listen(&[], written, cx)? {
            Some(Event::Made) => self.stage = Stage::Ending,
            None => return Err(cx.report.truncated().into()),
            Some(_) => {}
        }
        Ok(())
    }
}

/// The bits of what the server offers, and has not refused.
#[inline(never)]
fn usable<I: ObjectId>(link: &Link<I>, cx: &Context<'_, I>) -> u8 {
    let refused = cx.state.lessons().refused;
    if !link.offers_ids() || refused & IDS != 0 {
        return 0;
    }
    // What a filter leaves out takes another question.
    let filters = link.server().has(server::FILTER | server::FILTER_WITH_TIPS)
        && link.takes_questions(cx.rules);
    (IDS | if filters { TREE_FILTER | BLOB_FILTER } else { 0 }) & !refused
}

/// The error for an object of this size, which the spare slot has no room for.
#[inline(never)]
pub(super) fn slot_needs(size: u32, flash: &Flash<'_>) -> Stop {
    let needed = padded(size, flash.access.slots.block).max(size);
    flash.report.short(Buffer::Slot, needed.into()).into()
}
