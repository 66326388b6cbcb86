//! Reads that are called again after their source has failed, and how much work they lose.

use std::cell::Cell;
use std::fmt::Debug;

use gitpack::idx::Idx;
use gitpack::object::Kind;
use gitpack::source::{Blocks, blocks_size, from_fn};
use gitpack::store::{Cached, Changes, LooseObjects};
use gitpack::{Engine, Error, ErrorKind, IndexedPack, Objects, Source, Store, Workspace};

use crate::support::*;

both_hashes!(
    a_failure_at_any_call_loses_a_few_reads,
    a_diff_that_waits_for_each_block_reads_little_more,
);

/// A chip starts an entry again, and does not go on inside its stream.
const IS_CHIP: bool = option_env!("GITPACK_MICROCONTROLLER").is_some();

/// Counts the calls of some sources, and fails those that it is told to.
struct Line<'a> {
    calls: Cell<u64>,
    fails: &'a dyn Fn(u64) -> bool,
}

impl<'a> Line<'a> {
    fn new(fails: &'a dyn Fn(u64) -> bool) -> Self {
        Self { calls: Cell::new(0), fails }
    }

    fn call(&self) -> Result<(), Failure> {
        let call = self.calls.replace(self.calls.get() + 1);
        if (self.fails)(call) { Err(Failure(call)) } else { Ok(()) }
    }
}

struct Far<'a>(&'a Line<'a>, &'a [u8]);

impl Source for Far<'_> {
    type Error = Failure;

    fn size(&self) -> u64 {
        self.1.size()
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], Failure> {
        // A driver that fails may have spoiled the buffer.
        buf.fill(0xa5);
        self.0.call()?;
        buf.copy_from_slice(&self.1[offset as usize..][..buf.len()]);
        Ok(buf)
    }
}

/// The value of a call that is made until it succeeds. It may fail only with its source's error.
macro_rules! again {
    ($call:expr) => {
        (0..100_000)
            .find_map(|_| $call.map_err(expect_read_error).ok())
            .expect("the call makes no progress")
    };
}

#[track_caller]
fn expect_read_error<E: Debug>(error: Error<E>) {
    assert!(error.kind() == ErrorKind::Read && error.device().is_some(), "{error:?}");
}

fn open<'a, H: Hash>(line: &'a Line, pack: &'a [u8], idx: &'a [u8]) -> IndexedPack<H::Id, Far<'a>> {
    again!(Idx::new(Far(line, idx)).and_then(|idx| IndexedPack::new(Far(line, pack), idx)))
}

fn paths<O: Objects>(store: &mut Store<'_, O>, old: O::Id, new: O::Id) -> Vec<String> {
    let mut memory = [0; 4096];
    let mut walk = Changes::new(Some(old), Some(new), &mut memory);
    let mut next = || walk.next(store).map(|it| it.map(|it| it.path().escape_ascii().to_string()));
    std::iter::from_fn(|| again!(next())).collect()
}

fn gits_paths<I: gitpack::ObjectId>(repo: &Repo<I>, old: &str, new: &str) -> Vec<String> {
    let listing = repo.git(&["diff-tree", "-r", "-t", "-z", "--name-only", old, new]);
    let paths = listing.split(|byte| *byte == 0).filter(|path| !path.is_empty());
    paths.map(|path| path.escape_ascii().to_string()).collect()
}

