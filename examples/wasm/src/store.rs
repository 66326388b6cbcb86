//! The store that an instance reads objects from.

use gitpack::{Engine, Workspace};

#[cfg(feature = "pack")]
use crate::pack::Indexed as Objects;
#[cfg(not(feature = "pack"))]
use crate::packs::Packs as Objects;
use crate::report::Reported;
use crate::subject::Subject;
use crate::{Hash, Id, memory};

pub type Store = gitpack::Store<'static, &'static Objects>;

pub static STORE: Subject<Store> = Subject::new();

pub fn workspace(size: usize) -> Result<&'static mut Workspace<'static, Id>, Reported> {
    let engine = memory::keep(Engine::with_hasher(Hash::new()))?;
    memory::keep(Workspace::new(engine, memory::bytes(size)?))
}

/// Moves to a new workspace of this size.
#[unsafe(no_mangle)]
extern "C" fn reserve(size: usize) {
    STORE.ask(&mut |store| {
        *store = Store::new(*store.objects(), workspace(size)?);
        Ok(())
    });
}
