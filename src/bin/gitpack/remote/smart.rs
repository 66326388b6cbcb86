//! Git's smart HTTP, and ranges of a file: redirects, logins, and what a reply that is not Git's means.

use std::io::{self, Read};
use std::net::IpAddr;
use std::time::Duration;
use std::{env, mem};

use anyhow::{Context, Result, bail, ensure};
use gitpack::Error;
use gitpack::fetch::{Request, Transport};
use percent_encoding::percent_decode_str;
use ureq::http;

use super::client::Client;
use super::connection::is_localhost;
use super::login::Logins;
use super::refusal::{Failure, Refusal};
use super::url::Url;
use super::words::excerpt;

/// As in git.
const MAX_REDIRECTS: usize = 20;

/// The server that is being asked.
struct Server {
    client: Client,
    logins: Logins,
}

pub struct SmartHttp<'a> {
    given: &'a Url,
    patience: Duration,
    /// Where the repository is after redirects, once it has answered.
    base: Option<Url>,
    /// That of the last request, if it succeeded.
    server: Option<Server>,
    /// The start of the reply, if it was read to see what it is.
    peeked: io::Cursor<Vec<u8>>,
}

impl<'a> SmartHttp<'a> {
    pub fn new(given: &'a Url, patience: Duration) -> Self {
        Self { given, patience, base: None, server: None, peeked: io::Cursor::default() }
    }

    /// The user's login goes to its own server only, and unasked only where nobody can listen.
    fn open(&self, url: &Url, request: &Request) -> Result<Server> {
        let ours = request.headers().iter().find(|it| it.0 == "User-Agent").map(|it| it.1.into());
        let name = env::var("GIT_HTTP_USER_AGENT").ok().filter(|it| !it.is_empty()).or(ours);
        let name = name.unwrap_or_default();
        ensure!(!name.contains(char::is_control), "GIT_HTTP_USER_AGENT has a control character");
        let client = Client::new(url, self.given.scheme, &name, self.patience)?;
        let is_local =
            is_localhost(&url.host) || url.host.parse().is_ok_and(|it: IpAddr| it.is_loopback());
        let is_private = url.scheme == "https" || is_local && client.proxy.is_none();
        let url = if url.login.is_none() && url.same_origin(self.given) { self.given } else { url };
        Ok(Server { client, logins: Logins::new(url, is_private, url.host == self.given.host) })
    }

    /// Asks until a reply has what was asked for. `url` follows the redirects.
    fn ask(&mut self, request: &Request, url: &mut Url) -> Result<()> {
        let mut server = self.server.take().map_or_else(|| self.open(url, request), Ok)?;
        let mut body = vec![0; request.size()];
        request.clone().fill(&mut body);
        // Why the last login was refused says more than what a request without one then gets.
        let (mut redirects, mut refusal_of_login) = (0..MAX_REDIRECTS, None);
        // As in git, a repository cannot move in the middle of a session.
        let may_move = request.method() == "GET" || self.base.is_none();
        let content = loop {
            let login = server.logins.current();
            let reply = server.client.send(head(request, url, login).body(&body[..])?)?;
            let location = reply.headers().get("location");
            if reply.status().is_success() {
                break reply.into_body();
            } else if let Some(location) =
                location.filter(|_| reply.status().is_redirection() && may_move)
            {
                redirects.next().context("too many redirects")?;
                let to = url.join(location.as_bytes()).context("a redirect's URL")?;
                let from = mem::replace(url, to);
                ensure!(
                    from.scheme != "https" || url.scheme == "https",
                    "https only may follow https"
                );
                if !url.same_origin(&from) || url.login.is_some() {
                    (server, refusal_of_login) = (self.open(url, request)?, None);
                }
                server.logins.renew();
            } else {
                let refusal = Refusal::read(&reply, &mut server.client);
                let wants_login = refusal.wants_login();
                let earlier =
                    refusal_of_login.take().filter(|_| login.is_none() && !refusal.may_pass());
                let refusal = earlier.unwrap_or(refusal);
                if !wants_login || !server.logins.advance(url)? {
                    bail!(refusal);
                }
                refusal_of_login = Some(refusal);
            }
        };
        self.peeked = io::Cursor::new(check_type(request, &content.kind, &mut server.client)?);
        let target = url.target.strip_suffix(request.path());
        let target =
            target.with_context(|| format!("that URL does not end in {}", request.path()))?;
        self.base = Some(Url { target: target.to_owned(), ..url.clone() });
        server.logins.renew();
        self.server = Some(server);
        Ok(())
    }
}

impl Transport for SmartHttp<'_> {
    type Error = io::Error;

    fn send(&mut self, request: Request<'_>) -> Result<(), Error<io::Error>> {
        let mut url = self.base.as_ref().unwrap_or(self.given).clone();
        url.target += request.path();
        let asked = url.to_string();
        let sent = self.ask(&request, &mut url).map_err(|error| match url.to_string() {
            last if last == asked => error,
            last => error.context(format!(
                "redirected to {}",
                excerpt(&percent_decode_str(&last).decode_utf8_lossy())
            )),
        });
        sent.map_err(|error| {
            let passing = error.downcast_ref::<Refusal>().filter(|refusal| refusal.may_pass());
            let seconds = passing.map(|refusal| refusal.retry_after.unwrap_or(0));
            let cause = io::Error::other(Failure(error));
            match seconds {
                Some(seconds) => Error::try_later(cause, seconds),
                None => Error::write(cause),
            }
        })
    }

    fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<io::Error>> {
        let Some(server) = &mut self.server else { return Ok(0) };
        self.peeked.by_ref().chain(&mut server.client).read(buf).map_err(Error::read)
    }
}

fn head(request: &Request, url: &Url, login: Option<&str>) -> http::request::Builder {
    let uri = format!("{}://{}{}", url.scheme, url.authority, url.target);
    let headers = request.headers().iter().copied().filter(|(name, _)| *name != "User-Agent");
    let range = request.range().map(|it| format!("bytes={}-{}", it.start, it.end.wrapping_sub(1)));
    // A file is meant to come from a cache.
    let headers = headers.chain(match &range {
        Some(range) => vec![("Range", &range[..])],
        None => vec![("Cache-Control", "no-cache"), ("Pragma", "no-cache")],
    });
    let headers = headers.chain(login.map(|login| ("Authorization", login)));
    let head = http::Request::builder().method(request.method()).uri(uri);
    headers.fold(head, |head, (name, value)| head.header(name, value))
}

/// Checks that a successful reply comes from Git. Returns what it had to read of the body.
fn check_type(request: &Request, kind: &str, body: impl Read) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    if request.range().is_some() {
        ensure!(kind != "text/html", "this is a web page, perhaps to sign in on, and not the file");
        return Ok(start);
    }
    if kind == request.reply_type() {
        return Ok(start);
    }
    // Git heeds only the first reply's type. A web page still deserves a clear message.
    body.take(40).read_to_end(&mut start)?;
    let digits = start.iter().take_while(|byte| byte.is_ascii_hexdigit()).count();
    let what = match (request.method(), digits) {
        ("POST", 4..) => return Ok(start),
        ("GET", 40) => "it has only the dumb protocol, which is not supported; ",
        _ if kind == "text/html" => "this is a web page, perhaps to sign in on; ",
        _ => "",
    };
    let kind = if kind.is_empty() { "unknown" } else { &excerpt(kind) };
    bail!("not a Git repository served over smart HTTP: {what}the reply is of type {kind}")
}
