//! Deflating a stream in pieces, by `zlib-rs`.

use alloc::vec::Vec;

use zlib_rs::{Deflate, DeflateFlush, Status};

pub(super) struct Engine(Deflate);

impl Engine {
    pub(super) fn new(level: u8, window_bits: u8) -> Self {
        Self(Deflate::new(level.into(), true, window_bits))
    }

    /// Adds `data` to the stream under way or starts one, and appends to `out` what is ready.
    pub(super) fn run(&mut self, mut data: &[u8], last: bool, out: &mut Vec<u8>) {
        let engine = &mut self.0;
        while last || !data.is_empty() {
            let input = &data[..data.len().min(1 << 20)];
            let finish = last && input.len() == data.len();
            let flush = if finish { DeflateFlush::Finish } else { DeflateFlush::NoFlush };
            let (start, taken, given) = (out.len(), engine.total_in(), engine.total_out());
            out.resize(start + input.len() + 256, 0);
            // It fails only on calls out of order, which this loop does not make.
            let status = engine.compress(input, &mut out[start..], flush);
            out.truncate(start + (engine.total_out() - given) as usize);
            data = &data[(engine.total_in() - taken) as usize..];
            if !matches!(status, Ok(Status::Ok | Status::BufError)) {
                return engine.reset();
            }
        }
    }
}
