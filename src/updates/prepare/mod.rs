//! Making prepared updates: [patches](crate::patch) to a release, cut into blobs that any Git server
//! can hold. An updater takes one in place of git's thin pack, for about half the bytes, and can go on
//! with it after a dropped connection or a power cut.
//!
//! ```
//! use gitpack::{hash::Sha1, prepare::Release};
//! # use gitpack::{Engine, IndexedPack, Indexer, Record, Store, Workspace};
//! # static PACK: &[u8] = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
//! # let commit = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
//! # let (mut engine, mut memory, mut records) = (Engine::new(), vec![0; 1 << 16], [Record::EMPTY; 32]);
//! # let mut workspace = Workspace::new(&mut engine, &mut memory);
//! # let table = Indexer::new(&mut workspace).index(PACK, &mut records)?;
//! # let mut store = Store::new(IndexedPack::new(PACK, table)?, &mut workspace);
//!
//! let mut release = Release::new(&mut store, &commit, "README.md")?;
//! for version in release.earlier_versions(&mut store, 3)? {
//!     release.prepare_from(&mut store, &version)?;
//! }
//! release.prepare_from_nothing(&mut store)?;
//! let mut bundle = Vec::new();
//! release.write_bundle(Sha1::new(), &mut bundle)?;
//! assert!(release.updates().iter().all(|update| update.name().starts_with("refs/updates/")));
//! # Ok::<_, gitpack::Error>(())
//! ```
//!
//! `docs/prepared.md` has the release step, the sizes and the format.

mod chain;
mod cut;
mod standalone;

use alloc::string::String;
use alloc::vec;
use alloc::vec::Vec;
use core::fmt;

use embedded_io::Write;
use hashbrown::HashSet;

use self::chain::Chain;
use self::cut::Cutter;
pub use self::standalone::write_standalone;
use crate::basics::crc::crc32;
use crate::basics::error::{Defect, Error, ErrorKind, Misuse};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::zlib::Compression;
use crate::formats::bundle;
use crate::formats::object::{Commit, Kind, Tag, is_lfs_pointer};
use crate::formats::pack::{EntryKind, Writer};
use crate::formats::patch::piece::spell_ref;
use crate::jobs::store::{Objects, Store, StoreError};

/// One image of one commit, and the updates to it that have been prepared. The same calls on the same
/// objects give the same bytes.
pub struct Release<I> {
    commit: I,
    tag: Option<I>,
    time: u64,
    path: Vec<u8>,
    /// The tag if there is one, the commit, and the trees along the path.
    proof: Vec<(Kind, Vec<u8>)>,
    image_id: I,
    image: Vec<u8>,
    updates: Vec<Update<I>>,
}

/// A prepared update.
pub struct Update<I> {
    name: String,
    /// What a device's ref names.
    release: I,
    base: Option<I>,
    chain: Chain<I>,
}

impl<I: ObjectId> Release<I> {
    /// The file at `path` of `revision`, a commit or a tag. For an annotated tag each update is made
    /// twice: for devices that follow the tag, and for those that follow a branch to its commit.
    /// `path` must be spelled as an updater is given it.
    ///
    /// # Errors
    /// See [`Store`]; and what an updater says of a path that is missing, not a plain file, or in Git LFS.
    pub fn new<O: Objects<Id = I>, X: core::error::Error>(
        store: &mut Store<'_, O, X>,
        revision: &I,
        path: impl AsRef<[u8]>,
    ) -> Result<Self, StoreError<O, X>> {
        let (path, commit, mut proof) =
            (path.as_ref(), store.peel(revision, Kind::Commit)?, vec![]);
        let tag = Some(*revision).filter(|id| *id != commit);
        if tag.is_some() {
            proof.push((Kind::Tag, store.read_as(revision, Kind::Tag)?.to_vec()));
        }
        let bytes = store.read_as(&commit, Kind::Commit)?;
        let time = Commit::<I>::new(bytes)?.time();
        proof.push((Kind::Commit, bytes.to_vec()));
        let image_id = find(store, &commit, path, |tree| proof.push((Kind::Tree, tree.to_vec())))?;
        let image = store.read_as(&image_id, Kind::Blob)?.to_vec();
        if is_lfs_pointer(image.len() as u64, &image) {
            return Err(ErrorKind::LfsPointer.into());
        }
        Ok(Self { commit, tag, time, path: path.into(), proof, image_id, image, updates: vec![] })
    }

