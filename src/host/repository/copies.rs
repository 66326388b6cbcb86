//! Choosing among the copies of an object, so that a sound one stands in for a damaged one.

use core::sync::atomic::{AtomicUsize, Ordering};
use std::collections::HashMap;
use std::sync::Mutex;
use std::thread::{self, ThreadId};

use super::error::RepositoryError;
use super::layout::StoreKind;
use super::lock;
use super::objects::{Database, DatabaseStore, FIRST_LOOSE};
use super::reader::CACHE;
use crate::basics::error::{Defect, Error, ErrorKind, FileKind};
use crate::basics::hash::Hasher;
use crate::jobs::store::{Location, Objects};

/// Why a copy cannot be read, and what it is a copy of, if an entry starts there at all.
#[derive(Clone, Copy)]
pub(super) struct Fault<I> {
    cause: Error,
    id: Option<I>,
}

/// The copies that have been found damaged.
pub(super) struct Damage<I> {
    faults: Mutex<HashMap<Location, Fault<I>>>,
    /// How many there are, which spares a sound repository the lock.
    count: AtomicUsize,
    /// How many there were when each thread last failed. Another may have found the same damage first.
    seen: Mutex<HashMap<ThreadId, usize>>,
}

impl<I: Copy> Damage<I> {
    pub(super) fn new() -> Self {
        Self { faults: Mutex::default(), count: AtomicUsize::new(0), seen: Mutex::default() }
    }

    #[inline]
    pub(super) fn at(&self, location: &Location) -> Option<Fault<I>> {
        if self.count.load(Ordering::Acquire) == 0 {
            return None;
        }
        lock(&self.faults).get(location).copied()
    }

    fn add(&self, location: Location, fault: Fault<I>) {
        let mut faults = lock(&self.faults);
        faults.entry(location).or_insert(fault);
        self.count.store(faults.len(), Ordering::Release);
    }

    fn has_grown(&self) -> bool {
        let count = self.count.load(Ordering::Acquire);
        lock(&self.seen).insert(thread::current().id(), count) != Some(count)
    }
}

/// Whether another copy could do better. What is wrong inside an object is wrong in all of them.
pub(super) fn lies_in_the_copy(kind: ErrorKind) -> bool {
    match kind {
        ErrorKind::Corrupt(Defect::Commit | Defect::Tree | Defect::Tag) => false,
        ErrorKind::Corrupt(_) | ErrorKind::Truncated | ErrorKind::MissingBase => true,
        kind => kind == ErrorKind::Read,
    }
}

/// An object that is cached is whole before any of it is passed on. What is passed on of a larger one
/// cannot be taken back, so its copies are tried first, for as long as there is a choice.
pub(super) fn find_sound_copy<H: Hasher>(store: &mut DatabaseStore<'_, '_, H>, id: &H::Id) {
    let database = *store.objects();
    let cached = database.layout.options.memory.min(CACHE) / 8;
    if store.size(id).is_ok_and(|size| size > cached) {
        let spares = database.copies(*id).count().saturating_sub(1);
        // Each failure sets a copy aside.
        let _ = (0..spares).any(|_| store.stream(id, &mut |_, _| Ok(())).is_ok());
    }
}

impl<H: Hasher> Database<H> {
    /// Every place of an object that is not known to be damaged.
    pub(super) fn copies(&self, id: H::Id) -> impl Iterator<Item = Location> {
        let packed =
            (0..self.packs.len()).filter_map(move |part| self.locate_in(part, &id).ok()?);
        packed.chain(self.loose_copies(id)).filter(|at| self.damage.at(at).is_none())
    }

    /// Sets aside the copy in which `error` lies, and tells whether another attempt may do better.
    pub(super) fn blame(&self, error: Error) -> bool {
        let is_one_file = !matches!(self.layout.kind, StoreKind::Directory);
        let at = match (error.part(), error.file(), error.offset()) {
            _ if is_one_file || !lies_in_the_copy(error.kind()) => return false,
            (Some(part @ FIRST_LOOSE..), ..) if self.loose.is_gone(part - FIRST_LOOSE) => {
                return true;
            }
            (Some(part @ FIRST_LOOSE..), ..) => Location::Loose { part },
            // A pack that could not be read once may be sound.
            _ if error.kind() == ErrorKind::Read => return false,
            (Some(part), Some(FileKind::Pack), Some(offset)) => Location::Packed { part, offset },
            _ => return false,
        };
        if self.damage.at(&at).is_none() {
            self.set_aside(at, error);
        }
        self.damage.has_grown()
    }

    /// Another copy of `id`, whose first is damaged.
    #[cold]
    pub(super) fn instead_of(&self, at: Location, id: &H::Id) -> Option<Location> {
        let spare = self.copies(*id).next()?;
        if self.damage.at(&at)?.id != Some(*id) {
            let message =
                format_args!("its offset for {id} is wrong; going by the pack's own index");
            let path = &self.midx.as_ref()?.path;
            self.layout.warnings.add(RepositoryError::new(Defect::Offset, path, message));
        }
        Some(spare)
    }

    /// Another copy of a base that has this `fault`. If there is none, `delta` is as good as damaged.
    #[cold]
    pub(super) fn instead_of_base(
        &self,
        delta: Location,
        Fault { cause, id }: Fault<H::Id>,
    ) -> Result<Location, Error> {
        id.and_then(|id| self.copies(id).next()).ok_or_else(|| {
            self.set_aside(delta, cause);
            cause
        })
    }

    fn set_aside(&self, at: Location, cause: Error) {
        let id = match at {
            Location::Packed { part, offset } => {
                self.packs.get(part).and_then(|it| it.id_at(offset))
            }
            _ => self.loose.id(at.part().wrapping_sub(FIRST_LOOSE)),
        };
        self.damage.add(at, Fault { cause, id });
        if let Some(id) = id.filter(|id| self.copies(*id).next().is_some()) {
            let warning = self.explain(cause).and(format_args!("reading another copy of {id}"));
            self.layout.warnings.add(warning);
        }
    }
}
