//! Writing a multi-pack-index or a layer of its chain, with git's choice among duplicates.

use alloc::vec;
use alloc::vec::Vec;
use core::cmp::Reverse;

use embedded_io::Write;
use hashbrown::HashSet;
use zerocopy::IntoBytes;

use super::{BTMP, Header, LARGE, LOFF, Midx, OOFF, PNAM, PackName, RIDX, SIGNATURE};
use crate::basics::error::{Device, Error, ErrorKind, Misuse};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::source::Source;
use crate::formats::chunk::{self, OIDF, OIDL};
use crate::formats::fanout;
use crate::formats::idx::Idx;

#[derive(Clone, Debug)]
struct Pack {
    name: Vec<u8>,
    modified: u64,
    empty: bool,
    /// How many packs were added before it.
    added: u32,
}

#[derive(Clone, Copy, Debug)]
struct Object<I> {
    id: I,
    pack: u32,
    offset: u64,
}

/// Gathers the objects of packs, and writes their multi-pack-index.
///
/// An object that is in several packs is taken from the preferred pack, else from the one modified
/// last, else from the one added first. Git adds them in the order of the directory's listing.
///
/// ```
/// use gitpack::midx::{Builder, Midx};
/// use gitpack::{hash::Sha1, idx::Idx};
/// # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
///
/// let (mut builder, mut file) = (Builder::new(), Vec::new());
/// builder.add("a.idx", &Idx::new(idx)?, 1_780_000_000)?;
/// builder.add("b.idx", &Idx::new(idx)?, 1_790_000_000)?;
/// builder.write(Sha1::new(), &mut file)?;
///
/// // Both packs have the commit, and the second is the newer.
/// let midx = Midx::new(&file)?;
/// assert_eq!(midx.entry(midx.find(&head)?.expect("a pack has it"))?.pack(), 1);
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Builder<I> {
    packs: Vec<Pack>,
    objects: Vec<Object<I>>,
    preferred: Option<u32>,
    reverse_index: bool,
    version: u32,
}

impl<I: ObjectId> Default for Builder<I> {
    fn default() -> Self {
        Self::new()
    }
}

impl<I: ObjectId> Builder<I> {
    /// A builder with no packs.
    pub const fn new() -> Self {
        Self {
            packs: Vec::new(),
            objects: Vec::new(),
            preferred: None,
            reverse_index: false,
            version: 1,
        }
    }

    /// Adds a pack, given the name of its `.idx` file, that file, and the time at which the `.pack`
    /// was modified, in seconds. After an error the builder is as it was.
    ///
    /// # Errors
    /// [`Misuse::Name`] unless `name` ends in `.idx` and has no directory, or what reading `idx`
    /// gives.
    pub fn add<S: Source>(
        &mut self,
        name: impl AsRef<[u8]>,
        idx: &Idx<I, S>,
        modified: u64,
    ) -> Result<(), Error<S::Error>> {
        let name = name.as_ref();
        if !PackName::allows(name) || !name.ends_with(b".idx") {
            return Err(Misuse::Name.into());
        }
        let pack = u32::try_from(self.packs.len()).map_err(|_| Misuse::OutOfRange)?;
        let before = self.objects.len();
        self.objects.try_reserve(idx.count() as usize).map_err(|_| ErrorKind::OutOfMemory)?;
        (0..idx.count())
            .try_for_each(|position| {
                let (id, offset) = (idx.id(position)?, idx.offset(position)?);
                self.objects.push(Object { id, pack, offset });
                Ok::<_, Error<S::Error>>(())
            })
            .inspect_err(|_| self.objects.truncate(before))?;
        settle_copies(self.objects.get_mut(before..).unwrap_or_default());
        self.packs.push(Pack { name: name.into(), modified, empty: idx.count() == 0, added: pack });
        Ok(())
    }

    /// Prefers the pack that was added under `name`.
    ///
    /// # Errors
    /// [`Misuse::PreferredPack`] if there is none, or it is empty.
    pub fn prefer(&mut self, name: impl AsRef<[u8]>) -> Result<(), Error> {
        let pack = self.packs.iter().find(|pack| pack.name == name.as_ref() && !pack.empty);
        self.preferred = Some(pack.ok_or(Misuse::PreferredPack)?.added);
        Ok(())
    }

    /// Whether to write `RIDX` and `BTMP`, as git does for a bitmap. Then, as in git, the oldest
    /// pack is preferred unless another is.
    #[must_use]
    pub fn with_reverse_index(self, write: bool) -> Self {
        Self { reverse_index: write, ..self }
    }

