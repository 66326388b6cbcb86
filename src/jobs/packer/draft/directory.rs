//! The directories of a draft, and the trees that they become.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec;
use alloc::vec::Vec;

use super::committed::{Content, written};
use crate::basics::error::{Defect, Error};
use crate::basics::hash::{Hasher, ObjectId};
use crate::formats::object::{Kind, Mode, Object, Tree, TreeEntry, write_tree};

pub(super) enum Value<I> {
    /// An object that the pack need not hold.
    Stored(I),
    /// The draft's directory of this number.
    Open(usize),
    /// A new file, in place of the parent's `base`.
    New { id: I, base: Option<I>, content: Content<I> },
}

pub(super) struct Entry<I> {
    pub(super) mode: Mode,
    pub(super) value: Value<I>,
}

impl<I: ObjectId> Entry<I> {
    pub(super) fn open(number: usize) -> Self {
        Self { mode: Mode::Tree, value: Value::Open(number) }
    }

    /// The file that the parent has here.
    pub(super) fn old_file(&self) -> Option<I> {
        match self.value {
            Value::Stored(id) if self.mode.kind() == Kind::Blob => Some(id),
            Value::New { base, .. } => base,
            _ => None,
        }
    }
}

pub(super) struct Directory<I> {
    /// The parent's tree, with its content.
    old: Option<(I, Vec<u8>)>,
    pub(super) entries: BTreeMap<Vec<u8>, Entry<I>>,
    /// Whether an entry of its own has been put or removed.
    pub(super) changed: bool,
}

impl<I: ObjectId> Directory<I> {
    pub(super) fn new() -> Self {
        Self { old: None, entries: BTreeMap::new(), changed: true }
    }

    /// The tree `id`. It and the objects that it names are added to `known`.
    pub(super) fn parse(id: I, data: Vec<u8>, known: &mut BTreeSet<I>) -> Result<Self, Error> {
        let mut entries = BTreeMap::new();
        for entry in Tree::new(&data) {
            let entry = entry?;
            let new = Entry { mode: entry.mode(), value: Value::Stored(entry.id()) };
            // One of the two would be lost.
            if entries.insert(entry.name().to_vec(), new).is_some() {
                return Err(Defect::Tree.into());
            }
            if entry.mode() != Mode::Submodule {
                known.insert(entry.id());
            }
        }
        known.insert(id);
        Ok(Self { old: Some((id, data)), entries, changed: false })
    }

    pub(super) fn insert(&mut self, name: &[u8], entry: Entry<I>) {
        self.entries.insert(name.to_vec(), entry);
        self.changed = true;
    }

    fn below(&self) -> impl Iterator<Item = usize> {
        self.entries.values().filter_map(|entry| match entry.value {
            Value::Open(number) => Some(number),
            _ => None,
        })
    }
}

/// The root tree of a draft, and the trees and files below it that have been made.
pub(super) fn build<I: ObjectId>(
    directories: &[Directory<I>],
    thin: bool,
    hasher: &mut dyn Hasher<Id = I>,
) -> Result<(I, BTreeMap<I, Content<I>>), Error> {
    // Those that have been removed are not reached.
    let mut reached = vec![0];
    for at in 0.. {
        let Some(&number) = reached.get(at) else { break };
        reached.extend(directories[number].below());
    }
    let mut ids = vec![I::ZERO; directories.len()];
    let mut objects = BTreeMap::new();
    for number in reached.into_iter().rev() {
        let directory = &directories[number];
        let old = directory.old.as_ref().map(|(id, data)| (*id, &data[..]));
        let is_old =
            |number: usize| matches!(directories[number].old, Some((id, _)) if id == ids[number]);
        // An old tree keeps its id, even if it would be spelled differently today.
        if let Some((id, _)) = old.filter(|_| !directory.changed && directory.below().all(is_old)) {
            ids[number] = id;
            continue;
        }
        let mut entries = Vec::new();
        for (name, entry) in &directory.entries {
            let id = match &entry.value {
                Value::Stored(id) => *id,
                Value::Open(number) => ids[*number],
                Value::New { id, content, .. } => {
                    objects.insert(*id, content.clone());
                    *id
                }
            };
            entries.push(TreeEntry::new(entry.mode, name, id));
        }
        let data = written(|buf| write_tree(&mut entries, buf))?;
        ids[number] = Object::new(Kind::Tree, &data).id(&mut *hasher)?;
        objects.insert(ids[number], Content::new(Kind::Tree, &data, old.filter(|_| thin)));
    }
    Ok((ids[0], objects))
}
