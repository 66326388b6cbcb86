//! The short cuts of the indexer with threads: the entries that it keeps, and the hashes that it leaves to lanes.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use gitpack::hash::ObjectFormat;
use gitpack::idx::Version;
use gitpack::indexer::ParallelIndexer;
use gitpack::{Error, Hasher, ObjectId};

use crate::support::*;

both_hashes!(any_cache_gives_gits_index, lanes_give_gits_index_if_the_engine_allows_them);

fn idx<H: Hasher + Clone + Send>(mut indexer: ParallelIndexer<H>, sum: H, pack: &[u8]) -> Vec<u8> {
    let mut idx = Vec::new();
    indexer.index(pack).unwrap().write_idx(Version::V2, sum, &mut idx).unwrap();
    idx
}

fn any_cache_gives_gits_index<H: Hash>() {
    // Deltas of every size, far from their bases, one of them larger than a batch.
    let (mut forge, mut bases) = (Forge::new(), Vec::new());
    for seed in 0..12 {
        let blob = noise(seed, 100_000);
        bases.push((forge.blob(&blob), blob));
    }
    for round in 0..3 {
        for (n, (offset, blob)) in bases.iter_mut().enumerate() {
            let tail = noise(100 + round, 40 << n);
            let inserts = tail.chunks(127).map(insert);
            let script: Vec<_> = [copy(0, 50_000)].into_iter().chain(inserts).collect();
            let delta = delta(blob.len(), 50_000 + tail.len(), &script);
            *offset = match n % 3 {
                0 => forge.ref_delta(blob_id::<H>(blob), &delta),
                _ => forge.ofs_delta(*offset, &delta),
            };
            *blob = [&blob[..50_000], &tail].concat();
        }
    }
    let pack = forge.finish::<H>();
    let gits = Repo::<H::Id>::new().index_pack(&pack, &[]).unwrap().0;
    for (cache, threads) in [(0, 1), (90, 2), (500_000, 1), (usize::MAX, 1), (usize::MAX, 3)] {
        let indexer = ParallelIndexer::new(H::default()).with_threads(threads).with_cache(cache);
        assert!(idx(indexer, H::default(), &pack) == gits, "{cache}");
    }
}

/// Counts the hashes that it and its clones finish.
#[derive(Clone, Default)]
struct Counting<H> {
    inner: H,
    hashes: Arc<AtomicUsize>,
    allows_lanes: bool,
}

impl<H: Hash> Hasher for Counting<H> {
    type Id = H::Id;

    fn reset(&mut self) {
        self.inner.reset();
    }

    fn update(&mut self, bytes: &[u8]) {
        self.inner.update(bytes);
    }

    fn finish(&mut self) -> Result<H::Id, Error> {
        self.hashes.fetch_add(1, Relaxed);
        self.inner.finish()
    }

    fn allows_lanes(&self) -> bool {
        self.allows_lanes
    }
}

fn lanes_give_gits_index_if_the_engine_allows_them<H: Hash>() {
    let mut forge = Forge::new();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut objects = 0;
    // Files with many versions, and two that grow past the largest object for a lane. The ids that show
    // a ref-delta's base come late and out of order.
    let small = (0..30).map(|file| (50 + 300 * file, 40));
    for (len, versions) in small.chain([((1 << 20) - 20, 5); 2]) {
        let blob = noise(objects as u64, len);
        let mut made = vec![(forge.blob(&blob), blob)];
        for _ in 0..versions {
            let (offset, base) = &made[rng.usize(made.len().saturating_sub(3)..made.len())];
            let tail = noise(rng.u64(..), 12);
            let blob = [&base[..], &tail].concat();
            let delta = delta(base.len(), blob.len(), &[copy(0, base.len()), insert(&tail)]);
            let offset = match rng.usize(..4) {
                0 => forge.ref_delta(blob_id::<H>(base), &delta),
                _ => forge.ofs_delta(*offset, &delta),
            };
            made.push((offset, blob));
        }
        objects += made.len();
    }
    let pack = forge.finish::<H>();
    let gits = Repo::<H::Id>::new().index_pack(&pack, &[]).unwrap().0;
    let has_lanes = cpu_has_lanes() && H::Id::FORMAT == ObjectFormat::Sha1;
    for (allows_lanes, threads) in [(true, 1), (true, 3), (false, 2)] {
        let hasher = Counting::<H> { allows_lanes, ..Counting::default() };
        let indexer = ParallelIndexer::new(hasher.clone()).with_threads(threads);
        assert!(idx(indexer, Counting::default(), &pack) == gits);
        let hashes = hasher.hashes.load(Relaxed);
        if allows_lanes && has_lanes {
            assert!(hashes < objects / 2, "{hashes} of {objects}");
        } else {
            assert_eq!(hashes, objects + 1, "each object, and the pack");
        }
    }
}

fn cpu_has_lanes() -> bool {
    #[cfg(target_arch = "x86_64")]
    return fearless_simd::Level::new().as_avx2().is_some();
    #[cfg(not(target_arch = "x86_64"))]
    false
}
