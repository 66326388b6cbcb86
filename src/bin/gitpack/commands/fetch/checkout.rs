//! Bringing DIR's files to the active slot, or leaving them as they were.

use std::io;

use anyhow::{Context, Result, bail};
use gitpack::fetch::SignedDate;
use gitpack::object::{Mode, is_lfs_pointer};
use gitpack::{ObjectId, Objects, Store, Workspace};

use super::attributes::Attributes;
use super::install::Job;
use super::listing::{Listing, list};
use super::plan::{Plan, plan};
use super::record::{Files, Record, Stored};
use super::state::{State, to_path};
use super::undo::UndoLog;
use super::worktree::Worktree;
use crate::output;

/// How many paths a message names.
const MAX_NAMED: usize = 100;

/// No pointer of Git LFS is larger.
const MAX_POINTER: u64 = 1024;

/// What DIR has, and the [id](Stored::id) of the state that says so.
pub struct Current<I> {
    pub record: Record<I>,
    pub id: String,
}

impl<I: ObjectId> Current<I> {
    pub fn save(state: &State, record: Record<I>) -> Result<Self> {
        let text = record.to_bytes()?;
        state.save(&text)?;
        let id = Stored::parse(&text)?.map_or("", |stored| stored.id).to_owned();
        Ok(Self { record, id })
    }
}

/// Brings DIR to the active slot's commit, which was found under `full_name`, and gives that commit.
/// The state then has `date`.
pub fn check_out<I: ObjectId>(
    job: &Job<I>,
    current: &Current<I>,
    full_name: Option<Vec<u8>>,
    date: Option<SignedDate>,
    force: bool,
    workspace: &mut Workspace<I>,
) -> Result<I> {
    let (state, old) = (job.state, &current.record);
    let slots = state.slots::<I>()?;
    let active = slots.active().context("nothing is installed")?;
    let (commit, mut store) = (active.commit(), Store::new(&slots, workspace));
    let mut new = Record {
        source: [commit.to_string().as_bytes(), b":", job.directory].concat(),
        full_name: full_name.unwrap_or_else(|| old.full_name.clone()),
        had_signers: old.had_signers || job.signers.is_some(),
        date,
        files: Files::new(),
    };

    // A poll that finds nothing to do reads neither the slot nor the files.
    if !force && new.source == old.source {
        let plan = plan(state.dir(), [&old.files; 2], force, store.hasher())?;
        let is_same = new.full_name == old.full_name
            && new.had_signers == old.had_signers
            && new.date == old.date;
        if is_same && plan.arrivals.is_empty() && plan.stamps.is_empty() {
            warn_of_edits(state, &plan);
            return Ok(commit);
        }
    }

    let listing = Attributes::of_directory(&mut store, &commit, job.directory)
        .and_then(|attributes| list(&mut store, active.tree(), Some(attributes)))
        .with_context(|| format!("commit {commit}"))?;
    if !force {
        refuse_stand_ins(state, &mut store, &old.files, &listing)?;
    }
    let mut plan = plan(state.dir(), [&old.files, &listing.files], force, store.hasher())?;
    if !plan.conflicts.is_empty() {
        let paths = named_paths(state, &plan.conflicts);
        bail!("{paths}: your own files or edits are in the way; move them, or give --force");
    }

    let mut worktree = Worktree { state, log: UndoLog::open(state, &current.id)?, force };
    let result = worktree.carry_out(&mut plan, &listing, &mut store).and_then(|()| {
        new.files = listing.files;
        for (path, item) in &mut new.files {
            let kept = || old.files.get(path).map(|old| old.stamp.clone());
            item.stamp = plan.stamps.remove(path).or_else(kept).unwrap_or_default();
        }
        state.save(&new.to_bytes()?)
    });
    let tidied = match result {
        Ok(()) => worktree.log.discard(),
        Err(_) => (worktree.log.undo().map(drop))
            .context("cannot put the files back; the next run tries again"),
    };
    tidied.unwrap_or_else(output::warn);
    result?;
    warn_of_edits(state, &plan);
    Ok(commit)
}

/// Refuses to bring a blob that only stands for its file: a pointer of Git LFS, or one that cannot be
/// converted. One that DIR has already was taken with `--force`, or by an earlier release.
fn refuse_stand_ins<O: Objects<Error = io::Error>>(
    state: &State,
    store: &mut Store<O>,
    old: &Files<O::Id>,
    listing: &Listing<O::Id>,
) -> Result<()> {
    let is_new = |path: &Vec<u8>| old.get(path).is_none_or(|old| old.id != listing.files[path].id);
    let mut refused: Vec<_> =
        listing.unconverted.iter().filter(|it| is_new(&it.0)).cloned().collect();
    for (path, item) in &listing.files {
        if matches!(item.mode, Mode::File | Mode::Executable) && is_new(path) {
            let blob = listing.converted.get(path).map_or(&item.id, |(blob, _)| blob);
            let size = store.size(blob)?;
            if size <= MAX_POINTER && is_lfs_pointer(size, store.read(blob)?.data()) {
                refused.push((path.clone(), "kept in Git LFS, so the commit has only a pointer"));
            }
        }
    }
    let Some(&(_, why)) = refused.first() else { return Ok(()) };
    let paths: Vec<_> = refused.into_iter().filter(|it| it.1 == why).map(|it| it.0).collect();
    bail!("{}: {why}; --force takes what is stored", named_paths(state, &paths))
}

fn warn_of_edits(state: &State, plan: &Plan) {
    if !plan.edits.is_empty() {
        let paths = named_paths(state, &plan.edits);
        output::warn(format_args!("{paths}: your edits stay; --force replaces them"));
    }
}

fn named_paths(state: &State, paths: &[Vec<u8>]) -> String {
    let name = |path: &Vec<u8>| state.dir().join(to_path(path)).display().to_string();
    let names = paths.iter().take(MAX_NAMED).map(name).collect::<Vec<_>>().join(", ");
    match paths.len().saturating_sub(MAX_NAMED) {
        0 => names,
        more => format!("{names} and {more} more"),
    }
}
