//! Is-ancestor and merge bases against `git merge-base`.

mod common;
mod histories;

use std::collections::BTreeSet;

use common::{Hash, both_hashes};
use gitpack::error::{Buffer, Defect};
use gitpack::graph::{Graph, Layer};
use gitpack::hash::Sha1;
use gitpack::history::{is_ancestor, merge_bases, walk_size};
use gitpack::{Error, ErrorKind, ObjectId, Sha1Id, Source};
use histories::{DAY, History, tampered};

both_hashes!(queries_agree_with_git_on_random_histories);

fn bases<I: ObjectId, S: Source>(
    graph: &Graph<I, S>,
    [one, other]: [&I; 2],
    memory: &mut [u8],
) -> Result<BTreeSet<I>, Error> {
    Ok(merge_bases(graph, one, other, memory)?.collect::<Result<_, _>>()?)
}

fn queries_agree_with_git_on_random_histories<H: Hash>() {
    let mut counts = BTreeSet::new();
    for seed in 0..3 {
        let mut history = History::<H::Id>::new();
        for layer in 0..=seed {
            history.grow(seed * 10 + layer, 60);
            history.write_graph(0, &["--split=no-merge"]);
        }
        history.git(&["config", "core.commitGraph", "false"]);
        let layers: Vec<_> =
            history.graph_layers().into_iter().map(|file| Layer::new(file).unwrap()).collect();
        let graph = Graph::chain(&layers).unwrap();
        let memory = &mut vec![0; walk_size(graph.count()) as usize];
        let (mut rng, ids) = (fastrand::Rng::with_seed(seed), &history.ids);
        for _ in 0..50 {
            let at = rng.usize(..ids.len());
            let (one, other) = (&ids[at], &ids[at.saturating_sub(rng.usize(..15))]);
            let all = history.ask(&["merge-base", "--all", &one.to_string(), &other.to_string()]);
            counts.insert(all.len().min(2));
            assert_eq!(bases(&graph, [one, other], memory), Ok(all.into_iter().collect()));
            let reached = history.ask(&["rev-list", &one.to_string()]);
            for id in ids {
                assert_eq!(is_ancestor(&graph, id, one, memory), Ok(reached.contains(id)));
            }
        }
    }
    assert_eq!(counts, [0, 1, 2].into(), "the pairs should have none, one and several bases");
}

#[test]
fn too_little_memory_is_an_error_that_leads_to_enough() {
    let mut history = History::<Sha1Id>::new();
    history.commit(&[], DAY, "");
    let mut row = vec![0];
    for width in [20, 20, 2] {
        row = (0..width).map(|_| history.commit(&row, DAY, "")).collect();
    }
    history.import();
    let graph = Graph::new(history.git_graph(0)).unwrap();
    let ids = &history.ids;
    for mut size in 0..=walk_size(40) {
        let mut failures = 0;
        let found = loop {
            let memory = &mut vec![0; size as usize];
            let found = is_ancestor(&graph, &ids[0], &ids[42], memory).map_err(Error::from);
            let both =
                found.and_then(|yes| Ok((yes, bases(&graph, [&ids[41], &ids[42]], memory)?)));
            match both.map_err(|error: Error| error.kind()) {
                Ok(found) => break found,
                Err(ErrorKind::BufferTooSmall { buffer: Buffer::Walk, needed })
                    if needed > size =>
                {
                    (size, failures) = (needed, failures + 1);
                }
                Err(other) => panic!("{other}"),
            }
        };
        assert_eq!(found, (true, ids[21..41].iter().copied().collect()));
        assert!(size >= 160 && size < 2 * walk_size(40) && failures < 20, "{size} {failures}");
    }
}

#[test]
fn a_straight_history_needs_16_bytes_and_refuses_cycles_and_strangers() {
    let mut history = History::<Sha1Id>::new();
    history.commit(&[], DAY, "");
    (0..50).for_each(|parent| _ = history.commit(&[parent], DAY, ""));
    history.import();
    let (file, ids, memory) = (history.git_graph(0), &history.ids, &mut [0; 16]);
    let graph = Graph::new(&file).unwrap();
    assert_eq!(is_ancestor(&graph, &ids[0], &ids[50], memory), Ok(true));
    for (one, other) in [(&Sha1Id::ZERO, &ids[0]), (&ids[0], &Sha1Id::ZERO)] {
        assert_eq!(is_ancestor(&graph, one, other, memory), Err(ErrorKind::NotFound.into()));
    }

    let position = |commit: usize| graph.find(&ids[commit]).unwrap().unwrap();
    let cycle = tampered::<Sha1>(&file, |parts| {
        parts.edit(b"CDAT", position(10) as usize * 36 + 20, |_| position(40));
    });
    let graph = Graph::new(&cycle).unwrap();
    let error = is_ancestor(&graph, &ids[0], &ids[50], memory).unwrap_err();
    assert_eq!(error.kind(), Defect::Generation.into());
    let error = bases(&graph, [&ids[0], &ids[50]], &mut [0; 64]).unwrap_err();
    assert_eq!(error.kind(), Defect::Generation.into());
}
