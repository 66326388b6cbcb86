//! Checking one loose object, to its last byte.

use std::io;
use std::string::String;

use super::{Hash, Verifier};
use crate::basics::engine::Engine;
use crate::basics::error::Error;
use crate::basics::hash::ObjectId;
use crate::basics::source;
use crate::basics::zlib::MAX_WINDOW;
use crate::host::repository::bytes::Bytes;
use crate::jobs::store::{Location, Objects, Store};
use crate::jobs::workspace::Workspace;

/// A file that answers to one id.
struct LooseFile<'a, I>(I, &'a Bytes);

impl<I: ObjectId> Objects for LooseFile<'_, I> {
    type Id = I;
    type Error = io::Error;

    fn parts(&self) -> u32 {
        1
    }

    fn locate(&self, id: &I) -> Result<Option<Location>, Error<io::Error>> {
        Ok((*id == self.0).then_some(Location::Loose { part: 0 }))
    }

    fn read_at<'a>(
        &'a self,
        _: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<io::Error>> {
        source::lend(self.1, offset, buf)
    }
}

impl Verifier {
    /// Checks the object's stream and header, and its id if its path spells one in `hex`.
    pub(super) fn loose<H: Hash>(
        &mut self,
        file: &Bytes,
        hex: Option<String>,
    ) -> Result<(), Error<io::Error>> {
        let id = hex.and_then(|hex| hex.parse().ok());
        let (mut engine, mut window) =
            (Engine::with(H::default(), &mut *self.inflater), [0; MAX_WINDOW]);
        let workspace = Workspace::new(&mut engine, &mut window).with_limits(self.options.limits);
        let name = id.unwrap_or(H::Id::ZERO);
        let mut store = Store::owning(LooseFile(name, file), workspace).with_id_check(id.is_some());
        store.stream(&name, &mut |_, _| Ok(()))?;
        Ok(())
    }
}
