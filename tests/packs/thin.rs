//! Thin packs that make an object again after a revert, joined in any order.

use gitpack::bundle::Bundle;
use gitpack::error::Defect;
use gitpack::idx::Table;
use gitpack::object::Kind;
use gitpack::packer::{self, Options, Packer};
use gitpack::{Engine, IndexedPack, Indexer, Objects, Record, Store, Workspace};

use crate::judge::*;
use crate::support::*;

both_hashes!(
    bundles_with_a_revert_are_read_in_any_order,
    bundles_with_a_revert_become_one_pack_that_git_takes,
);

type Thin<'a, I> = IndexedPack<I, &'a [u8], Table<I, Vec<Record<I>>>>;

/// The packs of a bundle and three thin ones. The second of those reverts the first.
fn bundles<H: Hash>() -> (Repo<H::Id>, Vec<Vec<u8>>) {
    let (repo, text) = (Repo::<H::Id>::new(), echoes(1, 4000));
    let edit = |tail: &str| {
        repo.write("src/file", [&text, tail.as_bytes()].concat());
        repo.commit(tail);
    };
    (0..20).for_each(|n| repo.write(format!("src/{n}"), ""));
    edit("old");
    edit("first");
    edit("second");
    repo.git(&["revert", "--no-edit", "HEAD"]);
    edit("third");
    let pack = |(n, range): (usize, &str)| {
        repo.git(&["branch", "-f", "part", &format!("main~{}", 3 - n)]);
        let bundle = repo.git(&["bundle", "create", "-q", "-", range]);
        let start = Bundle::<H::Id, _>::new(&bundle).unwrap().pack().start();
        bundle[start as usize..].to_vec()
    };
    let ranges = ["part", "part~..part", "part~..part", "part~..part"];
    let packs = ranges.into_iter().enumerate().map(pack).collect();
    (repo, packs)
}

/// Indexes each pack on those before it, which `arrange` puts in some order.
fn index<'a, H: Hash>(
    packs: &'a [Vec<u8>],
    mut arrange: impl FnMut(&mut [Thin<'a, H::Id>]),
) -> Vec<Thin<'a, H::Id>> {
    let (mut engine, mut memory) = (Engine::with_hasher(H::default()), dirty(20_000));
    let (mut workspace, mut indexed) = (Workspace::new(&mut engine, &mut memory), Vec::new());
    for pack in packs {
        let table = Indexer::new(&mut workspace).with_bases(&indexed).index_to_vec(&pack[..]);
        indexed.push(IndexedPack::new(&pack[..], table.unwrap()).unwrap());
        arrange(&mut indexed);
    }
    indexed
}

