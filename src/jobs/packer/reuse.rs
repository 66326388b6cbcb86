//! Choosing the entries to copy.
//!
//! The stored deltas whose bases go along make trees, the *families*. A family is written in one piece,
//! from its root. That is a whole entry or a delta on what the receiver has, and is copied too; or it
//! goes through the search, like any object without reuse. The search builds only on families whose
//! roots are copied, or on roots before it, so no cycle can arise.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use hashbrown::{HashMap, HashSet};

use super::Options;
use super::item::{Item, Role, kind_rank};
use super::stored::{Form, Listings, Stored, locate};
use crate::basics::error::Error;
use crate::basics::hash::ObjectId;
use crate::jobs::read::Reader;

const NONE: u32 = u32::MAX;
/// How far up its stored chain a new base is sought for an object.
const ANCESTORS: usize = 64;

/// An entry to copy.
#[derive(Clone)]
pub(super) struct Copied<I> {
    pub(super) id: I,
    pub(super) number: u32,
    pub(super) stored: Stored<I>,
    /// The number of its base, unless it has none or the receiver has that.
    pub(super) base: Option<u32>,
    /// How many of the plan's items come before it.
    pub(super) after: usize,
}

/// All objects, by their numbers, and their families.
pub(super) struct Families<I> {
    objects: Vec<Item<I>>,
    /// `None` for those that are searched.
    stored: Vec<Option<Stored<I>>>,
    parents: Vec<u32>,
    /// One family after the other, each base before its deltas.
    order: Vec<u32>,
    families: Vec<Range<usize>>,
}

impl<I: ObjectId> Families<I> {
    /// Sorts `objects`, whose sizes need not be known, into families. Gives the items for the search
    /// too: what is not copied, and the copies that may serve as their bases. `held` tells whether a
    /// delta may build on an object that is not among them.
    pub(super) fn new(
        objects: Vec<Item<I>>,
        options: &Options,
        reader: &mut dyn Reader<I>,
        held: &dyn Fn(&I) -> Result<bool, Error>,
    ) -> Result<(Self, Vec<Item<I>>), Error> {
        let numbers: HashMap<I, u32> = objects.iter().map(|item| (item.id, item.number)).collect();
        let (mut listings, mut stored) = (Listings::new(), vec![None; objects.len()]);
        let mut parents = vec![NONE; objects.len()];
        let mut places = Vec::with_capacity(objects.len());
        for item in &objects {
            places.extend(
                locate(reader, &item.id)?.map(|(part, offset)| (part, offset, item.number)),
            );
        }
        // Entries are checked in the order of their packs, in half the time that any other takes.
        places.sort_unstable();
        for (part, offset, number) in places {
            let (item, parent) = (&objects[number as usize], &mut parents[number as usize]);
            let found = listings.find(reader, &item.id, (part, offset))?;
            let fits = match found.as_ref().map(|found| found.form) {
                Some(Form::Whole(kind)) => kind == item.kind,
                Some(Form::Delta(base)) if options.depth > 0 => match numbers.get(&base) {
                    Some(&base) if objects[base as usize].kind == item.kind => {
                        *parent = base;
                        true
                    }
                    Some(_) => false,
                    None => held(&base)? && reader.kind(&item.id)? == item.kind,
                },
                _ => false,
            };
            stored[number as usize] = found.filter(|_| fits);
        }
        let mut families = Self { objects, stored, parents, order: vec![], families: vec![] };
        families.arrange(options.depth);
        let items = families.for_search(options, reader, &numbers, &mut listings)?;
        Ok((families, items))
    }

    /// Walks down each family. A delta that lies too deep, or in a cycle, starts one of its own.
    fn arrange(&mut self, most: u32) {
        let count = self.objects.len();
        let (mut child, mut sibling) = (vec![NONE; count], vec![NONE; count]);
        for (number, &parent) in self.parents.iter().enumerate().filter(|(_, it)| **it != NONE) {
            sibling[number] = core::mem::replace(&mut child[parent as usize], number as u32);
        }
        let mut roots: Vec<_> = (0..count).filter(|&number| self.parents[number] == NONE).collect();
        let (mut placed, mut unplaced, mut pending) = (vec![false; count], 0..count, Vec::new());
        while let Some(root) = roots.pop().or_else(|| unplaced.find(|&number| !placed[number])) {
            if core::mem::replace(&mut self.parents[root], NONE) != NONE {
                self.stored[root] = None;
            }
            let is_thin = matches!(self.stored[root], Some(Stored { form: Form::Delta(_), .. }));
            let start = self.order.len();
            pending.push((root, u32::from(is_thin)));
            while let Some((number, depth)) = pending.pop() {
                (placed[number], self.objects[number].depth) = (true, depth);
                self.order.push(number as u32);
                let mut next = child[number];
                while next != NONE {
                    match next as usize {
                        next if placed[next] => {}
                        next if depth < most => pending.push((next, depth + 1)),
                        next => roots.push(next),
                    }
                    next = sibling[next as usize];
                }
            }
            let members = self.order[start..].iter().map(|&it| self.objects[it as usize].depth);
            self.objects[root].height = members.max().unwrap_or(0);
            self.families.push(start..self.order.len());
        }
    }

