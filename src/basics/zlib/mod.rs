//! Inflate engines, and the windows that they write into.
//!
//! | Engine | RAM | For |
//! |---|---|---|
//! | [`Miniz`], the default | 10.5 KB, and a window of 32 KiB | Speed with no heap |
//! | [`Tiny`] | 1.1 KB, and that window | The least code |
//! | [`Tiny::with_history`] | 1.1 KB, and a window of 32 bytes or more | The least RAM, with 32 KiB of flash to spare |
//! | `ZlibRs`, under `fast` | The heap | Hosts |

#[cfg(feature = "alloc")]
mod deflate;
mod engines;
mod history;
mod lookback;
mod stream;
mod tiny;
#[cfg(feature = "fast")]
mod whole;

#[cfg(feature = "alloc")]
pub use deflate::*;
pub use engines::*;
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
pub(crate) use history::Ring;
pub use history::{WithHistory, history_size};
pub(crate) use lookback::Lookback;
pub(crate) use stream::{Inflow, SMALL_WINDOW, Stream, declared_window};
pub use tiny::Tiny;
pub(crate) use tiny::{Checkpoint, Tables, UNBROKEN};

use crate::basics::error::Error;

/// The largest window that a zlib stream can need, and the one that git declares: 32 KiB.
pub const MAX_WINDOW: usize = 32 * 1024;

/// An engine that inflates zlib streams (RFC 1950), Adler-32 check included.
pub trait Inflate {
    /// Starts a stream, dropping any that is under way. Called before every stream.
    fn reset(&mut self);

    /// Inflates from `input` into `window[position..]` until one of them or the stream ends. It
    /// must not consume input past the stream's end.
    ///
    /// `window[..position]` holds the latest output. If `wrapped`, the window's size is a power of
    /// two and the rest of it holds the output before that. An engine with a window of its own can
    /// ignore both.
    ///
    /// # Errors
    /// [`Defect::Zlib`](crate::error::Defect::Zlib) for a damaged stream.
    fn inflate(
        &mut self,
        input: &[u8],
        window: &mut [u8],
        position: usize,
        wrapped: bool,
    ) -> Result<Inflated, Error>;

    /// Only for this crate's engines: no other can name the argument's type, or needs to.
    fn look_back(&mut self, _: Lookback) -> bool {
        false
    }
}

impl<Z: Inflate + ?Sized> Inflate for &mut Z {
    fn reset(&mut self) {
        Z::reset(self);
    }

    fn inflate(
        &mut self,
        input: &[u8],
        window: &mut [u8],
        position: usize,
        wrapped: bool,
    ) -> Result<Inflated, Error> {
        Z::inflate(self, input, window, position, wrapped)
    }

    fn look_back(&mut self, lookback: Lookback) -> bool {
        Z::look_back(self, lookback)
    }
}

/// What one call of [`Inflate::inflate`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inflated {
    consumed: usize,
    produced: usize,
    ended: bool,
    distance: u16,
    asked: u16,
}

impl Inflated {
    /// It took `consumed` bytes, gave `produced`, and perhaps reached the stream's end.
    pub const fn new(consumed: usize, produced: usize, ended: bool) -> Self {
        Self { consumed, produced, ended, distance: 0, asked: 0 }
    }

    /// It also stopped for `len` bytes from `distance` back. The caller copies them into the window,
    /// just after what was produced, and calls again; that call counts them as produced.
    const fn asking(mut self, distance: u16, len: u16) -> Self {
        (self.distance, self.asked) = (if len > 0 { distance } else { 0 }, len);
        self
    }

    /// The number of input bytes taken.
    pub const fn consumed(&self) -> usize {
        self.consumed
    }

    /// The number of bytes written.
    pub const fn produced(&self) -> usize {
        self.produced
    }

    /// Whether the stream is over.
    pub const fn ended(&self) -> bool {
        self.ended
    }
}
