//! Chains that are made to cost a `RangeReader` much, and the bound and the limits that it keeps.

use fastrand::Rng;
use gitpack::error::Defect;
use gitpack::hash::Sha1;
use gitpack::range::{Check, MIN_MEMORY};
use gitpack::{ErrorKind, Limit, Limits, Sha1Id};

use super::{lent, reader};
use crate::support::{Forge, Listed, MockDevice, blob_id, copy, delta, insert, noise};

/// The last object of a chain, in which each version is the `copies` of the one before.
fn chain(
    mut data: Vec<u8>,
    depth: usize,
    mut copies: impl FnMut(usize) -> Vec<(usize, usize)>,
) -> (Listed<Sha1Id, MockDevice>, Vec<u8>) {
    let mut forge = Forge::new();
    let mut offset = forge.blob(&data);
    for _ in 0..depth {
        let copies = copies(data.len());
        let made: Vec<u8> =
            copies.iter().flat_map(|&(at, len)| &data[at..][..len]).copied().collect();
        let instructions: Vec<_> = copies.iter().map(|&(at, len)| copy(at, len)).collect();
        offset = forge.ofs_delta(offset, &delta(data.len(), made.len(), &instructions));
        data = made;
    }
    let places = vec![(blob_id::<Sha1>(&data), 0, offset)];
    (Listed { packs: vec![MockDevice::new(forge.finish::<Sha1>())], places }, data)
}

/// Reads it all in order, and tells how many times over the pack was read.
fn passes((objects, data): &(Listed<Sha1Id, MockDevice>, Vec<u8>), memory: usize) -> usize {
    let mut reader = reader::<Sha1>(objects.places[0].0, memory).with_check(Check::AtEnd);
    let device = &objects.packs[0];
    device.bytes_read.set(0);
    assert!(lent(&mut reader, objects, 0..u64::MAX).unwrap() == *data);
    device.bytes_read.get() as usize / device.bytes.len()
}

#[test]
fn no_order_of_copies_passes_the_bound() {
    let mut rng = Rng::with_seed(1);
    let base = || noise(1, 100_000);
    let chains = [
        // Each byte from anywhere, at each step.
        chain(base(), 3, |len| (0..4000).map(|_| (rng.usize(..len), 1)).collect()),
        // From the two ends in turn.
        chain(base(), 1, |len| (0..4000).map(|n| (n % 2 * (len - 1), 1)).collect()),
        // Backwards, in steps that pass for near and in steps that do not.
        chain(base(), 1, |len| (1..4000).map(|n| (len - 1 - n * 16_000 % len, 1)).collect()),
        chain(base(), 2, |len| (1..=len / 600).map(|n| (len - n * 600, 600)).collect()),
        // Long copies of the same bytes, each of which is cut up further down.
        chain(base(), 4, {
            let mut step = 0;
            move |len| {
                step += 1;
                let size = 1 << (2 * step);
                (0..8000 / size).map(|n| (n * 7919 % (len - size), size)).collect()
            }
        }),
    ];
    for (number, chain) in chains.iter().enumerate() {
        let [least, more] = [MIN_MEMORY, 200 << 10].map(|memory| {
            let passes = passes(chain, memory);
            let bound = 64 + 4 * chain.1.len() / (memory >> 10);
            assert!(passes <= bound, "chain {number}: {passes} passes in {memory}");
            passes
        });
        assert!(more <= least && passes(chain, 4 << 20) <= 2, "chain {number}");
    }
}

#[test]
fn a_chain_of_any_depth_is_read_in_the_least_memory() {
    let rotate = |len| vec![(1, len - 1), (0, 1)];
    let [shallow, deep] = [400, 4000].map(|depth| {
        let chain = chain(noise(1, 60), depth, rotate);
        passes(&chain, MIN_MEMORY);
        chain.0.packs[0].calls.get()
    });
    assert!(deep <= 11 * shallow, "{shallow} reads, and then {deep}");
}

