//! The phase that asks the server what the ref names, and decides whether there is anything to do.
//!
//! It writes nothing, so a power cut here changes nothing.

use super::next::Next;
use super::trust::Choice;
use crate::basics::crc::crc32;
use crate::basics::error::ErrorKind;
use crate::basics::hash::ObjectId;
use crate::formats::sshsig::rule::is_under_tags;
use crate::updates::protocol::want::UNDER_TAGS;
use crate::updates::updater::context::Context;
use crate::updates::updater::linked::Routes;
use crate::updates::updater::listing::{Listing, ShortId};
use crate::updates::updater::need::Stop;
use crate::updates::updater::outcome::{Decision, Verdict};
use crate::updates::updater::routes::Supply;
use crate::updates::updater::state::Arrival;

/// For how many polls a release that was refused is not fetched again.
const POLLS_SPARED: u8 = 15;

/// A release that would be refused again. It is tried again now and then, since the refusal may have
/// come of a bad reply.
#[derive(Clone, Copy)]
pub(crate) struct Refused {
    polls_left: u8,
    release: ShortId,
    why: ErrorKind,
}

impl Refused {
    pub(crate) fn new<I: ObjectId>(listing: &Listing<I>, why: ErrorKind) -> Self {
        Self { polls_left: POLLS_SPARED, release: listing.mark(), why }
    }
}

pub(crate) struct Poll {
    has_asked: bool,
}

impl Poll {
    pub(crate) const fn new() -> Self {
        Self { has_asked: false }
    }

    #[inline(never)]
    pub(crate) fn step<I: ObjectId, R: Routes>(
        &mut self,
        supply: &mut Supply<I, R>,
        (refused, choice): (&mut Option<Refused>, &Option<Choice<I>>),
        cx: &mut Context<'_, I>,
    ) -> Result<Next, Stop> {
        let name_sum = crc32(0, cx.rules.name);
        // A short name keeps the kind of ref that it had.
        let rank = cx.state.rank_of(name_sum);
        if !self.has_asked {
            supply.links.poll(rank, cx);
            self.has_asked = true;
        }
        let ([target, commit], rank) = supply.links.listed(rank, cx)?;
        let is_under_tags = rank == UNDER_TAGS || is_under_tags(cx.rules.name);
        supply.listing = Listing { is_under_tags, rank, name_sum, target, commit };
        supply.commit = None;
        let listing = &supply.listing;

        if let Some(verdict) = nothing_to_fetch(listing, cx) {
            cx.state.drop_next();
            return Ok(Next::End(verdict));
        }
        let earlier = refused.take().filter(|it| listing.mark().starts_with(&it.release));
        if let Some(earlier) = earlier
            && let Some(polls_left) = earlier.polls_left.checked_sub(1)
        {
            *refused = Some(Refused { polls_left, ..earlier });
            return cx.fail(earlier.why);
        }
        cx.state.keep_only(cx.paths);
        let decision = Choice::about(choice, listing);
        if cx.state.has_as_next(listing)
            && decision.map_or(!cx.rules.offers_again, |it| it == Decision::Accept)
            && let Some(permit) = cx.recall_permit()
        {
            return Ok(Next::Image(Some(permit)));
        }
        // The signed object is fetched in the way of the image that is under way, if one is.
        let is_under_way = cx.state.is_next(listing);
        let mut images = cx.state.images().iter();
        let image = images.position(|image| is_under_way && image.arrival() == Arrival::Located);
        cx.select(image.unwrap_or(0));
        Ok(Next::Trust)
    }
}

/// A new tag is checked even if its commit runs or was reverted, since it may revoke a key.
fn nothing_to_fetch<I: ObjectId>(listing: &Listing<I>, cx: &Context<'_, I>) -> Option<Verdict> {
    let is_declined = cx.state.is_declined(&listing.mark());
    if cx.runs(listing) {
        cx.state.has_seen_tag(listing).then_some(Verdict::Current)
    } else if cx.state.is_reverted(&listing.commit) {
        (is_declined || !listing.has_tag()).then_some(Verdict::Skipped)
    } else if cx.state.is_declined(&listing.held_mark(cx.rules.device_id)) {
        Some(Verdict::Held)
    } else {
        is_declined.then_some(Verdict::Declined)
    }
}
