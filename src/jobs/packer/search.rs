//! Turning one batch of objects into deflated entries, each on the best base that can be found.
//!
//! Sketches rank every object in the window, and any earlier one that shares a landmark. Only the
//! first few of that ranking are tried for real.

use alloc::vec::Vec;
use core::cmp::Reverse;

use super::Options;
use super::diff::deflate_update;
use super::item::{Item, Role};
use super::read::Reader;
use super::similar::{Similar, Sketch};
use super::window::Window;
use crate::basics::error::{Error, ErrorKind};
use crate::basics::hash::ObjectId;
use crate::basics::zlib::Deflater;
use crate::formats::delta::{Index, Parser};
use crate::formats::object::Kind;

/// Below this size a delta's own header eats what it saves.
const MIN_SIZE: usize = 24;
/// About what a delta takes that changes three ids of a tree.
const FEW_IDS: usize = 64;
/// An object's stated size is believed this far before its bytes arrive.
const RESERVED: u64 = 1 << 20;

/// An object, ready to be written.
pub(super) struct Entry {
    /// Numbers in the batch.
    pub(super) object: u32,
    pub(super) base: Option<u32>,
    pub(super) size: u64,
    pub(super) stream: Vec<u8>,
}

/// A delta, its base, and what it counts for against others.
struct Choice {
    base: u32,
    delta: Vec<u8>,
    score: u64,
}

/// The result depends on nothing but the arguments, so batches can go to any thread.
pub(super) fn search<I: ObjectId>(
    items: &[Item<I>],
    options: &Options,
    reader: &mut dyn Reader<I>,
    each: &mut dyn FnMut(&dyn Reader<I>, Entry) -> Result<(), Error>,
) -> Result<(), Error> {
    let largest = items.iter().map(|item| item.size).max().unwrap_or(0);
    let similar = Similar::new(items.len(), largest);
    let mut search = Search {
        items,
        options,
        reader,
        window: Window::new(similar, options.window_bytes()),
        depths: items.iter().map(|item| item.depth).collect(),
        versions_left: 0,
        parser: Parser::default(),
        deflater: Deflater::new(options.compression),
    };
    let deltas = options.window > 0 && options.depth > 0;
    for (object, item) in (0..).zip(items) {
        let rest = &items[object as usize + 1..];
        search.versions_left = rest.partition_point(|other| other.name.ends_like(item.name));
        let data = search.read(object)?;
        let sketch =
            (deltas && data.len() >= MIN_SIZE).then(|| Sketch::new(&data, search.window.latest()));
        if item.is_searched() {
            let room = options.depth - item.height;
            let choice =
                sketch.as_ref().map(|sketch| search.choose(&data, sketch, room)).transpose()?;
            let entry = search.entry(object, &data, choice.flatten());
            each(search.reader, entry)?;
        }
        if let Some(sketch) = sketch.filter(|_| search.depths[object as usize] < options.depth) {
            search.window.similar.remember(object, &sketch);
            search.window.enter(object, data, sketch);
        }
    }
    Ok(())
}

struct Search<'a, I> {
    items: &'a [Item<I>],
    options: &'a Options,
    reader: &'a mut dyn Reader<I>,
    window: Window,
    depths: Vec<u32>,
    /// How many objects of the same name follow the current one.
    versions_left: usize,
    parser: Parser,
    deflater: Deflater,
}

