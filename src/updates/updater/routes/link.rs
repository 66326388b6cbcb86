//! One question to the server at a time, from its request to the entries of its pack.

use core::ops::Range;

use crate::basics::error::{Defect, ErrorKind, Limit, OrReport};
use crate::basics::hash::ObjectId;
use crate::basics::limits::{Limits, Quota};
use crate::basics::source::at_most;
use crate::basics::zlib::{Lookback, Ring};
use crate::updates::apply::{Event, Unpacker};
use crate::updates::protocol::body::Wants;
use crate::updates::protocol::conversation::{self, Conversation};
use crate::updates::protocol::request::{Question, Request};
use crate::updates::protocol::server::{self, Server};
use crate::updates::updater::context::Context;
use crate::updates::updater::flash::Area;
use crate::updates::updater::linked::Fresh;
use crate::updates::updater::need::Stop;
use crate::updates::updater::plan::Rules;

/// A pack with less than this left of its last entry is read to its end, and not left.
const WORTH_A_CONNECTION: u64 = 4096;

/// How far the current request has come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Exchange {
    Unsent,
    Answering,
    /// The reply has ended early.
    Cut,
}

/// The inflate history of the entry that is being made, in a ring of the state's flash.
struct History {
    /// Where the next lap of the window goes.
    head: Option<u32>,
    /// How much of the entry was left at the last lap, and how much of that lap is not yet stored.
    lap_mark: u64,
    unstored: Range<u32>,
    /// Where the bytes lie that the inflater waits for, and where in the window they go.
    recall_from: (Area, u32),
    recall_to: Range<usize>,
}

// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(crate) struct Link<I> {
    exchange: Exchange,
    /// Whether the server has answered in this update.
    has_answered: bool,
    /// Whether it has said in this update what it offers.
    is_fresh: bool,
    has_pack_ended: bool,
    /// Whether the rest of the reply is of no use.
    is_discarding: bool,
    /// How many bytes at the front of the input are the pack's. The conversation is past them.
    pack_left: usize,
    history: History,
    quota: Quota,
    pub(super) unpacker: Unpacker,
    pub(crate) conversation: Conversation<I>,
}

impl<I: ObjectId> Fresh for Link<I> {
    const NEW: Self = Self {
        exchange: Exchange::Unsent,
        has_answered: false,
        is_fresh: false,
        has_pack_ended: false,
        is_discarding: false,
        pack_left: 0,
        history: History {
            head: None,
            lap_mark: 0,
            unstored: 0..0,
            recall_from: (Area::Running, 0),
            recall_to: 0..0,
        },
        quota: Quota::new(Limits::new()),
        unpacker: Unpacker::EMPTY,
        conversation: Conversation::new(),
    };
}

impl<I: ObjectId> Link<I> {
    /// Starts an update by asking what the ref names: under the pattern of this `rank`, or with 0 any.
    pub(crate) fn poll(&mut self, remembered: Server, rank: u8, rules: &Rules<'_>) {
        self.quota = Quota::new(rules.limits);
        self.has_answered = false;
        self.is_fresh = false;
        self.history.head = None;
        self.conversation.set_limits(&rules.limits);
        self.conversation.reconnect();
        self.conversation.ask(None, None);
        self.conversation.remember(remembered);
        self.conversation.look_only_under(rank);
        self.conversation.go_without_pack();
        self.start_reply();
    }

    /// Asks the same again of a server that is not as it was remembered, if it was.
    pub(crate) fn poll_afresh(&mut self) -> bool {
        let was_remembered = self.conversation.forget_server();
        self.start_reply();
        was_remembered
    }

    /// Has a server that is only remembered say what it offers, before a route is chosen by that.
    pub(super) fn refresh(&mut self, target: &I, cx: &mut Context<'_, I>) -> Result<(), Stop> {
        if !self.is_fresh && self.exchange == Exchange::Unsent && !self.conversation.is_open() {
            self.conversation.reconnect();
            self.conversation.ask(Some(target), None);
            self.conversation.go_without_pack();
            self.start_reply();
        }
        if !self.is_fresh {
            self.listen(&[], None, cx)?;
            self.is_fresh = true;
            cx.state.set_server(self.server());
        }
        Ok(())
    }

    /// Asks for the pack of `id`, or with `None` what the ref of the question names. The server is told
    /// of `have`, and the request goes without the `unused` capabilities. The last reply must be over.
    #[inline(never)]
    pub(super) fn ask(&mut self, id: Option<&I>, have: Option<&I>, unused: u32) {
        let server = self.server();
        self.conversation.ask(id, have);
        self.conversation.look_only_under(0);
        if id.is_none() {
            self.conversation.go_without_pack();
        }
        // A server that cannot be told of shallow commits is told of `have` all the same.
        let presumed = if server.has(server::FILTER_WITH_TIPS) { server::FILTER } else { 0 };
        self.conversation.overrule(unused | !server.0 & server::SHALLOW, presumed);
        self.start_reply();
    }

