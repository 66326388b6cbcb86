//! Cutting an update into pieces, and checking what they make.

use alloc::vec::Vec;

use crate::basics::error::{ErrorKind, Misuse};
use crate::basics::zlib::{Compression, Deflater};
use crate::formats::object::Kind;
use crate::formats::patch::piece::{Header, SIGNATURE};
use crate::formats::patch::{Decoder, Instruction, Script};

/// What a piece should deflate to. An interrupted update receives up to one again; each costs about
/// 150 bytes, for its ids and for starting zlib afresh.
const DEFLATED: usize = 4400;
const MOST_DEFLATED: usize = 5000;
/// A piece that deflates very well is cut here all the same.
const LONGEST: usize = 256 << 10;

/// A piece that has no ids yet.
#[derive(Clone)]
pub(super) struct Piece {
    pub(super) header: Header,
    pub(super) instructions: Vec<u8>,
    pub(super) deflated: usize,
}

pub(super) struct Cutter {
    deflater: Deflater,
    pieces: Vec<Piece>,
}

impl Cutter {
    pub(super) fn new() -> Self {
        let quick = Compression::new().with_level(3).unwrap_or_default();
        Self { deflater: Deflater::new(quick), pieces: Vec::new() }
    }

    /// An object that is one piece, whatever its size.
    pub(super) fn add_whole(&mut self, kind: Kind, bytes: &[u8]) -> Result<(), ErrorKind> {
        let (piece, _) = self.cut(&Script::new(&[], bytes)?, 0, usize::MAX);
        self.push(kind, bytes, 0, piece)
    }

    pub(super) fn add_image(&mut self, old: &[u8], new: &[u8]) -> Result<(), ErrorKind> {
        let (script, mut at, mut room) = (Script::new(old, new)?, 0, DEFLATED);
        loop {
            let ((instructions, deflated), end) = self.cut(&script, at, room);
            // What comes next is taken to deflate as this did.
            room = (instructions.len() * DEFLATED / deflated.max(1)).clamp(1, LONGEST);
            if deflated <= MOST_DEFLATED {
                self.push(Kind::Blob, new, at, (instructions, deflated))?;
                if end == new.len() {
                    return Ok(());
                }
                at = end;
            }
        }
    }

    /// Gives the instructions with their deflated size, and where they end.
    fn cut(&mut self, script: &Script<'_>, at: usize, room: usize) -> ((Vec<u8>, usize), usize) {
        let mut instructions = Vec::new();
        let end = script.write(at, room, &mut instructions);
        let deflated = self.deflater.measure(&instructions, usize::MAX).unwrap_or(0);
        ((instructions, deflated), end)
    }

    fn push(
        &mut self,
        kind: Kind,
        object: &[u8],
        offset: usize,
        (mut instructions, deflated): (Vec<u8>, usize),
    ) -> Result<(), ErrorKind> {
        instructions.shrink_to_fit();
        let header = Header {
            signature: SIGNATURE,
            kind: kind as u8,
            mask: 0,
            number: 0.into(),
            size: u32::try_from(object.len()).or(Err(Misuse::OutOfRange))?.into(),
            offset: (offset as u32).into(),
        };
        self.pieces.push(Piece { header, instructions, deflated });
        Ok(())
    }

    pub(super) fn finish(self) -> Vec<Piece> {
        self.pieces
    }
}

/// Gives each piece its number, and a mask: `salt` for the first, and the next for each later one.
pub(super) fn number(pieces: &mut [Piece], salt: u8) {
    for (number, Piece { header, instructions, .. }) in pieces.iter_mut().enumerate() {
        (header.number, header.mask) = ((number as u16).into(), salt.wrapping_add(number as u8));
        instructions.iter_mut().for_each(|byte| *byte ^= header.mask);
    }
}

/// Whether a device's decoder makes just these `objects` of the pieces.
pub(super) fn make<'o>(
    mut pieces: &[Piece],
    old: &[u8],
    mut objects: impl Iterator<Item = &'o [u8]>,
) -> bool {
    let whole = objects.all(|object| {
        let mut rest = object;
        while let Some(piece) = pieces.split_off_first() {
            let Header { size, offset, .. } = piece.header;
            let place = (size.get() as usize, offset.get() as usize);
            match follow(piece, old, rest) {
                _ if place != (object.len(), object.len() - rest.len()) => return false,
                Some([]) => return true,
                Some(left) => rest = left,
                None => return false,
            }
        }
        false
    });
    whole && pieces.is_empty()
}

/// Gives what is left of `expected` after the bytes that the piece makes, if it starts with them.
fn follow<'e>(piece: &Piece, old: &[u8], mut expected: &'e [u8]) -> Option<&'e [u8]> {
    let (mut decoder, mut input, mut buf) = (Decoder::EMPTY, &piece.instructions[..], [0; 4096]);
    decoder.start(old.len() as u32, expected.len() as u32, piece.header.mask);
    while let Some(instruction) = decoder.next(&mut input).ok()? {
        let (start, end) = decoder.span();
        let mut made = old.get(start as usize..end as usize).unwrap_or(&[]);
        if instruction != Instruction::Copy {
            let len = if instruction == Instruction::Add { made.len() } else { usize::MAX };
            let out = &mut buf[..len.min(4096)];
            out.iter_mut().zip(made).for_each(|(to, from)| *to = *from);
            let len = decoder.fill(&mut input, out);
            made = &buf[..len];
        }
        expected = expected.strip_prefix(made)?;
    }
    decoder.end().ok().map(|_| expected)
}
