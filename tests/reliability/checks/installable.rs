//! Which versions an installer has no right to refuse, by its documentation and the format.

use std::collections::VecDeque;

use gitpack::fetch::Installer;
use gitpack::object::{Commit, Kind, Mode, Tag, Tree};
use gitpack::{Limit, ObjectId};

use super::LIMITS;
use super::recipe::{Cooked, Made};

pub const IMAGE: &str = "src/lib.rs";

/// What the installer is given, in bytes, and what it is asked for.
pub struct Setup {
    pub slot: usize,
    pub memory: usize,
    pub scratch: usize,
    pub image: bool,
    pub approval: bool,
}

/// The ids of the version that ends `cooked`, if it must install over the objects `installed`: the
/// pack is sound, the version is whole and within the limits, and the documented room is there.
pub fn installable<I: ObjectId>(
    cooked: &Cooked<I>,
    installed: &[I],
    setup: &Setup,
) -> Option<Vec<I>> {
    let packed: Vec<_> = cooked.objects.iter().filter(|made| made.offset.is_some()).collect();
    let is_packed = |id| packed.iter().any(|made| made.id == id);
    let find = |id| {
        let made = cooked.objects.iter().find(|made| made.id == id)?;
        (is_packed(id) || installed.contains(&id)).then_some(made)
    };
    require(cooked.sound)?;

    let mut bases = 0;
    for base in packed.iter().filter_map(|made| Some(&cooked.objects[made.base?])) {
        require(base.offset.is_some() || installed.contains(&base.id))?;
        bases += if is_packed(base.id) { base.content.len() } else { 0 };
    }
    let spare = setup.memory.checked_sub(Installer::memory_size(packed.len() + installed.len()))?;
    require(bases <= setup.scratch.max(spare / 2))?;

    let target = find(cooked.objects.last()?.id)?;
    let mut commit = target;
    while commit.kind == Kind::Tag {
        commit = find(Tag::<I>::new(&commit.content).ok()?.target())?;
    }
    require(commit.kind == Kind::Commit)?;
    require(!setup.approval || commit.content.len() + target.content.len() <= 16 << 10)?;
    let root = find(Commit::<I>::new(&commit.content).ok()?.tree())?;
    let mut version = below(root, &find)?;
    version.push(commit);

    if setup.image {
        let (mut made, mut mode) = (root, Mode::Tree);
        for name in IMAGE.split('/') {
            require(mode == Mode::Tree)?;
            let mut entries = Tree::<I>::new(&made.content).flatten();
            let entry = entries.find(|entry| entry.name() == name.as_bytes())?;
            (made, mode) = (find(entry.id())?, entry.mode());
        }
        require(matches!(mode, Mode::File | Mode::Executable))?;
    }
    // A slot has a record of 160 bytes, and for each object a row of 56.
    let size: usize = version.iter().map(|made| 56 + made.content.len().next_multiple_of(8)).sum();
    require(160 + size <= setup.slot)?;
    Some(version.iter().map(|made| made.id).collect())
}

/// The tree `root` and each object below it, if all are there and may be checked out.
fn below<'a, I: ObjectId>(
    root: &'a Made<I>,
    find: &dyn Fn(I) -> Option<&'a Made<I>>,
) -> Option<Vec<&'a Made<I>>> {
    let (mut found, mut trees, mut entries) = (vec![root], VecDeque::from([(root, 0)]), 0);
    require(root.kind == Kind::Tree)?;
    while let Some((tree, depth)) = trees.pop_front() {
        require(depth <= LIMITS.get(Limit::TreeDepth))?;
        for entry in Tree::<I>::new(&tree.content) {
            let entry = entry.ok()?;
            let name = entry.name().to_ascii_lowercase();
            let mut parts = name.split(|byte| *byte == b'\\');
            require(
                !parts.any(|it| matches!(it, b"." | b".." | b".git")) && !name.contains(&b'/'),
            )?;
            entries += 1;
            require(entries <= LIMITS.get(Limit::TreeEntries))?;
            if entry.mode() == Mode::Submodule {
                continue;
            }
            let made = find(entry.id()).filter(|made| made.kind == entry.mode().kind())?;
            if found.iter().all(|earlier| earlier.id != made.id) {
                found.push(made);
                trees.extend((made.kind == Kind::Tree).then_some((made, depth + 1)));
            }
        }
    }
    Some(found)
}

fn require(condition: bool) -> Option<()> {
    condition.then_some(())
}