fn with_store<H: Hash, O: Objects<Id = H::Id>, T>(
    objects: O,
    job: impl FnOnce(&mut Store<'_, O>) -> T,
) -> T {
    let (mut engine, mut memory) = (Engine::with_hasher(H::default()), dirty(60_000));
    job(&mut Store::owning(objects, Workspace::new(&mut engine, &mut memory)))
}

/// All orders of four packs.
fn orders<T: Clone>(packs: &[T]) -> impl Iterator<Item = [T; 4]> {
    let places = (0..256).map(|n: usize| [0, 2, 4, 6].map(|shift| n >> shift & 3));
    let places = places.filter(|places| (0..4).all(|place| places.contains(&place)));
    places.map(|places| places.map(|place| packs[place].clone()))
}

fn bundles_with_a_revert_are_read_in_any_order<H: Hash>() {
    let (repo, packs) = bundles::<H>();
    let (objects, indexed) = (repo.objects(), index::<H>(&packs, |packs| packs.rotate_right(1)));
    let reverted = repo.id("main~:src/file");
    assert_eq!(indexed.iter().filter(|pack| pack.index().find(&reverted).is_some()).count(), 2);
    for order in orders(&indexed) {
        let [a, b, c, d] = &order;
        for object in &objects {
            with_store::<H, _, _>(&order[..], |store| reads(store, object, "a slice"));
            with_store::<H, _, _>(a.or(b).or(c.or(d)), |store| streams(store, object, "joined"));
            let kind = with_store::<H, _, _>(&order, |store| store.kind(&object.id));
            assert_eq!(kind, Ok(object.kind));
        }
        for (pack, expected) in packs.iter().zip(indexed.iter().rev()) {
            let (mut engine, mut memory) = (Engine::with_hasher(H::default()), dirty(20_000));
            let mut workspace = Workspace::new(&mut engine, &mut memory);
            let table = Indexer::new(&mut workspace).with_bases(&order).index_to_vec(&pack[..]);
            assert_eq!(table.unwrap().records(), expected.index().records());
        }
    }
}

fn bundles_with_a_revert_become_one_pack_that_git_takes<H: Hash>() {
    let (repo, packs) = bundles::<H>();
    let (head, indexed) = (repo.id("main"), index::<H>(&packs, |_| ()));
    let (mut joined, mut completed) = (Vec::new(), Vec::new());
    for order in orders(&indexed) {
        with_store::<H, _, _>(&order, |store| {
            for reuse in [false, true] {
                let mut packer = Packer::new().with_options(Options::new().with_reuse(reuse));
                let (plan, mut pack) = (packer.want(head).plan(store).unwrap(), Vec::new());
                plan.write(store, H::default(), &mut pack).unwrap();
                joined.push(pack);
            }
            for thin in &indexed {
                let mut pack = Vec::new();
                packer::complete(thin, store, H::default(), &mut pack).unwrap();
                completed.push(pack);
            }
        });
    }
    for packs in [&mut joined, &mut completed] {
        packs.sort();
        packs.dedup();
    }
    for pack in joined {
        let copy = Repo::<H::Id>::new();
        copy.git_with(&["index-pack", "--stdin", "--strict"], &pack);
        assert!(copy.objects() == repo.objects());
    }
    let copy = Repo::<H::Id>::new();
    completed.iter().for_each(|pack| copy.add_pack(pack));
    assert!(copy.objects() == repo.objects());
}

fn version(number: usize) -> Vec<u8> {
    format!("version {number}").into_bytes()
}

/// One pack for each of the `versions` that a file goes through, with a delta on the one before.
fn forge(versions: &[usize]) -> Vec<Vec<u8>> {
    use gitpack::hash::Sha1;
    let pack = |(place, number): (usize, &usize)| {
        let (mut pack, data) = (Forge::new(), version(*number));
        match place.checked_sub(1).map(|before| version(versions[before])) {
            None => pack.blob(&data),
            Some(base) => {
                let steps = [copy(0, 8), insert(&data[8..])];
                pack.ref_delta(blob_id::<Sha1>(&base), &delta(base.len(), data.len(), &steps))
            }
        };
        pack.finish::<Sha1>()
    };
    versions.iter().enumerate().map(pack).collect()
}

fn assert_reads(packs: &[Thin<'_, gitpack::Sha1Id>], versions: &[usize]) {
    for data in versions.iter().copied().map(version) {
        let id = blob_id::<gitpack::hash::Sha1>(&data);
        let object = GitObject { id, kind: Kind::Blob, data };
        with_store::<gitpack::hash::Sha1, _, _>(packs, |store| reads(store, &object, "shuffled"));
    }
}

#[test]
fn a_file_may_go_back_to_any_version_any_number_of_times() {
    for seed in 0..40 {
        let (mut rng, mut versions) = (fastrand::Rng::with_seed(seed), Vec::new());
        versions.extend((0..60).map(|n| rng.usize(..=n / (1 + seed as usize % 4))));
        versions.dedup();
        let packs = forge(&versions);
        assert_reads(&index::<gitpack::hash::Sha1>(&packs, |it| rng.shuffle(it)), &versions);
    }
}

#[test]
fn a_long_chain_has_any_number_of_reverts_if_its_packs_are_in_order() {
    // Each version is followed by one that is reverted.
    let versions: Vec<_> = (0..140).flat_map(|n| [2 * n, 2 * n + 1, 2 * n]).collect();
    let packs = forge(&versions);
    let mut indexed = index::<gitpack::hash::Sha1>(&packs, |_| ());
    assert_reads(&indexed, &[279]);
    indexed.reverse();
    assert_reads(&indexed, &[279]);
    fastrand::Rng::with_seed(1).shuffle(&mut indexed);
    assert_reads(&indexed, &[200]);
}

#[test]
fn copies_that_all_lead_in_circles_are_refused() {
    type Sha1 = gitpack::hash::Sha1;
    let packs = forge(&[0, 1, 2, 1, 0, 2, 0]);
    let indexed = index::<Sha1>(&packs, |_| ());
    let read = with_store::<Sha1, _, _>(&indexed[1..], |store| {
        store.read(&blob_id::<Sha1>(&version(2))).map(drop)
    });
    assert_eq!(read.unwrap_err().kind(), Defect::DeltaCycle.into());
}

#[cfg(feature = "cli")]
mod command {
    use super::*;

    both_hashes!(a_directory_of_thin_packs_is_read_and_completes_others);

    fn a_directory_of_thin_packs_is_read_and_completes_others<H: Hash>() {
        let (repo, packs) = bundles::<H>();
        let (head, indexed) = (repo.id("main").to_string(), index::<H>(&packs, |_| ()));
        let file = repo.git(&["cat-file", "blob", "main:src/file"]);
        repo.write("last.pack", &packs[3]);
        for (n, order) in orders(&indexed).step_by(23).enumerate() {
            let dir = format!("packs-{n}");
            for (place, pack) in order.iter().enumerate() {
                repo.write(format!("{dir}/{place}.pack"), pack.pack().source());
                repo.write(format!("{dir}/{place}.idx"), files::<H>(pack.index()).0);
            }
            let run = |args: &[&str]| {
                let output = gitpack(repo.path()).args(args).output().unwrap();
                assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{args:?}");
                output.stdout
            };
            assert!(run(&["cat", &dir, &format!("{head}:src/file")]) == file);

            run(&["index", "last.pack", "--fix-thin", &dir, "-o", &format!("fixed-{n}.idx")]);
            run(&["pack", &dir, &head, "--reuse", "-o", &format!("all-{n}.pack")]);
            let copy = Repo::<H::Id>::new();
            copy.add_pack(&repo.read(format!("fixed-{n}.pack")));
            copy.add_pack(&repo.read(format!("all-{n}.pack")));
            assert!(copy.objects() == repo.objects());
        }
    }
}
