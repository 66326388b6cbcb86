//! One pack that stands alone, from a fetched thin pack and the pack that it builds on.

use alloc::collections::BTreeSet;
use alloc::vec;
use alloc::vec::Vec;

use gitpack::idx::Idx;
use gitpack::object::{Commit, Kind};
use gitpack::packer::{Options, Packer};
use gitpack::{ErrorKind, IndexedPack, Indexer, Objects, Store};

use crate::file::File;
use crate::host::{self, Reply, answer};
use crate::report::Reported;
use crate::store::workspace;
use crate::{Hash, Id};

/// A pack of the object whose id is the argument, with `depth` generations of commits and nothing
/// else. The host's files are the earlier pack, its `.idx` and, if one has come, the thin pack.
#[unsafe(no_mangle)]
extern "C" fn update(size: usize, has_thin: bool, depth: u32) {
    answer(|| {
        let workspace = workspace(size)?;
        let earlier = IndexedPack::new(File::open(0)?, Idx::<Id, _>::new(File::open(1)?)?)?;
        let mut thin = Vec::new();
        if has_thin {
            let file = File::open(2)?;
            let table = Indexer::new(workspace).with_bases(&earlier).index_to_vec(file)?;
            thin.push(IndexedPack::new(file, table)?);
        }
        let mut store = Store::new(earlier.or(&thin[..]), workspace);

        let id = host::id(0)?;
        let mut packer = Packer::new().with_options(Options::new().with_reuse(true));
        for commit in oldest(&mut store, id, depth)? {
            packer.shallow(commit);
        }
        packer.want(id).plan(&mut store)?.write(&mut store, Hash::new(), Reply)?;
        Ok(())
    });
}

/// The commits of generation `depth`, where that of `id` is the first.
fn oldest<O: Objects<Id = Id>>(
    store: &mut Store<'_, O>,
    id: Id,
    depth: u32,
) -> Result<Vec<Id>, Reported> {
    let mut generation = match store.peel(&id, Kind::Commit) {
        Err(error) if error.kind() == ErrorKind::WrongKind => Vec::new(),
        peeled => vec![peeled?],
    };
    let mut seen = BTreeSet::new();
    for _ in 1..depth {
        if generation.is_empty() {
            break;
        }
        for commit in core::mem::take(&mut generation) {
            let commit = Commit::<Id>::new(store.read_as(&commit, Kind::Commit)?)?;
            generation.extend(commit.parents().filter(|parent| seen.insert(*parent)));
        }
    }
    Ok(generation)
}
