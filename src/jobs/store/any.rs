//! Objects as a job sees them, with no type parameter but the id.

use super::{Location, Objects};
#[cfg(feature = "std")]
use crate::basics::error::Error;
use crate::basics::error::{Report, Reported, Trap};
use crate::basics::source::Parts;

/// [`Objects`] without its error type.
pub(crate) trait AnyObjects<I>: Parts {
    /// Leaves the object's place in `at`, and tells whether it has one. The base of a ref-delta is
    /// sought in that delta's `pack` first.
    fn locate(
        &self,
        id: &I,
        pack: Option<u32>,
        at: &mut Location,
        report: &Report,
    ) -> Result<bool, Reported>;

    /// The same for [`Objects::locate_from`].
    fn locate_from(
        &self,
        first: u32,
        id: &I,
        at: &mut Location,
        report: &Report,
    ) -> Result<bool, Reported>;

    /// As [`Objects::locate_base`], for the delta at `offset` in `part`.
    #[cfg(feature = "std")]
    fn locate_base(&self, part: u32, offset: u64, base: &mut Location) -> Result<(), Error>;
}

impl<O: Objects + ?Sized> Parts for Trap<&O, O::Error> {
    fn lend<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
        report: &Report,
    ) -> Result<&'a [u8], Reported> {
        self.inner.read_at(part, offset, buf).map_err(|error| {
            self.report(error, report);
            report.in_part(part)
        })
    }
}

impl<O: Objects + ?Sized> AnyObjects<O::Id> for Trap<&O, O::Error> {
    fn locate(
        &self,
        id: &O::Id,
        mut pack: Option<u32>,
        at: &mut Location,
        report: &Report,
    ) -> Result<bool, Reported> {
        loop {
            let found = match pack {
                Some(part) => self.inner.locate_in(part, id),
                None => self.inner.locate(id),
            };
            match found.map_err(|error| self.report(error, report))? {
                Some(found) => *at = found,
                None if pack.take().is_some() => continue,
                None => return Ok(false),
            }
            return Ok(true);
        }
    }

    fn locate_from(
        &self,
        first: u32,
        id: &O::Id,
        at: &mut Location,
        report: &Report,
    ) -> Result<bool, Reported> {
        // One part has no other copy, and a program for one pack links no search.
        if self.inner.parts() == 1 {
            return Ok(false);
        }
        let found =
            self.inner.locate_from(first, id).map_err(|error| self.report(error, report))?;
        Ok(found.filter(|found| found.part() >= first).map(|found| *at = found).is_some())
    }

    #[cfg(feature = "std")]
    fn locate_base(&self, part: u32, offset: u64, base: &mut Location) -> Result<(), Error> {
        self.inner.locate_base(Location::Packed { part, offset }, *base).map(|found| *base = found)
    }
}
