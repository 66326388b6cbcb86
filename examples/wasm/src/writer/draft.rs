//! A commit from changed files.

use alloc::boxed::Box;

use gitpack::error::Misuse;
use gitpack::object::{Ident, Mode};
use gitpack::packer::Draft;

use crate::host::{self, Reply};
use crate::report::Reported;
use crate::store::{STORE, Store};
use crate::subject::Subject;
use crate::{Hash, Id};

static DRAFT: Subject<Draft<Id>> = Subject::new();

fn edit(mut change: impl FnMut(&mut Draft<Id>, &mut Store) -> Result<(), Reported>) {
    DRAFT.ask(&mut |draft| {
        STORE.ask(&mut |store| change(draft, store));
        Ok(())
    });
}

/// Starts on the commit that is the argument, or on nothing if that is empty.
#[unsafe(no_mangle)]
extern "C" fn draft(is_thin: bool) {
    DRAFT.set(Ok(Box::leak(Box::new(Draft::new(host::optional_id(0)).with_thin(is_thin)))));
}

/// Writes a file. The arguments are its path and its content. With a mode of 0 it keeps its own.
#[unsafe(no_mangle)]
extern "C" fn put(mode: u32) {
    edit(|draft, store| {
        let path = host::owned(0);
        let content = host::owned(1);
        let modes = [Mode::File, Mode::Executable, Mode::Symlink];
        match modes.into_iter().find(|it| it.bits() == mode) {
            Some(mode) => draft.put_as(store, &path, mode, &content)?,
            None if mode == 0 => draft.put(store, &path, &content)?,
            None => return Err(Misuse::OutOfRange.into()),
        };
        Ok(())
    });
}

/// Removes what is at the path that is the argument.
#[unsafe(no_mangle)]
extern "C" fn remove() {
    edit(|draft, store| {
        draft.remove(store, &host::owned(0))?;
        Ok(())
    });
}

/// The arguments are the ref's name, the message, and the name and email of the author and of the
/// committer. The reply is the bundle, and then a row with the commit's id.
#[unsafe(no_mangle)]
extern "C" fn commit(authored: f64, author_zone: i32, committed: f64, committer_zone: i32) {
    edit(|draft, store| {
        let [name, message, author, author_email, committer, committer_email] =
            [0, 1, 2, 3, 4, 5].map(host::owned);
        let author = Ident::new(&author, &author_email, authored as u64, author_zone);
        let committer = Ident::new(&committer, &committer_email, committed as u64, committer_zone);
        let commit = draft.commit(store, author, committer, &message)?;
        commit.write_bundle(&name, Hash::new(), Reply)?;
        Reply::row([0; 4], commit.id().as_ref());
        Ok(())
    });
}
