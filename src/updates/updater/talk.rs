//! What the server is asked, and asked again in a plainer way when a pack lacks what is needed.
//!
//! | For | With the running commit known | Otherwise, or after that has failed |
//! |---|---|---|
//! | The commit and its trees | A thin pack; without blobs if the server filters | Each by its id, with all below it unless the server filters |
//! | The image | A thin pack, unless one has come already | The blob by its id |
//!
//! A server that takes no such ids is asked for the whole commit instead. A prepared update comes
//! before all of this.

use super::attempt::Route;
use super::layout::Area;
use super::machine::{Engines, Machine};
use super::pipe::Extent;
use super::record::short_id;
use super::stage::{Goal, Need, Sent, Stage, Verdict};
use crate::basics::error::{Buffer, Cause, Defect, ErrorKind, OrReport, Refusal, Report, Reported};
use crate::basics::hash::ObjectId;
use crate::formats::object::Kind;
use crate::formats::sshsig::PublicKey;
use crate::updates::protocol::{Capability, Event, Question, Request, Server};

/// For how many polls a release that was refused is not fetched again.
const REFUSALS: u8 = 15;

/// What the record calls a key.
pub(super) fn key_mark(key: &PublicKey) -> [u8; 4] {
    key.as_bytes().first_chunk().copied().unwrap_or_default()
}

