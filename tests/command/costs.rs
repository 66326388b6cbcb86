//! What a job costs does not grow with what it has no need of. Work is counted, not timed: bytes that are
//! hashed, reads of mapped files, and calls of the system.

use std::fs;
use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use gitpack::bitmap::Bitmap;
use gitpack::graph::Split;
use gitpack::hash::Sha1;
use gitpack::history::{BitmapWriter, verify_bitmap};
use gitpack::host::{GraphOptions, Repository, RepositoryOptions};
use gitpack::idx::Idx;
use gitpack::rev::Rev;
use gitpack::{Engine, Error, Hasher, IndexedPack, ObjectId, Objects, Sha1Id, Store, Workspace};

use crate::support::{Hash, Repo, blob_id, both_hashes, gitpack, gitpack_ok};

both_hashes!(
    a_layer_for_one_commit_reads_little_of_the_chain,
    a_short_log_leaves_a_large_graph_unread
);

const LAYERS: &str = ".git/objects/info/commit-graphs";
/// More than a write of a layer checks for free.
const COMMITS: usize = 5000;

#[derive(Clone, Default)]
struct Count(Arc<AtomicU64>);

impl Count {
    /// How much `job` adds.
    fn of(&self, job: impl FnOnce()) -> u64 {
        let before = self.0.load(Relaxed);
        job();
        self.0.load(Relaxed) - before
    }
}

/// A hasher that counts its bytes.
#[derive(Clone)]
struct Counting<H>(H, Count);

impl<H: Hasher> Hasher for Counting<H> {
    type Id = H::Id;

    fn reset(&mut self) {
        self.0.reset();
    }

    fn update(&mut self, bytes: &[u8]) {
        self.1.0.fetch_add(bytes.len() as u64, Relaxed);
        self.0.update(bytes);
    }

    fn finish(&mut self) -> Result<H::Id, Error> {
        self.0.finish()
    }
}

fn open<H: Hash>(repo: &Repo<H::Id>) -> (Repository<Counting<H>>, Count) {
    let hashed = Count::default();
    let hasher = Counting(H::default(), hashed.clone());
    (Repository::open_with(repo.path(), hasher, RepositoryOptions::new()).unwrap(), hashed)
}

/// For `git fast-import`. It has the mark `number`, and changes one of five files.
fn commit(branch: &str, number: usize, parent: Option<usize>) -> String {
    let parent = parent.map_or(String::new(), |mark| format!("from :{mark}\n"));
    let (time, file) = (1_600_000_000 + number, number % 5);
    format!(
        "commit {branch}\nmark :{number}\ncommitter T <t@example.com> {time} +0000\ndata 0\n{parent}\
         M 644 inline f{file}\ndata <<.\n{number}\n.\n"
    )
}

fn import<I: ObjectId>(script: String) -> Repo<I> {
    let repo = Repo::new();
    repo.git_with(&["-c", "pack.compression=1", "fast-import", "--quiet"], script.as_bytes());
    repo
}

/// A line of commits, whose graph is a chain of one layer. Gives that layer's path too.
fn long_history<I: ObjectId>() -> (Repo<I>, String) {
    let repo = import((1..=COMMITS).map(|it| commit("refs/heads/main", it, None)).collect());
    repo.git(&["commit-graph", "write", "--reachable", "--split", "--changed-paths"]);
    let chain = String::from_utf8(repo.read(format!("{LAYERS}/commit-graph-chain"))).unwrap();
    (repo, format!("{LAYERS}/graph-{}.graph", chain.trim()))
}

/// Where `layer` has the root tree of the commit `name`. Its parents and its level follow.
fn record<I: ObjectId>(repo: &Repo<I>, layer: &[u8], name: &str) -> usize {
    let tree = repo.id(&format!("{name}^{{tree}}"));
    layer.windows(I::LEN).position(|bytes| bytes == tree.as_ref()).unwrap()
}

