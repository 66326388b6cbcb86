//! The phase that reads the signed tag or commit, has it judged, and asks the caller if they wish.
//!
//! It touches no slot: it has no permit until it ends. A power cut here leaves the old state.

use core::task::Poll;

use super::next::Next;
use crate::basics::error::{Defect, ErrorKind};
use crate::basics::hash::ObjectId;
use crate::formats::object::Kind;
use crate::formats::sshsig::rule::Named;
use crate::updates::updater::context::Context;
use crate::updates::updater::fields::Reader;
use crate::updates::updater::linked::Routes;
use crate::updates::updater::listing::Listing;
use crate::updates::updater::need::Stop;
use crate::updates::updater::offer::Offer;
use crate::updates::updater::outcome::{Decision, Verdict};
use crate::updates::updater::permit::{Checked, Permit};
use crate::updates::updater::routes::{Goal, Order, Sink, Supply};

/// What the caller has said of a release.
#[derive(Clone, Copy)]
pub(crate) struct Choice<I> {
    pub(crate) decision: Decision,
    /// What the ref named.
    pub(crate) target: I,
}

impl<I: ObjectId> Choice<I> {
    /// The decision, if it is about this release.
    #[inline(never)]
    pub(crate) fn about(choice: &Option<Self>, listing: &Listing<I>) -> Option<Decision> {
        choice.as_ref().filter(|it| it.target == listing.target).map(|it| it.decision)
    }
}

#[repr(C)]
pub(crate) struct Trust<I> {
    /// Whether the reader has the whole of what the ref names.
    has_read: bool,
    checked: Option<Checked>,
    reader: Reader<I>,
}

impl<I: ObjectId> Trust<I> {
    pub(crate) const fn new() -> Self {
        Self { has_read: false, checked: None, reader: Reader::new(Kind::Commit) }
    }

    #[inline(never)]
    pub(crate) fn step<R: Routes>(
        &mut self,
        supply: &mut Supply<I, R>,
        choice: &Option<Choice<I>>,
        cx: &mut Context<'_, I>,
    ) -> Result<Next, Stop> {
        let runs = cx.runs(&supply.listing);
        let is_reverted = !runs && cx.state.is_reverted(&supply.listing.commit);
        let decision = match Choice::about(choice, &supply.listing) {
            _ if is_reverted => Some(Decision::Decline),
            None if cx.message.is_none() || runs => Some(Decision::Accept),
            decision => decision,
        };
        if !self.has_read {
            // A device with an id is likely to be held, and then has no use for more.
            let is_alone = decision != Some(Decision::Accept)
                || runs
                || !cx.rules.device_id.is_empty()
                || cx.state.is_next(&supply.listing);
            let (goal, id) =
                (if is_alone { Goal::SignedAlone } else { Goal::Signed }, supply.listing.target);
            supply.fetch(Order { goal, sink: Sink::Reader(&mut self.reader), id: &id }, cx)?;
            self.has_read = true;
            self.reader.fields.rollout.push(b'\n');
        }
        let listing = &supply.listing;
        let checked = match &self.checked {
            Some(checked) => checked,
            None => self.checked.insert(judge(&mut self.reader, listing, cx)?),
        };
        let is_held = !runs && !is_reverted && is_held(&self.reader, &listing.commit, cx);
        let decision = if is_held { Decision::Decline } else { decision.ok_or(Stop::Decision)? };
        cx.state.note_serial(checked.stamp(), cx.rules.terms.keys.unwrap_or(&[]));
        if decision == Decision::Decline {
            let (mark, verdict) = match is_held {
                true => (listing.held_mark(cx.rules.device_id), Verdict::Held),
                false if is_reverted => (listing.mark(), Verdict::Skipped),
                false => (listing.mark(), Verdict::Declined),
            };
            cx.state.decline(mark);
            cx.state.drop_next();
            return Ok(Next::End(verdict));
        }
        let was_ready = cx.state.is_finished();
        cx.state.admit(listing, checked, runs);
        cx.select(0);
        Ok(match (runs, was_ready) {
            (true, _) => Next::End(Verdict::Current),
            // The spare slots are about to be written, so no record may say that they are ready.
            (_, true) => Next::SaveAndImage(Permit::grant(checked)),
            _ => Next::Image(Some(Permit::grant(checked))),
        })
    }

    /// The release that waits for a decision, if one does. `message` is the buffer that has its message.
    pub(crate) fn offer<'m>(&mut self, commit: I, message: &'m mut [u8]) -> Option<Offer<'m, I>> {
        self.checked.as_ref()?;
        let (message, is_whole) = self.reader.fields.message(message);
        Some(Offer { commit, date: self.reader.date(), message, is_whole })
    }
}

/// Whether the release's rollout leaves this device out. Its place is the start of the id of a blob that
/// has the commit's id and the device's, so it stays when the same commit is tagged again.
fn is_held<I: ObjectId>(reader: &Reader<I>, commit: &I, cx: &mut Context<'_, I>) -> bool {
    let device_id = cx.rules.device_id;
    !reader.fields.rollout.reaches(|| {
        cx.start_hash(Kind::Blob, (I::LEN + device_id.len()) as u32);
        cx.hasher.update(commit.as_ref());
        cx.hasher.update(device_id);
        cx.finish_hash().ok().filter(|()| !device_id.is_empty())?;
        cx.hashed.as_ref().first_chunk().copied()
    })
}

/// Checks that the object leads to the listed commit, and then whether it is trusted.
fn judge<I: ObjectId>(
    reader: &mut Reader<I>,
    listing: &Listing<I>,
    cx: &mut Context<'_, I>,
) -> Result<Checked, Stop> {
    match (reader.fields.named(), reader.fields.id()) {
        (Named::Commit, None) => return cx.fail(Defect::Commit),
        (Named::Tag { .. }, None) => return cx.fail(Defect::Tag),
        (Named::Commit, _) if !listing.has_tag() => {}
        (Named::Tag { .. }, Some(id)) if *id == listing.commit => {}
        _ => return cx.fail(ErrorKind::WrongKind),
    }
    let past = (&cx.state.past(cx.paths), cx.runs(listing));
    let Poll::Ready(checked) = Checked::poll(reader, listing, past, &cx.rules.terms, cx.verifier)
    else {
        return Err(Stop::Verifier);
    };
    checked.or_else(|refusal| cx.fail(ErrorKind::Untrusted(refusal)))
}
