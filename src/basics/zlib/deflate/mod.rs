//! Writing zlib streams that need no more than a stated window.

mod block;
#[cfg_attr(
    all(
        any(target_arch = "x86", target_arch = "x86_64"),
        any(target_os = "none", target_os = "uefi")
    ),
    path = "portable.rs"
)]
mod engine;
mod huffman;
pub(crate) mod measure;
mod squeeze;

use alloc::vec::Vec;
use core::fmt;

use engine::Engine;

use super::MAX_WINDOW;
use crate::basics::error::{Error, Misuse};

/// The smallest window that [`Compression`] can state: 512 bytes.
pub const MIN_WINDOW: usize = 512;

/// The search for the shortest stream takes some 30 bytes of memory for each byte of input.
const MAX_SQUEEZE: usize = 2 << 20;
const SHORT: usize = 4 << 10;

/// How to deflate: how hard, and for a reader with how large a window.
///
/// ```
/// let small = gitpack::zlib::Compression::new().with_window(1024)?;
/// assert_eq!(small.window(), 1024);
/// # Ok::<(), gitpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Compression {
    level: u8,
    window_bits: u8,
}

impl Compression {
    /// Level 7, and git's window of 32 KiB.
    pub const fn new() -> Self {
        Self { level: 7, window_bits: MAX_WINDOW.ilog2() as u8 }
    }

    /// Every stream declares this window in its header, and no match reaches further back. A size
    /// that is no power of two is rounded down.
    ///
    /// # Errors
    /// [`Misuse::OutOfRange`] unless `bytes` is from [`MIN_WINDOW`] to [`MAX_WINDOW`].
    pub fn with_window(self, bytes: usize) -> Result<Self, Error> {
        match bytes {
            MIN_WINDOW..=MAX_WINDOW => Ok(Self { window_bits: bytes.ilog2() as u8, ..self }),
            _ => Err(Misuse::OutOfRange.into()),
        }
    }

    /// Sets zlib's level, from 0 (store) to 9; from 7 on, data of up to 4 KiB gets 9.
    ///
    /// Level 10 searches for the shortest stream, which saves a few percent at a tenth of the
    /// speed. For data that comes in pieces, or has more than 2 MiB, it is level 9.
    ///
    /// In a kernel or under UEFI on x86, every level is that search, on 64 KiB at a time.
    ///
    /// # Errors
    /// [`Misuse::OutOfRange`] above 10.
    pub fn with_level(self, level: u8) -> Result<Self, Error> {
        if level > 10 { Err(Misuse::OutOfRange.into()) } else { Ok(Self { level, ..self }) }
    }

    /// The window in bytes.
    pub const fn window(&self) -> usize {
        1 << self.window_bits
    }

    /// The level.
    pub const fn level(&self) -> u8 {
        self.level
    }
}

impl Default for Compression {
    fn default() -> Self {
        Self::new()
    }
}

/// Deflates one stream after another.
pub(crate) struct Deflater {
    compression: Compression,
    /// At the level asked for, and at level 9. Each takes a third of a megabyte once it is used.
    engines: [Option<Engine>; 2],
}

impl Deflater {
    pub(crate) const fn new(compression: Compression) -> Self {
        Self { compression, engines: [None, None] }
    }

    pub(crate) fn compression(&self) -> Compression {
        self.compression
    }

    /// Appends the stream of `data` to `out`.
    pub(crate) fn whole(&mut self, data: &[u8], out: &mut Vec<u8>) {
        self.whole_with(SHORT, data, out);
    }

    /// The same, where data of up to `short` bytes count as short.
    pub(crate) fn whole_with(&mut self, short: usize, data: &[u8], out: &mut Vec<u8>) {
        match self.compression.level {
            10 => self.smallest(data, out),
            // Only level 9 finds matches of three bytes, and on short data it is hardly slower.
            7.. if data.len() <= short => self.run(9, data, true, out),
            _ => self.piece(data, true, out),
        }
    }

    /// As [`whole`](Self::whole) at level 10, whatever the level.
    pub(crate) fn smallest(&mut self, data: &[u8], out: &mut Vec<u8>) {
        if data.len() > MAX_SQUEEZE {
            return self.piece(data, true, out);
        }
        out.extend(header(self.compression.window_bits));
        squeeze::deflate(data, self.compression.window(), true, out);
        out.extend(adler2::adler32_slice(data).to_be_bytes());
    }

    /// The size of zlib's stream for `data`, unless that is above `limit`.
    pub(crate) fn measure(&mut self, data: &[u8], limit: usize) -> Option<usize> {
        let (mut size, mut out) = (0usize, Vec::new());
        for piece in data.chunks(64 << 10) {
            self.piece(piece, false, &mut out);
            size += out.len();
            out.clear();
            if size > limit {
                break;
            }
        }
        self.piece(&[], true, &mut out);
        Some(size + out.len()).filter(|&size| size <= limit)
    }

    /// Adds `data` to the stream under way or starts one, and appends to `out` what is ready.
    pub(crate) fn piece(&mut self, data: &[u8], last: bool, out: &mut Vec<u8>) {
        self.run(self.compression.level.min(9), data, last, out);
    }

    fn run(&mut self, level: u8, data: &[u8], last: bool, out: &mut Vec<u8>) {
        let window_bits = self.compression.window_bits;
        let engine = &mut self.engines[usize::from(level == 9)];
        engine.get_or_insert_with(|| Engine::new(level, window_bits)).run(data, last, out);
    }
}

/// The start of a zlib stream of the highest level.
fn header(window_bits: u8) -> [u8; 2] {
    let method = u16::from(window_bits - 8) << 12 | 0x08c0;
    method.next_multiple_of(31).to_be_bytes()
}

impl fmt::Debug for Deflater {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.compression.fmt(f)
    }
}
