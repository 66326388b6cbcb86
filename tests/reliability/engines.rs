//! The tiny engines against the usual ones. `tests/packs/inflate.rs` has the forged streams.

use fastrand::Rng;
use gitpack::hash::{Sha1, TinySha1};
use gitpack::object::{Kind, Object};
use gitpack::zlib::{Inflate, Tiny, ZlibRs};
use gitpack::{Hasher, Sha1Id};
use miniz_oxide::deflate::core::{
    CompressorOxide, TDEFLFlush, compress_to_output, create_comp_flags_from_zip_params,
};
use zlib_rs::{DeflateConfig, Strategy};

use crate::checks::inflate::{agreed, drive};
use crate::support::{Repo, echoes, hash, noise};

const STRATEGIES: [Strategy; 5] =
    [Strategy::Default, Strategy::Filtered, Strategy::HuffmanOnly, Strategy::Rle, Strategy::Fixed];

pub fn zlib(data: &[u8], level: i32, strategy: Strategy) -> Vec<u8> {
    let mut out = vec![0; 2 * data.len() + 100];
    let config = DeflateConfig { level, strategy, ..DeflateConfig::default() };
    zlib_rs::compress_slice(&mut out, data, config).0.to_vec()
}

/// In three parts, with an empty stored block after the first two.
fn miniz(data: &[u8], level: i32, strategy: Strategy) -> Vec<u8> {
    let flags = create_comp_flags_from_zip_params(level, 15, strategy as i32);
    let (mut compressor, mut out) = (CompressorOxide::new(flags), Vec::new());
    for (n, flush) in [TDEFLFlush::Full, TDEFLFlush::Sync, TDEFLFlush::Finish].iter().enumerate() {
        let part = &data[data.len() * n * n / 9..data.len() * (n + 1) * (n + 1) / 9];
        compress_to_output(&mut compressor, part, *flush, |bytes| {
            out.extend(bytes);
            true
        });
    }
    out
}

/// The stream must make `data`, and what follows it must be left alone.
#[track_caller]
fn makes(stream: &[u8], data: &[u8], window: usize, piece: usize) {
    let made = agreed(&[stream, &[0xff; 9]].concat(), window, piece);
    assert!(made == Some((data.to_vec(), stream.len())), "window {window}, pieces of {piece}");
}

#[test]
fn every_level_and_strategy_inflates_in_any_window() {
    let mut rng = Rng::with_seed(1);
    for (level, strategy) in (0..=9).flat_map(|level| STRATEGIES.map(|it| (level, it))) {
        let seed = rng.u64(..);
        let data = [echoes(seed, 60_000), vec![7; 2000], noise(seed, 5000)].concat();
        for stream in [zlib(&data, level, strategy), miniz(&data, level, strategy)] {
            makes(&stream, &data, 32 << rng.u8(..10), [1, 7, 256, 1 << 20][rng.usize(..4)]);
        }
    }
}

#[test]
fn input_may_end_at_any_byte_and_output_at_any_place_in_the_window() {
    let data = echoes(2, 700);
    for (level, strategy) in [(0, STRATEGIES[0]), (6, Strategy::Fixed), (6, STRATEGIES[0])] {
        let stream = miniz(&data, level, strategy);
        for at in 1..stream.len() {
            makes(&stream, &data, 32, at);
            assert_eq!(agreed(&stream[..at], 32, 1 << 20), None);
        }
    }
    (0..130).for_each(|len| makes(&zlib(&data[..len], 6, Strategy::Default), &data[..len], 32, 3));
}

#[test]
fn every_changed_bit_is_judged_as_zlib_judges_it() {
    for strategy in [Strategy::Default, Strategy::Fixed] {
        let stream = zlib(&echoes(3, 500), 6, strategy);
        let sound = (0..8 * stream.len()).filter(|bit| {
            let mut damaged = stream.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            agreed(&damaged, 64, 5).is_some()
        });
        assert!(sound.count() < stream.len());
    }
}

#[test]
fn every_header_is_judged_as_zlib_judges_it() {
    let (mut stream, mut sound) = (zlib(b"hello", 6, Strategy::Default), 0);
    let mut engines: [&mut dyn Inflate; 2] = [&mut Tiny::new(), &mut ZlibRs::new()];
    for header in 0..=u16::MAX {
        stream[..2].copy_from_slice(&header.to_be_bytes());
        let made = engines.each_mut().map(|it| drive(*it, &stream, 32, 100));
        assert_eq!(made[0], made[1], "{header:04x}");
        sound += u32::from(made[0].is_some());
    }
    // Eight windows and four levels, and for a few two ways to make a multiple of 31.
    assert!((32..36).contains(&sound), "{sound}");
}

#[test]
fn tiny_sha1_agrees_at_every_length_and_cut() {
    let (data, mut tiny) = (noise(1, 200), TinySha1::new());
    for len in 0..=data.len() {
        let expected = hash::<Sha1>(&data[..len]);
        for cut in 0..=len {
            tiny.update(&data[..cut]);
            tiny.update(&data[cut..len]);
            assert_eq!(tiny.finish(), Ok(expected), "{len} bytes, cut at {cut}");
        }
        tiny.update(&data[len..]);
        tiny.reset();
    }
}

#[test]
fn tiny_sha1_gives_gits_ids() {
    let repo = Repo::<Sha1Id>::new();
    // With a header of 8 bytes, the padding crosses into the next block at 48.
    for len in [0, 47, 48, 55, 56, 57, 3 << 20] {
        let data = noise(2, len);
        let id = Object::new(Kind::Blob, &data).id(TinySha1::new());
        assert_eq!(id, Ok(repo.put(Kind::Blob, &data)));
    }
}
