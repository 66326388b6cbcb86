//! What JavaScript provides: the file, a call's arguments, and somewhere to put its reply.

use core::cell::RefCell;
use core::fmt;

use embedded_io::{ErrorKind as IoError, ErrorType};
use gitpack::{Error, Progress, Source};

use crate::memory;

mod import {
    #[link(wasm_import_module = "host")]
    unsafe extern "C" {
        /// Fills `buf` from the file, or returns 0.
        pub fn read(offset: f64, buf: *mut u8, len: usize) -> u32;
        /// Copies the call's argument to `buf` if it fits, and returns its length.
        pub fn argument(index: u32, buf: *mut u8, len: usize) -> usize;
        /// Appends to the call's reply, or returns 0.
        pub fn reply(bytes: *const u8, len: usize) -> u32;
        /// Drops the reply so far, since the call has failed. The message follows as a new reply.
        pub safe fn fail(code: u32, offset: f64, needed: f64);
        pub safe fn progress(done: f64, total: f64);
    }
}

const BLOCK: usize = 16 * 1024;
const BLOCKS: usize = 64;

/// The file, which stays with JavaScript.
///
/// The library reads a few hundred bytes at a time. Keeping recent blocks spares most of those reads
/// the call out of the module.
pub struct File {
    size: u64,
    blocks: RefCell<&'static mut [Block]>,
}

#[derive(Clone, Copy)]
struct Block {
    start: Option<u64>,
    bytes: [u8; BLOCK],
}

impl File {
    pub fn new(size: u64) -> Result<Self, Error> {
        let blocks = memory::filled(Block { start: None, bytes: [0; BLOCK] }, BLOCKS)?;
        Ok(Self { size, blocks: RefCell::new(blocks) })
    }
}

impl Source for File {
    /// The exception itself stays with JavaScript too.
    type Error = IoError;

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], IoError> {
        let (number, skip) = (offset / BLOCK as u64, (offset % BLOCK as u64) as usize);
        let start = offset - skip as u64;
        let mut blocks = self.blocks.try_borrow_mut().map_err(|_| IoError::Other)?;
        let block = &mut blocks[number as usize % BLOCKS];
        if block.start != Some(start) {
            block.start = None;
            let len = self.size.saturating_sub(start).min(BLOCK as u64) as usize;
            // SAFETY: the host writes `len` bytes at most, and the block has them.
            if unsafe { import::read(start as f64, block.bytes.as_mut_ptr(), len) } == 0 {
                return Err(IoError::Other);
            }
            block.start = Some(start);
        }
        let len = buf.len().min(BLOCK - skip);
        buf[..len].copy_from_slice(&block.bytes[skip..][..len]);
        Ok(&buf[..len])
    }
}

/// An argument of the call that is under way, unless it is longer than `buf`.
pub fn argument(index: u32, buf: &mut [u8]) -> Option<&[u8]> {
    // SAFETY: the host writes only within `buf`.
    let len = unsafe { import::argument(index, buf.as_mut_ptr(), buf.len()) };
    buf.get(..len)
}

pub fn progress(progress: Progress) {
    import::progress(progress.done() as f64, progress.total() as f64);
}

/// Reports the call's error, with the library's message.
pub fn fail(code: u32, needed: u64, error: &Error) {
    import::fail(code, error.offset().map_or(-1.0, |offset| offset as f64), needed as f64);
    // If the host has no room even for this, it has an exception of its own to throw.
    let _ = fmt::write(&mut Reply, format_args!("{error}"));
}

/// The reply to the call that is under way.
pub struct Reply;

impl Reply {
    /// Appends bytes as they are.
    pub fn bytes(bytes: &[u8]) -> Result<(), Error> {
        // SAFETY: the host only copies them.
        match unsafe { import::reply(bytes.as_ptr(), bytes.len()) } {
            0 => Err(gitpack::ErrorKind::Write.into()),
            _ => Ok(()),
        }
    }

    /// Appends a row: four numbers of 8 bytes, then an id.
    pub fn row(numbers: [u64; 4], id: &[u8]) -> Result<(), Error> {
        let mut row = [0; 64];
        for (field, number) in row.as_chunks_mut().0.iter_mut().zip(numbers) {
            *field = (number as f64).to_le_bytes();
        }
        row[32..].iter_mut().zip(id).for_each(|(to, from)| *to = *from);
        Self::bytes(&row)
    }
}

impl ErrorType for Reply {
    type Error = IoError;
}

impl embedded_io::Write for Reply {
    fn write(&mut self, bytes: &[u8]) -> Result<usize, IoError> {
        Self::bytes(bytes).map(|()| bytes.len()).map_err(|_| IoError::OutOfMemory)
    }

    fn flush(&mut self) -> Result<(), IoError> {
        Ok(())
    }
}

impl fmt::Write for Reply {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        Self::bytes(text.as_bytes()).map_err(|_| fmt::Error)
    }
}
