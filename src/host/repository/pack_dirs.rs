//! The packs of a store, whose directories are listed again when git may have changed them.
//!
//! Packs are only ever added. One that git has removed can still be read through its descriptor or map.

use core::sync::atomic::{AtomicUsize, Ordering};
use std::collections::HashSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, SystemTime};
use std::vec::Vec;
use std::{fs, io};

use super::content::Content;
use super::error::{InFile, RepositoryError, Result};
use super::layout::{Layout, StoreKind};
use super::listing::pack_files;
use super::lock;
use super::packs::StoredPack;
use super::shelf::Shelf;
use super::whereabouts::Whereabouts;
use crate::basics::error::{Error, ErrorKind};
use crate::basics::hash::{Hasher, ObjectId};
use crate::formats::idx::Idx;
use crate::jobs::store::{Location, Objects};

/// How often the packs may change while they are being opened.
const MOST_LISTINGS: usize = 100;

/// The coarsest clock of a file system. A later change of a directory this old gives it another time.
const TICK: Duration = Duration::from_secs(2);

/// A look-up tries up to this many packs in about the time that it takes to ask their [`Whereabouts`].
const FEW: usize = 4;

/// What is known of the directories of packs.
#[derive(Default)]
struct Listing {
    /// Their times before they were last listed, if those tell of any change.
    times: Option<Vec<Option<SystemTime>>>,
    paths: Vec<PathBuf>,
    /// The packs that have been opened or left out.
    tried: HashSet<OsString>,
    /// Why a pack or a directory is left out.
    left_out: Vec<RepositoryError>,
    has_changed: bool,
}

/// The packs that have been found so far. The number of each is its part.
pub(super) struct Packs<I> {
    shelf: Shelf<StoredPack<I>>,
    listing: Mutex<Listing>,
    /// How many objects they have.
    objects: AtomicUsize,
    /// How many packs have been tried in vain, beyond a few for each look-up.
    misses: AtomicUsize,
    /// Made once the misses have taken about as long as making it does.
    whereabouts: OnceLock<Option<Whereabouts>>,
}

impl<I: ObjectId> Packs<I> {
    pub(super) fn open<H: Hasher<Id = I> + Clone + Send>(
        layout: &Layout,
        hasher: &H,
    ) -> Result<Self> {
        let mut this = Self {
            shelf: Shelf::new(),
            listing: Mutex::default(),
            objects: AtomicUsize::new(0),
            misses: AtomicUsize::new(0),
            whereabouts: OnceLock::new(),
        };
        let lone = match &layout.kind {
            StoreKind::Pack(pack, idx) => {
                Some(StoredPack::of_file(layout, hasher, &layout.path, pack, idx.clone())?)
            }
            StoreKind::Bundle(bytes) => Some(StoredPack::of_bundle(layout, hasher, bytes)?),
            StoreKind::Directory => None,
        };
        lone.into_iter().for_each(|pack| this.add(pack));

        let mut listing = Listing::default();
        this.list(&layout.pack_dirs, &mut listing, |path| StoredPack::listed(layout, hasher, path));
        for error in &listing.left_out {
            // Git may be about to give it its `.idx`.
            if error.kind() == ErrorKind::MissingPack {
                listing.tried.remove(error.path().as_os_str());
            }
            let is_our_limit =
                matches!(error.kind(), ErrorKind::LimitExceeded { .. } | ErrorKind::OutOfMemory);
            // A directory that is only known by its packs is no store without one. Among a
            // repository's objects, git does not look at a pack that needs indexing.
            if layout.objects_dirs.is_empty() && (this.shelf.len() == 0 || is_our_limit) {
                return Err(error.clone());
            }
        }
        layout.warnings.go_without(listing.left_out.clone());
        this.listing = Mutex::new(Listing { has_changed: false, ..listing });
        Ok(this)
    }

    fn add(&self, pack: StoredPack<I>) {
        self.objects.fetch_add(pack.objects.index().count() as usize, Ordering::Relaxed);
        self.shelf.push(pack);
    }

    /// How many entries they have in all.
    pub(super) fn objects(&self) -> u64 {
        self.objects.load(Ordering::Relaxed) as u64
    }

    /// Adds the packs that git has finished since the last look.
    pub(super) fn look(&self, layout: &Layout) {
        let mut listing = lock(&self.listing);
        let known = listing.left_out.len();
        self.list(&layout.pack_dirs, &mut listing, |it| StoredPack::finished(&layout.options, it));
        layout.warnings.go_without(listing.left_out[known..].to_vec());
    }

    /// Whether a look has found other packs than there were at the start.
    pub(super) fn have_changed(&self) -> bool {
        lock(&self.listing).has_changed
    }

    #[inline]
    pub(super) fn get(&self, part: u32) -> Option<&StoredPack<I>> {
        self.shelf.get(part)
    }

