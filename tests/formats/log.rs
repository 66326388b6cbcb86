//! Logs over all parents and merge bases without a graph, against `git rev-list` and `git merge-base`.

use std::collections::BTreeSet;
use std::iter::from_fn;

use gitpack::error::{Buffer, Defect};
use gitpack::graph::{Graph, Layer};
use gitpack::hash::Sha1;
use gitpack::history::{AncestorCheck, Log, MergeBaseSearch, MergeBases, table_size};
use gitpack::idx::Idx;
use gitpack::object::{Commit, Kind};
use gitpack::store::Objects;
use gitpack::{Error, ErrorKind, IndexedPack, ObjectId, Sha1Id, Source, Store};

use crate::flaky::Outage;
use crate::history::{collect, with_store};
use crate::support::histories::{DAY, History, PATHS, put, tampered, without_levels};
use crate::support::{Hash, both_hashes};

both_hashes!(
    a_log_over_all_parents_is_gits_with_any_graph,
    a_shallow_history_ends_where_gits_does,
    merge_bases_are_gits_with_any_graph,
    every_walk_goes_on_after_a_failure_at_any_call,
);

fn log<O: Objects, S: Source>(
    graph: &Graph<O::Id, S>,
    tip: O::Id,
    path: Option<&str>,
    shallow: &[O::Id],
    store: &mut Store<O>,
) -> Result<Vec<O::Id>, Error> {
    // What the memory held before must not matter.
    let (mut table, mut trees) = (vec![0xa5; 1000], Vec::new());
    let log = Log::new(graph, tip).with_shallow(shallow).with_all_parents_growing(&mut table);
    match path {
        Some(path) => collect(log.with_path_growing(path.trim_matches('.'), &mut trees), store),
        None => collect(log, store),
    }
}

fn bases<O: Objects, S: Source>(
    graph: &Graph<O::Id, S>,
    [one, other]: [O::Id; 2],
    shallow: &[O::Id],
    store: &mut Store<O>,
) -> BTreeSet<O::Id> {
    let mut table = Vec::new();
    let mut search = MergeBaseSearch::growing(graph, one, other, &mut table).with_shallow(shallow);
    let found: Vec<_> = from_fn(|| search.next(store).unwrap()).collect();
    let time = |id| Commit::<O::Id>::new(store.read_as(id, Kind::Commit).unwrap()).unwrap().time();
    assert!(found.iter().rev().map(time).is_sorted());
    let set = BTreeSet::from_iter(found.iter().copied());
    assert_eq!(set.len(), found.len());
    set
}

fn gits_log<I: ObjectId>(history: &History<I>, tip: I, path: Option<&str>) -> Vec<I> {
    history.ask(&[&["rev-list", &tip.to_string(), "--"], path.as_slice()].concat())
}

fn gits_bases<I: ObjectId>(history: &History<I>, [one, other]: [I; 2]) -> BTreeSet<I> {
    BTreeSet::from_iter(history.ask(&["merge-base", "--all", &one.to_string(), &other.to_string()]))
}

/// A history, and the layers of graphs that lack its newest commits: none, a plain file, one with
/// filters, one without levels, and a chain.
fn with_graphs<H: Hash>(seed: u64) -> (History<H::Id>, Vec<Vec<Layer<H::Id, Vec<u8>>>>) {
    let mut history = History::new();
    for layer in 0..2 {
        history.grow(seed + layer, 70);
        history.write_graph(1, &["--split=no-merge"]);
    }
    let mut files = vec![Vec::new(), history.graph_layers()];
    let plain = history.git_graph(0);
    files.extend([without_levels::<H>(&plain), plain, history.git_graph(1)].map(|it| vec![it]));
    history.git(&["config", "core.commitGraph", "false"]);
    history.grow(seed + 2, 15);
    // All lines join at last, in commits of one time.
    let lines = [154, 150, 139, 100, 60].map(|tip| history.commit(&[tip], DAY, &put("a", tip)));
    history.commit(&lines, DAY, &put("dir/sub/deep/er/and/deep/er/still", 0));
    history.commit(&[160], DAY, &put("dir/sub/deep/er/and/deep/er/too", 0));
    history.import();
    let open = |files: Vec<_>| files.into_iter().map(|file| Layer::new(file).unwrap()).collect();
    (history, files.into_iter().map(open).collect())
}

