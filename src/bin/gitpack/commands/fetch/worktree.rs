//! Carrying out a plan.
//!
//! The new files are first written inside the state, where nobody else can read them, and reach the
//! disk together. Then each arrives by rename, and every change goes through the log that can undo it.
//! A new directory of DIR itself is filled inside the state, and arrives by one rename.

use std::collections::{BTreeSet, HashMap};
use std::fs::{self, Metadata};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use gitpack::host::StdIo;
use gitpack::object::Mode;
use gitpack::{Objects, Store};

use super::listing::Listing;
use super::plan::{Plan, Step, has_only, parent};
use super::state::{State, if_there, named, to_path};
use super::system;
use super::undo::{Content, UndoLog, stamp};

/// Every system takes a path of this length.
const SHORT_PATH: usize = 1000;

pub struct Worktree<'a> {
    pub state: &'a State,
    pub log: UndoLog<'a>,
    pub force: bool,
}

impl Worktree<'_> {
    /// Makes the changes, and adds the new files' stamps to the plan's.
    pub fn carry_out<O: Objects<Error = io::Error>>(
        &mut self,
        plan: &mut Plan,
        listing: &Listing<O::Id>,
        store: &mut Store<O>,
    ) -> Result<()> {
        let (dir, staging) = (self.state.dir(), self.state.staging()?);
        let place = |path: &[u8]| dir.join(to_path(path));
        let name = |step: &Step| place(&step.path).display().to_string();
        let is_dir = |step: &Step| listing.files[&step.path].is_dir();
        let nest = staging.path().join("nest");
        let fits = |step: &Step| nest.as_os_str().len() + step.path.len() < SHORT_PATH;
        // What is in each new directory. A deeper one is made in place, to inherit from its parent.
        let mut filled = HashMap::new();
        if plan.arrivals.iter().all(fits) {
            named(&nest, fs::create_dir(&nest))?;
            let tops = plan.arrivals.iter().filter(|it| is_dir(it) && parent(&it.path).is_none());
            filled.extend(tops.map(|step| (&step.path[..], Vec::new())));
        }
        let (mut staged, mut moves) = (Vec::new(), Vec::new());
        for step in &plan.arrivals {
            let top = step.path.split(|byte| *byte == b'/').next().unwrap_or_default();
            let new = match filled.contains_key(top) {
                true => nest.join(to_path(&step.path)),
                false if is_dir(step) => {
                    moves.push((step, None));
                    continue;
                }
                false => staging.path().join(staged.len().to_string()),
            };
            let stamp = stamp(&stage(&new, step, listing, store).with_context(|| name(step))?);
            plan.stamps.extend((!is_dir(step)).then(|| (step.path.clone(), stamp.clone())));
            match filled.get_mut(top).filter(|_| top != step.path) {
                Some(below) => below.push((&step.path[..], stamp)),
                None => moves.push((step, Some(new.clone()))),
            }
            staged.push(new);
        }
        named(dir, system::sync(dir, &staged))?;

        for step in &plan.removals {
            self.replace(step, Content::Nothing).with_context(|| name(step))?;
        }
        for (step, new) in &moves {
            let content = match (new, filled.get(&step.path[..])) {
                (Some(new), Some(below)) => Content::Filled(new, below),
                (Some(new), None) => Content::Staged(new),
                (None, _) => Content::Directory,
            };
            self.replace(step, content).with_context(|| name(step))?;
        }
        for path in plan.spare_directories.iter().rev() {
            if self.state.reach(path).is_some_and(|place| is_empty_directory(&place)) {
                let removed = self.log.replace(path, Content::Nothing);
                removed.with_context(|| place(path).display().to_string())?;
            }
        }

        // The state must not come to say that files are there which a power cut takes back.
        let steps = plan.removals.iter().chain(moves.iter().map(|(step, _)| *step));
        let parents: BTreeSet<_> =
            steps.map(|step| parent(&step.path).unwrap_or_default()).collect();
        let parents: Vec<_> = parents.into_iter().map(place).filter(|it| it.is_dir()).collect();
        named(dir, system::sync(dir, &parents))
    }

    /// Takes the step, unless its path has changed since the plan was made.
    fn replace(&mut self, step: &Step, content: Content<'_>) -> Result<()> {
        let place = self.state.reach(&step.path).context("a directory on the way has changed")?;
        if let Some(found) = if_there(place.symlink_metadata())? {
            let is_safe = step.found.as_ref().is_some_and(|seen| stamp(seen) == stamp(&found))
                && (self.force
                    || !found.is_dir()
                    || has_only(self.state.dir(), &step.path, |_, _| false)?);
            ensure!(is_safe, "it has just changed, or the file system takes two names for one");
        }
        self.log.replace(&step.path, content)
    }
}

fn is_empty_directory(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|found| found.is_dir())
        && fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_none())
}

/// Writes the step's file, link or empty directory under the name `new`.
fn stage<O: Objects<Error = io::Error>>(
    new: &Path,
    step: &Step,
    listing: &Listing<O::Id>,
    store: &mut Store<O>,
) -> Result<Metadata> {
    let item = &listing.files[&step.path];
    match item.mode {
        Mode::Tree => fs::create_dir(new)?,
        Mode::Symlink => system::link(&to_path(store.read(&item.id)?.data()), new)?,
        _ => write_file(new, step, listing, store)?,
    }
    // Some file systems give a file its date only when it is closed.
    Ok(new.symlink_metadata()?)
}

fn write_file<O: Objects<Error = io::Error>>(
    new: &Path,
    step: &Step,
    listing: &Listing<O::Id>,
    store: &mut Store<O>,
) -> Result<()> {
    let item = &listing.files[&step.path];
    let replaced = step.found.as_ref().filter(|found| Metadata::is_file(found));
    let mut file = BufWriter::new(system::create(new, step.executable, replaced)?);
    if let Some((blob, conversion)) = listing.converted.get(&step.path) {
        let content = conversion.apply(blob, store.read(blob)?.data());
        file.write_all(&content.map_err(|why| anyhow!(why))?)?;
    } else {
        store.write_to(&item.id, StdIo::new(&mut file))?;
    }
    Ok(file.flush()?)
}
