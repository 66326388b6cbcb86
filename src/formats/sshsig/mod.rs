//! Checking who signed a commit or tag: the SSH signatures of `git commit -S` and `git tag -s`, by an
//! Ed25519 or P-256 key that is trusted itself or certified by a trusted authority.
//!
//! [`Signers`] holds the trusted keys and checks an object that is in memory. [`SignatureCheck`]
//! takes one in pieces. The arithmetic is a [`Verifier`]'s: a chip's own, `Ed25519` with the
//! feature `ed25519`, or `P256` and `Software` with the feature `p256`.
//!
//! `git verify-commit` and `git verify-tag` are the judges; `docs/signing.md` lists where this
//! differs. A signature does not sign itself, so anyone can make an object of another id that is as
//! well signed: tell releases apart by what they hold.

mod armor;
mod blob;
mod certificate;
mod check;
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
pub(crate) mod claim;
mod date;
#[cfg(feature = "ed25519")]
mod ed25519;
mod key;
#[cfg(feature = "p256")]
mod p256;
pub(crate) mod rule;
mod scheme;
mod sha256;
mod signers;
mod text;
mod verifier;
mod wire;

#[doc(no_inline)]
pub use crate::basics::error::Refusal;
pub use check::SignatureCheck;
#[cfg(feature = "ed25519")]
pub use ed25519::Ed25519;
pub use key::PublicKey;
#[cfg(feature = "p256")]
pub use p256::{P256, Software};
pub use signers::Signers;
pub use verifier::{Claim, Verifier};
