//! Walking a whole commit-graph: every commit's parents, level and time.

use anyhow::{Context, Result};
use gitpack::Sha1Id;
use gitpack::graph::Graph;
use gitpack_bench::{git, map};

use crate::{Subject, gix, versus};

const WALKS: usize = 50;

/// Goes depth first from every commit not yet seen. `visit` stacks the parents, and gives a sum.
fn walk(count: u32, mut visit: impl FnMut(u32, &mut Vec<u32>) -> Option<u64>) -> Option<u64> {
    let (mut seen, mut stack, mut sum) = (vec![false; count as usize], Vec::new(), 0u64);
    for tip in 0..count {
        stack.push(tip);
        while let Some(position) = stack.pop() {
            if !std::mem::replace(&mut seen[position as usize], true) {
                sum = sum.wrapping_mul(31).wrapping_add(visit(position, &mut stack)?);
            }
        }
    }
    Some(sum)
}

pub fn run(subject: &Subject) -> Result<()> {
    git(&subject.repository, &["commit-graph", "write"], &[])?;
    let path = subject.repository.join("objects/info/commit-graph");
    let bytes = map(&path)?;
    let graph = Graph::<Sha1Id, _>::new(&bytes[..])?;
    let peer = gix(gix_commitgraph::Graph::from_file(&path, gix_hash::Kind::Sha1))?;
    let ours = || {
        walk(graph.count(), |position, stack| {
            let entry = graph.entry(position).ok()?;
            for parent in entry.parents() {
                stack.push(parent.ok()?);
            }
            Some(entry.time() + u64::from(entry.level()))
        })
    };
    let theirs = || {
        walk(peer.num_commits(), |position, stack| {
            let commit = peer.commit_at(gix_commitgraph::Position(position));
            let sum = commit.committer_timestamp() + u64::from(commit.generation());
            for parent in commit.iter_parents() {
                stack.push(parent.ok()?.0);
            }
            Some(sum)
        })
    };
    let repeat = |walk: &dyn Fn() -> Option<u64>| {
        (0..WALKS).map(|_| walk().context("the walk failed")).collect::<Result<Vec<_>>>()
    };
    let work = format!("{WALKS} walks of {} commits", graph.count());
    versus(subject, &work, || repeat(&ours), || repeat(&theirs))
}
