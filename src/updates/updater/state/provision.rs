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
use crate::formats::object::{Commit, Kind, is_lfs_pointer};
use crate::formats::sshsig::claim::claimed_stamp;
use crate::jobs::store::{Objects, Store, StoreError};
use crate::updates::bootloaders::mcuboot::signature_of;
use crate::updates::updater::geometry::{SlotSizes, records_size, state_units};
use crate::updates::updater::listing::short_id;
use crate::updates::updater::outcome::Images;

/// The start of the state of a device that runs the file at `path` of `revision`, a commit or a tag.
/// With it the device's first update is a delta, and no older release or lower serial is taken. The
/// date, signer and serial are those that `revision` names. Its signature is not checked.
///
/// If the file is an image for MCUboot, the state gets a copy of its signature. The factory's image may then
/// have another signature, as when the same build is signed twice.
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
    provision_all(store, revision, &[path.as_ref()], erase_size, write_size)
}

/// [`provision`] for a device with several images, whose `paths` are in the order of its plan.
///
/// # Errors
/// As for `provision`, where the error's [`part`](crate::Error::part) is the number of a path that is at
/// fault. [`Misuse::OutOfRange`] for no path, or more than 8.
pub fn provision_all<O: Objects, X: core::error::Error>(
    store: &mut Store<'_, O, X>,
    revision: &O::Id,
    paths: &[&[u8]],
    erase_size: usize,
    write_size: usize,
) -> Result<Vec<u8>, StoreError<O, X>> {
    let (word, block) = state_units(write_size, erase_size).ok_or(Misuse::OutOfRange)?;
    let state: &mut State = &mut { State::<[Image; Images::MAX]>::NONE };
    if !state.reset(&alloc::vec![SlotSizes::NONE; paths.len()]) {
        return Err(Misuse::OutOfRange.into());
    }
    let id = store.peel(revision, Kind::Commit)?;
    let tag = (id != *revision).then(|| store.read_as(revision, Kind::Tag).map(<[u8]>::to_vec));
    let (tag, bytes) = (tag.transpose()?, store.read_as(&id, Kind::Commit)?);
    let (stamp, signed) = claimed_stamp(tag.as_deref(), bytes, O::Id::FORMAT);
    let commit = Commit::<O::Id>::new(bytes)?;
    let root = commit.tree();
    state.record.running.commit.set(id.as_ref());
    state.record.running.date = commit.time().into();
    state.set_floor(&stamp);
    state.note_serial(&stamp, &[]);
    if signed == Kind::Tag {
        state.further.running.tag = short_id(revision.as_ref());
    }

    let mut kept = Kept { word, signatures: Vec::new(), trees: Vec::new(), ids: Vec::new() };
    for (number, (image, path)) in state.images_mut().iter_mut().zip(paths).enumerate() {
        kept.add(store, root, path, image).map_err(|error| error.in_part(number as u32))?;
    }
    let records = records_size(paths.len()) as usize;
    let mut bank = alloc::vec![0xff; records.next_multiple_of(word)];
    append(&mut bank, &kept.signatures, word);
    let trees_start = length(bank.len())?;
    bank.extend(kept.trees);
    state.record.running.trees = [trees_start.into(), length(bank.len())?.into()];
    state.seal(O::Id::FORMAT);
    for (offset, byte) in bank.iter_mut().enumerate().take(records) {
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

/// What a bank holds after its records.
struct Kept<I> {
    word: usize,
    signatures: Vec<u8>,
    trees: Vec<u8>,
    /// Those of the trees, which paths may share.
    ids: Vec<I>,
}

impl<I: ObjectId> Kept<I> {
    /// Makes `image` the file at `path`.
    fn add<O: Objects<Id = I>, X: core::error::Error>(
        &mut self,
        store: &mut Store<'_, O, X>,
        root: I,
        path: &[u8],
        Image { entry, .. }: &mut Image,
    ) -> Result<(), StoreError<O, X>> {
        let id = store.find_image(root, path, |id, tree| {
            if !self.ids.contains(id) {
                self.ids.push(*id);
                let label = Label::new(id.as_ref(), 0, length(tree.len())?);
                append(&mut self.trees, tree, self.word);
                append(&mut self.trees, label.as_bytes(), self.word);
            }
            Ok(())
        })?;
        entry.running.id.set(id.as_ref());
        entry.running.size = length(store.size(&id)?)?.into();
        entry.running.path = crc32(0, path).into();
        let content = store.read_as(&id, Kind::Blob)?;
        if is_lfs_pointer(content.len() as u64, content) {
            return Err(ErrorKind::LfsPointer.into());
        }
        if let Some(signature) = signature_of(content).filter(|it| it.len() <= LONGEST_SIGNATURE) {
            entry.signature_start = (self.signatures.len() as u16).into();
            entry.signature_len = (signature.len() as u16).into();
            self.signatures.extend(signature);
        }
        Ok(())
    }
}

/// RSA-3072 with a whole key beside it takes about 850 bytes.
const LONGEST_SIGNATURE: usize = 1024;

/// Pads it to whole words.
fn append(row: &mut Vec<u8>, bytes: &[u8], word: usize) {
    row.extend(bytes);
    row.resize(row.len().next_multiple_of(word), 0xff);
}

fn length(size: impl TryInto<u32>) -> Result<u32, Misuse> {
    size.try_into().ok().filter(|size| *size < 1 << 31).ok_or(Misuse::OutOfRange)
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
