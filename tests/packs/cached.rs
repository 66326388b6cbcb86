//! A cache that outlives its store, and what it may give out unhashed.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use gitpack::error::Defect;
use gitpack::hash::Sha1;
use gitpack::idx::Idx;
use gitpack::object::Kind;
use gitpack::store::{Cached, Location, LooseObjects};
use gitpack::{Engine, Error, ErrorKind, Hasher, IndexedPack, Objects, Sha1Id, Store, Workspace};

use crate::judge::*;
use crate::support::*;

both_hashes!(
    every_object_is_right_through_many_stores_of_one_cache,
    loose_objects_are_opened_on_demand_behind_a_pack,
);

/// Counts the hashes that it finishes.
struct Counting<'a>(Sha1, &'a AtomicUsize);

impl Hasher for Counting<'_> {
    type Id = Sha1Id;

    fn reset(&mut self) {
        self.0.reset();
    }

    fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn finish(&mut self) -> Result<Sha1Id, Error> {
        self.1.fetch_add(1, Relaxed);
        self.0.finish()
    }
}

/// A pack of a blob and a delta on it, with its index and their contents.
fn two_versions() -> (Vec<u8>, Vec<u8>, [Vec<u8>; 2]) {
    let (mut pack, base) = (Forge::new(), noise(1, 3000));
    let (change, changed) = replace_tail(&base, b"!");
    let at = pack.blob(&base);
    pack.ofs_delta(at, &change);
    let pack = pack.finish::<Sha1>();
    let (idx, _) = Repo::<Sha1Id>::new().index_pack(&pack, &[]).unwrap();
    (pack, idx, [base, changed])
}

#[test]
fn an_object_is_hashed_and_read_once_for_all_stores_and_threads() {
    let ((pack, idx, [base, changed]), hashes) = (two_versions(), &AtomicUsize::new(0));
    let objects = IndexedPack::new(MockDevice::new(pack), Idx::new(MockDevice::new(idx)).unwrap());
    let mut cached = Cached::new(objects.unwrap(), dirty(64 << 10));
    // The base is in the cache by then, and has not been checked.
    for (data, expected) in [(&changed, 1), (&changed, 1), (&base, 2), (&base, 2), (&changed, 2)] {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let engine = &mut Engine::with_hasher(Counting(Sha1::new(), hashes));
                assert!(cached.store(engine).read(&blob_id::<Sha1>(data)).unwrap().data() == data);
            });
        });
        assert_eq!(hashes.load(Relaxed), expected);
    }
    let bytes_read = cached.objects().pack().source().bytes_read.get();
    assert!((3000..5000).contains(&bytes_read), "{bytes_read}");
}

/// Gives the place of one object for another id too.
struct Misleading<O>(O, Sha1Id, Sha1Id);

impl<O: Objects<Id = Sha1Id>> Objects for Misleading<O> {
    type Id = Sha1Id;
    type Error = O::Error;

    fn parts(&self) -> u32 {
        1
    }

    fn locate(&self, id: &Sha1Id) -> Result<Option<Location>, Error<O::Error>> {
        self.0.locate(if *id == self.1 { &self.2 } else { id })
    }

    fn read_at<'a>(
        &'a self,
        _: u32,
        at: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<O::Error>> {
        self.0.read_at(0, at, buf)
    }
}

#[test]
fn what_is_cached_passes_for_no_other_id() {
    let (pack, idx, versions) = two_versions();
    let [base, changed] = versions.each_ref().map(|data| blob_id::<Sha1>(data));
    let mut wrong = base;
    wrong.as_mut()[19] ^= 1;
    // It is cached as checked, as a base, and by a store that checks nothing.
    for (first, check) in [(base, true), (changed, true), (wrong, false)] {
        let objects = Misleading(open::<Sha1>(&pack, &idx), wrong, base);
        let (mut cached, engine) = (Cached::new(objects, dirty(64 << 10)), &mut Engine::new());
        cached.store(engine).with_id_check(check).read(&first).unwrap();
        for _ in 0..2 {
            let error = cached.store(engine).read(&wrong).unwrap_err();
            assert_eq!(error.kind(), Defect::ObjectId.into());
        }
        assert!(cached.store(engine).read(&base).unwrap().data() == versions[0]);
    }
}

