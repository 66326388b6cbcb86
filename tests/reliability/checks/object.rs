//! Commits, trees, tags and loose objects, and the jobs that follow their links. Each file is one
//! object: its kind (or 0 for an inflated loose object), two bytes of its id, and its content.
//!
//! Ids are not checked, so a changed object stays linked and links can form cycles.

use gitpack::graph::{FilterVersion, Graph};
use gitpack::history::{GraphWriter, Log, MergeBaseSearch, verify_graph};
use gitpack::object::{Commit, Kind, Signature, Tag, Tree};
use gitpack::packer::Packer;
use gitpack::store::Changes;
use gitpack::zlib::{MAX_WINDOW, Miniz};
use gitpack::{Engine, ObjectId, Store, Workspace};

use super::recipe::KINDS;
use super::{Input, LIMITS, Shelf, pack};
use crate::support::{Hash, deflate};

type Shop<'a, I> = Store<'a, Shelf<I>>;

fn signed(signature: Option<Signature>, content: &[u8]) {
    let pieces = signature.iter().flat_map(|it| it.armor().chain(it.signed_bytes()));
    assert!(pieces.map(<[u8]>::len).sum::<usize>() <= content.len());
}

/// Whether the content is sound for its kind.
fn parse<I: ObjectId>(store: &mut Shop<I>, id: &I, kind: Kind, content: &[u8]) -> bool {
    match kind {
        Kind::Commit => Commit::<I>::new(content).is_ok_and(|commit| {
            let parents = commit.parents().map(|id| format!("parent {id}\n"));
            let start = format!("tree {}\n{}", commit.tree(), parents.collect::<String>());
            assert!(content[..start.len()].eq_ignore_ascii_case(start.as_bytes()));
            assert!(content.ends_with(commit.message()));
            assert!(commit.time() == 0 || content.contains(&b'>'));
            assert!(commit.field("author").is_none_or(|text| !text.contains(&b'\n')));
            signed(commit.signature(), content);
            true
        }),
        Kind::Tag => Tag::<I>::new(content).is_ok_and(|tag| {
            let start = format!("object {}\ntype {}\ntag ", tag.target(), tag.target_kind());
            assert!(content[..start.len()].eq_ignore_ascii_case(start.as_bytes()));
            assert!(content[start.len()..].starts_with(tag.name()));
            assert!(content.ends_with(tag.message()));
            signed(tag.signature(), content);
            true
        }),
        Kind::Tree => {
            // The store searches a tree in pieces, with a parser of its own.
            let entries: Vec<_> = Tree::<I>::new(content).flatten().collect();
            for entry in entries.iter().take(8).filter(|entry| !entry.name().contains(&b'/')) {
                let first = entries.iter().find(|first| first.name() == entry.name());
                assert_eq!(store.find_path(id, entry.name()).ok().as_ref(), first);
            }
            Tree::<I>::new(content).all(|entry| entry.is_ok())
        }
        Kind::Blob => true,
    }
}

fn walk<H: Hash>(input: &Input, store: &mut Shop<H::Id>, one: H::Id, other: H::Id) {
    let mut memory = vec![0; if input.flag(2) { 300 } else { 20_000 }];
    let [before, after] = [one, other].map(|id| store.peel(&id, Kind::Tree).ok());
    let mut changes = Changes::new(before, after, &mut memory);
    while let Ok(Some(change)) = changes.next(store) {
        assert_ne!(change.before(), change.after());
    }

    let empty = Graph::empty();
    let mut log = Log::new(&empty, one).with_path("src", &mut memory);
    while let Ok(Some(id)) = log.next(store) {
        assert_eq!(store.kind(&id), Ok(Kind::Commit));
    }

    let (mut table, mut seen) = (Vec::new(), std::collections::BTreeSet::new());
    let log = Log::new(&empty, one).with_all_parents_growing(&mut table);
    let mut log = if input.flag(3) { log.with_path("src", &mut memory) } else { log };
    while let Ok(Some(id)) = log.next(store) {
        assert!(seen.insert(id));
    }
    let mut search = MergeBaseSearch::growing(&empty, one, other, &mut table);
    while let Ok(Some(id)) = search.next(store) {
        assert_eq!(store.kind(&id), Ok(Kind::Commit));
    }

    let mut file = Vec::new();
    let writer = GraphWriter::new().with_filters(input.flag(3).then_some(FilterVersion::V1));
    if writer.write(store, [one], &empty, &mut file).is_ok() {
        verify_graph(&Graph::new(&file).unwrap(), store).unwrap();
    }

    let mut packer = Packer::new();
    packer.want(one);
    if input.flag(4) {
        packer.have(other);
    }
    if let (Ok(plan), true) = (packer.plan(store), input.flag(5)) {
        let mut pack = Vec::new();
        if plan.write(store, H::default(), &mut pack).is_ok() {
            let entries = pack::decode::<H>(&pack, &mut Miniz::new(), MAX_WINDOW, usize::MAX);
            assert_eq!(entries.unwrap().len(), plan.count() as usize);
        }
    }
}

pub fn check<H: Hash>(input: &Input) -> bool {
    let (mut shelf, mut ids) = (Shelf::default(), Vec::new());
    for (&[form, a, b], data) in input.files.iter().filter_map(|it| it.split_first_chunk()).take(60)
    {
        let mut id = H::Id::ZERO;
        id.as_mut()[..2].copy_from_slice(&[a, b]);
        ids.push(id);
        match form.checked_sub(1) {
            Some(kind) => shelf.add_plain(&[a, b], KINDS[usize::from(kind % 4)], data.to_vec()),
            None => shelf.add_loose(&[a, b], deflate(data)),
        }
    }
    let (mut engine, mut memory) = (Engine::with_hasher(H::default()), vec![0; 4096]);
    let mut workspace = Workspace::growing(&mut engine, &mut memory).with_limits(LIMITS);
    let mut store = Store::new(shelf, &mut workspace).with_id_check(false);
    let mut sound = !ids.is_empty();
    for id in &ids {
        let read = store.read(id).map(|object| (object.header(), object.data().to_vec()));
        sound &= read.is_ok_and(|(header, content)| {
            assert_eq!(store.header(id), Ok(header));
            parse(&mut store, id, header.kind(), &content)
        });
    }
    if !ids.is_empty() {
        let [one, other] = [input.number & 255, input.number >> 8].map(|n| ids[n % ids.len()]);
        walk::<H>(input, &mut store, one, other);
    }
    sound
}