    /// The last commits that have `count` other images at the path, the latest first. It follows first
    /// parents as far as the store has them and they have such a file.
    ///
    /// # Errors
    /// See [`Store`].
    pub fn earlier_versions<O: Objects<Id = I>, X: core::error::Error>(
        &self,
        store: &mut Store<'_, O, X>,
        count: usize,
    ) -> Result<Vec<I>, StoreError<O, X>> {
        // Commits too, since a damaged store may have one that is its own ancestor.
        let (mut seen, mut found) = (HashSet::new(), vec![]);
        seen.insert(self.image_id);
        let mut commit = self.commit;
        while found.len() < count && seen.insert(commit) {
            match Commit::new(store.read_as(&commit, Kind::Commit)?)?.parents().next() {
                Some(parent) => commit = parent,
                None => break,
            }
            if !store.contains(&commit)? {
                break;
            }
            match find(store, &commit, &self.path, |_| {}) {
                Ok(image) => found.extend(seen.insert(image).then_some(commit)),
                Err(it) if matches!(it.kind(), ErrorKind::PathNotFound | ErrorKind::WrongKind) => {
                    break;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(found)
    }

    /// Prepares an update for devices that run the image of `revision`, a commit or a tag, and applies
    /// it to check it. It gives what is new: nothing for the release's own image, or for a known one.
    ///
    /// # Errors
    /// As for [`new`](Self::new), and [`Misuse::OutOfRange`] for an image of 2 GiB or more.
    pub fn prepare_from<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
        revision: &I,
    ) -> Result<&[Update<I>], StoreError<O, X>> {
        let commit = store.peel(revision, Kind::Commit)?;
        let base = find(store, &commit, &self.path, |_| {})?;
        self.prepare(store, Some(base))
    }

    /// The same for devices that do not know what they run.
    ///
    /// # Errors
    /// [`Misuse::OutOfRange`] for an image of 2 GiB or more, or if the hasher fails.
    pub fn prepare_from_nothing<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
    ) -> Result<&[Update<I>], StoreError<O, X>> {
        self.prepare(store, None)
    }

    fn prepare<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
        base: Option<I>,
    ) -> Result<&[Update<I>], StoreError<O, X>> {
        let before = self.updates.len();
        if base == Some(self.image_id) || self.updates.iter().any(|update| update.base == base) {
            return Ok(&[]);
        }
        let (old, mut cutter) =
            (base.map_or(Ok(&[][..]), |id| store.read_as(&id, Kind::Blob))?, Cutter::new());
        for (kind, bytes) in &self.proof {
            cutter.add_whole(*kind, bytes)?;
        }
        cutter.add_image(old, &self.image)?;
        let pieces = cutter.finish();
        // Those who follow the commit get no piece for the tag.
        let for_commit = self.tag.map(|_| (self.commit, 1, pieces[1..].to_vec()));
        let chains = [(self.revision(), 0, pieces)].into_iter().chain(for_commit);

        let name_for = |release: I| {
            let (mut name, key) = ([0; _], base.as_ref().map_or(&[][..], I::as_ref));
            spell_ref(&mut name, release.as_ref(), crc32(0, &self.path), key);
            name
        };
        // The image's pieces stay the same when the commit is tagged again, so downloads go on.
        let salt = crc32(0, &name_for(self.commit)) as u8;
        let mut checked = Vec::new();
        for (release, skipped, mut pieces) in chains {
            cut::number(&mut pieces, salt);
            let proof = self.proof[skipped..].iter().map(|(_, bytes)| &bytes[..]);
            if !cut::make(&pieces, old, proof.chain([&self.image[..]])) {
                return Err(Defect::ObjectId.into());
            }
            checked.push((name_for(release).map(char::from).iter().collect(), release, pieces));
        }
        for (name, release, pieces) in checked {
            let chain = Chain::link(pieces, self.time, store.hasher())?;
            self.updates.push(Update { name, release, base, chain });
        }
        Ok(&self.updates[before..])
    }

