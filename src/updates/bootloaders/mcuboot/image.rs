//! Where the signature of an image for MCUboot lies.
//!
//! ```text
//! header | program | protected fields | other fields: the hash of all before them, and the signature
//! ```

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

const IMAGE_MAGIC: u32 = 0x96f3_b83d;
const FIELDS_MAGIC: u16 = 0x6907;

#[derive(FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Header {
    magic: U32,
    load_address: U32,
    size: U16,
    protected_size: U16,
    program_size: U32,
}

/// The end of what `imgtool sign` writes, which is all that differs when the same program is signed again.
/// `None` for any other file, and for a padded one.
pub fn signature_of(image: &[u8]) -> Option<&[u8]> {
    let (header, _) = Header::ref_from_prefix(image).ok().filter(|it| it.0.magic == IMAGE_MAGIC)?;
    let around = u32::from(header.size.get()) + u32::from(header.protected_size.get());
    let fields = image.get(header.program_size.get().checked_add(around)?.try_into().ok()?..)?;
    let ([magic, size], _) = <[U16; 2]>::ref_from_prefix(fields).ok()?;
    (*magic == FIELDS_MAGIC && usize::from(size.get()) == fields.len()).then_some(fields)
}
