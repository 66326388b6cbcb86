//! The state that a factory flashes beside the first image.

use alloc::vec::Vec;

use zerocopy::{FromBytes, FromZeros, IntoBytes};

use super::record::Record;
use super::row::Label;
use super::save::stored_byte;
use super::{Image, State};
use crate::basics::crc::crc32;
use crate::basics::error::{ErrorKind, Misuse};
use crate::basics::hash::{ObjectFormat, ObjectId};
use crate::formats::object::{Commit, Kind, LFS_POINTER_BOUND, is_lfs_pointer};
use crate::formats::sshsig::SignatureCheck;
use crate::jobs::store::{Objects, Store, StoreError};
use crate::updates::updater::geometry::{SlotSizes, records_size, state_units};
use crate::updates::updater::listing::short_id;
use crate::updates::updater::no_verifier::NoVerifier;

/// The start of the state of a device that runs the file at `path` of `revision`, a commit or a tag.
/// With it the device's first update is a delta, and no older release or lower serial is taken. The
/// date, signer and serial are those that `revision` names. Its signature is not checked.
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
    let (word, block) = state_units(write_size, erase_size).ok_or(Misuse::OutOfRange)?;
    let (path, id) = (path.as_ref(), store.peel(revision, Kind::Commit)?);
    let commit = Commit::<O::Id>::new(store.read_as(&id, Kind::Commit)?)?;
    let (date, root) = (commit.time(), commit.tree());

    let mut stamp_of = |id, kind| -> Result<_, StoreError<O, X>> {
        let check = SignatureCheck::new(kind, O::Id::FORMAT);
        Ok(check.claimed_stamp(store.read_as(id, kind)?, &mut NoVerifier::default()))
    };
    let of_tag = (id != *revision).then(|| stamp_of(revision, Kind::Tag)).transpose()?;
    // A tag that is not signed is only a name for its commit.
    let of_tag = of_tag.filter(|stamp| stamp.signer != [0; 4]);
    let stamp = of_tag.map_or_else(|| stamp_of(&id, Kind::Commit), Ok)?;

    let trees_start = (records_size(1) as usize).next_multiple_of(word);
    let mut bank = alloc::vec![0xff; trees_start];
    let image = store.find_image(root, path, |id, tree| {
        let label = Label::new(id.as_ref(), 0, length(tree.len() as u64)?);
        for bytes in [tree, label.as_bytes()] {
            bank.extend_from_slice(bytes);
            bank.resize(bank.len().next_multiple_of(word), 0xff);
        }
        Ok(())
    })?;
    let size = store.size(&image)?;
    if size < LFS_POINTER_BOUND && is_lfs_pointer(size, store.read_as(&image, Kind::Blob)?) {
        return Err(ErrorKind::LfsPointer.into());
    }

    let state: &mut State = &mut { State::<[Image; 1]>::NONE };
    state.reset(&[SlotSizes::NONE]);
    let running = &mut state.record.running;
    running.commit.set(id.as_ref());
    running.date = date.into();
    running.trees = [length(trees_start as u64)?.into(), length(bank.len() as u64)?.into()];
    state.set_floor(&stamp);
    state.note_serial(&stamp, &[]);
    if of_tag.is_some() {
        state.further.running.tag = short_id(revision.as_ref());
    }
    let version = &mut state.images[0].entry.running;
    version.id.set(image.as_ref());
    version.size = length(size)?.into();
    version.path = crc32(0, path).into();
    state.seal(O::Id::FORMAT);
    for (offset, byte) in bank.iter_mut().enumerate().take(records_size(1) as usize) {
        *byte = stored_byte(&state.record, &state.further, &state.images, offset).unwrap_or(0xff);
    }

    // The other bank's blocks lie between, and the first of them must hold no record.
    let mut state = Vec::new();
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
    let (_, block) = state_units(1, erase_size)?;
    let mut record = Record::new_zeroed();
    for start in [0, block] {
        if let Ok((aligned, _)) = Record::read_from_prefix(state.get(start..).unwrap_or(&[])) {
            record.take_if_later(&aligned).ok()?;
        }
    }
    [ObjectFormat::Sha1, ObjectFormat::Sha256]
        .into_iter()
        .find(|format| record.hash == u32::from(format.number()))
}
