//! `DIR/.gitpack`.
//!
//! ```text
//! state            what DIR follows, and what was last put there: see `record`
//! slot-0, slot-1   the commit that was fetched last, with all its objects; and during a download,
//!                  the next. They only save downloads, and may hold a commit that DIR has refused
//! lock             held while a run lasts
//! new*             files on their way into place
//! undo             what an update has changed in DIR so far
//! ```
//!
//! These hold copies of DIR's files, so only their owner can enter the directory or read them.
//!
//! A symbolic link among these is refused. Only files that this run has made are written, so a hard
//! link, as from a snapshot of DIR, is not written through either.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail};
use gitpack::fetch::Slots;
use gitpack::host::{FileScratch, FileSource};
use gitpack::{ObjectId, Scratch, Source};
use tempfile::{NamedTempFile, TempDir};

pub const NAME: &str = ".gitpack";

/// How the names of temporary files and directories start.
const TEMPORARY: &str = "new";

pub struct State {
    dir: PathBuf,
    _lock: File,
}

/// The path that a tree's names spell.
pub fn to_path(bytes: &[u8]) -> PathBuf {
    #[cfg(unix)]
    return <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into();
    #[cfg(not(unix))]
    return String::from_utf8_lossy(bytes).into_owned().into();
}

pub fn named<T>(path: &Path, result: io::Result<T>) -> Result<T> {
    result.with_context(|| path.display().to_string())
}

/// Takes "there is no such file" for an answer.
pub fn if_there<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

/// Whether there is a plain file at `path`. Anything else there is an error.
fn is_plain(path: &Path) -> Result<bool> {
    match named(path, if_there(path.symlink_metadata()))? {
        Some(found) if !found.is_file() => {
            bail!("{}: it is a link, or else not a plain file; remove it", path.display())
        }
        found => Ok(found.is_some()),
    }
}

pub fn read_plain(path: &Path) -> Result<Option<Vec<u8>>> {
    is_plain(path)?.then(|| named(path, fs::read(path))).transpose()
}

fn create_private(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.read(true).write(true).create_new(true).open(path)
}

/// Opens a file that will not be written, or makes it. Some systems lock only what is open to write.
fn open_plain(path: &Path) -> Result<File> {
    match create_private(path) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists && is_plain(path)? => {
            named(path, File::options().read(true).write(true).open(path))
        }
        made => named(path, made),
    }
}

/// Removes what a kill has left. No link is followed.
fn remove_temporaries(state: &Path) -> io::Result<()> {
    for entry in fs::read_dir(state)? {
        let entry = entry?;
        if entry.file_name().as_encoded_bytes().starts_with(TEMPORARY.as_bytes()) {
            let remove =
                if entry.file_type()?.is_dir() { fs::remove_dir_all } else { fs::remove_file };
            remove(entry.path())?;
        }
    }
    Ok(())
}

