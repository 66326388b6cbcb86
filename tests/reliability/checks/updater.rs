//! An updater, with any state and any replies. The first four files are the starts of the two banks,
//! of the running slot and of the spare slot. Each later one that is empty or starts with a digit
//! is a reply, of which the last is repeated. The others are a [`recipe`], whose ids and [`PACK`] a
//! reply may name.
//!
//! Flag 2 asks for signatures, 3 follows a tag, 4 allows the old protocols, 5 reports a revert, and 6
//! takes the async driver. Flag 7 takes the bare core and a second image, whose slots start with the
//! first's files reversed. `number` sizes the memory and the spare slots; its bit 10 gives memory for
//! a whole window.

use std::cell::RefCell;
use std::convert::Infallible;

use embedded_storage::nor_flash::NorFlash;
use gitpack::fetch::{Request, Transport};
use gitpack::sshsig::PublicKey;
use gitpack::updater::{Boot, Built, Plan};
use gitpack::zlib::Tiny;
use gitpack::{Engine, Error, Limit, ObjectId};

use super::drivers::{BLOCK, Device, Slots};
use super::evidence::{Evidence, Witness};
use super::{Input, LIMITS, recipe};
use crate::support::mock_flash::MockFlash;
use crate::support::{Hash, blob_id};

pub const PATHS: [&str; 2] = ["dir/image", "dir/second"];
/// Stands for the recipe's pack, on the side band.
pub const PACK: &[u8] = b"\xf6P";
/// The line of the trusted key, whose bytes are all 3.
pub const KEY: &str =
    "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMD\n";

const BANK: usize = 4 * BLOCK;
const HISTORY: usize = (32 << 10) + BLOCK;

struct Replies {
    all: Vec<Vec<u8>>,
    sent: usize,
    read: usize,
    piece: usize,
}

impl Transport for Replies {
    type Error = Infallible;

    fn send(&mut self, mut request: Request<'_>) -> Result<(), Error<Infallible>> {
        assert_eq!(request.size(), request.fill(&mut [0; 1024]).len());
        (self.sent, self.read) = (self.sent + 1, 0);
        assert!(self.sent < 30, "the requests do not end");
        Ok(())
    }

    fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<Infallible>> {
        assert!(self.sent > 0 && !buf.is_empty());
        let Some(reply) = self.all.get(self.sent - 1).or(self.all.last()) else { return Ok(0) };
        let len = buf.len().min(self.piece).min(reply.len() - self.read);
        buf[..len].copy_from_slice(&reply[self.read..][..len]);
        self.read += len;
        Ok(len)
    }
}

/// A chip that starts with `bytes`, and must be erased before it is written.
fn chip<const R: usize, const W: usize, const E: usize>(
    bytes: &[u8],
    size: usize,
) -> MockFlash<R, W, E> {
    let (mut flash, mut bytes) = (MockFlash::new(size), bytes.to_vec());
    bytes.resize(size, 0xff);
    flash.erase(0, size as u32).unwrap();
    flash.write(0, &bytes).unwrap();
    flash
}

/// Where in a bank the further record starts, and the size of its head and of each entry.
pub const FURTHER: usize = 256;
const PART: usize = 128;

/// Makes `bytes` end with the CRC-32 of the rest.
fn seal(bytes: &mut [u8]) {
    let (rest, crc) = bytes.split_last_chunk_mut().unwrap();
    *crc = crc32fast::hash(rest).to_be_bytes();
}

/// A bank, with the CRCs of its records put right.
pub fn bank(input: &Input, number: usize) -> Vec<u8> {
    let mut bank = input.file(number).to_vec();
    bank.resize(BANK, 0xff);
    if !input.keeps_checksums() {
        let (record, further) = bank.split_at_mut(FURTHER);
        seal(record);
        if further.starts_with(b"GPUF") {
            // The head has the first record's CRC, and the number of entries.
            further[16..20].copy_from_slice(&record[FURTHER - 4..]);
            let parts = 1 + PATHS.len().min(further[5].into());
            further.chunks_mut(PART).take(parts).for_each(seal);
        }
    }
    bank
}

/// Whether the bank says that this commit was checked before, against the key if it is to be `signed`.
fn vouches_for_commit<I: ObjectId>(bank: &[u8], commit: I, signed: bool) -> bool {
    let next = &bank[112..];
    next.starts_with(commit.as_ref()) && (!signed || next[80..84] == [3; 4])
}

/// Whether either of its records says that the commit's image of this number has this id.
fn vouches<I: ObjectId>(bank: &[u8], commit: I, number: usize, image: I) -> bool {
    let entry = &bank[FURTHER + PART * (1 + number)..];
    let in_first = number == 0 && bank[144..].starts_with(image.as_ref());
    let in_further =
        bank[FURTHER..].starts_with(b"GPUF") && entry[76..].starts_with(image.as_ref());
    vouches_for_commit(bank, commit, false) && (in_first || in_further)
}

