//! What JavaScript provides: a call's arguments, and somewhere to put its reply.
//!
//! An exception on that side is kept there, and thrown when the call returns. So nothing here can
//! fail, which saves the code that would carry such errors.

use core::convert::Infallible;
use core::fmt;

use gitpack::ObjectId;
use gitpack::error::Misuse;

use crate::report::Reported;

mod import {
    #[link(wasm_import_module = "host")]
    unsafe extern "C" {
        /// Copies the call's argument to `buf` if it fits, and returns its length.
        pub fn argument(index: u32, buf: *mut u8, len: usize) -> usize;
        /// Appends to the call's reply.
        pub fn reply(bytes: *const u8, len: usize);
        /// Says how many bytes the reply will have, so that the host need not copy it as it grows.
        pub safe fn expect(len: f64);
    }
}

#[link(wasm_import_module = "host")]
unsafe extern "C" {
    /// Tells how far the opening of a pack has come.
    pub safe fn progress(done: f64, total: f64);
}

/// An argument of the call that is under way, unless it is longer than `buf`.
pub fn argument(index: u32, buf: &mut [u8]) -> Option<&[u8]> {
    // SAFETY: the host writes only within `buf`.
    let len = unsafe { import::argument(index, buf.as_mut_ptr(), buf.len()) };
    buf.get(..len)
}

/// An argument of any length.
#[cfg(feature = "alloc")]
pub fn owned(index: u32) -> alloc::vec::Vec<u8> {
    // SAFETY: the host writes nothing where there is no room.
    let len = unsafe { import::argument(index, core::ptr::dangling_mut(), 0) };
    let mut bytes = alloc::vec![0; len];
    argument(index, &mut bytes);
    bytes
}

/// An argument that is an id in hex, or empty.
pub fn optional_id<I: ObjectId>(index: u32) -> Option<I> {
    argument(index, &mut [0; 64]).and_then(I::from_hex)
}

/// An argument that is an id in hex.
pub fn id<I: ObjectId>(index: u32) -> Result<I, Reported> {
    optional_id(index).ok_or_else(|| Misuse::Hex.into())
}

/// An argument that has an id on each line.
#[cfg(feature = "alloc")]
pub fn ids<I: ObjectId>(index: u32) -> Result<alloc::vec::Vec<I>, Reported> {
    let mut ids = alloc::vec::Vec::new();
    for id in gitpack::chunk::Chain::new(&owned(index)) {
        ids.push(id?);
    }
    Ok(ids)
}

/// Runs a call. Its error has reached the host by the time that it returns.
pub fn answer(call: impl FnOnce() -> Result<(), Reported>) {
    _ = call();
}

/// The reply to the call that is under way.
pub struct Reply;

impl Reply {
    /// Appends bytes as they are.
    pub fn bytes(bytes: &[u8]) {
        // SAFETY: the host only copies them.
        unsafe { import::reply(bytes.as_ptr(), bytes.len()) }
    }

    /// Comes before the first byte of a reply of this size.
    pub fn expect(size: u64) {
        import::expect(size as f64);
    }

    /// Appends a named row. Its numbers come after the length of its name.
    pub fn named(name: &[u8], [first, second]: [i64; 2], id: &[u8]) {
        Self::row([name.len() as i64, first, second, 0], id);
        Self::bytes(name);
    }

    /// Appends a row: four numbers of 8 bytes, then an id.
    pub fn row(numbers: [i64; 4], id: &[u8]) {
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
