//! Many packs behind a multi-pack-index, as objects to read.

use super::objects::first_in;
use super::{Location, Objects};
use crate::basics::error::{Error, ErrorKind, Misuse};
use crate::basics::source::Source;
use crate::formats::midx::Midx;

/// Packs that are searched through their multi-pack-index, followed by any that it does not cover.
///
/// Each pack is an [`Objects`] of one part, such as an [`IndexedPack`](super::IndexedPack). A covered
/// pack's own index is used only for the bases of its ref-deltas. An error in the multi-pack-index
/// has that [`file`](Error::file), and its [`part`](Error::part) is the layer.
///
/// ```
/// # #[cfg(feature = "alloc")] {
/// use gitpack::{Engine, IndexedPack, Store, Workspace, idx::Idx, midx::Midx, store::MultiPack};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let (mut builder, mut file) = (gitpack::midx::Builder::new(), Vec::new());
/// # builder.add("sample.idx", &gitpack::idx::Idx::new(idx)?, 0)?;
/// # builder.write(gitpack::hash::Sha1::new(), &mut file)?;
///
/// let packs = [Some(IndexedPack::new(pack, Idx::new(idx)?)?)];
/// let (mut engine, mut memory) = (Engine::new(), [0; 8192]);
/// let mut workspace = Workspace::new(&mut engine, &mut memory);
/// let mut store = Store::new(MultiPack::new(Midx::new(&file)?, &packs)?, &mut workspace);
/// assert!(store.read_file(&head, "README.md")?.starts_with(b"# Weather station"));
/// # }
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Debug)]
pub struct MultiPack<'a, O: Objects, S> {
    midx: Midx<'a, O::Id, S>,
    packs: &'a [Option<O>],
}

impl<'a, O: Objects, S: Source<Error = O::Error>> MultiPack<'a, O, S> {
    /// `packs` starts with those of [`Midx::pack_names`], in that order; the rest are searched one
    /// by one. `None` stands for a pack that is gone. Its objects are then sought in all the others,
    /// so a stale index hides nothing.
    ///
    /// # Errors
    /// [`ErrorKind::MissingPack`] if `packs` is shorter than the index's list, and
    /// [`Misuse::WrongCount`] if one of them has not exactly one part.
    pub fn new(midx: Midx<'a, O::Id, S>, packs: &'a [Option<O>]) -> Result<Self, Error> {
        if u32::try_from(packs.len()).map_err(|_| Misuse::OutOfRange)? < midx.pack_count() {
            return Err(ErrorKind::MissingPack.into());
        }
        if packs.iter().flatten().any(|pack| pack.parts() != 1) {
            return Err(Misuse::WrongCount.into());
        }
        Ok(Self { midx, packs })
    }

    /// The multi-pack-index.
    pub fn midx(&self) -> &Midx<'a, O::Id, S> {
        &self.midx
    }

    fn pack(&self, part: u32) -> Option<&O> {
        self.packs.get(part as usize)?.as_ref()
    }
}

impl<O: Objects, S: Source<Error = O::Error>> Objects for MultiPack<'_, O, S> {
    type Id = O::Id;
    type Error = O::Error;

    fn parts(&self) -> u32 {
        self.packs.len() as u32
    }

    fn locate(&self, id: &O::Id) -> Result<Option<Location>, Error<O::Error>> {
        let first = match self.midx.find(id)?.map(|at| self.midx.entry(at)).transpose()? {
            Some(entry) if self.pack(entry.pack()).is_some() => {
                return Ok(Some(Location::Packed { part: entry.pack(), offset: entry.offset() }));
            }
            Some(_) => 0,
            None => self.midx.pack_count(),
        };
        self.locate_from(first, id)
    }

    fn locate_from(&self, first: u32, id: &O::Id) -> Result<Option<Location>, Error<O::Error>> {
        first_in(self, first..self.parts(), id)
    }

    fn locate_in(&self, part: u32, id: &O::Id) -> Result<Option<Location>, Error<O::Error>> {
        let Some(pack) = self.pack(part) else { return Ok(None) };
        let found = pack.locate_in(0, id).map_err(|error| error.in_part(0).after_parts(part))?;
        Ok(found.map(|location| location.after_parts(part)))
    }

    #[inline]
    fn read_at<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<O::Error>> {
        self.pack(part).ok_or(ErrorKind::MissingPack)?.read_at(0, offset, buf)
    }

    fn list_entries(
        &self,
        part: u32,
        each: &mut dyn FnMut(O::Id, u64, u32),
    ) -> Result<Option<u64>, Error<O::Error>> {
        let Some(pack) = self.pack(part) else { return Ok(None) };
        pack.list_entries(0, each).map_err(|error| error.in_part(0).after_parts(part))
    }
}
