//! Searching for the shortest deflate stream.
//!
//! zlib takes matches greedily, ends a block when its buffer is full, and leaves the last 262 bytes
//! of its window unused. Here matches are chosen by their price in the block's own code, blocks end
//! where the statistics change, and the whole window counts.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use super::block::{Block, DISTANCES, SYMBOLS, Symbol, Token, count, fixed_length};
use super::huffman::Bits;
use super::measure::{BIT, common_prefix, fine_log2, log2};

const MAX_MATCH: usize = 258;
/// Earlier places that are compared with each place.
const TRIES: usize = 128;
/// Blocks end at multiples of this many tokens, and hold at most `MAX_GRAINS` of them.
const GRAIN: usize = 256;
const MAX_GRAINS: usize = 96;
/// Parses of a block, each under the code that the last one gave.
const ROUNDS: usize = 4;

type Prices = [u32; SYMBOLS];

/// Appends the raw deflate stream of `data`, whose matches reach at most `window` bytes back.
/// Unless it is the `last` part, further blocks may follow it.
pub(super) fn deflate(data: &[u8], window: usize, last: bool, out: &mut Vec<u8>) {
    let matches = Matches::find(data, window);
    let fixed = core::array::from_fn(|symbol| u32::from(fixed_length(symbol)) * BIT);
    let mut tokens = matches.parse(0..data.len(), &fixed);
    let mut blocks = Vec::new();
    // Better tokens show better places to split, so the whole is done twice.
    for _ in 0..2 {
        let mut start = 0;
        blocks.clear();
        for part in split(&tokens) {
            let end = start + part.iter().map(|token| usize::from(token.len)).sum::<usize>();
            blocks.push((start..end, matches.refine(start..end, part)));
            start = end;
        }
        tokens = blocks.iter().flat_map(|(_, block)| block.tokens()).copied().collect();
    }
    let mut bits = Bits::new(out);
    for (range, block) in blocks {
        block.write(&data[range.clone()], last && range.end == data.len(), &mut bits);
    }
    if !last {
        // An empty stored block ends at a whole byte.
        bits.put(0, 3);
        bits.align();
        bits.put(0, 16);
        bits.put(0xffff, 16);
    }
    bits.align();
}

/// For each place, the nearest match of each length that can be had, shortest first.
struct Matches<'a> {
    data: &'a [u8],
    starts: Vec<u32>,
    found: Vec<Token>,
}

impl<'a> Matches<'a> {
    fn find(data: &'a [u8], window: usize) -> Self {
        let bits = data.len().clamp(16, 1 << 16).ilog2();
        let (mut heads, mut earlier) = (vec![0u32; 1 << bits], vec![0u32; data.len()]);
        let (mut starts, mut found) = (vec![0], Vec::new());
        for at in 0..data.len() {
            let ahead = &data[at..data.len().min(at + MAX_MATCH)];
            if let [a, b, c, ..] = *ahead {
                let hash =
                    u32::from_le_bytes([a, b, c, 0]).wrapping_mul(0x9e37_79b1) >> (32 - bits);
                let mut link = core::mem::replace(&mut heads[hash as usize], at as u32 + 1);
                earlier[at] = link;
                let mut longest = 2;
                for _ in 0..TRIES {
                    let Some(from) = (link as usize).checked_sub(1) else { break };
                    if at - from > window || longest == ahead.len() {
                        break;
                    }
                    if data[from + longest] == ahead[longest] {
                        let len = common_prefix(&data[from..], ahead);
                        if len > longest {
                            found.push(Token { len: len as u16, value: (at - from) as u16 });
                            longest = len;
                        }
                    }
                    link = earlier[from];
                }
            }
            starts.push(found.len() as u32);
        }
        Self { data, starts, found }
    }

    /// The smallest block for `range` that parsing again and again from `tokens` leads to.
    fn refine(&self, range: Range<usize>, tokens: &[Token]) -> Block {
        let mut best = Block::new(tokens.to_vec());
        let mut prices = entropy(&count(tokens));
        for round in 1..=ROUNDS {
            if round == ROUNDS {
                let price = |len| if len == 0 { 13 * BIT } else { u32::from(len) * BIT };
                prices = core::array::from_fn(|symbol| price(best.lengths[symbol]));
            }
            let block = Block::new(self.parse(range.clone(), &prices));
            prices = entropy(&count(block.tokens()));
            if block.bits < best.bits {
                best = block;
            }
        }
        best
    }

