//! `RangeReader`: git's bytes at any offset and in any memory, whatever the source does meanwhile.

mod hostile;
mod sources;

use std::ops::Range;

use fastrand::Rng;
use gitpack::error::{Buffer, Defect};
use gitpack::hash::{Sha1, TinySha1};
use gitpack::idx::Idx;
use gitpack::object::Kind;
use gitpack::pack::{EntryKind, Pack};
use gitpack::range::{Check, MIN_MEMORY};
use gitpack::store::Location;
use gitpack::{Error, ErrorKind, IndexedPack, ObjectId, Objects, RangeReader, Sha1Id, Source};

use crate::support::{Forge, Hash, Listed, Repo, Shelf, blob_id, both_hashes, noise, replace_tail};

both_hashes!(
    any_range_of_an_edited_file_is_gits_in_any_memory,
    every_object_of_a_history_is_gits_packed_or_loose,
    a_wrong_id_is_found_when_the_caller_has_asked,
);

/// A repository whose `file` has had `edits` in each of its versions. Its few words make git copy
/// from all over the base.
fn edited_file<I: ObjectId>(lines: usize, edits: usize, versions: usize) -> Repo<I> {
    let mut rng = Rng::with_seed(1);
    let line = |rng: &mut Rng| {
        let words = (0..6).map(|_| ["north ", "south ", "rain ", "snow ", "fog "][rng.usize(..5)]);
        format!("{}{}\n", words.collect::<String>(), rng.u32(..))
    };
    let mut file: Vec<_> = (0..lines).map(|_| line(&mut rng)).collect();
    let repo = Repo::new();
    for _ in 0..versions {
        repo.write("file", file.concat());
        repo.commit("Edit");
        for _ in 0..edits {
            let at = rng.usize(..file.len());
            file.splice(at..=at, [line(&mut rng), line(&mut rng)]);
        }
        let moved: Vec<_> = file.drain(lines / 4..lines / 3).collect();
        file.extend(moved);
    }
    repo
}

/// A pack of git's, and its `.idx`.
fn packed<I: ObjectId>(repo: &Repo<I>, flags: &[&str]) -> (Vec<u8>, Vec<u8>) {
    let pack = repo.pack("main", flags);
    let idx = repo.index_pack(&pack, &[]).unwrap().0;
    (pack, idx)
}

fn indexed<I: ObjectId, S: Source>(pack: S, idx: S) -> IndexedPack<I, S> {
    IndexedPack::new(pack, Idx::new(idx).unwrap()).unwrap()
}

/// The memory starts as noise.
fn reader<H: Hash>(id: H::Id, memory: usize) -> RangeReader<H, Vec<u8>> {
    RangeReader::new(id, H::default(), noise(1, memory))
}

/// What `lend` gives of `range`.
fn lent<H: Hash, O: Objects<Id = H::Id>>(
    reader: &mut RangeReader<H, Vec<u8>>,
    objects: &O,
    mut range: Range<u64>,
) -> Result<Vec<u8>, Error> {
    let mut out = Vec::new();
    while let bytes @ [_, ..] = reader.lend(objects, range.clone())? {
        out.extend(bytes);
        range.start += bytes.len() as u64;
    }
    Ok(out)
}

/// Reads ranges of all lengths, some of them past the end and some in order, and then the whole.
#[track_caller]
fn reads_as<H: Hash, O: Objects<Id = H::Id>>(
    reader: &mut RangeReader<H, Vec<u8>>,
    objects: &O,
    data: &[u8],
    count: usize,
) {
    let mut rng = Rng::with_seed(data.len() as u64);
    let mut end = 0;
    for _ in 0..count {
        let offset = if rng.u8(..3) == 0 { end } else { rng.usize(..data.len() + 9) };
        let mut buf = vec![0; rng.usize(..70_000) >> rng.u8(..16)];
        let len = reader.read_at(objects, offset as u64, &mut buf).unwrap();
        end = data.len().min(offset + buf.len());
        assert!(buf[..len] == data[offset.min(end)..end], "{} bytes at {offset}", buf.len());
    }
    assert!(lent(reader, objects, 0..u64::MAX).unwrap() == data);
}

fn any_range_of_an_edited_file_is_gits_in_any_memory<H: Hash>() {
    let repo = edited_file::<H::Id>(9000, 250, 4);
    let id = repo.id("main~3:file");
    let data = repo.git(&["cat-file", "blob", "main~3:file"]);
    for flags in [&["--delta-base-offset"][..], &["--compression=0"]] {
        let (pack, idx) = packed(&repo, flags);
        let objects = indexed(&pack, &idx);
        let Some(Location::Packed { offset, .. }) = objects.locate(&id).unwrap() else {
            panic!("it is not packed")
        };
        let entry = Pack::<H::Id, _>::new(&pack).unwrap().entry(offset).unwrap();
        assert!(!matches!(entry.kind(), EntryKind::Whole(_)));
        for memory in [MIN_MEMORY, 130_000, 400_000, 2 << 20] {
            for check in [Check::AtOpening, Check::AtEnd, Check::Never] {
                reads_as(&mut reader::<H>(id, memory).with_check(check), &objects, &data, 25);
            }
        }
    }
}

