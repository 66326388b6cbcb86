//! Choosing the cheapest run of copies and inserts: a shortest path through the target.
//!
//! A copy's price hardly depends on its length, so the search keeps a few *open* matches, each with
//! the cheapest way into it, and at every byte asks what it would cost to leave each. That is
//! constant work a byte. A long match is taken at once, which is how most bytes are passed.

use alloc::vec::Vec;

use super::index::word;
use super::prices::Prices;
use super::script::{Copy, Script};
use super::{Effort, Index};
use crate::basics::zlib::measure::{BIT, common_prefix, common_suffix};

/// The path is settled at least this often, which bounds memory and keeps prices within 32 bits.
const MAX_STEPS: usize = 1 << 16;
const MAX_OPEN: usize = 8;
/// No shorter copy is cheaper than its bytes.
const MIN_MATCH: usize = 3;
/// The `offset` of a step that inserts.
const INSERT: u32 = u32::MAX;

/// The cheapest known way to a place in the target, by its last instruction.
#[derive(Clone, Copy)]
struct Step {
    price: u32,
    /// The step at which that instruction starts.
    from: u32,
    offset: u32,
}

/// A match that covers the current place, with the price of getting to its start and opening it.
#[derive(Clone, Copy)]
struct Open {
    copy: Copy,
    price: u32,
}

/// Buffers that serve one parse after another.
#[derive(Default)]
pub(crate) struct Parser {
    steps: Vec<Step>,
    open: Vec<Open>,
    path: Vec<Copy>,
    pub(super) script: Script,
}

/// What one parse solves: making `target` from `base` at these prices.
#[derive(Clone, Copy)]
pub(super) struct ParseInput<'a> {
    pub(super) index: &'a Index,
    pub(super) effort: &'a Effort,
    pub(super) base: &'a [u8],
    pub(super) target: &'a [u8],
    pub(super) prices: &'a Prices,
}

/// Offset minus place, for the latest good copies: an edit tends to leave the rest where it was.
struct Shifts([usize; 4]);

impl Shifts {
    fn note(&mut self, copy: Copy) {
        let shift = copy.offset.wrapping_sub(copy.start);
        let known = self.0.iter().position(|&known| known == shift).unwrap_or(self.0.len() - 1);
        self.0.copy_within(..known, 1);
        self.0[0] = shift;
    }
}

impl Parser {
    /// Fills the script and gives its price in bytes, or gives up once that passes `limit`.
    pub(super) fn parse(&mut self, input: ParseInput<'_>, limit: usize) -> Option<usize> {
        let limit = (limit as u64).saturating_mul(u64::from(8 * BIT));
        let mut shifts = Shifts([0, input.base.len().wrapping_sub(input.target.len()), 0, 0]);
        let (mut at, mut spent, mut barren) = (0, 0, 0);
        self.script.clear();
        while at < input.target.len() {
            let left = u32::try_from(limit.checked_sub(spent)?).unwrap_or(u32::MAX);
            let (end, price) = self.stretch(input, at, left, &mut shifts, &mut barren)?;
            (at, spent) = (end, spent + u64::from(price));
        }
        (spent <= limit).then_some((spent / u64::from(8 * BIT)) as usize)
    }

    /// Parses from `origin` to the end of the next long match. Gives that place and the price.
    ///
    /// `barren` counts the bytes since the last match worth the name.
    fn stretch(
        &mut self,
        input: ParseInput<'_>,
        origin: usize,
        limit: u32,
        shifts: &mut Shifts,
        barren: &mut usize,
    ) -> Option<(usize, u32)> {
        let ParseInput { index, effort, target, prices, .. } = input;
        let end = target.len().min(origin.saturating_add(MAX_STEPS));
        self.open.clear();
        self.steps.clear();
        self.steps.push(Step { price: 0, from: 0, offset: INSERT });
        // The insert under way: where it starts, and its price without the opcode.
        let (mut insert_from, mut insert_price) = (0, 0);
        let (mut reach, mut price, mut resume) = (origin, 0, origin);
        let mut burst = 0;
        for at in origin..end {
            // A match that starts under another is found near that one's end, and traced back.
            if reach <= at + effort.lookahead && at >= resume {
                self.search(input, origin, at, shifts);
                let longest = self.open.iter().max_by_key(|open| open.copy.end).copied();
                if let Some(Open { copy, price }) = longest {
                    reach = copy.end;
                    if reach - at >= effort.long || reach == target.len() && reach - at >= 16 {
                        self.settle(input, origin, copy.start - origin);
                        self.script.push(copy, input.base, target);
                        shifts.note(copy);
                        *barren = 0;
                        return Some((reach, price + prices.copy_len(reach - copy.start)));
                    }
                    if reach - copy.start >= 8 {
                        *barren = 0;
                    }
                }
                // Where nothing matches, look only now and then, at enough places in a row to meet
                // one that the index holds.
                burst += 1;
                if burst >= index.stride {
                    (burst, resume) = (0, at + (*barren >> effort.patience).min(32) * index.stride);
                }
            }
            *barren += 1;

            let here = self.steps.len();
            insert_price += prices.data(target[at]);
            let mut best = Step {
                price: insert_price + prices.insert(here - insert_from),
                from: insert_from as u32,
                offset: INSERT,
            };
            if !self.open.is_empty() {
                self.advance(prices, origin, at, price, &mut best);
                if best.offset != INSERT {
                    let (start, offset) = (origin + best.from as usize, best.offset as usize);
                    if at + 1 - start == 12 {
                        shifts.note(Copy { start, end: at + 1, offset });
                    }
                    if best.price <= insert_price {
                        (insert_from, insert_price) = (here, best.price);
                    }
                }
            }
            price = best.price;
            self.steps.push(best);
            // A match that is found late can still take back some of the price.
            if price.saturating_sub(32 * 8 * BIT) > limit {
                return None;
            }
        }
        self.settle(input, origin, end - origin);
        Some((end, price))
    }

