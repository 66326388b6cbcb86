//! One indexed pack, and the questions that it answers. The exports describe the replies.

use gitpack::error::Misuse;
use gitpack::idx::{Table, Version};
use gitpack::object::{Kind, Tree};
use gitpack::pack::{EntryKind, Pack};
use gitpack::source::lend;
use gitpack::{
    Engine, ErrorKind, Hasher, IndexedPack, Indexer, ObjectId, Progress, Record, Store, Workspace,
};

use super::file::File;
use super::{Hash, Id};
use crate::host::{self, Reply};
use crate::memory;
use crate::report::Reported;

#[link(wasm_import_module = "host")]
unsafe extern "C" {
    safe fn progress(done: f64, total: f64);
}

type Indexed = IndexedPack<Id, &'static File, Table<Id, &'static [Record<Id>]>>;

pub struct OpenPack {
    store: Store<'static, Indexed>,
}

impl OpenPack {
    /// Verifies and indexes the pack in the host's file.
    pub fn new(size: u64, workspace: usize) -> Result<&'static mut Self, Reported> {
        let file = &*memory::keep(File::new(size)?)?;
        let count = Pack::<Id, _>::new(file)?.count();
        let records = memory::filled(Record::EMPTY, count as usize)?;
        let workspace = workspace_of(workspace)?;
        let listener = &mut |it: Progress| progress(it.done() as f64, it.total() as f64);
        let table = Indexer::new(workspace).with_progress(listener).index(file, records)?;
        Reply::row([count.into(), 0, 0, 0], table.pack_checksum().as_ref());
        memory::keep(Self { store: Store::new(IndexedPack::new(file, table)?, workspace) })
    }

    pub fn reserve(&mut self, workspace: usize) -> Result<(), Reported> {
        let workspace = workspace_of(workspace)?;
        self.store = Store::new(*self.store.objects(), workspace);
        Ok(())
    }

    pub fn idx(&mut self) -> Result<(), Reported> {
        let table = *self.store.objects().index();
        table.write_idx(Version::V2, self.store.hasher(), Reply)?;
        Ok(())
    }

    pub fn objects(&mut self) -> Result<(), Reported> {
        let indexed = *self.store.objects();
        for record in indexed.index().in_pack_order() {
            let (kind, base) = match indexed.pack().entry(record.offset())?.kind() {
                EntryKind::Whole(kind) => (kind as u64, 0),
                EntryKind::OfsDelta(base) => (0, base),
                EntryKind::RefDelta(base) => {
                    (0, indexed.index().find(&base).ok_or(ErrorKind::MissingBase)?.offset())
                }
                _ => return Err(ErrorKind::WrongKind.into()),
            };
            let size = self.store.size(&record.id())?;
            Reply::row([kind, size, record.offset(), base], record.id().as_ref());
        }
        Ok(())
    }

    pub fn header(&mut self) -> Result<(), Reported> {
        let id = id()?;
        Reply::row([self.store.kind(&id)? as u64, self.store.size(&id)?, 0, 0], &[]);
        Ok(())
    }

    pub fn read(&mut self) -> Result<(), Reported> {
        self.store.write_to(&id()?, Reply)?;
        Ok(())
    }

    pub fn find(&mut self) -> Result<(), Reported> {
        let mut buf = [0; 64 * 1024];
        let path = host::argument(1, &mut buf).ok_or(Misuse::Name)?;
        let entry = self.store.find_path(&id()?, path)?;
        Reply::row([0, entry.mode().bits().into(), 0, 0], entry.id().as_ref());
        Ok(())
    }

    pub fn tree(&mut self) -> Result<(), Reported> {
        for entry in Tree::<Id>::new(self.store.read_as(&id()?, Kind::Tree)?) {
            let entry = entry?;
            let numbers = [entry.name().len() as u64, entry.mode().bits().into(), 0, 0];
            Reply::row(numbers, entry.id().as_ref());
            Reply::bytes(entry.name());
        }
        Ok(())
    }
}

pub fn checksum(file: &File) -> Result<(), Reported> {
    let (mut hasher, mut at) = (Hash::new(), 0);
    let mut buf = [0; 4096];
    while let bytes @ [_, ..] = lend(file, at, &mut buf)? {
        hasher.update(bytes);
        at += bytes.len() as u64;
    }
    Reply::bytes(hasher.finish()?.as_ref());
    Ok(())
}

fn workspace_of(size: usize) -> Result<&'static mut Workspace<'static, Id>, Reported> {
    memory::keep(Workspace::new(
        memory::keep(Engine::with_hasher(Hash::new()))?,
        memory::bytes(size)?,
    ))
}

/// The call's first argument, an id in hex.
fn id() -> Result<Id, Reported> {
    host::argument(0, &mut [0; 64]).and_then(Id::from_hex).ok_or_else(|| Misuse::Hex.into())
}
