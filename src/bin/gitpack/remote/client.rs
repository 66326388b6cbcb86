//! One HTTP request at a time to one server, through any proxy. It knows nothing of Git.

use std::io::{self, ErrorKind::*, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use ureq::http::{Request, Response, StatusCode};
use ureq::unversioned::transport::{
    ConnectProxyConnector, Connector, SocksConnector, TcpConnector,
};
use ureq::{Agent, BodyReader, Error, Proxy};

use super::connection::{Finish, Names};
use super::tls::Tls;
use super::url::Url;
use super::words::excerpt;
use super::{login, proxy};

/// A new connection is cheaper than reading more than this of a reply that nobody wants.
const MAX_UNREAD: u64 = 4096;

/// What a reply says of its body.
pub struct Content {
    /// The media type, in lower case. Empty if there is none.
    pub kind: String,
    pub charset: String,
}

/// Reading from it gives the body of the last reply.
pub struct Client {
    agent: Agent,
    pub proxy: Option<Url>,
    idle_input: Arc<AtomicUsize>,
    body: Option<BodyReader<'static>>,
}

impl Client {
    /// `first` is the scheme of the URL that the user gave.
    pub fn new(server: &Url, first: &str, name: &str, patience: Duration) -> Result<Self> {
        let proxy = proxy::proxy_for(server, first)?;
        let route = proxy.as_ref().map(|it @ Url { scheme, host, port, .. }| {
            // That keeps the login out of messages.
            login::of_url(it);
            let login = it.login.as_ref().map(|it| format!("{it}@")).unwrap_or_default();
            let scheme = if *scheme == "socks" { "socks4" } else { scheme };
            let host = if host.contains(':') { &format!("[{host}]") } else { host };
            Proxy::new(&format!("{scheme}://{login}{host}:{port}"))
        });
        let config = Agent::config_builder()
            .proxy(route.transpose().context("the proxy's login must be percent-encoded UTF-8")?)
            .user_agent(name)
            .http_status_as_error(false)
            .max_redirects(0)
            // After an interim reply it would count the body too. The buffer is the limit.
            .max_response_header_size(usize::MAX)
            .timeout_resolve(Some(patience))
            .timeout_connect(Some(patience))
            .timeout_per_read(Some(patience))
            .timeout_per_write(Some(patience));
        let tls = |url: &Url, prefix| (url.scheme == "https").then(|| Tls::new(prefix)).transpose();
        let (beyond_proxy, idle_input) = (tls(server, "GIT_SSL")?, Arc::default());
        let first_hop =
            proxy.as_ref().map_or(Ok(beyond_proxy.clone()), |it| tls(it, "GIT_PROXY_SSL"))?;
        let steps = ().chain(SocksConnector::default()).chain(ConnectProxyConnector::default());
        let finish = Finish { first_hop, beyond_proxy, idle_input: Arc::clone(&idle_input) };
        let steps = steps.chain(TcpConnector::default()).chain(finish);
        let agent = Agent::with_parts(config.build(), steps, Names);
        Ok(Self { agent, proxy, idle_input, body: None })
    }

    pub fn send(&mut self, request: Request<&[u8]>) -> Result<Response<Content>> {
        // Only a connection whose reply has been read to its end is used again.
        _ = io::copy(&mut self.take(MAX_UNREAD), &mut io::sink());
        let may_be_stale = self.body.take().is_some();
        let run = || {
            self.idle_input.store(0, Relaxed);
            match request.body() {
                [] => self.agent.run(request.clone().map(drop)),
                _ => self.agent.run(request.clone()),
            }
        };
        // A server may close an idle connection at any time, with a 408 or without a word. Asking
        // again does no harm, since no request changes anything.
        let reply = match run() {
            Ok(reply) if may_be_stale && reply.status() == StatusCode::REQUEST_TIMEOUT => run(),
            Err(Error::Io(error)) if may_be_stale && has_hung_up(&error) => run(),
            reply => reply,
        };
        let reply = reply.map_err(reword).map_err(|error| match &self.proxy {
            Some(proxy) => error.context(format!("through the proxy {proxy}")),
            None => error,
        })?;
        Ok(reply.map(|body| {
            let [kind, charset] =
                [body.mime_type(), body.charset()].map(|it| it.unwrap_or("").to_lowercase());
            self.body = Some(body.into_reader());
            Content { kind, charset }
        }))
    }
}

impl Read for Client {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        self.idle_input.store(0, Relaxed);
        match self.body.as_mut().map_or(Ok(0), |body| body.read(buf)).map_err(Error::from) {
            // Git's own framing shows the cut, and many servers close TLS without saying so.
            Err(Error::Io(error) | Error::Decompress(_, error)) if has_hung_up(&error) => Ok(0),
            result => result.map_err(|error| io::Error::other(reword(error))),
        }
    }
}

fn has_hung_up(error: &io::Error) -> bool {
    matches!(error.kind(), UnexpectedEof | ConnectionReset | ConnectionAborted | BrokenPipe)
}

fn reword(error: Error) -> anyhow::Error {
    match error {
        Error::Timeout(_) => anyhow!(super::TIMED_OUT),
        Error::Io(error) if has_hung_up(&error) => anyhow!("it hung up without a whole reply"),
        Error::Io(error) => error.into(),
        Error::Protocol(error) => anyhow!("bad HTTP reply: {}", excerpt(&error.to_string())),
        _ => anyhow!(excerpt(&error.to_string())),
    }
}
