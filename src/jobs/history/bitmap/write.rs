//! Making a reachability bitmap from the commits and trees of a store.

use alloc::vec;
use alloc::vec::Vec;
use core::fmt;
use core::ops::Range;

use embedded_io::Write;

use super::commits::Commits;
use super::regions::reach_of_each;
use super::select::select;
use crate::basics::error::{Device, Error, Misuse, Trap};
use crate::basics::progress::Progress;
use crate::formats::bitmap::{Compressed, Contents, Ranked};
use crate::jobs::history::of_graph;
use crate::jobs::reach::{Catalog, Kinds, Walk};
use crate::jobs::read::{Reader, with_devices};
use crate::jobs::store::{Objects, Store};

/// Writes the reachability bitmap of a pack or a multi-pack-index.
///
/// The first 500 tips get an entry, the 100 newest commits, and one in a hundred of the others.
///
/// ```
/// use gitpack::{bitmap::Bitmap, history::{BitmapWriter, verify_bitmap}};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let (mut engine, mut memory) = (gitpack::Engine::new(), [0; 8192]);
/// # let mut workspace = gitpack::Workspace::new(&mut engine, &mut memory);
///
/// let table = gitpack::Indexer::new(&mut workspace).index_to_vec(pack)?;
/// let mut store = gitpack::Store::new(gitpack::IndexedPack::new(pack, table.clone())?, &mut workspace);
/// let mut file = Vec::new();
/// BitmapWriter::new().write(&mut store, [head], &table, &mut file)?;
/// verify_bitmap(&Bitmap::new(&file, &table)?, &mut store)?;
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Default)]
pub struct BitmapWriter<'a> {
    progress: Option<&'a mut dyn FnMut(Progress)>,
}

impl<'a> BitmapWriter<'a> {
    /// A writer.
    pub const fn new() -> Self {
        Self { progress: None }
    }

    /// Calls `listener` for every entry.
    #[must_use]
    pub fn with_progress(self, listener: &'a mut dyn FnMut(Progress)) -> Self {
        Self { progress: Some(listener) }
    }

    /// Writes the bitmap of `index`, for those of its commits that the commits `tips` reach. It
    /// flushes, and returns the file's checksum. `store` must have the objects of `index`, whose own
    /// device is the [`Device::Base`].
    ///
    /// # Errors
    /// See [`Store`]. [`Defect::Closure`](crate::error::Defect::Closure) if such a commit reaches an
    /// object that `index` lacks, as in a shallow or partial clone; and [`Misuse::Repeated`] if it has
    /// one twice.
    pub fn write<O: Objects, R: Ranked<Id = O::Id>, X: core::error::Error, W: Write>(
        mut self,
        store: &mut Store<'_, O, X>,
        tips: impl IntoIterator<Item = O::Id>,
        index: &R,
        out: W,
    ) -> Result<O::Id, Error<Device<O::Error, W::Error, X, R::Error>>> {
        let (own, checksum) = index.describe().map_err(of_graph)?;
        let mut catalog = Catalog::new(index, own.end).map_err(of_graph)?;
        let (tips, mut names) = (Vec::from_iter(tips), vec![0; own.end as usize]);
        let (index, mut reader) = (Trap::new(index), Trap::new(&mut *store));
        let commits = find_kinds(&index, &own, &mut reader, &mut catalog)
            .and_then(|()| self.entries(&index, &own, &mut reader, &catalog, &tips, &mut names))
            .map_err(|error| with_devices(error, reader.take(), index.take()))?;
        let names = &names[own.start as usize..];
        let contents = Contents { checksum, kinds: &catalog.kinds, commits: &commits, names };
        contents.write(store.hasher(), out).map_err(|error| error.map_device(Device::Sink))
    }

    /// The position of each commit that gets an entry, and what it reaches.
    fn entries<R: Ranked>(
        &mut self,
        index: &Trap<&R, R::Error>,
        own: &Range<u32>,
        reader: &mut dyn Reader<R::Id>,
        catalog: &Catalog,
        tips: &[R::Id],
        names: &mut [u32],
    ) -> Result<Vec<(u32, Compressed)>, Error> {
        let position = &|id: &R::Id| index.inner.position_of(id).map_err(|e| index.catch(e));
        let commits = Commits::gather(reader, tips, position)?;
        // The commits of earlier layers belong in those layers' files.
        let mut chosen = select(&commits);
        chosen.retain(|(_, position)| own.contains(position));
        let numbers: Vec<_> = chosen.iter().map(|(number, _)| *number).collect();
        let (walk, mut entries) = (Walk::new(reader, catalog, position).closed(names), Vec::new());
        reach_of_each(&commits, &numbers, own.end, walk, &mut |place, bits| {
            entries.push((place, Compressed::new(bits.set())));
            if let Some(listener) = &mut self.progress {
                listener(Progress::new(entries.len() as u64, chosen.len() as u64));
            }
            Ok(())
        })?;
        entries.sort_unstable_by_key(|(place, _)| *place);
        Ok(entries.into_iter().map(|(place, bits)| (chosen[place].1, bits)).collect())
    }
}

fn find_kinds<R: Ranked>(
    index: &Trap<&R, R::Error>,
    own: &Range<u32>,
    reader: &mut dyn Reader<R::Id>,
    catalog: &mut Catalog,
) -> Result<(), Error> {
    let mut kinds = Kinds::default();
    for rank in own.clone() {
        let id_at = |position| index.inner.id_at(position).map_err(|error| index.catch(error));
        let position = index.inner.position_at(rank).map_err(|error| index.catch(error))?;
        let id = id_at(position)?;
        // Readers would not agree on which of two bits is that object's.
        if position > own.start && id_at(position - 1)? == id {
            return Err(Misuse::Repeated.into());
        }
        catalog.kinds[rank as usize] = Some(kinds.of(reader, &id)?);
    }
    Ok(())
}

impl fmt::Debug for BitmapWriter<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BitmapWriter").finish_non_exhaustive()
    }
}
