//! Writing a commit-graph, or one layer of a chain.

use alloc::vec;
use alloc::vec::Vec;

use embedded_io::Write;
use zerocopy::IntoBytes;

use super::bloom::{BITS_PER_PATH, HEADER, PROBES};
use super::builder::{Builder, Commit};
use super::{
    BASE, BDAT, BIDX, CDAT, Data, EDGE, FilterHeader, FilterVersion, GDA2, GDO2, Graph, Header,
    MARK, NO_PARENT, SIGNATURE, TIME_BITS, TIME_MASK, generation,
};
use crate::basics::error::{Defect, Device, Erased, Error, ErrorKind, Misuse};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::source::Source;
use crate::formats::chunk::{self, OIDF, OIDL};
use crate::formats::fanout;

impl<I: ObjectId> Builder<I> {
    /// Writes a lone file, which may also start a chain, and returns its checksum.
    ///
    /// # Errors
    /// [`Misuse::Empty`] without commits, [`ErrorKind::NotFound`] for a parent that was not added,
    /// and [`Defect::ParentCycle`].
    pub fn write<W: Write>(
        &self,
        hasher: impl Hasher<Id = I>,
        out: W,
    ) -> Result<I, Error<W::Error>> {
        Plan::new(self, &Graph::empty()).map_err(Error::<Erased>::from)?.write(hasher, out)
    }

    /// Writes a layer on top of `base`, and returns its checksum. Parents may be in either. As in
    /// git, it has corrected dates only if the layer below has.
    ///
    /// # Errors
    /// As [`write`](Self::write), and [`Misuse::OutOfRange`] if `base` has over 255 layers.
    pub fn write_layer<S: Source, W: Write>(
        &self,
        base: &Graph<'_, I, S>,
        hasher: impl Hasher<Id = I>,
        out: W,
    ) -> Result<I, Error<Device<S::Error, W::Error>>> {
        let plan = Plan::new(self, base).map_err(|error| error.map_device(Device::Source))?;
        plan.write(hasher, out).map_err(|error| error.map_device(Device::Sink))
    }
}

/// The commits in the file's order, with all that depends on that order or on the layers below.
struct Plan<'a, I> {
    commits: Vec<&'a Commit<I>>,
    /// The positions of the builder's `parents`.
    parents: Vec<u32>,
    /// Level and corrected date, for each of `commits`.
    generations: Vec<(u32, u64)>,
    bases: Vec<I>,
    dated: bool,
    filters: Option<FilterVersion>,
}

impl<'a, I: ObjectId> Plan<'a, I> {
    fn new<S: Source>(
        builder: &'a Builder<I>,
        base: &Graph<'_, I, S>,
    ) -> Result<Self, Error<S::Error>> {
        if builder.commits.is_empty() {
            return Err(Misuse::Empty.into());
        }
        if base.count() + builder.count() > NO_PARENT || base.layers().len() > u8::MAX.into() {
            return Err(Misuse::OutOfRange.into());
        }
        let mut order: Vec<(I, usize)> = builder.commits.iter().map(|c| c.id).zip(0..).collect();
        order.sort_unstable_by_key(|(id, _)| *id);
        let mut positions = vec![0; order.len()];
        for (position, (_, place)) in (base.count()..).zip(&order) {
            if let Some(slot) = positions.get_mut(*place) {
                *slot = position;
            }
        }
        let position =
            |id| match builder.places.get(id).and_then(|place| positions.get(*place as usize)) {
                Some(position) => Ok(*position),
                None => base.find(id)?.ok_or(Error::<S::Error>::new(ErrorKind::NotFound)),
            };
        let mut plan = Self {
            commits: order.iter().filter_map(|(_, place)| builder.commits.get(*place)).collect(),
            parents: builder.parents.iter().map(position).collect::<Result<_, _>>()?,
            generations: vec![(0, 0); order.len()],
            bases: base.layers().iter().map(|layer| layer.checksum()).collect::<Result<_, _>>()?,
            dated: base.dated,
            filters: builder.filters,
        };
        plan.number(base)?;
        Ok(plan)
    }

    fn parents(&self, commit: &Commit<I>) -> &[u32] {
        self.parents.get(commit.parents.clone()).unwrap_or(&[])
    }

    /// Works out the generations, parents first, on a stack of its own.
    fn number<S: Source>(&mut self, base: &Graph<'_, I, S>) -> Result<(), Error<S::Error>> {
        /// The level of a commit that waits on the stack. One that has not been met has level 0.
        const WAITING: u32 = u32::MAX;
        let mut generations = core::mem::take(&mut self.generations);
        let mut stack = Vec::new();
        for start in 0..self.commits.len() {
            if matches!(generations.get(start), Some((0, _))) {
                stack.push((start, 0, (0, 0)));
            }
            while let Some((index, done, highest)) = stack.last_mut() {
                let (commit, own) = (self.commits.get(*index), generations.get_mut(*index));
                let Some((commit, own)) = commit.zip(own) else { break };
                let Some(&parent) = self.parents(commit).get(*done) else {
                    *own = generation(commit.time, *highest);
                    stack.pop();
                    continue;
                };
                own.0 = WAITING;
                let (level, date) = match parent.checked_sub(base.count()) {
                    Some(above) => match generations.get(above as usize) {
                        Some((WAITING, _)) | None => return Err(Defect::ParentCycle.into()),
                        Some((0, _)) => {
                            stack.push((above as usize, 0, (0, 0)));
                            continue;
                        }
                        Some(known) => *known,
                    },
                    None => {
                        (base.entry(parent)?.level(), base.corrected_date(parent)?.unwrap_or(0))
                    }
                };
                *highest = (level.max(highest.0), date.max(highest.1));
                *done += 1;
            }
        }
        self.generations = generations;
        Ok(())
    }

