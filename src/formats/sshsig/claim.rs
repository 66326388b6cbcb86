//! Reading a release without checking its signature.

use super::Verifier;
#[cfg(feature = "alloc")]
use super::{SignatureCheck, rule::Stamp};
#[cfg(feature = "alloc")]
use crate::{basics::hash::ObjectFormat, formats::object::Kind};

/// Stands for the verifier of an updater that is `insecure`, and so has none.
#[derive(Clone, Copy, Debug, Default)]
pub struct NoVerifier(());

impl Verifier for NoVerifier {
    fn reset(&mut self) {}

    fn update(&mut self, _: &[u8]) {}

    fn finish(&mut self, _: &mut [u8; 64]) -> bool {
        false
    }
}

/// The stamp that a release would have if its signature were good and trusted, and whether that is its
/// tag's or its commit's. A tag that is not signed is only a name for its commit.
#[cfg(feature = "alloc")]
pub(crate) fn claimed_stamp(
    tag: Option<&[u8]>,
    commit: &[u8],
    format: ObjectFormat,
) -> (Stamp, Kind) {
    let claim = |kind, content| {
        (SignatureCheck::new(kind, format).claimed_stamp(content, &mut NoVerifier(())), kind)
    };
    let of_tag = tag.map(|tag| claim(Kind::Tag, tag)).filter(|(stamp, _)| stamp.signer != [0; 4]);
    of_tag.unwrap_or_else(|| claim(Kind::Commit, commit))
}
