//! Asking a reachability bitmap about any object, and holding it against the history.

mod commits;
mod regions;
mod select;
mod write;

use alloc::vec::Vec;

use commits::Commits;
use regions::reach_of_each;
pub use write::BitmapWriter;

use super::{HistoryError, of_graph};
use crate::basics::error::{Defect, Error, ErrorKind, FileKind, Trap};
use crate::basics::source::Source;
use crate::formats::bitmap::{Bitmap, Bits, Ranked};
use crate::formats::object::Kind;
use crate::jobs::reach::{Answers, AnyAnswers, Kinds, Walk};
use crate::jobs::read::{Reader, with_devices};
use crate::jobs::store::{Objects, Store};

/// All that `roots` reach, themselves included, as `git rev-list --objects` lists it: in the order of
/// the bitmap's ranks, and then what its index lacks.
///
/// The store is read only as far as the nearest commits that have an entry. Those entries are
/// believed, so [verify](Bitmap::verify) the file first.
///
/// # Errors
/// See [`Store`] and [`Bitmap::reached_by`].
pub fn reachable<O, R, S, X>(
    bitmap: &Bitmap<R, S>,
    store: &mut Store<'_, O, X>,
    roots: &[O::Id],
) -> Result<Vec<O::Id>, HistoryError<O, S, X>>
where
    O: Objects,
    R: Ranked<Id = O::Id>,
    S: Source<Error = R::Error>,
    X: core::error::Error,
{
    let (answers, mut reader) = (Answers::new(bitmap).map_err(of_graph)?, Trap::new(store));
    let reached = answers.reach(&mut reader, roots);
    let reached = reached.map_err(|e| with_devices(e, reader.take(), answers.bitmap.take()))?;
    let inside = reached.bits.set().ranks().map(|rank| bitmap.id(rank).map_err(of_graph));
    inside.chain(reached.outside.iter().map(|(id, ..)| Ok(*id))).collect()
}

/// Checks the bitmap in itself, as [`Bitmap::verify`] does; then that every object is in `store`, of
/// the kind that the bitmap gives it, and that each entry has just what its commit reaches. The hashes
/// of names are only hints, and are not checked.
///
/// # Errors
/// See [`Bitmap::verify`] and [`Store`]; and [`Defect::Bitmap`] or [`Defect::Closure`].
pub fn verify_bitmap<O, R, S, X>(
    bitmap: &Bitmap<R, S>,
    store: &mut Store<'_, O, X>,
) -> Result<(), HistoryError<O, S, X>>
where
    O: Objects,
    R: Ranked<Id = O::Id>,
    S: Source<Error = R::Error>,
    X: core::error::Error,
{
    bitmap.verify(store.hasher()).map_err(of_graph)?;
    let (answers, mut reader) = (Answers::new(bitmap).map_err(of_graph)?, Trap::new(store));
    let checked = check(&answers, &mut reader);
    checked.map_err(|error| with_devices(error, reader.take(), answers.bitmap.take()))
}

fn check<R: Ranked, S: Source<Error = R::Error>>(
    answers: &Answers<'_, R, S>,
    reader: &mut dyn Reader<R::Id>,
) -> Result<(), Error> {
    let bitmap = answers.bitmap.inner;
    let wrong = |offset| Err(FileKind::Bitmap.error(offset, Defect::Bitmap));
    let mut kinds = Kinds::default();
    for (rank, kind) in (0..).zip(&answers.catalog.kinds) {
        if let Some(kind) = *kind
            && kinds.of(reader, &answers.caught(bitmap.id(rank))?)? != kind
        {
            return wrong(bitmap.kind_offset(kind));
        }
    }
    let mut tips = Vec::new();
    for entry in &answers.entries {
        let commit = answers.caught(bitmap.index().id_at(entry.position))?;
        // An index that has the commit twice finds only one of the two.
        let found = answers.caught(bitmap.index().position_of(&commit))?;
        if found != Some(entry.position) || reader.kind(&commit)? != Kind::Commit {
            return wrong(entry.offset);
        }
        tips.push(commit);
    }
    let position = &|id: &R::Id| answers.caught(bitmap.index().position_of(id));
    let mut stored = Bits::new(bitmap.count());
    let checked = Commits::gather(reader, &tips, position).and_then(|commits| {
        let walk = Walk::new(reader, &answers.catalog, position).closed(&mut []);
        let chosen = Vec::from_iter(0..tips.len());
        reach_of_each(&commits, &chosen, bitmap.count(), walk, &mut |number, bits| {
            answers.load(number, &mut stored)?;
            if *bits == stored { Ok(()) } else { wrong(answers.entries[number].offset) }
        })
    });
    checked.map_err(|error| match (error.kind(), answers.entries.first()) {
        (ErrorKind::Corrupt(Defect::Closure), Some(first)) => {
            error.at(FileKind::Bitmap, first.offset)
        }
        _ => error,
    })
}
