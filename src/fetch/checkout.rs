//! Finding the objects that a commit needs, and laying them out in a slot.

use core::convert::Infallible;

use zerocopy::{FromZeros, IntoBytes};

use super::incoming::{Cursor, Incoming};
use super::layout::{ALIGNMENT, Row, SlotRecord};
use crate::error::{Buffer, Defect, Device, Error, ErrorKind};
use crate::hash::ObjectId;
use crate::memory::Memory;
use crate::object::{Kind, Mode};
use crate::source::{Source, at_most, at_most_mut};
use crate::store::{Changes, Store};

/// An error with the scratch storage's in it. Those of the other devices wait in their traps.
pub(super) type Failure<X> = Error<Device<Infallible, Infallible, X>>;

/// Writes at an offset of the slot.
pub(super) type Out<'a> = &'a mut dyn FnMut(u64, &[u8]) -> Result<(), Error>;

pub(super) struct Checkout<'a, 's, I: ObjectId, S: Source, X> {
    store: &'a mut Store<'s, Incoming<'s, I, S>, X>,
    /// A bit for each object that there is: whether the commit needs it.
    needed: &'a [u8],
    image: Option<I>,
    pub(super) record: SlotRecord,
}

/// Whether a name stays in its directory, and does not make that a repository.
fn is_safe(name: &[u8]) -> bool {
    !(name == b"." || name == b".." || name.eq_ignore_ascii_case(b".git"))
        && !name.iter().any(|byte| *byte == b'/')
}

fn aligned(offset: u64) -> u64 {
    offset.saturating_add(ALIGNMENT - 1) & !(ALIGNMENT - 1)
}

impl<'a, 's, I: ObjectId, S: Source, X: core::error::Error> Checkout<'a, 's, I, S, X> {
    /// Walks the commit's tree, and sees that all of it is there. A subtree that is repeated is
    /// walked once, so the work grows with the objects and not with the paths.
    pub(super) fn new(
        store: &'a mut Store<'s, Incoming<'s, I, S>, X>,
        commit: &I,
        image_path: Option<&[u8]>,
        memory: &'a mut Memory<'_>,
    ) -> Result<Self, Failure<X>> {
        let len = store.objects().count().div_ceil(8);
        if !memory.ensure(len)? {
            return Err(Error::short(Buffer::Walk, len));
        }
        at_most_mut(memory.bytes(), len).fill(0);
        let mut rows = 0u32;
        // Tells whether the object is new to the walk.
        let mut need =
            |store: &mut Store<'s, Incoming<'s, I, S>, X>, needed: &mut [u8], id: &I, kind| {
                if store.header(id)?.kind() != kind {
                    return Err::<_, Failure<X>>(ErrorKind::WrongKind.into());
                }
                // Only the empty tree has a header and no number.
                let Some(number) = store.objects().number(id)? else { return Ok(false) };
                let (bit, byte) = (1 << (number % 8), needed.get_mut((number / 8) as usize));
                let Some(byte) = byte.filter(|byte| **byte & bit == 0) else { return Ok(false) };
                *byte |= bit;
                rows = rows.saturating_add(1);
                Ok(true)
            };

        let tree = store.peel(commit, Kind::Tree)?;
        let mut walk = Changes::in_memory([None, Some(tree)], memory.reborrow(), len as usize);
        need(store, walk.memory(), commit, Kind::Commit)?;
        need(store, walk.memory(), &tree, Kind::Tree)?;
        let mut image = None;
        while let Some(change) = walk.next(store)? {
            let Some(entry) = change.after().filter(|entry| is_safe(entry.name())) else {
                return Err(Defect::FileName.into());
            };
            let (id, mode) = (entry.id(), entry.mode());
            let to_image = image_path.and_then(|path| path.strip_prefix(change.path()));
            let is_new = mode != Mode::Submodule && need(store, walk.memory(), &id, mode.kind())?;
            match to_image {
                Some([]) if matches!(mode, Mode::File | Mode::Executable) => image = Some(id),
                // The blob of a link is the path that it leads to, which no device can run.
                Some([]) => return Err(ErrorKind::WrongKind.into()),
                Some([b'/', ..]) => {}
                _ if !is_new => walk.skip_tree(),
                _ => {}
            }
        }
        if image.is_none() && image_path.is_some() {
            return Err(ErrorKind::PathNotFound.into());
        }
        let mut record = SlotRecord::new::<I>();
        record.commit.set(commit);
        record.tree.set(&tree);
        record.rows = rows.into();
        Ok(Self { store, needed: memory.bytes(), image, record })
    }

    /// Gives the image and the table their places from `start` on, and tells where all ends.
    pub(super) fn place(&mut self, start: u64) -> Result<u64, Failure<X>> {
        if let Some(image) = &self.image {
            self.record.image = start.into();
            self.record.image_size = self.store.header(image)?.size().into();
        }
        self.record.table = aligned(start.saturating_add(self.record.image_size.get())).into();
        self.rows(&mut |_| Ok(()))
    }

    /// Writes all but the record, front to back from `start`.
    pub(super) fn write(&mut self, start: u64, out: Out<'_>) -> Result<(), Failure<X>> {
        let mut position = start;
        // `None` pads to where the next object goes.
        let mut put = |bytes: Option<&[u8]>| {
            let padding = at_most(&[0; ALIGNMENT as usize], aligned(position) - position);
            let (offset, bytes) = (position, bytes.unwrap_or(padding));
            position += bytes.len() as u64;
            if bytes.is_empty() { Ok(()) } else { out(offset, bytes) }
        };
        if let Some(image) = &self.image {
            self.store.stream(image, &mut |_, bytes| put(Some(bytes)))?;
        }
        put(None)?;
        self.rows(&mut |row| put(Some(row.as_bytes())))?;
        let mut cursor = Cursor::default();
        while let Some(id) = self.next(&mut cursor)? {
            if Some(id) != self.image {
                put(None)?;
                self.store.stream(&id, &mut |_, bytes| put(Some(bytes)))?;
            }
        }
        Ok(())
    }

    /// Calls `each` with the table's rows, and tells where the last object ends.
    fn rows(&mut self, each: &mut dyn FnMut(&Row) -> Result<(), Error>) -> Result<u64, Failure<X>> {
        let table_size = u64::from(self.record.rows.get()) * Row::SIZE;
        let mut end = self.record.table.get().saturating_add(table_size);
        let (mut cursor, mut total) = (Cursor::default(), 0);
        while let Some(id) = self.next(&mut cursor)? {
            let header = self.store.header(&id)?;
            self.store.limits().admit(header.size(), &mut total)?;
            let mut row = Row::new_zeroed();
            row.id.set(&id);
            (row.kind, row.size, row.offset) =
                (header.kind() as u8, header.size().into(), self.record.image);
            if Some(id) != self.image {
                row.offset = aligned(end).into();
                end = aligned(end).saturating_add(header.size());
            }
            each(&row)?;
        }
        Ok(end)
    }

    fn next(&self, cursor: &mut Cursor) -> Result<Option<I>, Error> {
        self.store.objects().next(cursor, &|number| {
            self.needed.get((number / 8) as usize).is_some_and(|byte| byte >> (number % 8) & 1 == 1)
        })
    }
}
