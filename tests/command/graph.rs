//! The commands `midx`, `graph` and `log`, and `verify` on their files.

use std::ffi::OsString;
use std::fs;

use gitpack::hash::Sha1;
use gitpack::{ObjectId, Sha1Id, Sha256Id};

use crate::support::histories::{DAY, GRAPH, GRAPH_CHAIN, History, MIDX, put, tampered};
use crate::support::{Hash, both_hashes, gitpack, gitpack_fails, gitpack_ok, hash, have_git};

both_hashes!(midx_writes_gits_file, graph_keeps_step_with_git, log_lists_what_git_lists);

fn grown<I: ObjectId>(packs: u64) -> History<I> {
    let mut history = History::new();
    (0..packs).for_each(|seed| history.grow(seed, 25));
    history
}

#[track_caller]
fn ok<I: ObjectId>(history: &History<I>, args: &[&str]) -> String {
    String::from_utf8(gitpack_ok(&history.path(""), args)).unwrap()
}

#[track_caller]
fn fails<I: ObjectId>(history: &History<I>, args: &[&str], cause: &str) {
    let message = gitpack_fails(&history.path(""), args);
    assert!(message.contains(cause), "{message}");
}

/// What `log` warns of, while it still lists what git lists.
#[track_caller]
fn log_warning<I: ObjectId>(history: &History<I>) -> String {
    let output = gitpack(&history.path("")).args(["log", ".", "main", "--", "."]).output().unwrap();
    let bare = ["-c", "core.commitGraph=false", "-c", "core.multiPackIndex=false"];
    let gits =
        history.git(&[&bare[..], &["rev-list", "--first-parent", "main", "--", "."]].concat());
    assert!(output.status.success() && !gits.is_empty(), "{output:?}");
    assert_eq!(String::from_utf8(output.stdout).unwrap(), gits);
    String::from_utf8(output.stderr).unwrap()
}

fn midx_writes_gits_file<H: Hash>() {
    let history = grown::<H::Id>(3);
    history.feed(&["pack-objects", "-q", "--revs", "objects/pack/pack"], b"main\n");
    let preferred = history.packs()[1].replace(".idx", ".pack");
    for flags in [&[][..], &["--preferred-pack", &preferred]] {
        history.git(&[&["multi-pack-index", "write"], flags].concat());
        let gits = history.read(MIDX);
        history.write(MIDX, "old");
        ok(&history, &[&["midx", "objects/pack"], flags].concat());
        assert!(history.read(MIDX) == gits);
        fs::remove_file(history.path(MIDX)).unwrap();
    }
    history.git(&["multi-pack-index", "write", "--bitmap"]);
    let bitmaps = || {
        let entries = fs::read_dir(history.path("objects/pack")).unwrap();
        entries
            .filter(|it| it.as_ref().unwrap().path().extension() == Some("bitmap".as_ref()))
            .count()
    };
    assert_eq!(bitmaps(), 1);
    ok(&history, &["midx", "."]);
    assert_eq!(bitmaps(), 0);
    // An empty pack changes which pack git takes for the oldest.
    history.git(&["pack-objects", "-q", "objects/pack/pack"]);
    for (number, _) in history.packs().iter().enumerate().filter(|_| have_git(2, 44)) {
        for (name, age) in history.packs().iter().zip((0..5).cycle().skip(number)) {
            history.set_modified(name, age);
        }
        fs::remove_file(history.path(MIDX)).unwrap();
        history.git(&["multi-pack-index", "write", "--bitmap"]);
        let gits = history.read(MIDX);
        ok(&history, &["midx", ".", "--reverse-index"]);
        assert!(history.read(MIDX) == gits && bitmaps() == 1, "turn {number}");
    }
    ok(&history, &["midx", ".", "--reverse-index"]);
    history.git(&["multi-pack-index", "verify"]);
    ok(&history, &["verify", MIDX]);
    fails(&history, &["midx", ".", "--preferred-pack", "none.pack"], "preferred pack is unknown");
    fails(&History::<H::Id>::new(), &["midx", "."], "no pack");
}