impl State {
    pub fn open(dir: &Path) -> Result<Self> {
        let path = dir.join(NAME);
        named(dir, fs::create_dir_all(dir))?;
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        named(&path, builder.recursive(true).create(&path))?;
        if path.is_symlink() {
            bail!("{}: it is a symbolic link", path.display());
        }
        let lock = open_plain(&path.join("lock"))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                bail!("{}: another fetch is at work here", dir.display())
            }
            Err(TryLockError::Error(error)) => named(&path, Err(error))?,
            Ok(()) => {}
        }
        named(&path, remove_temporaries(&path))?;
        Ok(Self { dir: dir.to_owned(), _lock: lock })
    }

    /// Shuts others out of a state that an earlier release, or a copy of DIR, has left open.
    pub fn make_private(&self) -> Result<()> {
        #[cfg(unix)]
        for path in [self.path(), self.slot_path(0), self.slot_path(1)] {
            use std::os::unix::fs::{MetadataExt, PermissionsExt};
            let found = named(&path, if_there(path.symlink_metadata()))?;
            if let Some(found) = found.filter(|it| !it.is_symlink() && it.mode() & 0o077 != 0) {
                let private = PermissionsExt::from_mode(found.mode() & !0o077);
                named(&path, fs::set_permissions(&path, private))?;
            }
        }
        Ok(())
    }

    /// DIR.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    pub fn path(&self) -> PathBuf {
        self.dir.join(NAME)
    }

    /// The place of a path in DIR, if only real directories inside DIR lead there.
    pub fn reach(&self, inside: &[u8]) -> Option<PathBuf> {
        let (inside, mut path) = (to_path(inside), self.dir.clone());
        for (depth, component) in inside.components().enumerate() {
            let Component::Normal(name) = component else { return None };
            if depth > 0 && !path.symlink_metadata().ok()?.is_dir() {
                return None;
            }
            path.push(name);
        }
        (path != self.dir).then_some(path)
    }

    pub fn record_path(&self) -> PathBuf {
        self.path().join("state")
    }

    pub fn save(&self, record: &[u8]) -> Result<()> {
        let (mut file, path) = (self.named_temporary()?, self.record_path());
        named(&path, file.write_all(record).and_then(|()| file.as_file().sync_all()))?;
        named(&path, file.persist(&path).map_err(|error| error.error))?;
        // Not every system can sync a directory.
        let _ = File::open(self.path()).and_then(|directory| directory.sync_all());
        Ok(())
    }

    /// An empty directory, from which a rename reaches all of DIR.
    pub fn staging(&self) -> Result<TempDir> {
        named(&self.path(), TempDir::with_prefix_in(TEMPORARY, self.path()))
    }

    pub fn named_temporary(&self) -> Result<NamedTempFile> {
        named(&self.path(), NamedTempFile::with_prefix_in(TEMPORARY, self.path()))
    }

    /// A file with no name, which even a kill does not leave behind.
    pub fn temporary(&self) -> Result<File> {
        named(&self.path(), tempfile::tempfile_in(self.path()))
    }

    fn slot_path(&self, index: usize) -> PathBuf {
        self.path().join(format!("slot-{index}"))
    }

    /// The slots, to be read.
    pub fn slots<I: ObjectId>(&self) -> Result<Slots<I, SlotFile>> {
        let slot = |index| {
            let path = self.slot_path(index);
            named(&path, SlotFile::new(open_plain(&path)?))
        };
        Slots::new([slot(0)?, slot(1)?]).with_context(|| self.path().display().to_string())
    }

    /// The slots, with a new file for the one that an installation writes.
    pub fn slots_to_install<I: ObjectId>(&self) -> Result<Slots<I, SlotFile>> {
        let slots = self.slots::<I>()?;
        let spare = slots.active().map_or(0, |active| active.index() ^ 1);
        let mut files = slots.into_inner();
        files[spare] = named(&self.slot_path(spare), SlotFile::new(self.empty_slot(spare)?))?;
        Slots::running_from(spare ^ 1, files).with_context(|| self.path().display().to_string())
    }

    pub fn empty_slot(&self, index: usize) -> Result<File> {
        let path = self.slot_path(index);
        named(&path, if_there(fs::remove_file(&path)).and_then(|_| create_private(&path)))
    }
}

/// A file as a slot: it grows as it is written, and a flush reaches the disk.
pub struct SlotFile {
    file: File,
    reader: FileSource,
    writer: FileScratch,
}

impl SlotFile {
    fn new(file: File) -> io::Result<Self> {
        let writer = FileScratch::new(file.try_clone()?, u64::MAX);
        Ok(Self { reader: FileSource::new(file.try_clone()?)?, writer, file })
    }
}

impl Source for SlotFile {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.reader.size()
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> io::Result<&'a [u8]> {
        self.reader.read_at(offset, buf)
    }
}

impl Scratch for SlotFile {
    type Error = io::Error;

    fn capacity(&self) -> u64 {
        self.writer.capacity()
    }

    fn read(&mut self, offset: u64, buf: &mut [u8]) -> io::Result<()> {
        self.writer.read(offset, buf)
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.writer.write(offset, bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()?;
        self.file.sync_all()?;
        self.reader = FileSource::new(self.file.try_clone()?)?;
        Ok(())
    }
}
