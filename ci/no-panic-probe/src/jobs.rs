//! The jobs on stored objects, on the tiny engines and on a chip's.

use gitpack::hash::TinySha1;
use gitpack::idx::Idx;
use gitpack::range::Check;
use gitpack::zlib::{Inflate, Tiny};
use gitpack::{Engine, Hasher, IndexedPack, Limits, ObjectId, Objects, RangeReader, Sha256Id};
use gitpack::{Indexer, Store, Workspace};

use crate::devices::{Chip, Opaque, any, buffer, bytes, keep};

pub fn all() {
    jobs(Engine::with(TinySha1::new(), Tiny::new()));
    jobs(Engine::with(Chip(Sha256Id::ZERO), Opaque));
}

fn jobs<H: Hasher>(engine: Engine<H, impl Inflate>) {
    let (mut engine, mut scratch) = (any(engine), Opaque);
    let Ok(idx) = Idx::<H::Id, _>::new(Opaque) else { return };
    let Ok(pack) = any(IndexedPack::new(Opaque, idx)) else { return };
    let objects = (&pack).or(any(core::slice::from_ref(&pack)));
    ranges(engine.parts().0, &objects);

    let workspace = Workspace::new(&mut engine, buffer()).with_scratch(&mut scratch);
    let mut workspace = workspace.with_limits(any(Limits::new()));
    index(&mut workspace, &objects);
    read(Store::new(&objects, &mut workspace));
}

fn ranges<H: Hasher>(hasher: H, objects: &impl Objects<Id = H::Id>) {
    let reader = RangeReader::new(any(H::Id::ZERO), hasher, buffer());
    let mut reader = any(reader.with_check(any(Check::AtEnd)).with_limits(any(Limits::new())));
    keep!(reader.open(objects), reader.lend(objects, any(0..0)));
    keep!(reader.read_at(objects, any(0), buffer()));
}

fn index<I: ObjectId, X: core::error::Error>(
    workspace: &mut Workspace<'_, I, X>,
    bases: &impl Objects<Id = I>,
) {
    keep!(Indexer::new(workspace).measure(Opaque));
    keep!(Indexer::new(workspace).index(Opaque, any(&mut [])));
    keep!(Indexer::new(workspace).with_bases(bases).index(bytes(), any(&mut [])));
}

fn read<O: Objects, X: core::error::Error>(mut store: Store<'_, O, X>) {
    let id = &any(O::Id::ZERO);
    keep!(store.contains(id), store.header(id), store.read(id), store.read_into(id, buffer()));
    keep!(store.write_to(id, Opaque), store.find_path(id, bytes()), store.read_file(id, bytes()));
}