    /// Writes version 1, the default, or version 2, which git reads from 2.54 on.
    #[must_use]
    pub fn with_version(self, version: u32) -> Self {
        Self { version, ..self }
    }

    /// Writes the file, and returns its checksum. It may also start a chain.
    ///
    /// # Errors
    /// [`Misuse::Empty`] without packs, [`Misuse::Repeated`] if two have one name,
    /// [`Misuse::OutOfRange`] for more objects than the format can number, and
    /// [`ErrorKind::UnsupportedVersion`].
    pub fn write<W: Write>(
        self,
        hasher: impl Hasher<Id = I>,
        out: W,
    ) -> Result<I, Error<W::Error>> {
        self.write_above(0, hasher, out)
    }

    /// Writes a layer on top of `base`, of the objects that `base` lacks, and returns its checksum.
    /// Add only the packs that `base` does not name.
    ///
    /// If there is no such object it writes nothing and returns `None`: `git fsck` fails on a chain
    /// that ends in an empty layer.
    ///
    /// # Errors
    /// As [`write`](Self::write), and [`Misuse::Repeated`] for a pack that `base` names.
    pub fn write_layer<S: Source, W: Write>(
        mut self,
        base: &Midx<'_, I, S>,
        hasher: impl Hasher<Id = I>,
        out: W,
    ) -> Result<Option<I>, Error<Device<S::Error, W::Error>>> {
        self.leave_out(base).map_err(|error| error.map_device(Device::Source))?;
        if self.objects.is_empty() {
            return Ok(None);
        }
        let written = self.write_above(base.count(), hasher, out);
        written.map(Some).map_err(|error| error.map_device(Device::Sink))
    }

    /// Drops the objects that `base` has.
    fn leave_out<S: Source>(&mut self, base: &Midx<'_, I, S>) -> Result<(), Error<S::Error>> {
        let names: HashSet<&[u8]> = self.packs.iter().map(|pack| &pack.name[..]).collect();
        for name in base.pack_names() {
            if names.contains(name?.as_bytes()) {
                return Err(Misuse::Repeated.into());
            }
        }
        if base.count() == 0 {
            return Ok(());
        }
        let mut result = Ok(());
        self.objects.retain(|object| {
            result.is_ok() && base.find(&object.id).map_err(|error| result = Err(error)) == Ok(None)
        });
        result
    }

    /// Writes the file for a place above `below` objects, from which its positions and ranks count.
    fn write_above<W: Write>(
        mut self,
        below: u32,
        hasher: impl Hasher<Id = I>,
        out: W,
    ) -> Result<I, Error<W::Error>> {
        if !matches!(self.version, 1 | 2) {
            return Err(ErrorKind::UnsupportedVersion(self.version).into());
        }
        let preferred = self.choose()?;
        let Self { packs, objects, .. } = &self;
        let count = objects.len() as u64;
        u32::try_from(count + u64::from(below)).map_err(|_| Misuse::OutOfRange)?;

        let mut names: Vec<u8> =
            packs.iter().flat_map(|pack| pack.name.iter().chain(&[0])).copied().collect();
        names.resize(names.len().next_multiple_of(4), 0);
        // Offsets between 2 and 4 GiB move to LOFF only if a larger one needs that chunk.
        let has_large = objects.iter().any(|object| object.offset > u32::MAX.into());
        let is_large = |offset: &u64| has_large && *offset >= LARGE.into();
        let large: Vec<u64> = objects.iter().map(|object| object.offset).filter(is_large).collect();
        if large.len() as u64 > LARGE.into() {
            return Err(Misuse::OutOfRange.into());
        }
        let (order, ranks) =
            if self.reverse_index { self.pseudo_pack(preferred) } else { Default::default() };

        let mut chunks = vec![
            (PNAM, names.len() as u64),
            (OIDF, fanout::SIZE),
            (OIDL, count * I::LEN as u64),
            (OOFF, count * 8),
        ];
        chunks.extend(has_large.then_some((LOFF, large.len() as u64 * 8)));
        if !order.is_empty() {
            chunks.extend([(RIDX, count * 4), (BTMP, packs.len() as u64 * 8)]);
        }
        let header = Header {
            signature: SIGNATURE,
            version: self.version as u8,
            hash: I::FORMAT.number(),
            chunks: chunks.len() as u8,
            bases: 0,
            packs: (packs.len() as u32).into(),
        };
        let pair = |high: u32, low: u32| (u64::from(high) << 32 | u64::from(low)).to_be_bytes();
        let mut next_large = LARGE..=u32::MAX;
        let offsets = objects.iter().map(|object| {
            let index = is_large(&object.offset).then(|| next_large.next()).flatten();
            pair(object.pack, index.unwrap_or(object.offset as u32))
        });

        let mut out = chunk::Writer::new(header.as_bytes(), &chunks, hasher, out)?;
        out.records(PNAM, [names])?;
        out.ids(objects.iter().map(|object| object.id))?;
        out.records(OOFF, offsets)?;
        out.records(LOFF, large.into_iter().map(u64::to_be_bytes))?;
        out.records(RIDX, order.into_iter().map(|index| (below + index).to_be_bytes()))?;
        let ranks = ranks.into_iter().map(|(first, count)| match count {
            0 => pair(0, 0),
            _ => pair(below + first, count),
        });
        out.records(BTMP, ranks)?;
        out.finish()
    }

