//! Files that appear whole or not at all, with the permissions that git would give them.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::vec::Vec;

use tempfile::NamedTempFile;

use super::error::{RepositoryError, Result};
use super::layout::settings_around;
use super::listing::directory;
use super::settings::Sharing;
#[cfg(unix)]
use super::{layers::MIDX, layout::objects_of};
use crate::basics::error::ErrorKind;

/// A file that is written under a temporary name, then synced and renamed. A failure or a kill
/// leaves the old file or the whole new one. Dropping it removes what was written.
///
/// ```
/// use std::io::Write;
/// use gitpack::host::NewFile;
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("history.pack");
///
/// let new = NewFile::create(&path)?;
/// new.file().write_all(b"PACK")?;
/// assert!(!path.exists());
/// new.commit()?;
/// assert_eq!(std::fs::read(&path)?, b"PACK");
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
///
/// Among a repository's objects it gets the permissions of `core.sharedRepository`. Otherwise it
/// keeps the mode and the group of the file that it replaces. It is never more widely readable than
/// that, even while it is written. A symbolic link at its path is replaced, and not written through.
#[derive(Debug)]
pub struct NewFile {
    temporary: NamedTempFile,
    path: PathBuf,
}

impl NewFile {
    /// Starts the file that is to be at `path`.
    ///
    /// # Errors
    /// If its directory cannot be written, or lies among the objects of a repository that git would
    /// not touch, such as one with an unknown extension.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        Self::create_from(path, &[])
    }

    /// As [`create`](Self::create), for a file that holds what is in the files or repositories
    /// `sources`. Unless it replaces a file, it is no more widely readable than any of those. It gets no
    /// permission that their `core.sharedRepository` denies.
    ///
    /// # Errors
    /// As for `create`.
    pub fn create_from(path: impl AsRef<Path>, sources: &[&Path]) -> Result<Self> {
        let path = path.as_ref();
        let sharing = sharing_in(directory(path))?;
        let temporary = temporary(path, sharing, sources).map_err(unwritten(path))?;
        Ok(Self { temporary, path: path.to_path_buf() })
    }

    /// The open file, to write to.
    pub fn file(&self) -> &File {
        self.temporary.as_file()
    }

    /// Syncs the file and gives it its name, in place of any file of that name.
    ///
    /// # Errors
    /// If either fails.
    pub fn commit(self) -> Result<()> {
        self.finish(|temporary, path| temporary.persist(path))
    }

    /// As [`commit`](Self::commit), but replaces nothing.
    ///
    /// # Errors
    /// As for `commit`; and if something has that name.
    pub fn commit_new(self) -> Result<()> {
        self.finish(|temporary, path| temporary.persist_noclobber(path))
    }

    fn finish(
        self,
        rename: fn(NamedTempFile, &Path) -> Result<File, tempfile::PersistError>,
    ) -> Result<()> {
        self.file().sync_all().map_err(unwritten(&self.path))?;
        let renamed = rename(self.temporary, &self.path);
        renamed.map_err(|failed| failed.error).map_err(unwritten(&self.path))?;
        // Not every system can sync a directory, and the file is whole either way.
        let _ = File::open(directory(&self.path)).and_then(|directory| directory.sync_all());
        Ok(())
    }
}

pub(super) fn unwritten(path: &Path) -> impl Fn(io::Error) -> RepositoryError {
    move |error| RepositoryError::new(ErrorKind::Write, path, error)
}

/// How the files in `dir` are shared. It refuses a repository that git would not touch.
pub(super) fn sharing_in(dir: &Path) -> Result<Sharing> {
    let settings = settings_around(dir)?;
    match settings.objection {
        Some(objection) => Err(objection.and("nothing is written to this repository")),
        None => Ok(settings.sharing),
    }
}

/// Makes `dir` and the directories above it, with the permissions that git would give them.
pub(super) fn create_dirs(dir: &Path) -> Result<()> {
    let sharing = sharing_in(dir)?;
    let missing: Vec<_> =
        dir.ancestors().take_while(|it| !it.as_os_str().is_empty() && !it.exists()).collect();
    fs::create_dir_all(dir)
        .and_then(|()| missing.iter().try_for_each(|dir| share(sharing, dir, true)))
        .map_err(unwritten(dir))
}

fn open(beside: &Path, options: &mut fs::OpenOptions) -> io::Result<NamedTempFile> {
    options.read(true).write(true).create_new(true);
    let mut builder = tempfile::Builder::new();
    builder.prefix("tmp_gitpack_").make_in(directory(beside), |path| options.open(path))
}

#[cfg(unix)]
fn temporary(path: &Path, sharing: Sharing, sources: &[&Path]) -> io::Result<NamedTempFile> {
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};

    let old = fs::symlink_metadata(path).ok().filter(fs::Metadata::is_file);
    let old = old.filter(|_| sharing == Sharing::default());
    // Whoever opens the file before its mode is narrowed can go on reading it, so it starts narrow.
    let (mut is_private, mut denied) = (old.is_some(), sharing.denied);
    for source in sources {
        let objects = objects_of(source).unwrap_or(source.to_path_buf());
        let ways = [source, objects.as_path(), &objects.join("..")].map(fs::metadata);
        is_private |= ways.iter().flatten().any(|way| way.mode() & 0o004 == 0);
        denied |= settings_around(&objects).map_or(0, |it| it.sharing.denied);
    }
    let mode = if is_private { 0o600 } else { 0o666 & !denied };
    let temporary = open(path, File::options().mode(mode))?;
    if let Some(old) = old {
        // What the old group might do, another group may not. Not all file systems have modes.
        let has_group = fchown(temporary.as_file(), None, Some(old.gid())).is_ok();
        let mode = old.mode() & !denied & if has_group { 0o7777 } else { 0o5707 };
        let _ = temporary.as_file().set_permissions(fs::Permissions::from_mode(mode));
    }
    // Git makes all others read-only.
    share(sharing, temporary.path(), path.ends_with(MIDX.lone) || path.ends_with(MIDX.chain))?;
    Ok(temporary)
}

#[cfg(not(unix))]
fn temporary(path: &Path, _: Sharing, _: &[&Path]) -> io::Result<NamedTempFile> {
    open(path, &mut File::options())
}

#[cfg(unix)]
fn share(sharing: Sharing, path: &Path, writable: bool) -> io::Result<()> {
    use std::os::unix::fs::PermissionsExt;
    const SET_GROUP: u32 = 0o2000;

    if sharing == Sharing::default() {
        return Ok(());
    }
    let found = fs::metadata(path)?;
    let old = found.permissions().mode() & 0o7777;
    let mut mode = old & !sharing.denied | sharing.granted;
    if !writable {
        mode &= !0o222;
    }
    if found.is_dir() {
        // Who may read it may enter it, and what is made in it belongs to its group.
        mode |= (mode & 0o444) >> 2 | if mode & 0o060 == 0 { 0 } else { SET_GROUP };
    }
    if mode == old { Ok(()) } else { fs::set_permissions(path, fs::Permissions::from_mode(mode)) }
}

#[cfg(not(unix))]
fn share(_: Sharing, _: &Path, _: bool) -> io::Result<()> {
    Ok(())
}
