//! The state that a factory flashes beside the first image.

use alloc::vec::Vec;

use zerocopy::{FromBytes, FromZeros, IntoBytes};

use super::layout::Geometry;
use super::record::{Label, StateRecord, short_id};
use crate::basics::crc::crc32;
use crate::basics::error::{ErrorKind, Misuse};
use crate::basics::hash::ObjectFormat;
use crate::basics::source::copy_front;
use crate::formats::object::{Commit, Kind, LFS_POINTER_BOUND, is_lfs_pointer};
use crate::jobs::store::{Objects, Store, StoreError};

/// The start of the state of a device that runs the file at `path` of `revision`, a commit or a tag.
/// With it the device's first update is a delta, and no older release is taken.
///
/// `path` must be spelled as the updater is given it. `erase_size` is that of the state's flash, and
/// `write_size` the largest size in which any of the updater's flash is read or written. The rest of
/// the state may be left erased.
///
/// # Errors
/// See [`Store`]; [`Misuse::OutOfRange`] if a size is not a power of two or the image has 2 GiB; and
/// what an updater says of a path that is missing, not a plain file, or in Git LFS.
pub fn provision<O: Objects, X: core::error::Error>(
    store: &mut Store<'_, O, X>,
    revision: &O::Id,
    path: impl AsRef<[u8]>,
    erase_size: usize,
    write_size: usize,
) -> Result<Vec<u8>, StoreError<O, X>> {
    let flash = Geometry::new(&[write_size], erase_size, erase_size).ok_or(Misuse::OutOfRange)?;
    let (path, id) = (path.as_ref(), store.peel(revision, Kind::Commit)?);
    let commit = Commit::<O::Id>::new(store.read_as(&id, Kind::Commit)?)?;
    let (date, root) = (commit.time(), commit.tree());

    let mut bank = alloc::vec![0xff; flash.page as usize];
    let image = store.find_image(root, path, |id, tree| {
        let label = Label {
            id: short_id(id.as_ref()),
            entry: 0.into(),
            size: length(tree.len() as u64)?.into(),
        };
        for bytes in [tree, label.as_bytes()] {
            bank.extend_from_slice(bytes);
            bank.resize(bank.len().next_multiple_of(flash.word as usize), 0xff);
        }
        Ok(())
    })?;
    let size = store.size(&image)?;
    if size < LFS_POINTER_BOUND && is_lfs_pointer(size, store.read_as(&image, Kind::Blob)?) {
        return Err(ErrorKind::LfsPointer.into());
    }

    let mut record = StateRecord::new_zeroed();
    let running = &mut record.running;
    copy_front(&mut &mut running.commit[..], id.as_ref());
    copy_front(&mut &mut running.image[..], image.as_ref());
    (running.date, running.size, running.path) =
        (date.into(), length(size)?.into(), crc32(0, path).into());
    running.trees = [flash.page.into(), length(bank.len() as u64)?.into()];
    record.seal::<O::Id>();
    copy_front(&mut &mut bank[..], record.as_bytes());

    // The other bank's blocks lie between, and the first of them must hold no record.
    let (block, mut state) = (flash.state_block as usize, Vec::new());
    for piece in bank.chunks(block) {
        let end = state.len() + 2 * block;
        state.extend_from_slice(piece);
        state.resize(end, 0xff);
    }
    Ok(state)
}

fn length(size: u64) -> Result<u32, Misuse> {
    u32::try_from(size).ok().filter(|size| *size < 1 << 31).ok_or(Misuse::OutOfRange)
}

/// The object format of the releases in `state`, the content of a state's flash with erase blocks of
/// this size. `None` if it has no record of a known version.
pub fn state_format(state: &[u8], erase_size: usize) -> Option<ObjectFormat> {
    let block = Geometry::new(&[], erase_size, erase_size)?.state_block as usize;
    let mut record = StateRecord::new_zeroed();
    for start in [0, block] {
        if let Ok((aligned, _)) = StateRecord::read_from_prefix(state.get(start..).unwrap_or(&[])) {
            record.take_if_later(aligned.as_bytes()).ok()?;
        }
    }
    [ObjectFormat::Sha1, ObjectFormat::Sha256]
        .into_iter()
        .find(|format| record.hash() == format.number().into())
}
