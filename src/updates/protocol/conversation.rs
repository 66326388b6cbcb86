//! The state machine of a session: which request is next, and what its reply means.
//!
//! It borrows nothing. What a question borrows is lent to each call, so a job can keep a
//! [`Conversation`] beside the names and ids that it asks for.

use super::pkt::{BadLength, Packet, PktDecoder};
use super::reply::{Fault, Line, Phase, Replies, UNSEEN};
use super::request::{Question, Request};
use super::server::{self, Server};
use crate::basics::error::{Defect, Error, ErrorKind, FileKind, Limit};
use crate::basics::hash::ObjectId;
use crate::basics::limits::Limits;

/// The most that one reply may hold besides the pack: room for ten million refs from a server that
/// lists them all. It ends an endless reply whatever the limits are.
const MAX_TALK: u64 = 1 << 30;

/// What a reply has brought.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Event<'a> {
    /// The next bytes of the pack. Nothing in them is checked yet.
    Pack(&'a [u8]),
    /// A piece of text for a person to read. It may hold any bytes.
    Progress(&'a [u8]),
    /// The reply is complete: ask for the next [`request`](super::Session::request).
    End,
}

/// What a finished [`Session`](super::Session) found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Fetched<I> {
    /// The wanted commit is the installed one. No pack was sent.
    UpToDate,
    /// A pack was sent for this commit, tag or other object.
    Pack(I),
    /// The session went [`without_pack`](super::Session::without_pack), and would have asked for
    /// this id.
    Listed(I),
}

/// What is left to do once the id is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Goal {
    Pack,
    Nothing,
    /// The pack has come.
    Reached,
}

/// The methods that [`Session`](super::Session) has too are described there.
#[derive(Clone, Debug)]
// Thumb's short loads reach only the first bytes, so the small fields come first.
#[repr(C)]
pub(crate) struct Conversation<I> {
    failed: Option<Fault>,
    goal: Goal,
    /// The bits of the capabilities that the caller goes without, and that it counts on in any case.
    unused: u8,
    presumed: u8,
    /// The current reply's packets that carried none of the pack. `MAX_TALK` keeps it from wrapping.
    lines: u32,
    max_lines: u32,
    max_bytes: u64,
    pub(crate) pack_size: u64,
    packets: PktDecoder,
    installed: Option<I>,
    /// The commit that the pack may build on. `ask` makes it the installed one.
    pub(crate) base: Option<I>,
    replies: Replies<I>,
}

impl<I: ObjectId> Conversation<I> {
    /// [`ask`](Self::ask) comes next.
    pub(crate) const fn new() -> Self {
        Self {
            failed: None,
            goal: Goal::Pack,
            unused: 0,
            presumed: 0,
            lines: 0,
            pack_size: 0,
            max_lines: const { Limits::new().get(Limit::ObjectCount) as u32 },
            max_bytes: const { Limits::new().get(Limit::TotalBytes) },
            packets: PktDecoder::new(),
            installed: None,
            base: None,
            replies: Replies::new(),
        }
    }

    /// Begins a question: for `id`, or with `None` for the ref that later calls name.
    pub(crate) fn ask(&mut self, id: Option<&I>, installed: Option<&I>) {
        if self.replies.phase != Phase::Done {
            self.hang_up();
        }
        self.goal = Goal::Pack;
        self.installed = installed.copied();
        self.base = self.installed;
        self.replies.resolved = id.is_some();
        if let Some(id) = id {
            (self.replies.id, self.replies.peeled) = (*id, *id);
        }
        self.start_reply();
    }

    pub(crate) fn set_limits(&mut self, limits: &Limits) {
        self.max_lines = limits.get(Limit::ObjectCount).try_into().unwrap_or(u32::MAX);
        self.max_bytes = limits.get(Limit::TotalBytes);
    }

    pub(crate) fn allow_old_protocols(&mut self) {
        self.replies.old = Some(super::old::protocols());
    }