    #[inline(never)]
    fn start_reply(&mut self) {
        self.exchange = Exchange::Unsent;
        self.has_pack_ended = false;
        self.is_discarding = false;
        self.pack_left = 0;
        self.history.unstored = 0..0;
        self.history.recall_to = 0..0;
        self.unpacker.start(I::LEN);
    }

    /// What the server has said of itself.
    #[inline(never)]
    pub(crate) fn server(&self) -> Server {
        self.conversation.server().unwrap_or(Server::UNKNOWN)
    }

    /// Whether one update can put several questions. In the old protocols each takes a connection.
    pub(super) fn takes_questions(&self, rules: &Rules<'_>) -> bool {
        rules.reconnects || self.server().has(server::VERSION_2)
    }

    /// Whether the server may send an object that no ref names.
    pub(super) fn offers_ids(&self) -> bool {
        self.server().has(server::ANY_ID | server::HIDDEN_TIPS)
    }

    /// Whether any of a pack has come in this reply.
    pub(super) const fn has_pack_begun(&self) -> bool {
        self.unpacker.parser.position > 0
    }

    /// Whether the reply is still coming, and has entries to come.
    pub(super) fn has_more_entries(&self) -> bool {
        self.exchange == Exchange::Answering && !self.is_discarding && self.unpacker.parser.left > 0
    }

    /// Whether the caller has been asked to send a request, and no reply has ended it.
    pub(crate) fn is_waiting(&self) -> bool {
        self.exchange == Exchange::Answering
    }