    /// The date by which a device orders it, in Unix seconds: the tag's if there is one, and else the
    /// committer's.
    pub fn date(&self) -> u64 {
        match self.proof.first() {
            Some((Kind::Tag, bytes)) => Tag::<I>::new(bytes).map_or(0, |tag| tag.time()),
            _ => self.time,
        }
    }

    /// The annotated tag if there is one, and else the commit.
    fn revision(&self) -> I {
        self.tag.unwrap_or(self.commit)
    }

    /// Those of the updates that serve devices whose ref names the revision itself. A
    /// [standalone file](write_standalone) has just these.
    pub fn updates_for_revision(&self) -> impl Iterator<Item = &Update<I>> {
        self.updates.iter().filter(|update| update.release == self.revision())
    }

    /// Those that have been prepared.
    pub fn updates(&self) -> &[Update<I>] {
        &self.updates
    }

    /// Writes a bundle with a ref for each update, and with no prerequisites.
    ///
    /// # Errors
    /// [`Misuse::Empty`] if there is none, or if the sink or the hasher fails.
    pub fn write_bundle<H: Hasher<Id = I>, W: Write>(
        &self,
        hasher: H,
        out: W,
    ) -> Result<(), Error<W::Error>> {
        write_bundle(core::slice::from_ref(self), hasher, out)
    }
}

/// [`Release::write_bundle`] for several images.
///
/// # Errors
/// As for that, and [`Misuse::Repeated`] for an image that is there twice.
pub fn write_bundle<H: Hasher, W: Write>(
    releases: &[Release<H::Id>],
    hasher: H,
    mut out: W,
) -> Result<(), Error<W::Error>> {
    let (mut header, mut seen) = (bundle::Header::new(), HashSet::new());
    let updates = || releases.iter().flat_map(Release::updates);
    for update in updates() {
        header.add_ref(&update.name, update.chain.tip)?;
    }
    let objects = updates().flat_map(|update| &update.chain.objects);
    let objects: Vec<_> = objects.filter(|(id, ..)| seen.insert(*id)).collect();
    header.write(&mut out)?;
    let count = objects.len().try_into().or(Err(Misuse::OutOfRange))?;
    // A server passes these streams on as they are, to every device.
    let best = Compression::new().with_level(9).map_err(|error| error.kind())?;
    let mut writer = Writer::new(count, hasher, out)?.with_compression(best);
    for (id, kind, bytes) in objects {
        writer.add(*id, EntryKind::Whole(*kind), bytes)?;
    }
    writer.finish().map(drop)
}

impl<I: ObjectId> Update<I> {
    /// Its ref.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The id of the image that it starts from, if any.
    pub fn base(&self) -> Option<I> {
        self.base
    }

    /// About how many bytes a device receives for it, with a server's usual compression and without the
    /// protocol.
    pub fn size(&self) -> u64 {
        self.chain.size
    }
}

/// The plain file at `path`. Each tree on the way is shown to `passing`.
fn find<O: Objects, X: core::error::Error>(
    store: &mut Store<'_, O, X>,
    commit: &O::Id,
    path: &[u8],
    mut passing: impl FnMut(&[u8]),
) -> Result<O::Id, StoreError<O, X>> {
    let root = Commit::new(store.read_as(commit, Kind::Commit)?)?.tree();
    store.find_image(root, path, |_, tree| {
        passing(tree);
        Ok(())
    })
}

impl<I: ObjectId> fmt::Debug for Release<I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut release = f.debug_struct("Release");
        release
            .field("commit", &self.commit)
            .field("updates", &self.updates)
            .finish_non_exhaustive()
    }
}

impl<I: ObjectId> fmt::Debug for Update<I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut update = f.debug_struct("Update");
        update.field("name", &self.name).field("size", &self.size()).finish_non_exhaustive()
    }
}
