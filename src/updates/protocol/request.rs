//! The client's requests, spelled out on demand so that no buffer holds one.

use core::convert::Infallible;
use core::fmt;
use core::ops::Range;

use super::body::{Body, Wants};
use super::pkt::MAX_LINE;
use super::server::{self, Server};
use super::want::patterns;
use crate::basics::error::{Error, Misuse};

/// Writes a whole body. A program links only those of the requests that it makes.
pub(crate) type Spell = fn(&Request<'_>, &mut Body<'_>);

/// What a question borrows. Both texts have passed [`check_word`](super::want::check_word), or
/// are empty if there is none.
#[derive(Clone, Copy)]
pub(crate) struct Question<'a> {
    /// The ref to look up.
    pub(crate) name: &'a [u8],
    pub(crate) filter: &'a str,
    /// What is wanted besides the ref or the first id.
    pub(crate) more: &'a dyn Wants,
}

/// What to send next. Its body is read with [`fill`](Self::fill) or as an `embedded_io::Read`.
///
/// Over smart HTTP it is one request: [`method`](Self::method), the repository's URL followed by
/// [`path`](Self::path), the [`headers`](Self::headers), and the body.
#[derive(Clone)]
pub struct Request<'a> {
    /// `None` asks for the advertisement, with no body.
    spell: Option<Spell>,
    needs_new_connection: bool,
    /// With only the capabilities that this request uses.
    pub(crate) server: Server,
    /// The ref's name, the filter, or a greeting's path.
    text: &'a [u8],
    /// The first id, or a greeting's host.
    pub(crate) want: &'a [u8],
    pub(super) more: &'a dyn Wants,
    pub(super) have: Option<&'a [u8]>,
    pub(super) sent: usize,
    range: Option<Range<u32>>,
}

impl<'a> Request<'a> {
    pub(crate) const fn advertise() -> Self {
        Self {
            spell: None,
            needs_new_connection: true,
            server: Server(server::VERSION_2),
            text: &[],
            want: &[],
            more: &(),
            have: None,
            sent: 0,
            range: None,
        }
    }

    #[cfg(feature = "embedded-storage")]
    pub(crate) const fn for_range(range: Range<u32>) -> Self {
        Self { range: Some(range), ..Self::advertise() }
    }

    pub(crate) fn list_refs(question: Question<'a>, server: Server, is_first: bool) -> Self {
        Self {
            spell: Some(spell_list_refs),
            needs_new_connection: is_first,
            server,
            text: question.name,
            ..Self::advertise()
        }
    }

    /// In version 2, unless `old` spells it.
    pub(crate) fn fetch(
        Question { filter, more, .. }: Question<'a>,
        mut server: Server,
        want: &'a [u8],
        have: Option<&'a [u8]>,
        old: Option<Spell>,
    ) -> Self {
        if filter.is_empty() {
            server.0 &= !server::FILTER;
        }
        let spell = Some(old.unwrap_or(spell_fetch));
        Self {
            spell,
            needs_new_connection: false,
            server,
            text: filter.as_bytes(),
            want,
            more,
            have,
            sent: 0,
            range: None,
        }
    }

    /// Whether over `git://` this request must be the first on its connection. A session's first
    /// is. After [`Session::then`](super::Session::then) one is if a reply was left unfinished or
    /// the transport was closed, and in the old protocols after a pack or to look up another ref.
    pub const fn needs_new_connection(&self) -> bool {
        self.needs_new_connection
    }

    /// This request as `git daemon` takes it, for the repository `git://HOST/PATH`.
    ///
    /// # Errors
    /// [`Misuse::Name`] if `host` or `path` has a NUL, or if they do not fit in a pkt-line.
    pub fn for_daemon(mut self, host: &'a str, path: &'a str) -> Result<Self, Error> {
        self.greet(host, path)?;
        Ok(self)
    }

    /// The same in place, since on a small chip each move of a request is a hundred bytes of code.
    #[inline(never)]
    pub(crate) fn greet(&mut self, host: &'a str, path: &'a str) -> Result<(), Misuse> {
        if !self.needs_new_connection {
            return Ok(());
        }
        self.spell = Some(spell_greeting);
        (self.server, self.sent) = (Server(server::VERSION_2), 0);
        (self.text, self.want) = (path.as_bytes(), host.as_bytes());
        let has_nul = self.text.iter().chain(self.want).any(|byte| *byte == 0);
        if has_nul || self.size() > MAX_LINE { Err(Misuse::Name) } else { Ok(()) }
    }

    /// The bytes that are asked of a standalone file. They are never none. The reply must have just these,
    /// and then end.
    ///
    /// Over HTTP, send `Range: bytes=START-LAST` with the other [`headers`](Self::headers) to the file's URL.
    /// LAST is one less than the range's end. The reply has the status 206, and any type.
    pub fn range(&self) -> Option<Range<u32>> {
        self.range.clone()
    }

    const fn is_get(&self) -> bool {
        self.spell.is_none()
    }

