//! Deflating a stream in pieces where `zlib-rs` does not compile: in kernels and under UEFI on x86.
//!
//! It runs the search for the shortest stream on each 64 KiB. The deflater of `miniz_oxide` would
//! take more than that of a kernel's stack. `ci/features` runs this code.

use alloc::vec::Vec;

use adler2::Adler32;

use super::{SHORT, header, squeeze};

pub(super) struct Engine {
    window_bits: u8,
    /// Of the stream under way.
    checksum: Option<Adler32>,
    pending: Vec<u8>,
}

impl Engine {
    pub(super) fn new(_level: u8, window_bits: u8) -> Self {
        Self { window_bits, checksum: None, pending: Vec::new() }
    }

    /// Adds `data` to the stream under way or starts one, and appends to `out` what is ready.
    pub(super) fn run(&mut self, mut data: &[u8], last: bool, out: &mut Vec<u8>) {
        let mut checksum = self.checksum.take().unwrap_or_else(|| {
            out.extend(header(self.window_bits));
            Adler32::new()
        });
        checksum.write_slice(data);
        while let Some(piece) = data.split_off(..SHORT - self.pending.len()) {
            self.pending.extend_from_slice(piece);
            self.drain(false, out);
        }
        self.pending.extend_from_slice(data);
        if last {
            self.drain(true, out);
            out.extend(checksum.checksum().to_be_bytes());
        } else {
            self.checksum = Some(checksum);
        }
    }

    fn drain(&mut self, last: bool, out: &mut Vec<u8>) {
        squeeze::deflate(&self.pending, 1 << self.window_bits, last, out);
        self.pending.clear();
    }
}
