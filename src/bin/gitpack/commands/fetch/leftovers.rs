//! Taking back what a killed run did to DIR.
//!
//! The log knows a file by its stamp, which a copy of DIR changes, as does mounting FAT again. Such a
//! file is known by its content: the active slot still has the commit that was being checked out.

use std::fs::Metadata;

use anyhow::{Context, Result};
use gitpack::object::Mode;
use gitpack::zlib::ZlibRs;
use gitpack::{Engine, Store, Workspace};

use super::attributes::Attributes;
use super::install::Job;
use super::listing::{Listing, list};
use super::plan::content;
use super::undo::UndoLog;
use crate::format::Hash;

/// Undoes the log of the state with this `id`, and tells whether it had any steps.
pub fn undo<H: Hash>(job: &Job<H::Id>, id: &str) -> Result<bool> {
    let mut brought = None;
    UndoLog::open(job.state, id)?.undo_asking(|path: &[u8], found: &Metadata| {
        let Ok(listing) = brought.get_or_insert_with(|| of_slot::<H>(job)) else { return false };
        let Some(item) = listing.files.get(path) else { return false };
        // Earlier releases wrote every file as it is stored.
        let stored = listing.converted.get(path).map_or(item.id, |(blob, _)| *blob);
        content(job.state.dir(), path, found, &mut H::default()).is_some_and(|(is_link, id)| {
            is_link == (item.mode == Mode::Symlink) && [item.id, stored].contains(&id)
        })
    })
}

fn of_slot<H: Hash>(job: &Job<H::Id>) -> Result<Listing<H::Id>> {
    let (mut engine, mut memory) = (Engine::with(H::default(), ZlibRs::new()), Vec::new());
    let mut workspace = Workspace::growing(&mut engine, &mut memory).with_limits(job.limits);
    let slots = job.state.slots::<H::Id>()?;
    let active = slots.active().context("nothing is installed")?;
    let mut store = Store::new(&slots, &mut workspace);
    // The slot of an earlier release lacks the attributes above its directory.
    let attributes = Attributes::of_directory(&mut store, &active.commit(), job.directory).ok();
    list(&mut store, active.tree(), attributes)
}
