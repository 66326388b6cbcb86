//! Choosing the commits that get an entry.

use alloc::vec;
use alloc::vec::Vec;
use core::cmp::Reverse;

use super::commits::Commits;

/// So many tips get an entry, and so many of the newest commits: those are what clients ask about.
const TIPS: usize = 500;
const NEWEST: usize = 100;
/// Of the others one in this many gets one, and in a very long history about `MOST` in all.
const SPACING: usize = 100;
const MOST: usize = 2000;

/// The numbers of the chosen commits and their positions, each after its ancestors and otherwise by age.
pub(super) fn select<I>(commits: &Commits<I>) -> Vec<(usize, u32)> {
    let nodes = &commits.nodes;
    let inside = |number: &usize| nodes[*number].position.is_some();
    // Where a tip is newer than the index, walks from it enter the index at these.
    let entrances = (0..nodes.len()).filter(|it| !inside(it)).flat_map(|it| commits.parents(it));
    let tips = (0..commits.tips).chain(entrances.copied()).filter(inside).take(TIPS);
    let mut by_age: Vec<_> = (0..nodes.len()).filter(inside).collect();
    by_age.sort_unstable_by_key(|&number| (Reverse(nodes[number].time), number));

    let (newest, older) = by_age.split_at(NEWEST.min(by_age.len()));
    let mut chosen = vec![false; nodes.len()];
    tips.chain(newest.iter().copied()).for_each(|number| chosen[number] = true);
    for stretch in older.chunks(SPACING.max(older.len() / MOST)) {
        // A merge is more often on the main line, where walks pass.
        let merit = |number: &&usize| (chosen[**number], commits.parents(**number).len() > 1);
        let best = stretch.iter().max_by_key(merit).copied();
        best.into_iter().for_each(|number| chosen[number] = true);
    }

    let (mut order, mut entered) = (Vec::new(), vec![false; nodes.len()]);
    let mut pending: Vec<_> = by_age.iter().map(|&number| (number, false)).collect();
    while let Some((number, leaving)) = pending.pop() {
        if leaving {
            let position = nodes[number].position.filter(|_| chosen[number]);
            order.extend(position.map(|position| (number, position)));
        } else if !core::mem::replace(&mut entered[number], true) {
            pending.push((number, true));
            pending.extend(commits.parents(number).iter().map(|&parent| (parent, false)));
        }
    }
    order
}
