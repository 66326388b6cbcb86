//! The grammar of a zlib stream (RFC 1950 and 1951): what each field means, and which follows it.

use super::Tiny;
use super::code::Code;

/// The symbols whose code lengths come first in a block's header, in the order of the format.
const LENGTH_ORDER: [u8; 19] = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
const END_OF_BLOCK: usize = 256;

/// The field that comes next.
#[derive(Clone, Copy, PartialEq, Eq, zerocopy::TryFromBytes)]
#[repr(u8)]
pub(super) enum Field {
    Header,
    BlockType,
    StoredSize,
    StoredCheck,
    StoredByte,
    CodeSizes,
    /// Of the code in which the other codes' lengths are given.
    LengthOfLength,
    CodeLength,
    Repeats,
    LiteralOrLength,
    ExtraLength,
    Distance,
    ExtraDistance,
    AdlerHigh,
    AdlerLow,
    End,
}

impl Tiny {
    /// Acts on a field's value, and tells which field follows and how wide it is. `None` refuses it.
    #[inline(never)]
    pub(super) fn accept(&mut self, value: usize) -> Option<(Field, u32)> {
        let require = |holds: bool| holds.then_some(());
        Some(match self.field {
            Field::Header => {
                // Deflate, a window of at most 32 KiB, and no dictionary.
                require(value & 0x208f == 8 && (value as u16).swap_bytes().is_multiple_of(31))?;
                (Field::BlockType, 3)
            }
            Field::BlockType => {
                self.last_block = value & 1 == 1;
                match value >> 1 {
                    0 => self.at_next_byte(Field::StoredSize),
                    1 => {
                        for (symbol, length) in self.lengths.iter_mut().enumerate() {
                            *length = match symbol {
                                144..256 => 9,
                                256..280 => 7,
                                288.. => 5,
                                _ => 8,
                            };
                        }
                        (self.literal_count, self.length_count) = (288, 320);
                        self.start_block()?
                    }
                    2 => (Field::CodeSizes, 14),
                    _ => return None,
                }
            }
            Field::StoredSize => {
                self.number = value;
                (Field::StoredCheck, 16)
            }
            Field::StoredCheck | Field::StoredByte => {
                if self.field == Field::StoredCheck {
                    require(value ^ self.number == 0xffff)?;
                } else {
                    self.put_literal(value);
                    self.number -= 1;
                }
                if self.number > 0 { (Field::StoredByte, 8) } else { self.end_block() }
            }
            Field::CodeSizes => {
                let (literals, distances) = (257 + (value & 31), 1 + (value >> 5 & 31));
                require(literals <= 286 && distances <= 30)?;
                (self.literal_count, self.length_count) = (literals, literals + distances);
                (self.number, self.filled) = (4 + (value >> 10), 0);
                self.lengths = [0; 320];
                (Field::LengthOfLength, 3)
            }
            Field::LengthOfLength => {
                self.lengths[usize::from(*LENGTH_ORDER.get(self.filled)?)] = value as u8;
                self.filled += 1;
                if self.filled < self.number {
                    return Some((Field::LengthOfLength, 3));
                }
                require(Code::<[u16]>::build(&mut self.distances, self.lengths.get(..19)?, false))?;
                self.filled = 0;
                (Field::CodeLength, 0)
            }
            Field::CodeLength if value >= 16 => {
                require(value > 16 || self.filled > 0)?;
                if value > 16 {
                    self.literal = 0;
                }
                self.number = if value == 18 { 11 } else { 3 };
                (Field::Repeats, if value == 18 { 7 } else { value as u32 - 14 })
            }
            Field::CodeLength | Field::Repeats => {
                let mut end = self.filled + 1;
                match self.field {
                    Field::Repeats => end = self.filled + self.number + value,
                    _ => self.literal = value as u8,
                }
                require(end <= self.length_count)?;
                self.lengths.get_mut(self.filled..end)?.fill(self.literal);
                self.filled = end;
                if end < self.length_count { (Field::CodeLength, 0) } else { self.start_block()? }
            }
            Field::LiteralOrLength => match value {
                ..END_OF_BLOCK => {
                    self.put_literal(value);
                    (Field::LiteralOrLength, 0)
                }
                END_OF_BLOCK => self.end_block(),
                285 => {
                    self.length = 258;
                    (Field::Distance, 0)
                }
                286.. => return None,
                _ => (Field::ExtraLength, self.start_of_range(value - 257, 2)),
            },
            Field::ExtraLength => {
                self.length = 3 + self.number + value;
                (Field::Distance, 0)
            }
            Field::Distance => {
                require(value < 30)?;
                (Field::ExtraDistance, self.start_of_range(value, 1))
            }
            Field::ExtraDistance => {
                (self.pending, self.distance) = (self.length, 1 + self.number + value);
                require(self.distance <= self.produced)?;
                (Field::LiteralOrLength, 0)
            }
            Field::AdlerHigh | Field::AdlerLow | Field::End => {
                let high = self.field == Field::AdlerHigh;
                let stored = u32::from((value as u16).swap_bytes());
                require(self.skipped || stored == self.adler[usize::from(high)])?;
                (if high { Field::AdlerLow } else { Field::End }, 16)
            }
        })
    }

    fn put_literal(&mut self, value: usize) {
        (self.literal, self.pending, self.distance) = (value as u8, 1, 0);
    }

    /// Notes the least number that `symbol` stands for, and tells how many bits are added to it.
    /// The ranges double in size after each `2^group` symbols.
    fn start_of_range(&mut self, symbol: usize, group: u32) -> u32 {
        let extra = (symbol >> group).saturating_sub(1) & 15;
        self.number = (symbol - (extra << group)) << extra;
        extra as u32
    }

    fn start_block(&mut self) -> Option<(Field, u32)> {
        let (literals, distances) =
            self.lengths.get(..self.length_count)?.split_at_checked(self.literal_count)?;
        let sound = self.lengths[END_OF_BLOCK] != 0
            && Code::<[u16]>::build(&mut self.literals, literals, true)
            && Code::<[u16]>::build(&mut self.distances, distances, true);
        sound.then_some((Field::LiteralOrLength, 0))
    }

    fn end_block(&mut self) -> (Field, u32) {
        if self.last_block { self.at_next_byte(Field::AdlerHigh) } else { (Field::BlockType, 3) }
    }

    /// Less than a byte is ever left over, so all of it is padding.
    pub(super) fn at_next_byte(&mut self, field: Field) -> (Field, u32) {
        (self.bits, self.bit_count) = (0, 0);
        (field, 16)
    }
}
