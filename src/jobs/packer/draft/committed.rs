//! A new commit with the objects that its parent lacks, and writing those out.

use alloc::collections::BTreeMap;
use alloc::vec;
use alloc::vec::Vec;
use core::fmt;

use embedded_io::Write;

use crate::basics::error::{Error, ErrorKind, Misuse};
use crate::basics::hash::{Hasher, ObjectId};
use crate::formats::object::{Kind, Object};
use crate::formats::pack::{EntryKind, Writer, Written};
use crate::formats::{bundle, delta};

/// An object as the pack will hold it, before deflate.
#[derive(Clone)]
pub(super) struct Content<I> {
    kind: EntryKind<I>,
    data: Vec<u8>,
}

impl<I: ObjectId> Content<I> {
    /// A delta on `base` if that saves half, else the whole object.
    pub(super) fn new(kind: Kind, data: &[u8], base: Option<(I, &[u8])>) -> Self {
        let delta = base.and_then(|(id, base)| Some((id, delta::Encoder::new(base).encode(data)?)));
        match delta.filter(|(_, delta)| delta.len() + I::LEN < data.len() / 2) {
            Some((base, delta)) => Self { kind: EntryKind::RefDelta(base), data: delta },
            None => Self { kind: EntryKind::Whole(kind), data: data.to_vec() },
        }
    }
}

/// Runs one of the object writers on a buffer of the size that it asks for.
pub(super) fn written(
    mut write: impl FnMut(&mut [u8]) -> Result<Object<'_>, Error>,
) -> Result<Vec<u8>, Error> {
    let needed = match write(&mut []).map_err(|error| error.kind()) {
        Err(ErrorKind::BufferTooSmall { needed, .. }) => needed as usize,
        _ => 0,
    };
    let mut data = vec![0; needed];
    write(&mut data)?;
    Ok(data)
}

/// The commit that a [`Draft`](super::Draft) has made, with its new trees and files. Writing it
/// needs no store.
#[derive(Clone)]
pub struct Committed<I> {
    pub(super) id: I,
    pub(super) tree: I,
    pub(super) parent: Option<I>,
    pub(super) objects: BTreeMap<I, Content<I>>,
}

impl<I: ObjectId> Committed<I> {
    /// The commit's id.
    pub fn id(&self) -> I {
        self.id
    }

    /// Its root tree.
    pub fn tree(&self) -> I {
        self.tree
    }

    /// Writes a pack for a receiver that has the parent, as `git index-pack --stdin --fix-thin` and
    /// `git unpack-objects` take it. The table writes the pack's `.idx`.
    ///
    /// # Errors
    /// If the sink or the hasher fails.
    pub fn write_pack<W: Write>(
        &self,
        hasher: impl Hasher<Id = I>,
        out: W,
    ) -> Result<Written<I>, Error<W::Error>> {
        let count = u32::try_from(self.objects.len()).or(Err(Misuse::WrongCount))?;
        let mut writer = Writer::new(count, hasher, out)?;
        for (id, content) in &self.objects {
            writer.add(*id, content.kind, &content.data)?;
        }
        writer.finish()
    }

    /// Writes that pack as a bundle for `git fetch`, with the commit under the full `name` of a ref.
    /// The parent is its prerequisite.
    ///
    /// # Errors
    /// [`Misuse::Name`] if git allows no ref of that name, and as [`write_pack`](Self::write_pack).
    pub fn write_bundle<W: Write>(
        &self,
        name: impl AsRef<[u8]>,
        hasher: impl Hasher<Id = I>,
        mut out: W,
    ) -> Result<(), Error<W::Error>> {
        let mut header = bundle::Header::new();
        if let Some(parent) = self.parent {
            header.add_prerequisite(parent);
        }
        header.add_ref(name, self.id)?.write(&mut out)?;
        self.write_pack(hasher, out).map(drop)
    }
}

impl<I: fmt::Debug> fmt::Debug for Committed<I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Committed").field("id", &self.id).finish_non_exhaustive()
    }
}
