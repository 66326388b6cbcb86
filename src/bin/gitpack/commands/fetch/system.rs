//! What differs between systems: modes, symbolic links, and getting many files onto the disk.

use std::fs::{File, Metadata};
use std::io;
use std::path::{Path, PathBuf};

use gitpack::object::Mode;

/// As with git's `core.symlinks` off, a link is a plain file that holds its target, except on Unix.
pub fn mode_on_disk(mode: Mode) -> Mode {
    if cfg!(unix) { mode } else { Mode::File }
}

/// Gets the files or directories at `paths`, which are on the file system of `dir`, onto the disk.
#[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
pub fn sync(dir: &Path, paths: &[PathBuf]) -> io::Result<()> {
    // One call also waits for what other programs have written, so it pays only for many.
    #[cfg(target_os = "linux")]
    if paths.len() > 32 {
        return Ok(rustix::fs::syncfs(File::open(dir)?)?);
    }
    for path in paths {
        let found = path.symlink_metadata()?;
        if found.is_file() {
            File::options().read(true).write(!cfg!(unix)).open(path)?.sync_all()?;
        } else if found.is_dir() {
            // Not every system can sync a directory.
            let _ = File::open(path).and_then(|directory| directory.sync_all());
        }
    }
    Ok(())
}

#[cfg(not(unix))]
pub use other::*;
#[cfg(unix)]
pub use unix::*;

#[cfg(unix)]
mod unix {
    use std::fs::Permissions;
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};

    use super::{File, Metadata, Path, io};

    pub fn is_executable(found: &Metadata) -> bool {
        found.is_file() && found.mode() & 0o100 != 0
    }

    /// Makes a file that nobody can read who cannot read the one that it is to replace.
    pub fn create(path: &Path, executable: bool, replaced: Option<&Metadata>) -> io::Result<File> {
        let readers = replaced.map_or(0o444, |old| old.mode() & 0o044 | 0o400);
        let mode = readers | readers >> 1 | if executable { readers >> 2 } else { 0 };
        let file = File::options().write(true).create_new(true).mode(mode).open(path)?;
        let only_the_group = replaced.filter(|_| readers & 0o044 == 0o040);
        if only_the_group.is_some_and(|old| fchown(&file, None, Some(old.gid())).is_err()) {
            file.set_permissions(Permissions::from_mode(mode & 0o700))?;
        }
        Ok(file)
    }

    pub fn link(target: &Path, path: &Path) -> io::Result<()> {
        std::os::unix::fs::symlink(target, path)
    }
}

#[cfg(not(unix))]
mod other {
    use super::{File, Metadata, Path, io};

    pub fn is_executable(_: &Metadata) -> bool {
        false
    }

    pub fn create(path: &Path, _: bool, _: Option<&Metadata>) -> io::Result<File> {
        File::create_new(path)
    }

    pub fn link(_: &Path, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
