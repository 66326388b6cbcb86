//! What must change in DIR, and what of the user's that would cost. Nothing is written here.
//!
//! No link is ever followed: a path is looked at only if its parent was seen to be a real directory.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::path::Path;

use anyhow::Result;
use gitpack::object::{Header, Kind, Mode};
use gitpack::{Hasher, ObjectId};

use super::record::{Files, Item};
use super::state::{if_there, named, to_path};
use super::system;
use super::undo::stamp;

/// A path that is to change, and what is there.
pub struct Step {
    pub path: Vec<u8>,
    pub found: Option<Metadata>,
    /// Whether the new file may be run. The user's `chmod` stands until a commit changes the mode.
    pub executable: bool,
}

#[derive(Default)]
pub struct Plan {
    /// The files and links that go.
    pub removals: Vec<Step>,
    /// The files, links and directories that come, parents first.
    pub arrivals: Vec<Step>,
    /// The directories that go if they are empty then, parents first.
    pub spare_directories: Vec<Vec<u8>>,
    /// The stamps to keep for files that stay.
    pub stamps: HashMap<Vec<u8>, String>,
    /// Where the user's files or edits would be lost.
    pub conflicts: Vec<Vec<u8>>,
    /// Where the user's edits stay, since the commit changes nothing there.
    pub edits: Vec<Vec<u8>>,
}

/// The plan for going from the files `old` to `new`. With `force` it spares nothing at their paths.
pub fn plan<I: ObjectId>(
    dir: &Path,
    [old, new]: [&Files<I>; 2],
    force: bool,
    hasher: &mut dyn Hasher<Id = I>,
) -> Result<Plan> {
    let (real, left_alone, leaving) = Default::default();
    let mut survey =
        Survey { dir, old, new, force, hasher, real, left_alone, leaving, plan: Plan::default() };
    for (path, item) in old {
        survey.departure(path, item)?;
    }
    for (path, item) in new {
        survey.arrival(path, item)?;
    }
    let mut plan = survey.plan;
    plan.conflicts.sort();
    plan.conflicts.dedup();
    Ok(plan)
}

struct Survey<'a, I> {
    dir: &'a Path,
    old: &'a Files<I>,
    new: &'a Files<I>,
    force: bool,
    hasher: &'a mut dyn Hasher<Id = I>,
    /// The real directories so far.
    real: HashSet<&'a [u8]>,
    /// The directories that the user has replaced, as with a link, and those in them.
    left_alone: HashSet<&'a [u8]>,
    /// The removals, by [`identity`].
    leaving: HashSet<(Vec<u8>, String)>,
    plan: Plan,
}

/// The same for two paths that differ in case, if the file system takes them for one file.
fn identity(path: &[u8], found: &Metadata) -> (Vec<u8>, String) {
    (path.to_ascii_lowercase(), stamp(found))
}

pub fn parent(path: &[u8]) -> Option<&[u8]> {
    path.iter().rposition(|byte| *byte == b'/').map(|slash| &path[..slash])
}

impl<'a, I: ObjectId> Survey<'a, I> {
    fn departure(&mut self, path: &'a [u8], item: &Item<I>) -> Result<()> {
        let stays = self.new.get(path).is_some_and(|new| new.is_dir() == item.is_dir());
        if stays && !item.is_dir() {
            return Ok(());
        }
        match self.look(path)? {
            Some(found) if stays || found.is_dir() != item.is_dir() => {}
            Some(_) if item.is_dir() => self.plan.spare_directories.push(path.to_vec()),
            Some(found)
                if self.force || holds(content(self.dir, path, &found, self.hasher), item) =>
            {
                self.leaving.insert(identity(path, &found));
                let step = Step { path: path.to_vec(), found: Some(found), executable: false };
                self.plan.removals.push(step);
            }
            Some(_) => self.plan.conflicts.push(path.to_vec()),
            None => {}
        }
        Ok(())
    }

