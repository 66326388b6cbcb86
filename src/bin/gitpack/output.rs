//! Output: files that appear whole or not at all, standard output, and messages.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use gitpack::ErrorKind;
use gitpack::host::{NewFile, RepositoryError, StdIo};

use crate::message;
use crate::usage::usage;

/// A file that is written under a temporary name. Dropped without [`commit`](Self::commit), it
/// leaves nothing behind.
pub struct Output {
    writer: StdIo<BufWriter<File>>,
    /// `None` for a device or a pipe, which must not be replaced.
    temporary: Option<NewFile>,
    path: PathBuf,
}

impl Output {
    /// A file that the user has named. A link, a device or a pipe is written through. A new file
    /// is no more widely readable than `sources`, of whose content it is made.
    pub fn create_from(path: &Path, sources: &[&Path]) -> Result<Self> {
        if fs::metadata(path).is_ok_and(|old| !old.is_file()) {
            return Self::new(File::options().write(true).open(path), None, path);
        }
        Self::derived(&if path.is_symlink() { real(path) } else { path.to_owned() }, sources)
    }

    /// A file whose name the command has worked out. Nothing at that name is written through.
    pub fn derived(path: &Path, sources: &[&Path]) -> Result<Self> {
        let new = NewFile::create_from(path, sources)?;
        Self::new(new.file().try_clone(), Some(new), path)
    }

    fn new(file: io::Result<File>, temporary: Option<NewFile>, path: &Path) -> Result<Self> {
        let file = file.with_context(|| path.display().to_string())?;
        let writer = StdIo::new(BufWriter::with_capacity(64 << 10, file));
        Ok(Self { writer, temporary, path: path.to_owned() })
    }

    /// Fills the file through `write`, whose errors get its name.
    pub fn write<T, E: Into<anyhow::Error>>(
        &mut self,
        write: impl FnOnce(&mut StdIo<BufWriter<File>>) -> Result<T, E>,
    ) -> Result<T> {
        write(&mut self.writer).map_err(Into::into).with_context(|| self.path.display().to_string())
    }

    /// The sink, for a job whose errors may be those of other files.
    pub fn sink(&mut self) -> &mut StdIo<BufWriter<File>> {
        &mut self.writer
    }

    /// Gets the content onto the disk. Do it for all of a set of files before any is committed.
    pub fn sync(&mut self) -> Result<()> {
        let regular = self.temporary.is_some();
        self.write(|writer| {
            writer.get_mut().flush()?;
            if regular { writer.get_mut().get_ref().sync_all() } else { Ok(()) }
        })
    }

    /// Gives the file its name.
    pub fn commit(mut self) -> Result<()> {
        self.write(|writer| writer.get_mut().flush())?;
        Ok(self.temporary.map_or(Ok(()), NewFile::commit)?)
    }

    /// Gives the file its name, unless something has that name.
    pub fn commit_new(mut self) -> Result<()> {
        self.write(|writer| writer.get_mut().flush())?;
        Ok(self.temporary.map_or(Ok(()), NewFile::commit_new)?)
    }
}

/// What `path` leads to, so that a link is written through and not replaced.
fn real(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| path.to_owned())
}

/// Refuses an output that would replace an input.
pub fn expect_apart(input: &Path, output: &Path) -> Result<()> {
    if real(input) == real(output) {
        return Err(usage(format!("the output would overwrite {}", input.display())));
    }
    Ok(())
}

/// Standard output. When its reader has gone, the command ends quietly.
pub struct Stdout(io::StdoutLock<'static>);

fn check<T>(result: io::Result<T>) -> io::Result<T> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => std::process::exit(0),
        other => {
            other.map_err(|error| io::Error::new(error.kind(), format!("standard output: {error}")))
        }
    }
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        check(self.0.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        check(self.0.flush())
    }
}

/// Writes to standard output through a buffer.
pub fn print(write: impl FnOnce(&mut BufWriter<Stdout>) -> Result<()>) -> Result<()> {
    let mut out = BufWriter::with_capacity(64 << 10, Stdout(io::stdout().lock()));
    write(&mut out)?;
    Ok(out.flush()?)
}

/// Prints one line, with escapes for any control characters in it.
pub fn print_line(line: impl std::fmt::Display) -> Result<()> {
    print(|out| Ok(writeln!(out, "{}", message::printable(line))?))
}

pub fn warn(message: impl std::fmt::Display) {
    message::show(format_args!("warning: {message:#}"));
}

/// Shows an error and, if it is that a limit is passed, the flag that sets that limit.
pub fn complain(error: &anyhow::Error) {
    let flag = error.chain().find_map(|cause| match kind_of(cause)? {
        ErrorKind::LimitExceeded { limit, .. } => Some(limit.to_string().replace(' ', "-")),
        _ => None,
    });
    let hint = flag.map(|flag| format!("; --max-{flag} sets it"));
    message::show(format_args!("{error:#}{}", hint.unwrap_or_default()));
}

fn kind_of(cause: &(dyn std::error::Error + 'static)) -> Option<ErrorKind> {
    (cause.downcast_ref().map(RepositoryError::kind))
        .or_else(|| cause.downcast_ref::<gitpack::Error>().map(gitpack::Error::kind))
}
