//! Reading one installed version.

use core::fmt;
use core::marker::PhantomData;

use zerocopy::{FromZeros, IntoBytes};

use super::layout::{IdField, Row, SlotRecord};
use super::signed_date::SignedDate;
use crate::basics::error::{Defect, Error, ErrorKind, FileKind};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::source::{File, Region, Source, lend};
use crate::formats::object::{Header, Kind, PathLookup};
use crate::jobs::store::{Location, Objects};

/// An installed version: a commit, its trees and its files, none of them compressed.
///
/// Reading it takes no workspace. As [`Objects`] it gives a thin pack its bases.
pub struct Slot<'a, I, S> {
    file: File<&'a S>,
    pub(super) record: &'a SlotRecord,
    index: usize,
    id: PhantomData<I>,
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

    /// The date that was verified when it was installed. There is none if that was without signers.
    pub fn signed_date(&self) -> Option<SignedDate> {
        self.record.signed.date()
    }

    /// The tree of its files, in which paths start: the commit's, or that of the one directory that
    /// was installed.
    pub fn tree(&self) -> I {
        self.record.tree.get()
    }

    /// Whether it has all of the commit, and not just [one directory](super::DirectoryFetch).
    pub fn is_whole(&self) -> bool {
        self.record.directory == 0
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
        let mut lookup = PathLookup::<I>::of_file(self.record.tree.get(), path.as_ref());
        let mut row = Row::new_zeroed();
        while let Some(tree) = lookup.next_tree()? {
            if self.search(tree, &mut row)? != Some(Kind::Tree) {
                return Err(ErrorKind::PathNotFound.into());
            }
            self.pieces(&row, &mut |piece| lookup.push(piece))?;
        }
        let entry = lookup.entry();
        match self.search(&entry.id(), &mut row)? {
            Some(Kind::Blob) if entry.mode().kind() == Kind::Blob => {
                Ok(Region::new(self.file.source, row.offset.get(), row.size.get()))
            }
            _ => Err(ErrorKind::PathNotFound.into()),
        }
    }

    /// Checks every object against its id.
    ///
    /// # Errors
    /// If the slot is damaged, or the device or the hasher fails.
    pub fn verify(&self, mut hasher: impl Hasher<Id = I>) -> Result<(), Error<S::Error>> {
        let mut row = Row::new_zeroed();
        for position in 0..self.count() {
            let last = row.id;
            let header = Header::new(self.row(position, &mut row)?, row.size.get());
            header.start_hash::<dyn Hasher<Id = I>>(&mut hasher);
            self.pieces(&row, &mut |piece| hasher.update(piece))?;
            if IdField::new(&hasher.finish()?) != row.id || last >= row.id {
                return Err(self.file.error(row.offset.get(), Defect::ObjectId));
            }
        }
        Ok(())
    }

    /// The number of objects.
    pub fn count(&self) -> u32 {
        self.record.rows.get()
    }

    /// Reads a row into `row`, and checks it. Returning it would cost several hundred bytes of flash.
    pub(super) fn row(&self, position: u32, row: &mut Row) -> Result<Kind, Error<S::Error>> {
        let at = self.record.row_offset(position);
        self.file.fill(at, row.as_mut_bytes())?;
        let end = row.offset.get().checked_add(row.size.get());
        match Kind::from_number(row.kind) {
            Some(kind) if end.is_some_and(|end| end <= self.file.size()) => Ok(kind),
            _ => Err(self.file.error(at, Defect::SlotRecord)),
        }
    }

    /// Gives the commit's content to `each`, unchecked.
    pub(super) fn read_commit(&self, each: &mut dyn FnMut(&[u8])) -> Result<(), Error<S::Error>> {
        let mut row = Row::new_zeroed();
        self.search(&self.commit(), &mut row)?.ok_or(ErrorKind::NotFound)?;
        self.pieces(&row, each)
    }

    /// The kind of the object with this id, whose row is left in `row`.
    fn search(&self, id: &I, row: &mut Row) -> Result<Option<Kind>, Error<S::Error>> {
        let id = &IdField::new(id);
        let (mut low, mut high) = (0, self.count());
        while low < high {
            let middle = low + (high - low) / 2;
            let kind = self.row(middle, row)?;
            if row.id == *id {
                return Ok(Some(kind));
            }
            (low, high) = if row.id < *id { (middle + 1, high) } else { (low, middle) };
        }
        Ok(None)
    }

    fn pieces(&self, of: &Row, each: &mut dyn FnMut(&[u8])) -> Result<(), Error<S::Error>> {
        self.file.pieces(of.offset.get(), of.offset.get() + of.size.get(), |piece| {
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
        let mut row = Row::new_zeroed();
        let kind = self.search(id, &mut row)?;
        let (offset, size) = (row.offset.get(), row.size.get());
        Ok(kind.map(|kind| Location::Plain { part: 0, offset, header: Header::new(kind, size) }))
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
