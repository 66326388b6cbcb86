//! What each of many commits reaches, with every commit's tree walked once.
//!
//! The history is cut into *regions*, whose commits are all reached by the same chosen commits. A region's
//! bitmap is that of the regions below it, and what its own commits add. So branches that fork from a
//! stretch of history share the walk of that stretch, even if no commit in it is chosen.

use alloc::rc::Rc;
use alloc::vec;
use alloc::vec::Vec;
use core::cmp::Reverse;

use super::commits::Commits;
use crate::basics::error::{Defect, Error};
use crate::basics::hash::ObjectId;
use crate::formats::bitmap::{Bits, Compressed};
use crate::formats::object::Kind;
use crate::jobs::reach::{Reached, Walk};

#[derive(Default)]
struct Region {
    /// Each before its parents.
    commits: Vec<usize>,
    /// The place of its first commit among the chosen, if that is chosen.
    chosen: Option<usize>,
    /// How many chosen commits reach it.
    weight: u32,
    /// The other regions that hold parents of its commits.
    below: Vec<usize>,
    /// How many regions have it below them, and are yet to be walked.
    users: usize,
    reach: Option<Compressed>,
}

/// What a commit's children have told it so far.
#[derive(Clone)]
struct Claim {
    /// The chosen commits that reach it.
    by: Rc<Bits>,
    /// The latest region of a child that all of those reach.
    region: Option<usize>,
}

impl Claim {
    fn merge(mut self, other: &Self) -> Self {
        match (self.by.covers(&other.by), other.by.covers(&self.by)) {
            (true, true) => self.region = self.region.max(other.region),
            (true, false) => {}
            (false, true) => return other.clone(),
            (false, false) => {
                Rc::make_mut(&mut self.by).add(&other.by);
                self.region = None;
            }
        }
        self
    }
}

/// Calls `each` with the place of each of the `chosen` commits and what it reaches, ancestors first. The
/// index has so many `objects`.
pub(super) fn reach_of_each<I: ObjectId>(
    commits: &Commits<I>,
    chosen: &[usize],
    objects: u32,
    mut walk: Walk<'_, I>,
    each: &mut dyn FnMut(usize, &Bits) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut regions = cut(commits, chosen)?;
    // A region below another is reached by more, or else by the same and made later.
    let mut order = Vec::from_iter(0..regions.len());
    order.sort_unstable_by_key(|&number| Reverse((regions[number].weight, number)));

    let (mut found, mut last) = (Reached::new(objects), None);
    for number in order {
        let below = core::mem::take(&mut regions[number].below);
        if !last.is_some_and(|last| below.contains(&last)) {
            found.bits.clear();
            walk.forget();
        }
        for lower in below {
            let region = &mut regions[lower];
            region.users -= 1;
            if let Some(reach) = region.reach.as_ref().filter(|_| Some(lower) != last) {
                reach.add_to(&mut found.bits);
            }
            region.reach.take_if(|_| region.users == 0);
        }
        let region = &mut regions[number];
        let own = region.commits.iter().map(|&commit| &commits.nodes[commit]);
        for commit in own.clone() {
            walk.mark(&mut found, commit.id, Kind::Commit, 0)?;
        }
        walk.descend(&mut found, own.map(|commit| (commit.tree, Kind::Tree)))?;
        region.reach = (region.users > 0).then(|| Compressed::new(found.bits.set()));
        region.chosen.map_or(Ok(()), |place| each(place, &found.bits))?;
        last = Some(number);
    }
    Ok(())
}

/// Goes from children to parents. A commit joins a child's region if the same chosen commits reach both.
fn cut<I>(commits: &Commits<I>, chosen: &[usize]) -> Result<Vec<Region>, Defect> {
    let count = commits.nodes.len();
    let mut children_left = vec![0u32; count];
    (0..count).flat_map(|it| commits.parents(it)).for_each(|&parent| children_left[parent] += 1);
    let mut places = vec![None; count];
    chosen.iter().enumerate().for_each(|(place, &commit)| places[commit] = Some(place));

    let mut ready: Vec<_> = (0..count).filter(|&commit| children_left[commit] == 0).collect();
    let mut claims: Vec<Option<Claim>> = vec![None; count];
    let (mut regions, mut homes) = (Vec::<Region>::new(), vec![0; count]);
    while let Some(commit) = ready.pop() {
        let mut claim = claims[commit].take();
        if let Some(place) = places[commit] {
            let mut by = claim.map_or_else(|| Rc::new(Bits::new(chosen.len() as u32)), |it| it.by);
            Rc::make_mut(&mut by).insert(place as u32);
            claim = Some(Claim { by, region: None });
        }
        if let Some(Claim { by, region }) = &mut claim {
            homes[commit] = *region.get_or_insert_with(|| {
                let weight = by.set().count();
                regions.push(Region { chosen: places[commit], weight, ..Region::default() });
                regions.len() - 1
            });
            regions[homes[commit]].commits.push(commit);
        }
        for &parent in commits.parents(commit) {
            if let Some(claim) = &claim {
                let earlier = claims[parent].take();
                claims[parent] = Some(earlier.map_or_else(|| claim.clone(), |it| it.merge(claim)));
            }
            children_left[parent] -= 1;
            ready.extend((children_left[parent] == 0).then_some(parent));
        }
    }
    if children_left.iter().any(|left| *left > 0) {
        return Err(Defect::ParentCycle);
    }

    for number in 0..regions.len() {
        let parents = regions[number].commits.iter().flat_map(|&commit| commits.parents(commit));
        let mut below: Vec<_> = parents.map(|&it| homes[it]).filter(|it| *it != number).collect();
        below.sort_unstable();
        below.dedup();
        below.iter().for_each(|&lower| regions[lower].users += 1);
        regions[number].below = below;
    }
    Ok(regions)
}