    /// Sets which of the capabilities below bit 8 the requests go without, and which they use even if
    /// the server does not offer them. Any server is told of the base if `SHALLOW` is `unused`.
    #[cfg(feature = "embedded-storage")]
    pub(crate) fn overrule(&mut self, unused: u32, presumed: u32) {
        self.unused = unused as u8;
        self.presumed = presumed as u8;
    }

    /// Looks for a name only under the pattern of this rank, or with 0 under all.
    #[cfg(feature = "embedded-storage")]
    pub(crate) fn look_only_under(&mut self, rank: u8) {
        self.replies.barred = if rank == 0 { 0 } else { !rank };
    }

    /// Whether the server has advertised itself on this connection.
    #[cfg(feature = "embedded-storage")]
    pub(crate) fn is_open(&self) -> bool {
        self.replies.open
    }

    /// The bit of the pattern under which the ref was found.
    #[cfg(feature = "embedded-storage")]
    pub(crate) fn rank(&self) -> u8 {
        self.replies.rank
    }

    pub(crate) fn go_without_pack(&mut self) {
        if self.is_between_replies() && self.goal == Goal::Pack {
            self.goal = Goal::Nothing;
            self.start_reply();
        }
    }

    pub(crate) fn remember(&mut self, server: Server) {
        if self.is_between_replies() && !self.replies.open && server.object_format() == I::FORMAT {
            self.replies.server = server;
            self.start_reply();
        }
    }

    pub(crate) fn forget_server(&mut self) -> bool {
        let relied_on = self.replies.phase == Phase::Refs && !self.replies.open;
        if relied_on {
            self.replies.server = Server::UNKNOWN;
            self.start_reply();
        }
        relied_on
    }

    /// The connection takes no further request.
    pub(crate) fn hang_up(&mut self) {
        self.replies.open &= self.replies.server.has(server::STATELESS);
    }

    /// The next question goes to a server of which nothing is known.
    #[cfg(feature = "embedded-storage")]
    pub(crate) fn reconnect(&mut self) {
        (self.replies.open, self.replies.server) = (false, Server::UNKNOWN);
    }

    pub(crate) fn server(&self) -> Option<Server> {
        Some(self.replies.server).filter(|server| server.has(server::KNOWN))
    }

    /// The wanted id, and what it names once tags are followed.
    pub(crate) fn target(&self) -> Option<(&I, &I)> {
        self.replies.resolved.then_some((&self.replies.id, &self.replies.peeled))
    }

    /// The place among its patterns of the one under which the ref was found.
    pub(crate) fn pattern(&self) -> Option<usize> {
        self.replies.resolved.then_some(self.replies.rank.trailing_zeros() as usize)
    }

    pub(crate) fn server_message(&self) -> Option<&[u8]> {
        (self.replies.line == Line::Fatal).then(|| self.replies.text.trim_ascii())
    }

    pub(crate) fn request<'a>(&'a self, question: Question<'a>) -> Option<Request<'a>> {
        let Replies { phase, server, open, old, id, .. } = &self.replies;
        match phase {
            _ if self.failed.is_some() => None,
            Phase::Start
            | Phase::Service
            | Phase::Version
            | Phase::Capabilities
            | Phase::OldRefs => Some(Request::advertise()),
            Phase::Refs => Some(Request::list_refs(question, *server, !open)),
            Phase::OldBarePack | Phase::Done => None,
            _ => {
                let unused = u32::from(self.unused);
                let used = Server((server.0 | u32::from(self.presumed)) & !unused);
                // A server that is not told `shallow` takes it that we hold the commit's ancestors.
                // It then leaves out what they have, and answers a roll-back with an empty pack.
                let have = self.base.as_ref().map(I::as_ref);
                let have = have.filter(|_| (server.0 | unused) & server::SHALLOW != 0);
                let old = old.filter(|_| !server.has(server::VERSION_2)).map(|old| old.fetch);
                Some(Request::fetch(question, used, id.as_ref(), have, old))
            }
        }
    }

