//! Putting derived files in place under git's locks, and removing those that they replace.
//!
//! Git holds its lock for all of its write. Here the locks are held only while the new files get
//! their names, so that a kill in the long part leaves none to stop git.

use core::fmt;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::string::{String, ToString};
use std::time::SystemTime;
use std::vec::Vec;
use std::{format, vec};

use tempfile::TempPath;

use crate::basics::error::{Defect, ErrorKind};
use crate::basics::hash::ObjectId;
use crate::host::repository::bytes::{Bytes, Whole, is_absent};
use crate::host::repository::error::{InFile, RepositoryError, Result, Warnings};
use crate::host::repository::layers::{LayerNames, MIDX, checksum_of};
use crate::host::repository::listing::{directory, entries, is_hex};
use crate::host::repository::new_file::{NewFile, create_dirs, sharing_in, unwritten};

/// A commit-graph, a multi-pack-index or a bitmap that has been made in memory. Nothing in the
/// repository has changed until [`commit`](Self::commit).
#[must_use = "nothing is written until `commit`"]
#[derive(Default)]
pub struct PendingWrite {
    /// In the order in which they get their names.
    files: Vec<(PathBuf, Whole)>,
    /// The packs that they describe.
    packs: Vec<PathBuf>,
    target: Option<Target>,
}

/// The place of a commit-graph or a multi-pack-index.
pub(super) struct Target {
    names: &'static LayerNames,
    dir: PathBuf,
    /// The lone file and the chain file as they were, if the new ones build on them.
    old: Option<[Option<Version>; 2]>,
    /// The directory of the layers that stay, and their checksums.
    kept: (PathBuf, Vec<String>),
    warnings: Warnings,
}

/// A file's length and time and, if it is as small as a chain file, its content.
type Version = (u64, Option<SystemTime>, Vec<u8>);

/// A new lone file or layer.
pub(super) struct NewLayer<I> {
    pub(super) checksum: I,
    pub(super) file: Whole,
    pub(super) bitmap: Option<Whole>,
}

impl PendingWrite {
    pub(super) fn of_file(path: PathBuf, file: Whole) -> Self {
        Self { files: vec![(path, file)], ..Self::default() }
    }

    /// Says which packs must still be there.
    pub(super) fn describing(self, packs: Vec<PathBuf>) -> Self {
        Self { packs, ..self }
    }

    pub(super) fn expect_packs(&self) -> Result<()> {
        let gone = self.packs.iter().find(|pack| !pack.exists());
        let message = "another process has just removed it; try again";
        gone.map_or(Ok(()), |pack| Err(RepositoryError::new(ErrorKind::MissingPack, pack, message)))
    }

    /// Writes the files, gives them their names while it holds git's locks, and removes the files
    /// that they replace.
    ///
    /// A lock that is left behind stops git until somebody removes it. So a program that may get a
    /// signal should put that off until this call returns.
    ///
    /// # Errors
    /// If another process holds a lock, or has changed what the new files build on; or a write fails.
    /// Readers find the old files or the new ones.
    pub fn commit(self) -> Result<()> {
        let mut written = Vec::new();
        for (path, bytes) in &self.files {
            create_dirs(directory(path))?;
            let new = NewFile::create(path)?;
            let filled = new.file().write_all(bytes).and_then(|()| new.file().sync_all());
            written.push(filled.map(|()| new).map_err(unwritten(path))?);
        }
        let _locks = self.target.as_ref().map(Target::lock).transpose()?;
        self.expect_packs()?;
        written.into_iter().try_for_each(NewFile::commit)?;
        self.target.as_ref().map_or(Ok(()), Target::expire)
    }
}

impl Target {
    /// Call it before the old files in `dir` are read. It fails early where the commit would.
    pub(super) fn begin(
        names: &'static LayerNames,
        dir: &Path,
        warnings: &Warnings,
    ) -> Result<Self> {
        sharing_in(dir)?;
        let (dir, warnings) = (dir.to_path_buf(), warnings.clone());
        let this = Self { names, dir, old: None, kept: Default::default(), warnings };
        let locks = this.heads().map(|head| head.with_extension("lock"));
        match locks.iter().find(|lock| lock.symlink_metadata().is_ok()) {
            Some(lock) => Err(taken(lock)),
            None => Ok(Self { old: Some(this.heads().map(|head| version(&head))), ..this }),
        }
    }

    /// The lone file and the chain file. Writing either removes the other.
    fn heads(&self) -> [PathBuf; 2] {
        [self.dir.join(self.names.lone), self.names.chain_in(&self.dir)]
    }

