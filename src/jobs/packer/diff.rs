//! A pack that turns one file into another.

use alloc::vec::Vec;
use core::ops::Range;

use embedded_io::Write;

use crate::basics::error::Error;
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::zlib::{Compression, Deflater};
use crate::formats::delta::{Index, Parser};
use crate::formats::object::{Kind, Object};
use crate::formats::pack::{EntryKind, Writer};

/// The sizes of the quick deltas that are worth making again thoroughly.
const THOROUGH: Range<usize> = 256..4 << 20;
/// Level 10 takes a few percent off what zlib makes of a larger file, and may take far more off a smaller.
const SMALL: usize = 64 << 10;
/// A lower level asks for speed, so even an update gets a quick delta and plain zlib.
const THOROUGH_LEVEL: u8 = 7;

/// Writes a pack that holds `new` as one blob, and gives its id. It is a ref-delta on `old` where
/// that is smaller. From the default level on, the delta is made
/// [thoroughly](crate::delta::Encoder::thorough) and deflated at level 10.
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
    // Where a quick delta finds little, a thorough one may still find much.
    let limit = if new.len() <= THOROUGH.end { usize::MAX } else { new.len() / 3 * 2 };
    let quick =
        (id != base).then(|| Index::quick(old).encode(old, new, limit, &mut Parser::default()));
    let blob = EntryKind::Whole(Kind::Blob);
    match quick.flatten() {
        Some((mut delta, _)) => {
            let update = deflate_update(old, new, &mut delta, &mut deflater);
            let cost = update.len() + H::Id::LEN;
            // The whole file gets the slow treatment only if it has a chance.
            let margin = if new.len() <= SMALL { cost } else { cost / 4 };
            let close = deflater.measure(new, cost.saturating_add(margin)).is_some();
            let whole = close.then(|| deflate(new, &mut deflater));
            let (kind, size, stream) = match whole.filter(|whole| whole.len() <= cost) {
                Some(whole) => (blob, new.len(), whole),
                None => (EntryKind::RefDelta(base), delta.len(), update),
            };
            writer.add_deflated(id, kind, size as u64, &stream)?;
        }
        None if new.len() <= THOROUGH.end => {
            writer.add_deflated(id, blob, new.len() as u64, &deflate(new, &mut deflater))?;
        }
        None => {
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
    if deflater.compression().level() >= THOROUGH_LEVEL
        && THOROUGH.contains(&delta.len())
        && let Some((other, _)) =
            Index::thorough(base).encode(base, target, usize::MAX, &mut Parser::default())
        && let Some(size) = deflater.measure(&other, usize::MAX)
        && deflater.measure(delta, size).is_none()
    {
        *delta = other;
    }
    deflate(delta, deflater)
}

fn deflate(data: &[u8], deflater: &mut Deflater) -> Vec<u8> {
    let mut stream = Vec::new();
    if deflater.compression().level() >= THOROUGH_LEVEL {
        deflater.smallest(data, &mut stream);
    } else {
        deflater.whole(data, &mut stream);
    }
    stream
}
