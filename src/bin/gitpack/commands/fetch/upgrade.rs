//! What can be known of a DIR whose state has version 1 or 2.

use anyhow::{Context, Result};
use gitpack::fetch::{Fetched, Session, Want};
use gitpack::zlib::ZlibRs;
use gitpack::{Engine, Store, Workspace};

use super::download::download;
use super::install::Job;
use super::listing::list;
use super::record::{Files, Stored};
use crate::format::Hash;
use crate::remote::Remote;

/// The files that were put in DIR, as they are stored. Only the slot lists them, so if that is
/// damaged, its commit is fetched again. With `force`, a failure means that none is known.
pub fn files<H: Hash>(
    job: &Job<H::Id>,
    stored: &Stored,
    remote: &mut Remote,
    force: bool,
) -> Result<Files<H::Id>> {
    let root = stored.root()?;
    let (mut engine, mut memory) = (Engine::with(H::default(), ZlibRs::new()), Vec::new());
    let mut workspace = Workspace::growing(&mut engine, &mut memory);
    let mut read = || -> Result<_> {
        Ok(list(&mut Store::new(&job.state.slots::<H::Id>()?, &mut workspace), root, None)?.files)
    };
    let files = read().or_else(|_| {
        let (commit, directory) = match job.state.slots::<H::Id>()?.active() {
            Some(slot) if stored.version == 2 => (slot.commit(), job.directory),
            _ => (root, &[][..]),
        };
        Job { want: Want::Id(commit), directory, afresh: true, signers: None, ..*job }
            .run::<H>(remote)?;
        read()
    });
    files.or_else(|error| if force { Ok(Files::new()) } else { Err(error) }).with_context(|| {
        let path = job.state.path();
        format!("{}: cannot tell which files it brought; --force goes ahead", path.display())
    })
}

/// Which of a branch and a tag called `name` DIR has followed, if its slot tells.
///
/// A tag without annotation is never chosen: anybody who may push one could point it at the commit.
pub fn full_name<H: Hash>(
    job: &Job<H::Id>,
    name: &[u8],
    remote: &mut Remote,
) -> Result<Option<Vec<u8>>> {
    let slots = job.state.slots::<H::Id>()?;
    let Some(slot) = slots.active() else { return Ok(None) };
    let kind = if slot.target() == slot.commit() { "refs/heads/" } else { "refs/tags/" };
    let full_name = [kind.as_bytes(), name].concat();
    let mut session = Session::new(Want::RefBytes(&full_name), None)?.without_pack();
    let listed = download::<H>(&mut session, job.limits, remote, &job.state.temporary()?)?;
    Ok((listed == Fetched::Listed(slot.target())).then_some(full_name))
}
