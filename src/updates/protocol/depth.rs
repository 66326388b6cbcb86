//! A request for more than the newest commit.
//!
//! It wraps a [`Request`], so that firmware, which wants one commit, has neither its code nor a field
//! for it.

use core::num::NonZeroU32;

use super::body::{Body, Wants};
use super::request::Request;
use super::server::{self, Server};

/// Git takes this depth for all of the history, and refuses a larger one.
const ALL: u32 = i32::MAX as u32;

/// The body that [`Request::with_depth`] gives. The method, path and headers are the request's.
#[derive(Clone, Debug)]
pub struct DeepRequest<'a> {
    request: Request<'a>,
    depth: NonZeroU32,
}

impl<'a> Request<'a> {
    /// If this asks for a pack, it asks for `depth` generations of commits, as `git fetch --depth`
    /// does. [`NonZeroU32::MAX`] means all. Any other request stays as it is, and a server that does
    /// not offer [`Deepen`](super::Capability::Deepen) sends all in any case.
    ///
    /// The server takes it that the session's installed commit came without its ancestors.
    pub fn with_depth(self, depth: NonZeroU32) -> DeepRequest<'a> {
        DeepRequest { request: self, depth }
    }
}

impl DeepRequest<'_> {
    /// The length of the whole body, for `Content-Length`.
    pub fn size(&self) -> usize {
        self.unbounded().size()
    }

    /// Puts the next bytes of the body at the start of `buf`, and returns them: none at its end.
    pub fn fill<'b>(&mut self, buf: &'b mut [u8]) -> &'b [u8] {
        let bytes = self.unbounded().fill(buf);
        self.request.sent = self.request.sent.saturating_add(bytes.len());
        bytes
    }

    /// The request with no `shallow`, `deepen` or `have` of its own: `self` spells those.
    fn unbounded(&self) -> Request<'_> {
        let mut request: Request<'_> = self.request.clone();
        request.server = Server(request.server.0 & !server::DEEPEN);
        request.more = self;
        request.have = None;
        request
    }
}

impl Wants for DeepRequest<'_> {
    fn spell(&self, body: &mut Body<'_>) {
        let Request { more, have, server, .. } = self.request;
        more.spell(body);
        if let (Some(have), true) = (have, server.has(server::SHALLOW)) {
            body.id_line(b"shallow ", have);
        }
        if server.has(server::DEEPEN) {
            // Ten digits always fit.
            let digits = heapless::String::<10>::try_from(self.depth.get().min(ALL));
            body.line(&[b"deepen ", digits.unwrap_or_default().as_bytes()]);
        }
    }

    fn spell_haves(&self, body: &mut Body<'_>) {
        if let Some(have) = self.request.have {
            body.id_line(b"have ", have);
        }
        self.request.more.spell_haves(body);
    }
}
