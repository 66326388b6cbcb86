//! A row of objects in flash. Each is padded to whole words and followed by a label, in a word of its
//! own, so the row is searched from its end. The banks keep trees so, and a spare slot holds so the
//! objects that later deltas may build on.

use zerocopy::big_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::updates::updater::flash::{Extent, Flash};
use crate::updates::updater::geometry::padded;
use crate::updates::updater::listing::{ShortId, short_id};
use crate::updates::updater::need::Stop;
use crate::updates::updater::writer::Writer;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, align(4))]
pub(crate) struct Label {
    id: ShortId,
    /// The low half of its entry's offset in the pack. It means nothing in a bank.
    entry: U32,
    size: U32,
}

impl Label {
    pub(crate) fn new(id: &[u8], entry: u32, size: u32) -> Self {
        Self { id: short_id(id), entry: entry.into(), size: size.into() }
    }

    /// Whether the object may have this id.
    pub(crate) fn has_id(&self, id: &[u8]) -> bool {
        id.starts_with(&self.id)
    }

    pub(crate) fn has_entry(&self, offset: u64) -> bool {
        self.entry == offset as u32
    }

    #[inline(never)]
    pub(crate) fn append(
        &self,
        start: u32,
        writer: &mut Writer,
        flash: &mut Flash<'_>,
        out: &mut [u8],
    ) -> Result<(), Stop> {
        writer.append_bytes(start, self.as_bytes(), flash, out)
    }
}

/// Takes the last object off `row`. A row that makes no sense ends there.
#[inline(never)]
pub(crate) fn pop(
    row: &mut Extent,
    flash: &mut Flash<'_>,
) -> Result<Option<(Label, Extent)>, Stop> {
    let word = flash.access.word(row.area);
    let Some(room) = row.len().checked_sub(word) else { return Ok(None) };
    let Ok((label, _)) = Label::read_from_prefix(flash.read(row.after(room))?) else {
        return Ok(None);
    };
    // The room is whole words, so a size that fits does so when it is padded too.
    let size = label.size.get();
    if size > room {
        return Ok(None);
    }
    row.end = row.start + room - padded(size, word);
    Ok(Some((label, Extent::new(row.area, row.end, size))))
}
