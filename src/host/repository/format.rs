//! Working out an object format where only a checksum tells it, which takes both hashers.

use std::vec;

use super::content::expect_format;
use super::error::Result;
use super::layout::{Layout, StoreKind};
use super::listing::pack_files;
use super::reader::Inflater;
use crate::basics::engine::Engine;
use crate::basics::error::Defect;
use crate::basics::hash::{Hasher, ObjectFormat, Sha1Dc, Sha256};
use crate::basics::source::{Region, Source};
use crate::basics::zlib::MAX_WINDOW;
use crate::formats::pack::Pack;
use crate::jobs::indexer::Indexer;
use crate::jobs::workspace::Workspace;

fn is_sound<H: Hasher + Default>(pack: impl Source) -> bool {
    Pack::new(pack).is_ok_and(|pack| pack.verify_checksum(H::default()).is_ok())
}

/// The object format in which a pack has the right checksum, if it has in either.
pub fn format_of_sound_pack(pack: impl Source) -> Option<ObjectFormat> {
    let sha256 = || is_sound::<Sha256>(&pack).then_some(ObjectFormat::Sha256);
    is_sound::<Sha1Dc>(&pack).then_some(ObjectFormat::Sha1).or_else(sha256)
}

/// The object format of a pack, whose header does not state it. For a damaged pack it is the format
/// in which more of it makes sense, so that an error names the real fault.
pub fn format_of_pack(pack: impl Source) -> ObjectFormat {
    fn reach<H: Hasher + Default>(pack: impl Source) -> (bool, Option<u64>) {
        let (mut engine, mut window) =
            (Engine::with(H::default(), Inflater::new()), vec![0; MAX_WINDOW]);
        let measured = Indexer::new(&mut Workspace::new(&mut engine, &mut window)).measure(&pack);
        let Err(error) = measured else { return (true, None) };
        match error.offset() {
            Some(end)
                if error.kind() == Defect::TrailingBytes.into()
                    && is_sound::<H>(Region::new(&pack, 0, end)) =>
            {
                (true, Some(end))
            }
            // Near the end the width of the checksum decides, which tells nothing of a damaged pack.
            offset => (false, offset.map(|offset| offset.min(pack.size().saturating_sub(64)))),
        }
    }
    format_of_sound_pack(&pack).unwrap_or_else(|| {
        if reach::<Sha256>(&pack) > reach::<Sha1Dc>(&pack) {
            ObjectFormat::Sha256
        } else {
            ObjectFormat::Sha1
        }
    })
}

impl Layout {
    /// The object format to open it in: the one that is `given`, or else that of its files, or else
    /// SHA-1. A pack without an index is read in full to tell.
    ///
    /// # Errors
    /// [`WrongObjectFormat`](crate::ErrorKind::WrongObjectFormat) if its files are not in the format
    /// that is given.
    pub fn object_format(&mut self, given: Option<ObjectFormat>) -> Result<ObjectFormat> {
        self.format = self.format.or_else(|| match &self.kind {
            StoreKind::Pack(pack, _) if given.is_none() => Some(format_of_pack(pack)),
            StoreKind::Pack(pack, _) => format_of_sound_pack(pack),
            _ => (self.pack_dirs.iter().flat_map(|dir| pack_files(dir).unwrap_or_default()))
                .find_map(|pack| format_of_sound_pack(self.options.load(&pack).ok()??)),
        });
        let format = given.or(self.format).unwrap_or(ObjectFormat::Sha1);
        expect_format(&self.path, self.format, format).map(|()| format)
    }
}
