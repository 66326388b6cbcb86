//! Deflate streams that zlib never writes. Every engine must judge them as git's zlib does.

use gitpack::hash::Sha1;
use gitpack::zlib::{Inflate, Tiny};
use gitpack::{Limits, Sha1Id};

use crate::accepts::{around, zlib_header};
use crate::judge::*;
use crate::stream::{decode, inflaters};
use crate::support::*;

/// A stream put together bit by bit, and what it inflates to.
#[derive(Default)]
struct Deflate {
    bits: Vec<bool>,
    data: Vec<u8>,
}

impl Deflate {
    fn number(&mut self, value: usize, width: u32) -> &mut Self {
        self.bits.extend((0..width).map(|bit| value >> bit & 1 == 1));
        self
    }

    fn code(&mut self, code: usize, width: u32) -> &mut Self {
        self.bits.extend((0..width).rev().map(|bit| code >> bit & 1 == 1));
        self
    }

    fn stored(&mut self, last: bool, bytes: &[u8]) -> &mut Self {
        self.number(last.into(), 3);
        self.bits.resize(self.bits.len().next_multiple_of(8), false);
        self.number(bytes.len(), 16).number(!bytes.len(), 16).data.extend(bytes);
        bytes.iter().fold(self, |this, byte| this.number((*byte).into(), 8))
    }

    /// Starts a block with the fixed codes.
    fn fixed(&mut self, last: bool) -> &mut Self {
        self.number(last.into(), 1).number(1, 2)
    }

    fn symbol(&mut self, symbol: usize) -> &mut Self {
        self.data.extend(u8::try_from(symbol));
        match symbol {
            ..144 => self.code(0x30 + symbol, 8),
            144..256 => self.code(0x100 + symbol, 9),
            256..280 => self.code(symbol - 256, 7),
            _ => self.code(symbol - 280 + 0xc0, 8),
        }
    }

    /// A match. What lies before the start counts as zeros.
    fn back(&mut self, len: usize, distance: usize) -> &mut Self {
        let (short, near) = (len - 3, distance - 1);
        let extra = (short | 4).ilog2() - 2;
        self.symbol(257 + 4 * extra as usize + (short >> extra)).number(short, extra);
        let extra = (near | 2).ilog2() - 1;
        self.code(2 * extra as usize + (near >> extra), 5).number(near, extra);
        for _ in 0..len {
            self.data.push(self.data.len().checked_sub(distance).map_or(0, |at| self.data[at]));
        }
        self
    }

    /// Starts a last block whose codes have these lengths, by symbol, among that many symbols.
    fn dynamic(&mut self, tables: [(usize, &[(usize, usize)]); 2]) -> &mut Self {
        self.number(0b101, 3).number(tables[0].0 - 257, 5).number(tables[1].0 - 1, 5).number(15, 4);
        // No code for the three repeats, and four bits for each length.
        (0..19).fold(&mut *self, |this, n| this.number(if n < 3 { 0 } else { 4 }, 3));
        for (count, lengths) in tables {
            for symbol in 0..count {
                self.code(lengths.iter().find(|it| it.0 == symbol).map_or(0, |it| it.1), 4);
            }
        }
        self
    }

    fn making(&mut self, data: &[u8]) -> &mut Self {
        self.data.extend(data);
        self
    }

    /// The zlib stream, declaring a window of `256 << log` bytes.
    fn finish(&self, log: u8) -> Vec<u8> {
        let byte = |bits: &[bool]| bits.iter().rfold(0, |byte, bit| byte << 1 | u8::from(*bit));
        let other = deflate(&self.data);
        let body: Vec<_> = self.bits.chunks(8).map(byte).collect();
        [&zlib_header(log << 4 | 8, 0), &body[..], &other[other.len() - 4..]].concat()
    }
}

/// A stream of `len` bytes that repeat `unit`, declaring a window of `256 << log` bytes.
pub fn repeating(log: u8, unit: &[u8], len: usize) -> Vec<u8> {
    let mut stream = Deflate::default();
    stream.stored(false, unit).fixed(true);
    while stream.data.len() < len {
        stream.back(100, unit.len());
    }
    stream.symbol(256).finish(log)
}

/// Every engine, in every set-up and on any pieces, must give the verdict that git gives too.
#[track_caller]
fn judge(repo: &Repo<Sha1Id>, sound: bool, stream: &Deflate) {
    let (pack, offset) =
        around::<Sha1>(&[&entry_header(3, stream.data.len() as u64), &stream.finish(7)]);
    let expected = repo.index_pack(&pack, &[]).map_err(|_| Some(offset));
    assert_eq!(expected.is_ok(), sound, "git disagrees");
    for setup in setups() {
        let found = index_with::<Sha1>(setup, &pack, None, Limits::new());
        assert!(found.map_err(|error| error.offset()) == expected, "{setup:?}");
    }
    let (mut usual, mut tiny, mut other) = (inflaters(), Tiny::new(), Tiny::new());
    let mut history = dirty(32_768);
    let mut with_history = other.with_history(&mut history[..]);
    let mut all: Vec<(&mut dyn Inflate, _)> = vec![(&mut tiny, 32_768), (&mut with_history, 32)];
    all.extend(usual.iter_mut().map(|inflater| (&mut **inflater as _, 32_768)));
    for (inflater, window) in all {
        for piece in [1, 2, 13, 14, 300] {
            let found = decode::<Sha1>(&pack, piece, inflater, window);
            let found = found.map(|entries| entries[1].1 == stream.data).map_err(|it| it.offset());
            assert_eq!(
                found,
                if sound { Ok(true) } else { Err(Some(offset)) },
                "pieces of {piece}"
            );
        }
    }
}