    /// Makes `new` the lone file or, if there are layers `below` it, even none, the top of the chain.
    pub(super) fn finish<I: ObjectId>(
        mut self,
        new: NewLayer<I>,
        below: Option<&[(PathBuf, Bytes)]>,
    ) -> Result<PendingWrite> {
        let ([lone, chain], names) = (self.heads(), self.names);
        let home = below.map_or(self.dir.clone(), |_| self.dir.join(names.layer_dir));
        let (mut files, mut checksums) = (Vec::new(), Vec::new());
        for (path, file) in below.unwrap_or(&[]) {
            let cut_short = || RepositoryError::new(ErrorKind::Truncated, path, Defect::Checksum);
            let checksum: I = checksum_of(file).ok_or_else(cut_short)?;
            // A lone file becomes the first layer, and takes its bitmap along.
            if *path == lone {
                files.push((home.join(names.layer(checksum)), file.whole().in_file(path)?));
                let bitmap = names.bitmap(checksum);
                for name in [Path::new(&bitmap), &Path::new(&bitmap).with_extension("rev")] {
                    let bytes = fs::read(self.dir.join(name)).ok();
                    files.extend(bytes.map(|bytes| (home.join(name), Whole::new(bytes))));
                }
            }
            checksums.push(checksum.to_string());
        }
        self.old = self.old.filter(|_| !checksums.is_empty());
        checksums.push(new.checksum.to_string());

        // A bitmap is named by the checksum, so it means nothing until the index is in place.
        files.extend(new.bitmap.map(|bitmap| (home.join(names.bitmap(new.checksum)), bitmap)));
        if below.is_some() {
            let text: String = checksums.iter().map(|checksum| format!("{checksum}\n")).collect();
            files.push((home.join(names.layer(new.checksum)), new.file));
            files.push((chain, Whole::new(text)));
        } else {
            files.push((lone, new.file));
        }
        self.kept = (home, checksums);
        Ok(PendingWrite { files, packs: Vec::new(), target: Some(self) })
    }

    /// Takes the locks, which are released when they are dropped.
    fn lock(&self) -> Result<Vec<TempPath>> {
        let mut held = Vec::new();
        for (number, head) in self.heads().iter().enumerate() {
            let lock = head.with_extension("lock");
            let absolute = std::path::absolute(&lock).map_err(unwritten(&lock))?;
            match File::create_new(&lock).and_then(|_| TempPath::try_from_path(absolute)) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                    return Err(taken(&lock));
                }
                // There is no directory of layers.
                Err(error) if is_absent(&error) => {}
                created => held.push(created.map_err(unwritten(&lock))?),
            }
            if self.old.as_ref().is_some_and(|old| old[number] != version(head)) {
                let message = "another process has just changed it; try again";
                return Err(RepositoryError::new(ErrorKind::Write, head, message));
            }
        }
        Ok(held)
    }

    /// Removes what the new files replace, as git does. Those are in place, so a file that stays is
    /// only worth a warning, unless readers would prefer it.
    fn expire(&self) -> Result<()> {
        let remove = |path: &Path| match fs::remove_file(path) {
            Err(error) if !is_absent(&error) => {
                Err(unwritten(path)(error).about("cannot remove it"))
            }
            _ => Ok(()),
        };
        let ((home, kept), [lone, chain]) = (&self.kept, self.heads());
        if *home == self.dir {
            self.warnings.pass_over(remove(&chain));
        } else {
            remove(&lone)?;
        }
        let [start, layer_end] = self.names.layer;
        for dir in [&self.dir, &self.dir.join(self.names.layer_dir)] {
            let is_expired = |path: &PathBuf| {
                let name = path.file_name()?.to_str()?.strip_prefix(start)?;
                let (hex, end) = name.split_at_checked(kept.first()?.len())?;
                let is_gits = end == layer_end && *dir != self.dir
                    || self.names.lone == MIDX.lone && matches!(end, ".bitmap" | ".rev");
                Some(is_gits && is_hex(hex) && !(dir == home && kept.iter().any(|it| it == hex)))
            };
            for path in entries(dir)?.iter().filter(|path| is_expired(path) == Some(true)) {
                self.warnings.pass_over(remove(path));
            }
        }
        Ok(())
    }
}

fn taken(lock: &Path) -> RepositoryError {
    let message = "another process holds this lock; if none is running, remove the file";
    RepositoryError::new(ErrorKind::Write, lock, message)
}

fn version(file: &Path) -> Option<Version> {
    let found = fs::metadata(file).ok().filter(fs::Metadata::is_file)?;
    let content = (found.len() < 64 << 10).then(|| fs::read(file).ok()).flatten();
    Some((found.len(), found.modified().ok(), content.unwrap_or_default()))
}

impl fmt::Debug for PendingWrite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.files.iter().map(|(path, _)| path)).finish()
    }
}
