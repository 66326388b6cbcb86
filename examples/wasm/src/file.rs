//! The host's files, which it numbers. They stay with JavaScript.
//!
//! The library reads a few hundred bytes at a time. Keeping recent blocks spares most of those reads
//! the call out of the module.

use core::cell::RefCell;
use core::fmt;

use gitpack::{Error, Source};

use crate::subject::Local;

mod import {
    #[link(wasm_import_module = "host")]
    unsafe extern "C" {
        /// Fills `buf`, as far as the file goes, and returns how far that is. Negative for `Unread`.
        pub fn read(file: u32, offset: f64, buf: *mut u8, len: usize) -> isize;
        /// Negative for `Unread`.
        pub safe fn size(file: u32) -> f64;
    }
}

/// Indexing reads a pack from end to end. A repository's files are fetched a block at a time.
const BLOCK: usize = if cfg!(feature = "pack") { 16 * 1024 } else { 4 * 1024 };
const COUNT: usize = 1024 * 1024 / BLOCK;

static BLOCKS: Local<RefCell<[Block; COUNT]>> =
    Local(RefCell::new([const { Block { file: 0, number: 0, len: 0, bytes: [0; BLOCK] } }; COUNT]));

struct Block {
    file: u32,
    number: u64,
    /// 0 while the block holds nothing.
    len: usize,
    bytes: [u8; BLOCK],
}

/// The host does not have the bytes yet, or could not read them. It knows which, and in the first
/// case it fetches them and makes the call again.
#[derive(Clone, Copy, Debug)]
pub struct Unread;

impl fmt::Display for Unread {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        Ok(())
    }
}

impl core::error::Error for Unread {}

/// Bytes of a file from `offset` on, in `buf`: none at its end.
pub fn read(file: u32, offset: u64, buf: &mut [u8]) -> Result<&[u8], Unread> {
    let number = offset / BLOCK as u64;
    let mut blocks = BLOCKS.try_borrow_mut().or(Err(Unread))?;
    // Each file starts at another place among the blocks.
    let block = &mut blocks[(number as usize).wrapping_add(file.wrapping_mul(37) as usize) % COUNT];
    if block.len == 0 || block.file != file || block.number != number {
        block.len = 0;
        let start = number as f64 * BLOCK as f64;
        // SAFETY: the host writes `BLOCK` bytes at most.
        let len = unsafe { import::read(file, start, block.bytes.as_mut_ptr(), BLOCK) };
        block.len = len.try_into().or(Err(Unread))?;
        block.file = file;
        block.number = number;
    }
    let rest = block.bytes.get((offset % BLOCK as u64) as usize..block.len).unwrap_or(&[]);
    let len = buf.len().min(rest.len());
    buf[..len].copy_from_slice(&rest[..len]);
    Ok(&buf[..len])
}

/// One of the files.
#[derive(Clone, Copy)]
pub struct File {
    number: u32,
    size: u64,
}

impl File {
    pub fn open(number: u32) -> Result<Self, Error<Unread>> {
        let size = import::size(number);
        if size < 0.0 { Err(Error::read(Unread)) } else { Ok(Self { number, size: size as u64 }) }
    }
}

impl Source for File {
    type Error = Unread;

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], Unread> {
        read(self.number, offset, buf)
    }
}
