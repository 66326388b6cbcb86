//! The inflate engines that other crates provide.

use core::fmt;

use miniz_oxide::inflate::TINFLStatus;
use miniz_oxide::inflate::core::{DecompressorOxide, decompress, inflate_flags};

#[cfg(feature = "fast")]
use super::whole;
use super::{Inflate, Inflated};
use crate::basics::error::{Defect, Error};

/// The heap-free engine (`miniz_oxide`). It takes about 10.5 KB, so make it where it will stay.
#[derive(Clone, Default)]
pub struct Miniz(Lazy);

/// Not an `Option`, whose `None` is not all zeros here: a `static` would take 10.5 KB of flash too.
#[derive(Clone, Default)]
#[repr(u8)]
#[allow(clippy::large_enum_variant)]
enum Lazy {
    #[default]
    Unused = 0,
    /// The compiler fills an `Option` in place; it would build a whole `Lazy` on the stack first.
    Used(Option<DecompressorOxide>),
}

impl Miniz {
    /// A new engine. Being `const`, it can go in a `static`.
    pub const fn new() -> Self {
        Self(Lazy::Unused)
    }
}

impl Inflate for Miniz {
    fn reset(&mut self) {
        if matches!(self.0, Lazy::Unused) {
            self.0 = Lazy::Used(None);
        }
        if let Lazy::Used(state) = &mut self.0 {
            state.get_or_insert_default().init();
        }
    }

    fn inflate(
        &mut self,
        input: &[u8],
        window: &mut [u8],
        position: usize,
        wrapped: bool,
    ) -> Result<Inflated, Error> {
        let mut flags =
            inflate_flags::TINFL_FLAG_PARSE_ZLIB_HEADER | inflate_flags::TINFL_FLAG_HAS_MORE_INPUT;
        // As a ring, the window is not checked for matches that reach before the stream's start,
        // which would read what an earlier stream left. So the first lap is always flat.
        if !wrapped {
            flags |= inflate_flags::TINFL_FLAG_USING_NON_WRAPPING_OUTPUT_BUF;
        }
        let Lazy::Used(Some(state)) = &mut self.0 else {
            return Err(crate::basics::error::Misuse::Order.into());
        };
        let (status, consumed, produced) = decompress(state, input, window, position, flags);
        match status {
            TINFLStatus::Done | TINFLStatus::NeedsMoreInput | TINFLStatus::HasMoreOutput => {
                Ok(Inflated::new(consumed, produced, status == TINFLStatus::Done))
            }
            _ => Err(Defect::Zlib.into()),
        }
    }
}

impl fmt::Debug for Miniz {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Miniz")
    }
}

/// The fast engine (`zlib-rs`). It keeps its state on the heap. A stream that comes in one piece
/// and fits the window takes a quicker way, with the same result.
#[cfg(feature = "fast")]
pub struct ZlibRs {
    engine: zlib_rs::Inflate,
    whole: whole::Whole,
    stage: Stage,
}

#[cfg(feature = "fast")]
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Fresh,
    /// No byte has come, but the stream is known not to fit the window.
    Long,
    /// The quicker way has given this many first bytes, and consumed nothing.
    Started(usize),
    /// `zlib-rs` has the stream, and has yet to pass this many of those bytes.
    Behind(usize),
    /// `zlib-rs` has the stream.
    Running,
    /// The quicker way has ended it.
    Ended,
}

#[cfg(feature = "fast")]
impl ZlibRs {
    /// A new engine.
    pub fn new() -> Self {
        Self {
            engine: zlib_rs::Inflate::new(true, 15),
            whole: Default::default(),
            stage: Stage::Fresh,
        }
    }

    fn run(&mut self, input: &[u8], output: &mut [u8]) -> Result<Inflated, Error> {
        let (before_in, before_out) = (self.engine.total_in(), self.engine.total_out());
        // With `Finish`, a stream that ends in this call is not copied to the engine's own window.
        let status = self.engine.decompress(input, output, zlib_rs::InflateFlush::Finish);
        Ok(Inflated::new(
            (self.engine.total_in() - before_in) as usize,
            (self.engine.total_out() - before_out) as usize,
            status.map_err(|_| Defect::Zlib)? == zlib_rs::Status::StreamEnd,
        ))
    }

    /// Makes again the `len` bytes that the caller has, and then goes on into `output`.
    #[cold]
    fn catch_up(&mut self, len: usize, input: &[u8], output: &mut [u8]) -> Result<Inflated, Error> {
        let again = self.run(input, &mut [0; whole::START][..len])?;
        if again.produced < len {
            self.stage = Stage::Behind(len - again.produced);
            return Ok(Inflated::new(again.consumed, 0, again.ended));
        }
        self.stage = Stage::Running;
        let more = self.run(&input[again.consumed..], output)?;
        Ok(Inflated::new(again.consumed + more.consumed, more.produced, more.ended))
    }
}

#[cfg(feature = "fast")]
impl Default for ZlibRs {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(feature = "fast")]
impl Inflate for ZlibRs {
    fn reset(&mut self) {
        self.stage = Stage::Fresh;
    }

    fn inflate(
        &mut self,
        input: &[u8],
        window: &mut [u8],
        position: usize,
        _: bool,
    ) -> Result<Inflated, Error> {
        let output = window.get_mut(position..).unwrap_or(&mut []);
        if self.stage == Stage::Fresh {
            match self.whole.inflate(input, output) {
                Some(whole::Done::All { consumed, produced }) => {
                    self.stage = Stage::Ended;
                    return Ok(Inflated::new(consumed, produced, true));
                }
                Some(whole::Done::Start) => {
                    self.stage = Stage::Started(output.len());
                    return Ok(Inflated::new(0, output.len(), false));
                }
                None => {}
            }
        }
        if matches!(self.stage, Stage::Fresh | Stage::Long | Stage::Started(_)) {
            self.engine.reset(true);
        }
        match self.stage {
            Stage::Ended => Ok(Inflated::new(0, 0, true)),
            Stage::Started(len) | Stage::Behind(len) => self.catch_up(len, input, output),
            Stage::Fresh | Stage::Long | Stage::Running => {
                self.stage = Stage::Running;
                self.run(input, output)
            }
        }
    }

    fn look_back(&mut self, _: super::Lookback) -> bool {
        if self.stage == Stage::Fresh {
            self.stage = Stage::Long;
        }
        false
    }
}

#[cfg(feature = "fast")]
impl fmt::Debug for ZlibRs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ZlibRs")
    }
}
