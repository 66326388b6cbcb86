//! Reading any range of one object, however large, with no heap and no scratch storage.
//!
//! ```
//! use gitpack::{IndexedPack, RangeReader, Sha1Id, hash::Sha1, idx::Idx, range::MIN_MEMORY};
//! # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
//! # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
//! # let id: Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
//!
//! let objects = IndexedPack::new(pack, Idx::new(idx)?)?;
//! let (mut memory, mut buf) = ([0; MIN_MEMORY], [0; 6]);
//! let mut reader = RangeReader::new(id, Sha1::new(), &mut memory);
//! reader.read_at(&objects, 46, &mut buf)?;
//! assert_eq!(&buf, b"parent");
//! # Ok::<_, gitpack::Error>(())
//! ```
//!
//! # How it works
//!
//! No version of the object is ever made whole. A range is mapped down the chain, one delta after the
//! other, into pieces that are inserted bytes or lie in the chain's whole object. A third of the memory
//! (two thirds under [`Check::AtEnd`]) holds those pieces, for all of the object if they fit.
//! The rest holds checkpoints, 33 KiB each, from which a zlib stream can be inflated further.
//!
//! # The bound on work
//!
//! A *pass* inflates each entry of the chain once. Let *k* be the memory in KiB. Opening reads each
//! entry's header. Then reading *n* bytes in order takes at most 64 + 4*n*/*k* passes, whatever the chain.
//! Beside that, each try at a range sorts its pieces once for each delta. The check of the id is such
//! a read, of the whole object.
//!
//! Only a file whose every few bytes come from another place nears that bound. One whose pieces fit takes
//! about two passes in all. [`Limit::TotalBytes`](crate::Limit::TotalBytes) ends the work sooner: it
//! counts the bytes that are inflated and the pieces that are mapped, until a read starts elsewhere than
//! the last one has ended.

mod chain;
mod detours;
mod layout;
mod map;
mod open;
mod pieces;
mod plan;
mod strays;
mod streams;

use core::fmt;
use core::ops::Range;

pub use layout::MIN_MEMORY;
use open::{Call, Phase, Progress};

use crate::basics::error::{Error, Report, Trap};
use crate::basics::hash::Hasher;
use crate::basics::limits::{Limits, Quota};
use crate::basics::source::copy_front;
use crate::formats::object::Header;
use crate::jobs::store::{Objects, Route};

/// When a [`RangeReader`] checks its object against the id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Check {
    /// Before any byte is given, by reading the whole object once.
    #[default]
    AtOpening,
    /// While it is read, which spares a reader that goes in order the second pass. The call that
    /// would give the last byte fails if the id is wrong; what came before must then not be used.
    /// Bytes that are passed over are read too.
    AtEnd,
    /// Not at all. Damage may then give wrong bytes and no error.
    Never,
}

/// Reads one object at any offset: through any chain of deltas, across packs, or loose.
///
/// `M` is the memory: a `&mut [u8]`, a `Vec` or a `Box`, of [`MIN_MEMORY`] bytes or more, with any
/// content. More only makes it faster. The reader borrows nothing else, so it can be kept in an open
/// file, and sent between threads if `H` and `M` can. Each call takes the [`Objects`], which must be
/// the same ones, and must give the same bytes as when the id was checked.
///
/// Any call can fail with [`NotFound`](crate::ErrorKind::NotFound), with damage in what it reads, at a
/// limit, for want of memory, or with the source's error. After the source's error, call again:
/// [`open`](Self::open) and [`lend`](Self::lend) go on where they were, and repeat at most the reads
/// for one entry's header. After damage the next call starts afresh.
pub struct RangeReader<H: Hasher, M> {
    hasher: H,
    memory: M,
    progress: Progress<H::Id>,
    route: Option<Route>,
}

impl<H: Hasher, M: AsMut<[u8]>> RangeReader<H, M> {
    /// A reader for the object `id`. It reads nothing yet.
    pub const fn new(id: H::Id, hasher: H, memory: M) -> Self {
        let quota = Quota::new(Limits::new());
        let progress = Progress { id, check: Check::AtOpening, quota, phase: Phase::Closed };
        Self { hasher, memory, progress, route: None }
    }

    /// Checks the id at another time than at opening, or never.
    #[must_use]
    pub const fn with_check(mut self, check: Check) -> Self {
        self.progress.check = check;
        self.progress.phase = Phase::Closed;
        self
    }

