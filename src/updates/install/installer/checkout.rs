//! Finding the objects that a commit needs, and laying them out in a slot.

use zerocopy::{FromZeros, IntoBytes};

use super::file_name::NameCheck;
use super::index::Installation;
use super::table::{INSTALLED, NEEDED, Table};
use crate::basics::error::{Defect, ErrorKind, Limit};
use crate::basics::hash::ObjectId;
use crate::basics::source::at_most;
use crate::formats::object::{
    Kind, LFS_POINTER_BOUND, LFS_PREFIX_LEN, Mode, PathLookup, TreeParser, id_line, is_lfs_pointer,
};
use crate::updates::install::layout::{ALIGNMENT, Row, SlotRecord};

/// Writes at an offset of the slot.
pub(super) type Out<'a> = &'a mut dyn FnMut(u64, &[u8]) -> Result<(), ErrorKind>;

/// Is told of an object that is not there, and says whether to go on without it.
type Missing<'a, I> = &'a mut dyn FnMut(&I) -> bool;

fn aligned(offset: u64) -> u64 {
    offset.saturating_add(ALIGNMENT - 1) & !(ALIGNMENT - 1)
}

/// Marks an object, and queues it if it is a tree that is new to the walk.
fn need<I: ObjectId>(
    table: &mut Table<'_>,
    id: &I,
    kind: Kind,
    missing: Missing<'_, I>,
) -> Result<(), ErrorKind> {
    let (position, entry) = match table.find(id) {
        Err(_) if missing(id) => return Ok(()),
        found => found?,
    };
    if entry.kind != kind as u8 {
        return Err(Defect::Tree.into());
    }
    let is_new = !entry.is(NEEDED);
    entry.flags |= NEEDED;
    if is_new && kind == Kind::Tree {
        table.push(position);
    }
    Ok(())
}

