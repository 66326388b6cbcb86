//! Whether an object is cheap to make again, for its size, and so not worth a lasting place in the cache.

// Times are in the time that copying a byte takes.
/// To inflate a byte.
const INFLATE: u32 = 56;
/// To set out on a stream, and on one that is long enough for Huffman tables of its own.
const STREAM: u32 = 12_000;
const STREAM_WITH_TABLES: u32 = 60_000;
/// What a byte of lasting room must save. For an object that has been needed before, a quarter will do.
const RENT: u32 = 36;

/// What it takes to make the next object from the last that has a lasting place.
#[derive(Clone, Debug)]
pub(super) struct Cost {
    /// It wraps only for an object far too large for the short ring, whose cost is not asked for.
    time: u32,
    made_before: bool,
}

impl Cost {
    pub(super) const fn new() -> Self {
        Self { time: 0, made_before: false }
    }

    /// The next object's entry inflates to `size` bytes.
    pub(super) fn expect(&mut self, size: u64, made_before: bool) {
        let size = size as u32;
        let start = if size > 100 { STREAM_WITH_TABLES } else { STREAM };
        self.time = self.time.wrapping_add(size.wrapping_mul(INFLATE)).wrapping_add(start);
        self.made_before = made_before;
    }

    /// Whether it is cheap, if it has `len` bytes, which the short ring can hold.
    pub(super) fn is_low(&self, len: usize) -> bool {
        self.time < len as u32 * if self.made_before { RENT / 4 } else { RENT }
    }

    /// It has been made, and its cost is `settled` unless the next builds on it while it has no
    /// lasting place.
    pub(super) fn made(&mut self, len: u32, settled: bool) {
        self.time = if settled { 0 } else { self.time.wrapping_add(len) };
    }
}
