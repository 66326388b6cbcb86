//! Writing the files that git derives from its objects: commit-graphs, multi-pack-indexes and bitmaps.

mod bitmap;
mod footing;
mod graph;
mod midx;
mod pending;
mod survey;

use std::vec::Vec;

pub use graph::GraphOptions;
pub use midx::MidxOptions;
pub use pending::PendingWrite;

use super::Repository;
use super::error::Result;
use super::objects::{Database, DatabaseStore};
use crate::basics::error::ErrorKind;
use crate::basics::hash::Hasher;
use crate::formats::object::Kind;

/// How often git may repack while one file is being made.
const MOST_ATTEMPTS: usize = 10;

impl<H: Hasher + Clone + Send> Repository<H> {
    /// Runs `job` on the objects that git reads, and again if a repack has made its result useless.
    fn prepare(&self, job: impl Fn(&Database<H>) -> Result<PendingWrite>) -> Result<PendingWrite> {
        let mut attempts = 1;
        loop {
            let mut database = self.fresh()?;
            let is_among_objects = !database.layout.objects_dirs.is_empty();
            if is_among_objects && database.packs.iter().any(|pack| !pack.has_idx) {
                database =
                    Database::open_as_git(database.layout.clone(), database.hasher.clone())?.into();
            }
            let result =
                job(&database).and_then(|pending| pending.expect_packs().map(|()| pending));
            database.look_for_packs();
            if result.is_ok() || !database.packs.have_changed() || attempts == MOST_ATTEMPTS {
                return result;
            }
            attempts += 1;
        }
    }
}

/// The commits that `named` ids lead to. A ref to a missing object is an error, but outside a
/// repository nothing says that a tag comes with its target.
fn commits_of<H: Hasher>(
    store: &mut DatabaseStore<'_, '_, H>,
    named: impl IntoIterator<Item = (Vec<u8>, H::Id)>,
) -> Result<Vec<H::Id>> {
    let (database, mut commits) = (*store.objects(), Vec::new());
    for (name, id) in named {
        // A commit that is needed is read later.
        if store.kind(&id).is_ok_and(|kind| kind == Kind::Commit) {
            commits.push(id);
            continue;
        }
        match store.peel(&id, Kind::Commit).map_err(|error| database.explain(error)) {
            Err(error) if error.kind() == ErrorKind::WrongKind => {}
            Err(error) if error.kind() == ErrorKind::NotFound && name.is_empty() => {}
            Err(error) if !name.is_empty() => return Err(error.about(name.escape_ascii())),
            commit => commits.push(commit?),
        }
    }
    Ok(commits)
}
