//! The commit-graph: each commit's tree, parents, date and generation, without its object.
//!
//! ```text
//! header   "CGPH", u8 1, u8 hash, u8 chunks, u8 layers below; then the chunk table
//! OIDF     fanout
//! OIDL     N × id, ascending
//! CDAT     N × (tree, u32 parent, u32 parent or index into EDGE, 30-bit level, 34-bit time)
//! GDA2     N × u32 corrected date less time; bit 31 makes it an index into GDO2     (optional)
//! GDO2     u64 differences                                                          (optional)
//! EDGE     u32 parents after the first of octopus merges; bit 31 marks the last     (optional)
//! BIDX     N × u32 end of the commit's filter                                       (optional)
//! BDAT     u32 version, u32 probes, u32 bits a path; then the filters               (optional)
//! BASE     the checksums of the layers below                                        (in a chain)
//! trailer
//! ```
//!
//! A [`Graph`] is one such file, or a split chain of them, each a [`Layer`]. Positions run through
//! the whole chain, from its oldest layer. [`history`](crate::history) has the queries.

mod bloom;
#[cfg(feature = "alloc")]
mod builder;
mod commit;
mod layer;
#[cfg(feature = "alloc")]
mod split;
mod verify;
#[cfg(feature = "alloc")]
mod write;

use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub(crate) use bloom::with_directories;
#[cfg(feature = "alloc")]
pub(crate) use bloom::{FULL, MAX_PATHS, filter};
pub use bloom::{FilterVersion, PathKey};
pub use commit::{Entry, Parents};
pub use layer::Layer;
#[cfg(feature = "alloc")]
pub use {builder::Builder, split::Split};

use crate::basics::error::{Defect, Error, Misuse};
use crate::basics::hash::{Match, ObjectId, Prefix};
use crate::basics::source::Source;
use crate::formats::chunk::Layers;

/// The bytes that a commit-graph starts with.
pub const SIGNATURE: [u8; 4] = *b"CGPH";

const CDAT: [u8; 4] = *b"CDAT";
const GDA2: [u8; 4] = *b"GDA2";
const GDO2: [u8; 4] = *b"GDO2";
const EDGE: [u8; 4] = *b"EDGE";
const BIDX: [u8; 4] = *b"BIDX";
const BDAT: [u8; 4] = *b"BDAT";
const BASE: [u8; 4] = *b"BASE";

/// A parent word that names no commit. Positions stay below it.
const NO_PARENT: u32 = 0x7000_0000;
/// Marks an index into `EDGE` or `GDO2`, and in `EDGE` the last parent.
const MARK: u32 = 1 << 31;
const TIME_BITS: u32 = 34;
/// The bits of a commit's time that the file keeps.
pub(crate) const TIME_MASK: u64 = (1 << TIME_BITS) - 1;
const MAX_LEVEL: u32 = (1 << 30) - 1;

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Header {
    signature: [u8; 4],
    version: u8,
    hash: u8,
    chunks: u8,
    bases: u8,
}

/// A record of `CDAT`.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C, packed)]
struct Data<Id> {
    tree: Id,
    parents: [U32; 2],
    level_and_time: U64,
}

/// The start of `BDAT`.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct FilterHeader {
    version: U32,
    probes: U32,
    bits_per_path: U32,
}

/// A commit's level and corrected date, given its time and the highest of each among its parents
/// (0 for none).
fn generation(time: u64, (level, date): (u32, u64)) -> (u32, u64) {
    (level.saturating_add(1).min(MAX_LEVEL), date.saturating_add(1).max(time))
}

/// A checked view of a commit-graph, or of a split chain.
///
/// An error's [`part`](Error::part) is the layer that holds the fault.
///
/// ```
/// use gitpack::{graph::Graph, hash::Sha1};
/// # let file = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.graph"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
///
/// let graph = Graph::new(file)?;
/// graph.verify(Sha1::new())?;
/// let commit = graph.entry(graph.find(&head)?.expect("the graph has the commit"))?;
/// assert_eq!((commit.level(), commit.time()), (3, 1_790_000_000));
/// for parent in commit.parents() {
///     assert_eq!(graph.entry(parent?)?.level(), 2);
/// }
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Graph<'a, I, S> {
    layers: Layers<'a, Layer<I, S>>,
    count: u32,
    dated: bool,
}

impl<I: ObjectId> Graph<'static, I, &'static [u8]> {
    /// A graph of no commits, for a call that takes a graph when there is none. Its source is a
    /// slice, so that no type has to be named; [`Graph::default`] is the same for any source.
    pub const fn empty() -> Self {
        Self { layers: Layers::Many(&[]), count: 0, dated: true }
    }
}

