//! Checking one loose object, to its last byte.

use std::cell::Cell;
use std::convert::Infallible;

use anyhow::{Result, ensure};
use gitpack::error::Defect;
use gitpack::host::StdIo;
use gitpack::store::Location;
use gitpack::zlib::{Inflate, Inflated, MAX_WINDOW, ZlibRs};
use gitpack::{Engine, Error, Limits, ObjectId, Objects, Store, Workspace, source};

use crate::format::Hash;

/// A file that answers to one id.
struct Lone<'a, I>(I, &'a [u8]);

impl<I: ObjectId> Objects for Lone<'_, I> {
    type Id = I;
    type Error = Infallible;

    fn parts(&self) -> u32 {
        1
    }

    fn locate(&self, id: &I) -> Result<Option<Location>, Error<Infallible>> {
        Ok((*id == self.0).then_some(Location::Loose { part: 0 }))
    }

    fn read_at<'a>(
        &'a self,
        _: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<Infallible>> {
        source::lend(self.1, offset, buf)
    }
}

/// An engine that notes the length of its last stream, which a store has no use for.
struct Measuring<'a>(ZlibRs, &'a Cell<usize>);

impl Inflate for Measuring<'_> {
    fn reset(&mut self) {
        self.1.set(0);
        self.0.reset();
    }

    fn inflate(
        &mut self,
        input: &[u8],
        window: &mut [u8],
        position: usize,
        wrapped: bool,
    ) -> Result<Inflated, Error> {
        let step = self.0.inflate(input, window, position, wrapped)?;
        self.1.set(self.1.get() + step.consumed());
        Ok(step)
    }
}

/// Checks the object's stream and header, and its id if that is known.
pub fn verify<H: Hash>(file: &[u8], id: Option<H::Id>, limits: Limits) -> Result<()> {
    let (end, mut window) = (Cell::new(0), [0; MAX_WINDOW]);
    let mut engine = Engine::with(H::default(), Measuring(ZlibRs::new(), &end));
    let mut workspace = Workspace::new(&mut engine, &mut window).with_limits(limits);
    let name = id.unwrap_or(H::Id::ZERO);
    let mut store = Store::new(Lone(name, file), &mut workspace).with_id_check(id.is_some());
    store.write_to(&name, StdIo::new(std::io::sink()))?;
    let end = end.get();
    ensure!(end == file.len(), "loose object offset {end}: {}", Defect::TrailingBytes);
    Ok(())
}
