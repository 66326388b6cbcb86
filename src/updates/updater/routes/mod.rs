//! Getting objects from the server: which route is taken, and when it is given up for the next.
//!
//! The phases order one object at a time, and know nothing of requests. One reply may serve several
//! phases, so the routes outlive them.

mod file;
mod link;
mod links;
mod maker;
mod order;
mod pack;
mod prepared;
mod survey;

use self::link::Link;
use self::links::Links;
use self::maker::Maker;
pub(super) use self::order::{Goal, Order, Sink, Supplied};
use self::pack::{Pack, slot_needs};
use self::prepared::Prepared;
use super::context::Context;
use super::flash::Extent;
use super::linked::Routes;
use super::listing::{Listing, ShortId, short_id};
use super::need::Stop;
use super::place::put;
use super::plan::Rules;
use super::state::{Lessons, Marks, State};
use crate::basics::error::ErrorKind;
use crate::basics::hash::ObjectId;
use crate::basics::progress::Progress;
use crate::formats::sshsig::rule::Named;
use crate::updates::protocol::request::Request;
use crate::updates::protocol::server;

/// The weight of failed attempts, since a download last came further, at which it tries another way.
const PATIENCE: u8 = 12;
/// For how many releases a server's refusal is believed.
const LESSON_LIFE: u8 = 8;

/// The ways to get an image, in the order in which they are tried. The first follows the last.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    FromRunning,
    Pack,
    /// Larger than git's delta, but it goes on after an interruption.
    FromNothing,
}

impl Way {
    /// The state's course has 0 while no way has been given up, and then one more than the way to take.
    fn first(course: u8, is_running_known: bool) -> Self {
        match course {
            0 if !is_running_known => Self::FromNothing,
            2 => Self::Pack,
            3 => Self::FromNothing,
            _ => Self::FromRunning,
        }
    }

    const fn next(self) -> Self {
        match self {
            Self::FromRunning => Self::Pack,
            Self::Pack => Self::FromNothing,
            Self::FromNothing => Self::FromRunning,
        }
    }

    const fn bit(self) -> u8 {
        1 << self as u8
    }
}

/// What an update needs of a commit.
pub(super) struct Commit<I> {
    pub(super) date: u64,
    pub(super) root: I,
}

#[allow(clippy::large_enum_variant, reason = "there is no heap, and the routes share this memory")]
#[repr(u8)]
enum Route<I> {
    Unchosen,
    Pack(Pack<I>),
    Prepared(Prepared<I>),
}

// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(super) struct Supply<I: ObjectId, R: Routes> {
    way: Way,
    /// The bits of the ways that have been tried for this image in this update.
    tried: u8,
    /// That of the last order.
    goal: Goal,
    /// The image that the route and the marks are for, once the marks are loaded.
    image: Option<u8>,
    pub(super) listing: Listing<I>,
    /// The listed commit, once it has come. A pack has it before the tag.
    pub(super) commit: Option<Commit<I>>,
    maker: Maker,
    pub(super) marks: Marks,
    pub(super) links: Links<I, R>,
    route: Route<I>,
}

impl<I: ObjectId, R: Routes> Supply<I, R> {
    pub(super) const fn new() -> Self {
        Self {
            way: Way::FromRunning,
            tried: 0,
            goal: Goal::SignedAlone,
            image: None,
            listing: Listing::NONE,
            commit: None,
            maker: Maker::NONE,
            marks: Marks::NONE,
            links: Links::NEW,
            route: Route::Unchosen,
        }
    }

    /// Forgets the last update.
    pub(super) fn reset(&mut self) {
        self.route = Route::Unchosen;
        self.leave_image();
    }

    /// The image is complete, or is not the one to work on.
    #[inline(never)]
    pub(super) fn leave_image(&mut self) {
        self.image = None;
        self.marks = Marks::NONE;
        self.maker = Maker::NONE;
    }

    /// The rest of the reply is not needed.
    pub(super) fn leave_reply(&mut self) {
        self.route = Route::Unchosen;
    }