impl<I: ObjectId> Search<'_, I> {
    fn read(&mut self, object: u32) -> Result<Vec<u8>, Error> {
        let (item, mut data) = (&self.items[object as usize], Vec::new());
        data.try_reserve_exact(item.size.min(RESERVED) as usize).or(Err(ErrorKind::OutOfMemory))?;
        self.reader.read(&item.id, item.kind, &mut data)?;
        Ok(data)
    }

    /// What a byte of delta on `base` counts for, in 256ths. Taking the nearest base every time uses
    /// up the depth, and then an object must be stored whole. So depth has a price, which grows with
    /// the number of versions that are still to come.
    fn weight(&self, base: u32) -> u64 {
        let (depth, max) = (u64::from(self.depths[base as usize]), u64::from(self.options.depth));
        let demand = self.versions_left.min(1024).isqrt() as u64 + 1;
        256 + 16 * demand * depth / (max - depth)
    }

    /// The bases that are worth trying, best first, among those whose depth is below `room`.
    fn rank(&mut self, sketch: &Sketch, room: u32) -> Vec<u32> {
        let (total, costs) = (sketch.total(), self.window.similar.costs(sketch));
        let relatives: Vec<_> = self.window.similar.relatives(sketch).collect();
        let guess = |object, cost| ((cost + 8) * self.weight(object), Reverse(object));
        let fits = |object: u32| self.depths[object as usize] < room;
        let mut ranking: Vec<_> = (self.window.slots())
            .filter(|&(number, slot)| costs[number] < total && fits(slot.object))
            .map(|(number, slot)| guess(slot.object, costs[number]))
            .collect();
        // Landmarks are few, so even all of them do not prove a base to be a perfect one.
        let far = (relatives.into_iter())
            .filter(|&(object, _)| fits(object) && self.window.find(object).is_none())
            .map(|(object, shared)| guess(object, total.saturating_sub(shared) + total / 32));
        ranking.extend(far.min());
        ranking.sort_unstable();
        let Some(&(first, _)) = ranking.first() else {
            // Scattered changes can spoil every chunk and still leave much to copy.
            let objects = self.window.slots().map(|(_, slot)| slot.object);
            return objects.filter(|&object| fits(object)).max().into_iter().collect();
        };
        let worst = first.saturating_mul(4 + u64::from(self.options.window.min(12))) / 4;
        ranking.truncate(self.options.window as usize);
        ranking.iter().filter(|(guess, _)| *guess <= worst).map(|(_, object)| object.0).collect()
    }

    fn choose(&mut self, data: &[u8], sketch: &Sketch, room: u32) -> Result<Option<Choice>, Error> {
        let mut best: Option<Choice> = None;
        for base in self.rank(sketch, room) {
            if self.window.find(base).is_none() {
                let content = self.read(base)?;
                let sketch = Sketch::new(&content, Some((data, sketch)));
                self.window.enter(base, content, sketch);
            }
            let (weight, name) = (self.weight(base), self.name_size(base));
            // By the encoder's guess, inserting everything takes eleven sixteenths.
            let worthwhile = data.len() as u64 * 10 / 16;
            let limit =
                best.as_ref().map_or(worthwhile, |best| (best.score / weight).saturating_sub(name));
            let Some((content, index)) = self.window.base(base) else { continue };
            // Most trees differ from their bases in a few ids, which no index would find elsewhere.
            let in_place = (self.items[base as usize].kind == Kind::Tree).then(|| {
                Index::none().encode(content, data, (limit as usize).min(FEW_IDS), &mut self.parser)
            });
            let found = in_place.flatten().or_else(|| {
                let index = index.get_or_insert_with(|| Index::quick(content));
                index.encode(content, data, limit as usize, &mut self.parser)
            });
            if let Some((delta, size)) = found {
                let score = (size as u64 + name) * weight;
                if best.as_ref().is_none_or(|best| score < best.score) {
                    best = Some(Choice { base, delta, score });
                }
            }
        }
        Ok(best)
    }

    /// Deflates the delta, and the object too if that might be smaller, and keeps one.
    fn entry(&mut self, object: u32, data: &[u8], choice: Option<Choice>) -> Entry {
        let mut whole = Entry { object, base: None, size: data.len() as u64, stream: Vec::new() };
        let Some(Choice { base, mut delta, .. }) = choice else {
            self.deflater.whole(data, &mut whole.stream);
            return whole;
        };
        // A new release of a binary file gains several percent. Text gains one or two, for three
        // times the work.
        let is_blob = self.items[object as usize].kind == Kind::Blob;
        let thorough = self.options.compression.level() == 10
            || self.items[base as usize].role == Role::Outside && is_blob && data.contains(&0);
        let mut stream = Vec::new();
        match self.window.content(base).filter(|_| thorough) {
            Some(content) => stream = deflate_update(content, data, &mut delta, &mut self.deflater),
            None => self.deflater.whole(&delta, &mut stream),
        }
        let name = self.name_size(base);
        let weight = (256 + self.weight(base)) / 2;
        if (delta.len() as u64 + name) * weight > whole.size * 256 / 3 {
            self.deflater.whole(data, &mut whole.stream);
            if whole.stream.len() as u64 * 256 <= (stream.len() as u64 + name) * weight {
                return whole;
            }
        }
        self.depths[object as usize] = self.depths[base as usize] + 1;
        Entry { object, base: Some(base), size: delta.len() as u64, stream }
    }

    /// An outside base is named by its id, where an offset takes about two bytes.
    fn name_size(&self, base: u32) -> u64 {
        if self.items[base as usize].role == Role::Outside { I::LEN as u64 } else { 2 }
    }
}
