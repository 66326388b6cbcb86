//! Getting at the bytes of files and of standard input.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result};
use gitpack::Error;
use gitpack::error::{Defect, FileKind};
use gitpack::host::Content;

/// A file's content. It stays for as long as the process, which spares every view a lifetime.
pub type Bytes = &'static [u8];

/// A copy of the file at `path`, which another process may rewrite meanwhile.
pub fn read(path: &Path) -> Result<Bytes> {
    Ok(std::fs::read(path).with_context(|| path.display().to_string())?.leak())
}

/// The same, or of standard input for `-`.
pub fn read_or_stdin(path: &Path) -> Result<Bytes> {
    let mut bytes = Vec::new();
    open_seekable(path)?.read_to_end(&mut bytes).with_context(|| name(path))?;
    Ok(bytes.leak())
}

/// Maps one of git's files, which are written once. Any other file is for [`read`].
pub fn map(file: &File) -> io::Result<Bytes> {
    // SAFETY: another process could change the file under the map. Git's files are written once
    // and then only renamed or removed, and git maps them on the same terms.
    #[allow(unsafe_code)]
    Ok(Box::leak(Box::new(unsafe { memmap2::Mmap::map(file) }?)))
}

/// Whether `path` is standard input, a pipe or a device, which can be read only once.
pub fn is_stream(path: &Path) -> bool {
    is_stdin(path) || path.metadata().is_ok_and(|found| !found.is_dir() && !found.is_file())
}

pub fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

/// How messages name `path`, which may be `-`.
pub fn name(path: &Path) -> String {
    if is_stdin(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// Opens `path` to be read at offsets. Standard input or a pipe is copied to a temporary file, unless
/// its start shows that it will be refused.
pub fn open_seekable(path: &Path) -> Result<File> {
    let spool = |from: &mut dyn Read| {
        let mut start = Vec::new();
        from.take(4096).read_to_end(&mut start)?;
        let more = match (Content::of(&start), start.get(1020..1024)) {
            // It may yet be a version 1 index, whose fanout tells its length.
            (Content::Other(_), Some(&[a, b, c, d])) if start[0] == 0 => {
                36 * u64::from(u32::from_be_bytes([a, b, c, d]))
            }
            (Content::Other(_), _) => 0,
            _ => u64::MAX,
        };
        let mut file = tempfile::tempfile().map_err(|error| {
            let dir = std::env::temp_dir();
            io::Error::new(error.kind(), format!("no copy in {}: {error}", dir.display()))
        })?;
        io::copy(&mut start.chain(from.take(more)), &mut file)?;
        io::Seek::rewind(&mut file).map(|()| file)
    };
    let open = || {
        if is_stdin(path) {
            return spool(&mut io::stdin().lock());
        }
        let mut file = File::open(path)?;
        if file.metadata()?.is_file() { Ok(file) } else { spool(&mut file) }
    };
    open().with_context(|| name(path))
}

/// The content of one of git's files, or of standard input for `-`.
pub fn load_or_stdin(path: &Path) -> Result<Bytes> {
    map(&open_seekable(path)?).with_context(|| name(path))
}

/// Where the pack at `path` ends, if it is on standard input and `error` is only that more follows.
/// Git allows that in a stream.
pub fn end_in_stream<E>(path: &Path, error: &Error<E>) -> Option<u64> {
    // Bytes after a loose base are the same defect, in another file.
    let follows =
        error.kind() == Defect::TrailingBytes.into() && error.file() == Some(FileKind::Pack);
    error.offset().filter(|_| follows && is_stdin(path))
}
