//! Carrying out a plan.
//!
//! The new files are first written inside the state, where nobody else can read them, and reach the
//! disk together. Then each arrives by rename, and every change goes through the log that can undo it.

use std::collections::BTreeSet;
use std::fs::{self, Metadata};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use gitpack::host::StdIo;
use gitpack::object::Mode;
use gitpack::{Objects, Store};

use super::listing::Listing;
use super::plan::{Plan, Step, has_only};
use super::state::{State, if_there, named, to_path};
use super::system;
use super::undo::{Content, UndoLog, stamp};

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
        let mut staged = Vec::new();
        for step in plan.arrivals.iter().filter(|step| !listing.files[&step.path].is_dir()) {
            let new = staging.path().join(staged.len().to_string());
            stage(&new, step, listing, store).with_context(|| name(step))?;
            staged.push(new);
        }
        named(dir, system::sync(dir, &staged))?;

        for step in &plan.removals {
            self.replace(step, Content::Nothing).with_context(|| name(step))?;
        }
        let mut staged = staged.iter();
        for step in &plan.arrivals {
            let new = if listing.files[&step.path].is_dir() { None } else { staged.next() };
            if let Some(new) = new {
                plan.stamps.insert(step.path.clone(), stamp(&named(new, new.symlink_metadata())?));
            }
            let content = new.map_or(Content::Directory, |new| Content::Staged(new));
            self.replace(step, content).with_context(|| name(step))?;
        }
        for path in plan.spare_directories.iter().rev() {
            if self.state.reach(path).is_some_and(|place| is_empty_directory(&place)) {
                let removed = self.log.replace(path, Content::Nothing);
                removed.with_context(|| place(path).display().to_string())?;
            }
        }

        // The state must not come to say that files are there which a power cut takes back.
        let steps = plan.removals.iter().chain(&plan.arrivals);
        let parents: BTreeSet<PathBuf> =
            steps.filter_map(|step| Some(place(&step.path).parent()?.to_owned())).collect();
        let parents: Vec<_> = parents.into_iter().filter(|parent| parent.is_dir()).collect();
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

/// Writes the step's file or link under the name `new`.
fn stage<O: Objects<Error = io::Error>>(
    new: &Path,
    step: &Step,
    listing: &Listing<O::Id>,
    store: &mut Store<O>,
) -> Result<()> {
    let item = &listing.files[&step.path];
    if item.mode == Mode::Symlink {
        return Ok(system::link(&to_path(store.read(&item.id)?.data()), new)?);
    }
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
