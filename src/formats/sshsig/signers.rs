//! The trusted keys with their verifier, and checks of objects that are in memory.

use super::check::SignatureCheck;
#[cfg(feature = "ed25519")]
use super::ed25519::Ed25519;
use super::key::PublicKey;
use super::rule::{Named, is_under_tags, may_vouch, tag_name};
use super::verifier::Verifier;
use crate::basics::error::Refusal;
use crate::basics::hash::{ObjectFormat, ObjectId};
use crate::formats::object::{Commit, Kind, Tag};

/// Whose signatures are trusted, and the verifier that checks them. Any one of the keys is enough.
///
/// ```
/// # #[cfg(feature = "ed25519")] {
/// use gitpack::sshsig::{PublicKey, Refusal, Signers};
/// use gitpack::{Sha1Id, object::Commit};
///
/// fn is_ours(commit: &Commit<Sha1Id>, keys: &[PublicKey]) -> Result<(), Refusal> {
///     Signers::new(keys).verify_commit(commit).map(|_which_key| ())
/// }
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Signers<'a, #[cfg(feature = "ed25519")] V = Ed25519, #[cfg(not(feature = "ed25519"))] V>
{
    keys: &'a [PublicKey],
    verifier: V,
}

#[cfg(feature = "ed25519")]
impl<'a> Signers<'a> {
    /// Trusts `keys`, and checks Ed25519 in software.
    pub const fn new(keys: &'a [PublicKey]) -> Self {
        Self::with_verifier(keys, Ed25519::new())
    }
}

impl<'a, V: Verifier> Signers<'a, V> {
    /// Trusts `keys`, and checks with `verifier`.
    pub const fn with_verifier(keys: &'a [PublicKey], verifier: V) -> Self {
        Self { keys, verifier }
    }

    /// The keys and the verifier, as a [`SignatureCheck`] takes them.
    pub const fn parts(&mut self) -> (&'a [PublicKey], &mut V) {
        (self.keys, &mut self.verifier)
    }

    #[cfg(all(feature = "fetch", feature = "embedded-storage"))]
    pub(crate) fn into_parts(self) -> (&'a [PublicKey], V) {
        (self.keys, self.verifier)
    }

    /// Tells which key signed `commit`, like `git verify-commit`.
    ///
    /// # Errors
    /// Why it is not to be trusted.
    pub fn verify_commit<I: ObjectId>(&mut self, commit: &Commit<I>) -> Result<usize, Refusal> {
        self.verify(Kind::Commit, I::FORMAT, commit.bytes()).map(|(index, _)| index)
    }

    /// Tells which key signed `tag`, like `git verify-tag`. It does not look at the tag's name.
    ///
    /// # Errors
    /// Why it is not to be trusted.
    pub fn verify_tag<I: ObjectId>(&mut self, tag: &Tag<I>) -> Result<usize, Refusal> {
        self.verify(Kind::Tag, I::FORMAT, tag.bytes()).map(|(index, _)| index)
    }

    /// Tells which key signed a release: the annotated `tag` that was found under the ref `asked`,
    /// or if there is none, the `commit`. The caller has made sure that the tag leads to the commit.
    ///
    /// `asked` is `None` for a release that was asked for by its id. Give the ref's full name, since
    /// a short one does not tell that a commit was found under `refs/tags`.
    ///
    /// # Errors
    /// [`Refusal::TagName`] unless the tag has the name that was asked for, or a server could hand
    /// out `v1` as `v2`. [`Refusal::NotATag`] for a ref under `refs/tags` with no tag. Else why the
    /// signature is not to be trusted.
    pub fn verify_release<I: ObjectId>(
        &mut self,
        asked: Option<&str>,
        commit: &Commit<I>,
        tag: Option<&Tag<I>>,
    ) -> Result<usize, Refusal> {
        let asked = asked.map(str::as_bytes);
        self.verify_named(asked, false, commit, tag).map(|(index, _)| index)
    }

    /// [`verify_release`](Self::verify_release) for any name, which may be known to be a tag's
    /// although it is short. Gives the signed date too.
    pub(crate) fn verify_named<I: ObjectId>(
        &mut self,
        asked: Option<&[u8]>,
        is_tag: bool,
        commit: &Commit<I>,
        tag: Option<&Tag<I>>,
    ) -> Result<(usize, u64), Refusal> {
        let (named, kind, bytes) = match tag {
            Some(tag) => {
                let has_name = asked.is_none_or(|asked| tag_name(asked) == tag.name());
                (Named::Tag { has_name }, Kind::Tag, tag.bytes())
            }
            None => (Named::Commit, Kind::Commit, commit.bytes()),
        };
        may_vouch(named, asked.is_some_and(|asked| is_tag || is_under_tags(asked)))?;
        self.verify(kind, I::FORMAT, bytes)
    }

    /// The index of the key, and the signed date.
    fn verify(
        &mut self,
        kind: Kind,
        format: ObjectFormat,
        bytes: &[u8],
    ) -> Result<(usize, u64), Refusal> {
        let mut check = SignatureCheck::new(kind, format);
        check.push(bytes, &mut self.verifier);
        Ok((check.finish(self.keys, &mut self.verifier)?, check.date()))
    }
}