    fn arrival(&mut self, path: &'a [u8], item: &Item<I>) -> Result<()> {
        if parent(path).is_some_and(|parent| self.left_alone.contains(parent)) {
            self.left_alone.insert(path);
            return Ok(());
        }
        let mut executable = item.mode == Mode::Executable;
        let Some(found) = self.look(path)?.filter(|found| !self.is_leaving(path, found)) else {
            self.plan.arrivals.push(Step { path: path.to_vec(), found: None, executable });
            return Ok(());
        };
        let old = self.old.get(path).filter(|_| !self.force);
        let unchanged = old.filter(|old| old.is_like(item));
        let is_ours = match (item.is_dir(), found.is_dir()) {
            (true, true) => return Ok(()),
            (true, false) => false,
            (false, true) => named(&self.dir.join(to_path(path)), self.will_be_empty(path))?,
            (false, false) => {
                let stamp = stamp(&found);
                if unchanged.is_some_and(|old| old.stamp == stamp) {
                    return Ok(());
                }
                if old.is_some_and(|old| old.mode == item.mode) {
                    executable = system::is_executable(&found);
                }
                let content = content(self.dir, path, &found, self.hasher);
                if holds(content, item) && executable == system::is_executable(&found) {
                    self.plan.stamps.insert(path.to_vec(), stamp);
                    return Ok(());
                }
                holds(content, item) || old.is_some_and(|old| holds(content, old))
            }
        };
        if is_ours || self.force {
            self.plan.arrivals.push(Step { path: path.to_vec(), found: Some(found), executable });
        } else if unchanged.is_some() && !self.changes_below(path) {
            self.left_alone.insert(path);
            self.plan.edits.push(path.to_vec());
        } else {
            self.plan.conflicts.push(path.to_vec());
        }
        Ok(())
    }

    fn look(&mut self, path: &'a [u8]) -> Result<Option<Metadata>> {
        if parent(path).is_some_and(|parent| !self.real.contains(parent)) {
            return Ok(None);
        }
        let place = self.dir.join(to_path(path));
        let found = named(&place, if_there(place.symlink_metadata()))?;
        if found.as_ref().is_some_and(Metadata::is_dir) {
            self.real.insert(path);
        }
        Ok(found)
    }

    fn is_leaving(&self, path: &[u8], found: &Metadata) -> bool {
        !self.leaving.is_empty() && self.leaving.contains(&identity(path, found))
    }

    /// Whether the removals leave nothing but directories in the one at `path`.
    fn will_be_empty(&self, path: &[u8]) -> io::Result<bool> {
        has_only(self.dir, path, |path, found| self.is_leaving(path, found))
    }

    /// Whether the commit brings anything new to the directory at `path`.
    fn changes_below(&self, path: &[u8]) -> bool {
        let prefix = [path, b"/"].concat();
        let below = self.new.range(prefix.clone()..).take_while(|it| it.0.starts_with(&prefix));
        below
            .into_iter()
            .any(|(path, item)| self.old.get(path).is_none_or(|old| !old.is_like(item)))
    }
}

/// Whether what was `found` is a link, and its id. `None` if it is neither a link nor a file
/// that can be read.
pub fn content<I: ObjectId>(
    dir: &Path,
    path: &[u8],
    found: &Metadata,
    hasher: &mut dyn Hasher<Id = I>,
) -> Option<(bool, I)> {
    let place = dir.join(to_path(path));
    Header::new(Kind::Blob, found.len()).start_hash(hasher);
    if found.is_symlink() {
        hasher.update(fs::read_link(place).ok()?.as_os_str().as_encoded_bytes());
    } else if found.is_file() {
        let (mut file, mut buf) = (File::open(place).ok()?, [0; 1 << 15]);
        while let len @ 1.. = file.read(&mut buf).ok()? {
            hasher.update(&buf[..len]);
        }
    } else {
        return None;
    }
    Some((found.is_symlink(), hasher.finish().ok()?))
}

fn holds<I: ObjectId>(content: Option<(bool, I)>, item: &Item<I>) -> bool {
    content == Some((item.mode == Mode::Symlink, item.id))
}

/// Whether all that lies below `path` in `dir`, but for directories, is `expected`.
pub fn has_only(
    dir: &Path,
    path: &[u8],
    expected: impl Fn(&[u8], &Metadata) -> bool,
) -> io::Result<bool> {
    let mut directories = vec![path.to_vec()];
    while let Some(directory) = directories.pop() {
        for entry in fs::read_dir(dir.join(to_path(&directory)))? {
            let entry = entry?;
            let path = [&directory[..], b"/", entry.file_name().as_encoded_bytes()].concat();
            match entry.metadata()? {
                found if found.is_dir() => directories.push(path),
                found if expected(&path, &found) => {}
                _ => return Ok(false),
            }
        }
    }
    Ok(true)
}
