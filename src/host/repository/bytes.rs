//! Getting at the bytes of a repository's files: read, left in their file, or mapped by the caller.

use core::any::Any;
use core::convert::Infallible;
use core::ops::Deref;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::vec::Vec;

use super::error::{InFile, RepositoryError, Result};
use crate::basics::error::Defect;
use crate::basics::source::Source;
use crate::host::FileSource;

/// A smaller file is read at once, which costs less than a map and keeps no descriptor.
pub(super) const SMALL: u64 = 64 << 10;

/// A file's content in memory, which is cheap to clone.
#[derive(Clone)]
pub(super) enum Whole {
    Static(&'static [u8]),
    /// From this offset on.
    Shared(Arc<dyn AsRef<[u8]> + Send + Sync>, usize),
}

/// A file's content, which may have been left in the file.
#[derive(Clone)]
pub(super) enum Bytes {
    Whole(Whole),
    /// From this offset on.
    File(Arc<FileSource>, u64),
}

impl Whole {
    pub(super) fn new(bytes: impl AsRef<[u8]> + Send + Sync + 'static) -> Self {
        // A map that is never given back saves a call at each read.
        match (&bytes as &dyn Any).downcast_ref::<&'static [u8]>() {
            Some(bytes) => Self::Static(bytes),
            None => Self::Shared(Arc::new(bytes), 0),
        }
    }
}

impl Deref for Whole {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Static(bytes) => bytes,
            Self::Shared(bytes, start) => (**bytes).as_ref().get(*start..).unwrap_or(&[]),
        }
    }
}

impl Source for Whole {
    type Error = Infallible;

    #[inline]
    fn size(&self) -> u64 {
        self.len() as u64
    }

    #[inline]
    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], Infallible> {
        (**self).read_at(offset, buf)
    }

    #[inline]
    fn in_memory(&self) -> Option<&[u8]> {
        Some(self)
    }
}

impl Bytes {
    pub(super) fn shared(bytes: impl AsRef<[u8]> + Send + Sync + 'static) -> Self {
        Self::Whole(Whole::new(bytes))
    }

    /// The file at `path`, unless there is none. It is read at once if it is below `small`.
    pub(super) fn load(path: &Path, small: u64) -> io::Result<Option<Self>> {
        let Some((file, len)) = open_optional(path)? else { return Ok(None) };
        Ok(Some(if len < small {
            Self::shared(read(&file, len, u64::MAX)?)
        } else {
            Self::File(Arc::new(FileSource::new(file)?), 0)
        }))
    }

    /// What follows the first `len` bytes.
    pub(super) fn after(&self, len: u64) -> Self {
        match self.clone() {
            Self::Whole(Whole::Static(bytes)) => {
                Self::shared(bytes.get(len as usize..).unwrap_or(&[]))
            }
            Self::Whole(Whole::Shared(bytes, start)) => {
                Self::Whole(Whole::Shared(bytes, start + len as usize))
            }
            Self::File(file, start) => Self::File(file, start + len),
        }
    }

    /// A copy of the first `len` bytes, or of all that there are.
    pub(super) fn front(&self, len: u64) -> io::Result<Vec<u8>> {
        let (mut front, mut piece) = (Vec::new(), [0; 4096]);
        let len = usize::try_from(len.min(self.size())).unwrap_or(usize::MAX);
        front.try_reserve_exact(len)?;
        while front.len() < len {
            match self.read_at(front.len() as u64, &mut piece)? {
                [] => break,
                piece => front.extend_from_slice(&piece[..piece.len().min(len - front.len())]),
            }
        }
        Ok(front)
    }

    pub(super) fn whole(&self) -> io::Result<Whole> {
        match self {
            Self::Whole(whole) => Ok(whole.clone()),
            Self::File(..) => self.front(u64::MAX).map(Whole::new),
        }
    }
}

impl Source for Bytes {
    type Error = io::Error;

    #[inline]
    fn size(&self) -> u64 {
        match self {
            Self::Whole(whole) => whole.size(),
            Self::File(file, start) => file.size().saturating_sub(*start),
        }
    }

    #[inline]
    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> io::Result<&'a [u8]> {
        match self {
            Self::Whole(whole) => whole.read_at(offset, buf).map_err(|never| match never {}),
            Self::File(file, start) => file.read_at(start.saturating_add(offset), buf),
        }
    }

    #[inline]
    fn in_memory(&self) -> Option<&[u8]> {
        match self {
            Self::Whole(whole) => Some(whole),
            Self::File(..) => None,
        }
    }
}

pub(super) fn is_absent(error: &io::Error) -> bool {
    use io::ErrorKind::{InvalidFilename, NotADirectory, NotFound};
    matches!(error.kind(), NotFound | NotADirectory | InvalidFilename)
}

/// The file at `path` and its length, unless there is none. Since the user did not name it, it may
/// not be a pipe or a device, which might never end.
fn open_optional(path: &Path) -> io::Result<Option<(File, u64)>> {
    let open = || match fs::metadata(path)? {
        found if found.is_file() => Ok(Some((File::open(path)?, found.len()))),
        found if found.is_dir() => Ok(None),
        _ => Err(io::Error::other("not a regular file")),
    };
    open().or_else(|error| if is_absent(&error) { Ok(None) } else { Err(error) })
}

fn read(file: &File, len: u64, most: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(len.min(most).try_into().unwrap_or(usize::MAX))?;
    file.take(most).read_to_end(&mut bytes).map(|_| bytes)
}

/// One of git's text files, unless it is not there.
pub(super) fn load_text(path: &Path) -> Result<Option<Vec<u8>>> {
    load_text_front(path, u64::MAX)
}

/// The same, as far as `most` bytes. Other encodings would pass for other names.
pub(super) fn load_text_front(path: &Path, most: u64) -> Result<Option<Vec<u8>>> {
    let Some((file, len)) = open_optional(path).in_file(path)? else { return Ok(None) };
    let text = read(&file, len, most).in_file(path)?;
    if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [1..=127, 0, ..] | [0, 1..=127, ..] = text[..] {
        let message = "offset 0: the text is in UTF-16; save it as UTF-8";
        return Err(RepositoryError::new(Defect::TextLine, path, message));
    }
    Ok(Some(text))
}

/// The error for a `line` of `text` that is not what it should be.
pub(super) fn bad_line(path: &Path, text: &[u8], line: &[u8], expected: &str) -> RepositoryError {
    let offset = line.as_ptr().addr() - text.as_ptr().addr();
    let line = line[..line.len().min(100)].escape_ascii();
    let message = format_args!("offset {offset}: not {expected}: \"{line}\"");
    RepositoryError::new(Defect::TextLine, path, message)
}
