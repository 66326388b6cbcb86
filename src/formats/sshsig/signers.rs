//! The trusted keys with their verifier, and checks of objects that are in memory.

use super::check::SignatureCheck;
#[cfg(feature = "ed25519")]
use super::ed25519::Ed25519;
use super::key::PublicKey;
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
        self.verify(Kind::Commit, I::FORMAT, commit.bytes())
    }

    /// Tells which key signed `tag`, like `git verify-tag`. It does not look at the tag's name.
    ///
    /// # Errors
    /// Why it is not to be trusted.
    pub fn verify_tag<I: ObjectId>(&mut self, tag: &Tag<I>) -> Result<usize, Refusal> {
        self.verify(Kind::Tag, I::FORMAT, tag.bytes())
    }

    /// Tells which key signed a release: its `commit`, or else the annotated `tag` that was found
    /// under the ref `asked`. The caller has made sure that the tag leads to the commit. `asked` is
    /// `None` for a release that was asked for by its id.
    ///
    /// # Errors
    /// [`Refusal::TagName`] unless the tag has the name that was asked for, whoever signed what:
    /// or a server could hand out `v1` as `v2`. Else why the tag is not to be trusted, or if that
    /// is not signed, why the commit is not.
    pub fn verify_release<I: ObjectId>(
        &mut self,
        asked: Option<&str>,
        commit: &Commit<I>,
        tag: Option<&Tag<I>>,
    ) -> Result<usize, Refusal> {
        self.verify_named(asked.map(str::as_bytes), commit, tag)
    }

    /// [`verify_release`](Self::verify_release) for a name that need not be UTF-8.
    pub(crate) fn verify_named<I: ObjectId>(
        &mut self,
        asked: Option<&[u8]>,
        commit: &Commit<I>,
        tag: Option<&Tag<I>>,
    ) -> Result<usize, Refusal> {
        let Some(tag) = tag else { return self.verify_commit(commit) };
        let is_named = |asked: &[u8]| {
            matches!(asked.strip_suffix(tag.name()), Some(b"" | b"tags/" | b"refs/tags/"))
        };
        if !asked.is_none_or(is_named) {
            return Err(Refusal::TagName);
        }
        self.verify_tag(tag).or_else(|of_tag| {
            let reason = |of_commit| if of_tag == Refusal::Unsigned { of_commit } else { of_tag };
            self.verify_commit(commit).map_err(reason)
        })
    }

    fn verify(&mut self, kind: Kind, format: ObjectFormat, bytes: &[u8]) -> Result<usize, Refusal> {
        let mut check = SignatureCheck::new(kind, format);
        check.push(bytes, &mut self.verifier);
        check.finish(self.keys, &mut self.verifier)
    }
}
