//! Careful handling of the single files in DIR.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use gitpack::Hasher;
use gitpack::hash::Sha256;

use super::state::{ABSENT, Digest};

pub fn named<T>(path: &Path, result: io::Result<T>) -> Result<T> {
    result.with_context(|| path.display().to_string())
}

/// Takes "there is no such file" for an answer.
pub fn if_there<T>(path: &Path, result: io::Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        result => named(path, result).map(Some),
    }
}

pub fn remove(path: &Path) -> Result<()> {
    // On a file system that is mounted read-only, even removing nothing fails.
    if if_there(path, path.symlink_metadata())?.is_some() {
        named(path, fs::remove_file(path))?;
    }
    Ok(())
}

/// Refuses a file that would be replaced or removed, and that no update has written.
pub fn expect_ours(path: &Path, is_ours: bool) -> Result<()> {
    let is_in_the_way = !is_ours && path.symlink_metadata().is_ok();
    ensure!(!is_in_the_way, "{}: no update has written this file; move it away", path.display());
    Ok(())
}

/// Opening a pipe would wait for ever.
pub fn open(path: &Path) -> Result<Option<File>> {
    let Some(found) = if_there(path, path.metadata())? else { return Ok(None) };
    ensure!(found.is_file(), "{}: it is not a plain file", path.display());
    named(path, File::open(path)).map(Some)
}

/// A plain file that has no other name, for writing.
pub fn open_own(path: &Path) -> Option<File> {
    let found = path.symlink_metadata().ok().filter(fs::Metadata::is_file);
    #[cfg(unix)]
    let found = found.filter(|found| std::os::unix::fs::MetadataExt::nlink(found) == 1);
    found.and_then(|_| File::options().read(true).write(true).open(path).ok())
}

pub fn digest(content: impl Read) -> io::Result<(Digest, u64)> {
    let (mut content, mut hasher, mut size) =
        (BufReader::with_capacity(64 << 10, content), Sha256::new(), 0);
    hasher.reset();
    while let piece @ [_, ..] = content.fill_buf()? {
        let len = piece.len();
        hasher.update(piece);
        content.consume(len);
        size += len as u64;
    }
    let mut digest = ABSENT;
    digest.copy_from_slice(hasher.finish().map_err(io::Error::other)?.as_ref());
    Ok((digest, size))
}
