//! An updater, with any standalone file. That is the first file. If more follow, they are pieces, and the
//! first is only the bundle's header: a table that leads to them is added here, as the manual describes it.
//!
//! Flag 2 asks for signatures, and 3 gives the device an id.

use std::cell::RefCell;

use gitpack::fetch::LocalFile;
use gitpack::sshsig::PublicKey;
use gitpack::updater::{Boot, Built, FileOnly, Outcome, Plan, Storage, Updater};
use gitpack::zlib::Tiny;
use gitpack::{Engine, Limit};

use super::evidence::{Evidence, Witness};
use super::updater::{KEY, PATHS};
use super::{Input, LIMITS};
use crate::support::mock_flash::MockFlash;
use crate::support::{Hash, blob_id};

/// What the head of a file with pieces says before its ids: a table of one slot, at 512.
pub const HEAD: &str = "01005354414d00000200";

/// Each is a blob in one stored block.
fn entries(pieces: &[&[u8]]) -> Vec<u8> {
    let entry = |piece: &&[u8]| {
        let (len, sum) = (piece.len() as u16, miniz_oxide::mz_adler32_oxide(1, piece));
        let header = [0xb0 | len as u8 & 15, 0x80 | (len >> 4) as u8, (len >> 11) as u8];
        let block =
            [[0x28, 0x15, 1].as_slice(), &len.to_le_bytes(), &(!len).to_le_bytes()].concat();
        [&header[..], &block, piece, &sum.to_be_bytes()].concat()
    };
    pieces.iter().flat_map(entry).collect()
}

/// All of its entries lead to all pieces, as the update from nothing.
fn with_table(header: &[u8], pieces: &[&[u8]]) -> Vec<u8> {
    let (mut file, pieces) = (header.to_vec(), entries(pieces));
    file.resize(512, b'\n');
    let end = 592 + pieces.len() as u32;
    let entry = [u32::from_be_bytes(*b"STAM"), crc32fast::hash(PATHS[0].as_bytes()), 592, end, end];
    [file, entry.map(u32::to_be_bytes).concat().repeat(4), pieces].concat()
}

pub fn check<H: Hash>(input: &Input) -> bool {
    let file = match &input.files[..] {
        [header, pieces @ ..] if !pieces.is_empty() => with_table(header, pieces),
        _ => input.file(0).to_vec(),
    };
    let (evidence, is_signed) = (RefCell::new(Evidence::new()), input.flag(2));
    let (keys, paths) = ([PublicKey::parse(KEY).unwrap()], [PATHS[0].as_bytes()]);
    let plan = match is_signed {
        true => Plan::new(b"v1", paths, &keys, Built::Unknown),
        false => Plan::insecure(b"v1", paths),
    };
    let mut plan = plan.unwrap();
    plan.set_limits(LIMITS.with(Limit::TotalBytes, 200_000));
    plan.set_device_id(if input.flag(3) { b"id" } else { b"" });
    let (mut engine, mut memory) =
        (Engine::with(Witness::<H>::new(&evidence), Tiny::new()), [0; 1200]);
    let mut updater: Updater<_, _, _, FileOnly> =
        Updater::with_plan(plan, Witness::<H>::new(&evidence), &mut engine, &mut memory);
    let [mut running, mut spare, mut state] =
        [8, 8, 2].map(|kib| MockFlash::<4, 8, 1024>::new(kib << 10));
    let (storage, mut steps) = (&mut Storage::new(&mut running, &mut spare, &mut state), 0);
    let outcome =
        updater.update(LocalFile::new(input.medium(&file)), storage, Boot::Confirmed, |_| {
            steps += 1;
            assert!(steps < 1_000_000, "the update does not end");
        });

    let evidence = evidence.borrow();
    assert_eq!(running.operations(), 0);
    assert!(
        !is_signed || spare.operations() == 0 || evidence.has_signature(),
        "a stranger has written a slot"
    );
    let Ok(Outcome::Ready { commit, size, .. }) = outcome else { return false };
    assert_eq!(
        evidence.file(commit, PATHS[0]),
        Some(blob_id::<H>(&spare.bytes()[..size as usize]))
    );
    assert!(!is_signed || evidence.is_signed(commit, "v1"), "an unsigned release is ready");
    true
}
