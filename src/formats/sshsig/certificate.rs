//! A key that an authority has certified, as `ssh-keygen -s` writes it.
//!
//! ```text
//! string   the type, ending in "-cert-v01@openssh.com"
//! string   a nonce
//!          the key, without its type's name
//! 8 bytes  the serial
//! 4 bytes  1 for a user, 2 for a host
//! string   an id, which is only a label
//! string   { string a principal }...
//! 8 bytes  the first second in which it is valid
//! 8 bytes  the first second in which it is valid no more
//! string   critical options: { string name, string value }...
//! string   extensions, likewise
//! string   reserved
//! string   the authority's key
//! string   the authority's signature of all the above
//! ```

use core::task::{Poll, ready};

use super::key::{Authority, PublicKey, Signer, is_published};
use super::scheme::{ED25519, Key, P256, SECURITY_KEY, unsupported};
use super::verifier::Verifier;
use super::wire::Fields;
use crate::basics::error::Refusal;

impl PublicKey {
    /// This key as an authority, like git's line `PRINCIPAL cert-authority KEY`. It vouches for each
    /// key that it has certified for exactly this `principal`. Its own signature of a release does
    /// not count.
    ///
    /// ```
    /// use gitpack::sshsig::PublicKey;
    ///
    /// const ROOT: PublicKey = PublicKey::from_static(include_str!("../../../release.pub"));
    /// const KEYS: &[PublicKey] = &[ROOT.authority_for("stable")];
    /// ```
    #[must_use]
    pub const fn authority_for(self, principal: &'static str) -> Self {
        self.authority_matching(principal, |ours, theirs| ours.as_bytes() == theirs)
    }

    /// This key as an authority for several principals. `matches` is given `patterns` and each
    /// principal of a certificate, and tells whether that one will do.
    #[must_use]
    pub const fn authority_matching(
        mut self,
        patterns: &'static str,
        matches: fn(&str, &[u8]) -> bool,
    ) -> Self {
        self.authority = Some(Authority { principals: patterns, matches, poll_certified });
        self
    }
}

/// The key in `certificate`, if an authority among `keys` vouches for it at `date`. `is_verified`
/// remembers between polls that the authority's signature is good.
fn poll_certified<'a>(
    certificate: &'a [u8],
    keys: &[PublicKey],
    date: u64,
    is_verified: &mut bool,
    verifier: &mut dyn Verifier,
) -> Poll<Result<(Signer, Key<'a>), Refusal>> {
    if keys.iter().any(|key| key.wire() == certificate) {
        return Poll::Ready(Err(Refusal::ByAuthority));
    }
    let certificate = Certificate::parse(certificate)?;
    let (index, authority) = certificate.find_authority(keys)?;
    certificate.check_terms(date)?;
    if !*is_verified {
        let verdict =
            authority.key().poll_verify(certificate.signed, certificate.signature, verifier);
        ready!(verdict).map_err(|refusal| match refusal {
            Refusal::BadSignature => Refusal::ForgedCertificate,
            other => other,
        })?;
        *is_verified = true;
    }
    Poll::Ready(Ok((Signer { index, serial: Some(certificate.serial) }, certificate.key)))
}

/// The authority and the serial that a certificate names. Nothing is verified.
#[cfg(all(feature = "alloc", feature = "fetch", feature = "embedded-storage"))]
pub(super) fn issuer(certificate: &[u8]) -> Option<(&[u8], u64)> {
    Certificate::parse(certificate).ok().map(|it| (it.authority, it.serial))
}

struct Certificate<'a> {
    key: Key<'a>,
    serial: u64,
    is_for_user: bool,
    principals: Fields<'a>,
    valid_from: u64,
    valid_before: u64,
    critical_options: &'a [u8],
    authority: &'a [u8],
    signed: &'a [u8],
    signature: &'a [u8],
}

impl<'a> Certificate<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Self, Refusal> {
        let mut fields = Fields(bytes);
        let key = read_key(&mut fields)?;
        let serial = fields.number()?;
        let is_for_user = u32::from_be_bytes(*fields.array()?) == 1;
        let id = fields.string()?;
        let principals = Fields(fields.string()?);
        let valid_from = fields.number()?;
        let valid_before = fields.number()?;
        let critical_options = fields.string()?;
        let mut extensions = Fields(fields.string()?);
        let _reserved = fields.string()?;
        let authority = fields.string()?;
        let signed = fields.since(Fields(bytes));
        let signature = fields.string()?;
        fields.end()?;

        while !extensions.0.is_empty() {
            let (_name, _value) = (extensions.string()?, extensions.string()?);
        }
        // Git passes principals on as a list with commas, and then as lines.
        let is_separator = |byte| matches!(byte, &(0 | b',' | b'\r' | b'\n'));
        let mut rest = principals;
        while !rest.0.is_empty() {
            let principal = rest.string()?;
            if principal.is_empty() || principal.iter().any(is_separator) {
                return Err(Refusal::Malformed);
            }
        }
        if id.contains(&0) {
            return Err(Refusal::Malformed);
        }
        Ok(Self {
            key,
            serial,
            is_for_user,
            principals,
            valid_from,
            valid_before,
            critical_options,
            authority,
            signed,
            signature,
        })
    }

    /// The first of `keys` that is its authority for one of its principals.
    fn find_authority<'k>(&self, keys: &'k [PublicKey]) -> Result<(usize, &'k PublicKey), Refusal> {
        let mut refusal = Refusal::Certificate;
        for (index, key) in keys.iter().enumerate().filter(|(_, key)| key.wire() == self.authority)
        {
            let Some(authority) = key.authority else { continue };
            let mut principals = self.principals;
            while let Some(principal) = principals.next_string() {
                if (authority.matches)(authority.principals, principal) {
                    return Ok((index, key));
                }
            }
            refusal = Refusal::Principal;
        }
        Err(refusal)
    }

    fn check_terms(&self, date: u64) -> Result<(), Refusal> {
        Err(match date {
            _ if !self.is_for_user => Refusal::HostCertificate,
            // Git ignores them. But an authority that sets one means that it must be obeyed.
            _ if !self.critical_options.is_empty() => Refusal::CriticalOption,
            // For this date git asks its clock.
            0 => Refusal::Date,
            _ if date < self.valid_from => Refusal::NotYetValid,
            _ if date >= self.valid_before => Refusal::Expired,
            _ => return Ok(()),
        })
    }
}

/// Reads a certificate up to its serial.
fn read_key<'a>(fields: &mut Fields<'a>) -> Result<Key<'a>, Refusal> {
    let name = fields.string()?;
    let (scheme, has_two_strings) = match name.strip_suffix(b"-cert-v01@openssh.com") {
        Some(b"ssh-ed25519") => (ED25519, false),
        Some(b"sk-ssh-ed25519") => (SECURITY_KEY, true),
        Some(b"ecdsa-sha2-nistp256") => (P256, true),
        Some([b'e', b'c', ..]) => return Err(Refusal::Ecdsa),
        _ => return Err(unsupported(name)),
    };
    let _nonce = fields.string()?;
    let start = *fields;
    if is_published(fields.string()?) {
        return Err(Refusal::PublishedKey);
    }
    // OpenSSH reads a security key's application as a C string.
    if has_two_strings && fields.string()?.contains(&0) && scheme.name == SECURITY_KEY.name {
        return Err(Refusal::Malformed);
    }
    Ok(Key { scheme, fields: Fields(fields.since(start)) })
}
