//! A store's packs and loose objects as one set of objects, which follows git's repacks.
//!
//! Git puts a new pack in place before it removes what that replaces. So an object that is neither
//! in a known pack nor loose is in a pack that has appeared since, or else it is missing. Packs are
//! only ever added, and one that git has removed can still be read through its descriptor or map.

use core::cell::Cell;
use core::fmt::Display;
use std::io;
use std::path::Path;
use std::string::ToString;
use std::sync::Mutex;
use std::vec::Vec;

use super::copies::Damage;
use super::error::{InFile, RepositoryError, Result};
use super::finder::MidxFinder;
use super::layout::{Layout, StoreKind};
use super::lock;
use super::loose::Loose;
use super::pack_dirs::Listing;
use super::packs::StoredPack;
use super::reader::Reader;
use super::shelf::Shelf;
use crate::basics::error::{Device, Error, ErrorKind, FileKind};
use crate::basics::hash::{Hasher, ObjectId, Prefix};
use crate::formats::bundle::Bundle;
use crate::formats::object::{Kind, Object};
use crate::jobs::store::{Location, Objects, Store};

/// Packs have the parts below this one, and loose objects the others, each as it is found.
pub(super) const FIRST_LOOSE: u32 = 1 << 22;
const PARTS: u32 = 1 << 28;

std::thread_local! {
    /// The id that this thread last sought in vain, since an [`Error`] has no room for one.
    static MISSING: Cell<Option<[u8; 32]>> = const { Cell::new(None) };
}

pub(super) type DatabaseStore<'a, 'd, H> = Store<'a, &'d Database<H>, io::Error>;

pub(super) struct Database<H: Hasher> {
    pub(super) layout: Layout,
    pub(super) hasher: H,
    pub(super) packs: Shelf<StoredPack<H::Id>>,
    pub(super) listing: Mutex<Listing>,
    pub(super) midx: Option<MidxFinder<H::Id>>,
    pub(super) loose: Loose<H::Id>,
    pub(super) damage: Damage<H::Id>,
    /// No store needs to hold it, so it is never missing.
    pub(super) empty_tree: H::Id,
    /// The readers that no thread is using, whose caches hold some of these objects.
    pub(super) idle: Mutex<Vec<Reader<H>>>,
}

impl<H: Hasher + Clone + Send> Database<H> {
    pub(super) fn open(layout: Layout, hasher: H) -> Result<Self> {
        layout.expect_format(H::Id::FORMAT)?;
        let mut this = Self {
            packs: Shelf::new(),
            listing: Mutex::default(),
            midx: None,
            loose: Loose::new(&layout),
            damage: Damage::new(),
            empty_tree: Object::new(Kind::Tree, &[]).id(hasher.clone()).in_file(&layout.path)?,
            idle: Mutex::default(),
            layout,
            hasher,
        };
        this.open_packs()?;
        this.midx = this.layout.pack_dirs.first().and_then(|dir| {
            this.layout.warnings.pass_over(MidxFinder::find(
                dir,
                &this.packs,
                &this.layout.options,
            ))?
        });
        Ok(this)
    }

    /// Runs `job` on a store whose cache lasts from one call to the next.
    pub(super) fn with_store<'d, T>(
        &'d self,
        job: impl FnOnce(&mut DatabaseStore<'_, 'd, H>) -> T,
    ) -> T {
        let reader = lock(&self.idle).pop();
        let mut reader = reader.unwrap_or_else(|| self.reader());
        let result = reader.with_store(self, job);
        lock(&self.idle).push(reader);
        result
    }

    pub(super) fn reader(&self) -> Reader<H> {
        Reader::new(self.hasher.clone(), &self.layout.options)
    }
}

impl<H: Hasher> Database<H> {
    /// The id of every object, sorted, each once.
    pub(super) fn ids(&self) -> Result<Vec<H::Id>> {
        self.merge_ids(self.loose.ids(0..=u8::MAX)?, H::Id::ZERO, usize::MAX, |_| true)
    }

