//! The verifiers that check P-256 in software.

use core::task::Poll;

use ecdsa::signature::hazmat::PrehashVerifier;
use ecdsa::{Error, Signature, VerifyingKey};

use super::ed25519::Ed25519;
use super::verifier::{Claim, Verifier};
use crate::basics::error::Refusal;

/// P-256 alone, by the crate `p256`. Of [`Ed25519`] it links only the SHA-512.
#[derive(Debug, Default)]
pub struct P256(Ed25519);

impl P256 {
    /// A new verifier.
    pub const fn new() -> Self {
        Self(Ed25519::new())
    }
}

impl Verifier for P256 {
    fn reset(&mut self) {
        self.0.reset();
    }

    fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn finish(&mut self, digest: &mut [u8; 64]) -> bool {
        self.0.finish(digest)
    }

    fn poll_verify(&mut self, claim: Claim<'_>) -> Poll<Result<(), Refusal>> {
        let Claim::P256 { key, digest, signature } = claim else {
            return Poll::Ready(Err(Refusal::Algorithm));
        };
        Poll::Ready(verify(key, digest, signature).map_err(|_| Refusal::BadSignature))
    }
}

fn verify(key: &[u8; 64], digest: &[u8; 32], signature: &[u8; 64]) -> Result<(), Error> {
    // In SEC 1 a point with both coordinates starts with 4.
    let mut point = [4; 65];
    point[1..].copy_from_slice(key);
    VerifyingKey::<p256::NistP256>::from_sec1_bytes(&point)?
        .verify_prehash(digest, &Signature::from_slice(signature)?)
}

/// Every type of key: [`Ed25519`] and [`P256`] in one.
#[derive(Debug, Default)]
pub struct Software(Ed25519);

impl Software {
    /// A new verifier.
    pub const fn new() -> Self {
        Self(Ed25519::new())
    }
}

impl Verifier for Software {
    fn reset(&mut self) {
        self.0.reset();
    }

    fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn finish(&mut self, digest: &mut [u8; 64]) -> bool {
        self.0.finish(digest)
    }

    fn poll_verify(&mut self, claim: Claim<'_>) -> Poll<Result<(), Refusal>> {
        match claim {
            Claim::Ed25519 { .. } => self.0.poll_verify(claim),
            Claim::P256 { .. } => P256::new().poll_verify(claim),
        }
    }
}