#[test]
fn the_empty_tree_and_an_empty_loose_blob_are_kept_apart() {
    let (file, blob) = (deflate(b"blob 0\0"), blob_id::<Sha1>(b""));
    let loose = LooseObjects::new(|name: &str| Ok(name.starts_with("e6/").then_some(&file[..])));
    let (mut cached, engine) = (Cached::new(loose, dirty(64 << 10)), &mut Engine::new());
    for (id, kind) in [(blob, Kind::Blob), (hash::<Sha1>(b"tree 0\0"), Kind::Tree)].repeat(2) {
        assert_eq!(cached.store(engine).read(&id).unwrap().kind(), kind);
    }
}

fn every_object_is_right_through_many_stores_of_one_cache<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(3, 60);
    let pack = repo.pack("v1", &["--delta-base-offset"]);
    let (objects, (idx, _)) = (repo.objects(), repo.index_pack(&pack, &[]).unwrap());
    let (mut rng, engine) = (fastrand::Rng::with_seed(1), &mut Engine::with_hasher(H::default()));
    // Too little for the largest files to be cached; some of everything; and rings that widen.
    for size in [70_000, 200_000, 32 << 20] {
        let mut cached = Cached::new(open::<H>(&pack, &idx), dirty(size));
        for _ in 0..1500 {
            let object = &objects[rng.usize(..objects.len()) >> rng.u8(..4)];
            let store = &mut cached.store(engine).with_id_check(rng.u8(..4) > 0);
            if rng.bool() { reads(store, object, "kept") } else { streams(store, object, "kept") }
        }
    }
}

fn loose_objects_are_opened_on_demand_behind_a_pack<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 4);
    let pack = repo.pack("main~2", &[]);
    let ((idx, _), opened) = (repo.index_pack(&pack, &[]).unwrap(), AtomicUsize::new(0));
    let loose = LooseObjects::<_, _, 2>::with_capacity(|name: &str| {
        opened.fetch_add(1, Relaxed);
        Ok(std::fs::read(repo.join(".git/objects").join(name)).ok())
    });
    let packed = open::<H>(&pack, &idx);
    let mut cached = Cached::new(packed.or(&loose), dirty(256 << 10));
    let (objects, engine) = (repo.objects(), &mut Engine::with_hasher(H::default()));
    objects.iter().for_each(|object| reads(&mut cached.store(engine), object, "loose"));
    let outside = objects.len() - packed.index().count() as usize;
    assert!(outside > 4 && opened.load(Relaxed) == outside);
    let absent = cached.store(engine).read(&blob_id::<H>(b"absent")).map(drop);
    assert_eq!(absent.unwrap_err().kind(), ErrorKind::NotFound);

    let (mut memory, others) = (dirty(256 << 10), &objects[1..4]);
    let mut store = Store::owning(&loose, Workspace::new(engine, &mut memory));
    assert_eq!(store.kind(&objects[0].id), Ok(objects[0].kind));
    assert!(others.iter().all(|other| store.contains(&other.id) == Ok(true)));
    assert!(store.read(&objects[0].id).unwrap().data() == objects[0].data);

    // The place of a file that has been closed leads to no other.
    let places: Vec<_> =
        objects[..5].iter().map(|it| loose.locate(&it.id).unwrap().unwrap()).collect();
    let closed = loose.read_at(places[0].part(), 0, &mut [0]).map(drop).unwrap_err();
    assert!(matches!(closed.kind(), ErrorKind::BufferTooSmall { needed: 3, .. }));
}

#[test]
fn a_loose_file_that_cannot_be_opened_is_not_missing() {
    let loose = LooseObjects::new(|_: &str| Err::<Option<MockDevice>, _>(Failure(7)));
    let (mut cached, engine) = (Cached::new(loose, [0; 100]), &mut Engine::new());
    let error = cached.store(engine).contains(&blob_id::<Sha1>(b"")).unwrap_err();
    assert_eq!(error.to_string(), "loose object offset 0: read failed: call 7 failed");
}
