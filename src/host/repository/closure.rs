//! What some objects reach in a store that need not be whole.

use std::vec::Vec;

use crate::basics::error::Trap;
use crate::basics::hash::ObjectId;
use crate::formats::object::{Commit, Kind, Object};
use crate::jobs::reach::reached;
use crate::jobs::store::{Objects, Store, StoreError};

/// Those of the commit `id`, in order.
pub(super) fn parents<O: Objects, X: core::error::Error>(
    store: &mut Store<'_, O, X>,
    id: &O::Id,
) -> Result<Vec<O::Id>, StoreError<O, X>> {
    Ok(Commit::new(store.read_as(id, Kind::Commit)?)?.parents().collect())
}

pub(super) struct Closure<I> {
    /// The objects that are there, each with the kind that it should have.
    pub(super) found: Vec<(I, Kind)>,
    /// Those that are not, each with that kind if anything but a tip names it.
    pub(super) absent: Vec<(I, Option<Kind>)>,
}

impl<I: ObjectId> Closure<I> {
    /// Goes from `tips` through the objects that the store `holds`.
    pub(super) fn of<O: Objects<Id = I>, X: core::error::Error>(
        store: &mut Store<'_, O, X>,
        tips: impl IntoIterator<Item = I>,
        holds: &dyn Fn(&I) -> bool,
    ) -> Result<Self, StoreError<O, X>> {
        let empty_tree = Object::new(Kind::Tree, &[]).id(store.hasher())?;
        let (tips, absent): (Vec<_>, Vec<_>) = tips.into_iter().partition(holds);
        let mut absent: Vec<_> = absent.into_iter().map(|id| (id, None)).collect();
        let (mut reader, mut found) = (Trap::new(store), Vec::new());
        let reached = reached(&mut reader, &tips, holds);
        for (id, kind) in reached.map_err(|error| error.with_device(reader.take()))? {
            if holds(&id) { found.push((id, kind)) } else { absent.push((id, Some(kind))) }
        }
        absent.retain(|(id, _)| *id != empty_tree);
        Ok(Self { found, absent })
    }

    /// Checks that what a tree calls a file is one. The walk has read all other objects.
    #[cfg(feature = "sha256")]
    pub(super) fn expect_blobs<O: Objects<Id = I>, X: core::error::Error>(
        &self,
        store: &mut Store<'_, O, X>,
    ) -> Result<(), StoreError<O, X>> {
        for (id, _) in self.found.iter().filter(|(_, kind)| *kind == Kind::Blob) {
            if store.kind(id)? != Kind::Blob {
                return Err(crate::ErrorKind::WrongKind.into());
            }
        }
        Ok(())
    }
}
