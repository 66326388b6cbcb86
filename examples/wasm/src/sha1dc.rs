//! The exports of the module that computes SHA-1 for others: see `hash.rs`.
//!
//! It has a hasher for each slot. Bytes come and go through one buffer, which the host writes and reads.

use alloc::vec::Vec;
use core::cell::RefCell;

use gitpack::Hasher;
use gitpack::hash::Sha1Dc;

use crate::subject::Local;

/// As `PIECE` in `lib/hashing.js`.
static BUFFER: Local<RefCell<[u8; 16 * 1024]>> = Local(RefCell::new([0; _]));
static HASHERS: Local<RefCell<Vec<Sha1Dc>>> = Local(RefCell::new(Vec::new()));

/// Where the buffer is.
#[unsafe(no_mangle)]
extern "C" fn sha1dc() -> *mut u8 {
    BUFFER.as_ptr().cast()
}

/// Comes before the other calls for a slot.
#[unsafe(no_mangle)]
extern "C" fn reset(slot: usize) {
    let mut hashers = HASHERS.borrow_mut();
    if slot >= hashers.len() {
        hashers.resize_with(slot + 1, Sha1Dc::new);
    }
    hashers[slot].reset();
}

/// Adds the front of the buffer.
#[unsafe(no_mangle)]
extern "C" fn update(slot: usize, len: usize) {
    HASHERS.borrow_mut()[slot].update(&BUFFER.borrow()[..len]);
}

/// Leaves the hash at the front of the buffer, unless it has met a collision attack.
#[unsafe(no_mangle)]
extern "C" fn finish(slot: usize) -> bool {
    let Ok(id) = HASHERS.borrow_mut()[slot].finish() else { return false };
    BUFFER.borrow_mut()[..20].copy_from_slice(id.as_bytes());
    true
}
