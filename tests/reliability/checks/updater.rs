//! An updater, with any state and any replies. The first four files are the starts of the two banks,
//! of the running slot and of the spare slot. Each later one that is empty or starts with a digit
//! is a reply, of which the last is repeated. The others are a [`recipe`], whose ids and [`PACK`] a
//! reply may name.
//!
//! Flag 2 asks for signatures, 3 follows a tag, 4 allows the old protocols, 5 reports a revert, and 6
//! gives memory for a whole window. `number` sizes the memory and the spare slot.

use std::cell::RefCell;
use std::convert::Infallible;

use embedded_storage::nor_flash::NorFlash;
use gitpack::fetch::{Request, Transport};
use gitpack::sshsig::{PublicKey, Signers};
use gitpack::updater::{Boot, Built, Outcome, Storage, Updater};
use gitpack::zlib::Tiny;
use gitpack::{Engine, Error, Limit, ObjectId};

use super::evidence::{Evidence, Witness};
use super::{Input, LIMITS, recipe};
use crate::support::mock_flash::MockFlash;
use crate::support::{Hash, blob_id};

pub const PATH: &str = "dir/image";
/// Stands for the recipe's pack, on the side band.
pub const PACK: &[u8] = b"\xf6P";
/// The line of the trusted key, whose bytes are all 3.
pub const KEY: &str =
    "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMD\n";

const BLOCK: usize = 512;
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

/// A bank, with the CRC-32 of its record put right.
fn bank(input: &Input, number: usize) -> Vec<u8> {
    let mut bank = input.file(number).to_vec();
    bank.resize(BANK, 0xff);
    if !input.keeps_checksums() {
        let shift = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0xedb8_8320);
        let crc = bank[..252].iter().fold(!0, |crc, it| (0..8).fold(crc ^ u32::from(*it), shift));
        bank[252..256].copy_from_slice(&(!crc).to_be_bytes());
    }
    bank
}

/// Whether the bank's record says that this release was checked before, and waits.
fn vouches<I: ObjectId>(bank: &[u8], commit: I, image: I, signed: bool) -> bool {
    let next = &bank[112..];
    next.starts_with(commit.as_ref())
        && next[32..].starts_with(image.as_ref())
        && (!signed || next[80..84] == [3; 4])
}

/// What an update has left.
pub struct Ready<I> {
    pub commit: I,
    pub image: Vec<u8>,
    pub banks: [Vec<u8>; 2],
}

/// One update from `server`, held to all that is promised.
pub fn run<H: Hash>(input: &Input, server: impl Transport) -> Option<Ready<H::Id>> {
    let banks = [0, 1].map(|number| bank(input, number));
    let blocks = banks[0].chunks(BLOCK).zip(banks[1].chunks(BLOCK));
    let state: Vec<_> = blocks.flat_map(|(first, second)| [first, second].concat()).collect();
    let mut state = chip::<4, 4, BLOCK>(&state, 2 * BANK + HISTORY);
    let mut running = chip::<1, 4, 1024>(input.file(2), 4 << 10);
    let mut spare = chip::<4, 8, 1024>(input.file(3), (16 - (input.number >> 12)) << 10);
    let before = [running.operations(), spare.operations()];

    let (evidence, signed) = (RefCell::new(Evidence::new()), input.flag(2));
    let mut engine = Engine::with(Witness::<H>::new(&evidence), Tiny::new());
    let mut memory = vec![0; if input.flag(6) { 33 << 10 } else { 400 } + input.number % 1000];
    let keys = [PublicKey::parse(KEY).unwrap()];
    let name = if input.flag(3) { "v1" } else { "main" };
    let source = format!("{name}:{PATH}");
    let boot = if input.flag(5) { Boot::Reverted } else { Boot::Confirmed };
    let (mut storage, mut steps) = (Storage::new(&mut running, &mut spare, &mut state), 0);
    // The two kinds of updater are two types.
    macro_rules! update {
        ($updater:expr) => {{
            let mut updater = $updater.unwrap();
            updater.set_limits(LIMITS.with(Limit::TotalBytes, 200_000));
            if input.flag(4) {
                updater.allow_old_protocols();
            }
            updater.update(server, &mut storage, boot, |_| {
                steps += 1;
                assert!(steps < 5_000_000, "the update does not end");
            })
        }};
    }
    let outcome = if signed {
        let signers = Signers::with_verifier(&keys, Witness::<H>::new(&evidence));
        update!(Updater::new(&source, signers, Built::Unknown, &mut engine, &mut memory))
    } else {
        update!(Updater::insecure(&source, &mut engine, &mut memory))
    };

    let (evidence, written) = (evidence.borrow(), spare.operations() != before[1]);
    assert_eq!(running.operations(), before[0]);
    assert!(!signed || !written || evidence.has_signature(), "a stranger has written the slot");
    let Ok(Outcome::Ready { commit, size, .. }) = outcome else { return None };
    let image = spare.bytes()[..size as usize].to_vec();
    let id = blob_id::<H>(&image);
    if written || !banks.iter().any(|bank| vouches(bank, commit, id, signed)) {
        assert_eq!(evidence.file(commit, PATH), Some(id), "the image is not the commit's");
        assert!(!signed || evidence.is_signed(commit, name), "an unsigned release is ready");
    }
    let banks = [0, 1].map(|first| {
        let blocks = state.bytes()[..2 * BANK].chunks(BLOCK).skip(first).step_by(2);
        let mut bank: Vec<_> = blocks.flatten().copied().collect();
        while bank.pop_if(|byte| *byte == 0xff).is_some() {}
        bank
    });
    Some(Ready { commit, image, banks })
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