    /// The ids that start with `prefix`, as far as `most` from each pack.
    pub(super) fn matching(&self, prefix: &Prefix<H::Id>, most: usize) -> Result<Vec<H::Id>> {
        // One digit leaves the second half of the first byte open.
        let first = prefix.first().as_ref()[0];
        let last = if prefix.to_string().len() < 2 { first | 0xf } else { first };
        let mut loose = self.loose.ids(first..=last)?;
        loose.retain(|id| prefix.matches(id));
        self.merge_ids(loose, prefix.first(), most, |id| prefix.matches(id))
    }

    /// The `loose` ids and, from each pack, up to `most` from `first` on, for as long as it `takes`
    /// them.
    fn merge_ids(
        &self,
        loose: Vec<H::Id>,
        first: H::Id,
        most: usize,
        takes: impl Fn(&H::Id) -> bool,
    ) -> Result<Vec<H::Id>> {
        let mut ids = loose;
        self.look_for_packs();
        for pack in self.packs.iter() {
            let (index, path) = (pack.objects.index(), pack.beside("idx"));
            let (mut low, mut high) = (0, index.count());
            while low < high {
                let middle = low + (high - low) / 2;
                let is_below = index.id(middle).in_file(&path)? < first;
                (low, high) = if is_below { (middle + 1, high) } else { (low, middle) };
            }
            for position in (low..index.count()).take(most) {
                let Some(id) = Some(index.id(position).in_file(&path)?).filter(&takes) else {
                    break;
                };
                ids.push(id);
            }
        }
        ids.sort();
        ids.dedup();
        Ok(ids)
    }

    /// Where `id` is among the packs from the part `first` on.
    pub(super) fn in_packs(
        &self,
        first: u32,
        id: &H::Id,
    ) -> Result<Option<Location>, Error<io::Error>> {
        let found = |(part, pack): (u32, &StoredPack<H::Id>)| {
            let found = pack.objects.locate(id).map_err(|error| error.after_parts(part));
            found.map(|found| found.map(|at| at.after_parts(part))).transpose()
        };
        self.packs.since(first).find_map(found).transpose()
    }

    pub(super) fn loose_copies(&self, id: H::Id) -> impl Iterator<Item = Location> {
        self.loose.find(id).map(|number| Location::Loose { part: FIRST_LOOSE + number })
    }

    fn first_copy(&self, id: &H::Id) -> Result<Option<Location>, Error<io::Error>> {
        let known = self.packs.len();
        let packed = match &self.midx {
            Some(midx) => midx.locate(self, id)?,
            None => self.in_packs(0, id)?,
        };
        match packed.or_else(|| self.loose_copies(*id).next()) {
            None if *id != self.empty_tree => {
                self.look_for_packs();
                // A multi-pack-index is read on trust, so it has not the last word.
                self.in_packs(if self.midx.is_some() { 0 } else { known }, id)
            }
            found => Ok(found),
        }
    }

    /// Whether the object is there. If that cannot be told, reading it gives the error.
    pub(super) fn holds(&self, id: &H::Id) -> bool {
        !matches!(self.locate(id), Ok(None))
    }

    /// An error of reading this store, with the name of the file that it is in. It must be the
    /// thread's latest, if a missing object is to be named.
    pub(super) fn explain<E>(&self, error: Error<E>) -> RepositoryError
    where
        Error<E>: Display,
    {
        let (part, kind) = (error.part().unwrap_or(u32::MAX), error.kind());
        let path = match self.packs.get(part) {
            Some(pack) if error.file() == Some(FileKind::Idx) => Some(pack.beside("idx")),
            Some(pack) => Some(pack.path.clone()),
            None => part.checked_sub(FIRST_LOOSE).and_then(|number| self.loose.path(number)),
        };
        let path = path.as_ref().unwrap_or(&self.layout.path);
        if kind != ErrorKind::NotFound {
            return RepositoryError::new(kind, path, error);
        }
        let error = RepositoryError::new(kind, path, format_args!("{error}{}", self.why_missing()));
        match MISSING.take().and_then(|bytes| H::Id::from_slice(&bytes[..H::Id::LEN])) {
            Some(id) => error.about(id),
            None => error,
        }
    }

