//! Writing a range of one object, in bounded memory and with no temporary file.

use core::ops::Range;
use std::vec::Vec;
use std::{io, vec};

use super::Repository;
use super::error::{RepositoryError, Result};
use super::objects::Database;
use crate::basics::error::{Error, ErrorKind};
use crate::basics::hash::Hasher;
use crate::formats::object::Header;
use crate::jobs::range::{Check, MIN_MEMORY, RangeReader};
use crate::jobs::store::Location;

/// An object up to this size is checked before any of it is written.
const MAX_CHECKED_FIRST: u64 = 32 << 20;

impl<H: Hasher + Clone + Send> Repository<H> {
    /// Writes `range` of an object's content to `out`, or what there is of it. It takes at most the
    /// [memory of the options](super::RepositoryOptions::with_memory), or 48 KiB if that is less, and
    /// a sound object needs no temporary file.
    ///
    /// The id is checked first, which reads the whole object. There is one exception: if all of an
    /// object is asked for, and it has more than 32 MiB or half the memory, it is checked as it is
    /// written. After an error, what was written must not be used.
    ///
    /// ```
    /// # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.bundle");
    /// let repository = gitpack::host::Repository::open(path)?;
    /// let mut word = Vec::new();
    /// repository.write_range(&repository.resolve("main:README.md")?, 2..9, &mut word)?;
    /// assert_eq!(word, b"Weather");
    /// # Ok::<_, gitpack::host::RepositoryError>(())
    /// ```
    ///
    /// # Errors
    /// As for [`read`](Self::read); and if `out` fails.
    pub fn write_range(
        &self,
        id: &H::Id,
        mut range: Range<u64>,
        mut out: impl io::Write,
    ) -> Result<Header> {
        self.with_store(|store| {
            let database = *store.objects();
            let mut memory = memory(database.layout.options.memory);
            let opened = open(database, id, &range, &mut memory);
            let (mut reader, header) = match opened {
                Ok(opened) => opened,
                Err(error) if matches!(error.kind(), ErrorKind::LimitExceeded { .. }) => {
                    return Err(database.explain(error));
                }
                // A store tells which entry is damaged, and sets it aside if there is another copy.
                Err(_) => {
                    super::find_sound_copy(store, id);
                    store
                        .stream(id, &mut |_, _| Ok(()))
                        .map_err(|error| database.explain(error))?;
                    open(database, id, &range, &mut memory)
                        .map_err(|error| database.explain(error))?
                }
            };
            while let bytes @ [_, ..] =
                reader.lend(database, range.clone()).map_err(|error| database.explain(error))?
            {
                out.write_all(bytes).map_err(RepositoryError::of_sink)?;
                range.start += bytes.len() as u64;
            }
            Ok(header)
        })
    }
}

/// `vec!` leaves untouched pages unmapped, but aborts under a cap on memory.
fn memory(most: u64) -> Vec<u8> {
    let fits = |len: &usize| Vec::<u8>::new().try_reserve_exact(len.saturating_mul(2)).is_ok();
    let most = usize::try_from(most).unwrap_or(usize::MAX);
    let len = (0..usize::BITS).map(|halvings| most >> halvings).find(fits);
    vec![0; len.unwrap_or(0).max(MIN_MEMORY)]
}

fn open<'m, H: Hasher + Clone>(
    database: &Database<H>,
    id: &H::Id,
    range: &Range<u64>,
    memory: &'m mut [u8],
) -> core::result::Result<(RangeReader<H, &'m mut [u8]>, Header), Error<io::Error>> {
    let options = &database.layout.options;
    let new = |memory: &'m mut [u8], check| {
        let reader = RangeReader::new(*id, database.hasher.clone(), memory);
        reader.with_limits(options.limits).with_check(check)
    };
    let mut reader = new(memory, Check::AtEnd);
    let size = reader.open(database)?.size();
    let is_large = size > MAX_CHECKED_FIRST.min(options.memory / 2);
    let is_all = range.start == 0 && range.end >= size;
    let base = reader.base();
    // What has been written cannot be taken back, so a copy that has a spare is tried first.
    let streams = is_large && is_all && !has_spare(database, id, base);
    // An object that is read once and is no delta has no use for checkpoints.
    if streams && base.is_none() {
        reader = new(&mut reader.into_memory()[..MIN_MEMORY], Check::AtEnd);
    } else if !streams {
        reader = reader.with_check(Check::AtOpening);
    }
    reader.open(database).map(|header| (reader, header))
}

/// Whether there is a second copy of the object, or of the whole one that its chain starts from.
fn has_spare<H: Hasher>(database: &Database<H>, id: &H::Id, base: Option<Location>) -> bool {
    let base = match base {
        Some(Location::Packed { part, offset }) => {
            database.packs.get(part).and_then(|pack| pack.id_at(offset))
        }
        _ => None,
    };
    [*id].into_iter().chain(base).any(|id| database.copies(id).nth(1).is_some())
}