#[test]
fn one_page_of_a_delta_bomb_is_read_and_the_whole_ends_at_a_limit() {
    // Each version is the one before, twice: 8 GiB in the end.
    let (mut forge, seed) = (Forge::new(), noise(1, 4096));
    let (mut offset, mut size) = (forge.blob(&seed), seed.len() as u64);
    while size < 8 << 30 {
        let step = size.min(1 << 23);
        let half: Vec<_> = (0..size / step).map(|n| copy((n * step) as _, step as _)).collect();
        let sizes = [size, 2 * size].map(crate::support::varint).concat();
        offset = forge.ofs_delta(offset, &[sizes, half.concat(), half.concat()].concat());
        size *= 2;
    }
    let id = blob_id::<Sha1>(b"unknown");
    let objects = Listed { packs: vec![forge.finish::<Sha1>()], places: vec![(id, 0, offset)] };
    let limited = |limit, max, check| {
        reader::<Sha1>(id, MIN_MEMORY).with_limits(Limits::new().with(limit, max)).with_check(check)
    };
    let mut unchecked = limited(Limit::TotalBytes, 1 << 20, Check::Never);
    // Each jump starts a new count.
    for _ in 0..100 {
        assert!(lent(&mut unchecked, &objects, size - 4096..size).unwrap() == seed);
    }
    for (limit, max, check) in [
        (Limit::TotalBytes, 1 << 20, Check::Never),
        (Limit::TotalBytes, size - 1, Check::AtOpening),
        (Limit::ObjectSize, size - 1, Check::Never),
        (Limit::DeltaDepth, 20, Check::Never),
    ] {
        let error = lent(&mut limited(limit, max, check), &objects, 0..size).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::LimitExceeded { limit, max });
    }
    for (limit, max) in [(Limit::ObjectSize, size), (Limit::DeltaDepth, 21)] {
        assert_eq!(limited(limit, max, Check::Never).open(&objects).unwrap().size(), size);
    }
}

#[test]
fn a_damaged_delta_is_named_with_its_defect() {
    let id = blob_id::<Sha1>(b"hello!");
    let cases = [
        (delta(6, 6, &[copy(0, 5), insert(b"!")]), Defect::DeltaBaseSize),
        (delta(5, 6, &[copy(0, 6)]), Defect::DeltaCopy),
        (delta(5, 6, &[copy(0, 5)]), Defect::DeltaResultSize),
        (delta(5, 6, &[copy(0, 5), insert(b"!!")]), Defect::DeltaResultSize),
        (delta(5, 6, &[copy(0, 5), vec![1]]), Defect::DeltaTooShort),
        (delta(5, 6, &[copy(0, 5), vec![0]]), Defect::DeltaOpcode),
        (vec![5], Defect::DeltaTooShort),
    ];
    for (damaged, defect) in cases {
        let mut forge = Forge::new();
        let base = forge.blob(b"hello");
        let at = forge.ofs_delta(base, &damaged);
        let above = forge.ofs_delta(at, &delta(6, 6, &[copy(0, 6)]));
        for top in [at, above] {
            let objects =
                Listed { packs: vec![forge.finish::<Sha1>()], places: vec![(id, 0, top)] };
            let error = reader::<Sha1>(id, MIN_MEMORY).open(&objects).unwrap_err();
            assert_eq!((error.kind(), error.offset()), (defect.into(), Some(at)));
        }
    }
}

#[test]
fn deltas_in_a_circle_are_refused() {
    for len in [1, 2, 7] {
        let ids: Vec<_> = (0..len + 3).map(|n| blob_id::<Sha1>(&[n])).collect();
        let mut forge = Forge::new();
        let places = (0..ids.len()).map(|n| {
            let base = *ids.get(n + 1).unwrap_or(&ids[3]);
            (ids[n], 0, forge.ref_delta(base, &delta(1, 1, &[copy(0, 1)])))
        });
        let objects = Listed { places: places.collect(), packs: vec![forge.finish::<Sha1>()] };
        let error = reader::<Sha1>(ids[0], MIN_MEMORY).open(&objects).unwrap_err();
        assert_eq!(error.kind(), Defect::DeltaCycle.into());
    }
}
