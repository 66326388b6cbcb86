//! Checking a commit-graph in itself.

use core::ops::Range;

use super::bloom::HEADER;
use super::{BDAT, BIDX, Entry, GDA2, Graph, Layer, TIME_MASK, generation};
use crate::basics::error::{Defect, Error};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::source::Source;

impl<I: ObjectId, S: Source> Graph<'_, I, S> {
    /// Checks every layer's checksum, ids and fanout, that each parent is in the graph, that every
    /// level and corrected date follows from the parents', and where the filters lie. That rules out
    /// cycles, if it [has levels](Self::has_levels). Whether it tells the truth about the commits is for
    /// [`history::verify_graph`](crate::history::verify_graph).
    ///
    /// # Errors
    /// [`ErrorKind::Corrupt`](crate::ErrorKind::Corrupt), with the first rule that is broken.
    pub fn verify(&self, hasher: impl Hasher<Id = I>) -> Result<(), Error<S::Error>> {
        self.verify_above(0, hasher)
    }

    /// The same, but for the lowest `layers`.
    pub(crate) fn verify_above(
        &self,
        layers: usize,
        mut hasher: impl Hasher<Id = I>,
    ) -> Result<(), Error<S::Error>> {
        let mut first = self.count;
        for layer in self.layers().iter().skip(layers) {
            layer.verify(&mut hasher).map_err(|e| layer.own(e))?;
            first -= layer.count();
        }
        self.verify_positions(first..self.count)
    }

    /// Checks these commits against their parents, and where their filters lie.
    pub(crate) fn verify_positions(&self, positions: Range<u32>) -> Result<(), Error<S::Error>> {
        let mut parents_left = self.max_parents();
        let undated = self.layers().iter().skip_while(|layer| layer.has_corrected_dates());
        let dated = self.count - undated.map(Layer::count).sum::<u32>();
        for position in positions {
            let entry = self.entry(position)?;
            self.verify_generation(&entry, position, position < dated, &mut parents_left)?;
            if let (Some(filters), None) = (entry.layer.filters, entry.filter()?) {
                let at = filters.ends + u64::from(entry.index) * 4;
                return Err(entry.layer.error(at, Defect::Filter));
            }
        }
        Ok(())
    }

    fn verify_generation(
        &self,
        entry: &Entry<'_, I, S>,
        position: u32,
        dated: bool,
        parents_left: &mut u64,
    ) -> Result<(), Error<S::Error>> {
        let (mut highest, mut exact) = ((0, 0), true);
        for parent in entry.parents() {
            let parent = parent?;
            if parent == position {
                return Err(entry.error(Defect::ParentCycle));
            }
            *parents_left =
                parents_left.checked_sub(1).ok_or_else(|| entry.error(Defect::Parent))?;
            let parent = self.parent(entry, parent)?;
            exact &= parent.layer.levels;
            let date = parent.corrected_date()?.unwrap_or(0);
            highest = (parent.level().max(highest.0), date.max(highest.1));
        }
        let (level, date) = generation(entry.time(), highest);
        // A time too large for its 34 bits shows in full in the corrected date.
        let fits = |stored| stored == date || stored > date && stored & TIME_MASK == entry.time();
        // On a layer without levels, git works out what they would be.
        let is_level = match entry.layer.levels {
            true => entry.level() == level || entry.level() > level && !exact,
            false => entry.level() == 0,
        };
        if is_level && (entry.corrected_date()?.is_none_or(fits) || !dated) {
            return Ok(());
        }
        Err(entry.error(Defect::Generation))
    }
}

impl<I: ObjectId, S: Source> Layer<I, S> {
    fn verify(&self, hasher: &mut dyn Hasher<Id = I>) -> Result<(), Error<S::Error>> {
        let chunks = &self.chunks;
        chunks.verify(hasher)?;
        self.ids.verify::<I, S>(self.file(), false)?;
        let words = u64::from(self.count()) * 4;
        if chunks.find(GDA2)?.is_some() {
            chunks.sized(GDA2, words)?;
        }
        if chunks.find(BIDX)?.is_some() || chunks.find(BDAT)?.is_some() {
            chunks.sized(BIDX, words)?;
            let data = chunks.require(BDAT)?;
            chunks.expect(data, data.size() >= HEADER)?;
        }
        for (chunk, width) in [(self.large_dates, 8), (self.edges, 4)] {
            chunk.map_or(Ok(()), |c| chunks.expect(c, c.size().is_multiple_of(width)))?;
        }
        Ok(())
    }
}