#[test]
fn a_stale_or_foreign_midx_hides_no_object_and_fails_verify() {
    let mut history = grown::<Sha1Id>(2);
    ok(&history, &["midx", "."]);
    let file = history.read(MIDX);
    history.write(MIDX, tampered::<Sha1>(&file, |parts| parts.edit(b"OOFF", 4, |at| at + 1)));
    fails(&history, &["verify", "."], "an offset is wrong");
    let first = history.ask(&["cat-file", "--batch-all-objects", "--batch-check=%(objectname)"])[0];
    let cat = gitpack(&history.path("")).args(["cat", ".", &first.to_string()]).output().unwrap();
    assert!(String::from_utf8(cat.stderr).unwrap().contains("multi-pack-index: its offset"));
    history.write(MIDX, &file);
    let kind = history.git(&["cat-file", "-t", &first.to_string()]).replace('\n', "");
    let content = cat.stdout;
    let rehashed =
        hash::<Sha1>(&[format!("{kind} {}\0", content.len()).as_bytes(), &content].concat());
    assert_eq!(rehashed, first);
    history.write(MIDX, tampered::<Sha1>(&file, |parts| parts.edit(b"OIDL", 4, |word| word ^ 1)));
    assert_eq!(gitpack_ok(&history.path(""), &["cat", ".", &first.to_string()]), content);
    history.write(MIDX, &file);

    history.grow(9, 5);
    assert_eq!(log_warning(&history), "");
    history.git(&["repack", "-adq", "--no-write-bitmap-index"]);
    history.write(MIDX, &file);
    assert_eq!(log_warning(&history), "");
    fails(&history, &["verify", MIDX], "a pack that the multi-pack-index names is missing");

    let other = grown::<Sha256Id>(1);
    ok(&other, &["midx", "."]);
    history.write(MIDX, other.read(MIDX));
    let warning = log_warning(&history);
    assert!(warning.contains("multi-pack-index") && warning.contains("another hash"), "{warning}");
    history.write("moved", file);
    ok(&history, &["verify", "moved"]);
}

#[test]
fn an_incremental_midx_is_used_verified_and_replaced() {
    if !have_git(2, 47) {
        return;
    }
    let mut history = History::<Sha1Id>::new();
    for seed in 0..3 {
        history.grow(seed, 25);
        history.feed(&["pack-objects", "-q", "--revs", "objects/pack/pack"], b"main\n");
        history.git(&["multi-pack-index", "write", "--incremental"]);
    }
    let chain = format!("{MIDX}.d/multi-pack-index-chain");
    let text = String::from_utf8(history.read(&chain)).unwrap();
    history.write(&chain, text.trim().replace('\n', "\r\n"));
    assert_eq!(log_warning(&history), "");
    assert_eq!(ok(&history, &["verify", "."]).matches("multi-pack-index.d").count(), 4);
    history.write(&chain, text.split_once('\n').unwrap().1);
    fails(&history, &["verify", &chain], "not listed");
    ok(&history, &["midx", "."]);
    assert_eq!(fs::read_dir(history.path(&format!("{MIDX}.d"))).unwrap().count(), 0);
}

/// The names and contents of the files of a commit-graph, lone or split.
fn files<I: ObjectId>(history: &History<I>) -> Vec<(OsString, Option<Vec<u8>>)> {
    let layers = fs::read_dir(history.path("objects/info/commit-graphs")).into_iter().flatten();
    let paths = layers.map(|entry| entry.unwrap().path()).chain([history.path(GRAPH)]);
    let mut files: Vec<_> =
        paths.map(|path| (path.file_name().unwrap().to_owned(), fs::read(path).ok())).collect();
    files.sort();
    files
}

#[test]
fn a_fork_builds_on_the_chain_of_its_alternate_as_in_git() {
    for (shared, layers) in [(&["--split"][..], [2, 3, 2]), (&[], [1, 2, 1])] {
        let origin = grown::<Sha1Id>(1);
        origin.write_graph(0, shared);
        let (mut ours, mut gits) = (History::<Sha1Id>::new(), History::<Sha1Id>::new());
        for fork in [&mut ours, &mut gits] {
            fork.write("objects/info/alternates", origin.path("objects").to_str().unwrap());
            fork.grow(0, 25);
        }
        for (seed, (commits, layers)) in (1..).zip([30, 4, 60].into_iter().zip(layers)) {
            ours.grow(seed, commits);
            gits.grow(seed, commits);
            ok(&ours, &["graph", ".", "--split"]);
            gits.git(&["commit-graph", "write", "--split"]);
            assert!(files(&ours) == files(&gits), "{shared:?}, step {seed}");
            assert_eq!(ours.read(GRAPH_CHAIN).len(), layers * 41);
            ok(&ours, &["verify", GRAPH_CHAIN]);
        }
    }
}