    /// The roots that are not copied, and for each a few copies that are likely to resemble it: its
    /// nearest stored ancestor that goes along, and some at the same path.
    fn for_search(
        &self,
        options: &Options,
        reader: &dyn Reader<I>,
        numbers: &HashMap<I, u32>,
        listings: &mut Listings<I>,
    ) -> Result<Vec<Item<I>>, Error> {
        let searched = self.objects.iter().zip(&self.stored).filter(|(_, stored)| stored.is_none());
        let mut items: Vec<_> = searched.map(|(item, _)| *item).collect();
        if options.window == 0 {
            return Ok(items);
        }
        let mut may_serve = vec![false; self.objects.len()];
        for family in self.families.iter().map(|family| &self.order[family.clone()]) {
            let is_copied = self.stored[family[0] as usize].is_some();
            family.iter().for_each(|&number| may_serve[number as usize] = is_copied);
        }
        let (mut bases, mut chosen, mut wanted) = (Vec::new(), HashSet::new(), HashMap::new());
        for item in &items {
            *wanted.entry((item.kind, item.name)).or_insert(0u32) += 1;
            let serves = |base: &&Item<I>| {
                may_serve[base.number as usize]
                    && base.kind == item.kind
                    && base.depth < options.depth - item.height
            };
            let mut id = item.id;
            for _ in 0..ANCESTORS {
                let Some(place) = locate(reader, &id)? else { break };
                let found = listings.find(reader, &id, place)?;
                let Some(Stored { form: Form::Delta(base), .. }) = found else { break };
                let along = numbers.get(&base).map(|&number| &self.objects[number as usize]);
                if let Some(base) = along.filter(serves) {
                    let new = chosen.insert((base.number, item.name));
                    bases.extend(new.then_some(Item { name: item.name, ..*base }));
                    break;
                }
                id = base;
            }
        }
        for base in self.objects.iter().filter(|base| may_serve[base.number as usize]) {
            if let Some(left @ 1..) = wanted.get_mut(&(base.kind, base.name))
                && base.depth < options.depth
                && chosen.insert((base.number, base.name))
            {
                *left -= 1;
                bases.push(*base);
            }
        }
        items.extend(bases.into_iter().map(|base| Item { role: Role::Copied, ..base }));
        Ok(items)
    }

    /// The inflated size of each entry that is copied.
    pub(super) fn sizes(&self) -> impl Iterator<Item = u64> {
        self.stored.iter().flatten().map(|stored| stored.size)
    }

    /// The copies in the order of the pack, given the `items` in theirs, of which the first `batched`
    /// are sorted by kind. Of each kind the copied roots come first, in the order of the store.
    pub(super) fn into_copies(mut self, items: &[Item<I>], batched: usize) -> Vec<Copied<I>> {
        let written = items.iter().enumerate().filter(|(_, item)| item.role == Role::Searched);
        let places: HashMap<u32, usize> = written.map(|(at, item)| (item.number, at)).collect();
        let key = |family: &Range<usize>| {
            let root = self.order[family.start];
            let rank = kind_rank(self.objects[root as usize].kind);
            match &self.stored[root as usize] {
                Some(stored) => {
                    let after = items[..batched].partition_point(|it| kind_rank(it.kind) < rank);
                    (after, Some((rank, stored.part, stored.stream.start)))
                }
                None => (places[&root] + 1, None),
            }
        };
        let mut families: Vec<_> = self.families.iter().map(|it| (key(it), it.clone())).collect();
        families.sort_unstable_by_key(|(key, _)| *key);
        let mut copies = Vec::with_capacity(self.objects.len() - places.len());
        for ((after, _), family) in families {
            for &number in &self.order[family] {
                let at = number as usize;
                let (id, base) =
                    (self.objects[at].id, Some(self.parents[at]).filter(|it| *it != NONE));
                let stored = self.stored[at].take();
                copies.extend(stored.map(|stored| Copied { id, number, stored, base, after }));
            }
        }
        copies
    }
}