    /// The request that is due, which counts as sent.
    pub(super) fn send<'a>(
        &'a mut self,
        name: &'a [u8],
        filter: &'a str,
        more: &'a dyn Wants,
    ) -> Option<Request<'a>> {
        self.exchange = Exchange::Answering;
        self.conversation.request(Question { name, filter, more })
    }

    /// The reply has no more bytes.
    pub(crate) const fn reply_ended(&mut self) {
        self.exchange = Exchange::Cut;
    }

    /// The reply has failed, so the next request does not wait for its end.
    pub(super) fn drop_reply(&mut self) {
        self.start_reply();
        self.is_discarding = true;
    }

    /// Takes nothing more from the reply. It is read to its end unless the connection can be left.
    #[inline(never)]
    pub(super) fn finish(&mut self, name: &[u8], cx: &mut Context<'_, I>) -> Result<(), Stop> {
        let parser = &self.unpacker.parser;
        let is_nearly_over = parser.left == 0 && parser.stream.left() < WORTH_A_CONNECTION;
        self.is_discarding = true;
        while self.exchange != Exchange::Unsent && !self.conversation.ends_with_input() {
            if cx.rules.reconnects && !(is_nearly_over && self.has_pack_begun()) {
                break;
            }
            self.receive(name, cx)?;
        }
        Ok(())
    }

    /// Asks for the pieces of the entry that has just begun.
    #[inline(never)]
    pub(super) fn take_entry(&mut self) {
        self.history.lap_mark = 0;
        self.unpacker.make(Lookback::Caller, Lookback::Caller);
    }

    /// The pack's next event, or `None` when the question has been answered.
    ///
    /// `name` is the ref that is looked up. `written` is how far the spare slot has been given the
    /// entry's bytes, if they are what its stream inflates to. The slot is then its inflate history.
    #[inline(never)]
    pub(crate) fn listen(
        &mut self,
        name: &[u8],
        written: Option<u32>,
        cx: &mut Context<'_, I>,
    ) -> Result<Option<Event>, Stop> {
        loop {
            self.serve_history(written.is_some(), cx)?;
            let mut pack = at_most(cx.input, self.pack_left as u64);
            let before = pack.len();
            let event = self.unpacker.next(&mut pack, cx.inflater, cx.window, cx.report)?;
            self.consume(before - pack.len(), cx);
            match event {
                Event::Hungry => {}
                // Each object that counts is checked against its id, so the checksum would add nothing.
                Event::End => self.has_pack_ended = true,
                event => return self.heard(event, written, cx).map(|()| Some(event)),
            }
            if self.has_pack_ended && self.conversation.ends_with_input() {
                return Ok(None);
            }
            if self.exchange == Exchange::Unsent {
                return self.next_request(cx).map(|()| None);
            }
            self.receive(name, cx)?;
        }
    }

    fn heard(
        &mut self,
        event: Event,
        written: Option<u32>,
        cx: &Context<'_, I>,
    ) -> Result<(), Stop> {
        let Unpacker { parser, size, .. } = &mut self.unpacker;
        match event {
            Event::Start => self.quota.check(Limit::ObjectCount, parser.left.into(), cx.report)?,
            Event::Object => {
                let admitted = self.quota.admit(parser.entry.size().max(*size), cx.report);
                admitted.map_err(|_| parser.blame(cx.report))?;
            }
            _ => {
                let lap_offset = parser.stream.output().start as u32;
                let Some((distance, place)) = parser.stream.take_asked() else { return Ok(()) };
                // The bytes lie in an earlier lap, and so in whole words that have reached the flash.
                let (history, distance) = (&mut self.history, u32::from(distance));
                history.recall_to = place;
                history.recall_from = match (written, history.head) {
                    (Some(written), _) => (Area::Spare, written.wrapping_sub(distance)),
                    (None, head) => {
                        let back = distance.wrapping_sub(lap_offset);
                        (
                            Area::History,
                            head.and_then(|head| ring(cx).before(head, back)).unwrap_or(0),
                        )
                    }
                };
            }
        }
        Ok(())
    }

    /// Admits an object that is not an entry of a pack to the limits.
    pub(super) fn admit(&mut self, size: u32, cx: &Context<'_, I>) -> Result<(), Stop> {
        Ok(self.quota.admit(size.into(), cx.report)?)
    }

    /// Asks for the next request to be sent, if the question takes another.
    fn next_request(&self, cx: &Context<'_, I>) -> Result<(), Stop> {
        let question = Question { name: &[], filter: "", more: &() };
        match self.conversation.request(question) {
            Some(request)
                if request.needs_new_connection() && !cx.rules.reconnects && self.has_answered =>
            {
                cx.fail(ErrorKind::TryLater { seconds: 0 })
            }
            Some(_) => Err(Stop::Request),
            None if self.has_pack_begun() && !self.has_pack_ended => {
                Err(cx.report.truncated().into())
            }
            None => Ok(()),
        }
    }

    /// Takes some of the reply, up to the next bytes of its pack.
    fn receive(&mut self, name: &[u8], cx: &mut Context<'_, I>) -> Result<(), Stop> {
        // Bytes of the pack that are still there have no use.
        self.consume(self.pack_left.min(cx.input.len()), cx);
        if cx.input.is_empty() {
            let is_cut = self.exchange == Exchange::Cut;
            return if is_cut { cx.fail(self.conversation.error()) } else { Err(Stop::Input) };
        }
        let all = cx.input;
        match self.conversation.next(name, &mut cx.input).or_report(cx.report)? {
            Some(conversation::Event::Pack(bytes)) => {
                self.pack_left = bytes.len();
                cx.input =
                    all.get(all.len().wrapping_sub(cx.input.len() + bytes.len())..).unwrap_or(&[]);
            }
            Some(conversation::Event::End) if !cx.input.is_empty() => {
                return cx.fail(Defect::Reply);
            }
            Some(conversation::Event::End) => {
                self.exchange = Exchange::Unsent;
                self.has_answered = true;
            }
            _ => {}
        }
        Ok(())
    }

    fn consume(&mut self, len: usize, cx: &mut Context<'_, I>) {
        self.pack_left = self.pack_left.saturating_sub(len);
        cx.input = cx.input.get(len..).unwrap_or(&[]);
    }

    /// Gives the inflater the bytes that it waits for, and stores the window before it goes round.
    fn serve_history(&mut self, is_its_own: bool, cx: &mut Context<'_, I>) -> Result<(), Stop> {
        let (history, stream) = (&mut self.history, &self.unpacker.parser.stream);
        if let Some(to @ [_, ..]) = cx.window.get_mut(history.recall_to.clone()) {
            cx.flash.read_exact(history.recall_from.0, history.recall_from.1, to)?;
            history.recall_to = 0..0;
        }
        let layout = &cx.flash.access.layout;
        let (window, block) = (layout.window, layout.state_block);
        if layout.history == 0 || is_its_own || stream.lookback != Lookback::Caller {
            return Ok(());
        }
        if stream.output().end == window as usize
            && stream.left() != 0
            && stream.left() != history.lap_mark
        {
            history.lap_mark = stream.left();
            history.unstored = 0..window;
        }
        while !history.unstored.is_empty() {
            let ring = ring(cx);
            let head = history.head.or_else(|| ring.first_place(cx.window)).unwrap_or(0);
            let len = window.min(block);
            cx.flash.write_history(head, history.unstored.start, len)?;
            history.head = Some(ring.after(head, len as usize));
            history.unstored.start += len;
        }
        cx.flash.idle()
    }
}

#[inline(never)]
fn ring<I>(cx: &Context<'_, I>) -> Ring {
    let layout = &cx.flash.access.layout;
    Ring::new(layout.history.into(), layout.state_block.into())
}
