//! The verifier of Ed25519 in software.

use core::fmt;

use ed25519_compact::{PublicKey, Signature, sha512};

use super::verifier::Verifier;

/// SHA-512 and Ed25519 by the crate `ed25519-compact`.
#[derive(Default)]
pub struct Ed25519 {
    /// Empty between hashes. The crate cannot make one in a `const fn`.
    hash: Option<sha512::Hash>,
}

impl Ed25519 {
    /// A new verifier.
    pub const fn new() -> Self {
        Self { hash: None }
    }
}

impl Verifier for Ed25519 {
    fn reset(&mut self) {
        self.hash = Some(sha512::Hash::new());
    }

    fn update(&mut self, bytes: &[u8]) {
        if let Some(hash) = &mut self.hash {
            hash.update(bytes);
        }
    }

    fn finish(&mut self, digest: &mut [u8; 64]) -> bool {
        self.hash.take().map(|hash| *digest = hash.finalize()).is_some()
    }

    fn verify(&mut self, key: &[u8; 32], message: &[u8], signature: &[u8; 64]) -> bool {
        PublicKey::new(*key).verify(message, &Signature::new(*signature)).is_ok()
    }
}

impl fmt::Debug for Ed25519 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Ed25519")
    }
}
