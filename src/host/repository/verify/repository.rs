//! Checking that a repository's refs can be read, and that it has all that they reach.

use std::collections::HashSet;
use std::vec::Vec;

use super::Hash;
use crate::basics::error::ErrorKind;
use crate::basics::hash::ObjectId;
use crate::formats::object::Kind;
use crate::host::repository::closure::{Closure, parents};
use crate::host::repository::error::{RepositoryError, Result};
use crate::host::repository::layout::Layout;
use crate::host::repository::objects::Database;
use crate::host::repository::refs::RefStore;
use crate::jobs::store::{Objects, Store};

/// The refs that git would call broken, and the files of many refs that are damaged.
pub(super) fn ref_faults<H: Hash>(layout: &Layout) -> Result<Vec<RepositoryError>> {
    let refs = RefStore::<H::Id>::open(layout)?;
    let tables = refs.table_faults();
    let mut faults = refs.all().map_or_else(|error| [error].into(), |(_, broken)| broken);
    faults.retain(|error| tables.iter().all(|it| it.path() != error.path()));
    Ok([faults, tables].concat())
}

/// Checks that git finds all that the refs reach, but for what a shallow or partial clone does without.
pub(super) fn expect_whole<H: Hash>(layout: &Layout) -> Result<()> {
    layout.expect_understood()?;
    let refs = RefStore::<H::Id>::open(layout)?.complete()?;
    let database = Database::open_as_git(layout.clone(), H::default())?;
    let mut reader = database.reader();
    // Each of its own objects has just been hashed.
    let has_alternates = database.layout.objects_dirs.len() > 1;
    let store = &mut Store::owning(&database, reader.workspace()).with_id_check(has_alternates);

    let shallow = database.layout.shallow_commits()?;
    let excused: HashSet<_> =
        shallow.iter().flat_map(|id| parents(store, id).unwrap_or_default()).collect();
    let holds = |id: &H::Id| !excused.contains(id) && database.holds(id);
    let closure = Closure::of(store, refs.values().copied(), &holds)
        .and_then(|closure| closure.expect_blobs(store).map(|()| closure));
    let mut absent = closure.map_err(|error| database.explain(error))?.absent;
    absent.retain(|(id, _)| !excused.contains(id));

    // A partial clone may lack what the objects from its server name.
    let promisors = database.packs.iter().filter(|pack| pack.beside("promisor").exists());
    let mut from_server = Vec::new();
    for pack in promisors.filter(|_| !absent.is_empty()) {
        let listed = pack.objects.list_entries(0, &mut |id, _, _| from_server.push(id));
        listed.map_err(|error| database.explain(error))?;
    }
    let promised = Closure::of(store, from_server, &holds).map_err(|it| database.explain(it))?;
    let promised: HashSet<_> = promised.absent.into_iter().map(|(id, _)| id).collect();
    match absent.into_iter().find(|(id, _)| !promised.contains(id)) {
        Some((id, kind)) => Err(lacking(&database.layout.path, id, kind, "is missing")),
        None => Ok(()),
    }
}

/// The error for a store whose refs reach `id`, which it lacks.
pub(super) fn lacking(
    path: &std::path::Path,
    id: impl ObjectId,
    kind: Option<Kind>,
    which: &str,
) -> RepositoryError {
    let message = match kind {
        Some(kind) => std::format!("its refs reach the {kind} {id}, which {which}"),
        None => std::format!("a ref points to {id}, which {which}"),
    };
    RepositoryError::new(ErrorKind::NotFound, path, message)
}