    fn write<W: Write>(&self, hasher: impl Hasher<Id = I>, out: W) -> Result<I, Error<W::Error>> {
        let commits = || self.commits.iter().zip(&self.generations);
        let ahead = || commits().map(|(commit, (_, date))| date - (commit.time & TIME_MASK));
        let large_dates: Vec<u64> = ahead().filter(|ahead| *ahead >= MARK.into()).collect();
        let mut edges = Vec::new();
        for commit in &self.commits {
            if let [_, second, between @ .., last] = self.parents(commit) {
                edges.extend([*second].iter().chain(between).chain(&[last | MARK]).copied());
            }
        }
        let filter_bytes: u64 = self.commits.iter().map(|c| c.filter.len() as u64).sum();
        if edges.len() as u64 > MARK.into() || filter_bytes > u32::MAX.into() {
            return Err(Misuse::OutOfRange.into());
        }

        let (count, width) = (self.commits.len() as u64, I::LEN as u64);
        let when = |present: bool, size: u64| if present { size } else { 0 };
        let mut chunks = vec![
            (OIDF, fanout::SIZE),
            (OIDL, count * width),
            (CDAT, count * size_of::<Data<I::Raw>>() as u64),
            (GDA2, when(self.dated, count * 4)),
            (GDO2, when(self.dated, large_dates.len() as u64 * 8)),
            (EDGE, edges.len() as u64 * 4),
            (BIDX, when(self.filters.is_some(), count * 4)),
            (BDAT, when(self.filters.is_some(), HEADER + filter_bytes)),
            (BASE, self.bases.len() as u64 * width),
        ];
        chunks.retain(|(_, size)| *size > 0);
        let header = Header {
            signature: SIGNATURE,
            version: 1,
            hash: I::FORMAT.number(),
            chunks: chunks.len() as u8,
            bases: self.bases.len() as u8,
        };

        let mut out = chunk::Writer::new(header.as_bytes(), &chunks, hasher, out)?;
        out.ids(self.commits.iter().map(|commit| commit.id))?;
        self.write_data(out.chunk(CDAT)?)?;
        let mut next_large = MARK..=u32::MAX;
        let word = |ahead: u64| match u32::try_from(ahead) {
            Ok(word) if word < MARK => word,
            _ => next_large.next().unwrap_or(MARK),
        };
        out.records(GDA2, ahead().map(word).map(u32::to_be_bytes))?;
        out.records(GDO2, large_dates.into_iter().map(u64::to_be_bytes))?;
        out.records(EDGE, edges.into_iter().map(u32::to_be_bytes))?;
        self.write_filters(&mut out)?;
        out.records(BASE, &self.bases)?;
        out.finish()
    }

    fn write_data<W: Write>(
        &self,
        out: &mut chunk::Writer<'_, impl Hasher, W>,
    ) -> Result<(), Error<W::Error>> {
        let mut edges = 0;
        for (commit, (level, _)) in self.commits.iter().zip(&self.generations) {
            let parents = match self.parents(commit) {
                [] => [NO_PARENT; 2],
                [first] => [*first, NO_PARENT],
                [first, second] => [*first, *second],
                [first, rest @ ..] => {
                    let start = edges;
                    edges += rest.len() as u32;
                    [*first, start | MARK]
                }
            };
            let data = Data {
                tree: commit.tree.to_raw(),
                parents: parents.map(Into::into),
                level_and_time: (u64::from(*level) << TIME_BITS | commit.time & TIME_MASK).into(),
            };
            out.write(data.as_bytes())?;
        }
        Ok(())
    }

    fn write_filters<W: Write>(
        &self,
        out: &mut chunk::Writer<'_, impl Hasher, W>,
    ) -> Result<(), Error<W::Error>> {
        let Some(version) = self.filters else { return Ok(()) };
        let filters = self.commits.iter().map(|commit| commit.filter.as_slice());
        let ends = filters.clone().scan(0, |end, filter| {
            *end += filter.len() as u32;
            Some(end.to_be_bytes())
        });
        out.records(BIDX, ends)?;
        let header = FilterHeader {
            version: (version as u32).into(),
            probes: PROBES.into(),
            bits_per_path: BITS_PER_PATH.into(),
        };
        out.records(BDAT, [header.as_bytes()].into_iter().chain(filters))
    }
}