#[test]
fn blocks_may_be_empty_and_many() {
    let (repo, mut stream) = (Repo::new(), Deflate::default());
    judge(&repo, true, Deflate::default().stored(true, b""));
    judge(&repo, true, Deflate::default().fixed(true).symbol(256));
    for n in 0..200 {
        stream.fixed(false).symbol(256).stored(false, b"").fixed(false).symbol(n).symbol(256);
    }
    // The output is whole long before the stream ends.
    (0..200).fold(&mut stream, |stream, _| stream.stored(false, b""));
    judge(&repo, true, stream.stored(true, b""));
}

#[test]
fn a_match_may_reach_to_the_start_and_no_further() {
    let repo = Repo::new();
    for (len, distance) in [(0, 1), (1, 1), (1, 2), (300, 300), (300, 301), (32_767, 32_768)] {
        // Zeros, so that an engine whose window starts as zeros would get the checksum right.
        let mut stream = Deflate::default();
        stream.stored(false, &vec![0; len]).fixed(false).back(258, distance).symbol(256);
        judge(&repo, distance <= len, stream.stored(true, &[7; 40_000]));
    }
}

#[test]
fn matches_at_the_edges_of_the_window_are_copied_right() {
    let (repo, mut rng) = (Repo::new(), fastrand::Rng::with_seed(1));
    for total in [65_535, 65_536, 65_537, 300_000] {
        let mut stream = Deflate::default();
        stream.stored(false, &noise(1, 32_768)).fixed(true);
        while stream.data.len() + 260 < total {
            let len = [3, 4, 258, rng.usize(3..=258)][rng.usize(..4)];
            let slack = [0, 1, 2, 3, rng.usize(..300), rng.usize(..32_768)][rng.usize(..6)];
            stream.back(len, if rng.u8(..4) == 0 { 1 + slack } else { 32_768 - slack });
            stream.symbol(rng.usize(..256));
        }
        while stream.data.len() < total {
            stream.symbol(rng.usize(..256));
        }
        judge(&repo, true, stream.symbol(256));
    }
}

#[test]
fn reserved_values_are_refused() {
    let (repo, new) = (Repo::new(), Deflate::default);
    judge(&repo, false, new().number(0b111, 3));
    judge(&repo, false, new().number(1, 8).number(0, 16).number(0, 16));
    for reserved in [286, 287] {
        judge(&repo, false, new().fixed(true).symbol(0).symbol(reserved).code(0, 5).symbol(256));
    }
    for reserved in [30, 31] {
        let mut stream = new();
        stream.stored(false, &[0; 60_000]).fixed(true).symbol(257).code(reserved, 5).number(0, 14);
        judge(&repo, false, stream.making(&[0; 3]).symbol(256));
    }
}

#[test]
fn a_code_must_be_complete_unless_it_has_one_bit() {
    let (repo, new) = (Repo::new(), Deflate::default);
    let (end, two, three) = (&[(256, 1)], &[(97, 1), (256, 1)], &[(97, 1), (256, 2), (257, 2)]);
    judge(&repo, true, new().dynamic([(257, end), (1, &[])]).code(0, 1));
    judge(&repo, false, new().dynamic([(257, end), (1, &[])]).code(1, 1));
    judge(&repo, false, new().dynamic([(257, &[(256, 2)]), (1, &[])]).code(0, 2));
    judge(&repo, false, new().dynamic([(257, &[(0, 1), (1, 1), (256, 1)]), (1, &[])]).code(0, 1));
    judge(&repo, false, new().dynamic([(257, &[(0, 1), (1, 1)]), (1, &[])]).code(0, 1));
    for (literals, distances, sound) in [(286, 30, true), (287, 30, false), (286, 31, false)] {
        let tables = [(literals, &two[..]), (distances, &[])];
        judge(&repo, sound, new().dynamic(tables).code(0b01, 2).making(b"a"));
    }
    // "a", a match of three, the distance's code, and the end.
    let distances: [(&[_], _, _, _); 4] = [
        (&[(0, 1)], 0, 1, true),
        (&[(0, 1)], 1, 1, false),
        (&[], 0, 1, false),
        (&[(0, 2)], 0, 2, false),
    ];
    for (lengths, code, width, sound) in distances {
        let mut stream = new();
        stream.dynamic([(258, three), (1, lengths)]).code(0b011, 3).code(code, width).code(0b10, 2);
        judge(&repo, sound, stream.making(b"aaaa"));
    }
}

