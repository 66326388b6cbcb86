//! Reading the parent's trees and files.

use alloc::vec::Vec;
use core::ops::RangeInclusive;

use crate::basics::error::{ErrorKind, Trap};
use crate::formats::object::Kind;
use crate::jobs::read::Reader;
use crate::jobs::store::{Objects, Store, StoreError};

/// A file of fewer bytes gains nothing from a delta, and one of more is not read for that.
pub(super) const WORTH_A_DELTA: RangeInclusive<u64> = 64..=64 << 20;

pub(super) fn read<O: Objects, X: core::error::Error>(
    store: &mut Store<'_, O, X>,
    id: &O::Id,
    kind: Kind,
) -> Result<Vec<u8>, StoreError<O, X>> {
    let mut reader = Trap::new(store);
    let mut data = Vec::new();
    reader.read(id, kind, &mut data).map_err(|error| error.with_device(reader.take()))?;
    Ok(data)
}

/// An old file, unless it is not worth reading or out of reach, as in a partial clone.
pub(super) fn read_base<O: Objects, X: core::error::Error>(
    store: &mut Store<'_, O, X>,
    id: &O::Id,
) -> Result<Option<Vec<u8>>, StoreError<O, X>> {
    let data = store.size(id).and_then(|size| {
        WORTH_A_DELTA.contains(&size).then(|| read(store, id, Kind::Blob)).transpose()
    });
    data.or_else(|error| match error.kind() {
        ErrorKind::NotFound | ErrorKind::BufferTooSmall { .. } => Ok(None),
        _ => Err(error),
    })
}
