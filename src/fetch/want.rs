//! What to fetch, and how a short name finds its ref.

use crate::hash::ObjectId;

/// What may stand before a short name. The first that names a ref wins, as in git.
pub(super) const REF_RULES: [&[u8]; 4] = [b"", b"refs/", b"refs/tags/", b"refs/heads/"];

/// What to fetch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Want<'a, I> {
    /// Whatever the other side has under this name: `main`, `v1.2`, `HEAD` or `refs/heads/main`.
    /// A tag wins over a branch of the same name, as in git.
    Ref(&'a str),
    /// This commit or tag and no other, whatever the other side's refs say.
    Id(I),
}

impl<'a, I: ObjectId> From<&'a str> for Want<'a, I> {
    fn from(name: &'a str) -> Self {
        Self::Ref(name)
    }
}

/// Compares a ref's name, byte by byte, with a short name under every rule at once.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct NameMatch {
    len: usize,
    /// A bit for each rule that the bytes so far contradict.
    failed: u8,
}

impl NameMatch {
    pub(super) fn push(&mut self, short: &str, byte: u8) {
        for (bit, rule) in [1, 2, 4, 8].into_iter().zip(REF_RULES) {
            let expected = match self.len.checked_sub(rule.len()) {
                Some(at) => short.as_bytes().get(at),
                None => rule.get(self.len),
            };
            if expected != Some(&byte) {
                self.failed |= bit;
            }
        }
        self.len = self.len.saturating_add(1);
    }

    /// The rank of the rule under which the names are equal: lower is better.
    pub(super) fn rank(&self, short: &str) -> Option<u8> {
        let rule_len = self.len.checked_sub(short.len())?;
        let mut rules = [1, 2, 4, 8].into_iter().zip(REF_RULES);
        rules
            .find(|(bit, rule)| self.failed & bit == 0 && rule.len() == rule_len)
            .map(|(bit, _)| bit)
    }
}