#[test]
fn codes_may_have_fifteen_bits_and_the_longest_match_two_forms() {
    let (repo, new) = (Repo::new(), Deflate::default);
    // Symbol `n` has `n` ones and a zero. The last two symbols have the 15 bits that are left.
    let ladder = |last: [usize; 2]| -> Vec<_> {
        (0..14).map(|n| (n, n + 1)).chain(last.map(|symbol| (symbol, 15))).collect()
    };
    let mut stream = new();
    stream.stored(false, &[0; 32_768]);
    stream.dynamic([(258, &ladder([256, 257])), (30, &ladder([28, 29]))]).code(0x3ffe, 14);
    stream.code(0x7fff, 15).code(0x7fff, 15).number(0x1fff, 13).code(0x7ffe, 15);
    judge(&repo, true, stream.making(&[13, 0, 0, 0]));

    let mut stream = new();
    stream.fixed(true).symbol(7).symbol(285).code(0, 5).symbol(284).number(31, 5).code(0, 5);
    judge(&repo, true, stream.making(&[7; 516]).symbol(256));
}

#[test]
fn code_lengths_need_a_complete_code_and_repeat_only_within_their_tables() {
    let repo = Repo::new();
    // A last block of 257 and `distances` codes. The lengths are those of 16, 17, 18, 0 and 1.
    let start = |distances: usize, [a, b, c, zero, one]: [usize; 5]| {
        let mut stream = Deflate::default();
        stream.number(0b101, 3).number(0, 5).number(distances - 1, 5).number(14, 4);
        let lengths = [a, b, c, zero].into_iter().chain([0; 13]).chain([one]);
        lengths.for_each(|length| _ = stream.number(length, 3));
        stream
    };
    // With two bits each for 0, 1, 16 and 18, in that order.
    let usual = |distances| start(distances, [2, 0, 2, 2, 2]);
    let zeros = |stream: &mut Deflate, n: usize| _ = stream.code(3, 2).number(n - 11, 7);
    let to_255 = |mut stream: Deflate| {
        [138, 117].into_iter().for_each(|n| zeros(&mut stream, n));
        stream
    };
    // One repeat gives 256 and the distances the length of 255. It may not be too long for them.
    for (distances, sound) in [(2, true), (1, false)] {
        let mut stream = to_255(usual(distances));
        judge(&repo, sound, stream.code(1, 2).code(2, 2).number(0, 2).code(1, 1));
    }
    // After a run of zeros, it repeats zero.
    let mut stream = usual(1);
    [138, 115].into_iter().for_each(|n| zeros(&mut stream, n));
    judge(&repo, true, stream.code(2, 2).number(0, 2).code(1, 2).code(0, 2).code(0, 1));
    // At the start there is nothing to repeat.
    let mut stream = usual(1);
    stream.code(2, 2).number(0, 2);
    [138, 115].into_iter().for_each(|n| zeros(&mut stream, n));
    judge(&repo, false, stream.code(1, 2).code(0, 2).code(0, 1));

    // The same lengths in a code that is complete, then incomplete, then too full.
    for (length_of_17, length_of_18, sound) in [(0, 2, true), (0, 3, false), (7, 2, false)] {
        let mut stream = start(1, [2, length_of_17, length_of_18, 2, 2]);
        for n in [138, 118] {
            stream.code(3 << (length_of_18 - 2), length_of_18 as u32).number(n - 11, 7);
        }
        judge(&repo, sound, stream.code(1, 2).code(0, 2).code(0, 1));
    }
    // Unlike the others, this code may be neither lone nor missing.
    for lengths in [[0, 0, 0, 0, 1], [0; 5]] {
        let mut stream = start(1, lengths);
        (0..300).for_each(|_| _ = stream.code(0, 1));
        judge(&repo, false, &stream);
    }
}

#[test]
#[cfg(feature = "fast")]
fn a_stream_goes_on_after_only_its_start_has_been_asked_for() {
    let mut engine = gitpack::zlib::ZlibRs::new();
    for data in [echoes(1, 3000), vec![7; 600], noise(1, 50)] {
        let stream = deflate(&data);
        for (start, piece) in (1..=33).flat_map(|start| [1, 7, usize::MAX].map(|it| (start, it))) {
            let mut out = vec![0; data.len()];
            engine.reset();
            let mut step = engine.inflate(&stream, &mut out[..start], 0, false).unwrap();
            let (mut rest, mut filled) = (&stream[step.consumed()..], step.produced());
            assert_eq!(out[..start], data[..start]);
            while !step.ended() {
                step = engine
                    .inflate(&rest[..rest.len().min(piece)], &mut out, filled, false)
                    .unwrap();
                assert!(step.consumed() + step.produced() > 0 || step.ended());
                rest = &rest[step.consumed()..];
                filled += step.produced();
            }
            assert!(out == data && rest.is_empty(), "{start} bytes, then pieces of {piece}");
        }
    }
}
