//! Making packs: from the objects of a store, from two files, from a thin pack and its bases, or
//! from changes to a commit.
//!
//! [`Packer::have`] leaves objects out. The pack is thin, with deltas on them, only under
//! [`Options::with_thin`].
//!
//! ```
//! use gitpack::packer::Packer;
//! use gitpack::{Engine, IndexedPack, Store, Workspace, hash::Sha1, idx::Idx};
//! # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
//! # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
//! # let commit = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
//!
//! let (mut engine, mut memory) = (Engine::new(), vec![0; 1 << 20]);
//! let mut workspace = Workspace::growing(&mut engine, &mut memory);
//! let mut store = Store::new(IndexedPack::new(pack, Idx::new(idx)?)?, &mut workspace);
//!
//! let mut out = Vec::new();
//! let plan = Packer::new().want(commit).plan(&mut store)?;
//! let table = plan.write(&mut store, Sha1::new(), &mut out)?;
//! assert!(table.find(&commit).is_some());
//! # Ok::<_, gitpack::Error>(())
//! ```

mod commits;
mod diff;
mod draft;
mod item;
mod options;
#[cfg(feature = "fast")]
mod parallel;
mod plan;
mod reuse;
mod search;
mod similar;
mod stored;
mod thin;
mod walk;
mod window;

use alloc::vec::Vec;

pub use diff::diff;
pub use draft::{Committed, Draft};
pub use options::Options;
pub use plan::Plan;
pub use thin::complete;

use crate::basics::error::{Device, Trap};
use crate::basics::hash::ObjectId;
use crate::basics::source::Source;
use crate::formats::bitmap::{Bitmap, Ranked};
use crate::formats::pack::Written;
use crate::jobs::history::HistoryError;
use crate::jobs::reach::Answers;
use crate::jobs::read::{self, with_devices};
use crate::jobs::store::{Objects, Store, StoreError};

/// Says what a pack is to hold.
///
/// ```
/// use gitpack::hash::Sha1;
/// use gitpack::packer::{Options, Packer};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let (mut engine, mut memory) = (gitpack::Engine::new(), [0; 8192]);
/// # let mut workspace = gitpack::Workspace::new(&mut engine, &mut memory);
/// # let objects = gitpack::IndexedPack::new(pack, gitpack::idx::Idx::new(idx)?)?;
/// # let mut store = gitpack::Store::new(objects, &mut workspace);
/// # let parent = "955544928520076a86a5adbd8ddb660c54b27a28".parse()?;
///
/// let mut packer = Packer::new().with_options(Options::new().with_thin(true));
/// let plan = packer.want(head).have(parent).plan(&mut store)?;
/// let mut thin = Vec::new();
/// let table = plan.write(&mut store, Sha1::new(), &mut thin)?;
/// // The commit, two trees and the three files that it changes.
/// assert_eq!(table.count(), 6);
/// assert_eq!(plan.prerequisites(), [parent]);
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Packer<I> {
    wants: Vec<I>,
    haves: Vec<I>,
    shallow: Vec<I>,
    objects: Vec<I>,
    options: Options,
}

impl<I: ObjectId> Packer<I> {
    /// A packer of nothing yet, with the default options.
    pub fn new() -> Self {
        let (none, options) = (Vec::new, Options::new());
        Self { wants: none(), haves: none(), shallow: none(), objects: none(), options }
    }

    /// Replaces the options.
    #[must_use]
    pub fn with_options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// Packs this commit, tag, tree or blob, and all that it reaches.
    pub fn want(&mut self, id: I) -> &mut Self {
        self.wants.push(id);
        self
    }

    /// The receiver has this object and all that it reaches. One that the store lacks is ignored.
    ///
    /// As with git, files are left out by the trees of the commits that the wanted ones build on; a
    /// file that comes back from further in the past is sent again, unless the plan is made
    /// [with a bitmap](Self::plan_with_bitmap).
    pub fn have(&mut self, id: I) -> &mut Self {
        self.haves.push(id);
        self
    }

    /// Takes this commit to have no parents, as in a shallow repository.
    pub fn shallow(&mut self, id: I) -> &mut Self {
        self.shallow.push(id);
        self
    }

    /// Packs this object, but nothing for its sake.
    pub fn object(&mut self, id: I) -> &mut Self {
        self.objects.push(id);
        self
    }

    /// Finds the objects, reading the commits and trees. It takes about 150 bytes for each.
    ///
    /// # Errors
    /// If a wanted object is missing, malformed or of another kind than its tree says, a limit of
    /// the store's workspace is passed, or the store fails.
    pub fn plan<O: Objects<Id = I>, X: core::error::Error>(
        &self,
        store: &mut Store<'_, O, X>,
    ) -> Result<Plan<I>, StoreError<O, X>> {
        let limits = store.limits();
        let mut reader = Trap::new(store);
        let found =
            walk::walk(self, &mut reader, None).map_err(|e| e.with_device(reader.take()))?;
        Ok(Plan::new(found, self.options, limits))
    }

    /// As [`plan`](Self::plan), but it leaves out everything that the
    /// [prerequisites](Plan::prerequisites) reach, however far back. A pack that
    /// [reuses](Options::with_reuse) entries, for a receiver that has nothing, needs hardly a tree read.
    ///
    /// The bitmap is believed, so [verify](Bitmap::verify) it first. It is not used if a commit is
    /// [shallow](Self::shallow).
    ///
    /// # Errors
    /// As `plan`, or if the bitmap is damaged.
    pub fn plan_with_bitmap<O, R, S, X>(
        &self,
        store: &mut Store<'_, O, X>,
        bitmap: &Bitmap<R, S>,
    ) -> Result<Plan<I>, HistoryError<O, S, X>>
    where
        O: Objects<Id = I>,
        R: Ranked<Id = I>,
        S: Source<Error = R::Error>,
        X: core::error::Error,
    {
        let answers = Answers::new(bitmap).map_err(|error| error.map_device(Device::Base))?;
        let (limits, mut reader) = (store.limits(), Trap::new(store));
        let found = walk::walk(self, &mut reader, Some(&answers))
            .map_err(|error| with_devices(error, reader.take(), answers.bitmap.take()))?;
        Ok(Plan::new(found, self.options, limits))
    }
}

impl<I: ObjectId> Default for Packer<I> {
    fn default() -> Self {
        Self::new()
    }
}
