//! The exports for a repository that is one pack with its `.idx`, as `open` takes them.

use gitpack::IndexedPack;
use gitpack::idx::Idx;
use gitpack::pack::Pack;

use crate::file::File;
use crate::host::{Reply, answer, progress};
use crate::report::Reported;
use crate::store::STORE;
use crate::{Id, questions};

fn indexed() -> Result<IndexedPack<Id, File>, Reported> {
    let file = File::open(0)?;
    Pack::<Id, _>::new(file)?;
    let idx = Idx::new(File::open(1)?)?;
    // The host tells from this that the hash is the right one.
    progress(1.0, 1.0);
    Ok(IndexedPack::new(file, idx)?)
}

/// Checks that the two belong together. The reply is `[objects]` and the pack's checksum.
#[unsafe(no_mangle)]
extern "C" fn single() {
    answer(|| {
        let indexed = indexed()?;
        Reply::row([indexed.pack().count().into(), 0, 0, 0], indexed.pack().checksum()?.as_ref());
        Ok(())
    });
}

/// The row of [`questions::entry`] for each entry, in the order of the `.idx`.
#[unsafe(no_mangle)]
extern "C" fn objects() {
    STORE.ask(&mut |store| {
        let indexed = indexed()?;
        let idx = indexed.index();
        (0..idx.count()).try_for_each(|at| {
            questions::entry(store, indexed.pack(), idx.id(at)?, idx.offset(at)?)
        })
    });
}
