//! A signature's bytes, and their check.
//!
//! ```text
//! "SSHSIG", version 1 in 4 bytes
//! string  the public key, or a certificate
//! string  namespace: "git"
//! string  reserved: empty
//! string  hash: "sha512"
//! string  the key's signature
//! ```
//!
//! The message that is signed is `"SSHSIG"`, then namespace, reserved, hash and the digest of the
//! content, as strings.

use core::task::{Poll, ready};

use super::key::{PublicKey, Signer};
use super::scheme::unsupported;
use super::verifier::Verifier;
use super::wire::Fields;
use crate::basics::error::Refusal;
use crate::basics::source::copy_front;

const START: &[u8; 10] = b"SSHSIG\0\0\0\x01";
const MESSAGE_START: &[u8; 31] = b"SSHSIG\0\0\0\x03git\0\0\0\0\0\0\0\x06sha512\0\0\0\x40";

/// A certificate is kept whole, since Ed25519 hashes the authority's signature before the bytes that
/// it signs. With P-256 for both keys and the usual extensions, this leaves 128 bytes for names.
const LONGEST: usize = 832;

#[derive(Clone)]
#[repr(C)] // Small fields first, where a Cortex-M0 reaches them with one instruction.
pub(super) struct Blob {
    has_digest: bool,
    is_certificate_verified: bool,
    len: u16,
    digest: [u8; 64],
    bytes: [u8; LONGEST],
}

impl Blob {
    pub(super) const EMPTY: Self = Self {
        has_digest: false,
        is_certificate_verified: false,
        len: 0,
        digest: [0; 64],
        bytes: [0; LONGEST],
    };

    pub(super) fn push(&mut self, byte: u8) -> Result<(), Refusal> {
        let Some(free) = self.bytes.get_mut(usize::from(self.len)) else {
            return Err(match self.why_unknown() {
                Refusal::UnknownKey | Refusal::Certificate => Refusal::LongSignature,
                other => other,
            });
        };
        *free = byte;
        self.len += 1;
        Ok(())
    }

    /// Why the signature's key is none of the trusted ones, by its type.
    #[inline(never)]
    fn why_unknown(&self) -> Refusal {
        Fields(&self.bytes[START.len() + 4..]).next_string().map_or(Refusal::Malformed, unsupported)
    }

    /// The point of the key that it names, or of that key's authority with the serial.
    #[cfg(all(feature = "alloc", feature = "fetch", feature = "embedded-storage"))]
    pub(super) fn claimed_signer(&self) -> Option<(&[u8], Option<u64>)> {
        let (key, _) = parse(self.bytes.get(..usize::from(self.len))?).ok()?;
        let issuer = super::certificate::issuer(key);
        let point = super::key::point_of(issuer.map_or(key, |(authority, _)| authority))?;
        Some((point, issuer.map(|(_, serial)| serial)))
    }

    /// Checks a whole blob against the hash that is under way.
    pub(super) fn poll_signer(
        &mut self,
        keys: &[PublicKey],
        date: u64,
        verifier: &mut dyn Verifier,
    ) -> Poll<Result<Signer, Refusal>> {
        let (key, signature) = parse(self.bytes.get(..usize::from(self.len)).unwrap_or(&[]))?;
        if !self.has_digest && !verifier.finish(&mut self.digest) {
            return Poll::Ready(Err(Refusal::Engine));
        }
        self.has_digest = true;

        let listed = keys.iter().enumerate().find(|(_, it)| !it.is_authority() && it.wire() == key);
        let (signer, key) = if let Some((index, key)) = listed {
            (Signer { index, serial: None }, key.key())
        } else if let Some(authority) = keys.iter().find_map(|key| key.authority.as_ref()) {
            let is_verified = &mut self.is_certificate_verified;
            ready!((authority.poll_certified)(key, keys, date, is_verified, verifier))?
        } else {
            return Poll::Ready(Err(self.why_unknown()));
        };

        let mut message = [0; MESSAGE_START.len() + 64];
        let mut free = &mut message[..];
        copy_front(&mut free, MESSAGE_START);
        copy_front(&mut free, &self.digest);
        key.poll_verify(&message, signature, verifier).map_ok(|()| signer)
    }
}

/// The key and its signature.
fn parse(blob: &[u8]) -> Result<(&[u8], &[u8]), Refusal> {
    let mut fields = Fields(blob.strip_prefix(START).ok_or(Refusal::Malformed)?);
    let key = fields.string()?;
    fields.expect(b"git", Refusal::Namespace)?;
    fields.expect(b"", Refusal::Malformed)?;
    fields.expect(b"sha512", Refusal::Hash)?;
    let signature = fields.string()?;
    fields.end()?;
    Ok((key, signature))
}
