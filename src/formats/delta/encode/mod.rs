//! Making deltas that are small after deflate.

mod index;
mod parse;
mod prices;
mod script;

use alloc::vec;
use alloc::vec::Vec;
use core::fmt;

use index::Chains;
use parse::ParseInput;
pub(crate) use parse::Parser;
use prices::Prices;

/// A copy's offset has 32 bits.
const MAX_REACH: usize = u32::MAX as usize;

/// Makes deltas on one base, which it indexes once.
///
/// It weighs each copy against the bytes that it replaces, by what both will take once deflated.
/// Time grows in step with the target's size, whatever the content.
///
/// ```
/// let encoder = gitpack::delta::Encoder::new(b"The quick brown fox jumps over the lazy dog.");
/// let delta = encoder.encode(b"The quick brown fox jumps over the lazy cat.").unwrap();
/// assert_eq!(delta, b"\x2c\x2c\x90\x28\x04cat.");
/// ```
#[derive(Clone)]
pub struct Encoder<'a> {
    base: &'a [u8],
    index: Index,
}

impl<'a> Encoder<'a> {
    /// An encoder for many small changes, as in a history of text. Its index takes up to three
    /// times the size of a base of 1 KiB or more, and at most 32 MiB.
    pub fn new(base: &'a [u8]) -> Self {
        Self { base, index: Index::quick(base) }
    }

    /// An encoder for an update that is made once and downloaded often, such as machine code. It
    /// finds matches from four bytes, and parses again with the prices that its last delta would
    /// get. That takes some tens of times as long, and an index of up to 24 times the base's size,
    /// at most 64 MiB.
    pub fn thorough(base: &'a [u8]) -> Self {
        Self { base, index: Index::thorough(base) }
    }

    /// The delta that turns the base into `target`, not yet deflated. `None` if `target` is empty:
    /// git cannot read back any delta with an empty result.
    pub fn encode(&self, target: &[u8]) -> Option<Vec<u8>> {
        let found = self.index.encode(self.base, target, usize::MAX, &mut Parser::default());
        found.map(|(delta, _)| delta)
    }
}

impl fmt::Debug for Encoder<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Encoder").field("base_size", &self.base.len()).finish_non_exhaustive()
    }
}

/// How hard to search.
#[derive(Clone, Copy)]
struct Effort {
    /// How many places of a key are tried: of eight bytes, and of four.
    tries: [usize; 2],
    /// A match of this length is taken without looking further.
    long: usize,
    /// The search goes on in this many last bytes of a match.
    lookahead: usize,
    /// How much sooner than an open match a new one may end.
    slack: usize,
    /// How many of the latest copies are tried for carrying on.
    shifts: usize,
    /// The search thins out after two to this power bytes without a match.
    patience: u32,
    /// Parses after the first.
    passes: usize,
}

impl Effort {
    const QUICK: Self =
        Self { tries: [8, 0], long: 48, lookahead: 0, slack: 0, shifts: 2, patience: 7, passes: 0 };
    const THOROUGH: Self = Self {
        tries: [32, 16],
        long: 256,
        lookahead: 8,
        slack: 8,
        shifts: 4,
        patience: 10,
        passes: 3,
    };
    /// Where short matches are everywhere and mean nothing, trying them all takes seven times as long and
    /// gains about one percent.
    const CROWDED: Self = Self { tries: [4, 0], passes: 1, ..Self::THOROUGH };
}

/// The index of a base, apart from the base's bytes, and how hard to search it.
#[derive(Clone)]
pub(crate) struct Index {
    chains: Vec<Chains>,
    stride: usize,
    effort: Effort,
}

impl Index {
    pub(crate) fn quick(base: &[u8]) -> Self {
        let stride = match base.len() {
            ..0x400 => 2,
            0x400..0x8000 => 4,
            _ => 8,
        };
        let chains = Chains::new(reachable(base), 8, stride);
        Self { stride: chains.stride(), chains: vec![chains], effort: Effort::QUICK }
    }

    /// Finds only what has stayed in its place, counted from the start or from the end.
    pub(crate) fn none() -> Self {
        Self { stride: 1, chains: Vec::new(), effort: Effort::QUICK }
    }

    pub(crate) fn thorough(base: &[u8]) -> Self {
        let chains = [8, 4].map(|key| Chains::new(reachable(base), key, 1));
        Self { stride: chains[0].stride(), chains: chains.into(), effort: Effort::THOROUGH }
    }

    /// The bytes of heap that it holds.
    pub(crate) fn memory(&self) -> usize {
        self.chains.iter().map(Chains::memory).sum()
    }

    /// A delta on the `base` that was indexed, and a guess at its size after deflate. `None` if the
    /// guess is above `limit`, or `target` is empty.
    pub(crate) fn encode(
        &self,
        base: &[u8],
        target: &[u8],
        limit: usize,
        parser: &mut Parser,
    ) -> Option<(Vec<u8>, usize)> {
        if target.is_empty() {
            return None;
        }
        let is_crowded = self.chains.get(1).is_some_and(Chains::is_crowded);
        let effort = if is_crowded { Effort::CROWDED } else { self.effort };
        let prices = &Prices::GUESS;
        let mut input =
            ParseInput { index: self, effort: &effort, base: reachable(base), target, prices };
        let mut guess = parser.parse(input, limit)?;
        let mut delta = parser.script.spell(base.len(), target);
        // Only the bytes outside long matches are searched, so a small delta can have all the effort.
        if delta.len() < target.len() / 8 {
            input.effort = &self.effort;
        }
        for _ in 0..input.effort.passes {
            let prices = &Prices::learn(&delta);
            guess = parser.parse(ParseInput { prices, ..input }, usize::MAX)?;
            delta = parser.script.spell(base.len(), target);
        }
        Some((delta, guess))
    }
}

fn reachable(base: &[u8]) -> &[u8] {
    base.get(..MAX_REACH).unwrap_or(base)
}