#[test]
fn graph_finds_commits_that_are_deltas_loose_or_in_several_packs() {
    let history = grown::<Sha1Id>(1);
    let message = "A long message, which makes one commit a good base for the next. ".repeat(9);
    let mut ids = String::new();
    for n in 0..4 {
        let id = history.git(&["commit-tree", "-m", &format!("{message}{n}"), "main:"]);
        history.git(&["branch", &n.to_string(), id.trim()]);
        ids += &id;
    }
    ok(&history, &["graph", "."]);
    let of_loose = history.read(GRAPH);
    for flag in ["--delta-base-offset", "--no-reuse-delta"] {
        let name = history.feed(&["pack-objects", "-q", flag, "objects/pack/pack"], ids.as_bytes());
        let idx = format!("objects/pack/pack-{}.idx", name.trim());
        assert!(history.git(&["verify-pack", "-s", &idx]).contains("chain length"));
        history.git(&["prune-packed"]);
        ok(&history, &["graph", "."]);
        assert!(history.read(GRAPH) == of_loose && history.git_graph(0) == of_loose);
    }
}

/// Filters do not hash what checksums vouch for. Each swap here leaves every zlib stream sound.
#[test]
fn filters_are_never_made_from_the_wrong_tree() {
    let mut history = History::<Sha1Id>::new();
    history.commit(&[], DAY, &put("a", 0));
    history.commit(&[0], DAY, &format!("D a\n{}", put("b", 0)));
    history.import();
    history.git(&[
        "-c",
        "pack.compression=0",
        "repack",
        "-adFq",
        "--depth=0",
        "--no-write-bitmap-index",
    ]);
    let idx_path = format!("objects/pack/{}", history.packs()[0]);
    let pack = history.open_pack(&history.packs()[0]);
    let trees = [0, 1].map(|n| history.ask(&["rev-parse", &format!("{}:", history.ids[n])])[0]);
    let positions = trees.map(|id| pack.index().find(&id).unwrap().unwrap());
    let offsets = positions.map(|at| pack.index().offset(at).unwrap() as usize);
    let swap = |bytes: &mut [u8], [a, b]: [usize; 2], len| {
        (0..len).for_each(|n| bytes.swap(a + n, b + n));
    };
    let refused = |path: &str, change: &dyn Fn(&mut [u8])| {
        let (sound, mut damaged) = (history.read(path), history.read(path));
        change(&mut damaged);
        history.write(path, damaged);
        fails(&history, &["graph", ".", "--changed-paths"], "does not match its id");
        history.write(path, sound);
    };
    // An entry is a header of 2 bytes, 11 of zlib's, and a tree of 29.
    refused(&idx_path.replace(".idx", ".pack"), &|pack| swap(pack, offsets, 42));
    refused(&idx_path, &|idx| {
        let ids_end = 1032 + 20 * pack.index().count() as usize;
        for table in [ids_end, ids_end + 4 * pack.index().count() as usize] {
            swap(idx, positions.map(|at| table + 4 * at as usize), 4);
        }
    });
    ok(&history, &["midx", "."]);
    refused(MIDX, &|midx| {
        let table = midx.len() - 20 - 8 * pack.index().count() as usize;
        swap(midx, positions.map(|at| table + 8 * at as usize), 8);
    });
    ok(&history, &["graph", ".", "--changed-paths"]);
    assert!(history.read(GRAPH) == history.git_graph(1));
}

fn graph_keeps_step_with_git<H: Hash>() {
    let (mut ours, mut gits) = (History::<H::Id>::new(), History::<H::Id>::new());
    // Version 2 is the same on every processor.
    let filters = if have_git(2, 46) { "--changed-paths=2" } else { "--no-changed-paths" };
    gits.git(&["config", "commitGraph.changedPathsVersion", "2"]);
    for (seed, (commits, flags)) in (0..).zip([
        (60, &[][..]),
        (9, &["--split"]),
        (3, &["--split", filters]),
        (0, &["--split"]),
        (9, &["--split=no-merge"]),
        (5, &["--split"]),
        (5, &["--split=replace"]),
        (5, &[]),
        (5, &["--no-changed-paths"]),
    ]) {
        ours.grow(seed, commits);
        gits.grow(seed, commits);
        ok(&ours, &[&["graph", "."], flags].concat());
        let flags = flags.iter().map(|flag| flag.trim_end_matches("=2"));
        gits.git(&["commit-graph", "write"].into_iter().chain(flags).collect::<Vec<_>>());
        assert!(files(&ours) == files(&gits), "step {seed}");
        ours.git(&["commit-graph", "verify"]);
        ok(&ours, &["verify", "objects/info"]);
    }
}