impl<I: ObjectId> Machine<'_, I> {
    /// Asks what the ref names.
    pub(super) fn poll(&mut self) {
        let conversation = &mut self.conversation;
        conversation.reconnect();
        conversation.ask(None, None);
        conversation
            .remember(self.settings.server.unwrap_or(Server::from_bits(self.record.server.get())));
        conversation.go_without_pack();
        self.listen();
    }

    #[inline(never)]
    pub(super) fn listen(&mut self) {
        (self.stage, self.sent, self.input, self.pack) = (Stage::Talk, Sent::No, 0..0, 0..0);
        (self.pack_ended, self.advanced) = (false, false);
        // The offsets of another pack would mislead.
        self.scratch.start = self.scratch.end;
        self.unpacker.start(I::LEN);
    }

    fn request(&self) -> Option<Request<'_>> {
        let filter = match (self.filtered, self.thin) {
            (false, _) => "",
            (true, true) => "blob:none",
            (true, false) => "tree:0",
        };
        let name = self.prepared.name_or(self.route, self.settings.name);
        self.conversation.request(Question { name, filter, more: &() })
    }

    /// Takes the `len` bytes that the driver has put after the window. None are the reply's end.
    pub(super) fn received(&mut self, len: usize) {
        let start = self.pipe.layout.window().end;
        (self.input, self.sent) = (start..start.wrapping_add(len), Sent::Answering);
        if len == 0 {
            self.sent = Sent::Cut;
        }
    }

    pub(super) fn talk(&mut self, engines: &mut Engines<'_, I>) -> Result<Need, Reported> {
        if self.route != Route::Plain
            && let Some(need) = self.follow_piece(engines)?
        {
            return Ok(need);
        }
        if let Some(need) = self.unpack(engines)? {
            return Ok(need);
        }
        let report = engines.report;
        let over = self.pack_ended && self.conversation.ends_with_input();
        if let (Some(mut input @ [_, ..]), false) = (engines.memory.get(self.input.clone()), over) {
            let name = self.prepared.name_or(self.route, self.settings.name);
            let event = self.conversation.next(name, &mut input).or_report(report)?;
            self.input.start = self.input.end - input.len();
            match event {
                Some(Event::Pack(bytes)) => {
                    self.pack = self.input.start - bytes.len()..self.input.start
                }
                Some(Event::End) if !input.is_empty() => return report.fail(Defect::Reply),
                Some(Event::End) => self.sent = Sent::No,
                _ => {}
            }
        } else if self.sent == Sent::Cut {
            return report.fail(self.conversation.error());
        } else if self.sent == Sent::Answering && !over {
            return Ok(Need::Receive);
        } else if self.request().is_some() {
            return Ok(Need::Send);
        } else if self.goal == Goal::Ref {
            self.listed(engines)?;
        } else if !self.pack_ended && self.route != Route::Lookup {
            return Err(report.truncated());
        } else if self.route != Route::Plain {
            self.pieces_answered();
        } else {
            self.answered(report)?;
        }
        Ok(Need::Nothing)
    }

    /// Decides what to do about the commit that the ref names.
    fn listed(&mut self, engines: &mut Engines<'_, I>) -> Result<(), Reported> {
        self.settings.server = self.conversation.server();
        if let Some((target, commit)) = self.conversation.target() {
            (self.target, self.commit) = (*target, *commit);
        }
        let (commit, next) = (self.commit.as_ref(), &self.record.next);
        let runs = self.running_known && self.record.running.commit.starts_with(commit);
        if runs || self.record.is_reverted(commit) {
            let waits = next.exists();
            self.end(if runs { Verdict::Current } else { Verdict::Skipped });
            if waits {
                self.rewrite(Stage::Done);
            }
            return Ok(());
        }
        // The keys may have changed since it was checked.
        let trusted =
            engines.keys.is_none_or(|keys| keys.iter().any(|key| key_mark(key) == next.signer));
        let image = Extent { area: Area::Spare, start: 0, end: next.size.get() };
        let is_next = next.commit.starts_with(commit) && next.path == self.path_sum() && trusted;
        self.prepared.resumes = is_next && next.is_unfinished();
        if is_next && image.end <= self.pipe.layout.flash.spare {
            self.hash(Kind::Blob, image, Stage::StillWaiting, engines);
            return Ok(());
        }
        self.fetch_release(engines.report)
    }

    pub(super) fn still_waiting(&mut self, engines: &mut Engines<'_, I>) -> Result<(), Reported> {
        self.finish_hash(engines)?;
        if !self.record.next.image.starts_with(self.hashed.as_ref()) {
            return self.fetch_release(engines.report);
        }
        self.end(Verdict::Ready);
        // An image that is the start of the old one may have been swapped in and not be told from it.
        // Then both slots hold the old one, and further swaps would change nothing.
        let old = Extent { area: Area::Spare, start: 0, end: self.record.running.size.get() };
        if self.running_known
            && (self.record.next.size.get()..=self.pipe.layout.flash.spare).contains(&old.end)
        {
            self.hash(Kind::Blob, old, Stage::Compared, engines);
        }
        Ok(())
    }

    pub(super) fn compared(&mut self, engines: &mut Engines<'_, I>) -> Result<(), Reported> {
        self.finish_hash(engines)?;
        self.end(Verdict::Ready);
        if self.record.running.image.starts_with(self.hashed.as_ref()) {
            self.record.promote();
            self.end(Verdict::Current);
        }
        Ok(())
    }

    #[inline(never)]
    fn fetch_release(&mut self, report: &Report) -> Result<(), Reported> {
        if let Some((target, why)) = &self.settings.refused
            && self.target.as_ref().starts_with(target)
            && self.settings.refusals_left > 0
        {
            self.settings.refusals_left -= 1;
            return report.fail(*why);
        }
        (self.settings.refused, self.settings.refusals_left) = (None, REFUSALS);
        // The old protocols would list all refs again, and seldom serve a blob by its id.
        if self.settings.prepared_refused || self.settings.server.is_none_or(|it| it.version() != 2)
        {
            self.ask_plainly();
        } else {
            self.seek_prepared();
        }
        Ok(())
    }

    pub(super) fn seek_release(&mut self) {
        (self.goal, self.lacks, self.refusal) =
            (Goal::Release, [true, self.target != self.commit], Some(Refusal::Unsigned));
    }

    /// Asks for git's own pack, whatever a prepared update has brought.
    #[inline(never)]
    pub(super) fn ask_plainly(&mut self) {
        self.pass_over();
        (self.route, self.settings.prepared_refused) = (Route::Plain, false);
        self.seek_release();
        self.ask(true);
    }

    /// A reply has ended, and the goal is still to be reached.
    fn answered(&mut self, report: &Report) -> Result<(), Reported> {
        if !self.thin && !self.advanced {
            // The plainest way has failed too, and it may only have been taken for a lost connection.
            (self.settings.thin_failed, self.settings.tips_only) = (false, false);
            return Err(match self.too_large {
                0 => ErrorKind::MissingBase.tell(report),
                size => self.slot_needs(size, report),
            });
        }
        self.settings.thin_failed |= self.thin && !self.filtered;
        self.ask(false);
        Ok(())
    }

    pub(super) fn slot_needs(&self, size: u64, report: &Report) -> Reported {
        let mask = u64::from(self.pipe.layout.flash.spare_block - 1);
        report.short(Buffer::Slot, size.saturating_add(mask) & !mask)
    }

    #[inline(never)]
    fn ask(&mut self, first: bool) {
        let (settings, server) =
            (&mut self.settings, self.conversation.server().unwrap_or(Server::from_bits(0)));
        let takes_ids = server.offers(Capability::AnyId) && !settings.tips_only;
        self.thin =
            self.running_known && !settings.thin_failed && (first || self.goal == Goal::Image);
        // In the old protocols each further question would take a new connection.
        self.filtered = takes_ids
            && server.version() == 2
            && server.offers(Capability::Filter)
            && self.goal != Goal::Image;
        self.by_id = takes_ids && !self.thin && self.goal != Goal::Release;
        // Until a pack shows otherwise: a refusal may be any kind of error.
        settings.tips_only |= self.by_id;
        let have = self.record.running.commit();
        self.conversation.ask(
            Some(if self.by_id { &self.wanted } else { &self.target }),
            Some(&have).filter(|_| self.thin),
        );
        if !server.offers(Capability::Shallow) {
            self.conversation.go_without(Capability::Shallow);
        }
        self.listen();
    }

    /// Tells whether the update goes on after this error. Some would only be met again with that
    /// release.
    pub(super) fn gets_over(&mut self, kind: &ErrorKind) -> bool {
        if self.route == Route::Lookup && matches!(kind, ErrorKind::RefNotFound) {
            self.ask_plainly();
            return true;
        }
        let lasting = matches!(
            kind,
            ErrorKind::Untrusted(_)
                | ErrorKind::PathNotFound
                | ErrorKind::WrongKind
                | ErrorKind::LfsPointer
                | ErrorKind::BufferTooSmall { buffer: Buffer::Slot, .. }
        );
        self.stage = if self.awaits_pack() { Stage::Unanswered } else { Stage::Idle };
        if lasting {
            self.settings.refused = Some((short_id(self.target.as_ref()), *kind));
        } else if self.route != Route::Plain && !matches!(kind, ErrorKind::Truncated) {
            (self.route, self.stage) = (Route::PassedOver, Stage::Unanswered);
            self.settings.prepared_refused = matches!(kind, ErrorKind::Server);
        }
        false
    }

    /// Ends the update after flash has failed.
    pub(super) fn abandon(&mut self) {
        self.stage = Stage::Idle;
    }

    fn awaits_pack(&self) -> bool {
        matches!(self.stage, Stage::Talk | Stage::Unanswered)
            && self.sent != Sent::No
            && self.unpacker.parser.position == 0
    }

    /// The request has gone out, or is about to.
    pub(super) fn sending(&mut self) -> Option<Request<'_>> {
        self.sent = Sent::Answering;
        self.request()
    }

    /// After a request has brought no pack: whether there is another way to ask, which is then taken.
    pub(super) fn retry(&mut self) -> bool {
        if self.route == Route::PassedOver && self.stage != Stage::Idle {
            self.ask_plainly();
        } else if !self.awaits_pack() || self.route == Route::Pieces && self.has_much_to_lose() {
            return false;
        } else if self.route != Route::Plain {
            self.ask_again();
        } else if self.goal == Goal::Ref && self.conversation.forget_server() {
            self.listen();
        } else if self.goal != Goal::Ref && self.by_id {
            self.ask(false);
        }
        self.sent == Sent::No
    }
}
