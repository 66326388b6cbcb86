//! The smallest updater: it takes a signed release from a standalone file on a card.
//!
//! | Flash, in KiB | Holds |
//! |---|---|
//! | 0 to 512 | The running image |
//! | 512 to 1024 | The spare slot |
//! | 1024 to 1032 | The updater's state: two erase blocks |
//!
//! The file `card.bin` stands for the card. When a program is built, `FIRMWARE_KEY` names the `.pub` file of
//! the key to trust.

use core::cell::RefCell;

use gitpack::fetch::LocalFile;
use gitpack::hash::TinySha1;
use gitpack::sshsig::{PublicKey, Verifier};
use gitpack::updater::{Boot, Built, FileOnly, Outcome, Plan, Storage, Updater};
use gitpack::zlib::Tiny;
use gitpack::{Engine, ErrorKind, source};

use crate::host::File;
use crate::{Flash, fail};

static KEYS: [PublicKey; 1] = [PublicKey::from_static(include_str!(env!("FIRMWARE_KEY")))];
const KIB: u32 = 1024;

/// What the updater is lent.
pub struct Memory(Engine<TinySha1, Tiny>, [u8; 1200]);

impl Memory {
    /// For a static.
    pub const NEW: Self = Self(Engine::with(TinySha1::new(), Tiny::new()), [0; _]);
}

/// Not inlined, so that the stack that it takes to make one is free again for the update.
#[inline(never)]
fn updater<V: Verifier>(
    Memory(engine, memory): &mut Memory,
    verifier: V,
) -> Option<Updater<'_, TinySha1, Tiny, V, FileOnly>> {
    let plan = Plan::new(b"refs/tags/stable", [b"firmware.bin"], &KEYS, Built::At(1_700_000_000));
    Some(Updater::with_plan(plan.ok()?, verifier, engine, memory))
}

/// Polls the card once, prints the outcome, and ends the program.
#[inline(always)]
pub fn run(memory: &mut Memory, verifier: impl Verifier) -> ! {
    let (flash, card) = (RefCell::new(Flash::open()), File::open(c"card.bin"));
    let storage =
        Storage::on_chip(&flash, 0..512 * KIB, 512 * KIB..1024 * KIB, 1024 * KIB..1032 * KIB);
    let (Ok(mut storage), Some(card)) = (storage, card) else { fail("no card") };
    let card = source::from_fn(card.size() as u64, |offset, buf| {
        card.read(offset as u32, buf).ok_or(embedded_io::ErrorKind::Other)
    });
    // By reference, since a move would leave a copy on the stack.
    let Some(updater) = &mut updater(memory, verifier) else { fail("bad plan") };
    crate::host::print(
        match updater.update(LocalFile::new(card), &mut storage, Boot::Confirmed, |_| {}) {
            Ok(Outcome::Ready { .. }) => "ready\n",
            Ok(_) => "current\n",
            Err(error) if matches!(error.kind(), ErrorKind::Untrusted(_)) => fail("untrusted"),
            Err(_) => fail("update failed"),
        },
    );
    crate::exit(true)
}
