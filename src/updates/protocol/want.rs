//! What to fetch, and how a short name finds its ref.

use crate::basics::error::Misuse;
use crate::basics::hash::ObjectId;
use crate::formats::bundle::REF_PATTERNS;

/// What to fetch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Want<'a, I> {
    /// Whatever the other side has under this name: `main`, `v1.2`, `HEAD` or `refs/heads/main`.
    /// A short name that a server has both as a branch and as a tag is
    /// [`AmbiguousRef`](crate::ErrorKind::AmbiguousRef). A name that starts with `refs/` never is, and
    /// is the cheapest to ask for.
    Ref(&'a str),
    /// The same for a name that need not be UTF-8.
    RefBytes(&'a [u8]),
    /// This commit or tag and no other, whatever the other side's refs say. A
    /// [`Session`](super::Session) takes a tree's or a blob's id too.
    Id(I),
}

impl<'a, I: ObjectId> From<&'a str> for Want<'a, I> {
    fn from(name: &'a str) -> Self {
        Self::Ref(name)
    }
}

impl<'a, I> Want<'a, I> {
    pub(crate) const fn name(&self) -> Option<&'a [u8]> {
        match self {
            Self::Ref(name) => Some(name.as_bytes()),
            Self::RefBytes(name) => Some(name),
            Self::Id(_) => None,
        }
    }
}

/// No file system holds a longer ref, and every request line has room for it.
const MAX_WORD: usize = 4096;

/// Checks that a ref's name or a filter can stand in a request.
pub(crate) fn check_word(word: &[u8]) -> Result<&[u8], Misuse> {
    let is_plain = |byte: &u8| *byte > b' ' && *byte != 0x7f;
    let bad = word.is_empty() || word.len() > MAX_WORD || !word.iter().all(is_plain);
    if bad { Err(Misuse::Name) } else { Ok(word) }
}

/// The patterns under which a name is looked for. A full name stands for itself alone.
pub(crate) fn patterns(name: &[u8]) -> &'static [(&'static str, &'static str)] {
    match &REF_PATTERNS {
        [itself, ..] if name.starts_with(b"refs/") => core::slice::from_ref(itself),
        all => all,
    }
}

/// The bit of the pattern `refs/tags/`.
#[cfg(feature = "embedded-storage")]
pub(crate) const UNDER_TAGS: u8 = 0b100;

/// Whether a name that was found under the patterns with these bits could mean two things. Whoever
/// may push a tag must not be able to displace a branch with it.
pub(crate) const fn is_ambiguous(found: u8) -> bool {
    const ITSELF: u8 = 1;
    const BELOW_REFS_TAGS_OR_HEADS: u8 = 0b1110;
    let rivals = found & BELOW_REFS_TAGS_OR_HEADS;
    found & ITSELF == 0 && rivals != 0 && !rivals.is_power_of_two()
}

/// Compares a ref's name, byte by byte, with a short name under every pattern at once.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NameMatch {
    /// Every pattern has failed long before this wraps.
    len: u16,
    /// A bit for each pattern that the bytes so far contradict.
    failed: u8,
}

impl NameMatch {
    pub(crate) const fn new() -> Self {
        Self { len: 0, failed: 0 }
    }

    pub(crate) fn push(&mut self, short: &[u8], byte: u8) {
        self.failed = !self.fitting(short, Some(byte));
        self.len = self.len.wrapping_add(1);
    }

    /// The rank of the pattern under which the names are equal. The lowest wins, as in git.
    pub(crate) fn rank(&self, short: &[u8]) -> Option<u8> {
        let equal = self.fitting(short, None);
        (equal != 0).then_some(equal & equal.wrapping_neg())
    }

    /// A bit for each pattern whose full name goes on with `next`, or ends if that is `None`.
    fn fitting(&self, short: &[u8], next: Option<u8>) -> u8 {
        let (mut fitting, mut bit) = (0, 1u8);
        for (before, after) in patterns(short) {
            let mut at = usize::from(self.len);
            let expected = [before.as_bytes(), short, after.as_bytes()].iter().find_map(|part| {
                let byte = part.get(at).copied();
                at = at.wrapping_sub(part.len());
                byte
            });
            if expected == next {
                fitting |= bit;
            }
            bit <<= 1;
        }
        fitting & !self.failed
    }
}
