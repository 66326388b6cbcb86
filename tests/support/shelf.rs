//! Objects outside any pack, and packs without an index.

use gitpack::object::{Header, Kind};
use gitpack::store::Location;
use gitpack::{Error, ObjectId, Objects, Source};

/// Plain and loose objects, each found by as many bytes of an id as its key has.
pub struct Shelf<I, S = Vec<u8>> {
    items: Vec<(Vec<u8>, Location, S)>,
    id: std::marker::PhantomData<I>,
}

impl<I, S: Source> Default for Shelf<I, S> {
    fn default() -> Self {
        Self { items: Vec::new(), id: std::marker::PhantomData }
    }
}

impl<I, S: Source> Shelf<I, S> {
    pub fn add_plain(&mut self, key: &[u8], kind: Kind, content: S) {
        let (part, header) = (self.items.len() as u32, Header::new(kind, content.size()));
        self.items.push((key.to_vec(), Location::Plain { part, offset: 0, header }, content));
    }

    pub fn add_loose(&mut self, key: &[u8], file: S) {
        self.items.push((key.to_vec(), Location::Loose { part: self.items.len() as u32 }, file));
    }
}

impl<I: ObjectId, S: Source> Objects for Shelf<I, S> {
    type Id = I;
    type Error = S::Error;

    fn parts(&self) -> u32 {
        self.items.len() as u32
    }

    fn locate(&self, id: &I) -> Result<Option<Location>, Error<S::Error>> {
        Ok(self.items.iter().find(|(key, ..)| id.as_ref().starts_with(key)).map(|item| item.1))
    }

    fn read_at<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<S::Error>> {
        gitpack::source::lend(&self.items[part as usize].2, offset, buf)
    }
}

/// Packs whose objects are found by a list, so that a pack may be thin, or wrong.
pub struct Listed<I, S = Vec<u8>> {
    pub packs: Vec<S>,
    /// Each id, with its part and its offset. The first that fits is taken.
    pub places: Vec<(I, u32, u64)>,
}

impl<I: ObjectId, S: Source> Objects for Listed<I, S> {
    type Id = I;
    type Error = S::Error;

    fn parts(&self) -> u32 {
        self.packs.len() as u32
    }

    fn locate(&self, id: &I) -> Result<Option<Location>, Error<S::Error>> {
        self.locate_from(0, id)
    }

    fn locate_from(&self, first: u32, id: &I) -> Result<Option<Location>, Error<S::Error>> {
        let found = self.places.iter().find(|place| place.0 == *id && place.1 >= first);
        Ok(found.map(|&(_, part, offset)| Location::Packed { part, offset }))
    }

    fn read_at<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<S::Error>> {
        gitpack::source::lend(&self.packs[part as usize], offset, buf)
    }
}
