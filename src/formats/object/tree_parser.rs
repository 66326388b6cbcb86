//! The grammar of a tree's entries.

use super::mode::Mode;
use super::split_at_byte;
use crate::basics::MICROCONTROLLER;
use crate::basics::error::Defect;
use crate::basics::hash::ObjectId;
use crate::basics::source::{copy_front, take};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Field {
    Mode,
    Name,
    Id,
}

/// The grammar of a tree. It takes input cut at any byte, so that no tree has to fit in RAM.
#[derive(Clone)]
pub(crate) struct TreeParser<I> {
    field: Field,
    /// How many bytes of the field have come. Of the mode and the name, only whether any have.
    filled: usize,
    bits: u32,
    /// Of the entry that has just ended.
    pub(crate) id: I,
}

impl<I: ObjectId> TreeParser<I> {
    pub(crate) const fn new() -> Self {
        Self { field: Field::Mode, filled: 0, bits: 0, id: I::ZERO }
    }

    /// Consumes `input` up to the end of an entry. Gives what it held of the entry's name, and the
    /// mode if the entry has ended.
    #[inline]
    pub(crate) fn next<'a>(
        &mut self,
        input: &mut &'a [u8],
    ) -> Result<(&'a [u8], Option<Mode>), Defect> {
        let mut name = &[][..];
        while self.field == Field::Mode {
            match input.split_off_first() {
                Some(digit @ b'0'..=b'7') => {
                    (self.bits, self.filled) = (self.bits << 3 | u32::from(digit & 7), 1);
                }
                Some(b' ') => self.end_field(Field::Name)?,
                Some(_) => return Err(Defect::Tree),
                None => return Ok((name, None)),
            }
        }
        if self.field == Field::Name {
            let ended = split_at_byte(input, 0);
            (name, *input) = ended.unwrap_or((input, &[]));
            self.filled |= name.len();
            if ended.is_none() {
                return Ok((name, None));
            }
            self.end_field(Field::Id)?;
        }
        let bytes = take(input, I::LEN.saturating_sub(self.filled) as u64);
        match I::from_slice(bytes) {
            Some(id) => self.id = id,
            None => {
                _ = copy_front(
                    &mut self.id.as_mut().get_mut(self.filled..).unwrap_or(&mut []),
                    bytes,
                )
            }
        }
        self.filled += bytes.len();
        if self.filled < I::LEN {
            return Ok((name, None));
        }
        self.end_field(Field::Mode)?;
        Ok((name, Some(Mode::from_bits(core::mem::take(&mut self.bits)))))
    }

    /// Checks that the tree does not end inside an entry.
    pub(crate) fn finish(&self) -> Result<(), Defect> {
        if self.field == Field::Mode && self.filled == 0 { Ok(()) } else { Err(Defect::Tree) }
    }

    #[inline]
    fn end_field(&mut self, next: Field) -> Result<(), Defect> {
        self.field = next;
        if core::mem::take(&mut self.filled) == 0 { Err(Defect::Tree) } else { Ok(()) }
    }
}

/// The mode, the name and the id of an entry that is whole at the front of `bytes`, and what follows.
/// It leaves to [`TreeParser`] all but the three usual modes, and all faults. Entries are so short
/// that the parser's state takes most of its time, so this is several times as fast.
#[inline(always)]
pub(super) fn usual_entry<I: ObjectId>(bytes: &[u8]) -> Option<(Mode, &[u8], I, &[u8])> {
    if MICROCONTROLLER {
        return None;
    }
    let (mode, rest) = (bytes.strip_prefix(b"100644 ").map(|rest| (Mode::File, rest)))
        .or_else(|| Some((Mode::Tree, bytes.strip_prefix(b"40000 ")?)))
        .or_else(|| Some((Mode::Executable, bytes.strip_prefix(b"100755 ")?)))?;
    let (name, rest) = rest.split_at_checked(find_nul(rest).filter(|len| *len > 0)?)?;
    let (id, rest) = rest.get(1..)?.split_at_checked(I::LEN)?;
    Some((mode, name, I::from_slice(id)?, rest))
}

/// The first NUL, sought sixteen bytes at a time. An id follows a name, so the odd bytes at the end
/// cannot hold the NUL of a whole entry.
#[inline(always)]
pub(crate) fn find_nul(bytes: &[u8]) -> Option<usize> {
    const ONES: u128 = u128::MAX / 0xff;
    bytes.as_chunks::<16>().0.iter().enumerate().find_map(|(number, block)| {
        let block = u128::from_le_bytes(*block);
        let zeros = block.wrapping_sub(ONES) & !block & ONES << 7;
        (zeros != 0).then(|| 16 * number + zeros.trailing_zeros() as usize / 8)
    })
}
