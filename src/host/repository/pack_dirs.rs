//! Opening the packs of a store, and listing its directories again when git may have changed them.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::vec::Vec;

use super::content::Content;
use super::error::{RepositoryError, Result};
use super::layout::StoreKind;
use super::listing::pack_files;
use super::lock;
use super::objects::Database;
use super::packs::StoredPack;
use crate::basics::error::ErrorKind;
use crate::basics::hash::Hasher;
use crate::formats::idx::Idx;

/// How often the packs may change while they are being opened.
const MOST_LISTINGS: usize = 100;

/// The coarsest clock of a file system. A later change of a directory this old gives it another time.
const TICK: Duration = Duration::from_secs(2);

/// What is known of the directories of packs.
#[derive(Default)]
pub(super) struct Listing {
    /// Their times before they were last listed, if those tell of any change.
    times: Option<Vec<Option<SystemTime>>>,
    paths: Vec<PathBuf>,
    /// The packs that have been opened or left out.
    tried: HashSet<PathBuf>,
    /// Why a pack or a directory is left out.
    left_out: Vec<RepositoryError>,
    /// Whether the packs are others than when the store was opened.
    pub(super) has_changed: bool,
}

impl<H: Hasher + Clone + Send> Database<H> {
    pub(super) fn open_packs(&self) -> Result<()> {
        let (layout, hasher) = (&self.layout, &self.hasher);
        let lone = match &layout.kind {
            StoreKind::Pack(pack, idx) => {
                Some(StoredPack::of_file(layout, hasher, &layout.path, pack, idx.clone())?)
            }
            StoreKind::Bundle(bytes) => Some(StoredPack::of_bundle(layout, hasher, bytes)?),
            StoreKind::Directory => None,
        };
        lone.into_iter().for_each(|pack| _ = self.packs.push(pack));

        let mut listing = lock(&self.listing);
        self.list_packs(&mut listing, |path| StoredPack::listed(layout, hasher, path));
        let Listing { tried, left_out, has_changed, .. } = &mut *listing;
        *has_changed = false;
        for error in left_out {
            // Git may be about to give it its `.idx`.
            if error.kind() == ErrorKind::MissingPack {
                tried.remove(error.path());
            }
            let is_our_limit =
                matches!(error.kind(), ErrorKind::LimitExceeded { .. } | ErrorKind::OutOfMemory);
            // A directory that is only known by its packs is no store without one. Among a
            // repository's objects, git does not look at a pack that needs indexing.
            if layout.objects_dirs.is_empty() && (self.packs.len() == 0 || is_our_limit) {
                return Err(error.clone());
            }
        }
        self.warn(&listing.left_out);
        Ok(())
    }
}

impl<H: Hasher> Database<H> {
    /// Adds the packs that git has finished since the last look.
    pub(super) fn look_for_packs(&self) {
        let mut listing = lock(&self.listing);
        let known = listing.left_out.len();
        self.list_packs(&mut listing, |path| StoredPack::finished(&self.layout.options, path));
        self.warn(&listing.left_out[known..]);
    }

    fn warn(&self, left_out: &[RepositoryError]) {
        left_out
            .iter()
            .for_each(|error| _ = self.layout.warnings.pass_over::<()>(Err(error.clone())));
    }

    /// Lists until two listings agree. One alone may show only a pack that is gone when it is opened.
    fn list_packs(
        &self,
        listing: &mut Listing,
        open: impl Fn(&Path) -> Result<Option<StoredPack<H::Id>>>,
    ) {
        let dirs = &self.layout.pack_dirs;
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
                    Err(error) if listing.tried.insert(dir.clone()) => listing.left_out.push(error),
                    Err(_) => {}
                }
            }
            for path in &paths {
                if listing.tried.contains(path) {
                    continue;
                }
                match open(path) {
                    Ok(None) => continue,
                    Ok(Some(pack)) => _ = self.packs.push(pack),
                    Err(error) => listing.left_out.push(error),
                }
                listing.tried.insert(path.clone());
            }
            if paths == listing.paths {
                return;
            }
            listing.paths = paths;
            listing.has_changed = true;
        }
    }

    /// Fails if objects may be missing because a pack below `dir` is left out. Litter is no loss, nor
    /// is a pack that git does not count since it has no `.idx`.
    pub(super) fn expect_all_packs(&self, dir: &Path) -> Result<()> {
        let load = |path: &Path| self.layout.options.load(path);
        let is_loss = |error: &RepositoryError| {
            let path = error.path();
            let Ok(idx) = load(&path.with_extension("idx")) else { return true };
            if let Some(Ok(idx)) = idx.clone().map(Idx::<H::Id, _>::new) {
                return !(0..idx.count()).all(|at| idx.id(at).is_ok_and(|id| self.holds(&id)));
            }
            let counts = idx.is_some() || self.layout.objects_dirs.is_empty();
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
