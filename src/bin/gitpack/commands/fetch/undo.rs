//! Changing DIR so that every step can be taken back: `DIR/.gitpack/undo`.
//!
//! ```text
//! log    "gitpack undo 1" and the id of `state`; then for each step a stamp, a space and a path.
//!        A NUL ends each
//! N      what was at the path before step N, counted from 0, if anything was
//! ```
//!
//! A step is logged before it is taken, and a run that was killed hands its log to the next. The
//! stamp tells what the step put at the path, so that nothing else is ever taken away from there.

use std::fs::{self, File, Metadata};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::state::{State, if_there, named, read_plain, to_path};

const NOTHING: &str = "-";
const DIRECTORY: &str = "/";

/// What a step puts at its path.
#[derive(Clone, Copy)]
pub enum Content<'a> {
    Nothing,
    Directory,
    /// The file or link that waits under this name.
    Staged(&'a Path),
    /// The directory that waits under this name, with the path and the stamp of all that is in it, parents
    /// first. Each of those is logged as a step of its own.
    Filled(&'a Path, &'a [(&'a [u8], String)]),
}

pub struct UndoLog<'a> {
    state: &'a State,
    dir: PathBuf,
    /// The header and the steps, each with its NUL.
    records: Vec<Vec<u8>>,
    /// Made at the first step, so a run that changes nothing writes nothing.
    file: Option<File>,
}

/// What tells a file from its later versions, without reading it.
pub fn stamp(found: &Metadata) -> String {
    if found.is_dir() {
        return DIRECTORY.to_owned();
    }
    #[cfg(unix)]
    let inode = std::os::unix::fs::MetadataExt::ino(found);
    #[cfg(not(unix))]
    let inode = 0;
    let time = found.modified().ok().and_then(|it| it.duration_since(std::time::UNIX_EPOCH).ok());
    format!("{inode},{},{}", found.len(), time.unwrap_or_default().as_nanos())
}

impl<'a> UndoLog<'a> {
    /// Goes on with the log that a kill left, if `state` still has the id that it started from.
    pub fn open(state: &'a State, id: &str) -> Result<Self> {
        let dir = state.path().join("undo");
        if named(&dir, if_there(dir.symlink_metadata()))?.is_some_and(|found| !found.is_dir()) {
            bail!("{}: it is not a plain directory; remove it", dir.display());
        }
        let header = format!("gitpack undo 1 {id}\0").into_bytes();
        let mut left = read_plain(&dir.join("log"))?.unwrap_or_default();
        if !left.starts_with(&header) {
            named(&dir, if_there(fs::remove_dir_all(&dir)))?;
            left = header;
        }
        let whole = left.split_inclusive(|byte| *byte == 0).filter(|it| it.ends_with(b"\0"));
        Ok(Self { state, dir, records: whole.map(Vec::from).collect(), file: None })
    }

    /// Sets aside whatever is at the path, and puts `content` there. A file takes the place of
    /// another in one move.
    pub fn replace(&mut self, inside: &[u8], content: Content<'_>) -> Result<()> {
        let put = match content {
            Content::Nothing => NOTHING.to_owned(),
            Content::Directory | Content::Filled(..) => DIRECTORY.to_owned(),
            Content::Staged(new) => stamp(&new.symlink_metadata()?),
        };
        let (path, aside) = (self.state.dir().join(to_path(inside)), self.next_aside());
        let record = |put: &str, inside| [put.as_bytes(), b" ", inside, b"\0"].concat();
        let mut records = vec![record(&put, inside)];
        if let Content::Filled(_, below) = content {
            records.extend(below.iter().map(|(inside, put)| record(put, inside)));
        }
        self.file()?.write_all(&records.concat()).context("cannot log the step")?;
        self.records.extend(records);
        if let Some(found) = if_there(path.symlink_metadata())? {
            let may_stay = !found.is_dir() && matches!(content, Content::Staged(_));
            if !may_stay || fs::hard_link(&path, &aside).is_err() {
                fs::rename(&path, &aside)?;
            }
        }
        match content {
            Content::Nothing => {}
            Content::Directory => fs::create_dir(path)?,
            Content::Staged(new) | Content::Filled(new, _) => fs::rename(new, path)?,
        }
        Ok(())
    }

    /// Takes back every step, last first. If that fails, the rest of the log stays. Tells whether
    /// there were any.
    pub fn undo(self) -> Result<bool> {
        self.undo_asking(|_, _| false)
    }

    /// The same, and asks `is_ours` about a file or link whose stamp is not the logged one.
    pub fn undo_asking(
        mut self,
        mut is_ours: impl FnMut(&[u8], &Metadata) -> bool,
    ) -> Result<bool> {
        let has_steps = self.records.len() > 1;
        let mut len = self.records.iter().map(|record| record.len() as u64).sum::<u64>();
        while self.records.len() > 1 {
            self.file()?;
            let record = self.records.pop().unwrap_or_default();
            let mut fields = record[..record.len() - 1].splitn(2, |byte| *byte == b' ');
            if let (Some(put), Some(inside)) = (fields.next(), fields.next())
                && let Some(path) = self.state.reach(inside)
            {
                let was_file = put != NOTHING.as_bytes() && put != DIRECTORY.as_bytes();
                let was_put = |found: &Metadata| {
                    stamp(found).as_bytes() == put || was_file && is_ours(inside, found)
                };
                named(&path, take_back(&path, was_put, &self.next_aside()))?;
            }
            len -= record.len() as u64;
            self.file()?.set_len(len)?;
        }
        self.discard().map(|()| has_steps)
    }

    /// Lets the steps stand, and drops what they set aside.
    pub fn discard(self) -> Result<()> {
        drop(self.file);
        named(&self.dir, if_there(fs::remove_dir_all(&self.dir)).map(drop))
    }

    fn next_aside(&self) -> PathBuf {
        self.dir.join((self.records.len() - 1).to_string())
    }

    /// The log is always a new file: one that was left may have other names too.
    fn file(&mut self) -> Result<&File> {
        let path = self.dir.join("log");
        let create = || {
            let mut file = self.state.named_temporary()?;
            named(&path, file.write_all(&self.records.concat()))?;
            named(&self.dir, fs::create_dir_all(&self.dir))?;
            named(&path, file.persist(&path).map_err(|error| error.error))
        };
        let file = self.file.take().map_or_else(create, Ok)?;
        Ok(self.file.insert(file))
    }
}

fn take_back(path: &Path, was_put: impl FnOnce(&Metadata) -> bool, aside: &Path) -> io::Result<()> {
    let was_there = if_there(aside.symlink_metadata())?;
    let found = path.symlink_metadata();
    let is_foreign = found.as_ref().is_ok_and(|found| !was_put(found));
    match found {
        // The step was never taken, or the user has put something else there since.
        Ok(_) if is_foreign => return Ok(()),
        // It stays if the user has put files in it.
        Ok(found) if found.is_dir() => _ = fs::remove_dir(path),
        Ok(_) if was_there.as_ref().is_none_or(Metadata::is_dir) => fs::remove_file(path)?,
        _ => {}
    }
    was_there.map_or(Ok(()), |_| fs::rename(aside, path))
}
