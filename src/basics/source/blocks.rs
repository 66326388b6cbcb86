//! Reading a device in whole blocks, and keeping the ones that were used last.
//!
//! ```text
//! blocks   N × the block's size, from the memory's first byte on
//! tags     N × (the block's number, when it was last used)
//! ```
//!
//! A block can lie at any place of one set, and those that follow each other go to different sets.

use core::cell::RefCell;
use core::fmt;
use core::num::NonZeroUsize;

use zerocopy::native_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::{Source, at_most_mut, copy_at, copy_front};
use crate::basics::error::{Buffer, Error, ErrorKind, Misuse};

/// A set has this many places or more, unless there is only one set.
const WAYS: usize = 16;

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Tag {
    number: U64,
    /// 0 for a place that holds nothing.
    time: U64,
}

/// Bytes of memory in which [`Blocks`] keeps `count` blocks of `block_size` bytes.
pub const fn blocks_size(block_size: usize, count: usize) -> usize {
    block_size.saturating_add(size_of::<Tag>()).saturating_mul(count)
}

/// A source that reads another in whole blocks, and keeps those that were used last.
///
/// The other is asked for one block at a time, at a multiple of the block's size. Only the last
/// block may be shorter. The buffers lie at such multiples in the memory, so they are as well aligned
/// as it is. For several files on one device, give each a [`Region`](super::Region) of a `&Blocks`.
///
/// A source that cannot wait fails instead. Fetch the block, [`put`](Self::put) it here, and call the
/// job again. The example `read_remote` does so.
///
/// ```
/// use gitpack::source::{Blocks, blocks_size, from_fn};
/// use gitpack::{hash::Sha1, pack::Pack};
/// # let disk = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
///
/// let device = from_fn(disk.len() as u64, |offset, block| {
///     assert_eq!(offset % 512, 0);
///     block.copy_from_slice(&disk[offset as usize..][..block.len()]);
///     Ok::<_, ()>(())
/// });
/// let blocks = Blocks::new(device, 512, [0; blocks_size(512, 4)])?;
/// Pack::new(&blocks)?.verify_checksum(Sha1::new())?;
/// # Ok::<_, gitpack::Error>(())
/// ```
pub struct Blocks<S, M> {
    source: S,
    block_size: NonZeroUsize,
    held: RefCell<Held<M>>,
}

struct Held<M> {
    memory: M,
    count: usize,
    clock: u64,
    /// The place that was used last.
    latest: usize,
}

impl<M: AsMut<[u8]>> Held<M> {
    /// The tag and the bytes of the place that has the block, or else of the one that it would get.
    #[inline]
    fn place(&mut self, number: u64, size: usize) -> Option<(&mut Tag, &mut [u8])> {
        let (blocks, tags) = self.memory.as_mut().split_at_mut_checked(self.count * size)?;
        let (tags, _) = <[Tag]>::mut_from_prefix_with_elems(tags, self.count).ok()?;
        if !tags.get(self.latest)?.holds(number) {
            let sets = (self.count / WAYS).max(1);
            let ways = self.count / sets;
            let first = (number % sets as u64) as usize * ways;
            let set = (first..).zip(tags.get(first..first + ways)?);
            self.latest = set.min_by_key(|(_, tag)| (!tag.holds(number), tag.time.get()))?.0;
        }
        self.clock += 1;
        Some((tags.get_mut(self.latest)?, blocks.get_mut(self.latest * size..)?.get_mut(..size)?))
    }
}

impl Tag {
    fn holds(&self, number: u64) -> bool {
        self.number == number && self.time != 0
    }
}

impl<S: Source, M: AsMut<[u8]>> Blocks<S, M> {
    /// `memory` is an array, a slice or a `Vec` of [`blocks_size`] bytes. Its content does not matter.
    ///
    /// # Errors
    /// If `block_size` is 0, or the memory cannot hold one block.
    pub fn new(source: S, block_size: usize, mut memory: M) -> Result<Self, Error> {
        let block_size = NonZeroUsize::new(block_size).ok_or(Misuse::OutOfRange)?;
        let (bytes, each) = (memory.as_mut(), blocks_size(block_size.get(), 1));
        let count = bytes.len().checked_div(each).filter(|count| *count > 0);
        let count = count
            .ok_or(ErrorKind::BufferTooSmall { buffer: Buffer::Window, needed: each as u64 })?;
        bytes.get_mut(count * block_size.get()..).unwrap_or_default().fill(0);
        let held = RefCell::new(Held { memory, count, clock: 0, latest: 0 });
        Ok(Self { source, block_size, held })
    }

    /// The other source.
    pub fn source(&self) -> &S {
        &self.source
    }

    /// Keeps `bytes` as the source's from `offset` on: one block, or several to read ahead.
    ///
    /// # Errors
    /// [`Misuse::OutOfRange`] unless they are whole blocks of the source.
    pub fn put(&self, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        let size = self.block_size.get();
        let end = offset.checked_add(bytes.len() as u64).filter(|end| *end <= self.size());
        let is_whole = |end| end == self.size() || bytes.len().is_multiple_of(size);
        if !offset.is_multiple_of(size as u64) || !end.is_some_and(is_whole) {
            return Err(Misuse::OutOfRange.into());
        }
        let mut held = self.held.try_borrow_mut().or(Err(Misuse::Order))?;
        // The first is the one that a job waits for, so it must be the last to make way.
        for (index, block) in bytes.chunks(size).enumerate().rev() {
            let (number, time) = (offset / size as u64 + index as u64, held.clock + 1);
            if let Some((tag, mut place)) = held.place(number, size) {
                copy_front(&mut place, block);
                *tag = Tag { number: number.into(), time: time.into() };
            }
        }
        Ok(())
    }
}

impl<S: Source, M: AsMut<[u8]>> Source for Blocks<S, M> {
    type Error = S::Error;

    fn size(&self) -> u64 {
        self.source.size()
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], S::Error> {
        let size = self.block_size.get();
        let (number, within) = (offset / size as u64, (offset % size as u64) as usize);
        let Ok(mut held) = self.held.try_borrow_mut() else { return Ok(&[]) };
        let (start, time) = (offset - within as u64, held.clock + 1);
        let Some((tag, block)) = held.place(number, size) else { return Ok(&[]) };
        let block = at_most_mut(block, self.size().saturating_sub(start));
        if !tag.holds(number) {
            *tag = Tag { number: number.into(), time: 0.into() };
            let mut filled = 0;
            while let Some(rest @ [_, ..]) = block.get_mut(filled..) {
                match copy_at(&self.source, start + filled as u64, rest)? {
                    0 => return Ok(&[]),
                    len => filled += len,
                }
            }
        }
        tag.time = time.into();
        let len = copy_front(&mut &mut *buf, block.get(within..).unwrap_or_default());
        Ok(buf.get(..len).unwrap_or_default())
    }
}

impl<S: fmt::Debug, M> fmt::Debug for Blocks<S, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut blocks = f.debug_struct("Blocks");
        blocks.field("source", &self.source).field("block_size", &self.block_size);
        blocks.finish_non_exhaustive()
    }
}