fn log_lists_what_git_lists<H: Hash>() {
    let history = grown::<H::Id>(3);
    history.git(&["tag", "-a", "-m", "One", "v1", "main"]);
    for with_graph in [false, true] {
        if with_graph {
            ok(&history, &["graph", "objects", "--changed-paths"]);
        }
        for path in [&[][..], &["."], &["dir"], &["./dir//sub/"], &["x/../é.txt"], &["a/."]] {
            let gits = history.git(&[&["rev-list", "--first-parent", "v1", "--"], path].concat());
            assert_eq!(ok(&history, &[&["log", ".", "v1", "--"], path].concat()), gits, "{path:?}");
        }
    }
    fails(&history, &["log", ".", "main:"], "leads to no commit");
    let outside = gitpack(&history.path("")).args(["log", ".", "main", "--", "../a"]).output();
    assert_eq!(outside.unwrap().status.code(), Some(2));
}

#[test]
fn a_damaged_graph_fails_verify_and_is_otherwise_passed_over() {
    let mut history = grown::<Sha1Id>(3);
    let file = history.git_graph(1);
    history.write(GRAPH, tampered::<Sha1>(&file, |parts| parts.chunk(b"CDAT")[0] ^= 1));
    fails(&history, &["verify", GRAPH], "tree or date is wrong");
    history.write(GRAPH, tampered::<Sha1>(&file, |parts| parts.chunk(b"BDAT")[12..].fill(0)));
    fails(&history, &["verify", GRAPH], "filter is wrong");
    history.write(GRAPH, tampered::<Sha1>(&file, |parts| parts.edit(b"CDAT", 20, |_| 0)));
    fails(&history, &["verify", GRAPH], "commit-graph offset");
    assert!(log_warning(&history).contains("going on without it"));
    ok(&history, &["graph", ".", "--split"]);
    history.grow(5, 5);
    ok(&history, &["graph", ".", "--split"]);

    let text = String::from_utf8(history.read(GRAPH_CHAIN)).unwrap();
    history.write(GRAPH_CHAIN, text.trim().replace('\n', "\r\n"));
    assert_eq!(log_warning(&history), "");
    let layers: Vec<_> =
        text.lines().map(|id| format!("objects/info/commit-graphs/graph-{id}.graph")).collect();
    history.write(GRAPH_CHAIN, &text);
    ok(&history, &["verify", &layers[1], GRAPH_CHAIN]);
    fs::remove_file(history.path(&layers[0])).unwrap();
    fails(&history, &["verify", GRAPH_CHAIN], "is missing");
    assert!(log_warning(&history).contains("is missing"));
    history.write(GRAPH_CHAIN, "");
    assert_eq!(log_warning(&history), "");
}

#[test]
fn shallow_and_partial_clones_give_gits_result_or_the_cause() {
    let history = grown::<Sha1Id>(3);
    history.git(&["config", "uploadpack.allowFilter", "true"]);
    let url = format!("file://{}", history.path("").display());
    let flags = [
        ("shallow", "--depth=4"),
        ("blobless", "--filter=blob:none"),
        ("treeless", "--filter=tree:0"),
    ];
    for (name, flag) in flags {
        history.git(&["clone", "-q", "--bare", flag, &url, name]);
        let gits = history.git(&["-C", name, "rev-list", "--first-parent", "main"]);
        assert_eq!(ok(&history, &["log", name, "main"]), gits);
    }
    ok(&history, &["graph", "blobless", "--changed-paths"]);
    for name in ["shallow", "blobless"] {
        let gits = history.git(&["-C", name, "rev-list", "--first-parent", "main", "--", "."]);
        assert_eq!(ok(&history, &["log", name, "main", "--", "."]), gits);
    }
    fails(&history, &["graph", "shallow"], "shallow clone");
    fails(&history, &["log", "treeless", "main", "--", "dir"], "partial clone");
    fails(&history, &["graph", "treeless", "--changed-paths"], "partial clone");
    ok(&history, &["graph", "treeless"]);
    history.git(&["-C", "treeless", "commit-graph", "verify"]);
    ok(&history, &["verify", "treeless"]);
    history.write(&format!("treeless/{GRAPH}"), history.read(&format!("blobless/{GRAPH}")));
    ok(&history, &["verify", &format!("blobless/{GRAPH}")]);
    for path in ["treeless".into(), format!("treeless/{GRAPH}")] {
        fails(&history, &["verify", &path], "its filters cannot be checked");
    }
}
