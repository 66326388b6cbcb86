//! Packs with their indexes, as objects to read.

use super::objects::first_in;
use super::{Location, Objects};
use crate::basics::error::{Defect, Error, FileKind};
use crate::basics::hash::ObjectId;
use crate::basics::source::{Source, lend};
use crate::formats::idx::{Idx, Record, Table};
use crate::formats::object::Kind;
use crate::formats::pack::Pack;

/// How far the copies of a base are searched, which a pack of nothing but copies would make slow.
const MOST_COPIES: usize = 16;

mod sealed {
    use crate::basics::error::Error;

    pub type IsWhole<'a, E> = &'a dyn Fn(u64) -> Result<bool, Error<E>>;

    pub trait Lookup<I, E> {
        fn offset_of(&self, id: &I) -> Result<Option<u64>, Error<E>>;
        /// The offset of a copy of `id` that `is_whole`, or else of its first.
        fn base_offset(&self, id: &I, is_whole: IsWhole<E>) -> Result<Option<u64>, Error<E>>;
        fn describes(&self, count: u32, checksum: I) -> Result<(), Error<E>>;
        /// Tells whether it has the CRCs, without which it lists nothing.
        fn list(&self, each: &mut dyn FnMut(I, u64, u32)) -> Result<bool, Error<E>>;
    }
}

/// The index of one pack: an [`Idx`] on a device whose error is `E`, or a [`Table`]. It is sealed.
pub trait PackIndex<I, E>: sealed::Lookup<I, E> {}

impl<I: ObjectId, S: Source> PackIndex<I, S::Error> for Idx<I, S> {}

impl<I: ObjectId, S: Source> sealed::Lookup<I, S::Error> for Idx<I, S> {
    #[inline]
    fn offset_of(&self, id: &I) -> Result<Option<u64>, Error<S::Error>> {
        self.find(id)?.map(|position| self.offset(position)).transpose()
    }

    fn base_offset(
        &self,
        id: &I,
        is_whole: sealed::IsWhole<S::Error>,
    ) -> Result<Option<u64>, Error<S::Error>> {
        let Some(found) = self.find(id)? else { return Ok(None) };
        let mut chosen = self.offset(found)?;
        // The search ends on any copy, and git sorts them in no certain order.
        let (mut up, mut down) = ((found..self.count()).skip(1), (0..found).rev());
        for run in [&mut up as &mut dyn Iterator<Item = u32>, &mut down] {
            for position in run.take(MOST_COPIES) {
                if self.id(position)? != *id {
                    break;
                }
                let offset = self.offset(position)?;
                if !is_whole(chosen)? && (offset < chosen || is_whole(offset)?) {
                    chosen = offset;
                }
            }
        }
        Ok(Some(chosen))
    }

    fn describes(&self, count: u32, checksum: I) -> Result<(), Error<S::Error>> {
        self.expect_pack(count, checksum)
    }

    fn list(&self, each: &mut dyn FnMut(I, u64, u32)) -> Result<bool, Error<S::Error>> {
        for position in 0..self.count() {
            let Some(crc) = self.crc32(position)? else { return Ok(false) };
            each(self.id(position)?, self.offset(position)?, crc);
        }
        Ok(true)
    }
}

impl<I: ObjectId, T: AsRef<[Record<I>]>, E> PackIndex<I, E> for Table<I, T> {}

impl<I: ObjectId, T: AsRef<[Record<I>]>, E> sealed::Lookup<I, E> for Table<I, T> {
    fn offset_of(&self, id: &I) -> Result<Option<u64>, Error<E>> {
        Ok(self.find(id).map(Record::offset))
    }

    fn base_offset(&self, id: &I, is_whole: sealed::IsWhole<E>) -> Result<Option<u64>, Error<E>> {
        let mut chosen = None;
        for copy in self.starting_at(id).iter().take(MOST_COPIES).take_while(|it| it.id == *id) {
            if chosen.is_none() || is_whole(copy.offset())? {
                chosen = Some(copy.offset());
            }
        }
        Ok(chosen)
    }

    fn describes(&self, count: u32, checksum: I) -> Result<(), Error<E>> {
        if (self.count(), self.pack_checksum()) == (count, checksum) {
            return Ok(());
        }
        Err(FileKind::Idx.error(0, Defect::OtherPack))
    }

    fn list(&self, each: &mut dyn FnMut(I, u64, u32)) -> Result<bool, Error<E>> {
        self.in_pack_order().for_each(|record| each(record.id(), record.offset(), record.crc32()));
        Ok(true)
    }
}

/// A pack with its index: an [`Idx`], or the [`Table`] that indexing gave.
#[derive(Clone, Copy, Debug)]
pub struct IndexedPack<I, S, X = Idx<I, S>> {
    pack: Pack<I, S>,
    index: X,
}