    pub(super) fn len(&self) -> u32 {
        self.shelf.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &StoredPack<I>> {
        (0..self.len()).filter_map(|part| self.get(part))
    }

    /// Whether one is from the server of a partial clone.
    pub(super) fn has_promisor(&self) -> bool {
        self.iter().any(|pack| pack.beside("promisor").exists())
    }

    /// Where `id` is in the first pack that has it. The caller knows that only these `parts` may.
    #[inline]
    pub(super) fn find(
        &self,
        parts: impl IntoIterator<Item = u32>,
        id: &I,
    ) -> Result<Option<Location>, Error<io::Error>> {
        if let Some(Some(known)) = self.whereabouts.get() {
            return self.find_among(known.packs_for(id).chain(known.packs..self.len()), id);
        }
        let mut tried = 0;
        let found = self.find_among(parts.into_iter().inspect(|_| tried += 1), id);
        if tried > FEW
            && self.misses.fetch_add(tried - FEW, Ordering::Relaxed) as u64 > self.objects()
        {
            self.whereabouts.get_or_init(|| Whereabouts::new(self.iter()));
        }
        found
    }

    #[inline]
    fn find_among(
        &self,
        parts: impl IntoIterator<Item = u32>,
        id: &I,
    ) -> Result<Option<Location>, Error<io::Error>> {
        let found = |part| {
            let found = self.get(part)?.objects.locate(id).map_err(|error| error.after_parts(part));
            found.map(|found| found.map(|at| at.after_parts(part))).transpose()
        };
        parts.into_iter().find_map(found).transpose()
    }

    /// Adds to `ids` up to `most` from each pack, from `first` on and for as long as it `takes` them.
    /// Gives them all in order, each once.
    pub(super) fn merge_ids(
        &self,
        mut ids: Vec<I>,
        first: I,
        most: usize,
        takes: impl Fn(&I) -> bool,
    ) -> Result<Vec<I>> {
        for pack in self.iter() {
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

    /// Lists until two listings agree. One alone may show only a pack that is gone when it is opened.
    fn list(
        &self,
        dirs: &[PathBuf],
        listing: &mut Listing,
        open: impl Fn(&Path) -> Result<Option<StoredPack<I>>>,
    ) {
        let time = |dir| fs::metadata(dir).and_then(|dir| dir.modified()).ok();
        let times: Vec<_> = dirs.iter().map(time).collect();
        if listing.times.as_ref() == Some(&times) {
            return;
        }
        let is_old = |time: &SystemTime| time.elapsed().is_ok_and(|age| age > TICK);
        listing.times = times.iter().flatten().all(is_old).then_some(times);

        for _ in 0..MOST_LISTINGS {
            let mut paths = Vec::new();
            for dir in dirs {
                match pack_files(dir) {
                    Ok(found) => paths.extend(found),
                    Err(error) if listing.tried.insert(dir.into()) => listing.left_out.push(error),
                    Err(_) => {}
                }
            }
            for path in &paths {
                if listing.tried.contains(path.as_os_str()) {
                    continue;
                }
                match open(path) {
                    Ok(None) => continue,
                    Ok(Some(pack)) => self.add(pack),
                    Err(error) => listing.left_out.push(error),
                }
                listing.tried.insert(path.into());
            }
            if paths
                .iter()
                .map(|it| it.as_os_str())
                .eq(listing.paths.iter().map(|it| it.as_os_str()))
            {
                return;
            }
            listing.paths = paths;
            listing.has_changed = true;
        }
    }

    /// Fails if a pack below `dir` is left out, unless the store `holds` its objects elsewhere. Litter
    /// is no loss, nor is a pack that git does not count since it has no `.idx`.
    pub(super) fn expect_all(
        &self,
        dir: &Path,
        layout: &Layout,
        holds: impl Fn(&I) -> bool,
    ) -> Result<()> {
        let load = |path: &Path| layout.options.load(path);
        let is_loss = |error: &RepositoryError| {
            let path = error.path();
            let Ok(idx) = load(&path.with_extension("idx")) else { return true };
            if let Some(Ok(idx)) = idx.clone().map(Idx::<I, _>::new) {
                return !(0..idx.count()).all(|at| idx.id(at).is_ok_and(|id| holds(&id)));
            }
            let counts = idx.is_some() || layout.objects_dirs.is_empty();
            let is_pack = |pack| Content::of_file(&pack).is_ok_and(|it| it == Content::Pack);
            path.is_dir()
                || counts
                    && load(&path.with_extension("pack")).map_or(true, |it| it.is_some_and(is_pack))
        };
        let left_out = lock(&self.listing).left_out.clone();
        match left_out.into_iter().find(|error| error.path().starts_with(dir) && is_loss(error)) {
            Some(error) => Err(error.and("its objects would be left out")),
            None => Ok(()),
        }
    }
}