/// What an update has left.
pub struct Ready<I> {
    pub commit: I,
    pub images: Vec<Vec<u8>>,
    pub banks: [Vec<u8>; 2],
}

fn plan<'a, const N: usize>(name: &'a str, keys: Option<&'a [PublicKey]>) -> Plan<'a, N> {
    let (name, paths) = (name.as_bytes(), std::array::from_fn(|number| PATHS[number].as_bytes()));
    let plan = match keys {
        Some(keys) => Plan::new(name, paths, keys, Built::Unknown),
        None => Plan::insecure(name, paths),
    };
    *plan.unwrap().set_limits(LIMITS.with(Limit::TotalBytes, 200_000))
}

/// One update from `server`, held to all that is promised.
pub fn run<H: Hash>(input: &Input, server: impl Transport) -> Option<Ready<H::Id>> {
    let banks = [0, 1].map(|number| bank(input, number));
    let blocks = banks[0].chunks(BLOCK).zip(banks[1].chunks(BLOCK));
    let state: Vec<_> = blocks.flat_map(|(first, second)| [first, second].concat()).collect();
    let mut state = chip(&state, 2 * BANK + HISTORY);
    let mut slots = [false, true].map(|is_second| {
        let mut files = [2, 3].map(|number| input.file(number).to_vec());
        files.iter_mut().filter(|_| is_second).for_each(|file| file.reverse());
        let spare_size = (16 - (input.number >> 12)) << 10;
        Slots { running: chip(&files[0], 4 << 10), spare: chip(&files[1], spare_size) }
    });
    let writes = |slots: &[Slots; 2]| {
        let slots = slots.each_ref();
        (slots.map(|it| it.running.operations()), slots.map(|it| it.spare.operations()))
    };
    let before = writes(&slots);

    let (evidence, signed) = (RefCell::new(Evidence::new()), input.flag(2));
    let least_memory = if input.number & 1 << 10 == 0 { 400 } else { 33 << 10 };
    let device = Device {
        engine: Engine::with(Witness::<H>::new(&evidence), Tiny::new()),
        verifier: Witness::<H>::new(&evidence),
        memory: vec![0; least_memory + input.number % 1024],
        boot: if input.flag(5) { Boot::Reverted } else { Boot::Confirmed },
        allows_old_protocols: input.flag(4),
    };
    let keys = [PublicKey::parse(KEY).unwrap()];
    let (name, keys) = (if input.flag(3) { "v1" } else { "main" }, signed.then_some(&keys[..]));
    let release = if input.flag(7) {
        device.with_machine(plan::<2>(name, keys), server, &mut slots, &mut state)
    } else {
        device.with_updater(input.flag(6), plan(name, keys), server, &mut slots[0], &mut state)
    };

    let (evidence, after) = (evidence.borrow(), writes(&slots));
    let written = after.1 != before.1;
    assert_eq!(after.0, before.0);
    assert!(!signed || !written || evidence.has_signature(), "a stranger has written a slot");
    let (commit, images) = release?;
    for (number, image) in images.iter().enumerate() {
        let id = blob_id::<H>(image);
        if !banks.iter().any(|bank| vouches(bank, commit, number, id)) {
            assert_eq!(
                evidence.file(commit, PATHS[number]),
                Some(id),
                "an image is not the commit's"
            );
        }
    }
    if signed && (written || !banks.iter().any(|bank| vouches_for_commit(bank, commit, signed))) {
        assert!(evidence.is_signed(commit, name), "an unsigned release is ready");
    }
    let banks = [0, 1].map(|first| {
        let blocks = state.bytes()[..2 * BANK].chunks(BLOCK).skip(first).step_by(2);
        let mut bank: Vec<_> = blocks.flatten().copied().collect();
        while bank.pop_if(|byte| *byte == 0xff).is_some() {}
        bank
    });
    Some(Ready { commit, images, banks })
}

pub fn check<H: Hash>(input: &Input) -> bool {
    let (replies, entries): (Vec<&[u8]>, Vec<_>) =
        input.files.iter().skip(4).partition(|file| file.first().is_none_or(u8::is_ascii_digit));
    let cooked = recipe::cook::<H>(&entries);
    let frame = |piece: &[u8]| [format!("{:04x}\x01", piece.len() + 5).as_bytes(), piece].concat();
    let pack: Vec<_> = cooked.pack.chunks(1000).flat_map(frame).collect();
    let all = replies.iter().take(30).map(|reply| {
        let mut reply = reply.to_vec();
        if !entries.is_empty() {
            reply = recipe::link(&reply, &cooked.objects);
            if let Some(at) = reply.windows(PACK.len()).position(|here| here == PACK) {
                reply.splice(at..at + PACK.len(), pack.iter().copied());
            }
        }
        reply
    });
    run::<H>(input, Replies { all: all.collect(), sent: 0, read: 0, piece: input.piece() })
        .is_some()
}
