//! The rule of trust: which object of a release must be signed, and which dates are too early.
//!
//! The updater and the installer both go by it. They differ only in how they get at the bytes.

#[cfg(feature = "fetch")]
use super::key::PublicKey;
use crate::basics::error::Refusal;
use crate::basics::source::after_prefix;

/// The most bytes of a commit or tag that are read before anything is trusted.
#[cfg(feature = "fetch")]
pub(crate) const LARGEST_SIGNED: u64 = 64 << 10;

/// The object that a ref names.
#[derive(Clone, Copy)]
pub(crate) enum Named {
    Commit,
    /// An annotated tag, and whether its own name is the [one that was asked for](tag_name).
    Tag {
        has_name: bool,
    },
}

/// Checks that the signature of the `named` object is the one that counts. No other does: the
/// signature of a commit says nothing of a tag that someone has put on it.
pub(crate) const fn may_vouch(named: Named, is_under_tags: bool) -> Result<(), Refusal> {
    match named {
        Named::Tag { has_name: false } => Err(Refusal::TagName),
        Named::Commit if is_under_tags => Err(Refusal::NotATag),
        _ => Ok(()),
    }
}

/// The name that a tag must have to count for the ref `asked`.
#[inline(never)]
pub(crate) fn tag_name(asked: &[u8]) -> &[u8] {
    let short = after_prefix(asked, b"refs/").unwrap_or(asked);
    after_prefix(short, b"tags/").unwrap_or(asked)
}

/// Whether the name itself says that the ref is a tag.
pub(crate) fn is_under_tags(asked: &[u8]) -> bool {
    tag_name(asked).len() < asked.len()
}

/// The start of a key, by which a stored record names it. Zeros name none.
#[cfg(feature = "fetch")]
pub(crate) type KeyMark = [u8; 4];

#[cfg(feature = "fetch")]
pub(crate) fn key_mark(key: &PublicKey) -> KeyMark {
    key.as_bytes().first_chunk().copied().unwrap_or_default()
}

/// Whether one of `keys` has this mark.
#[cfg(feature = "fetch")]
#[inline(never)]
pub(crate) fn has_key(keys: &[PublicKey], mark: KeyMark) -> bool {
    keys.iter().any(|key| key_mark(key) == mark)
}

/// A certificate's serial, as it is compared and stored: one more than it is, and 0 for none.
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
pub(crate) fn level_of(serial: Option<u64>) -> u64 {
    serial.map_or(0, |serial| serial.saturating_add(1))
}

/// What a verified signature says of a release. All zeros are the stamp of none.
#[cfg(feature = "fetch")]
#[derive(Clone, Copy)]
pub(crate) struct Stamp {
    pub(crate) date: u64,
    /// The [level](level_of) of the certificate's serial.
    pub(crate) serial: u64,
    /// The trusted key or authority.
    pub(crate) signer: KeyMark,
}

#[cfg(feature = "fetch")]
impl Stamp {
    /// Whether its key is known, and is no longer trusted. Its date then no longer counts.
    pub(crate) fn is_withdrawn(&self, keys: &[PublicKey]) -> bool {
        self.signer != [0; 4] && !has_key(keys, self.signer)
    }

    /// Whether taking it after `earlier` does not go back. A higher serial of the same authority is
    /// later whatever its date, which undoes a wrong one. An unknown serial undoes nothing.
    #[inline(never)]
    pub(crate) fn follows(&self, earlier: &Self) -> bool {
        let is_recertified = earlier.serial != 0 && self.serial > earlier.serial;
        self.date >= earlier.date || (is_recertified && self.signer == earlier.signer)
    }
}