impl<I: ObjectId, X: core::error::Error> Installation<'_, I, X> {
    /// The commit that `id` is or tags, and its tree.
    pub(super) fn peel(&mut self, mut id: I) -> Result<[I; 2], ErrorKind> {
        loop {
            let (_, entry) = self.table.find(&id)?;
            let (key, defect): (&[u8], _) = match Kind::from_number(entry.kind) {
                Some(Kind::Tag) => (b"object ", Defect::Tag),
                Some(Kind::Commit) => (b"tree ", Defect::Commit),
                _ => return Err(ErrorKind::WrongKind),
            };
            let mut first_line = [0; 72];
            self.reader.start_of(entry, self.window, &mut first_line)?;
            let next = id_line(&mut &first_line[..], key).ok_or(defect)?;
            if defect == Defect::Commit {
                return Ok([id, next]);
            }
            id = next;
        }
    }

    /// Marks the commit and all in `tree`, and sees that it is there. A subtree that is repeated is
    /// read once, so the work grows with the objects and not with the paths.
    pub(super) fn mark(
        &mut self,
        commit: &I,
        tree: &I,
        missing: Missing<'_, I>,
    ) -> Result<(), ErrorKind> {
        let Self { table, reader, window, .. } = self;
        need(table, commit, Kind::Commit, missing)?;
        need(table, tree, Kind::Tree, missing)?;
        let (limits, mut entries) = (reader.limits, 0);
        while let Some(&(mut tree)) = table.pop() {
            limits.check(Limit::TreeDepth, table.level - 1)?;
            let (mut parser, mut check) = (TreeParser::<I>::new(), NameCheck::default());
            reader.make(&mut tree, window, &mut |_, mut bytes| {
                while !bytes.is_empty() {
                    let (name, mode) = parser.next(&mut bytes)?;
                    check.push(name)?;
                    let Some(mode) = mode else { break };
                    check.end()?;
                    entries += 1;
                    limits.check(Limit::TreeEntries, entries)?;
                    if mode != Mode::Submodule {
                        need(table, &parser.id, mode.kind(), missing)?;
                    }
                }
                Ok(())
            })?;
            parser.finish()?;
        }
        Ok(())
    }

    /// The mode and the id of what is at `path`.
    fn look_up(&mut self, root: &I, path: &[u8]) -> Result<(Mode, I), ErrorKind> {
        let mut lookup = PathLookup::of_file(*root, path);
        while let Some(tree) = lookup.next_tree()? {
            let (_, entry) = self.table.find(tree)?;
            if entry.kind != Kind::Tree as u8 {
                return Err(Defect::Tree.into());
            }
            self.reader.make(entry, self.window, &mut |_, bytes| {
                lookup.push(bytes);
                Ok(())
            })?;
        }
        Ok((lookup.entry().mode(), lookup.entry().id()))
    }

    pub(super) fn subtree(&mut self, tree: &I, name: &[u8]) -> Result<I, ErrorKind> {
        let (mode, id) = self.look_up(tree, name)?;
        if mode == Mode::Tree { Ok(id) } else { Err(ErrorKind::PathNotFound) }
    }

    /// The same, and marks `tree` alone: it links the commit to the directory that is installed.
    pub(super) fn enter(&mut self, tree: &I, name: &[u8]) -> Result<I, ErrorKind> {
        self.table.find(tree)?.1.flags |= NEEDED;
        self.subtree(tree, name)
    }

    /// Marks the `.gitattributes` of `tree`, if it has one.
    pub(super) fn mark_attributes(
        &mut self,
        tree: &I,
        missing: Missing<'_, I>,
    ) -> Result<(), ErrorKind> {
        match self.look_up(tree, b".gitattributes") {
            Ok((Mode::File | Mode::Executable, id)) => {
                need(&mut self.table, &id, Kind::Blob, missing)
            }
            Ok(_) | Err(ErrorKind::PathNotFound) => Ok(()),
            Err(kind) => Err(kind),
        }
    }

    /// The position of the plain file at `path`.
    pub(super) fn image(&mut self, root: &I, path: &[u8]) -> Result<usize, ErrorKind> {
        let (mode, id) = self.look_up(root, path)?;
        // The blob of a link is the path that it leads to, which no device can run.
        if !matches!(mode, Mode::File | Mode::Executable) {
            return Err(ErrorKind::WrongKind);
        }
        Ok(self.table.find(&id)?.0)
    }

    /// Refuses a pointer of Git LFS as the image, and unless it `takes_others`, as any new file.
    pub(super) fn refuse_pointers(
        &mut self,
        image: Option<usize>,
        takes_others: bool,
    ) -> Result<(), ErrorKind> {
        for (position, entry) in self.table.entries.iter_mut().enumerate() {
            let is_new = entry.is(NEEDED) && !entry.is(INSTALLED);
            let matters = Some(position) == image || is_new && !takes_others;
            if matters && entry.kind == Kind::Blob as u8 && entry.size < LFS_POINTER_BOUND {
                let mut start = [0; LFS_PREFIX_LEN];
                self.reader.start_of(entry, self.window, &mut start)?;
                if is_lfs_pointer(entry.size, &start) {
                    return Err(ErrorKind::LfsPointer);
                }
            }
        }
        Ok(())
    }

    /// Gives the image and the table their places from `start` on, and tells where all ends.
    pub(super) fn place(
        &self,
        record: &mut SlotRecord,
        image: Option<usize>,
        start: u64,
    ) -> Result<u64, ErrorKind> {
        let entries = &*self.table.entries;
        if let Some(image) = image.and_then(|position| entries.get(position)) {
            (record.image, record.image_size) = (start.into(), image.size.into());
        }
        record.table = aligned(start.saturating_add(record.image_size.get())).into();
        record.rows = (entries.iter().filter(|entry| entry.is(NEEDED)).count() as u32).into();
        self.rows(record, image, &mut |_| Ok(()))
    }

    /// Writes all but the record, front to back from `position`.
    pub(super) fn write(
        &mut self,
        record: &SlotRecord,
        image: Option<usize>,
        mut position: u64,
        out: Out<'_>,
    ) -> Result<(), ErrorKind> {
        // `None` pads to where the next object goes.
        let mut put = |bytes: Option<&[u8]>| {
            let padding = at_most(&[0; ALIGNMENT as usize], aligned(position) - position);
            let (offset, bytes) = (position, bytes.unwrap_or(padding));
            position += bytes.len() as u64;
            if bytes.is_empty() { Ok(()) } else { out(offset, bytes) }
        };
        if let Some(entry) = image.and_then(|position| self.table.entries.get_mut(position)) {
            self.reader.make(entry, self.window, &mut |_, bytes| put(Some(bytes)))?;
        }
        put(None)?;
        self.rows(record, image, &mut |row| put(Some(row.as_bytes())))?;
        for (position, entry) in self.table.entries.iter_mut().enumerate() {
            if entry.is(NEEDED) && Some(position) != image {
                put(None)?;
                self.reader.make(entry, self.window, &mut |_, bytes| put(Some(bytes)))?;
            }
        }
        Ok(())
    }

    /// Calls `each` with the table's rows, and tells where the last object ends.
    fn rows(
        &self,
        record: &SlotRecord,
        image: Option<usize>,
        each: &mut dyn FnMut(&Row) -> Result<(), ErrorKind>,
    ) -> Result<u64, ErrorKind> {
        let mut end = record.row_offset(record.rows.get());
        for (position, entry) in self.table.entries.iter().enumerate() {
            if entry.is(NEEDED) {
                let mut row = Row::new_zeroed();
                (row.id, row.kind) = (entry.id, entry.kind);
                (row.size, row.offset) = (entry.size.into(), record.image);
                if Some(position) != image {
                    row.offset = aligned(end).into();
                    end = aligned(end).saturating_add(entry.size);
                }
                each(&row)?;
            }
        }
        Ok(end)
    }
}