    /// Works until the order has something for its phase.
    #[inline(never)]
    pub(super) fn fetch(
        &mut self,
        mut order: Order<'_, I>,
        cx: &mut Context<'_, I>,
    ) -> Result<Supplied, Stop> {
        if self.image != Some(cx.flash.access.image) {
            self.turn_to_image(cx)?;
        }
        let size = cx.current().entry.next.size.get();
        if order.goal == Goal::Image && size > cx.flash.access.slots.spare {
            // A bad reply may have stated that size, so the server is asked again now and then.
            if self.marks.add_setback(1) < PATIENCE {
                return Err(slot_needs(size, &cx.flash));
            }
            self.marks.clear();
            cx.state.set_arrived(cx.image(), None);
        }
        if let Some(link) = self.links.git_mut() {
            link.refresh(&self.listing.target, cx)?;
        }
        if order.goal != self.goal {
            self.turn_to(order.goal, cx);
        }
        let Self { listing, links, maker, marks, .. } = self;
        let supplied = match (&mut self.route, links.git_mut()) {
            (Route::Pack(pack), Some(link)) if R::PACK => {
                pack.fetch::<R>(&mut order, listing, (link, maker), cx)?
            }
            (Route::Prepared(prepared), _) if R::PREPARED || R::FILE => {
                prepared.fetch(&mut order, listing, (links, maker, marks), cx)?
            }
            _ => return Err(self.choose(cx)),
        };
        match (supplied, &order.sink) {
            // This would come again at each poll, so it is not worth a write.
            (None, _) if self.is_prepared() && self.maker.too_large > 0 => self.leave_reply(),
            (None, _) => self.give_up_way(cx.state),
            (Some(_), Sink::Reader(reader)) => {
                if let (Named::Commit, Some(&root)) = (reader.fields.named(), reader.fields.id())
                    && *cx.hashed == self.listing.commit
                {
                    self.commit = Some(Commit { date: reader.date(), root });
                }
                if *cx.hashed == *order.id {
                    return Ok(Supplied::Read);
                }
            }
            (Some(supplied), _) => return Ok(supplied),
        }
        Err(Stop::Yield)
    }

    /// Finds out how far the download of this image has come.
    fn turn_to_image(&mut self, cx: &mut Context<'_, I>) -> Result<(), Stop> {
        if self.image.is_some() {
            self.leave_image();
        }
        let mut key: ShortId = short_id(self.listing.commit.as_ref());
        key[0] ^= cx.flash.access.image;
        self.marks.load(&key, &mut cx.flash)?;
        self.image = Some(cx.flash.access.image);
        cx.state.follow(key);
        // Older firmware has written the image's start, and has not noted how to make it again.
        let image = cx.current();
        if image.slots.can_start && !image.entry.first_piece.exists() {
            self.marks.drop_piece();
        }
        match &mut self.route {
            // The pack of a whole release may have this image too.
            Route::Pack(pack)
                if R::PACK && self.links.git().is_some_and(Link::has_more_entries) =>
            {
                pack.turn_to_next_image();
                self.tried = Way::Pack.bit();
            }
            _ => self.start_with_best_way(cx),
        }
        Ok(())
    }

    #[inline(never)]
    fn start_with_best_way(&mut self, cx: &Context<'_, I>) {
        let is_running_known = cx.current().running().is_some();
        self.way = Way::first(cx.state.course().way, is_running_known);
        self.tried = 0;
        self.route = Route::Unchosen;
    }

    fn turn_to(&mut self, goal: Goal, cx: &Context<'_, I>) {
        let was_detour =
            R::PACK && self.goal == Goal::SignedAlone && matches!(self.route, Route::Pack(_));
        let can_go_back =
            |link: &Link<I>| !link.has_more_entries() && link.takes_questions(cx.rules);
        if was_detour && self.links.git().is_some_and(can_go_back) {
            self.start_with_best_way(cx);
        }
        match goal {
            Goal::Tree => self.marks.drop_piece(),
            Goal::Image => self.maker.end_row(),
            _ => {}
        }
        self.maker.too_large = 0;
        self.goal = goal;
    }

    /// Takes the next way that is open. It stops the step, with an error if there is none.
    fn choose(&mut self, cx: &mut Context<'_, I>) -> Stop {
        let git = self.links.git();
        let has_pack = R::PACK && git.is_some() && cx.rules.allows_pack;
        // The pieces are asked for by their ids, in one question after the other.
        let has_prepared = git
            .is_none_or(|link| R::PREPARED && link.offers_ids() && link.takes_questions(cx.rules));
        let is_running_known = cx.current().running().is_some();
        // A prepared update brings the image along, where git can send the signed object alone.
        let can_part =
            self.listing.has_tag() || git.is_some_and(|link| link.server().has(server::FILTER));
        if self.goal == Goal::SignedAlone && has_pack && can_part && self.tried == 0 {
            self.way = Way::Pack;
        }
        for _ in 0..3 {
            let is_untried = self.tried & self.way.bit() == 0;
            self.tried |= self.way.bit();
            let is_from_running = self.way == Way::FromRunning;
            match self.way {
                Way::Pack if is_untried && has_pack => {
                    put(&mut self.route, || Route::Pack(Pack::new()))
                }
                Way::FromRunning | Way::FromNothing
                    if is_untried && has_prepared && (is_running_known || !is_from_running) =>
                {
                    put(&mut self.route, || Route::Prepared(Prepared::new(is_from_running)));
                }
                way => {
                    self.way = way.next();
                    continue;
                }
            }
            return Stop::Yield;
        }
        match self.maker.too_large {
            0 if has_pack => cx.fail::<()>(ErrorKind::MissingBase),
            0 => cx.fail(ErrorKind::NotPrepared),
            size => Err(slot_needs(size, &cx.flash)),
        }
        .err()
        .unwrap_or(Stop::Failed)
    }