fn a_layer_for_one_commit_reads_little_of_the_chain<H: Hash>() {
    let (repo, path) = long_history::<H::Id>();
    let chain_path = format!("{LAYERS}/commit-graph-chain");
    let (layer, chain) = (repo.read(&path), repo.read(&chain_path));
    let new = repo.text(&["commit-tree", "-p", "HEAD", "-m", "New", "HEAD~3^{tree}"]);
    repo.git(&["update-ref", "HEAD", &new]);
    let restore = |layer: &[u8]| {
        fs::remove_dir_all(repo.join(LAYERS)).unwrap();
        repo.write(&path, layer);
        repo.write(&chain_path, &chain);
    };
    let add_layer = || {
        let (repository, hashed) = open::<H>(&repo);
        let options = GraphOptions::new().with_only_reachable(true).with_split(Split::Merge);
        hashed.of(|| repository.prepare_graph(options).unwrap().commit().unwrap())
    };
    repo.git(&["commit-graph", "write", "--reachable", "--split"]);
    let gits = repo.read(&chain_path);
    restore(&layer);
    let hashed = add_layer();
    assert!(hashed < 4000, "{hashed} bytes, beside a layer of {}", layer.len());
    assert_eq!(repo.read(&chain_path), gits);

    // What the new commit rests on is checked: its parent's tree, parent, level and time.
    for field in [0, H::Id::LEN + 3, H::Id::LEN + 10, H::Id::LEN + 15] {
        let mut damaged = layer.clone();
        damaged[record(&repo, &layer, "HEAD~1") + field] ^= 8;
        restore(&damaged);
        add_layer();
        repo.git(&["commit-graph", "verify"]);
    }

    // Damage elsewhere stays, and no reader believes it.
    let mut damaged = layer.clone();
    damaged[record(&repo, &layer, "HEAD~100") + H::Id::LEN + 3] ^= 1;
    restore(&damaged);
    add_layer();
    let log = gitpack(repo.path()).args(["log", ".", "HEAD"]).output().unwrap();
    assert!(log.stdout == repo.git(&["-c", "core.commitGraph=false", "rev-list", "HEAD"]));
    assert!(String::from_utf8(log.stderr).unwrap().contains("checksum"));

    // A repack may drop commits, so after one the whole chain is checked.
    restore(&layer);
    repo.git(&["update-ref", "HEAD", "HEAD~50"]);
    repo.git(&["reflog", "expire", "--expire=now", "--all"]);
    repo.git(&["repack", "-adq", "--window=0"]);
    gitpack_ok(repo.path(), &["graph", ".", "--reachable", "--split"]);
    repo.git(&["commit-graph", "verify"]);
}

fn a_short_log_leaves_a_large_graph_unread<H: Hash>() {
    let (repo, path) = long_history::<H::Id>();
    let size = repo.read(path).len() as u64;
    let (repository, hashed) = open::<H>(&repo);
    let log = |name: &str, path: Option<&str>| {
        let (tip, mut text) = (repo.id(name), String::new());
        let each = |id| {
            text += &format!("{id}\n");
            Ok(())
        };
        let bytes = hashed.of(|| repository.log(&tip, path.map(str::as_bytes), each).unwrap());
        let gits = repo.text(&[&["rev-list", name, "--"], path.as_slice()].concat());
        assert!(text.trim_end() == gits, "{name} {path:?}");
        bytes
    };
    let early = format!("HEAD~{}", COMMITS - 4);
    assert!(log(&early, None) < 4000 && log(&early, Some("f2")) < 4000);
    let (one, other) = (repo.id("HEAD"), repo.id("HEAD~2"));
    assert!(
        hashed.of(|| assert_eq!(repository.merge_bases(&one, &other).unwrap(), [other])) < 4000
    );

    // A long log verifies the graph, and the next finds that done.
    assert!((size - 100..size + 8000).contains(&log("HEAD", None)));
    assert!(log("HEAD", None) < 4000);
}

/// A mapped file that counts how often it is read.
struct Watched(Vec<u8>, Count);

impl AsRef<[u8]> for Watched {
    fn as_ref(&self) -> &[u8] {
        self.1.0.fetch_add(1, Relaxed);
        &self.0
    }
}

