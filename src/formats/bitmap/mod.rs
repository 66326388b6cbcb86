//! Reachability bitmaps (`.bitmap`): for some commits, all the objects that each reaches.
//!
//! ```text
//! header    "BITM", u16 1, u16 flags, u32 C; the checksum of the pack or multi-pack-index
//! kinds     4 × EWAH: the commits, the trees, the blobs, the tags
//! entries   C × (u32 commit's position, u8 entries back to its XOR base or 0, u8 flags, EWAH)
//!           sections that are not known here, such as pseudo-merges       (optional)
//! table     C × (u32 position, u64 entry's offset, u32 base's row), sorted  (flag 0x10)
//! names     N × u32 hash of the object's path, by position                  (flag 0x04)
//! trailer
//! ```
//!
//! Bit `n` stands for the object of *rank* `n`: its place in the order of the pack. So a bitmap
//! means nothing without its index, which is anything [`Ranked`].
//!
//! The view answers for the commits that have an entry. Under the feature `alloc`,
//! [`history`](crate::history) answers for any, checks the answers, and writes the file.

mod entry;
mod ewah;
mod ranked;
mod set;
mod verify;
#[cfg(feature = "alloc")]
mod write;

use core::ops::Range;

#[cfg(feature = "alloc")]
pub(crate) use entry::Entry;
#[cfg(feature = "alloc")]
pub(crate) use ewah::Compressed;
use ewah::Ewah;
pub use ranked::Ranked;
#[cfg(feature = "alloc")]
pub(crate) use set::Bits;
pub use set::{Set, set_size};
#[cfg(feature = "alloc")]
pub(crate) use write::{Contents, extend_name_hash};
use zerocopy::big_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::basics::error::{Buffer, Defect, Error, ErrorKind, FileKind, Misuse};
use crate::basics::hash::ObjectId;
use crate::basics::source::{File, Source};
use crate::formats::object::Kind;

const SIGNATURE: [u8; 4] = *b"BITM";

/// Every object that the commits reach is in the index. Git reads no file without this flag.
const CLOSED: u16 = 0x01;
const NAMES: u16 = 0x04;
const TABLE: u16 = 0x10;

/// In the order of their bitmaps.
const KINDS: [Kind; 4] = [Kind::Commit, Kind::Tree, Kind::Blob, Kind::Tag];

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Header {
    signature: [u8; 4],
    version: U16,
    flags: U16,
    commits: U32,
}

/// A view of a `.bitmap` file, with the index of the objects that its bits stand for.
///
/// ```
/// # #[cfg(feature = "alloc")] {
/// use gitpack::bitmap::{Bitmap, set_size};
/// use gitpack::{hash::Sha1, idx::Idx, rev::Rev};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let idx = &include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"))[..];
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let (mut engine, mut memory) = (gitpack::Engine::new(), [0; 8192]);
/// # let mut workspace = gitpack::Workspace::new(&mut engine, &mut memory);
/// # let table = gitpack::Indexer::new(&mut workspace).index_to_vec(pack)?;
/// # let mut store = gitpack::Store::new(gitpack::IndexedPack::new(pack, Idx::new(idx)?)?, &mut workspace);
/// # let (mut rev, mut file) = (Vec::new(), Vec::new());
/// # table.write_rev(Sha1::new(), &mut rev)?;
/// # gitpack::history::BitmapWriter::new().write(&mut store, [head], &table, &mut file)?;
///
/// let bitmap = Bitmap::new(&file, (Idx::new(idx)?, Rev::new(&rev)?))?;
/// bitmap.verify(Sha1::new())?;
/// let mut memory = [0; set_size(100)];
/// let reached = bitmap.reached_by(&head, &mut memory)?.expect("the tip has an entry");
/// let first = reached.ranks().next().expect("a commit reaches itself");
/// assert_eq!(bitmap.id(first)?, head);
/// # }
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Bitmap<X, S> {
    file: File<S>,
    index: X,
    /// The ranks that have their kinds and names here: all, but in a later layer of a chain.
    own: Range<u32>,
    commits: u32,
    kinds: [Ewah; 4],
    /// From the first entry to the first of the known sections at the end.
    entries: Range<u64>,
    table: Option<u64>,
    names: Option<u64>,
    has_unknown_sections: bool,
}

impl<X: Ranked, S: Source<Error = X::Error>> Bitmap<X, S> {
    /// Opens the bitmap of `index`, reading only the headers. For a layer of an incremental
    /// multi-pack-index, `index` is the chain up to that layer.
    ///
    /// # Errors
    /// [`Defect::OtherPack`] if it was written for another index; [`ErrorKind::UnsupportedVersion`],
    /// [`ErrorKind::Truncated`] or [`ErrorKind::Corrupt`]. [`ErrorKind::MissingChunk`] is a
    /// multi-pack-index without ranks.
    pub fn new(source: S, index: X) -> Result<Self, Error<S::Error>> {
        let file = File { source, kind: FileKind::Bitmap };
        file.expect_signature(&SIGNATURE)?;
        let header: Header = file.get(0)?;
        let (flags, commits) = (header.flags.get(), header.commits.get());
        if header.version != 1 {
            return Err(file.error(4, ErrorKind::UnsupportedVersion(header.version.get().into())));
        }
        if flags & CLOSED == 0 {
            return Err(file.error(6, Defect::Closure));
        }
        let (own, checksum) = index.describe()?;
        let mut at = size_of::<Header>() as u64;
        if file.id::<X::Id>(at)? != checksum {
            return Err(file.error(at, Defect::OtherPack));
        }
        at += X::Id::LEN as u64;

        let mut end = file.size().saturating_sub(X::Id::LEN as u64);
        let mut section = |flag: u16, size: u64| {
            (flags & flag != 0).then(|| {
                end = end.saturating_sub(size);
                end
            })
        };
        let names = section(NAMES, 4 * own.len() as u64);
        let table = section(TABLE, entry::ROW * u64::from(commits));
        let mut kinds = [Ewah::EMPTY; 4];
        for kind in &mut kinds {
            *kind = Ewah::open(&file, at, end)?;
            at = kind.end();
        }
        let has_unknown_sections = flags & !(CLOSED | NAMES | TABLE) != 0;
        let entries = at..end;
        Ok(Self { file, index, own, commits, kinds, entries, table, names, has_unknown_sections })
    }

