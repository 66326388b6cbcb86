//! Reading one installed version.

use core::cmp::Ordering;
use core::fmt;
use core::marker::PhantomData;

use super::layout::{Row, SlotRecord};
use crate::error::{Defect, Error, ErrorKind, FileKind};
use crate::hash::{Hasher, ObjectId};
use crate::object::{Finder, Header, Kind};
use crate::source::{File, Region, Source, lend};
use crate::store::{Location, Objects};

/// An installed version: a commit, its trees and its files, none of them compressed.
///
/// Reading it takes no workspace. As [`Objects`] it gives a thin pack its bases.
pub struct Slot<'a, I, S> {
    file: File<&'a S>,
    record: &'a SlotRecord,
    index: usize,
    id: PhantomData<I>,
}

/// An object of a slot.
pub(super) struct Stored<I> {
    pub(super) id: I,
    offset: u64,
    header: Header,
}

impl<'a, I: ObjectId, S: Source> Slot<'a, I, S> {
    pub(super) fn new(source: &'a S, record: &'a SlotRecord, index: usize) -> Self {
        Self { file: File { source, kind: FileKind::Slot }, record, index, id: PhantomData }
    }

    /// Which of the two it is: 0 or 1.
    pub fn index(&self) -> usize {
        self.index
    }

    /// The commit.
    pub fn commit(&self) -> I {
        self.record.commit.get()
    }

    /// What was asked for when it was installed: the commit, or a tag of it.
    pub fn target(&self) -> I {
        self.record.target.get()
    }

    /// The file that [`Installer::with_image`](super::Installer::with_image) named. It starts at
    /// the first erase block after the slot's 160-byte record, in every version.
    pub fn image(&self) -> Option<Region<&'a S>> {
        let (start, size) = (self.record.image.get(), self.record.image_size.get());
        (start != 0).then(|| Region::new(self.file.source, start, size))
    }

    /// The file at `path`. It lies in one piece, at a multiple of 8 from the slot's start. It was
    /// checked against its id when it was installed; [`verify`](Self::verify) does that again.
    ///
    /// # Errors
    /// [`ErrorKind::PathNotFound`] unless `path` is a file or a symbolic link; or if the slot is
    /// damaged, or the device fails.
    pub fn file(&self, path: impl AsRef<[u8]>) -> Result<Region<&'a S>, Error<S::Error>> {
        let open = |id: &I, kind| -> Result<Stored<I>, Error<S::Error>> {
            let found = self.search(id)?.map(|(_, object)| object);
            Ok(found.filter(|it| it.header.kind() == kind).ok_or(ErrorKind::PathNotFound)?)
        };
        let mut id = self.record.tree.get();
        for name in path.as_ref().split(|byte| *byte == b'/').filter(|name| !name.is_empty()) {
            let mut finder = Finder::new(name);
            self.pieces(&open(&id, Kind::Tree)?, &mut |piece| finder.push(piece))?;
            id = finder.finish()?.ok_or(ErrorKind::PathNotFound)?.id();
        }
        let blob = open(&id, Kind::Blob)?;
        Ok(Region::new(self.file.source, blob.offset, blob.header.size()))
    }

    /// Checks every object against its id.
    ///
    /// # Errors
    /// If the slot is damaged, or the device or the hasher fails.
    pub fn verify(&self, mut hasher: impl Hasher<Id = I>) -> Result<(), Error<S::Error>> {
        let mut last = None;
        for position in 0..self.count() {
            let object = self.object(position)?;
            object.header.start_hash::<dyn Hasher<Id = I>>(&mut hasher);
            self.pieces(&object, &mut |piece| hasher.update(piece))?;
            if hasher.finish()? != object.id || last.replace(object.id) >= Some(object.id) {
                return Err(self.file.error(object.offset, Defect::ObjectId));
            }
        }
        Ok(())
    }

    pub(super) fn count(&self) -> u32 {
        self.record.rows.get()
    }

    pub(super) fn object(&self, position: u32) -> Result<Stored<I>, Error<S::Error>> {
        let at = self.record.table.get().saturating_add(u64::from(position) * Row::SIZE);
        let row: Row = self.file.get(at)?;
        let (offset, size) = (row.offset.get(), row.size.get());
        match Kind::from_number(row.kind) {
            Some(kind) if offset.checked_add(size).is_some_and(|end| end <= self.file.size()) => {
                Ok(Stored { id: row.id.get(), offset, header: Header::new(kind, size) })
            }
            _ => Err(self.file.error(at, Defect::SlotRecord)),
        }
    }

    /// The object with this id, and its position.
    pub(super) fn search(&self, id: &I) -> Result<Option<(u32, Stored<I>)>, Error<S::Error>> {
        let (mut low, mut high) = (0, self.count());
        while low < high {
            let middle = low + (high - low) / 2;
            let object = self.object(middle)?;
            match object.id.cmp(id) {
                Ordering::Less => low = middle + 1,
                Ordering::Greater => high = middle,
                Ordering::Equal => return Ok(Some((middle, object))),
            }
        }
        Ok(None)
    }

    fn pieces(&self, of: &Stored<I>, each: &mut dyn FnMut(&[u8])) -> Result<(), Error<S::Error>> {
        self.file.pieces(of.offset, of.offset + of.header.size(), |piece| {
            each(piece);
            Ok(())
        })
    }
}

impl<I: ObjectId, S: Source> Objects for Slot<'_, I, S> {
    type Id = I;
    type Error = S::Error;

    fn parts(&self) -> u32 {
        1
    }

    fn locate(&self, id: &I) -> Result<Option<Location>, Error<S::Error>> {
        let plain =
            |(_, Stored { offset, header, .. })| Location::Plain { part: 0, offset, header };
        Ok(self.search(id)?.map(plain))
    }

    fn read_at<'b>(
        &'b self,
        _: u32,
        offset: u64,
        buf: &'b mut [u8],
    ) -> Result<&'b [u8], Error<S::Error>> {
        lend(self.file.source, offset, buf).map_err(|error| error.at(FileKind::Slot, offset))
    }
}

impl<I, S> Clone for Slot<'_, I, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<I, S> Copy for Slot<'_, I, S> {}

impl<I: ObjectId, S: Source> fmt::Debug for Slot<'_, I, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut slot = f.debug_struct("Slot");
        slot.field("index", &self.index).field("commit", &self.commit()).finish_non_exhaustive()
    }
}
