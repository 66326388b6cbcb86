//! A list that grows while its items are lent out.

use core::sync::atomic::{AtomicU32, Ordering};
use std::boxed::Box;
use std::sync::OnceLock;

/// Items never move: row `n` has room for `2^n` of them, and is made when the first is added.
pub(super) struct Shelf<T> {
    rows: [OnceLock<Box<[OnceLock<T>]>>; 32],
    len: AtomicU32,
}

impl<T> Shelf<T> {
    pub(super) fn new() -> Self {
        Self { rows: [const { OnceLock::new() }; 32], len: AtomicU32::new(0) }
    }

    /// Gives the item's number. Callers take turns, under a lock of their own.
    pub(super) fn push(&self, item: T) -> u32 {
        let number = self.len.load(Ordering::Acquire);
        let (row, column) = place(number);
        let row = self.rows[row].get_or_init(|| (0..1 << row).map(|_| OnceLock::new()).collect());
        row[column].get_or_init(|| item);
        self.len.store(number + 1, Ordering::Release);
        number
    }

    #[inline]
    pub(super) fn get(&self, number: u32) -> Option<&T> {
        let (row, column) = place(number);
        self.rows.get(row)?.get()?.get(column)?.get()
    }

    pub(super) fn len(&self) -> u32 {
        self.len.load(Ordering::Acquire)
    }
}

#[inline]
fn place(number: u32) -> (usize, usize) {
    let counted = u64::from(number) + 1;
    let row = counted.ilog2();
    (row as usize, (counted - (1 << row)) as usize)
}
