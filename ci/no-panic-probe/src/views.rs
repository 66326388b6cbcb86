//! Every call of every view.

use gitpack::bitmap::{Bitmap, Ranked};
use gitpack::bundle::{self, Bundle};
use gitpack::chunk::{Chain, Chunks};
use gitpack::graph::{self, Graph, PathKey};
use gitpack::hash::Prefix;
use gitpack::history::{is_ancestor, merge_bases};
use gitpack::idx::Idx;
use gitpack::midx::{self, Midx};
use gitpack::mtimes::Mtimes;
use gitpack::object::{Commit, Kind, Object, Signature, Tag, Tree};
use gitpack::pack::Pack;
use gitpack::refs::{PackedRefs, Target};
use gitpack::reftable::{self, Stack, TableNames};
use gitpack::rev::Rev;
use gitpack::{ObjectId, Source};

use crate::devices::{Chip, Opaque, any, buffer, bytes, drain, keep};

pub fn all<I: ObjectId, S: Source + Copy>(source: S) {
    let (Some(id), Some(prefix)) = (I::from_hex(bytes()), Prefix::<I>::from_hex(bytes())) else {
        return;
    };
    keep!(pack::<I, S>(source), idx(source, id, prefix), bundle::<I, S>(source));
    keep!(chunks::<I, S>(source), midx(source, id, prefix), graph(source, id, prefix));
    keep!(packed_refs::<I, S>(source), reftable::<I, S>(source));
}

fn pack<I: ObjectId, S: Source>(source: S) -> Option<()> {
    let pack = any(Pack::<I, S>::new(source)).ok()?;
    keep!(pack.count(), pack.checksum(), pack.entries_end(), pack.verify_checksum(Chip(I::ZERO)));
    let entry = any(pack.entry(any(0))).ok()?;
    keep!(entry.offset(), entry.data_offset(), entry.size(), entry.kind());
    Some(())
}

fn idx<I: ObjectId, S: Source + Copy>(source: S, id: I, prefix: Prefix<I>) -> Option<()> {
    let idx = any(Idx::<I, S>::new(source)).ok()?;
    keep!(idx.version(), idx.count(), idx.pack_checksum(), idx.verify(Chip(id)));
    keep!(idx.find(&id), idx.find_prefix(&prefix));
    keep!(idx.id(any(0)), idx.offset(any(0)), idx.crc32(any(0)));
    keep!(any(None).map(|table: gitpack::idx::Table<I, &[_]>| idx.verify_against(&table)));

    let rev = any(Rev::<I, S>::new(source)).ok()?;
    keep!(rev.count(), rev.pack_checksum(), rev.verify(Chip(id)), rev.verify_against(&idx));
    keep!(
        rev.position(any(0)),
        rev.find_offset(&idx, any(0)),
        rev.packed_size(&idx, any(0), any(0))
    );

    keep!(bitmap(source, (idx, rev), id));

    let mtimes = any(Mtimes::<I, S>::new(source)).ok()?;
    keep!(mtimes.count(), mtimes.pack_checksum(), mtimes.mtime(any(0)));
    keep!(mtimes.verify(Chip(id)), mtimes.verify_against(&idx));
    Some(())
}

fn bitmap<X: Ranked, S: Source<Error = X::Error>>(source: S, index: X, id: X::Id) -> Option<()> {
    let bitmap = any(Bitmap::new(source, index)).ok()?;
    keep!(bitmap.count(), bitmap.id(any(0)), bitmap.rank(&id), bitmap.name_hash(any(0)));
    keep!(bitmap.reaches(&id, &any(id)), bitmap.of_kind(any(Kind::Tag), buffer()));
    keep!(bitmap.verify(Chip(id)));
    drain(bitmap.commits());
    let set = any(bitmap.reached_by(&id, buffer())).ok()??;
    keep!(set.count(), set.contains(any(0)));
    drain(set.ranks());
    Some(())
}

fn bundle<I: ObjectId, S: Source + Copy>(source: S) -> Option<()> {
    keep!(bundle::object_format(source));
    let bundle = any(Bundle::<I, S>::new(source)).ok()?;
    keep!(bundle.version(), bundle.is_filtered(), bundle.find_ref(bytes()));
    keep!(bundle.filter(buffer()), bundle.pack().read_at(any(0), buffer()));
    drain(bundle.prerequisites());
    drain(bundle.refs().map(|found| bundle.name(&found?, buffer())));
    Some(())
}

