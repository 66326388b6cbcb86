//! Running a session, with its pack going to a file.

use std::fs::File;
use std::io;

use anyhow::{Result, anyhow};
use gitpack::error::Device;
use gitpack::fetch::{DirectoryFetch, DownloadError, Fetched, Session};
use gitpack::hash::ObjectFormat;
use gitpack::pack::Decoder;
use gitpack::zlib::{MAX_WINDOW, ZlibRs};
use gitpack::{ErrorKind, Limits, ObjectId};

use super::spool::Spool;
use crate::format::Hash;
use crate::remote::{Remote, explain};

/// The server's repository does not have this object format.
#[derive(Debug)]
pub struct OtherFormat(ObjectFormat);

impl std::fmt::Display for OtherFormat {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the repository's object format is not {}", self.0)
    }
}

impl std::error::Error for OtherFormat {}

/// The server has no ref of the name, or several.
#[derive(Debug)]
pub struct NoSingleRef {
    pub is_ambiguous: bool,
    words: anyhow::Error,
}

impl std::fmt::Display for NoSingleRef {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.words.fmt(f)
    }
}

pub fn download<H: Hash>(
    session: &mut Session<H::Id>,
    limits: Limits,
    remote: &mut Remote,
    spool: &File,
) -> Result<Fetched<H::Id>> {
    *session = session.clone().with_limits(limits).with_old_protocols();
    if session.request().is_none() {
        return Ok(session.finish()?);
    }
    let url = remote.url();
    with_spool::<H, _>(spool, limits, |spool, buf| session.download(remote, spool, buf))?
        .map_err(|error| in_words::<H>(error, session.server_message()).context(url.to_string()))
}

/// Adds the fetch's next pack to the file, if there is one, and tells where it starts.
pub fn download_more<H: Hash>(
    fetch: &mut DirectoryFetch<H::Id>,
    limits: Limits,
    remote: &mut Remote,
    spool: &File,
) -> Result<Option<u64>> {
    let url = remote.url();
    let result = with_spool::<H, _>(spool, limits, |spool, buf| {
        fetch.download(remote, spool, buf).map(|more| more.then_some(spool.start))
    })?;
    result.map_err(|error| in_words::<H>(error, fetch.server_message()).context(url.to_string()))
}

fn with_spool<H: Hash, T>(
    file: &File,
    limits: Limits,
    job: impl FnOnce(&mut Spool<H>, &mut [u8]) -> T,
) -> Result<T> {
    let (mut inflater, mut window) = (ZlibRs::new(), vec![0; MAX_WINDOW]);
    let decoder = Decoder::new(H::default(), &mut inflater, &mut window).with_limits(limits);
    Ok(job(&mut Spool::new(file, decoder)?, &mut vec![0; 1 << 16]))
}

fn in_words<H: Hash>(
    error: DownloadError<io::Error, io::Error>,
    said: Option<&[u8]>,
) -> anyhow::Error {
    match (error.kind(), error.device()) {
        (_, Some(Device::Source(cause))) => anyhow!("{cause}"),
        (_, Some(Device::Sink(cause))) if cause.kind() == io::ErrorKind::InvalidData => {
            let of_pack = cause.get_ref().and_then(|it| it.downcast_ref::<gitpack::Error>());
            of_pack.map_or_else(|| anyhow!("{cause}"), |error| (*error).into())
        }
        (_, Some(Device::Sink(cause))) => anyhow!("cannot keep the download: {cause}"),
        (ErrorKind::WrongObjectFormat, _) => OtherFormat(H::Id::FORMAT).into(),
        (kind @ (ErrorKind::RefNotFound | ErrorKind::AmbiguousRef), _) => {
            let is_ambiguous = kind == ErrorKind::AmbiguousRef;
            anyhow::Error::msg(NoSingleRef { is_ambiguous, words: explain(error, said) })
        }
        _ => explain(error, said),
    }
}
