//! Errors, in the library's words.

use core::fmt::Write;

use gitpack::error::{Buffer, Defect, FileKind, Misuse};
use gitpack::{Error, ErrorKind};

use crate::host::Reply;

#[link(wasm_import_module = "host")]
unsafe extern "C" {
    /// Drops the reply so far, since the call has failed. The message follows as a new reply.
    safe fn fail(code: u32, offset: f64, needed: f64, file: i32);
}

/// A call's error, of which the host has been told. `?` makes one of any other, so that an error's
/// many bytes are not copied from caller to caller.
pub struct Reported;

impl<E> From<Error<E>> for Reported {
    #[inline]
    fn from(error: Error<E>) -> Self {
        report(&error.erase())
    }
}

impl From<ErrorKind> for Reported {
    fn from(kind: ErrorKind) -> Self {
        report(&kind.into())
    }
}

impl From<Misuse> for Reported {
    fn from(misuse: Misuse) -> Self {
        ErrorKind::from(misuse).into()
    }
}

#[inline(never)]
fn report(error: &Error) -> Reported {
    let (code, needed) = classify(error.kind());
    let offset = error.offset().map_or(-1.0, |offset| offset as f64);
    // Only for these is a part the host's number for a file.
    let file =
        error.part().filter(|_| matches!(error.file(), Some(FileKind::Pack | FileKind::Loose)));
    fail(code, offset, needed as f64, file.map_or(-1, |file| file as i32));
    _ = write!(Reply, "{error}");
    Reported
}

/// The place in `CODES` of `lib/error.js`, and the size of workspace that would get further.
fn classify(kind: ErrorKind) -> (u32, u64) {
    let code = match kind {
        ErrorKind::Corrupt(Defect::Signature) => 1,
        ErrorKind::Truncated => 2,
        ErrorKind::Corrupt(Defect::TrailingBytes) => 3,
        ErrorKind::Corrupt(_) => 4,
        ErrorKind::MissingBase => 5,
        ErrorKind::WrongObjectFormat => 6,
        ErrorKind::PathNotFound | ErrorKind::RefNotFound => 7,
        ErrorKind::WrongKind => 8,
        ErrorKind::BufferTooSmall { buffer: Buffer::Workspace, needed } => return (9, needed),
        ErrorKind::OutOfMemory | ErrorKind::LimitExceeded { .. } => 9,
        ErrorKind::Server | ErrorKind::UnsupportedServer | ErrorKind::NotAdvertised => 10,
        ErrorKind::Collision => 11,
        ErrorKind::AmbiguousRef => 12,
        ErrorKind::NotFound => 13,
        _ => 0,
    };
    (code, 0)
}
