//! One question to a server: a [`Conversation`], and the names and ids that it borrows.

use super::body::Wants;
use super::conversation::{Conversation, Event, Fetched};
use super::request::{Question, Request};
#[cfg(doc)]
use super::server::Capability;
use super::server::Server;
use super::want::{Want, check_word, patterns};
use crate::basics::error::Error;
#[cfg(doc)]
use crate::basics::error::{Defect, ErrorKind, Limit, Misuse};
use crate::basics::hash::ObjectId;
use crate::basics::limits::Limits;

type LendMore<I> = for<'a> fn(&'a [&'a [I]; 2]) -> &'a dyn Wants;

/// A shallow, thin fetch of one commit, or of any objects, with no I/O of its own.
///
/// Send each [`request`](Self::request), and give the reply to [`next`](Self::next) until
/// [`Event::End`]. There are three at most: for the server's capabilities, the ref, and the pack.
/// [`download`](Self::download) is that loop over a [`Transport`](super::Transport).
///
/// It speaks protocol version 2, and [`with_old_protocols`](Self::with_old_protocols) 0 and 1 too.
/// Settings go before the first request. [`then`](Self::then) asks the same server for more.
///
/// ```
/// use gitpack::fetch::{Event, Fetched, Session};
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
///
/// // What a server answers when its `main` is the commit that is installed.
/// let replies = [
///     "000eversion 2\n000cls-refs\n0012fetch=shallow\n0000".to_owned(),
///     format!("003d{head} refs/heads/main\n0000"),
/// ];
/// let mut session = Session::new("main", Some(head))?;
/// for (method, reply) in ["GET", "POST"].into_iter().zip(replies) {
///     assert_eq!(session.request().map(|request| request.method()), Some(method));
///     assert_eq!(session.next(&mut reply.as_bytes())?, Some(Event::End));
/// }
/// assert!(session.request().is_none());
/// assert_eq!(session.finish()?, Fetched::UpToDate);
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Session<'a, I> {
    pub(crate) conversation: Conversation<I>,
    name: &'a [u8],
    filter: &'a str,
    /// What is wanted besides, and what is to be left out.
    more: [&'a [I]; 2],
    /// Set with `more`, so that a program that asks for one object does not link the lists.
    lend_more: Option<LendMore<I>>,
    pub(crate) stays_connected: bool,
}

impl<'a, I: ObjectId> Session<'a, I> {
    /// A session that fetches what `want` has and the `installed` commit lacks. `want` is a
    /// ref's name or a [`Want`].
    ///
    /// # Errors
    /// [`Misuse::Name`] for a name that is empty, is longer than 4,096 bytes, or has a space or a
    /// control character.
    pub fn new(want: impl Into<Want<'a, I>>, installed: Option<I>) -> Result<Self, Error> {
        Self::asking(Conversation::new, false, want.into(), installed)
    }

    /// The next question to the same server, after this one has finished, failed or been given up.
    ///
    /// What is known of the server stays, as do the limits, the old protocols and
    /// [`stay_connected`](Self::stay_connected). The connection stays too if it can:
    /// [`Request::needs_new_connection`] tells.
    ///
    /// ```
    /// use gitpack::fetch::{Capability, Fetched, Session, Transport, Want};
    /// use gitpack::{Error, Sha1Id};
    ///
    /// /// Fetches the commit that `main` names without its files, if the server can do that.
    /// fn commit_alone(mut server: impl Transport, spool: &mut [u8]) -> Result<bool, Error> {
    ///     let mut session = Session::<Sha1Id>::new("main", None)?.stay_connected().without_pack();
    ///     let listed = session.download(&mut server, &mut [][..], &mut [0; 256])?;
    ///     let filters = session.server().is_some_and(|it| it.offers(Capability::Filter));
    ///     if let (Fetched::Listed(id), true) = (listed, filters) {
    ///         let mut session = session.then(Want::Id(id), None)?.with_filter("tree:0")?;
    ///         session.download(&mut server, spool, &mut [0; 256])?;
    ///     }
    ///     server.close();
    ///     Ok(filters)
    /// }
    /// ```
    ///
    /// # Errors
    /// As [`new`](Self::new).
    pub fn then<'b>(
        self,
        want: impl Into<Want<'b, I>>,
        installed: Option<I>,
    ) -> Result<Session<'b, I>, Error> {
        Session::asking(|| self.conversation, self.stays_connected, want.into(), installed)
    }

    /// `conversation` is a call, so that a new one is made in place and not copied.
    #[inline]
    fn asking(
        conversation: impl FnOnce() -> Conversation<I>,
        stays_connected: bool,
        want: Want<'a, I>,
        installed: Option<I>,
    ) -> Result<Self, Error> {
        let (name, id) = match &want {
            Want::Id(id) => (&[][..], Some(id)),
            want => (check_word(want.name().unwrap_or_default())?, None),
        };
        let mut session = Self {
            conversation: conversation(),
            name,
            filter: "",
            more: [&[]; 2],
            lend_more: None,
            stays_connected,
        };
        session.conversation.ask(id, installed.as_ref());
        Ok(session)
    }

    /// Holds each reply to [`Limit::TotalBytes`], and its lines to [`Limit::ObjectCount`]. Under
    /// any limits, a reply may hold 1 GiB besides the pack. A session has no clock: a deadline
    /// for a server that sends slowly is the transport's to keep.
    #[must_use]
    pub fn with_limits(mut self, limits: Limits) -> Self {
        self.conversation.set_limits(&limits);
        self
    }

    /// Also takes a server that answers in protocol version 0 or 1. A program that never calls
    /// this does not link them.
    ///
    /// Such a server lists all its refs at each poll. If it has no side bands, its pack ends with
    /// the input and with no [`Event::End`]: [`finish`](Self::finish) then succeeds, and only
    /// reading the pack shows whether it is whole.
    #[must_use]
    pub fn with_old_protocols(mut self) -> Self {
        self.conversation.allow_old_protocols();
        self
    }

    /// Starts from what an earlier session learned of the [`server`](Self::server), so that over
    /// HTTP a poll with nothing new is one request. Over `git://` it changes nothing.
    ///
    /// It serves only to look up the ref: before a pack the server is asked afresh. If the look-up
    /// fails, [`download`](Self::download) starts again without it. A loop of your own does that
    /// with [`forget_server`](Self::forget_server).
    #[must_use]
    pub fn with_server(mut self, server: Server) -> Self {
        self.conversation.remember(server);
        self
    }

    /// Stops once the [`target`](Self::target) and the [`server`](Self::server) are known, with
    /// [`Fetched::Listed`] or [`Fetched::UpToDate`].
    #[must_use]
    pub fn without_pack(mut self) -> Self {
        self.conversation.go_without_pack();
        self
    }

    /// Has a server that offers [`Capability::Filter`] leave objects out, as `git fetch --filter`
    /// does: `blob:none` or `tree:0`, say. Any other sends them all.
    ///
    /// # Errors
    /// [`Misuse::Name`], as for a ref's name.
    pub fn with_filter(mut self, filter: &'a str) -> Result<Self, Error> {
        check_word(filter.as_bytes())?;
        self.filter = filter;
        Ok(self)
    }

    /// Asks for these objects too, if it asks for a pack. Unless refs name them, that needs
    /// [`Capability::AnyId`]. They may come in any order, and as deltas on each other.
    #[must_use]
    pub fn also_wanting(mut self, ids: &'a [I]) -> Self {
        self.more[0] = ids;
        self.lend_more = Some(|more| more);
        self
    }

    /// Has the server leave out these trees and blobs, and all that is in them.
    pub(crate) fn also_having(mut self, ids: &'a [I]) -> Self {
        self.more[1] = ids;
        self.lend_more = Some(|more| more);
        self
    }

    /// Has [`download`](Self::download) leave the transport open for [`then`](Self::then). To
    /// [`close`](super::Transport::close) it in the end is the caller's job.
    #[must_use]
    pub fn stay_connected(mut self) -> Self {
        self.stays_connected = true;
        self
    }

    /// The request whose reply comes next, or `None` when the session has finished or failed.
    pub fn request(&self) -> Option<Request<'_>> {
        let more = self.lend_more.map_or(&() as &dyn Wants, |lend| lend(&self.more));
        let question = Question { name: self.name, filter: self.filter, more };
        self.conversation.request(question)
    }

    /// Takes bytes of the reply from the front of `input`, up to the next event. `None` asks for
    /// more input. After an error, every call gives that error.
    ///
    /// # Errors
    /// - [`ErrorKind::Server`], with the text in [`server_message`](Self::server_message).
    /// - [`ErrorKind::UnsupportedServer`], [`ErrorKind::WrongObjectFormat`],
    ///   [`ErrorKind::RefNotFound`], [`ErrorKind::AmbiguousRef`], [`ErrorKind::NotAdvertised`] or
    ///   [`ErrorKind::LimitExceeded`].
    /// - [`Defect::PktLine`], which is what a web page gives, [`Defect::SideBand`] or
    ///   [`Defect::Reply`].
    pub fn next<'i>(&mut self, input: &mut &'i [u8]) -> Result<Option<Event<'i>>, Error> {
        self.conversation.next(self.name, input)
    }

    /// After a request or its reply has failed in any way: if the request relied on a
    /// [remembered server](Self::with_server), starts again without that, and returns true.
    pub fn forget_server(&mut self) -> bool {
        self.conversation.forget_server()
    }

    /// What the session found. Call it when there is no request left, or when the input ends.
    ///
    /// # Errors
    /// [`ErrorKind::Truncated`] in the middle of a reply, or the error that `next` gave.
    pub fn finish(&self) -> Result<Fetched<I>, Error> {
        self.conversation.finish()
    }

    /// The commit or tag that the ref names, once the server has said so: before the request for
    /// the pack, which a caller that does not want it need not send.
    pub fn target(&self) -> Option<I> {
        self.conversation.target().map(|(id, _)| *id)
    }

    /// The full name of the ref that gave the [`target`](Self::target), in three parts to be
    /// joined: `refs/heads/`, `main` and nothing, say. A [`Want::Id`] has none, and neither
    /// has a name that is not UTF-8.
    pub fn full_name(&self) -> Option<[&'a str; 3]> {
        let [before, name, after] = self.full_name_bytes()?.map(core::str::from_utf8);
        Some([before.ok()?, name.ok()?, after.ok()?])
    }

    /// [`full_name`](Self::full_name) for any name.
    pub fn full_name_bytes(&self) -> Option<[&'a [u8]; 3]> {
        let (before, after) = patterns(self.name).get(self.conversation.pattern()?)?;
        (!self.name.is_empty()).then_some([before.as_bytes(), self.name, after.as_bytes()])
    }

    /// What the [`target`](Self::target) names once tags are followed. For a [`Want::Id`] no ref
    /// is looked up, and it is that id.
    pub fn peeled(&self) -> Option<I> {
        self.conversation.target().map(|(_, peeled)| *peeled)
    }

    /// What the server has said of itself, or else what [`with_server`](Self::with_server) gave.
    pub fn server(&self) -> Option<Server> {
        self.conversation.server()
    }

    /// The first 160 bytes of what the server said, after [`ErrorKind::Server`].
    pub fn server_message(&self) -> Option<&[u8]> {
        self.conversation.server_message()
    }
}
