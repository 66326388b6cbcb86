//! `RangeReader` against what was packed, and its inflater against `zlib-rs`. The files are a
//! [`recipe`](super::recipe); with flag 2, the file is a zlib stream. Flag 3 makes the bases that
//! are left out loose, and not plain. The number seeds the memory's size and the ranges.

use fastrand::Rng;
use gitpack::range::{Check, MIN_MEMORY};
use gitpack::{ObjectId, Objects, RangeReader};

use super::recipe::{self, id_of};
use super::{Input, LARGEST, LIMITS, Shelf};
use crate::support::{Forge, Hash, Listed, deflate, entry_header};

pub(super) fn check<H: Hash>(input: &Input) -> bool {
    let mut rng = Rng::with_seed(input.number as u64);
    let memory = vec![rng.u8(..); MIN_MEMORY + (rng.usize(..300_000) >> rng.u8(..8))];
    let reader = RangeReader::new(H::Id::ZERO, H::default(), memory).with_limits(LIMITS);
    if input.flag(2) { stream(input, reader) } else { chains(input, reader, &mut rng) }
}

fn chains<H: Hash>(input: &Input, mut reader: RangeReader<H, Vec<u8>>, rng: &mut Rng) -> bool {
    let cooked = recipe::cook::<H>(&input.files);
    let (mut places, mut bases) = (Vec::new(), Shelf::default());
    for (number, made) in cooked.objects.iter().enumerate() {
        // A later copy might be a delta on the object itself.
        if cooked.objects[..number].iter().any(|earlier| earlier.id == made.id) {
            continue;
        }
        let header = format!("{} {}\0", made.kind, made.content.len());
        match made.offset {
            Some(offset) => places.push((made.id, 0, offset)),
            None if input.flag(3) => {
                let file = deflate(&[header.as_bytes(), &made.content].concat());
                bases.add_loose(made.id.as_ref(), file);
            }
            None => bases.add_plain(made.id.as_ref(), made.kind, made.content.clone()),
        }
    }
    let objects = Listed { packs: vec![input.medium(&cooked.pack)], places }.or(bases);
    for made in cooked.objects.iter().rev().take(8) {
        let check = [Check::AtOpening, Check::AtEnd, Check::Never][rng.usize(..3)];
        reader = reader.with_check(check);
        reader.reset(made.id);
        let size = made.content.len();
        for range in [rng.usize(..=size)..size, 0..rng.usize(..=size), 0..size + 1] {
            let mut buf = vec![0; range.len()];
            match reader.read_at(&objects, range.start as u64, &mut buf) {
                Ok(len) if cooked.sound => {
                    assert!(buf[..len] == made.content[range.start..range.end.min(size)]);
                }
                Ok(len) if check != Check::Never && range.end > size && len <= size => {
                    let kind = reader.open(&objects).unwrap().kind();
                    assert_eq!(id_of::<H>(kind, &buf[..len]), made.id);
                }
                Ok(_) => {}
                Err(error) => assert!(!cooked.sound, "{error}"),
            }
        }
    }
    cooked.sound
}

/// Whatever `zlib-rs` makes of a stream before it ends or fails, the reader gives, and no more.
fn stream<H: Hash>(input: &Input, reader: RangeReader<H, Vec<u8>>) -> bool {
    let stream = input.file(0);
    let mut judge = zlib_rs::Inflate::new(true, 15);
    let mut expected = vec![0; LARGEST - 1];
    let status = judge.decompress(stream, &mut expected, zlib_rs::InflateFlush::NoFlush);
    expected.truncate(judge.total_out() as usize);

    let mut reader = reader.with_check(Check::Never);
    for size in [expected.len(), expected.len() + 1] {
        let mut forge = Forge::new();
        let offset = forge.raw(&[&entry_header(3, size as u64), stream]);
        let places = vec![(H::Id::ZERO, 0, offset)];
        let objects = Listed { packs: vec![input.medium(&forge.bytes)], places };
        let mut buf = vec![0; size];
        reader.reset(H::Id::ZERO);
        let read = reader.read_at(&objects, 0, &mut buf);
        if size == expected.len() {
            assert!(read == Ok(size) && buf == expected, "{read:?}");
        } else {
            assert!(read.is_err() || size == LARGEST);
        }
    }
    status == Ok(zlib_rs::Status::StreamEnd)
}
