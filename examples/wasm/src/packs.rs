//! A repository's objects: in its packs, loose, or with a server that has left them out.
//!
//! A part is the host's number for a file. The packs come first, each followed by its `.idx`.

use core::cell::Cell;

#[cfg(feature = "repository")]
use gitpack::hash::{Match, Prefix};
use gitpack::idx::Idx;
use gitpack::store::Location;
use gitpack::{Error, IndexedPack, ObjectId, Objects};

use crate::file::{self, File, Unread};
use crate::report::Reported;
use crate::store::{STORE, Store, workspace};
use crate::{Id, memory};

mod import {
    // Each takes an id, and returns a file's number, `ABSENT`, or another negative number for `Unread`.
    #[link(wasm_import_module = "host")]
    unsafe extern "C" {
        /// The object's own file.
        pub fn loose(id: *const u8, len: usize) -> i32;
        /// A pack that the host has fetched for it. The next file is the pack's `.idx`.
        pub fn promised(id: *const u8, len: usize) -> i32;
    }

    pub const ABSENT: i32 = -1;
}

type Failure = Error<Unread>;

/// The `.idx` of each listed pack, once it has been opened.
pub struct Packs(&'static [Cell<Option<Idx<Id, File>>>]);

/// Starts on a repository of `count` packs, with `size` bytes to work in.
pub fn open(size: usize, count: usize) {
    let store = || -> Result<_, Reported> {
        let indexes = Cell::from_mut(memory::filled(None, count)?).as_slice_of_cells();
        memory::keep(Store::new(memory::keep(Packs(indexes))?, workspace(size)?))
    };
    STORE.set(store());
}

impl Packs {
    fn listed(&self) -> impl Iterator<Item = u32> {
        (0..self.0.len() as u32).map(|number| 2 * number)
    }

    fn idx(&self, part: u32) -> Result<Idx<Id, File>, Failure> {
        let kept = self.0.get(part as usize / 2);
        if let Some(idx) = kept.and_then(Cell::get) {
            return Ok(idx);
        }
        let idx = Idx::new(File::open(part + 1)?)?;
        kept.inspect(|kept| kept.set(Some(idx)));
        Ok(idx)
    }

    /// To check that the pack is that of the `.idx` would take three requests. An object's id shows it too.
    fn locate_packed(&self, part: u32, id: &Id) -> Result<Option<Location>, Failure> {
        let idx = self.idx(part)?;
        let Some(position) = idx.find(id)? else { return Ok(None) };
        Ok(Some(Location::Packed { part, offset: idx.offset(position)? }))
    }
}

/// Loose objects cannot be listed, so they do not count.
#[cfg(feature = "repository")]
pub fn find_prefix(packs: &Packs, prefix: &Prefix<Id>) -> Result<Match<Id>, Failure> {
    let mut found = Ok(Match::Absent);
    for part in packs.listed() {
        let here = packs.idx(part).and_then(|idx| idx.find_prefix(prefix));
        found = found.and_then(|found| Ok(found.merge(here?)));
    }
    found
}

fn file_of(number: i32) -> Result<Option<u32>, Failure> {
    match number {
        import::ABSENT => Ok(None),
        _ => number.try_into().map(Some).or(Err(Error::read(Unread))),
    }
}

impl Objects for Packs {
    type Id = Id;
    type Error = Unread;

    fn parts(&self) -> u32 {
        u32::MAX
    }

    /// It goes on after a pack that fails, so that the host fetches from all of them together.
    fn locate(&self, id: &Id) -> Result<Option<Location>, Failure> {
        let mut failure = None;
        for part in self.listed() {
            match self.locate_packed(part, id) {
                Ok(None) => {}
                Err(error) => failure = failure.or(Some(error)),
                found => return found,
            }
        }
        if let Some(error) = failure {
            return Err(error);
        }
        // SAFETY: the host only reads the id.
        if let Some(part) = file_of(unsafe { import::loose(id.as_ref().as_ptr(), Id::LEN) })? {
            return Ok(Some(Location::Loose { part }));
        }
        // SAFETY: as above.
        let promised = file_of(unsafe { import::promised(id.as_ref().as_ptr(), Id::LEN) })?;
        promised.map_or(Ok(None), |part| self.locate_packed(part, id))
    }

    fn locate_in(&self, part: u32, id: &Id) -> Result<Option<Location>, Failure> {
        let pack = IndexedPack::new(File::open(part)?, self.idx(part)?)?;
        Ok(pack.locate_in(0, id)?.map(|location| location.after_parts(part)))
    }

    fn read_at<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Failure> {
        file::read(part, offset, buf).map_err(Error::read)
    }
}
