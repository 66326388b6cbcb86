//! A mock of scratch storage.

use std::convert::Infallible;
use std::ops::Range;

use gitpack::Scratch;

use crate::judge::dirty;

/// Scratch storage that holds the library to the rules of [`Scratch`], as flash would.
#[derive(Debug)]
pub struct Strict {
    bytes: Vec<u8>,
    block: u64,
    open: Option<Range<u64>>,
    finished: Vec<Range<u64>>,
    pub written: u64,
}

impl Strict {
    pub fn new(capacity: u64, block: u64) -> Self {
        Self { bytes: dirty(capacity), block, open: None, finished: Vec::new(), written: 0 }
    }

    /// Room for two objects of `largest` bytes.
    pub fn for_two(largest: u64) -> Self {
        Self::new(2 * largest.next_multiple_of(512), 512)
    }
}

impl Scratch for Strict {
    type Error = Infallible;

    fn capacity(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn block_size(&self) -> u64 {
        self.block
    }

    fn read(&mut self, offset: u64, buf: &mut [u8]) -> Result<(), Infallible> {
        let end = offset + buf.len() as u64;
        let whole = self.finished.iter().any(|run| run.start <= offset && end <= run.end);
        assert!(whole, "{offset}..{end} is in none of the finished runs {:?}", self.finished);
        buf.copy_from_slice(&self.bytes[offset as usize..end as usize]);
        Ok(())
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Infallible> {
        let mut run = self.open.take().filter(|run| run.end == offset).unwrap_or(offset..offset);
        assert_eq!(run.start % self.block, 0, "a run starts inside a block");
        run.end += bytes.len() as u64;
        let erased = run.start..run.end.next_multiple_of(self.block);
        self.finished.retain(|old| old.end <= erased.start || erased.end <= old.start);
        self.bytes[offset as usize..run.end as usize].copy_from_slice(bytes);
        self.written += bytes.len() as u64;
        self.open = Some(run);
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Infallible> {
        self.finished.extend(self.open.take());
        Ok(())
    }
}
