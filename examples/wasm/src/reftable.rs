//! The exports of the module that reads refs from reftables, under either hash.

use alloc::vec;
use alloc::vec::Vec;

use gitpack::reftable::{Stack, Table, TableNames};
use gitpack::{ObjectId, Sha1Id, Sha256Id};

use crate::file::File;
use crate::host::{self, Reply, answer};
use crate::report::Reported;

/// A named row for each file in the argument, a `tables.list`.
#[unsafe(no_mangle)]
extern "C" fn tables() {
    answer(|| {
        for name in TableNames::new(&host::owned(0)) {
            Reply::named(name?.as_bytes(), [0, 0], &[]);
        }
        Ok(())
    });
}

/// A row with the id of the ref that the argument names in full, if the tables have it. They are
/// `count` files from `first` on.
#[unsafe(no_mangle)]
extern "C" fn reftable(first: u32, count: u32, sha256: bool) {
    let resolve = if sha256 { resolve::<Sha256Id> } else { resolve::<Sha1Id> };
    answer(|| resolve(first, count));
}

fn resolve<I: ObjectId>(first: u32, count: u32) -> Result<(), Reported> {
    let mut tables = Vec::new();
    for file in first..first + count {
        tables.push(Table::<I, _>::new(File::open(file)?)?);
    }
    // Room for the target of a symbolic ref.
    let mut buf = vec![0; 4096];
    if let Some(id) = Stack::new(&tables).resolve(host::owned(0), &mut buf)? {
        Reply::row([0; 4], id.as_ref());
    }
    Ok(())
}
