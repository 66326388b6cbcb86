//! Making a patch: finding where the base has something like each part of the target, choosing among
//! those places by what they cost, and spelling the instructions.

mod candidates;
mod parse;
mod script;
mod suffixes;

use alloc::vec::Vec;

use embedded_io::Write;
pub(crate) use script::Script;
use zerocopy::IntoBytes;

use super::{Fields, SIGNATURE, VERSION};
use crate::basics::error::{Error, Misuse};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::sink::write_all;
use crate::basics::zlib::{Compression, Deflater};
use crate::formats::object::{Kind, Object};

/// Writes a patch file that turns `old` into `new`, and gives the id of `new`. It takes four bytes of
/// memory for each of `old`. [`Header`](super::Header) has an example.
///
/// # Errors
/// [`Misuse::OutOfRange`] for a file of 2 GiB or more, or if the allocator, the sink or the hasher fails.
pub fn write<H: Hasher, W: Write>(
    old: &[u8],
    new: &[u8],
    compression: Compression,
    mut hasher: H,
    mut out: W,
) -> Result<H::Id, Error<W::Error>> {
    let (mut instructions, mut stream) = (Vec::new(), Vec::new());
    Script::new(old, new)?.write(0, usize::MAX, &mut instructions);
    // A patch is made once and sent often, so it gets more care than a pack's entry.
    Deflater::new(compression).whole_with(64 << 10, &instructions, &mut stream);
    let fields = Fields {
        signature: SIGNATURE,
        version: VERSION,
        hash: H::Id::FORMAT.number(),
        zeros: [0; 2],
        base_size: (old.len() as u32).into(),
        result_size: (new.len() as u32).into(),
        instructions_size: u32::try_from(instructions.len()).or(Err(Misuse::OutOfRange))?.into(),
    };
    let base = Object::new(Kind::Blob, old).id(&mut hasher)?;
    let id = Object::new(Kind::Blob, new).id(&mut hasher)?;
    for part in [fields.as_bytes(), base.as_ref(), id.as_ref(), &stream] {
        write_all(&mut out, part)?;
    }
    out.flush().map_err(Error::write)?;
    Ok(id)
}
