//! SHA-1 from the host, which has `sha1dc.wasm` compute it.
//!
//! Detecting collision attacks takes 30 KB of code and tables. This way a repository's modules share
//! one copy, which is loaded and compiled once.

use gitpack::{Error, ErrorKind, Hasher, Sha1Id};

#[link(wasm_import_module = "hash")]
unsafe extern "C" {
    /// Gives a free slot, with a hash begun.
    safe fn take() -> u32;
    safe fn free(slot: u32);
    safe fn reset(slot: u32);
    fn update(slot: u32, bytes: *const u8, len: usize);
    /// Writes 20 bytes, or returns 0 after a collision attack.
    fn finish(slot: u32, id: *mut u8) -> u32;
}

pub struct Hash {
    slot: u32,
}

impl Hash {
    pub fn new() -> Self {
        Self { slot: take() }
    }
}

impl Drop for Hash {
    fn drop(&mut self) {
        free(self.slot);
    }
}

impl Hasher for Hash {
    type Id = Sha1Id;

    fn reset(&mut self) {
        reset(self.slot);
    }

    fn update(&mut self, bytes: &[u8]) {
        // SAFETY: the host only copies them.
        unsafe { update(self.slot, bytes.as_ptr(), bytes.len()) }
    }

    fn finish(&mut self) -> Result<Sha1Id, Error> {
        let mut id = [0; 20];
        // SAFETY: `id` has the 20 bytes.
        let is_sound = unsafe { finish(self.slot, id.as_mut_ptr()) } != 0;
        if is_sound { Ok(Sha1Id::new(id)) } else { Err(ErrorKind::Collision.into()) }
    }
}
