//! What JavaScript provides: a call's arguments, and somewhere to put its reply.
//!
//! An exception on that side is kept there, and thrown when the call returns. So nothing here can
//! fail, which saves the code that would carry such errors.

use core::convert::Infallible;
use core::fmt;

mod import {
    #[link(wasm_import_module = "host")]
    unsafe extern "C" {
        /// Copies the call's argument to `buf` if it fits, and returns its length.
        pub fn argument(index: u32, buf: *mut u8, len: usize) -> usize;
        /// Appends to the call's reply.
        pub fn reply(bytes: *const u8, len: usize);
    }
}

/// An argument of the call that is under way, unless it is longer than `buf`.
pub fn argument(index: u32, buf: &mut [u8]) -> Option<&[u8]> {
    // SAFETY: the host writes only within `buf`.
    let len = unsafe { import::argument(index, buf.as_mut_ptr(), buf.len()) };
    buf.get(..len)
}

/// The reply to the call that is under way.
pub struct Reply;

impl Reply {
    /// Appends bytes as they are.
    pub fn bytes(bytes: &[u8]) {
        // SAFETY: the host only copies them.
        unsafe { import::reply(bytes.as_ptr(), bytes.len()) }
    }

    /// Appends a row: four numbers of 8 bytes, then an id.
    pub fn row(numbers: [u64; 4], id: &[u8]) {
        let mut row = [0; 64];
        for (field, number) in row.as_chunks_mut().0.iter_mut().zip(numbers) {
            *field = (number as f64).to_le_bytes();
        }
        row[32..].iter_mut().zip(id).for_each(|(to, from)| *to = *from);
        Self::bytes(&row);
    }
}

impl fmt::Write for Reply {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        Self::bytes(text.as_bytes());
        Ok(())
    }
}

impl embedded_io::ErrorType for Reply {
    type Error = Infallible;
}

impl embedded_io::Write for Reply {
    fn write(&mut self, bytes: &[u8]) -> Result<usize, Infallible> {
        Self::bytes(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> Result<(), Infallible> {
        Ok(())
    }
}