impl<I: ObjectId, S: Source, X: PackIndex<I, S::Error>> IndexedPack<I, S, X> {
    /// Puts the two together, reading only the pack's header and checksum.
    ///
    /// # Errors
    /// If `pack` is not a pack, or `index` is that of another.
    pub fn new(pack: S, index: X) -> Result<Self, Error<S::Error>> {
        let pack = Pack::new(pack)?;
        index.describes(pack.count(), pack.checksum()?)?;
        Ok(Self { pack, index })
    }

    /// The pack.
    pub fn pack(&self) -> &Pack<I, S> {
        &self.pack
    }

    /// The index.
    pub fn index(&self) -> &X {
        &self.index
    }
}

impl<I: ObjectId, S: Source, X: PackIndex<I, S::Error>> Objects for IndexedPack<I, S, X> {
    type Id = I;
    type Error = S::Error;

    fn parts(&self) -> u32 {
        1
    }

    fn locate(&self, id: &I) -> Result<Option<Location>, Error<S::Error>> {
        let offset = self.index.offset_of(id).map_err(|error| error.in_part(0))?;
        Ok(offset.map(|offset| Location::Packed { part: 0, offset }))
    }

    /// Of an object that is there twice, one copy may be made from the very delta that asks for it.
    /// A whole copy is not, nor is the first in a pack whose bases come before their deltas.
    fn locate_in(&self, part: u32, id: &I) -> Result<Option<Location>, Error<S::Error>> {
        if part != 0 {
            return Ok(None);
        }
        let is_whole = |offset| {
            let mut first = [0];
            let first = lend(self.pack.source(), offset, &mut first)?.first();
            Ok(first.is_some_and(|byte| Kind::from_number(byte >> 4 & 7).is_some()))
        };
        let offset = self.index.base_offset(id, &is_whole).map_err(|error| error.in_part(0))?;
        Ok(offset.map(|offset| Location::Packed { part: 0, offset }))
    }

    #[inline]
    fn read_at<'a>(
        &'a self,
        _: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<S::Error>> {
        lend(self.pack.source(), offset, buf)
    }

    fn list_entries(
        &self,
        _: u32,
        each: &mut dyn FnMut(I, u64, u32),
    ) -> Result<Option<u64>, Error<S::Error>> {
        let listed = self.index.list(each).map_err(|error| error.in_part(0))?;
        Ok(listed.then(|| self.pack.entries_end()))
    }
}

/// Implements [`Objects`] for several packs, searched in order.
macro_rules! several {
    ($([$($generics:tt)*] $type:ty),*) => {$(
        /// Several packs, searched in order. Each is the part with its place among them. Thin ones
        /// may come in any order.
        impl<I: ObjectId, S: Source, X: PackIndex<I, S::Error>, $($generics)*> Objects for $type {
            type Id = I;
            type Error = S::Error;

            fn parts(&self) -> u32 {
                u32::try_from(self.len()).unwrap_or(u32::MAX)
            }

            fn locate(&self, id: &I) -> Result<Option<Location>, Error<S::Error>> {
                let found = |(part, pack): (u32, &IndexedPack<I, S, X>)| {
                    let found = pack.locate(id).map_err(|error| error.after_parts(part));
                    Some(found.transpose()?.map(|location| location.after_parts(part)))
                };
                (0..self.parts()).zip(self).find_map(found).transpose()
            }

            fn locate_in(&self, part: u32, id: &I) -> Result<Option<Location>, Error<S::Error>> {
                let Some(pack) = self.get(part as usize) else { return Ok(None) };
                let found = pack.locate_in(0, id).map_err(|error| error.after_parts(part))?;
                Ok(found.map(|location| location.after_parts(part)))
            }

            fn locate_from(&self, first: u32, id: &I) -> Result<Option<Location>, Error<S::Error>> {
                first_in(self, first..self.parts(), id)
            }

            fn read_at<'a>(
                &'a self,
                part: u32,
                offset: u64,
                buf: &'a mut [u8],
            ) -> Result<&'a [u8], Error<S::Error>> {
                self.get(part as usize).map_or(Ok(&[]), |pack| pack.read_at(0, offset, buf))
            }

            fn list_entries(
                &self,
                part: u32,
                each: &mut dyn FnMut(I, u64, u32),
            ) -> Result<Option<u64>, Error<S::Error>> {
                let Some(pack) = self.get(part as usize) else { return Ok(None) };
                pack.list_entries(0, each).map_err(|error| error.after_parts(part))
            }
        }
    )*};
}

several!([] [IndexedPack<I, S, X>], [const N: usize] [IndexedPack<I, S, X>; N]);
#[cfg(feature = "alloc")]
several!([] alloc::vec::Vec<IndexedPack<I, S, X>>);