/// A graph of no commits, with the type of one that is read from `S`.
impl<I, S> Default for Graph<'_, I, S> {
    fn default() -> Self {
        Self { layers: Layers::Many(&[]), count: 0, dated: true }
    }
}

impl<'a, I: ObjectId, S: Source> Graph<'a, I, S> {
    /// Opens a lone file, or the oldest layer of a chain.
    ///
    /// # Errors
    /// As [`Layer::new`], and [`Defect::Layer`] for a file that needs layers below it.
    pub fn new(source: S) -> Result<Self, Error<S::Error>> {
        Self::join(Layers::One(Layer::new(source)?))
    }

    /// Joins the layers of a chain, oldest first, as [`Chain`](crate::chunk::Chain) lists them. No
    /// layers make an empty graph.
    ///
    /// # Errors
    /// [`Defect::Layer`] unless each names exactly those before it as its bases.
    pub fn chain(layers: &'a [Layer<I, S>]) -> Result<Self, Error<S::Error>> {
        Self::join(Layers::Many(layers))
    }

    fn join(layers: Layers<'a, Layer<I, S>>) -> Result<Self, Error<S::Error>> {
        let all = layers.as_slice();
        let mut count = 0u32;
        for (number, layer) in all.iter().enumerate() {
            let checked = layer.check_bases(all.get(..number).unwrap_or(&[]));
            checked.map_err(|e| e.in_part(number as u32))?;
            count = count.saturating_add(layer.count());
        }
        if count > NO_PARENT {
            return Err(Defect::Layer.into());
        }
        let dated = all.iter().all(Layer::has_corrected_dates);
        Ok(Self { layers, count, dated })
    }

    /// Its files, oldest first.
    #[inline]
    pub fn layers(&self) -> &[Layer<I, S>] {
        self.layers.as_slice()
    }

    /// The number of commits.
    #[inline]
    pub fn count(&self) -> u32 {
        self.count
    }

    /// Whether every commit has a [level](Entry::level). The format lets a file leave them all out.
    pub fn has_levels(&self) -> bool {
        self.layers().iter().all(|layer| layer.levels)
    }

    /// The position of the commit `id`; the lowest, if several layers list it.
    ///
    /// # Errors
    /// Only the device's.
    #[inline]
    pub fn find(&self, id: &I) -> Result<Option<u32>, Error<S::Error>> {
        let mut below = 0;
        for layer in self.layers() {
            if let Ok(index) = layer.ids.search(layer.file(), id).map_err(|e| layer.own(e))? {
                return Ok(Some(below + index));
            }
            below += layer.count();
        }
        Ok(None)
    }

    /// The commit that `prefix` abbreviates.
    ///
    /// # Errors
    /// Only the device's.
    pub fn find_prefix(&self, prefix: &Prefix<I>) -> Result<Match<I>, Error<S::Error>> {
        self.layers().iter().try_fold(Match::Absent, |found, layer| {
            Ok(found.merge(layer.ids.find_prefix(layer.file(), prefix).map_err(|e| layer.own(e))?))
        })
    }

    /// The id of the commit at `position`. Ids ascend within each layer.
    ///
    /// # Errors
    /// [`Misuse::OutOfRange`] past the last commit.
    #[inline]
    pub fn id(&self, position: u32) -> Result<I, Error<S::Error>> {
        let (layer, index) = self.holder(position)?;
        layer.ids.get(layer.file(), index).map_err(|e| layer.own(e))
    }

    /// What the graph records of the commit at `position`.
    ///
    /// # Errors
    /// [`Misuse::OutOfRange`] past the last commit.
    #[inline]
    pub fn entry(&self, position: u32) -> Result<Entry<'_, I, S>, Error<S::Error>> {
        let (layer, index) = self.holder(position)?;
        Entry::read(layer, index, position - index + layer.count())
    }

    /// The corrected date of the commit at `position`: its time, or one more than its parents'
    /// corrected dates if that is later. `None` unless every layer has them.
    ///
    /// # Errors
    /// [`Misuse::OutOfRange`] past the last commit, and [`Defect::Generation`] for an index past
    /// the end of `GDO2`.
    pub fn corrected_date(&self, position: u32) -> Result<Option<u64>, Error<S::Error>> {
        let entry = self.entry(position)?;
        if self.dated { entry.corrected_date() } else { Ok(None) }
    }

    /// The layer that holds `position`, and the index there.
    #[inline]
    fn holder(&self, mut position: u32) -> Result<(&Layer<I, S>, u32), Misuse> {
        for layer in self.layers() {
            match position.checked_sub(layer.count()) {
                Some(above) => position = above,
                None => return Ok((layer, position)),
            }
        }
        Err(Misuse::OutOfRange)
    }
}
