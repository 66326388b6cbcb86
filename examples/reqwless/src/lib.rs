//! An update over HTTPS with `reqwless` and async flash, as a device would have it: no `std`, no heap.
//!
//! A `reqwless` response borrows its connection and its buffer, so it cannot be kept in an
//! `AsyncTransport`. [`update`] is the loop that takes the transport's place.
#![no_std]

#[cfg(feature = "host")]
extern crate std;

mod failure;
#[cfg(feature = "host")]
pub mod host;
mod place;
mod remote;

use embedded_io_async::Write;
use embedded_nal_async::{Dns, TcpConnect};
use embedded_storage_async::nor_flash::{NorFlash, ReadNorFlash};
use gitpack::error::Misuse;
use gitpack::fetch::Request;
use gitpack::sshsig::Verifier;
use gitpack::updater::{AsyncFurtherSlots, Boot, Outcome, Routes, Storage, Updater};
use gitpack::{Hasher, Progress, zlib::Inflate};
use reqwless::request::{Method, RequestBody, RequestBuilder};

pub use self::failure::Failure;
use self::place::Place;
pub use self::remote::{Remote, Tls};

/// Polls `remote` and, if it has a new release, leaves the images in their spare slots.
///
/// # Errors
/// That of the last way of asking that was tried.
pub async fn update<H: Hasher, const N: usize>(
    updater: &mut Updater<'_, H, impl Inflate, impl Verifier, impl Routes, N>,
    remote: &mut Remote<'_, impl TcpConnect, impl Dns>,
    storage: &mut Storage<impl ReadNorFlash, impl NorFlash, impl NorFlash, impl AsyncFurtherSlots>,
    boot: Boot,
    mut progress: impl FnMut(Progress),
) -> Result<Outcome<H::Id>, Failure> {
    let (mut place, mut lost) = (Place::new(remote.url)?, None::<Failure>);
    updater.begin(boot);
    loop {
        match (exchange(updater, remote, &mut place, storage, &mut progress).await, lost.take()) {
            (Ok(Some(outcome)), _) => return Ok(outcome),
            (Ok(None), _) => {}
            // The updater has saved what it learned from a failure, and now gives that up.
            (Err(Failure::Update(error)), Some(cause)) if error.kind() == cause.kind() => {
                return Err(cause);
            }
            (Err(failure), _) if updater.retry_after(failure.kind()) => lost = Some(failure),
            (Err(failure), _) => return Err(failure),
        }
    }
}

/// Makes the next request and takes its reply, or gives the outcome if there is none to make.
async fn exchange<H: Hasher, const N: usize>(
    updater: &mut Updater<'_, H, impl Inflate, impl Verifier, impl Routes, N>,
    remote: &mut Remote<'_, impl TcpConnect, impl Dns>,
    place: &mut Place,
    storage: &mut Storage<impl ReadNorFlash, impl NorFlash, impl NorFlash, impl AsyncFurtherSlots>,
    progress: &mut impl FnMut(Progress),
) -> Result<Option<Outcome<H::Id>>, Failure> {
    let Some(request) = updater.request_async(storage, &mut *progress).await? else {
        return updater.outcome().map(Some).ok_or(Failure::Update(Misuse::Order.into()));
    };
    let (url, login) = (place.url_for(&request)?, place.login(remote.url, remote.login)?);
    let (path, reply_type, range) = (request.path(), request.reply_type(), request.range());
    let range = range
        .map(|it| heapless::format!(32; "bytes={}-{}", it.start, it.end - 1).unwrap_or_default());
    let mut headers: heapless::Vec<_, 5> = request.headers().iter().copied().collect();
    headers.extend(range.as_deref().map(|range| ("Range", range)));

    // Each request has a connection of its own, since the last reply may not have been read to its
    // end. Without `outgoing`, each word of a header could be a packet.
    let (mut outgoing, (mut client, reply_headers)) = ([0; 256], remote.client(&url)?);
    let method = if request.method() == "GET" { Method::GET } else { Method::POST };
    let (origin, target) = url.split_at(place::origin(&url).len());
    let mut server = client.resource(origin).await?.into_buffered(&mut outgoing);
    let mut call = server.request(method, target).headers(&headers);
    if let Some((user, password)) = login {
        call = call.basic_auth(user, password);
    }
    let response = call.body(Body(request)).send(reply_headers).await?;

    let header = |wanted: &str| {
        let (_, value) = response.headers().find(|(name, _)| name.eq_ignore_ascii_case(wanted))?;
        str::from_utf8(value).ok()
    };
    match (response.status.0, header("location")) {
        // `response.content_type` knows only a few types. A parameter may follow the type.
        (200, _)
            if range.is_none()
                && !header("content-type").is_some_and(|it| it.starts_with(reply_type)) =>
        {
            return Err(Failure::NotGit);
        }
        (200 | 206, _) => {}
        // The updater then gives the same request again.
        (301..=303 | 307 | 308, Some(location)) => {
            return place.follow(location, path).map(|()| None);
        }
        (status @ (429 | 500..), _) => {
            let seconds = header("retry-after").and_then(|value| value.parse().ok());
            return Err(Failure::Busy { status, seconds: seconds.unwrap_or(0) });
        }
        (status, _) => return Err(Failure::Status(status)),
    }
    updater.reply_async(response.body().reader(), storage, progress).await?;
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
