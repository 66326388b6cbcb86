//! The date by which signed releases are ordered.

use crate::basics::error::Refusal;
use crate::basics::hash::ObjectId;
use crate::formats::object::{Commit, Tag};
use crate::formats::sshsig::rule::{KeyMark, Stamp, key_mark};
use crate::formats::sshsig::{PublicKey, Signers, Verifier};
use crate::updates::protocol::want::Want;

/// When a release was signed, and by which key. The date is the tagger's for a tag, and else the
/// committer's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SignedDate {
    seconds: u64,
    signer: KeyMark,
}

impl SignedDate {
    /// A date that was stored as its [`seconds`](Self::seconds) and its [`signer`](Self::signer).
    pub const fn new(seconds: u64, signer: [u8; 4]) -> Self {
        Self { seconds, signer }
    }

    /// Checks a release in memory by the rule of [`Signers::verify_release`], and gives its date.
    ///
    /// # Errors
    /// As for that.
    pub fn of_release<I: ObjectId>(
        signers: &mut Signers<'_, impl Verifier>,
        asked: Want<'_, I>,
        commit: &Commit<I>,
        tag: Option<&Tag<I>>,
    ) -> Result<Self, Refusal> {
        let (index, seconds) = signers.verify_named(asked.name(), false, commit, tag)?;
        Ok(Self::by_key(signers.parts().0, index, seconds))
    }

    pub(super) fn by_key(keys: &[PublicKey], index: usize, seconds: u64) -> Self {
        Self { seconds, signer: keys.get(index).map(key_mark).unwrap_or_default() }
    }

    /// The date in Unix seconds.
    pub const fn seconds(&self) -> u64 {
        self.seconds
    }

    /// The first four [bytes](PublicKey::as_bytes) of the key, or zeros if that is not known.
    pub const fn signer(&self) -> [u8; 4] {
        self.signer
    }

    /// Whether a release of this date may follow the `installed` one: it is not older, or the key
    /// that signed the installed one is known and is not among `keys`.
    pub fn follows(&self, installed: &Self, keys: &[PublicKey]) -> bool {
        installed.is_withdrawn(keys) || self.stamp().follows(&installed.stamp())
    }

    pub(super) fn is_withdrawn(&self, keys: &[PublicKey]) -> bool {
        self.stamp().is_withdrawn(keys)
    }

    const fn stamp(&self) -> Stamp {
        Stamp { date: self.seconds, serial: 0, signer: self.signer }
    }
}