    /// The index.
    pub fn index(&self) -> &X {
        &self.index
    }

    /// The number of objects in the index, and so of bits in a [`Set`].
    pub fn count(&self) -> u32 {
        self.own.end
    }

    /// The commits that have an entry, in the order of the file. An error is the last item.
    pub fn commits(&self) -> impl Iterator<Item = Result<X::Id, Error<S::Error>>> {
        self.entries().map(|entry| self.index.id_at(entry?.position))
    }

    /// The id of the object that has `rank`.
    ///
    /// # Errors
    /// [`Misuse::OutOfRange`] past the last object; or if the index is damaged or its device fails.
    pub fn id(&self, rank: u32) -> Result<X::Id, Error<S::Error>> {
        self.index.id_at(self.index.position_at(rank)?)
    }

    /// The rank of `id`, by a binary search.
    ///
    /// # Errors
    /// If the index is damaged or its device fails.
    pub fn rank(&self, id: &X::Id) -> Result<Option<u32>, Error<S::Error>> {
        self.index.position_of(id)?.map(|position| self.index.rank_of(position)).transpose()
    }

    /// All that `commit` reaches, itself included, or `None` if it has no entry. `memory` needs
    /// [`set_size`] bytes.
    ///
    /// # Errors
    /// If `memory` is too small, the file is damaged, or a device fails.
    pub fn reached_by<'m>(
        &self,
        commit: &X::Id,
        memory: &'m mut [u8],
    ) -> Result<Option<Set<'m>>, Error<S::Error>> {
        let words = self.blank(memory)?;
        let Some(position) = self.index.position_of(commit)? else { return Ok(None) };
        Ok(self.toggle_entry(position, words)?.then_some(Set(words)))
    }

    /// Whether `commit` reaches `object`, or `None` if it has no entry. It needs no memory.
    ///
    /// # Errors
    /// If the file is damaged, or a device fails.
    pub fn reaches(&self, commit: &X::Id, object: &X::Id) -> Result<Option<bool>, Error<S::Error>> {
        let Some(position) = self.index.position_of(commit)? else { return Ok(None) };
        let (rank, mut reached) = (self.rank(object)?, false);
        let found = self.chain(position, &mut |ewah| {
            reached ^= rank.map_or(Ok(false), |rank| ewah.get(&self.file, self.count(), rank))?;
            Ok(())
        })?;
        Ok(found.then_some(reached))
    }

    /// The objects of `kind`. The bitmap of a layer knows only that layer's.
    ///
    /// # Errors
    /// As [`reached_by`](Self::reached_by).
    pub fn of_kind<'m>(
        &self,
        kind: Kind,
        memory: &'m mut [u8],
    ) -> Result<Set<'m>, Error<S::Error>> {
        let words = self.blank(memory)?;
        for (ewah, _) in self.kinds.iter().zip(KINDS).filter(|(_, its)| *its == kind) {
            ewah.toggle(&self.file, self.count(), words)?;
        }
        Ok(Set(words))
    }

    /// Git's hash of a path at which the object of `rank` lies, if the file has these hashes. Paths
    /// that end alike have hashes that lie close, which guides a search for deltas.
    ///
    /// # Errors
    /// As [`id`](Self::id).
    pub fn name_hash(&self, rank: u32) -> Result<Option<u32>, Error<S::Error>> {
        let row = self.index.position_at(rank)?.checked_sub(self.own.start);
        let at = self.names.zip(row).map(|(names, row)| names + 4 * u64::from(row));
        at.map(|at| self.file.u32(at)).transpose()
    }

    /// Flips in `words` the bits of the commit at `position`, and tells whether it has an entry.
    fn toggle_entry(
        &self,
        position: u32,
        words: &mut [set::Word],
    ) -> Result<bool, Error<S::Error>> {
        if position >= self.count() {
            return Err(Misuse::OutOfRange.into());
        }
        self.chain(position, &mut |ewah| ewah.toggle(&self.file, self.count(), words))
    }

    /// Where the bitmap of `kind` starts.
    #[cfg(feature = "alloc")]
    pub(crate) fn kind_offset(&self, kind: Kind) -> u64 {
        self.kinds[kind as usize - 1].start
    }

    fn blank<'m>(&self, memory: &'m mut [u8]) -> Result<&'m mut [set::Word], Error> {
        let size = set_size(self.count());
        let short = ErrorKind::BufferTooSmall { buffer: Buffer::Output, needed: size as u64 };
        let memory = memory.get_mut(..size).ok_or(short)?;
        memory.fill(0);
        Ok(memory.as_chunks_mut().0)
    }
}
