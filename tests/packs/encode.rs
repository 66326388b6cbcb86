//! The delta encoder.

use fastrand::Rng;
use gitpack::Sha1Id;
use gitpack::delta::{Delta, Encoder};
use gitpack::hash::Sha1;

use crate::support::*;

fn encoders(base: &[u8]) -> [Encoder<'_>; 2] {
    [Encoder::new(base), Encoder::thorough(base)]
}

#[track_caller]
fn round_trip(encoder: &Encoder<'_>, base: &[u8], target: &[u8]) -> Vec<u8> {
    let delta = encoder.encode(target).unwrap();
    let mut out = vec![0; target.len()];
    assert!(Delta::new(&delta).unwrap().apply(base, &mut out).unwrap() == target);
    delta
}

/// Bytes of a random alphabet, so that some are full of repeats and some have none.
fn content(rng: &mut Rng, most: usize) -> Vec<u8> {
    let (alphabet, len) = (u8::MAX >> rng.u8(..8), rng.usize(..=most) >> rng.u8(..8));
    (0..len).map(|_| rng.u8(..=alphabet)).collect()
}

/// Stretches of the base, mostly in order, between new bytes. It is never empty.
fn edited(rng: &mut Rng, base: &[u8]) -> Vec<u8> {
    let (mut target, mut at) = (Vec::new(), 0);
    for _ in 0..rng.usize(..40) {
        at = if rng.u8(..4) == 0 { rng.usize(..=base.len()) } else { at };
        let len = rng.usize(..=base.len() - at) >> rng.u8(..10);
        target.extend(&base[at..at + len]);
        target.extend(content(rng, 300));
        at = base.len().min(at + len + rng.usize(..4));
    }
    target.extend((target.is_empty() || rng.bool()).then(|| rng.u8(..)));
    target
}

#[test]
fn git_rebuilds_the_targets_of_seeded_deltas() {
    let (mut pack, mut expected) = (Forge::new(), Vec::new());
    for seed in 0..120 {
        let mut rng = Rng::with_seed(seed);
        let base = content(&mut rng, if seed % 10 == 0 { 300_000 } else { 4000 });
        let offset = pack.blob(&base);
        for encoder in encoders(&base) {
            for _ in 0..2 {
                let target = edited(&mut rng, &base);
                pack.ofs_delta(offset, &round_trip(&encoder, &base, &target));
                expected.push(target);
            }
        }
        expected.push(base);
    }
    let repo = Repo::<Sha1Id>::new();
    repo.add_pack(&pack.finish::<Sha1>());
    let mut found: Vec<_> = repo.objects().into_iter().map(|object| object.data).collect();
    found.sort();
    expected.sort();
    expected.dedup();
    assert!(found == expected);
}

#[test]
fn an_empty_target_has_no_delta_and_any_other_has_at_least_four_bytes() {
    for base in [&b""[..], b"x", b"sixteen bytes..."] {
        for encoder in encoders(base) {
            assert_eq!(encoder.encode(b""), None);
            assert!(round_trip(&encoder, base, b"x").len() >= 4);
        }
    }
}

#[test]
fn copies_are_right_around_the_lengths_that_the_format_treats_apart() {
    let base = noise(1, 0x100_0100);
    let encoder = Encoder::new(&base);
    for len in [0xff, 0x100, 0xffff, 0x1_0000, 0x1_0001, 0x2_0000, 0xff_ffff, 0x100_0000] {
        for offset in [0, 0x100] {
            assert!(round_trip(&encoder, &base, &base[offset..][..len]).len() <= 20, "{len}");
        }
    }
    assert!(round_trip(&encoder, &base, &base[0x100_0000..]).len() <= 20);
}

#[test]
fn a_copy_carries_on_after_each_changed_byte() {
    let base = noise(2, 60_000);
    let mut target = base.clone();
    target.iter_mut().step_by(16).for_each(|byte| *byte ^= 1);
    for encoder in encoders(&base) {
        // Two bytes of insert and four of copy, where git's matches of 16 bytes find nothing.
        assert!(round_trip(&encoder, &base, &target).len() <= 60_000 / 16 * 6 + 6);
    }
}

#[test]
fn the_thorough_encoder_finds_short_matches_anywhere() {
    let (base, mut rng) = (noise(3, 60_000), Rng::with_seed(3));
    let target: Vec<_> =
        (0..3000).flat_map(|_| &base[rng.usize(..59_000)..][..7]).copied().collect();
    assert!(round_trip(&Encoder::thorough(&base), &base, &target).len() <= 3000 * 4 + 20);
}

/// Quadratic work on any of these would not end.
#[test]
fn megabytes_of_runs_and_short_periods_give_short_deltas() {
    for period in [&[0xff][..], b"abc", b"0123456789abcdefg"] {
        let plain = period.repeat((4 << 20) / period.len());
        let mut marked = plain.clone();
        marked.iter_mut().step_by(4099).for_each(|byte| *byte = 0);
        for (base, target) in [(&plain, &marked), (&marked, &plain)] {
            for encoder in encoders(base) {
                assert!(round_trip(&encoder, base, target).len() < 16 << 10);
            }
        }
    }
}

#[test]
fn a_match_is_found_after_a_megabyte_with_none() {
    let base = noise(4, 1 << 20);
    let target = [&noise(5, 1 << 20), &base[12_345..][..100_000]].concat();
    for encoder in encoders(&base) {
        assert!(round_trip(&encoder, &base, &target).len() < (1 << 20) * 128 / 127 + 600);
    }
}

/// Each parse of the target spells a delta in a new buffer, so allocations count the parses.
#[test]
fn hex_that_is_changed_all_over_is_parsed_fewer_times_than_binary_data() {
    let allocations = |base: &[u8]| {
        let mut target = base.to_vec();
        target.iter_mut().step_by(13).for_each(|byte| *byte ^= 1);
        let encoder = Encoder::thorough(base);
        crate::no_heap::allocations(|| {
            round_trip(&encoder, base, &target);
            Ok(())
        })
    };
    let binary = noise(1, 100_000);
    let digits: Vec<_> = binary.iter().map(|byte| b'0' + byte % 8).collect();
    let (of_digits, of_binary) = (allocations(&digits), allocations(&binary));
    assert!(of_digits + 20 < of_binary, "{of_digits} and {of_binary}");
}