#[test]
fn a_look_up_does_not_try_each_of_many_packs() {
    // With so many objects, an index is large enough to be mapped.
    const EACH: usize = 2400;
    const PACKS: usize = 16;
    let blob = |number: usize| {
        let end = if (number + 1).is_multiple_of(EACH) { "checkpoint\n" } else { "" };
        format!("blob\ndata <<.\n{number}\n.\n{end}")
    };
    let repo = import::<Sha1Id>((0..PACKS * EACH).map(blob).collect());
    let reads = Count::default();
    let counter = reads.clone();
    let options = RepositoryOptions::new().with_map(move |mut file| {
        let mut bytes = Vec::new();
        std::io::Seek::rewind(&mut file)?;
        file.read_to_end(&mut bytes).map(|_| Watched(bytes, counter.clone()))
    });
    let repository = Repository::open_with(repo.path(), Sha1::new(), options).unwrap();
    assert_eq!(repository.pack_paths().len(), PACKS);

    let ids = (0..PACKS * EACH).step_by(3).map(|it| blob_id::<Sha1>(format!("{it}\n").as_bytes()));
    let ids: Vec<_> = ids.collect();
    let locate_all =
        || ids.iter().map(|id| repository.locate(id).unwrap().unwrap()).collect::<Vec<_>>();
    let first = locate_all();
    let each = reads.of(|| assert!(locate_all() == first)) / ids.len() as u64;
    assert!((1..PACKS as u64 / 2).contains(&each), "{each} reads for each");
    assert_eq!(repository.locate(&blob_id::<Sha1>(b"none")).unwrap(), None);
}

#[test]
fn bitmaps_of_many_branches_read_each_commit_and_tree_once() {
    const MAIN: usize = 600;
    let main = (1..=MAIN).map(|it| commit("refs/heads/main", it, None));
    let side = |it| commit(&format!("refs/pull/{it}/head"), it, Some(1 + it * 7919 % MAIN));
    let repo = import::<Sha1Id>(main.chain((MAIN + 1..=2 * MAIN).map(side)).collect());
    let [idx, rev, gits] = repo.bitmap(false);
    let index = (Idx::new(&idx).unwrap(), Rev::new(&rev).unwrap());
    let pack = repo.read(format!(".git/all-{}.pack", index.0.pack_checksum().unwrap()));
    let content: usize = repo.objects().iter().map(|object| object.data.len() + 12).sum();

    // So small a cache spares no hashing.
    let hashed = Count::default();
    let mut engine = Engine::with_hasher(Counting(Sha1::new(), hashed.clone()));
    let mut memory = [0; 4096];
    let mut workspace = Workspace::new(&mut engine, &mut memory);
    let mut store = Store::new(IndexedPack::new(&pack, index.0).unwrap(), &mut workspace);
    let tips = repo.text(&["for-each-ref", "--format=%(objectname)"]);
    let tips = tips.lines().map(|id| id.parse().unwrap());
    let mut ours = Vec::new();
    let bytes =
        hashed.of(|| _ = BitmapWriter::new().write(&mut store, tips, &index, &mut ours).unwrap());
    assert!(bytes as usize <= content + ours.len(), "writing: {bytes} of {content}");
    for file in [&gits, &ours] {
        let bitmap = Bitmap::new(file, &index).unwrap();
        let bytes = hashed.of(|| verify_bitmap(&bitmap, &mut store).unwrap());
        assert!(bytes as usize <= content + file.len(), "verifying: {bytes} of {content}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_fetch_makes_few_reads_and_writes_for_each_file() {
    use crate::support::servers::{Origin, web_server};

    const FILES: u64 = 1500;
    let origin = Origin::new::<Sha1Id>();
    (0..FILES).for_each(|it| origin.write(&format!("d{}/f{it}", it / 100), format!("{it}\n")));
    origin.commit::<Sha1Id>();
    let url = format!("http://127.0.0.1:{}/repo", web_server(origin.backend()));
    let dir = tempfile::tempdir().unwrap();
    // The kernel adds a child's counts to those of its parent.
    let calls = || {
        let mut shell = std::process::Command::new("/bin/sh");
        shell.args(["-c", "\"$0\" fetch \"$1\" main dir && /bin/cat /proc/$$/io && true"]);
        shell.args([env!("CARGO_BIN_EXE_gitpack"), &url]).current_dir(dir.path()).env_clear();
        let text = String::from_utf8(shell.output().unwrap().stdout).unwrap();
        ["syscr: ", "syscw: "].map(|name| {
            text.lines()
                .find_map(|line| line.strip_prefix(name))
                .expect(&text)
                .parse::<u64>()
                .unwrap()
        })
    };
    if !fs::exists("/proc/self/io").unwrap() {
        return crate::support::skip("the kernel does not count calls");
    }
    let [reads, writes] = calls();
    assert!(
        reads < FILES && (FILES..FILES * 3 / 2).contains(&writes),
        "{reads} reads, {writes} writes"
    );
    let [reads, writes] = calls();
    assert!(reads < 100 && writes < 20, "with nothing new: {reads} reads, {writes} writes");
}
