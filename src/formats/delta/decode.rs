//! A delta as a stream: a state machine that takes input cut at any byte.

use core::mem;

use crate::basics::error::{Defect, Error, FileKind};
use crate::basics::source::take;
use crate::basics::varint::Varint;

/// Git refuses a shorter delta.
const SHORTEST: u8 = 4;

/// The two sizes that a delta starts with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Sizes {
    base: u64,
    result: u64,
}

impl Sizes {
    /// The size that the base must have.
    pub fn base(&self) -> u64 {
        self.base
    }

    /// The size of what the delta makes.
    pub fn result(&self) -> u64 {
        self.result
    }
}

/// What to append to the result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Instruction<'a> {
    /// Bytes of the base.
    Copy {
        /// Where they start.
        offset: u64,
        /// How many they are; never 0.
        size: u32,
    },
    /// These bytes. An insert that is cut by the input's end comes as several.
    Insert(&'a [u8]),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    BaseSize,
    ResultSize,
    Opcode,
    Copy,
    Insert,
}

/// Reads a delta from pieces of any size, and does no I/O.
///
/// It lets no instruction through that reads outside the stated base or writes past the stated
/// result. Comparing the stated base with the real one is the caller's part.
///
/// ```
/// use gitpack::delta::{Decoder, Instruction};
///
/// let (mut decoder, mut input) = (Decoder::new(), &b"\x05\x06\x90\x05\x01!"[..]);
/// assert_eq!(decoder.sizes(&mut input)?.map(|sizes| sizes.base()), Some(5));
/// assert_eq!(decoder.next(&mut input)?, Some(Instruction::Copy { offset: 0, size: 5 }));
/// assert_eq!(decoder.next(&mut input)?, Some(Instruction::Insert(b"!")));
/// decoder.finish()?;
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Decoder {
    state: State,
    /// Of a copy, a bit for each byte of `fields` that is to come. Of an insert, how many bytes are.
    left: u8,
    /// How many bytes have come, until they are enough for git.
    len: u8,
    /// A copy's offset and size.
    fields: [u32; 2],
    varint: Varint,
    sizes: Sizes,
    /// Bytes of the result that no instruction has yet accounted for.
    missing: u64,
    /// Only the public calls count it, for their errors.
    position: u64,
}

impl Decoder {
    /// A decoder at the start of a delta.
    pub const fn new() -> Self {
        Self {
            state: State::BaseSize,
            left: 0,
            len: 0,
            fields: [0; 2],
            varint: Varint::starting_with(0, 0),
            sizes: Sizes { base: 0, result: 0 },
            missing: 0,
            position: 0,
        }
    }

    /// Consumes from the front of `input` until the sizes are known, and from then on gives them.
    ///
    /// # Errors
    /// If a size does not fit in 64 bits.
    #[inline]
    pub fn sizes(&mut self, input: &mut &[u8]) -> Result<Option<Sizes>, Error> {
        Ok(self.counted(input, Self::read_sizes)?.then_some(self.sizes))
    }

