//! The exports of a module that indexes a pack and serves it, beside those of `questions`. The pack is
//! the host's file 0.

mod bundle;

use gitpack::hash::{Match, Prefix};
use gitpack::idx::{Table, Version};
use gitpack::pack::Pack;
use gitpack::source::lend;
use gitpack::{Hasher, IndexedPack, Indexer, Progress, Record};

use crate::file::File;
use crate::host::{Reply, answer, progress};
use crate::report::Reported;
use crate::store::{STORE, Store, workspace};
use crate::{Hash, Id, memory, questions};

pub type Indexed = IndexedPack<Id, File, Table<Id, &'static [Record<Id>]>>;

/// Verifies and indexes the pack, with `size` bytes to work in.
///
/// The reply is `[objects]` and the pack's checksum.
#[cfg_attr(feature = "sha1", unsafe(export_name = "sha1"))]
#[cfg_attr(feature = "sha256", unsafe(export_name = "sha256"))]
extern "C" fn open(size: usize) {
    STORE.set(index(size));
}

fn index(size: usize) -> Result<&'static mut Store, Reported> {
    let file = File::open(0)?;
    let count = Pack::<Id, _>::new(file)?.count();
    let records = memory::filled(Record::EMPTY, count as usize)?;
    let workspace = workspace(size)?;
    let listener = &mut |it: Progress| progress(it.done() as f64, it.total() as f64);
    let table = Indexer::new(workspace).with_progress(listener).index(file, records)?;
    Reply::row([count.into(), 0, 0, 0], table.pack_checksum().as_ref());
    memory::keep(Store::new(memory::keep(IndexedPack::new(file, table)?)?, workspace))
}

pub fn find_prefix(pack: &Indexed, prefix: &Prefix<Id>) -> Result<Match<Id>, Reported> {
    Ok(pack.index().find_prefix(prefix))
}

/// Reads the header of file 0, which is a bundle.
///
/// The reply is the filter as a named row with `[where the pack starts]`, a row for each
/// prerequisite, and a named row for each ref.
#[unsafe(no_mangle)]
extern "C" fn bundle() {
    answer(bundle::header);
}

/// The hash of file 0, as a pack would end with it.
#[unsafe(no_mangle)]
extern "C" fn checksum() {
    answer(|| {
        let file = File::open(0)?;
        let mut hasher = Hash::new();
        let mut at = 0;
        while let bytes @ [_, ..] = lend(&file, at, &mut [0; 4096])? {
            hasher.update(bytes);
            at += bytes.len() as u64;
        }
        Reply::bytes(hasher.finish()?.as_ref());
        Ok(())
    });
}

/// The `.idx`.
#[unsafe(no_mangle)]
extern "C" fn idx() {
    STORE.ask(&mut |store| {
        let table = store.objects().index();
        table.write_idx(Version::V2, store.hasher(), Reply)?;
        Ok(())
    });
}

/// The row of [`questions::entry`] for each entry, in the pack's order.
#[unsafe(no_mangle)]
extern "C" fn objects() {
    STORE.ask(&mut |store| {
        let indexed = *store.objects();
        let mut records = indexed.index().in_pack_order();
        records.try_for_each(|it| questions::entry(store, indexed.pack(), it.id(), it.offset()))
    });
}