    /// The cheapest tokens for `range`.
    fn parse(&self, range: Range<usize>, prices: &Prices) -> Vec<Token> {
        let price = |symbol: Symbol| prices[symbol.number] + symbol.extra_bits * BIT;
        let lengths: [u32; MAX_MATCH + 1] =
            core::array::from_fn(|len| price(Symbol::length(len.max(3) as u16)));
        // For each place from the back: the price of the rest, and the token to go on with.
        let mut rest = vec![(0, Token { len: 1, value: 0 }); range.len() + 1];
        for at in range.clone().rev() {
            let (here, byte) = (at - range.start, self.data[at]);
            let literal = Token { len: 1, value: byte.into() };
            let mut best = (prices[usize::from(byte)] + rest[here + 1].0, literal);
            let mut shortest = 3;
            for found in &self.found[self.starts[at] as usize..self.starts[at + 1] as usize] {
                let longest = usize::from(found.len).min(range.end - at);
                let distance = price(Symbol::distance(found.value));
                // In a long run every place has a full match, and cutting it short gains nothing.
                for len in if longest == MAX_MATCH { longest } else { shortest }..=longest {
                    let total = distance + lengths[len] + rest[here + len].0;
                    if total < best.0 {
                        best = (total, Token { len: len as u16, ..*found });
                    }
                }
                shortest = shortest.max(longest + 1);
            }
            rest[here] = best;
        }
        let (mut tokens, mut here) = (Vec::new(), 0);
        while here < range.len() {
            tokens.push(rest[here].1);
            here += usize::from(rest[here].1.len);
        }
        tokens
    }
}

/// What each symbol would take in an ideal code for `counts`.
fn entropy(counts: &[u32; SYMBOLS]) -> Prices {
    let mut prices = *counts;
    for code in prices.chunks_mut(DISTANCES) {
        let total = log2(code.iter().map(|&count| u64::from(count)).sum::<u64>() + 1);
        for price in code {
            *price =
                if *price == 0 { total + BIT } else { (total - log2((*price).into())).max(BIT) };
        }
    }
    prices
}

/// Cuts `tokens` into the blocks that are smallest by estimate. There is always one.
fn split(tokens: &[Token]) -> Vec<&[Token]> {
    // Count times its logarithm, in 4096ths of a bit: coarser steps would drown what a cut gains.
    let weights: Vec<u64> = (0..=(tokens.len() + MAX_GRAINS).min((GRAIN + 1) * MAX_GRAINS) as u64)
        .map(|count| count * u64::from(fine_log2(count.max(1), 12)))
        .collect();
    let size = |counts: &[u32; SYMBOLS]| -> u64 {
        let code = |code: &[u32]| {
            let symbols = code.iter().map(|&count| weights[count as usize]).sum::<u64>();
            let header = 2 * code.iter().filter(|&&count| count > 0).count() as u64 + 90;
            weights[code.iter().sum::<u32>() as usize].saturating_sub(symbols) + (header << 12)
        };
        counts.chunks(DISTANCES).map(code).sum()
    };
    let grains: Vec<_> = tokens.chunks(GRAIN).map(count).collect();
    // For each grain: the size of all before it, and where the last block of that starts.
    let mut best = vec![(0, 0)];
    for end in 1..=grains.len() {
        let mut counts = [0; SYMBOLS];
        let choices = (end.saturating_sub(MAX_GRAINS)..end).rev().map(|start| {
            counts.iter_mut().zip(&grains[start]).for_each(|(sum, count)| *sum += count);
            (best[start].0 + size(&counts), start)
        });
        best.extend(choices.min());
    }
    let (mut parts, mut end) = (Vec::new(), grains.len());
    while end > 0 || parts.is_empty() {
        let start = best[end].1;
        parts.push(&tokens[start * GRAIN..tokens.len().min(end * GRAIN)]);
        end = start;
    }
    parts.reverse();
    parts
}
