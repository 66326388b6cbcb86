//! The types of key, and what each signs. A key and a signature both start with the type's name.
//!
//! ```text
//! type                          the key goes on with        the signature goes on with
//! ssh-ed25519                   string 32 bytes             string 64 bytes
//! sk-ssh-ed25519@openssh.com    the same, string            the same, flags in 1 byte,
//!                               application                 counter in 4
//! ecdsa-sha2-nistp256           string "nistp256",          string { string r, string s }
//!                               string { 4, x, y }
//! ```

use core::task::Poll;

use super::sha256::sha256;
use super::verifier::{Claim, Verifier};
use super::wire::Fields;
use crate::basics::error::Refusal;
use crate::basics::source::copy_front;

type Verdict = Poll<Result<(), Refusal>>;

/// A type of key. Keys point to theirs, so a program links only the types that it trusts.
pub(super) struct Scheme {
    pub(super) name: &'static [u8],
    /// Takes the fields of a key and of a signature that follow the name, and the message.
    verify: fn(Fields, Fields, &[u8], &mut dyn Verifier) -> Verdict,
}

pub(super) const ED25519: &Scheme = &Scheme { name: b"ssh-ed25519", verify: ed25519 };
pub(super) const SECURITY_KEY: &Scheme =
    &Scheme { name: b"sk-ssh-ed25519@openssh.com", verify: security_key };
pub(super) const P256: &Scheme = &Scheme { name: b"ecdsa-sha2-nistp256", verify: p256 };

/// A key that is trusted or certified.
#[derive(Clone, Copy)]
pub(super) struct Key<'a> {
    pub(super) scheme: &'static Scheme,
    /// What follows the type's name.
    pub(super) fields: Fields<'a>,
}

impl Key<'_> {
    pub(super) fn poll_verify(
        self,
        message: &[u8],
        signature: &[u8],
        verifier: &mut dyn Verifier,
    ) -> Verdict {
        let mut signature = Fields(signature);
        signature.expect(self.scheme.name, Refusal::Malformed)?;
        (self.scheme.verify)(self.fields, signature, message, verifier)
    }
}

/// Why a key of the type `name` cannot be trusted, or `UnknownKey` if it could be.
pub(super) const fn unsupported(name: &[u8]) -> Refusal {
    // Lengths tell the names apart with the least flash.
    match (name.len(), name.last()) {
        (11 | 26, _) | (19, Some(b'6')) => Refusal::UnknownKey,
        // `ssh-rsa` and `ssh-dss`, and their certificates
        (7 | 28, _) => Refusal::Rsa,
        // `ecdsa-sha2-nistp384` and its like, `sk-ecdsa-sha2-nistp256@openssh.com`, its certificate
        (19 | 34 | 43, _) => Refusal::Ecdsa,
        // The other types with `-cert-v01@openssh.com`
        (32 | 35 | 40, _) => Refusal::Certificate,
        _ => Refusal::KeyType,
    }
}

fn ed25519(
    mut key: Fields,
    mut signature: Fields,
    message: &[u8],
    verifier: &mut dyn Verifier,
) -> Verdict {
    let (Ok(key), Ok(bytes), []) =
        (key.string()?.try_into(), signature.string()?.try_into(), signature.0)
    else {
        return Poll::Ready(Err(Refusal::Malformed));
    };
    verifier.poll_verify(Claim::Ed25519 { key, message, signature: bytes })
}

/// A security key signs its application's SHA-256, the flags, the counter and the message's SHA-256.
/// Like `ssh-keygen -Y verify`, this asks nothing of the flags and the counter but that they are signed.
fn security_key(
    key: Fields,
    signature: Fields,
    message: &[u8],
    verifier: &mut dyn Verifier,
) -> Verdict {
    let mut rest = key;
    rest.string()?;
    let application = rest.string()?;
    let (signature, flags) = signature.0.split_last_chunk::<5>().ok_or(Refusal::Malformed)?;
    let mut wrapped = [0; 32 + 5 + 32];
    let mut free = &mut wrapped[..];
    for part in [&sha256(application)[..], flags, &sha256(message)] {
        copy_front(&mut free, part);
    }
    ed25519(key, Fields(signature), &wrapped, verifier)
}

fn p256(
    mut key: Fields,
    mut signature: Fields,
    message: &[u8],
    verifier: &mut dyn Verifier,
) -> Verdict {
    key.expect(b"nistp256", Refusal::Malformed)?;
    let key = key.string()?.strip_prefix(&[4]).and_then(|point| point.try_into().ok());
    let key = key.ok_or(Refusal::Malformed)?;
    let mut numbers = Fields(signature.string()?);
    signature.end()?;
    let mut both = [0; 64];
    for half in both.as_chunks_mut().0 {
        read_integer(numbers.string()?, half)?;
    }
    numbers.end()?;
    verifier.poll_verify(Claim::P256 { key, digest: &sha256(message), signature: &both })
}

/// SSH's integers have a sign, and any number of bytes.
fn read_integer(bytes: &[u8], to: &mut [u8; 32]) -> Result<(), Refusal> {
    let mut lowest_first = bytes.iter().rev();
    to.iter_mut().rev().zip(&mut lowest_first).for_each(|(to, byte)| *to = *byte);
    let is_negative = matches!(bytes, [0x80..=0xff, ..]);
    if is_negative || lowest_first.any(|byte| *byte != 0) {
        Err(Refusal::Malformed)
    } else {
        Ok(())
    }
}