fn a_failure_at_any_call_loses_a_few_reads<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(2, 6);
    let pack = repo.pack("main~", &[]);
    let (idx, _) = repo.index_pack(&pack, &[]).unwrap();
    let (objects, changed) = (repo.objects(), gits_paths(&repo, "main~4", "main"));
    let file = |object: &GitObject<H::Id>| {
        let name = format!("{}/{}", &object.id.to_string()[..2], &object.id.to_string()[2..]);
        (repo.read(format!(".git/objects/{name}")), name)
    };
    let files: Vec<_> = objects.iter().map(file).collect();
    let [tag, old] = ["v1", "main~4"].map(|name| repo.id(name));
    let wanted = ["main~5:src/a.rs", "main~3:src/lib.rs"].map(|name| repo.id(name));
    let deep = repo.git(&["cat-file", "blob", "v1:src/a/b/deep.rs"]);
    let job = |line: &Line| {
        let loose = LooseObjects::new(|name: &str| {
            line.call()?;
            Ok(files.iter().find(|file| file.1 == name).map(|file| Far(line, &file.0)))
        });
        let (mut engine, mut memory) = (Engine::with_hasher(H::default()), vec![0; 256 << 10]);
        let workspace = Workspace::new(&mut engine, &mut memory);
        let store = &mut Store::owning(open::<H>(line, &pack, &idx).or(loose), workspace);
        assert!(again!(store.read_file(&tag, "src/a/b/deep.rs").map(|data| data == deep)));
        assert_eq!(paths(store, old, tag), changed);
        for object in objects.iter().filter(|object| wanted.contains(&object.id)) {
            assert_eq!(again!(store.header(&object.id)).size(), object.data.len() as u64);
            assert!(again!(store.read(&object.id).map(|found| found.data() == object.data)));
        }
        assert!(!again!(store.contains(&blob_id::<H>(b"absent"))));
        line.calls.get()
    };
    let calls = job(&Line::new(&|_| false));
    for failing in 0..calls {
        let lost = job(&Line::new(&|call| call == failing)) - calls;
        // Opening a pack and its index takes 13, and is the most that starts again.
        assert!(lost <= if IS_CHIP { 50 } else { 13 }, "call {failing}: {lost}");
    }
}

/// A pack with one chain, of a base that does not compress and `depth` large deltas. Gives the last.
fn chain(size: usize, depth: usize) -> (Vec<u8>, Vec<u8>, Vec<u8>) {
    let (mut pack, mut data) = (Forge::new(), noise(0, size));
    let mut at = pack.blob(&data);
    for n in 1..=depth {
        let tail = noise(n as u64, 2000);
        let steps = [copy(1000, size - 2000)].into_iter().chain(tail.chunks(100).map(insert));
        at = pack.ofs_delta(at, &delta(size, size, &steps.collect::<Vec<_>>()));
        data = [&data[1000..size - 1000], &tail].concat();
    }
    let pack = pack.finish::<gitpack::hash::Sha1>();
    let (idx, _) = Repo::<gitpack::Sha1Id>::new().index_pack(&pack, &[]).unwrap();
    (pack, idx, data)
}

#[test]
fn a_large_read_ends_though_every_sixth_call_fails() {
    type Sha1 = gitpack::hash::Sha1;
    if IS_CHIP {
        return;
    }
    // With a cache, with room for only two objects, and in memory that must grow.
    for (size, depth, memory) in [(60_000, 40, 1 << 20), (60_000, 40, 130_000), (60_000, 3, 0)] {
        let ((pack, idx, data), failing) = (chain(size, depth), Cell::new(false));
        let count = |fails: &dyn Fn(u64) -> bool| {
            let (line, id) = (Line::new(fails), blob_id::<Sha1>(&data));
            let (mut engine, mut memory) = (Engine::new(), vec![0; memory]);
            let workspace = Workspace::growing(&mut engine, &mut memory);
            let mut store = Store::owning(open::<Sha1>(&line, &pack, &idx), workspace);
            assert_eq!(store.size(&id), Ok(size as u64));
            failing.set(true);
            assert_eq!(again!(store.kind(&id)), Kind::Blob);
            assert!(again!(store.read(&id).map(|found| found.data() == data)));
            failing.set(false);
            line.calls.get()
        };
        let sound = count(&|_| false);
        // A delta's header and its sizes take up to four calls in a row.
        let troubled = count(&|call| failing.get() && call % 6 == 0);
        assert!(troubled < sound * 3 / 2, "{troubled} against {sound}");
    }
}

#[test]
fn a_read_goes_on_after_others_and_in_another_store() {
    type Sha1 = gitpack::hash::Sha1;
    let (pack, idx, data) = chain(5000, 70);
    let (id, other) = (blob_id::<Sha1>(&data), blob_id::<Sha1>(&noise(0, 5000)));
    for seed in 0..20 {
        let rng = std::cell::RefCell::new(fastrand::Rng::with_seed(seed));
        let roll = |sides| rng.borrow_mut().u32(..sides) == 0;
        let fails = |_| roll(150);
        let line = Line::new(&fails);
        let mut cached = Cached::new(open::<Sha1>(&line, &pack, &idx), vec![0; 100_000]);
        let engine = &mut Engine::new();
        let mut attempt = || {
            let mut store = cached.store(engine);
            while roll(2) {
                let read = store.read(if roll(3) { &other } else { &id }).map(drop);
                _ = read.map_err(expect_read_error);
                _ = roll(3).then(|| store.size(&id).map_err(expect_read_error));
            }
            store.read(&id).map(|found| found.data() == data)
        };
        assert!(again!(attempt()));
    }
}