    /// Consumes from the front of `input` up to the next instruction. `None` means it is used up.
    ///
    /// # Errors
    /// If the delta is damaged. Drop the decoder then.
    #[inline]
    pub fn next<'a>(&mut self, input: &mut &'a [u8]) -> Result<Option<Instruction<'a>>, Error> {
        self.counted(input, |decoder, input| match decoder.read_sizes(input)? {
            true => decoder.advance(input),
            false => Ok(None),
        })
    }

    /// Checks that the delta is whole. Call it when the input has ended.
    ///
    /// # Errors
    /// If it stops inside an instruction or short of the result's size.
    pub fn finish(&self) -> Result<(), Error> {
        self.end().map_err(|defect| self.error(defect))
    }

    #[cold]
    fn error(&self, defect: Defect) -> Error {
        FileKind::Delta.error(self.position, defect)
    }

    #[inline]
    fn counted<'a, T>(
        &mut self,
        input: &mut &'a [u8],
        step: impl FnOnce(&mut Self, &mut &'a [u8]) -> Result<T, Defect>,
    ) -> Result<T, Error> {
        let before = input.len();
        let result = step(self, input);
        self.position += (before - input.len()) as u64;
        result.map_err(|defect| self.error(defect))
    }

    /// Consumes input until the sizes are known, and tells whether they are. This and the calls
    /// below are for callers that give an error a place of their own.
    #[inline]
    pub(crate) fn read_sizes(&mut self, input: &mut &[u8]) -> Result<bool, Defect> {
        while matches!(self.state, State::BaseSize | State::ResultSize) {
            let Some(&byte) = input.split_off_first() else { return Ok(false) };
            self.len += 1;
            if self.varint.push(byte)? {
                self.missing = mem::take(&mut self.varint).value();
                self.sizes = Sizes { base: self.sizes.result, result: self.missing };
                self.state =
                    if self.state == State::BaseSize { State::ResultSize } else { State::Opcode };
            }
        }
        Ok(true)
    }

    /// A decoder between two instructions of a delta on `base` bytes, with `missing` still to make.
    pub(crate) const fn resume(base: u64, missing: u64) -> Self {
        let sizes = Sizes { base, result: missing };
        Self { state: State::Opcode, len: SHORTEST, sizes, missing, ..Self::new() }
    }

    /// The sizes, once they are known.
    pub(crate) fn stated(&self) -> &Sizes {
        &self.sizes
    }

    /// The next instruction, once the sizes are known.
    #[cfg_attr(target_pointer_width = "64", inline(always))]
    #[cfg_attr(not(target_pointer_width = "64"), inline)]
    pub(crate) fn advance<'a>(
        &mut self,
        input: &mut &'a [u8],
    ) -> Result<Option<Instruction<'a>>, Defect> {
        if self.state == State::Opcode {
            let Some((&opcode, rest)) = input.split_first() else { return Ok(None) };
            if opcode == 0 {
                return Err(Defect::DeltaOpcode);
            }
            (*input, self.left, self.len, self.fields) = (rest, opcode & 0x7f, SHORTEST, [0; 2]);
            self.state = State::Copy;
            if opcode & 0x80 == 0 {
                self.produce(opcode.into())?;
                self.state = State::Insert;
            }
        }
        if self.state == State::Insert {
            let bytes = take(input, self.left.into());
            self.left = self.left.saturating_sub(bytes.len() as u8);
            if self.left == 0 {
                self.state = State::Opcode;
            }
            return Ok((!bytes.is_empty()).then_some(Instruction::Insert(bytes)));
        }
        let (mut left, [mut offset, mut size]) = (self.left, self.fields);
        while left != 0 {
            let Some(&byte) = input.split_off_first() else {
                (self.left, self.fields) = (left, [offset, size]);
                return Ok(None);
            };
            let place = left.trailing_zeros();
            let bits = u32::from(byte) << (8 * (place & 3));
            if place < 4 {
                offset |= bits
            } else {
                size |= bits
            }
            left &= left - 1;
        }
        self.state = State::Opcode;
        let (offset, size) = (u64::from(offset), if size == 0 { 0x1_0000 } else { size });
        if offset + u64::from(size) > self.sizes.base {
            return Err(Defect::DeltaCopy);
        }
        self.produce(size)?;
        Ok(Some(Instruction::Copy { offset, size }))
    }

    /// As [`finish`](Self::finish).
    pub(crate) fn end(&self) -> Result<(), Defect> {
        if self.state != State::Opcode || self.len < SHORTEST {
            return Err(Defect::DeltaTooShort);
        }
        if self.missing > 0 { Err(Defect::DeltaResultSize) } else { Ok(()) }
    }

    #[inline]
    fn produce(&mut self, size: u32) -> Result<(), Defect> {
        self.missing = self.missing.checked_sub(size.into()).ok_or(Defect::DeltaResultSize)?;
        Ok(())
    }
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new()
    }
}