    /// Uses other limits than the defaults.
    #[must_use]
    pub const fn with_limits(mut self, limits: Limits) -> Self {
        self.progress.quota.limits = limits;
        self
    }

    /// The object's id.
    pub const fn id(&self) -> H::Id {
        self.progress.id
    }

    /// Forgets the object, and turns to the object `id`, with the same memory and settings.
    pub fn reset(&mut self, id: H::Id) {
        self.route = None;
        self.progress.id = id;
        self.progress.phase = Phase::Closed;
    }

    /// Gives back the memory.
    pub fn into_memory(self) -> M {
        self.memory
    }

    /// Finds the object, checks it, and gives its kind and size. Once that has succeeded it costs
    /// nothing, and the reads do it by themselves.
    ///
    /// # Errors
    /// See [`RangeReader`].
    pub fn open<O: Objects<Id = H::Id> + ?Sized>(
        &mut self,
        objects: &O,
    ) -> Result<Header, Error<O::Error>> {
        Ok(self.read(objects, 0..0)?.0)
    }

    /// Lends bytes from the front of `range`: at least one, unless the range is empty or starts at or
    /// after the object's end. The rest of the range tells it how far to look ahead.
    ///
    /// ```
    /// use gitpack::{IndexedPack, RangeReader, Sha1Id, hash::Sha1, idx::Idx, range::Check};
    /// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
    /// # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
    /// # let id: Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
    /// # let objects = IndexedPack::new(pack, Idx::new(idx)?)?;
    ///
    /// let mut reader = RangeReader::new(id, Sha1::new(), vec![0; 1 << 20]).with_check(Check::AtEnd);
    /// let mut content = Vec::new();
    /// while let bytes @ [_, ..] = reader.lend(&objects, content.len() as u64..u64::MAX)? {
    ///     content.extend(bytes);
    /// }
    /// assert!(content.starts_with(b"tree "));
    /// # Ok::<_, gitpack::Error>(())
    /// ```
    ///
    /// # Errors
    /// See [`RangeReader`].
    pub fn lend<O: Objects<Id = H::Id> + ?Sized>(
        &mut self,
        objects: &O,
        range: Range<u64>,
    ) -> Result<&[u8], Error<O::Error>> {
        let (_, found) = self.read(objects, range)?;
        Ok(self.memory.as_mut().get(found).unwrap_or(&[]))
    }

    /// Fills `buf` from `offset` on, and tells how many bytes that were: fewer only at the object's end.
    ///
    /// # Errors
    /// See [`RangeReader`]. The next call starts at `offset` again, so over a source that often says
    /// "not yet", read a page at a time or use [`lend`](Self::lend).
    pub fn read_at<O: Objects<Id = H::Id> + ?Sized>(
        &mut self,
        objects: &O,
        offset: u64,
        mut buf: &mut [u8],
    ) -> Result<usize, Error<O::Error>> {
        let end = offset.saturating_add(buf.len() as u64);
        let mut filled = 0;
        loop {
            let bytes = self.lend(objects, offset + filled as u64..end)?;
            filled += copy_front(&mut buf, bytes);
            if bytes.is_empty() || buf.is_empty() {
                return Ok(filled);
            }
        }
    }

    /// Where the whole object lies that an open object is made from, if that is a delta.
    #[cfg(feature = "std")]
    pub(crate) fn base(&self) -> Option<crate::jobs::store::Location> {
        let Phase::Open(open::Open { plan, .. }) = &self.progress.phase else { return None };
        (plan.chain.depth() > 0).then_some(plan.chain.base_at)
    }

    fn read<O: Objects<Id = H::Id> + ?Sized>(
        &mut self,
        objects: &O,
        range: Range<u64>,
    ) -> Result<(Header, Range<usize>), Error<O::Error>> {
        let Self { hasher, memory, progress, route } = self;
        let objects = Trap::new(objects);
        Report::run(|report| {
            let call = &mut Call { objects: &objects, hasher, memory: memory.as_mut(), report };
            detours::read(progress, route, call, range)
        })
        .map_err(|error| error.with_device(objects.take()))
    }
}

impl<H: Hasher, M> fmt::Debug for RangeReader<H, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Progress { id, check, .. } = &self.progress;
        f.debug_struct("RangeReader").field("id", id).field("check", check).finish_non_exhaustive()
    }
}