    /// Moves the open matches past the byte at `at`, which can be reached for `price`, and lowers
    /// `best` to the cheapest way out of one.
    #[inline]
    fn advance(&mut self, prices: &Prices, origin: usize, at: usize, price: u32, best: &mut Step) {
        self.open.retain_mut(|open| {
            let copy = &mut open.copy;
            if price < open.price {
                let offset = copy.offset + (at - copy.start);
                let fresh = price + prices.copy_from(offset);
                if fresh < open.price {
                    (copy.start, copy.offset, open.price) = (at, offset, fresh);
                }
            }
            let price = open.price + prices.copy_len(at + 1 - copy.start);
            if price < best.price {
                *best =
                    Step { price, from: (copy.start - origin) as u32, offset: copy.offset as u32 };
            }
            copy.end > at + 1
        });
    }

    #[inline]
    fn search(&mut self, input: ParseInput<'_>, origin: usize, at: usize, shifts: &Shifts) {
        for shift in &shifts.0[..input.effort.shifts] {
            let offset = at.wrapping_add(*shift);
            if input.base.get(offset) == Some(&input.target[at]) {
                self.consider(input, origin, at, offset);
            }
        }
        let Some(key) = word(input.target, at) else { return };
        for (chains, tries) in input.index.chains.iter().zip(input.effort.tries) {
            for offset in chains.find(key, tries) {
                if word(input.base, offset).is_some_and(|found| (found ^ key) as u32 == 0) {
                    self.consider(input, origin, at, offset);
                }
            }
        }
    }

    /// Opens the match of `at` with `offset`, unless an open one is as long and as cheap.
    fn consider(&mut self, input: ParseInput<'_>, origin: usize, at: usize, offset: usize) {
        let ParseInput { base, target, prices, .. } = input;
        if self.open.iter().any(|open| open.copy.offset + (at - open.copy.start) == offset) {
            return;
        }
        let ahead = common_prefix(&base[offset..], &target[at..]);
        let end = at + ahead;
        // Tracing back is paid for by the bytes that a match gains over those already open.
        let reach = self.open.iter().map(|open| open.copy.end).max().unwrap_or(at);
        if end + input.effort.slack < reach {
            return;
        }
        let floor =
            if ahead >= input.effort.long { origin } else { at.saturating_sub(256).max(origin) };
        let back = common_suffix(&base[..offset], &target[floor..at]);
        if back + ahead < MIN_MATCH {
            return;
        }
        let mut new = Open { copy: Copy { start: at, end, offset }, price: u32::MAX };
        for start in at - back..=at {
            let before = self.steps[start - origin].price;
            if before < new.price {
                let offset = offset - (at - start);
                let price = before + prices.copy_from(offset);
                if price < new.price {
                    new = Open { copy: Copy { start, end, offset }, price };
                }
            }
        }
        if self.open.iter().any(|open| open.copy.end >= end && open.price <= new.price) {
            return;
        }
        self.open.retain(|open| open.copy.end > end || open.price < new.price);
        if self.open.len() == MAX_OPEN {
            self.open.remove(0);
        }
        self.open.push(new);
    }

    /// Adds the path that ends at step `last` to the script.
    fn settle(&mut self, input: ParseInput<'_>, origin: usize, mut last: usize) {
        while last > 0 {
            let Step { from, offset, .. } = self.steps[last];
            let from = from as usize;
            if offset != INSERT {
                let offset = offset as usize;
                self.path.push(Copy { start: origin + from, end: origin + last, offset });
            }
            last = from;
        }
        while let Some(copy) = self.path.pop() {
            self.script.push(copy, input.base, input.target);
        }
    }
}