fn a_diff_that_waits_for_each_block_reads_little_more<H: Hash>() {
    let repo = Repo::<H::Id>::new();
    for round in 0..8 {
        for n in (0..400).filter(|n| round == 0 || n % 7 == round) {
            repo.write(format!("{}/{}/file-{n}", n % 5, n % 4), format!("{round} {n}"));
        }
        repo.commit("Round");
    }
    let pack = repo.pack("main", &["--delta-base-offset"]);
    let disk = [&repo.index_pack(&pack, &[]).unwrap().0[..], &pack].concat();
    let expected = gits_paths(&repo, "main~7", "main");
    let count = |waits: bool| {
        let device = from_fn(disk.len() as u64, |offset, block| {
            block.copy_from_slice(&disk[offset as usize..][..block.len()]);
            if waits { Err(offset as usize) } else { Ok(()) }
        });
        let blocks = Blocks::new(device, 512, vec![0; blocks_size(512, 32)]).unwrap();
        // The block is there for the next call, which is all that a caller's loop sees to.
        let (reads, waited) = (Cell::new(0), Cell::new(0));
        let file = |start: usize, len: usize| {
            let (blocks, disk, reads, waited) = (&blocks, &disk, &reads, &waited);
            from_fn(len as u64, move |offset, buf| {
                reads.update(|reads| reads + 1);
                (start as u64 + offset..).zip(buf).try_for_each(|(at, byte)| {
                    let found = blocks.read_at(at, &mut [0]).map(|it| *byte = it[0]);
                    found.map_err(|missing| {
                        let at = missing.into_inner();
                        waited.update(|waited| waited + 1);
                        blocks.put(at as u64, &disk[at..disk.len().min(at + 512)]).unwrap();
                    })
                })
            })
        };
        let idx_len = disk.len() - pack.len();
        let objects = again!(
            Idx::new(file(0, idx_len))
                .and_then(|idx| IndexedPack::new(file(idx_len, pack.len()), idx))
        );
        let mut cached = Cached::new(objects, vec![0; 256 << 10]);
        let engine = &mut Engine::with_hasher(H::default());
        assert_eq!(paths(&mut cached.store(engine), repo.id("main~7"), repo.id("main")), expected);
        (reads.get(), waited.get())
    };
    let ((sound, _), (troubled, waits)) = (count(false), count(true));
    assert!(
        waits > 30 && troubled < sound + 4 * waits,
        "{troubled} against {sound}, {waits} waits"
    );
}

#[test]
fn a_walk_can_go_past_a_directory_that_it_cannot_read() {
    let repo = Repo::<gitpack::Sha1Id>::new();
    for content in ["old", "new"] {
        ["a/b/file", "a/c", "d"].iter().for_each(|path| repo.write(path, [path, content].concat()));
        repo.commit(content);
    }
    // The old side has been read by the time that the new one is missed.
    let absent = repo.id("main:a/b").to_string();
    let loose = LooseObjects::new(|name: &str| {
        let file = || repo.read(format!(".git/objects/{name}"));
        Ok((name.replace('/', "") != absent).then(file))
    });
    let (mut engine, mut memory, mut trees) = (Engine::new(), [0; 2000], [0; 1000]);
    let store = &mut Store::owning(loose, Workspace::new(&mut engine, &mut memory));
    let mut walk = Changes::new(Some(repo.id("main~")), Some(repo.id("main")), &mut trees);
    let mut step = |skips: bool| {
        skips.then(|| walk.skip_tree());
        let path = walk.next(store).map(|it| it.map(|it| it.path().escape_ascii().to_string()));
        path.unwrap_or_else(|error| Some(error.to_string())).unwrap_or("end".into())
    };
    let steps = [false, false, false, false, true, false, false].map(&mut step);
    assert_eq!(steps, ["a", "a/b", "object not found", "object not found", "a/c", "d", "end"]);
}