    /// The same, for a job that writes to the caller's writer.
    pub(super) fn explain_with_sink(
        &self,
        error: Error<Device<io::Error, io::Error, io::Error>>,
    ) -> RepositoryError {
        match error.device() {
            Some(Device::Sink(_)) => RepositoryError::of_sink(error),
            _ => self.explain(error),
        }
    }

    pub(super) fn is_partial_clone(&self) -> bool {
        self.packs.iter().any(|pack| pack.beside("promisor").exists())
    }

    /// What to add to a message about an object that is not there.
    pub(super) fn why_missing(&self) -> &'static str {
        let has = |dir: &Path, name| dir.join(name).exists();
        if self.is_partial_clone() {
            " (this is a partial clone, and gitpack does not fetch what it lacks)"
        } else if self.layout.common_dir.as_ref().is_some_and(|dir| has(dir, "shallow")) {
            " (this is a shallow clone)"
        } else if let StoreKind::Bundle(bytes) = &self.layout.kind
            && let Ok(bundle) = Bundle::<H::Id, _>::new(bytes)
        {
            match (bundle.prerequisites().next().is_some(), bundle.is_filtered()) {
                (true, _) => " (the bundle builds on prerequisites, which it does not hold)",
                (false, true) => " (the bundle was made with a filter)",
                (false, false) => "",
            }
        } else {
            ""
        }
    }
}

impl<H: Hasher> Objects for Database<H> {
    type Id = H::Id;
    type Error = io::Error;

    fn parts(&self) -> u32 {
        PARTS
    }

    fn locate(&self, id: &H::Id) -> Result<Option<Location>, Error<io::Error>> {
        let found = self.first_copy(id).or_else(|error| {
            let Some(found) = self.copies(*id).next() else { return Err(error) };
            self.layout.warnings.add(self.explain(error).and("reading another copy"));
            Ok(Some(found))
        })?;
        match found {
            // Where all copies are damaged, reading one gives the error.
            Some(at) if self.damage.at(&at).is_some() => {
                return Ok(self.instead_of(at, id).or(found));
            }
            None if *id != self.empty_tree => {
                let mut bytes = [0; 32];
                bytes[..H::Id::LEN].copy_from_slice(id.as_ref());
                MISSING.set(Some(bytes));
            }
            _ => {}
        }
        Ok(found)
    }

    fn locate_in(&self, part: u32, id: &H::Id) -> Result<Option<Location>, Error<io::Error>> {
        let Some(pack) = self.packs.get(part) else { return Ok(None) };
        let found = pack.objects.locate_in(0, id).map_err(|error| error.after_parts(part))?;
        Ok(found.map(|at| at.after_parts(part)))
    }

    #[inline]
    fn read_at<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<io::Error>> {
        match self.packs.get(part) {
            Some(pack) => pack.objects.read_at(0, offset, buf),
            None => self.loose.read_at(part.wrapping_sub(FIRST_LOOSE), offset, buf),
        }
    }

    fn list_entries(
        &self,
        part: u32,
        each: &mut dyn FnMut(H::Id, u64, u32),
    ) -> Result<Option<u64>, Error<io::Error>> {
        let Some(pack) = self.packs.get(part) else { return Ok(None) };
        pack.objects.list_entries(0, each).map_err(|error| error.after_parts(part))
    }

    fn recover(&self, error: Error) -> bool {
        self.blame(error)
    }

    #[inline]
    fn locate_base(&self, delta: Location, base: Location) -> Result<Location, Error> {
        self.damage.at(&base).map_or(Ok(base), |fault| self.instead_of_base(delta, fault))
    }
}
