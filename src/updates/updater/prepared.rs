//! What is asked for a prepared update, where it goes on, and when it is given up for git's own pack.
//!
//! Nothing in one is trusted: what its pieces make goes through the same checks as a pack's objects.

use zerocopy::IntoBytes;

use super::attempt::{Attempt, Reading, Route};
use super::layout::Area;
use super::machine::Machine;
use super::mark::Mark;
use super::pipe::{Extent, part};
use super::record::{is_id, short_id, stored_id};
use super::stage::{Goal, Need, Stage};
use crate::basics::hash::ObjectId;
use crate::formats::patch::piece::{BATCH, spell_ref};
use crate::updates::protocol::Capability;

/// After so many attempts that came no further, git's own pack is tried. A server that hangs up on a
/// piece cannot be told from a bad link, and the count must outlast a restart.
const ATTEMPTS: u8 = 12;
const MARK_SIZE: u32 = size_of::<Mark>() as u32;
const NEVER: u32 = u32::MAX;

impl<I: ObjectId> Machine<'_, I> {
    pub(super) fn seek_prepared(&mut self) {
        self.pass_over();
        let prepared = &mut self.prepared;
        (prepared.singly, prepared.stalled, prepared.log_end) = (false, false, 0);
        let attempts = if prepared.resumes { self.record.next.size.get() as u8 } else { 0 };
        (prepared.mark.attempts, prepared.mark.number) = (attempts, 0.into());
        prepared.mark.commit = short_id(self.commit.as_ref());
        self.stage = Stage::SeekMark;
    }

    /// Reads a mark a step, and after the last begins an attempt.
    #[inline(never)]
    pub(super) fn read_marks(&mut self, memory: &[u8]) -> Need {
        let bytes = part(memory, &self.page);
        if self.stage == Stage::SeekMark
            || self.prepared.mark.take_if_sound(bytes) && self.pass_mark()
        {
            let start = self.prepared.log_end;
            let mark = Extent { area: Area::NewBank, start, end: start + MARK_SIZE };
            return self.peek(mark, Stage::MarkRead);
        }
        let (path_sum, prepared) = (self.path_sum(), &mut self.prepared);
        if prepared.mark.attempts >= ATTEMPTS {
            self.ask_plainly();
            return Need::Nothing;
        }
        // What follows the last sound mark may be torn, so the log starts anew.
        (prepared.mark.attempts, prepared.log_end) = (prepared.mark.attempts + 1, 0);
        if !prepared.resumes {
            prepared.mark.number = 0.into();
        }
        prepared.number = prepared.mark.number.get();
        if prepared.number > 0 {
            (self.goal, self.wanted) = (Goal::Image, stored_id(&self.record.next.image));
            self.start_at(stored_id(&self.prepared.mark.piece));
        } else {
            let base = if self.running_known { &self.record.running.image[..] } else { &[] };
            spell_ref(&mut prepared.name, self.target.as_ref(), path_sum, base);
            self.route = Route::Lookup;
            self.seek_release();
            self.ask_prepared();
        }
        Need::Nothing
    }

    /// Moves the log's end past a mark, and tells whether its block goes on.
    #[inline(never)]
    fn pass_mark(&mut self) -> bool {
        let (flash, end) = (&self.pipe.layout.flash, &mut self.prepared.log_end);
        *end = (*end + flash.padded(MARK_SIZE)) & (flash.state_block - 1);
        *end > 0
    }

    pub(super) fn write_mark(&mut self, memory: &mut [u8]) -> Need {
        self.prepared.mark.seal();
        self.pipe.store(self.prepared.log_end, self.prepared.mark.as_bytes(), memory);
        self.pass_mark();
        self.prepared.mark_due = NEVER;
        Need::Flash
    }

    /// The attempt is marked before anything is asked.
    #[inline(never)]
    fn start_at(&mut self, first: I) {
        (self.route, self.prepared.links, self.prepared.mark_due) = (Route::Pieces, [first; 2], 0);
        self.ask_prepared();
    }

    #[inline(never)]
    fn ask_prepared(&mut self) {
        let Attempt { singly, links: [one, several], number, .. } = &self.prepared;
        let (conversation, looks_up) = (&mut self.conversation, self.route == Route::Lookup);
        conversation.ask((!looks_up).then_some(if *singly { one } else { several }), None);
        if looks_up {
            conversation.go_without_pack();
        } else if *number > 0 {
            // Only the ref names a commit.
            conversation.go_without(Capability::Deepen);
        }
        (self.filtered, self.by_id) = (false, false);
        self.listen();
    }

    /// A reply has ended, and the image is not whole.
    pub(super) fn pieces_answered(&mut self) {
        match (self.route, self.conversation.target()) {
            (Route::Lookup, Some((first, _))) => self.start_at(*first),
            // The last piece has come, and was not enough.
            _ if !is_id(self.prepared.links[0].as_ref()) => self.ask_plainly(),
            (Route::Pieces, _) if self.advanced => {
                self.prepared.stalled = false;
                self.ask_prepared();
            }
            (Route::Pieces, _) => self.ask_again(),
            _ => self.ask_plainly(),
        }
    }

    /// Whether a request that fails should rather end the update than make it start afresh: the
    /// server has sent pieces by their ids before, or may only be out of reach.
    pub(super) fn has_much_to_lose(&self) -> bool {
        let Attempt { resumes, number, .. } = self.prepared;
        self.goal == Goal::Image && (resumes || usize::from(number) > BATCH)
    }

    /// A request has brought nothing.
    #[inline(never)]
    pub(super) fn ask_again(&mut self) {
        self.prepared.singly = true;
        match core::mem::replace(&mut self.prepared.stalled, true) {
            true => self.ask_plainly(),
            false => self.ask_prepared(),
        }
    }

    /// Drops what is being made, and takes nothing more from this reply.
    #[inline(never)]
    pub(super) fn pass_over(&mut self) {
        (self.route, self.stage, self.scratch) = (Route::PassedOver, Stage::Talk, Extent::EMPTY);
        (self.prepared.reading, self.prepared.data) = (Reading::Nothing, None);
        self.prepared.mark_due = NEVER;
        self.pipe.resume(None, 0);
    }
}