    /// The way that is being taken has led nowhere. Later updates start with the next.
    #[inline(never)]
    pub(super) fn give_up_way(&mut self, state: &mut State) {
        // The fault may lie in what an earlier attempt has left, so it may be tried from its start.
        if matches!(&self.route, Route::Prepared(it) if it.is_resumed) {
            self.tried &= !self.way.bit();
        }
        self.way = self.way.next();
        self.route = Route::Unchosen;
        self.maker.abandon();
        self.marks.clear();
        let course = state.change_course();
        course.way = self.way as u8 + 1;
        course.plainness = 0;
    }

    /// Whether the objects come from a prepared update, which may be wrong with no fault of the device's.
    pub(super) const fn is_prepared(&self) -> bool {
        matches!(self.route, Route::Prepared(_))
    }

    /// Takes an error of the server or the line, and tells whether the update goes on all the same.
    ///
    /// A failure may pass, so it only adds to the marks' count, and the next update asks the same again.
    /// How much it weighs depends on how likely it is to pass, and on how much another way would lose.
    pub(super) fn setback(
        &mut self,
        kind: &ErrorKind,
        state: &mut State,
        rules: &Rules<'_>,
    ) -> bool {
        if let Route::Unchosen = self.route {
            return false;
        }
        let is_looking_up = matches!(&self.route, Route::Prepared(it) if it.is_looking_up());
        if is_looking_up && matches!(kind, ErrorKind::RefNotFound) {
            self.route = Route::Unchosen;
            self.drop_reply();
            return true;
        }
        let git = self.links.git();
        let is_refusal =
            git.is_some() && matches!(kind, ErrorKind::Server | ErrorKind::NotAdvertised);
        let is_named = git.is_some_and(|link| {
            matches!(kind, ErrorKind::NotAdvertised) || names_what_was_asked(link)
        });
        let is_before_pack = R::PACK && git.is_some_and(|link| !link.has_pack_begun());
        let weight = match (self.marks.piece(), kind) {
            (Some(_), _) if is_named => PATIENCE / 3,
            (Some(_), _) | (_, ErrorKind::TryLater { .. }) => 1,
            _ if is_named => PATIENCE,
            _ if is_refusal => PATIENCE / 3,
            _ if self.is_prepared() => 1,
            _ => PATIENCE / 4,
        };
        if self.marks.add_setback(weight) < PATIENCE {
            return false;
        }
        match &mut self.route {
            Route::Pack(pack) if is_before_pack && pack.uses() != 0 => {
                // Filters have the lower bits, and are the likelier to be refused.
                let refused = state.lessons().refused | pack.uses() & pack.uses().wrapping_neg();
                state.set_lessons(Lessons { refused, releases_left: LESSON_LIFE });
                put(pack, Pack::new);
                self.marks.clear();
            }
            Route::Pack(_) if is_before_pack => {
                // Going without has not helped, so the refusals were of something else.
                state.set_lessons(Lessons { refused: 0, releases_left: 0 });
                self.give_up_way(state);
                return false;
            }
            _ => self.give_up_way(state),
        }
        let goes_on = is_refusal && rules.reconnects;
        if goes_on {
            self.drop_reply();
        }
        goes_on
    }

    fn drop_reply(&mut self) {
        if let Some(link) = self.links.git_mut() {
            link.drop_reply();
        }
    }

    /// The request that is due, which counts as sent. `name` is the ref that the device follows.
    pub(super) fn send<'a>(&'a mut self, name: &'a [u8]) -> Option<Request<'a>> {
        if let Some(file) = self.links.file_mut() {
            return Some(Request::for_range(file.send()));
        }
        let link = self.links.git_mut()?;
        match &self.route {
            Route::Pack(pack) if R::PACK => {
                let (filter, haves) = pack.question();
                link.send(&[], filter, haves)
            }
            Route::Prepared(prepared) if R::PREPARED => link.send(&prepared.name, "", &()),
            _ => link.send(name, "", &()),
        }
    }

    /// The objects that lie in the spare slot of this image.
    pub(super) fn row(&self, image: usize) -> Extent {
        if self.image == Some(image as u8) { self.maker.row } else { Extent::EMPTY }
    }

    pub(super) fn progress(&self) -> Progress {
        self.maker.progress()
    }
}

/// Whether the server has said that it refuses a filter or an id. It says "try later" in the same way.
fn names_what_was_asked<I: ObjectId>(link: &Link<I>) -> bool {
    let mut said = link.conversation.server_message().unwrap_or(&[]);
    while let [_, rest @ ..] = said {
        if [&b"filter"[..], b"want", b"not our ref"].iter().any(|word| said.starts_with(word)) {
            return true;
        }
        said = rest;
    }
    false
}