    /// `name` is that of the [`Question`].
    pub(crate) fn next<'i>(
        &mut self,
        name: &[u8],
        input: &mut &'i [u8],
    ) -> Result<Option<Event<'i>>, Error> {
        let fault = match self.failed {
            Some(fault) => fault,
            None => match self.next_event(name, input) {
                Ok(event) => return Ok(event),
                Err(fault) => fault,
            },
        };
        self.failed = Some(fault);
        Err(self.error())
    }

    /// Whether the reply may end here, although no [`Event::End`] has come.
    pub(crate) fn ends_with_input(&self) -> bool {
        self.replies.phase == Phase::OldBarePack
    }

    pub(crate) fn finish(&self) -> Result<Fetched<I>, Error> {
        match (self.failed, self.replies.phase) {
            (None, Phase::Done) if self.is_installed() => Ok(Fetched::UpToDate),
            (None, Phase::Done) if self.goal == Goal::Nothing => {
                Ok(Fetched::Listed(self.replies.id))
            }
            (None, Phase::Done | Phase::OldBarePack) => Ok(Fetched::Pack(self.replies.id)),
            _ => Err(self.error()),
        }
    }

    /// The error that was met, or else the one for a reply that ends here.
    pub(crate) fn error(&self) -> Error {
        let mut offset = self.packets.position();
        let kind = match self.failed.unwrap_or(Fault::Truncated) {
            Fault::PktLine => {
                offset = self.packets.start();
                Defect::PktLine.into()
            }
            Fault::SideBand => Defect::SideBand.into(),
            Fault::Reply => Defect::Reply.into(),
            Fault::TrailingBytes => Defect::TrailingBytes.into(),
            Fault::UnsupportedServer => ErrorKind::UnsupportedServer,
            Fault::WrongObjectFormat => ErrorKind::WrongObjectFormat,
            Fault::RefNotFound => ErrorKind::RefNotFound,
            Fault::AmbiguousRef => ErrorKind::AmbiguousRef,
            Fault::NotAdvertised => ErrorKind::NotAdvertised,
            Fault::Server => ErrorKind::Server,
            Fault::Truncated => ErrorKind::Truncated,
            Fault::TooManyLines => {
                ErrorKind::LimitExceeded { limit: Limit::ObjectCount, max: self.max_lines.into() }
            }
            Fault::TooManyBytes => {
                ErrorKind::LimitExceeded { limit: Limit::TotalBytes, max: self.max_bytes }
            }
        };
        FileKind::Reply.error(offset, kind)
    }

    fn is_installed(&self) -> bool {
        self.installed
            .as_ref()
            .is_some_and(|it| *it == self.replies.peeled || *it == self.replies.id)
    }

    fn is_between_replies(&self) -> bool {
        self.packets.position() == 0 && self.failed.is_none()
    }

    /// Chooses the next request, and makes ready for its reply.
    fn start_reply(&mut self) {
        let (installed, replies) = (self.is_installed(), &mut self.replies);
        let known = replies.server.has(server::KNOWN);
        if !replies.resolved {
            replies.rank = UNSEEN;
            replies.found = 0;
        }
        replies.phase = match self.goal {
            _ if !replies.resolved && known && replies.server.has(server::LS_REFS) => Phase::Refs,
            // The old protocols list refs only in their advertisement.
            _ if !replies.resolved => Phase::Start,
            _ if installed => Phase::Done,
            Goal::Reached => Phase::Done,
            Goal::Nothing if known => Phase::Done,
            // What is only remembered is never relied on for a pack.
            _ if !replies.open => Phase::Start,
            _ if replies.server.has(server::VERSION_2) => Phase::SectionName,
            _ => Phase::OldShallows,
        };
        replies.open &= replies.phase != Phase::Start;
        (replies.line, replies.is_tip) = (Line::New, false);
        replies.text.clear();
        (self.failed, self.packets, self.lines, self.pack_size) = (None, PktDecoder::new(), 0, 0);
    }

    fn next_event<'i>(
        &mut self,
        name: &[u8],
        input: &mut &'i [u8],
    ) -> Result<Option<Event<'i>>, Fault> {
        while let Some(packet) = self.next_packet(input)? {
            if self.replies.phase == Phase::Start {
                self.replies.server = Server::UNKNOWN;
            }
            let event = match (packet, self.replies.phase) {
                (_, Phase::Done) => return Err(Fault::TrailingBytes),
                (Packet::Data { bytes, first, last }, _) => self.data(name, bytes, first, last)?,
                (Packet::Flush, phase) => {
                    if phase == Phase::Pack {
                        self.goal = Goal::Reached;
                    }
                    self.replies.flush()?.then_some(Event::End)
                }
                (Packet::Delimiter, Phase::Section) => {
                    self.replies.phase = Phase::SectionName;
                    None
                }
                _ => return Err(Fault::Reply),
            };
            self.check_limits()?;
            if let Some(event) = event {
                if matches!(event, Event::End) {
                    self.start_reply();
                }
                return Ok(Some(event));
            }
        }
        Ok(None)
    }

    fn next_packet<'i>(&mut self, input: &mut &'i [u8]) -> Result<Option<Packet<'i>>, Fault> {
        if let (Some(old), Some(byte)) = (self.replies.old, input.first())
            && self.packets.is_between_lines()
        {
            (old.peek)(&mut self.replies, *byte);
            if self.ends_with_input() {
                self.packets.advance(input.len());
                self.replies.line = Line::Pack;
                let bytes = core::mem::take(input);
                return Ok(Some(Packet::Data { bytes, first: false, last: false }));
            }
        }
        self.packets.step(input).map_err(|BadLength| Fault::PktLine)
    }

    fn check_limits(&self) -> Result<(), Fault> {
        let size = self.packets.position();
        if self.lines > self.max_lines {
            Err(Fault::TooManyLines)
        } else if size > self.max_bytes {
            Err(Fault::TooManyBytes)
        } else if size.wrapping_sub(self.pack_size) > MAX_TALK {
            Err(Fault::Reply)
        } else {
            Ok(())
        }
    }

    fn data<'i>(
        &mut self,
        name: &[u8],
        mut bytes: &'i [u8],
        first: bool,
        last: bool,
    ) -> Result<Option<Event<'i>>, Fault> {
        let replies = &mut self.replies;
        if first {
            replies.line = Line::New;
            if let (Phase::Pack | Phase::OldAcks, Some((band, rest))) =
                (replies.phase, bytes.split_first())
            {
                match band {
                    1 => (replies.line, replies.phase, bytes) = (Line::Pack, Phase::Pack, rest),
                    2 => (replies.line, bytes) = (Line::Progress, rest),
                    3 => (replies.line, bytes) = (Line::Fatal, rest),
                    // Perhaps "ERR ", which may come anywhere, or "ACK " or "NAK".
                    b'E' | b'A' | b'N' => {}
                    _ => return Err(Fault::SideBand),
                }
            }
            if replies.line != Line::Pack || (last && bytes.is_empty()) {
                self.lines = self.lines.wrapping_add(1);
            }
        }
        match replies.line {
            Line::Pack | Line::Progress if bytes.is_empty() => Ok(None),
            Line::Progress => Ok(Some(Event::Progress(bytes))),
            Line::Pack => {
                self.pack_size = self.pack_size.wrapping_add(bytes.len() as u64);
                Ok(Some(Event::Pack(bytes)))
            }
            _ => {
                replies.push(name, bytes)?;
                if last {
                    replies.end_line(name)?;
                }
                Ok(None)
            }
        }
    }
}
