//! The arithmetic that a signature needs, as a trait.

use core::task::Poll;

use crate::basics::error::Refusal;

/// That a key has made a signature, for a [`Verifier`] to check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Claim<'a> {
    /// Plain Ed25519 (RFC 8032).
    Ed25519 {
        /// The public key.
        key: &'a [u8; 32],
        /// What is signed: at most 95 bytes, or 832 for a certificate.
        message: &'a [u8],
        /// R, then S.
        signature: &'a [u8; 64],
    },
    /// ECDSA on P-256. Each number has 32 bytes, the highest first. Nothing has checked yet that the
    /// point is on the curve, or that r and s are in range.
    P256 {
        /// The point's x, then its y.
        key: &'a [u8; 64],
        /// The SHA-256 of what is signed.
        digest: &'a [u8; 32],
        /// r, then s.
        signature: &'a [u8; 64],
    },
}

/// SHA-512, and the check of a signature. Implement it to use a chip's engine, or a library that the
/// program has.
///
/// For Ed25519 that answers at once, implement [`verify`](Self::verify). For P-256, or to answer
/// later, implement [`poll_verify`](Self::poll_verify). One hash runs at a time, and it is finished
/// before either is called.
pub trait Verifier {
    /// Starts a SHA-512 hash, dropping any hash or claim that is under way. Called before every hash.
    fn reset(&mut self);

    /// Adds bytes, of any length and alignment. A failure is kept for [`finish`](Self::finish).
    fn update(&mut self, bytes: &[u8]);

    /// Ends the hash and writes it to `digest`. False if the engine failed since the reset.
    #[must_use]
    fn finish(&mut self, digest: &mut [u8; 64]) -> bool;

    /// Whether `signature` is that of `key` on `message`, by plain Ed25519 (RFC 8032). False if the
    /// engine fails. Only the provided [`poll_verify`](Self::poll_verify) calls it.
    #[must_use]
    fn verify(&mut self, key: &[u8; 32], message: &[u8], signature: &[u8; 64]) -> bool {
        let _ = (key, message, signature);
        false
    }

    /// Whether `claim` is true. After `Pending` it is called with the same claim until it is ready,
    /// or until [`reset`](Self::reset). The claim's bytes may move between calls, so copy what the
    /// engine reads meanwhile.
    ///
    /// # Errors
    /// [`BadSignature`](Refusal::BadSignature) for a false claim, [`Algorithm`](Refusal::Algorithm)
    /// for a kind that it does not check, and [`Engine`](Refusal::Engine) if the engine fails.
    fn poll_verify(&mut self, claim: Claim<'_>) -> Poll<Result<(), Refusal>> {
        Poll::Ready(match claim {
            Claim::Ed25519 { key, message, signature } => {
                self.verify(key, message, signature).then_some(()).ok_or(Refusal::BadSignature)
            }
            Claim::P256 { .. } => Err(Refusal::Algorithm),
        })
    }
}

impl<V: Verifier + ?Sized> Verifier for &mut V {
    fn reset(&mut self) {
        V::reset(self);
    }

    fn update(&mut self, bytes: &[u8]) {
        V::update(self, bytes);
    }

    fn finish(&mut self, digest: &mut [u8; 64]) -> bool {
        V::finish(self, digest)
    }

    fn verify(&mut self, key: &[u8; 32], message: &[u8], signature: &[u8; 64]) -> bool {
        V::verify(self, key, message, signature)
    }

    fn poll_verify(&mut self, claim: Claim<'_>) -> Poll<Result<(), Refusal>> {
        V::poll_verify(self, claim)
    }
}