    /// Sorts the packs by name and the objects by id, keeps one copy of each, and returns the
    /// preferred pack's new number.
    fn choose(&mut self) -> Result<Option<u32>, Misuse> {
        if self.packs.is_empty() {
            return Err(Misuse::Empty);
        }
        // Git's search: an empty pack can displace an older choice, and then yields to the next.
        let oldest = self.packs.iter().reduce(|oldest, pack| {
            if oldest.empty || pack.modified < oldest.modified { pack } else { oldest }
        });
        let oldest = oldest.filter(|pack| self.reverse_index && !pack.empty).map(|pack| pack.added);
        let preferred = self.preferred.or(oldest);

        // Each pack's objects are one sorted run, which a stable sort merges as it is.
        self.objects.sort_by_key(|object| object.id);
        let packs = &self.packs;
        let merit = |pack: u32| {
            let modified = packs.get(pack as usize).map(|pack| pack.modified);
            (Some(pack) == preferred, modified, Reverse(pack))
        };
        self.objects.dedup_by(|next, kept| {
            if next.id == kept.id && merit(next.pack) > merit(kept.pack) {
                *kept = *next;
            }
            next.id == kept.id
        });

        self.packs.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        if !self.packs.is_sorted_by(|a, b| a.name < b.name) {
            return Err(Misuse::Repeated);
        }
        let mut numbers: Vec<(u32, u32)> =
            self.packs.iter().map(|pack| pack.added).zip(0..).collect();
        numbers.sort_unstable();
        let renumber = |pack: u32| numbers.get(pack as usize).map_or(0, |(_, number)| *number);
        self.objects.iter_mut().for_each(|object| object.pack = renumber(object.pack));
        Ok(preferred.map(renumber))
    }

    /// The positions in pseudo-pack order, and each pack's first rank and number of objects.
    fn pseudo_pack(&self, preferred: Option<u32>) -> (Vec<u32>, Vec<(u32, u32)>) {
        // As one number, a key sorts twice as fast. The preferred pack comes first.
        let key = |(position, object): (u32, &Object<I>)| {
            let place = if Some(object.pack) == preferred { 0 } else { object.pack + 1 };
            u128::from(place) << 96 | u128::from(object.offset) << 32 | u128::from(position)
        };
        let mut keys: Vec<_> = (0..=u32::MAX).zip(&self.objects).map(key).collect();
        keys.sort_unstable();
        let mut ranks = vec![(0, 0); self.packs.len()];
        for (rank, key) in (0..=u32::MAX).zip(&keys) {
            let pack = ((key >> 96) as u32).checked_sub(1).or(preferred);
            if let Some((first, count)) = pack.and_then(|pack| ranks.get_mut(pack as usize)) {
                *first = rank - *count;
                *count += 1;
            }
        }
        (keys.into_iter().map(|key| key as u32).collect(), ranks)
    }
}

/// Gives the copies of an object in one pack the offset at which git's bisection of the `.idx`
/// arrives. `git fsck` takes any other for damage.
fn settle_copies<I: ObjectId>(objects: &mut [Object<I>]) {
    let first_byte = |object: &Object<I>| object.id.as_ref().first().copied();
    for bucket in objects.chunk_by_mut(|a, b| first_byte(a) == first_byte(b)) {
        let (len, mut start) = (bucket.len(), 0);
        for copies in bucket.chunk_by_mut(|a, b| a.id == b.id) {
            let (places, mut low, mut high) = (start..start + copies.len(), 0, len);
            start = places.end;
            while copies.len() > 1 {
                match low + (high - low) / 2 {
                    middle if middle < places.start => low = middle + 1,
                    middle if middle >= places.end => high = middle,
                    middle => {
                        let found = copies[middle - places.start];
                        copies.fill(found);
                        break;
                    }
                }
            }
        }
    }
}
