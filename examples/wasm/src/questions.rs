//! The exports that read objects, from a pack or from a repository. The first argument is an id.

use gitpack::error::Misuse;
use gitpack::hash::{Match, Prefix};
use gitpack::object::{Kind, Tree};
use gitpack::pack::{EntryKind, Pack};
use gitpack::store::Location;
use gitpack::{ErrorKind, Objects};

use crate::Id;
use crate::file::File;
use crate::host::{self, Reply};
#[cfg(feature = "pack")]
use crate::pack::find_prefix;
#[cfg(feature = "repository")]
use crate::packs::find_prefix;
use crate::report::Reported;
use crate::store::{STORE, Store};

/// `[0, 1]` and the id that the argument is a prefix of, `[0, 0]` if there is none, or `[0, 2]` if
/// there are several.
#[unsafe(no_mangle)]
extern "C" fn expand() {
    STORE.ask(&mut |store| {
        let prefix = host::argument(0, &mut [0; 64]).and_then(Prefix::from_hex);
        match find_prefix(store.objects(), &prefix.ok_or(Misuse::Hex)?)? {
            Match::Absent => Reply::row([0, 0, 0, 0], &[]),
            Match::Unique(id) => Reply::row([0, 1, 0, 0], id.as_ref()),
            Match::Ambiguous => Reply::row([0, 2, 0, 0], &[]),
        }
        Ok(())
    });
}

/// `[kind, size]`.
#[unsafe(no_mangle)]
extern "C" fn header() {
    STORE.ask(&mut |store| {
        let header = store.header(&host::id(0)?)?;
        Reply::row([header.kind() as i64, header.size() as i64, 0, 0], &[]);
        Ok(())
    });
}

/// The content, unless it has more than `most` bytes.
#[unsafe(no_mangle)]
extern "C" fn content(is_file: bool, most: f64) {
    STORE.ask(&mut |store| {
        let id = host::id(0)?;
        let size = store.size(&id)?;
        if size as f64 > most {
            return Err(ErrorKind::OutOfMemory.into());
        }
        Reply::expect(size);
        let kind = store.write_to(&id, Reply)?.kind();
        if is_file && kind != Kind::Blob { Err(ErrorKind::WrongKind.into()) } else { Ok(()) }
    });
}

/// `[0, mode]` of the entry at a path, the second argument, below a commit, tag or tree.
#[unsafe(no_mangle)]
extern "C" fn find() {
    STORE.ask(&mut |store| {
        let mut buf = [0; 64 * 1024];
        let path = host::argument(1, &mut buf).ok_or(Misuse::Name)?;
        let entry = store.find_path(&host::id(0)?, path)?;
        Reply::row([0, entry.mode().bits().into(), 0, 0], entry.id().as_ref());
        Ok(())
    });
}

/// A named row with `[mode]` for each entry.
#[unsafe(no_mangle)]
extern "C" fn tree() {
    STORE.ask(&mut |store| {
        for entry in Tree::<Id>::new(store.read_as(&host::id(0)?, Kind::Tree)?) {
            let entry = entry?;
            Reply::named(entry.name(), [entry.mode().bits().into(), 0], entry.id().as_ref());
        }
        Ok(())
    });
}

/// `[kind, size, offset, offset of the base]` of an entry of `pack`, which is the store's first. A
/// delta has kind 0, and a whole object base 0.
pub fn entry(
    store: &mut Store,
    pack: &Pack<Id, File>,
    id: Id,
    offset: u64,
) -> Result<(), Reported> {
    let (kind, base) = match pack.entry(offset)?.kind() {
        EntryKind::Whole(kind) => (kind as i64, 0),
        EntryKind::OfsDelta(base) => (0, base),
        EntryKind::RefDelta(base) => match store.objects().locate_in(0, &base)? {
            Some(Location::Packed { offset, .. }) => (0, offset),
            _ => return Err(ErrorKind::MissingBase.into()),
        },
        _ => return Err(ErrorKind::WrongKind.into()),
    };
    Reply::row([kind, store.size(&id)? as i64, offset as i64, base as i64], id.as_ref());
    Ok(())
}
