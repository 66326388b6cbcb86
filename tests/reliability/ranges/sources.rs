//! What a `RangeReader` costs its source, and what it loses when that fails.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use gitpack::hash::Sha1;
use gitpack::object::Kind;
use gitpack::range::{Check, MIN_MEMORY};
use gitpack::store::LooseObjects;
use gitpack::{Objects, RangeReader, Sha1Id, Source};

use super::{edited_file, indexed, lent, packed, reader};
use crate::support::{Failure, Hash, MockDevice, Repo, blob_id, both_hashes, echoes};

both_hashes!(after_a_failure_at_any_call_the_next_call_goes_on);

/// Reads the whole object in order, and calls again after each error. Gives it, and the errors.
fn patiently<H: Hash>(
    mut reader: RangeReader<H, Vec<u8>>,
    objects: &impl Objects<Id = H::Id, Error = Failure>,
) -> (Vec<u8>, Vec<Failure>) {
    let (mut out, mut failures) = (Vec::new(), Vec::new());
    loop {
        match reader.lend(objects, out.len() as u64..u64::MAX) {
            Ok([]) => return (out, failures),
            Ok(bytes) => out.extend(bytes),
            Err(error) => failures.push(error.into_device().unwrap()),
        }
        assert!(failures.len() < 100_000, "it makes no progress");
    }
}

/// Bytes whose calls are counted together with those of others, and fail at one of them.
struct Flaky<'a> {
    bytes: &'a [u8],
    calls: &'a Cell<u64>,
    fail_at: &'a Cell<u64>,
}

impl Source for Flaky<'_> {
    type Error = Failure;

    fn size(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], Failure> {
        let call = self.calls.replace(self.calls.get() + 1);
        if call == self.fail_at.get() {
            buf.fill(0x55);
            return Err(Failure(call));
        }
        Ok(&self.bytes[offset as usize..][..buf.len()])
    }
}

fn after_a_failure_at_any_call_the_next_call_goes_on<H: Hash>() {
    let repo = edited_file::<H::Id>(1800, 12, 3);
    let id = repo.id("main~2:file");
    let data = repo.git(&["cat-file", "blob", "main~2:file"]);
    let (pack, idx) = packed(&repo, &[]);
    let (calls, fail_at) = (&Cell::new(0), &Cell::new(u64::MAX));
    let [pack, idx] = [&pack, &idx].map(|bytes| Flaky { bytes, calls, fail_at });
    let objects = indexed(pack, idx);
    for (memory, check) in [(MIN_MEMORY, Check::AtEnd), (150_000, Check::AtOpening)] {
        let run = |call| {
            calls.set(0);
            fail_at.set(call);
            let (out, failures) = patiently(reader::<H>(id, memory).with_check(check), &objects);
            assert!(out == data, "call {call}");
            (calls.get(), failures)
        };
        let (sound, _) = run(u64::MAX);
        for call in 0..sound {
            let (made, failures) = run(call);
            assert_eq!(failures, [Failure(call)]);
            assert!(made <= sound + 20, "call {call} costs {} more", made - sound);
        }
    }
}

/// Storage across a network. It has its last four blocks, and says "not yet" while it gets another.
struct Remote<'a> {
    bytes: &'a [u8],
    blocks: RefCell<VecDeque<usize>>,
}

const BLOCK: usize = 4096;

impl Source for Remote<'_> {
    type Error = Failure;

    fn size(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn read_at<'a>(&'a self, offset: u64, _: &'a mut [u8]) -> Result<&'a [u8], Failure> {
        let (mut blocks, block) = (self.blocks.borrow_mut(), offset as usize / BLOCK);
        if !blocks.contains(&block) {
            blocks.push_front(block);
            blocks.truncate(4);
            return Err(Failure(offset));
        }
        Ok(&self.bytes[offset as usize..self.bytes.len().min((block + 1) * BLOCK)])
    }
}

#[test]
fn an_edited_file_costs_few_passes_even_from_a_source_that_says_not_yet() {
    let repo = edited_file::<Sha1Id>(50_000, 60, 4);
    let id = repo.id("main~3:file");
    let data = repo.git(&["cat-file", "blob", "main~3:file"]);
    let (pack, idx) = packed(&repo, &["--delta-base-offset"]);
    let memory = data.len() / 4;

    let [pack_source, idx_source] =
        [&pack, &idx].map(|bytes| Remote { bytes, blocks: RefCell::default() });
    let objects = loop {
        let view = gitpack::idx::Idx::new(&idx_source);
        if let Ok(objects) = view.and_then(|idx| gitpack::IndexedPack::new(&pack_source, idx)) {
            break objects;
        }
    };
    // One pass gathers the strays and one follows the line. Each block that has moved costs a jump.
    for (check, passes) in [(Check::AtEnd, 3), (Check::AtOpening, 4)] {
        let (out, failures) = patiently(reader::<Sha1>(id, memory).with_check(check), &objects);
        assert!(out == data);
        let fetched = failures.len() * BLOCK;
        assert!((pack.len()..passes * pack.len()).contains(&fetched), "{fetched}");
    }

    // After the check, a page costs a cell of the base and no delta.
    let [device, idx] = [pack.clone(), idx].map(MockDevice::new);
    let objects = indexed(&device, &idx);
    let mut reader = reader::<Sha1>(id, memory);
    reader.open(&objects).unwrap();
    device.bytes_read.set(0);
    for page in (0..20).map(|n| n * 7919 % (data.len() / 4096) * 4096) {
        let range = page as u64..page as u64 + 4096;
        assert!(lent(&mut reader, &objects, range).unwrap() == data[page..][..4096]);
    }
    assert!(device.bytes_read.get() < 20 * pack.len() as u64 / 8);
}

#[test]
fn a_loose_file_that_was_closed_for_others_is_opened_again_and_not_checked_again() {
    let repo = Repo::<Sha1Id>::new();
    let files = [1, 2].map(|seed| {
        let data = echoes(seed, 400_000);
        let hex = repo.put(Kind::Blob, &data).to_string();
        let name = format!("{}/{}", &hex[..2], &hex[2..]);
        let device = MockDevice::new(repo.read(format!(".git/objects/{name}")));
        (name, device, data)
    });
    let objects = LooseObjects::<_, _, 1>::with_capacity(|name: &str| {
        Ok(files.iter().find(|file| file.0 == name).map(|file| &file.1))
    });
    let mut readers = [0, 1].map(|n| reader::<Sha1>(blob_id::<Sha1>(&files[n].2), MIN_MEMORY));
    for offset in (0..400_000).step_by(20_000) {
        for (reader, (.., data)) in readers.iter_mut().zip(&files) {
            let page = lent(reader, &objects, offset..offset + 20_000).unwrap();
            assert!(page == data[offset as usize..][..20_000]);
        }
    }
    let device = &files[0].1;
    assert!(device.bytes_read.get() < 4 * device.size());
}

#[test]
fn an_open_reader_moves_to_another_thread() {
    let repo = edited_file::<Sha1Id>(100, 3, 2);
    let (pack, idx) = packed(&repo, &[]);
    let mut reader = reader::<Sha1>(repo.id("main~:file"), MIN_MEMORY);
    reader.open(&indexed(&pack, &idx)).unwrap();
    let thread = std::thread::spawn(move || lent(&mut reader, &indexed(&pack, &idx), 50..u64::MAX));
    assert!(thread.join().unwrap().unwrap() == repo.git(&["cat-file", "blob", "main~:file"])[50..]);
}
