//! Reading a device in blocks of its own size.

use std::cell::RefCell;

use gitpack::error::Misuse;
use gitpack::source::{Blocks, blocks_size, from_fn, lend};
use gitpack::{ErrorKind, Source};

use crate::judge::dirty;
use crate::support::*;

/// Reads all over `blocks`, which must have `bytes`.
fn read_at_random(blocks: &impl Source, bytes: &[u8]) {
    let (mut rng, mut buf) = (fastrand::Rng::with_seed(1), [0; 300]);
    for _ in 0..2000 {
        let offset = rng.usize(..bytes.len());
        let piece = lend(blocks, offset as u64, &mut buf[..rng.usize(1..=300)]).unwrap();
        assert!(!piece.is_empty() && bytes[offset..].starts_with(piece));
    }
}

#[test]
fn a_device_is_asked_only_for_whole_blocks_and_for_each_once_if_there_is_room() {
    let bytes = noise(1, 20_000);
    for (size, count) in [(1, 1), (512, 1), (528, 7), (512, 33), (512, 64), (4096, 5), (32768, 1)] {
        let asked = RefCell::new(Vec::new());
        let device = from_fn(20_000, |offset, block| {
            assert_eq!(
                (offset as usize % size, block.len()),
                (0, size.min(20_000 - offset as usize))
            );
            asked.borrow_mut().push(offset);
            block.copy_from_slice(&bytes[offset as usize..][..block.len()]);
            Ok::<_, ()>(())
        });
        let memory = dirty(blocks_size(size, count) as u64);
        read_at_random(&Blocks::new(device, size, memory).unwrap(), &bytes);
        assert_eq!(asked.borrow().len() == bytes.len().div_ceil(size), size * count >= bytes.len());
    }
}

#[test]
fn the_device_may_lend_its_bytes_or_give_few() {
    let bytes = noise(1, 5000);
    read_at_random(&Blocks::new(&bytes[..], 512, dirty(2000)).unwrap(), &bytes);
    let slow = MockDevice { most: 7, ..MockDevice::new(&bytes[..]) };
    read_at_random(&Blocks::new(slow, 512, dirty(2000)).unwrap(), &bytes);
}

#[test]
fn a_block_that_failed_halfway_is_not_kept() {
    let bytes = noise(1, 1024);
    let device = MockDevice { most: 256, fail_at: Some(3), ..MockDevice::new(&bytes[..]) };
    let blocks = Blocks::new(device, 512, dirty(blocks_size(512, 1) as u64)).unwrap();
    let byte = |offset| blocks.read_at(offset, &mut [0]).map(|bytes| bytes[0]);
    let found = [byte(0), byte(512), byte(0), byte(1000)];
    assert_eq!(found, [Ok(bytes[0]), Err(Failure(3)), Ok(bytes[0]), Ok(bytes[1000])]);
}

#[test]
fn only_whole_blocks_can_be_put_and_the_first_of_them_stays() {
    let (bytes, absent) = (noise(1, 1300), from_fn(1300, |offset, _| Err(offset)));
    let blocks = Blocks::new(&absent, 512, dirty(blocks_size(512, 2) as u64)).unwrap();
    for (offset, len) in [(1, 512), (0, 500), (1024, 512), (1024, 275), (u64::MAX - 511, 512)] {
        assert_eq!(
            blocks.put(offset, &bytes[..len]).unwrap_err().kind(),
            Misuse::OutOfRange.into()
        );
    }
    blocks.put(0, &bytes).unwrap();
    let byte = |at| blocks.read_at(at, &mut [0]).map(|it| it[0]).map_err(|it| it.into_inner());
    assert_eq!([byte(3), byte(600), byte(1299)], [Ok(bytes[3]), Ok(bytes[600]), Err(1024)]);

    let short = Blocks::new(&absent, 512, [0; 512]).unwrap_err();
    assert!(matches!(short.kind(), ErrorKind::BufferTooSmall { needed: 528, .. }));
    assert_eq!(Blocks::new(&absent, 0, [0; 512]).unwrap_err().kind(), Misuse::OutOfRange.into());
}
