//! A store's packs and loose objects as one set of objects, which follows git's repacks.
//!
//! Git puts a new pack in place before it removes what that replaces. So an object that is neither
//! in a known pack nor loose is in a pack that has appeared since, or else it is missing. Of several
//! copies of an object, a sound one stands in for a damaged one.

use core::cell::Cell;
use core::fmt::Display;
use std::io;
use std::path::Path;
use std::string::ToString;
use std::sync::Mutex;
use std::vec::Vec;

use super::content::expect_format;
use super::damage::{Damage, Fault, lies_in_the_copy};
use super::error::{InFile, RepositoryError, Result};
use super::finder::MidxFinder;
use super::layout::{Layout, StoreKind};
use super::lock;
use super::loose::Loose;
use super::omissions::why_missing;
use super::pack_dirs::Packs;
use super::reader::Reader;
use crate::basics::error::{Defect, Device, Error, ErrorKind, FileKind};
use crate::basics::hash::{Hasher, ObjectId, Prefix};
use crate::formats::object::{Kind, Object};
use crate::jobs::store::{Location, Objects, Store, first_in};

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
    pub(super) packs: Packs<H::Id>,
    pub(super) midx: Option<MidxFinder<H::Id>>,
    pub(super) loose: Loose<H::Id>,
    damage: Damage<H::Id>,
    /// No store needs to hold it, so it is never missing.
    empty_tree: H::Id,
    /// The readers that no thread is using, whose caches hold some of these objects.
    pub(super) idle: Mutex<Vec<Reader<H>>>,
}

impl<H: Hasher + Clone + Send> Database<H> {
    pub(super) fn open(layout: Layout, hasher: H) -> Result<Self> {
        expect_format(&layout.path, layout.format, H::Id::FORMAT)?;
        let packs = Packs::open(&layout, &hasher)?;
        let midx =
            layout.pack_dirs.first().map(|dir| MidxFinder::find(dir, &packs, &layout.options));
        Ok(Self {
            packs,
            midx: midx.and_then(|found| layout.warnings.pass_over(found)?),
            loose: Loose::new(&layout),
            damage: Damage::new(),
            empty_tree: Object::new(Kind::Tree, &[]).id(hasher.clone()).in_file(&layout.path)?,
            idle: Mutex::default(),
            layout,
            hasher,
        })
    }

    /// Without the packs that have no usable `.idx`, which git does not read.
    pub(super) fn open_as_git(mut layout: Layout, hasher: H) -> Result<Self> {
        layout.options.unindexed_packs = false;
        Self::open(layout, hasher)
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
        let loose = self.loose.ids(0..=u8::MAX)?;
        self.look_for_packs();
        self.packs.merge_ids(loose, H::Id::ZERO, usize::MAX, |_| true)
    }

    /// The ids that start with `prefix`, as far as `most` from each pack.
    pub(super) fn matching(&self, prefix: &Prefix<H::Id>, most: usize) -> Result<Vec<H::Id>> {
        // One digit leaves the second half of the first byte open.
        let first = prefix.first().as_ref()[0];
        let last = if prefix.to_string().len() < 2 { first | 0xf } else { first };
        let mut loose = self.loose.ids(first..=last)?;
        loose.retain(|id| prefix.matches(id));
        self.look_for_packs();
        self.packs.merge_ids(loose, prefix.first(), most, |id| prefix.matches(id))
    }

    pub(super) fn look_for_packs(&self) {
        self.packs.look(&self.layout);
    }

    /// Fails if objects may be missing because a pack below `dir` is left out.
    pub(super) fn expect_all_packs(&self, dir: &Path) -> Result<()> {
        self.packs.expect_all(dir, &self.layout, |id| self.holds(id))
    }

    fn loose_copies(&self, id: H::Id) -> impl Iterator<Item = Location> {
        self.loose.find(id).map(|number| Location::Loose { part: FIRST_LOOSE + number })
    }

    fn first_copy(&self, id: &H::Id) -> Result<Option<Location>, Error<io::Error>> {
        let known = self.packs.len();
        let packed = match &self.midx {
            Some(midx) => midx.locate(&self.packs, id)?,
            None => self.packs.find(0..known, id)?,
        };
        match packed.or_else(|| self.loose_copies(*id).next()) {
            None if *id != self.empty_tree => {
                self.look_for_packs();
                // A multi-pack-index is read on trust, so it has not the last word.
                let first = if self.midx.is_some() { 0 } else { known };
                self.packs.find(first..self.packs.len(), id)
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

    /// What to add to a message about an object that is not there.
    pub(super) fn why_missing(&self) -> &'static str {
        why_missing(&self.layout, &self.packs)
    }

    /// Every place of an object that is not known to be damaged.
    pub(super) fn copies(&self, id: H::Id) -> impl Iterator<Item = Location> {
        let packed =
            (0..self.packs.len()).filter_map(move |part| self.locate_in(part, &id).ok()?);
        packed.chain(self.loose_copies(id)).filter(|at| self.damage.at(at).is_none())
    }

    /// Another copy of `id`, whose first is damaged.
    #[cold]
    fn instead_of(&self, at: Location, id: &H::Id) -> Option<Location> {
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
    fn instead_of_base(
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

    fn locate_from(&self, first: u32, id: &H::Id) -> Result<Option<Location>, Error<io::Error>> {
        let packed = first_in(self, first..self.packs.len(), id)?;
        Ok(packed.or_else(|| self.loose_copies(*id).find(|at| at.part() >= first)))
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

    /// Sets aside the copy in which `error` lies.
    fn recover(&self, error: Error) -> bool {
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

    #[inline]
    fn locate_base(&self, delta: Location, base: Location) -> Result<Location, Error> {
        self.damage.at(&base).map_or(Ok(base), |fault| self.instead_of_base(delta, fault))
    }
}