fn a_log_over_all_parents_is_gits_with_any_graph<H: Hash>() {
    let (history, graphs) = with_graphs::<H>(20);
    let others = ["dir", "dir/", "dir/sub", "a/", "a/inner", "日本", "di", "none/such", "."];
    let deep = ["dir/sub/deep/er/and/deep/er/still", "dir//sub//"];
    let paths = PATHS.iter().chain(&others).chain(&deep).copied().map(Some).chain([None]);
    let (mut shown, mut unlike_first_parents) = (0, 0);
    with_store::<H, _, _>(&history.open_packs()[..], |store| {
        for path in paths {
            for tip in [161, 139, 90].map(|number| history.ids[number]) {
                let gits = gits_log(&history, tip, path);
                for layers in &graphs {
                    let graph = Graph::chain(layers).unwrap();
                    assert_eq!(log(&graph, tip, path, &[], store).unwrap(), gits, "{path:?}");
                }
                let (graph, memory) = (Graph::empty(), &mut [0; 4096]);
                let first = Log::new(&graph, tip).with_path(path.unwrap_or("none"), memory);
                unlike_first_parents += usize::from(collect(first, store).unwrap() != gits);
                shown += gits.len();
            }
        }
    });
    assert!(shown > 400 && unlike_first_parents > 10, "{shown}, {unlike_first_parents}");
}

fn a_shallow_history_ends_where_gits_does<H: Hash>() {
    let (history, graphs) = with_graphs::<H>(30);
    let shallow: Vec<_> = (95..135).step_by(3).chain([60]).map(|it| history.ids[it]).collect();
    let tip = history.ids[161];
    let whole = gits_log(&history, tip, None);
    history.write("shallow", shallow.iter().map(|id| format!("{id}\n")).collect::<String>());
    assert!(gits_log(&history, tip, None).len() < whole.len());
    let graph = Graph::chain(&graphs[4]).unwrap();
    with_store::<H, _, _>(&history.open_packs()[..], |store| {
        for path in [None, Some("a"), Some("dir"), Some("b.txt")] {
            let ours = log(&graph, tip, path, &shallow, store).unwrap();
            assert_eq!(ours, gits_log(&history, tip, path), "{path:?}");
        }
        for one in (100..160).step_by(6) {
            let pair = [history.ids[one], history.ids[one - 7]];
            assert_eq!(bases(&graph, pair, &shallow, store), gits_bases(&history, pair));
        }
    });
}

fn merge_bases_are_gits_with_any_graph<H: Hash>() {
    let (history, graphs) = with_graphs::<H>(40);
    let (mut rng, mut counts) = (fastrand::Rng::with_seed(1), BTreeSet::new());
    with_store::<H, _, _>(&history.open_packs()[..], |store| {
        for at in (0..history.ids.len()).step_by(2) {
            let pair = [at, at.saturating_sub(rng.usize(..9))].map(|at| history.ids[at]);
            let gits = gits_bases(&history, pair);
            counts.insert(gits.len().min(2));
            for layers in &graphs {
                assert_eq!(bases(&Graph::chain(layers).unwrap(), pair, &[], store), gits);
            }
        }
    });
    assert_eq!(counts, [0, 1, 2].into(), "the pairs should have none, one and several bases");
}

#[test]
fn a_wrong_clock_hides_no_base_and_adds_none_however_many_there_are() {
    for width in [1, 2, 28, 29, 30, 40] {
        let mut history = History::<Sha1Id>::new();
        // The root looks newer than all, and lies below the bases by way of commits that look old.
        history.commit(&[], DAY + 9000, "");
        let old = history.commit(&[0], DAY - 9000, "");
        let older = history.commit(&[old], DAY - 9001, "");
        let mut row: Vec<_> = (0..width).map(|n| history.commit(&[older], DAY + n, "")).collect();
        row.push(0);
        let tips = [(); 2].map(|()| history.commit(&row, DAY + 100, ""));
        history.import();
        let pair = tips.map(|tip| history.ids[tip]);
        let gits = gits_bases(&history, pair);
        assert_eq!(gits.len() as u64, width);
        with_store::<Sha1, _, _>(&history.open_packs()[..], |store| {
            assert_eq!(bases(&Graph::empty(), pair, &[], store), gits);
        });
    }
}

#[test]
fn a_search_reads_little_below_the_bases_and_a_table_needs_what_it_says() {
    let mut history = History::<Sha1Id>::new();
    history.commit(&[], DAY, "");
    (0..95).for_each(|parent| _ = history.commit(&[parent], DAY + parent as u64, ""));
    for parents in [&[95][..], &[95], &[96, 97], &[97, 96]] {
        history.commit(parents, DAY + 200, "");
    }
    history.import();
    let (graph, ids) = (Graph::empty(), &history.ids);
    with_store::<Sha1, _, _>(&history.open_packs()[..], |store| {
        let table = &mut [0; table_size::<Sha1Id>(7)];
        let mut search = MergeBaseSearch::new(&graph, ids[98], ids[99], table);
        let found = BTreeSet::from_iter(from_fn(|| search.next(store).unwrap()));
        assert_eq!(found, [ids[96], ids[97]].into());

        let table = &mut [0; table_size::<Sha1Id>(99)];
        let all = collect(Log::new(&graph, ids[99]).with_all_parents(table), store);
        assert_eq!(all, Ok(gits_log(&history, ids[99], None)));
        let short = ErrorKind::BufferTooSmall { buffer: Buffer::Walk, needed: table.len() as u64 };
        let log = Log::new(&graph, ids[99]).with_all_parents(&mut table[1..]);
        assert_eq!(collect(log, store).unwrap_err().kind(), short);

        let log = Log::new(&graph, ids[99]).with_prerequisites(&ids[95..96]);
        let gits = history.ask(&["rev-list", "main", &format!("^{}", ids[95])]);
        assert_eq!(collect(log.with_all_parents(table), store), Ok(gits));
    });
}