fn every_object_of_a_history_is_gits_packed_or_loose<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 12);
    let (pack, idx) = packed(&repo, &["--include-tag"]);
    let elsewhere = Repo::<H::Id>::new();
    elsewhere.git_with(&["unpack-objects", "-q"], &pack);
    let (objects, mut loose) = (repo.objects(), Shelf::default());
    for object in &objects {
        let hex = object.id.to_string();
        let file = elsewhere.read(format!(".git/objects/{}/{}", &hex[..2], &hex[2..]));
        loose.add_loose(object.id.as_ref(), file);
    }
    let packed = indexed(&pack, &idx);
    let mut reader = reader::<H>(H::Id::ZERO, MIN_MEMORY);
    assert_eq!(reader.open(&packed).unwrap_err().kind(), ErrorKind::NotFound);
    for object in objects {
        reader.reset(object.id);
        let header = reader.open(&packed).unwrap();
        assert_eq!((header.kind(), header.size()), (object.kind, object.data.len() as u64));
        reads_as(&mut reader, &packed, &object.data, 4);
        reader.reset(object.id);
        assert_eq!(reader.open(&loose).unwrap(), header);
        reads_as(&mut reader, &loose, &object.data, 4);
    }
    // Git knows the empty tree without storing it.
    reader.reset(repo.text(&["hash-object", "-t", "tree", "--stdin"]).parse().unwrap());
    assert_eq!(reader.open(&packed).unwrap().kind(), Kind::Tree);
}

#[test]
fn a_chain_leads_through_thin_packs_to_a_loose_or_plain_base() {
    let (repo, base) = (Repo::<Sha1Id>::new(), crate::support::echoes(1, 200_000));
    let base_id = repo.put(Kind::Blob, &base);
    let hex = base_id.to_string();
    let (mut packs, mut data) = (Listed { packs: vec![], places: vec![] }, base.clone());
    for (part, tail) in (0..).zip([70_000, 300, 5]) {
        let (mut forge, (delta, result)) = (Forge::new(), replace_tail(&data, &noise(2, tail)));
        let offset = forge.ref_delta(blob_id::<Sha1>(&data), &delta);
        data = result;
        packs.places.push((blob_id::<Sha1>(&data), part, offset));
        packs.packs.push(forge.finish::<Sha1>());
        repo.git_with(&["unpack-objects", "-q"], &forge.finish::<Sha1>());
    }
    let id = blob_id::<Sha1>(&data);
    let data = repo.git(&["cat-file", "blob", &id.to_string()]);
    let error = reader::<Sha1>(id, MIN_MEMORY).open(&packs).unwrap_err();
    assert_eq!((error.kind(), error.part()), (ErrorKind::MissingBase, Some(0)));

    let (mut loose, mut plain) = (Shelf::default(), Shelf::default());
    let file = repo.read(format!(".git/objects/{}/{}", &hex[..2], &hex[2..]));
    loose.add_loose(base_id.as_ref(), file);
    plain.add_plain(base_id.as_ref(), Kind::Blob, base);
    for bases in [loose, plain] {
        for memory in [MIN_MEMORY, 300_000] {
            reads_as(&mut reader::<TinySha1>(id, memory), &(&packs).or(&bases), &data, 20);
        }
    }
}

#[test]
fn thin_packs_with_a_revert_are_read_in_any_order() {
    let old = noise(1, 300);
    let (forth, new) = replace_tail(&old, b"new");
    let (back, _) = replace_tail(&new, &old[297..]);
    let (onward, last) = replace_tail(&old, b"last");
    let [old_id, new_id, last_id] = [&old, &new, &last].map(|data| blob_id::<Sha1>(data));
    let mut forges = [(); 4].map(|()| Forge::new());
    forges[0].blob(&old);
    forges[1].ref_delta(old_id, &forth);
    forges[2].ref_delta(new_id, &back);
    forges[3].ref_delta(old_id, &onward);
    let ids = [old_id, new_id, old_id, last_id];
    for order in [[3, 2, 1, 0], [2, 0, 3, 1], [1, 2, 3, 0], [0, 1, 2, 3]] {
        let packs = order.map(|n| forges[n].finish::<Sha1>()).into();
        let places = (0..).zip(order).map(|(part, n)| (ids[n], part, 12)).collect();
        let objects = Listed { packs, places };
        for (id, data) in [(last_id, &last), (new_id, &new), (old_id, &old)] {
            reads_as(&mut reader::<Sha1>(id, MIN_MEMORY), &objects, data, 3);
        }
    }
}

fn a_wrong_id_is_found_when_the_caller_has_asked<H: Hash>() {
    let wrong = ErrorKind::Corrupt(Defect::ObjectId);
    let id = blob_id::<H>(b"another");
    for data in [noise(1, 100_000), vec![]] {
        let mut forge = Forge::new();
        let places = vec![(id, 0, forge.blob(&data))];
        let objects = Listed { packs: vec![forge.finish::<H>()], places };
        let size = data.len() as u64;

        let mut first = reader::<H>(id, MIN_MEMORY);
        let error = first.open(&objects).unwrap_err();
        assert_eq!((error.kind(), error.offset()), (wrong, Some(12)));
        assert_eq!(lent(&mut first, &objects, 0..1).unwrap_err().kind(), wrong);

        let mut last = first.with_check(Check::AtEnd);
        if let Some(before) = size.checked_sub(1) {
            assert!(lent(&mut last, &objects, 9..before).unwrap() == data[9..data.len() - 1]);
        }
        for start in [size.saturating_sub(1), 0, size] {
            assert_eq!(lent(&mut last, &objects, start..size).unwrap_err().kind(), wrong);
        }
        assert!(lent(&mut last.with_check(Check::Never), &objects, 0..size).unwrap() == data);
    }
}

#[test]
fn too_little_memory_is_refused_with_the_size_that_serves() {
    let objects = Shelf::<Sha1Id>::default();
    let error = reader::<Sha1>(Sha1Id::ZERO, MIN_MEMORY - 1).open(&objects).unwrap_err();
    let needed = MIN_MEMORY as u64;
    assert_eq!(error.kind(), ErrorKind::BufferTooSmall { buffer: Buffer::Workspace, needed });
}
