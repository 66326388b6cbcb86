//! A pack that turns one file into another.

use alloc::vec::Vec;
use core::ops::Range;

use embedded_io::Write;

use crate::delta::{Index, Parser};
use crate::error::Error;
use crate::hash::{Hasher, ObjectId};
use crate::object::{Kind, Object};
use crate::pack::{EntryKind, Writer};
use crate::zlib::{Compression, Deflater};

/// The sizes of the quick deltas that are worth making again thoroughly.
const THOROUGH: Range<usize> = 256..4 << 20;
/// A larger file is deflated in pieces.
const PIECE: usize = 2 << 20;

/// Writes a pack that holds `new` as one blob, and gives its id. It is a ref-delta on `old`, made
/// [thoroughly](crate::delta::Encoder::thorough), where that is smaller.
///
/// Equal files give the whole blob: git refuses a delta that rebuilds its own base.
///
/// ```
/// use gitpack::{hash::Sha1, packer, zlib::Compression};
///
/// let old: Vec<u8> = (0..5000u32).flat_map(|n| (n * n).to_le_bytes()).collect();
/// let new = [&old[..], b"one more feature"].concat();
/// let mut pack = Vec::new();
/// packer::diff(&old, &new, Compression::new().with_window(1024)?, Sha1::new(), &mut pack)?;
/// assert!(pack.len() < 100);
/// # Ok::<_, gitpack::Error>(())
/// ```
///
/// # Errors
/// If the sink or the hasher fails.
pub fn diff<H: Hasher, W: Write>(
    old: &[u8],
    new: &[u8],
    compression: Compression,
    mut hasher: H,
    out: W,
) -> Result<H::Id, Error<W::Error>> {
    let base = Object::new(Kind::Blob, old).id(&mut hasher)?;
    let id = Object::new(Kind::Blob, new).id(&mut hasher)?;
    let mut writer = Writer::new(1, hasher, out)?.with_compression(compression);
    let mut deflater = Deflater::new(compression);
    // Both are deflated in full here only while they are small, or the delta may be the smaller.
    let limit = if new.len() <= THOROUGH.end { usize::MAX } else { new.len() / 3 * 2 };
    let quick =
        (id != base).then(|| Index::quick(old).encode(old, new, limit, &mut Parser::default()));
    let delta = quick.flatten().map(|(mut delta, _)| {
        let stream = deflate_update(old, new, &mut delta, &mut deflater);
        (delta.len() as u64, stream)
    });
    let to_beat = delta.as_ref().map_or(usize::MAX, |(_, stream)| stream.len() + H::Id::LEN);
    let mut whole = Vec::new();
    if new.len() <= PIECE {
        deflater.smallest(new, &mut whole);
    } else if delta.is_some() {
        let mut pieces = new.chunks(PIECE).peekable();
        while let Some(piece) = pieces.next().filter(|_| whole.len() <= to_beat) {
            deflater.piece(piece, pieces.peek().is_none(), &mut whole);
        }
    }
    let blob = EntryKind::Whole(Kind::Blob);
    match delta {
        Some((size, stream)) if to_beat < whole.len() => {
            writer.add_deflated(id, EntryKind::RefDelta(base), size, &stream)?;
        }
        _ if !whole.is_empty() => drop(writer.add_deflated(id, blob, new.len() as u64, &whole)?),
        _ => {
            writer.begin(id, blob, new.len() as u64)?;
            writer.write(new)?;
            writer.end()?;
        }
    }
    writer.finish()?;
    Ok(id)
}

/// Improves a quick `delta` as far as it is worth it for an update, which is made once and
/// downloaded often, and deflates it.
pub(super) fn deflate_update(
    base: &[u8],
    target: &[u8],
    delta: &mut Vec<u8>,
    deflater: &mut Deflater,
) -> Vec<u8> {
    let mut stream = Vec::new();
    deflater.smallest(delta, &mut stream);
    if THOROUGH.contains(&delta.len())
        && let Some((other, _)) =
            Index::thorough(base).encode(base, target, usize::MAX, &mut Parser::default())
    {
        let mut other_stream = Vec::new();
        deflater.smallest(&other, &mut other_stream);
        if other_stream.len() < stream.len() {
            (*delta, stream) = (other, other_stream);
        }
    }
    stream
}