#[test]
fn commits_that_share_a_list_of_parents_are_refused() {
    let mut history = History::<Sha1Id>::new();
    let roots: Vec<_> = (0..30).map(|_| history.commit(&[], DAY, "")).collect();
    let tip = history.commit(&roots, DAY, "");
    history.import();
    let file = tampered::<Sha1>(&history.git_graph(0), |parts| {
        for commit in 0..31 {
            parts.edit(b"CDAT", commit * 36 + 20, |_| 0);
            parts.edit(b"CDAT", commit * 36 + 24, |_| 1 << 31);
        }
    });
    with_store::<Sha1, _, _>(&history.open_packs()[..], |store| {
        let error = log(&Graph::new(&file).unwrap(), history.ids[tip], None, &[], store);
        assert_eq!(error.unwrap_err().kind(), Defect::Parent.into());
    });
}

fn every_walk_goes_on_after_a_failure_at_any_call<H: Hash>() {
    let mut history = History::<H::Id>::new();
    history.commit(&[], DAY, &put("dir/sub/b", 0));
    for n in 0..12 {
        let left = history.commit(&[3 * n], DAY + n as u64, &put("dir/sub/b", n / 2));
        let right = history.commit(&[3 * n], DAY + n as u64, &put("dir/a", n / 3));
        let parents = [left, right, 3 * n];
        history.commit(&parents[..2 + n % 2], DAY + n as u64, &put("a", n));
    }
    let side = history.commit(&[3], DAY, "");
    history.import();
    let files = [history.git_graph(1), without_levels::<H>(&history.git_graph(0))];
    let name = format!("objects/pack/{}", history.packs()[0]);
    let (idx, pack) = (history.read(&name), history.read(&name.replace(".idx", ".pack")));
    let (tip, side) = (history.ids[36], history.ids[side]);
    let base = Vec::from_iter(gits_bases(&history, [tip, side]));

    let outage = &Outage::default();
    let objects = IndexedPack::new(outage.source(&pack), Idx::new(outage.source(&idx)).unwrap());
    let objects = &objects.unwrap();
    let [filtered, unlevelled] = files.each_ref().map(|it| Graph::new(outage.source(it)).unwrap());
    for graph in [&Graph::default(), &filtered] {
        for (flag, path) in [("--first-parent", "dir"), ("--dense", "dir/sub/b"), ("--dense", "")] {
            let mut args = vec!["rev-list".into(), flag.into(), tip.to_string(), "--".into()];
            args.extend((!path.is_empty()).then(|| path.to_owned()));
            let gits = history.ask(&args.iter().map(String::as_str).collect::<Vec<_>>());
            outage.at_every_call(&gits, 30, || {
                let (mut table, mut trees) = (Vec::new(), Vec::new());
                let mut log = Log::new(graph, tip);
                if flag == "--dense" {
                    log = log.with_all_parents_growing(&mut table);
                }
                if !path.is_empty() {
                    log = log.with_path_growing(path, &mut trees);
                }
                with_store::<H, _, _>(objects, |store| {
                    from_fn(|| outage.retry(|| log.next(store))).collect()
                })
            });
        }
        outage.at_every_call(&base, 30, || {
            let mut table = Vec::new();
            let mut search = MergeBaseSearch::growing(graph, tip, side, &mut table);
            with_store::<H, _, _>(objects, |store| {
                from_fn(|| outage.retry(|| search.next(store))).collect()
            })
        });
    }
    for graph in [&filtered, &unlevelled] {
        outage.at_every_call(&base, 12, || {
            let memory = &mut [0; 512];
            let mut bases = MergeBases::new(graph, tip, side, memory);
            from_fn(|| outage.retry(|| bases.try_next())).collect()
        });
        for (ancestor, expected) in [(base[0], true), (side, false)] {
            outage.at_every_call(&expected, 12, || {
                let memory = &mut [0; 512];
                let mut check = AncestorCheck::new(graph, ancestor, tip, memory);
                outage.retry(|| check.answer())
            });
        }
    }
}
