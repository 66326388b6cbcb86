//! An update over HTTP with `reqwless` and async flash, as a device would have it: no `std`, no heap.
//!
//! A `reqwless` response borrows its connection and its buffer, so it cannot be kept in an
//! `AsyncTransport`. This is the loop that takes the transport's place.
#![no_std]

use core::fmt;

use embedded_io_async::Write;
use embedded_nal_async::{Dns, TcpConnect};
use embedded_storage_async::nor_flash::{NorFlash, ReadNorFlash};
use gitpack::error::Misuse;
use gitpack::fetch::Request;
use gitpack::sshsig::Verifier;
use gitpack::updater::{Boot, Outcome, Storage, Updater};
use gitpack::{ErrorKind, Hasher, Progress, zlib::Inflate};
use reqwless::client::HttpClient;
use reqwless::request::{Method, RequestBody, RequestBuilder};

/// A repository on a web server, and the way there.
pub struct Remote<'a, T: TcpConnect, D: Dns> {
    /// Time-outs are its sockets' business.
    pub client: HttpClient<'a, T, D>,
    /// Such as `http://example.com/acme/firmware.git`.
    pub url: &'a str,
    /// A user, and a password or token: at most 127 bytes together. Without TLS anyone on the way
    /// can read them.
    pub login: Option<(&'a str, &'a str)>,
    /// Room for all the headers of a reply. 1 KiB is enough for Gitea.
    pub headers: &'a mut [u8],
}

/// Why an update has failed. Call [`update`] again later.
#[derive(Debug)]
pub enum Failure {
    /// No reply has come.
    Http(reqwless::Error),
    /// A status of 429 or 5xx. Wait for `seconds` at least, and longer after each failure.
    Busy { status: u16, seconds: u32 },
    /// Any other but 200. 401 asks for a login, and a redirect is not followed.
    Status(u16),
    /// The reply is not a Git server's, but perhaps a portal's login page.
    NotGit,
    /// The release, the flash or the reply's body is at fault.
    Update(gitpack::Error),
}

/// Polls `remote` and, if it has a new release, leaves the image in the spare slot.
///
/// # Errors
/// That of the last way of asking that was tried.
pub async fn update<H: Hasher>(
    updater: &mut Updater<'_, H, impl Inflate, impl Verifier>,
    remote: &mut Remote<'_, impl TcpConnect, impl Dns>,
    storage: &mut Storage<impl ReadNorFlash, impl NorFlash, impl NorFlash>,
    boot: Boot,
    mut progress: impl FnMut(Progress),
) -> Result<Outcome<H::Id>, Failure> {
    updater.begin(boot);
    let mut lost = None;
    loop {
        match (exchange(updater, remote, storage, &mut progress).await, lost.take()) {
            (Ok(Some(outcome)), _) => return Ok(outcome),
            (Ok(None), _) => {}
            // The updater has saved what it learned from a failure, and now gives that up.
            (Err(Failure::Update(error)), Some(cause)) if error.kind() == kind(&cause) => {
                return Err(cause);
            }
            (Err(failure), _) if updater.retry_after(kind(&failure)) => lost = Some(failure),
            (Err(failure), _) => return Err(failure),
        }
    }
}

/// A busy server is asked the same again later. After a refusal the updater may ask in another way.
fn kind(failure: &Failure) -> ErrorKind {
    match *failure {
        Failure::Busy { seconds, .. } => ErrorKind::TryLater { seconds },
        _ => ErrorKind::Write,
    }
}

/// Makes the next request and takes its reply, or gives the outcome if there is none to make.
async fn exchange<H: Hasher>(
    updater: &mut Updater<'_, H, impl Inflate, impl Verifier>,
    remote: &mut Remote<'_, impl TcpConnect, impl Dns>,
    storage: &mut Storage<impl ReadNorFlash, impl NorFlash, impl NorFlash>,
    progress: &mut impl FnMut(Progress),
) -> Result<Option<Outcome<H::Id>>, Failure> {
    let Some(request) = updater.request_async(storage, &mut *progress).await.map_err(failed)?
    else {
        return updater.outcome().map(Some).ok_or(Failure::Update(Misuse::Order.into()));
    };
    let method = if request.method() == "GET" { Method::GET } else { Method::POST };
    let reply_type = request.reply_type().as_bytes();

    // Each request has a connection of its own, since the last reply may not have been read to its
    // end. Without `outgoing`, each word of a header could be a packet.
    let mut outgoing = [0; 256];
    let mut resource = remote.client.resource(remote.url).await?.into_buffered(&mut outgoing);
    let mut builder = resource.request(method, request.path()).headers(request.headers());
    if let Some((user, password)) = remote.login {
        builder = builder.basic_auth(user, password);
    }
    let response = builder.body(Body(request)).send(remote.headers).await?;

    match response.status.0 {
        200 => {}
        status @ (429 | 500..) => {
            let wait =
                response.headers().find(|(name, _)| name.eq_ignore_ascii_case("retry-after"));
            let seconds = wait.and_then(|(_, value)| str::from_utf8(value).ok()?.parse().ok());
            return Err(Failure::Busy { status, seconds: seconds.unwrap_or(0) });
        }
        status => return Err(Failure::Status(status)),
    }
    // `response.content_type` knows only a few types. A parameter may follow the type.
    if !response.headers().any(|(name, value)| {
        name.eq_ignore_ascii_case("content-type") && value.starts_with(reply_type)
    }) {
        return Err(Failure::NotGit);
    }
    updater.reply_async(response.body().reader(), storage, progress).await.map_err(failed)?;
    Ok(None)
}

/// A request's body, spelled out a piece at a time.
struct Body<'a>(Request<'a>);

impl RequestBody for Body<'_> {
    fn len(&self) -> Option<usize> {
        Some(self.0.size())
    }

    async fn write<W: Write>(&self, writer: &mut W) -> Result<(), W::Error> {
        let (mut request, mut buffer) = (self.0.clone(), [0; 64]);
        while let piece @ [_, ..] = request.fill(&mut buffer) {
            writer.write_all(piece).await?;
        }
        Ok(())
    }
}

/// Keeps the cause and the place, and drops the driver's own error.
fn failed(error: impl Into<gitpack::Error>) -> Failure {
    Failure::Update(error.into())
}

impl From<reqwless::Error> for Failure {
    fn from(error: reqwless::Error) -> Self {
        Self::Http(error)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Http(error) => write!(f, "no reply: {error}"),
            Self::Status(status) | Self::Busy { status, .. } => {
                write!(f, "the server answers with status {status}")
            }
            Self::NotGit => f.write_str("the reply is not a Git server's"),
            Self::Update(error) => error.fmt(f),
        }
    }
}

impl core::error::Error for Failure {}
