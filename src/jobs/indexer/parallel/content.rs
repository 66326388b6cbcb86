//! The memory of objects that have been made, and its reuse.

use core::ops::Range;
use std::vec::Vec;

use crate::basics::error::ErrorKind;
use crate::formats::object::Header;

/// A buffer of this size is reserved before its delta is checked, and is kept for another object.
pub(super) const SMALL: u64 = 4 << 20;

/// The most bytes that one thread keeps in buffers that are not in use.
const SPARE: usize = 3 * SMALL as usize;

/// An object as it is hashed: its header and its content. The bytes outlive it, so that they are
/// zeroed only once.
pub(super) struct Content {
    bytes: Vec<u8>,
    content: Range<usize>,
}

impl Content {
    pub(super) fn get(&self) -> &[u8] {
        &self.bytes[self.content.clone()]
    }

    pub(super) fn get_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[self.content.clone()]
    }

    pub(super) fn with_header(&self) -> &[u8] {
        &self.bytes[..self.content.end]
    }

    pub(super) fn len(&self) -> u64 {
        self.content.len() as u64
    }
}

/// Spare buffers, in a list for each power of two.
#[derive(Default)]
pub(super) struct Pool {
    lists: [Vec<Vec<u8>>; SMALL.ilog2() as usize + 1],
    spare: usize,
}

impl Pool {
    /// Room for an object, whose content is not yet written.
    pub(super) fn take(&mut self, header: Header) -> Result<Content, ErrorKind> {
        let text = header.text();
        let end = usize::try_from(header.size()).ok().and_then(|len| len.checked_add(text.len()));
        let end = end.ok_or(ErrorKind::OutOfMemory)?;
        let room = if end as u64 <= SMALL { end.next_power_of_two() } else { end };
        let spare = self.list(room).and_then(Vec::pop);
        self.spare -= spare.as_ref().map_or(0, Vec::len);
        let mut bytes = spare.map_or_else(|| zeroed(room), Ok)?;
        bytes[..text.len()].copy_from_slice(&text);
        Ok(Content { bytes, content: text.len()..end })
    }

    pub(super) fn recycle(&mut self, Content { bytes, .. }: Content) {
        let room = bytes.len();
        // Sizes that were common once must not keep out those that are common now.
        if room as u64 <= SMALL && self.spare + room > SPARE {
            *self = Self::default();
        }
        if let Some(list) = self.list(room) {
            list.push(bytes);
            self.spare += room;
        }
    }

    fn list(&mut self, room: usize) -> Option<&mut Vec<Vec<u8>>> {
        (room as u64 <= SMALL).then(|| &mut self.lists[room.ilog2() as usize])
    }
}

pub(super) fn zeroed(len: usize) -> Result<Vec<u8>, ErrorKind> {
    zerocopy::FromZeros::new_vec_zeroed(len).map_err(|_| ErrorKind::OutOfMemory)
}