    /// `GET` for the server's advertisement, with no body, and `POST` for all else.
    pub const fn method(&self) -> &'static str {
        if self.is_get() { "GET" } else { "POST" }
    }

    /// What follows the repository's URL. It starts with a slash, but is empty for a range of a file.
    pub const fn path(&self) -> &'static str {
        match self.range {
            Some(_) => "",
            None if self.is_get() => "/info/refs?service=git-upload-pack",
            None => "/git-upload-pack",
        }
    }

    /// The HTTP headers that git needs, as names and values. One is a `User-Agent`: some hosts
    /// serve only those that start with `git/`.
    pub const fn headers(&self) -> &'static [(&'static str, &'static str)] {
        const USER_AGENT: (&str, &str) =
            ("User-Agent", concat!("git/2.0 (gitpack ", env!("CARGO_PKG_VERSION"), ")"));
        const ALL: &[(&str, &str); 4] = &[
            ("Git-Protocol", "version=2"),
            USER_AGENT,
            ("Content-Type", "application/x-git-upload-pack-request"),
            ("Accept", "application/x-git-upload-pack-result"),
        ];
        match ALL {
            _ if self.range.is_some() => &[USER_AGENT, ("Accept-Encoding", "identity")],
            [get @ .., _, _] if self.is_get() => get,
            [_, old @ ..] if !self.server.has(server::VERSION_2) => old,
            all => all,
        }
    }

    /// The `Content-Type` of a Git server's reply.
    pub const fn reply_type(&self) -> &'static str {
        if self.is_get() {
            "application/x-git-upload-pack-advertisement"
        } else {
            "application/x-git-upload-pack-result"
        }
    }

    /// The length of the whole body, for `Content-Length`.
    pub fn size(&self) -> usize {
        let mut body = Body { skip: usize::MAX, rest: &mut [] };
        self.spell(&mut body);
        usize::MAX - body.skip
    }

    /// Puts the next bytes of the body at the start of `buf`, and returns them: none at its end.
    pub fn fill<'b>(&mut self, buf: &'b mut [u8]) -> &'b [u8] {
        let room = buf.len();
        let mut body = Body { skip: self.sent, rest: buf };
        self.spell(&mut body);
        let len = room.wrapping_sub(body.rest.len());
        self.sent = self.sent.saturating_add(len);
        buf.get(..len).unwrap_or(&[])
    }

    fn spell(&self, body: &mut Body<'_>) {
        if let Some(spell) = self.spell {
            spell(self, body);
        }
    }

    /// What follows a command's name in version 2.
    fn spell_format(&self, body: &mut Body<'_>) {
        if self.server.has(server::NAMES_FORMAT) {
            body.line(&[b"object-format=", self.server.object_format().name().as_bytes()]);
        }
        body.put(b"0001");
    }

    /// The lines between the first `want` and `have`, which are the same in every version.
    pub(crate) fn spell_bounds(&self, body: &mut Body<'_>) {
        self.more.spell(body);
        if let (Some(have), true) = (self.have, self.server.has(server::SHALLOW)) {
            body.id_line(b"shallow ", have);
        }
        if self.server.has(server::DEEPEN) {
            body.put(b"000ddeepen 1\n");
        }
        if self.server.has(server::FILTER) {
            body.line(&[b"filter ", self.text]);
        }
    }

    pub(crate) fn spell_have(&self, body: &mut Body<'_>) {
        if let Some(have) = self.have {
            body.id_line(b"have ", have);
        }
        self.more.spell_haves(body);
        body.put(b"0009done\n");
    }
}

fn spell_greeting(request: &Request<'_>, body: &mut Body<'_>) {
    let (path, host) = (request.text, request.want);
    body.packet(&[b"git-upload-pack ", path, b"\0host=", host, b"\0\0version=2"], 0);
}

fn spell_list_refs(request: &Request<'_>, body: &mut Body<'_>) {
    body.put(b"0014command=ls-refs\n");
    request.spell_format(body);
    body.put(b"0009peel\n");
    for (before, after) in patterns(request.text) {
        body.line(&[b"ref-prefix ", before.as_bytes(), request.text, after.as_bytes()]);
    }
    body.put(b"0000");
}

fn spell_fetch(request: &Request<'_>, body: &mut Body<'_>) {
    body.put(b"0012command=fetch\n");
    request.spell_format(body);
    if request.server.has(server::THIN_PACK) {
        body.put(b"000ethin-pack\n");
    }
    if request.server.has(server::OFS_DELTA) {
        body.put(b"000eofs-delta\n");
    }
    body.put(b"0010no-progress\n");
    body.id_line(b"want ", request.want);
    request.spell_bounds(body);
    request.spell_have(body);
    body.put(b"0000");
}

impl fmt::Debug for Request<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request")
            .field("method", &self.method())
            .field("size", &self.size())
            .field("sent", &self.sent)
            .finish_non_exhaustive()
    }
}

/// Requests are equal if they send the same, and have been read as far.
impl PartialEq for Request<'_> {
    fn eq(&self, other: &Self) -> bool {
        let head = |it: &Self| (it.needs_new_connection, it.headers(), it.sent, it.range());
        let [mut ours, mut theirs] = [self, other].map(|it| Self { sent: 0, ..it.clone() });
        loop {
            match (ours.fill(&mut [0; 64]), theirs.fill(&mut [0; 64])) {
                ([], []) => return head(self) == head(other),
                (ours, theirs) if ours != theirs => return false,
                _ => {}
            }
        }
    }
}

impl Eq for Request<'_> {}

impl embedded_io::ErrorType for Request<'_> {
    type Error = Infallible;
}

impl embedded_io::Read for Request<'_> {
    fn read(&mut self, buf: &mut [u8]) -> Result<usize, Infallible> {
        Ok(self.fill(buf).len())
    }
}
