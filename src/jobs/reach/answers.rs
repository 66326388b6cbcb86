//! Walks that take their short cuts from a bitmap file.

use alloc::vec;
use alloc::vec::Vec;

use hashbrown::HashMap;

use super::{Catalog, Reached, Walk};
use crate::basics::error::{Defect, Error, FileKind, Trap};
use crate::basics::source::Source;
use crate::formats::bitmap::{Bitmap, Bits, Entry, Ranked, set_size};
use crate::formats::object::Kind;
use crate::jobs::read::Reader;

/// A bitmap, made ready for walks.
pub(crate) struct Answers<'a, X: Ranked, S> {
    pub(crate) bitmap: Trap<&'a Bitmap<X, S>, X::Error>,
    pub(crate) catalog: Catalog,
    /// In the order of the file.
    pub(crate) entries: Vec<Entry>,
    /// The number of each commit's entry, by its position.
    numbers: HashMap<u32, usize>,
}

impl<'a, X: Ranked, S: Source<Error = X::Error>> Answers<'a, X, S> {
    pub(crate) fn new(bitmap: &'a Bitmap<X, S>) -> Result<Self, Error<X::Error>> {
        let mut catalog = Catalog::new(bitmap.index(), bitmap.count())?;
        let mut memory = vec![0; set_size(bitmap.count())];
        for kind in [Kind::Commit, Kind::Tree, Kind::Blob, Kind::Tag] {
            let ranks = bitmap.of_kind(kind, &mut memory)?.ranks();
            ranks.for_each(|rank| catalog.kinds[rank as usize] = Some(kind));
        }
        let entries = bitmap.entries().collect::<Result<Vec<_>, _>>()?;
        let mut numbers = HashMap::new();
        for (number, entry) in entries.iter().enumerate() {
            // Git refuses a file that has a commit twice.
            if numbers.insert(entry.position, number).is_some() || usize::from(entry.back) > number
            {
                return Err(FileKind::Bitmap.error(entry.offset, Defect::Position));
            }
        }
        Ok(Self { bitmap: Trap::new(bitmap), catalog, entries, numbers })
    }

    /// Replaces `bits` with what the commit of entry `number` reaches.
    pub(crate) fn load(&self, mut number: usize, bits: &mut Bits) -> Result<(), Error> {
        bits.clear();
        loop {
            let entry = &self.entries[number];
            self.caught(self.bitmap.inner.toggle_stored(entry, bits))?;
            if entry.back == 0 {
                return Ok(());
            }
            number -= usize::from(entry.back);
        }
    }

    pub(crate) fn caught<T>(&self, result: Result<T, Error<X::Error>>) -> Result<T, Error> {
        result.map_err(|error| self.bitmap.catch(error))
    }
}

/// [`Answers`] without the types of its index and its device.
pub(crate) trait AnyAnswers<I> {
    fn reach(&self, reader: &mut dyn Reader<I>, roots: &[I]) -> Result<Reached<I>, Error>;
    fn contains(&self, reached: &Reached<I>, id: &I) -> Result<bool, Error>;
    /// Passes on all that `roots` reach, each with its kind and the hash of its path. What the index
    /// lacks is newer, and comes first.
    fn list(
        &self,
        reader: &mut dyn Reader<I>,
        roots: &[I],
        each: &mut dyn FnMut(I, Kind, u32),
    ) -> Result<(), Error>;
}

impl<X: Ranked, S: Source<Error = X::Error>> AnyAnswers<X::Id> for Answers<'_, X, S> {
    fn reach(
        &self,
        reader: &mut dyn Reader<X::Id>,
        roots: &[X::Id],
    ) -> Result<Reached<X::Id>, Error> {
        let mut entry = Bits::new(self.bitmap.inner.count());
        let add_bitmap = &mut |position, bits: &mut Bits| {
            let Some(&number) = self.numbers.get(&position) else { return Ok(false) };
            self.load(number, &mut entry)?;
            bits.add(&entry);
            Ok(true)
        };
        let position = &|id: &X::Id| self.caught(self.bitmap.inner.index().position_of(id));
        Walk::new(reader, &self.catalog, position).run(roots, add_bitmap)
    }

    fn contains(&self, reached: &Reached<X::Id>, id: &X::Id) -> Result<bool, Error> {
        let position = self.caught(self.bitmap.inner.index().position_of(id))?;
        Ok(match position.and_then(|position| self.catalog.ranks.get(position as usize)) {
            Some(&rank) => reached.bits.set().contains(rank),
            None => reached.outside_ids.contains(id),
        })
    }

    fn list(
        &self,
        reader: &mut dyn Reader<X::Id>,
        roots: &[X::Id],
        each: &mut dyn FnMut(X::Id, Kind, u32),
    ) -> Result<(), Error> {
        let (reached, bitmap) = (self.reach(reader, roots)?, self.bitmap.inner);
        reached.outside.iter().for_each(|&(id, kind, name)| each(id, kind, name));
        for rank in reached.bits.set().ranks() {
            let (id, name) = (self.caught(bitmap.id(rank))?, self.caught(bitmap.name_hash(rank))?);
            let kind = self.catalog.kinds[rank as usize].map_or_else(|| reader.kind(&id), Ok)?;
            each(id, kind, name.unwrap_or(0));
        }
        Ok(())
    }
}