fn chunks<I: ObjectId, S: Source>(source: S) -> Option<()> {
    let chunks = any(Chunks::<I, S>::new(source, any(0), any(0))).ok()?;
    keep!(chunks.find(any([0; 4])), chunks.region(any([0; 4])));
    keep!(chunks.checksum(), chunks.verify(Chip(I::ZERO)));
    drain(chunks.iter());
    Some(())
}

fn midx<I: ObjectId, S: Source + Copy>(source: S, id: I, prefix: Prefix<I>) -> Option<()> {
    let layer = any(midx::Layer::<I, S>::new(source)).ok()?;
    keep!(layer.version(), layer.checksum(), layer.verify(Chip(id)), Midx::<I, S>::new(source));
    let midx = any(Midx::chain(any(core::slice::from_ref(&layer)))).ok()?;
    keep!(midx.find(&id), midx.find_prefix(&prefix), midx.id(any(0)), midx.entry(any(0)));
    keep!(midx.position_by_rank(any(0)), midx.pack_ranks(any(0)));
    keep!(midx.verify(Chip(id)), midx.verify_against::<S>(any(&[])));
    drain(midx.pack_names().map(|name| name.map(|name| name.as_bytes().len())));
    keep!(bitmap(source, &midx, id));
    Some(())
}

fn graph<I: ObjectId, S: Source + Copy>(source: S, id: I, prefix: Prefix<I>) -> Option<()> {
    let layer = any(graph::Layer::<I, S>::new(source)).ok()?;
    keep!(layer.checksum(), layer.filter_version(), Graph::<I, S>::new(source));
    drain(layer.bases());
    let graph = any(Graph::chain(any(core::slice::from_ref(&layer)))).ok()?;
    keep!(graph.find(&id), graph.find_prefix(&prefix), graph.id(any(0)));
    keep!(graph.corrected_date(any(0)), graph.verify(Chip(id)));
    let entry = any(graph.entry(any(0))).ok()?;
    keep!(entry.id(), entry.tree(), entry.time(), entry.level());
    keep!(entry.may_change(&PathKey::new(bytes())));
    drain(entry.parents());
    keep!(is_ancestor(&graph, &id, &any(id), buffer()));
    drain(any(merge_bases(&graph, &id, &any(id), buffer())).ok()?);
    Some(())
}

fn packed_refs<I: ObjectId, S: Source>(source: S) -> Option<()> {
    let mut refs = any(PackedRefs::<I, S>::new(source)).ok()?;
    keep!(refs.verify(), refs.is_sorted(), refs.find(bytes()));
    let mut list = refs.list(bytes());
    while let Some(found) = any(list.next()).ok()? {
        keep!(found.id(), found.peeled(), refs.name(&found, buffer()));
    }
    Some(())
}

fn reftable<I: ObjectId, S: Source + Copy>(source: S) -> Option<()> {
    keep!(reftable::object_format(source));
    let table = any(reftable::Table::<I, S>::new(source)).ok()?;
    keep!(table.version(), table.update_indexes(), table.find(bytes(), buffer()));
    let stack = Stack::new(any(core::slice::from_ref(&table)));
    keep!(stack.memory_size(), stack.verify(Opaque, buffer()));
    keep!(stack.find(bytes(), buffer()), stack.resolve(bytes(), buffer()));
    let mut refs = any(stack.refs(bytes(), buffer())).ok()?;
    while let Some(found) = any(refs.next()).ok()? {
        keep!(found.name(), found.value().id());
    }
    Some(())
}

/// The views that only take a slice.
pub fn in_memory<I: ObjectId>() {
    let signature = |signature: Signature| drain(signature.armor().chain(signature.signed_bytes()));
    if let Ok(commit) = any(Commit::<I>::new(bytes())) {
        keep!(commit.tree(), commit.time(), commit.message(), commit.field(any("")));
        keep!(commit.author(), commit.committer());
        keep!(commit.signature().map(signature));
        drain(commit.parents());
    }
    if let Ok(tag) = any(Tag::<I>::new(bytes())) {
        keep!(tag.target(), tag.target_kind(), tag.name(), tag.message(), tag.field(any("")));
        keep!(tag.signature().map(signature));
    }
    drain(Tree::<I>::new(bytes()));
    keep!(Kind::from_name(bytes()).map(|kind| Object::new(kind, bytes()).id(Chip(I::ZERO))));

    keep!(Target::<I>::parse(bytes()));
    drain(Chain::<I>::new(bytes()));
    drain(TableNames::new(bytes()));
    if let Ok(chunks) = any(Chunks::<I, _>::new(bytes(), any(0), any(0))) {
        keep!(chunks.bytes(any([0; 4])), chunks.records::<12>(any([0; 4])));
    }
}
