//! Writing among a repository's objects: whether that is safe, and with which permissions.

use std::path::Path;
use std::{fs, io};

use anyhow::{Context, Result, bail};
use gitpack::host::internal::{Sharing, settings_around};

/// How the files in `dir` are shared. It refuses a repository that git would not touch.
pub fn of_dir(dir: &Path) -> Result<Sharing> {
    let settings = settings_around(dir)?;
    if let Some(objection) = settings.objection {
        bail!("{objection}; nothing is written to this repository");
    }
    Ok(settings.sharing)
}

/// Makes `dir` and the directories above it, with the permissions that git would give them.
pub fn create_dirs(dir: &Path) -> Result<()> {
    let sharing = of_dir(dir)?;
    let missing: Vec<_> =
        dir.ancestors().take_while(|it| !it.as_os_str().is_empty() && !it.exists()).collect();
    let create = || {
        fs::create_dir_all(dir)?;
        missing.iter().try_for_each(|dir| share(sharing, dir, true))
    };
    create().with_context(|| dir.display().to_string())
}

#[cfg(unix)]
fn share(sharing: Sharing, path: &Path, writable: bool) -> io::Result<()> {
    use std::os::unix::fs::PermissionsExt;
    const SET_GROUP: u32 = 0o2000;

    let found = fs::metadata(path)?;
    let old = found.permissions().mode() & 0o7777;
    let mut mode = match sharing {
        Sharing::Umask => return Ok(()),
        Sharing::AtLeast(bits) => old | bits,
        Sharing::Exactly(bits) => old & !0o777 | bits,
    };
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
