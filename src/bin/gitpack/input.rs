//! Getting at the bytes of files, and telling what they are.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, bail};

/// A file's content. It stays for as long as the process, which spares every view a lifetime.
pub type Bytes = &'static [u8];

/// The content of the file at `path`.
pub fn load(path: &Path) -> Result<Bytes> {
    File::open(path).and_then(|file| map(&file)).with_context(|| path.display().to_string())
}

/// The content of the file at `path`, unless there is no such file.
pub fn load_optional(path: &Path) -> Result<Option<Bytes>> {
    use io::ErrorKind::{InvalidFilename, IsADirectory, NotADirectory, NotFound};
    match File::open(path).and_then(|file| map(&file)) {
        Err(error)
            if matches!(
                error.kind(),
                NotFound | NotADirectory | IsADirectory | InvalidFilename
            ) =>
        {
            Ok(None)
        }
        other => other.map(Some).with_context(|| path.display().to_string()),
    }
}

/// Maps a large file, and reads a small one or one that cannot be mapped.
pub fn map(mut file: &File) -> io::Result<Bytes> {
    if file.metadata()?.len() >= 64 << 10 {
        // SAFETY: another process could change the file under the map. Git's files are written once
        // and then only renamed or removed, and git maps them on the same terms.
        #[allow(unsafe_code)]
        if let Ok(map) = unsafe { memmap2::Mmap::map(file) } {
            return Ok(Box::leak(Box::new(map)));
        }
    }
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    Ok(bytes.leak())
}

pub fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

/// How messages name `path`, which may be `-`.
pub fn name(path: &Path) -> String {
    if is_stdin(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// Opens `path` to be read at offsets. Standard input or a pipe is copied to a temporary file.
pub fn open_seekable(path: &Path) -> Result<File> {
    let spool = |from: &mut dyn Read| {
        let mut file = tempfile::tempfile()?;
        io::copy(from, &mut file)?;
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

/// The content of the file at `path`, or of standard input for `-`.
pub fn load_or_stdin(path: &Path) -> Result<Bytes> {
    map(&open_seekable(path)?).with_context(|| name(path))
}

/// The lines of one of git's text files, less white space, empty lines and a byte-order mark.
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let text = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text);
    text.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii).filter(|line| !line.is_empty())
}

/// The path that a text file spells.
pub fn to_path(bytes: &[u8]) -> std::path::PathBuf {
    #[cfg(unix)]
    return <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into();
    #[cfg(not(unix))]
    return String::from_utf8_lossy(bytes).into_owned().into();
}

/// What a file is, going by how it starts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Pack,
    Idx,
    Rev,
    Mtimes,
    Bundle,
    Midx,
    Graph,
    Chain,
    Loose,
    Other(&'static str),
}

impl Content {
    pub fn of(bytes: &[u8]) -> Self {
        let first_line = lines(&bytes[..bytes.len().min(200)]).next().unwrap_or(&[]);
        match bytes {
            [] => Self::Other("an empty file"),
            [b'P', b'A', b'C', b'K', ..] => Self::Pack,
            [0xff, b't', b'O', b'c', ..] => Self::Idx,
            [b'R', b'I', b'D', b'X', ..] => Self::Rev,
            [b'M', b'T', b'M', b'E', ..] => Self::Mtimes,
            [b'M', b'I', b'D', b'X', ..] => Self::Midx,
            [b'C', b'G', b'P', b'H', ..] => Self::Graph,
            [b'#', b' ', b'v', b'2' | b'3', ..] => Self::Bundle,
            [0x1f, 0x8b, ..] => Self::Other("a gzip file"),
            _ if first_line.starts_with(b"version https://git-lfs") => {
                Self::Other("a Git LFS pointer")
            }
            _ if first_line.starts_with(b"<") => Self::Other("an HTML page"),
            _ if matches!(first_line.len(), 40 | 64)
                && first_line.iter().all(u8::is_ascii_hexdigit) =>
            {
                Self::Chain
            }
            [first, second, ..]
                if first & 0x8f == 8 && u16::from_be_bytes([*first, *second]) % 31 == 0 =>
            {
                Self::Loose
            }
            // Version 1 has no signature.
            _ if crate::format::of_idx(bytes).is_some() => Self::Idx,
            _ => Self::Other("a file of an unknown kind"),
        }
    }

    pub fn describe(self) -> &'static str {
        match self {
            Self::Pack => "a pack",
            Self::Idx => "a pack index (.idx)",
            Self::Rev => "a reverse index (.rev)",
            Self::Mtimes => "an .mtimes file",
            Self::Bundle => "a bundle",
            Self::Midx => "a multi-pack-index",
            Self::Graph => "a commit-graph",
            Self::Chain => "a chain file",
            Self::Loose => "a loose object",
            Self::Other(what) => what,
        }
    }
}

/// Refuses what is not a pack, saying what it is. `bytes` need only be the file's start.
pub fn expect_pack(bytes: &[u8]) -> Result<()> {
    match Content::of(bytes) {
        Content::Pack => Ok(()),
        other => bail!("offset 0: not a pack, but {}", other.describe()),
    }
}
