//! The recipe in `examples/mcuboot.rs`, with `imgtool` as the judge. MCUboot itself does not run:
//! its swaps are played here, as its design document describes what they leave.

#[allow(dead_code, reason = "its `main` is not called")]
#[path = "../../examples/mcuboot.rs"]
mod recipe;

use std::process::Command;

use embedded_storage::nor_flash::NorFlash;
use gitpack::error::Buffer;
use gitpack::sshsig::Signers;
use gitpack::updater::{Built, Outcome, Updater, state_size};
use gitpack::{Engine, Error, ErrorKind, zlib::Tiny};
use recipe::{Slots, Upgrade};

use crate::support::clients::http;
use crate::support::mock_flash::{Cut, MockFlash};
use crate::support::servers::{Origin, web_server};
use crate::support::signing::{Key, can_sign, succeed};
use crate::support::{Hash, both_hashes, noise, skip};

both_hashes!(the_slot_is_what_imgtool_pads);

const BLOCK: usize = 4096;
const SLOT: usize = 12 * BLOCK;

type Flash<const WORD: usize> = MockFlash<1, WORD, BLOCK>;
type Device<const WORD: usize> = Slots<Flash<WORD>, Flash<WORD>, Flash<WORD>>;
type Sha1 = gitpack::hash::Sha1;

/// Its flash is full of junk.
fn device<const WORD: usize>() -> Device<WORD> {
    let [primary, secondary, state, note] = [SLOT, SLOT, state_size(BLOCK), BLOCK].map(Flash::new);
    Slots { primary, secondary, state, note }
}

/// Erases all of it, and writes the words of `bytes` that are not blank.
fn flash<const WORD: usize>(slot: &mut Flash<WORD>, bytes: &[u8]) {
    slot.erase(0, SLOT as u32).unwrap();
    for (index, word) in bytes.chunks(WORD).enumerate().filter(|(_, word)| *word != [0xff; WORD]) {
        slot.write((index * WORD) as u32, word).unwrap();
    }
}

/// Leaves the slots as a swap does. The trailer's fields are 8 bytes apart.
fn swap(device: &mut Device<8>, image_ok: bool) {
    let room = device.room() as usize;
    let (old, mut new) =
        (device.primary.bytes()[..room].to_vec(), device.secondary.bytes().to_vec());
    if new.ends_with(&[0xff; 16]) {
        // A revert, for which nobody has written a magic.
        new[SLOT - 16..].copy_from_slice(&device.primary.bytes()[SLOT - 16..]);
    }
    (new[SLOT - 32], new[SLOT - 24]) = (1, if image_ok { 1 } else { 0xff });
    flash(&mut device.primary, &new);
    flash(&mut device.secondary, &old);
}

fn imgtool() -> Command {
    Command::new(std::env::var_os("GITPACK_IMGTOOL").unwrap_or("imgtool".into()))
}

struct Vendor<H> {
    origin: Origin,
    key: Key,
    port: u16,
    hasher: H,
}

impl<H: Hash> Vendor<H> {
    fn new() -> Option<Self> {
        if imgtool().arg("version").output().is_err() {
            skip("needs imgtool, on the PATH or where GITPACK_IMGTOOL says");
            return None;
        }
        let (key, origin) = (can_sign().then(Key::new)?, Origin::new::<H::Id>());
        origin.git("config gpg.format ssh");
        origin.git(&format!("config user.signingKey {}", key.path().with_extension("").display()));
        // Ed25519 signatures are the same each time, so two runs of imgtool can be compared.
        succeed(imgtool().args(["keygen", "-t", "ed25519", "-k"]).arg(origin.path().join("pem")));
        Some(Self { port: web_server(origin.backend()), origin, key, hasher: H::default() })
    }

    /// What `imgtool sign` makes of a program of `size` bytes.
    fn sign(&self, size: usize, word: usize, flags: &str) -> Vec<u8> {
        self.origin.write("program.bin", noise(1, size));
        let words = format!(
            "sign -k pem -v 1.0.0 -H 512 --pad-header -S {SLOT} --align {word} {flags} program.bin out.bin"
        );
        succeed(imgtool().current_dir(self.origin.path()).args(words.split_whitespace()));
        std::fs::read(self.origin.path().join("out.bin")).unwrap()
    }

    fn release(&self, image: &[u8]) -> H::Id {
        self.origin.write("firmware.bin", image);
        self.origin.git("add firmware.bin");
        self.origin.git("commit -q -S -m release");
        self.origin.id("main")
    }

    /// One poll, after a reset.
    fn update<const WORD: usize>(
        &self,
        device: &mut Device<WORD>,
        upgrade: Upgrade,
    ) -> Result<Outcome<H::Id>, Error> {
        let (mut engine, mut memory) = (Engine::with(self.hasher.clone(), Tiny::new()), [0; 1024]);
        let keys = [self.key.public()];
        let mut updater = Updater::new(
            "main:firmware.bin",
            Signers::new(&keys),
            Built::Unknown,
            &mut engine,
            &mut memory,
        )?;
        device.update(&mut updater, http(self.port), upgrade)
    }

    #[track_caller]
    fn offers<const WORD: usize>(&self, device: &mut Device<WORD>, upgrade: Upgrade) {
        let (outcome, main) = (self.update(device, upgrade).unwrap(), self.origin.id("main"));
        assert!(matches!(outcome, Outcome::Ready { commit, .. } if commit == main), "{outcome:?}");
    }

    fn pads_as_imgtool<const WORD: usize>(&self) {
        let size = 10_001 + WORD;
        self.release(&self.sign(size, WORD, ""));
        for (upgrade, flags) in [(Upgrade::Test, "--pad"), (Upgrade::Permanent, "--pad --confirm")]
        {
            let mut device = device::<WORD>();
            self.offers(&mut device, upgrade);
            assert!(device.secondary.bytes() == self.sign(size, WORD, flags), "{WORD}, {flags}");
            assert_eq!(self.update(&mut device, upgrade).unwrap(), Outcome::OnTrial);
        }
    }
}

fn the_slot_is_what_imgtool_pads<H: Hash>() {
    let Some(vendor) = Vendor::<H>::new() else { return };
    let mut device = device();
    // Whole, and then as deltas: over a shorter image, and over a longer one.
    for size in [20_001, 30_002, 9_003] {
        vendor.release(&vendor.sign(size, 8, ""));
        vendor.offers(&mut device, Upgrade::Test);
        assert!(device.secondary.bytes() == vendor.sign(size, 8, "--pad"), "{size}");
        swap(&mut device, false);
        device.confirm().unwrap();
    }
}

#[test]
fn every_alignment_has_imgtools_trailer() {
    let Some(vendor) = Vendor::<Sha1>::new() else { return };
    vendor.pads_as_imgtool::<1>();
    vendor.pads_as_imgtool::<2>();
    vendor.pads_as_imgtool::<4>();
    vendor.pads_as_imgtool::<8>();
    vendor.pads_as_imgtool::<16>();
    vendor.pads_as_imgtool::<32>();
}

#[test]
fn a_fallback_is_kept_and_an_image_that_was_given_up_is_not_fetched_again() {
    let Some(vendor) = Vendor::<Sha1>::new() else { return };
    let mut device = device();
    let poll = |device: &mut Device<8>| vendor.update(device, Upgrade::Test).unwrap();
    let first = vendor.release(&vendor.sign(5000, 8, ""));
    vendor.offers(&mut device, Upgrade::Test);
    swap(&mut device, false);
    device.confirm().unwrap();
    assert_eq!(poll(&mut device), Outcome::Current(first));

    // Reverted, and then refused by MCUboot, which erases the slot.
    for size in [6000, 7000] {
        let bad = vendor.release(&vendor.sign(size, 8, ""));
        vendor.offers(&mut device, Upgrade::Test);
        if size == 6000 {
            swap(&mut device, false);
            let operations = device.secondary.operations();
            assert_eq!(poll(&mut device), Outcome::OnTrial);
            assert_eq!(device.secondary.operations(), operations);
            swap(&mut device, true);
        } else {
            flash(&mut device.secondary, &[]);
        }
        assert_eq!(poll(&mut device), Outcome::Reverted(Some(bad)));
        assert_eq!(poll(&mut device), Outcome::Skipped(bad));
    }

    let good = vendor.release(&vendor.sign(8000, 8, ""));
    vendor.offers(&mut device, Upgrade::Permanent);
    swap(&mut device, true);
    assert_eq!(poll(&mut device), Outcome::Current(good));
}

#[test]
fn a_cut_while_the_trailer_is_written_asks_for_the_right_swap_or_none() {
    let Some(vendor) = Vendor::<Sha1>::new() else { return };
    vendor.release(&vendor.sign(30_000, 8, ""));
    let [test, permanent] = ["--pad", "--pad --confirm"].map(|flags| vendor.sign(30_000, 8, flags));
    let mut whole = device::<8>();
    vendor.offers(&mut whole, Upgrade::Permanent);

    // The four blocks after the image are erased, and two fields are written.
    for (left, cut) in (1..=6).flat_map(|left| Cut::ALL.map(|cut| (left, cut))) {
        let mut device = device::<8>();
        device.secondary.cut_power_after(whole.secondary.operations() - left, cut);
        assert!(vendor.update(&mut device, Upgrade::Permanent).is_err());
        device.secondary.power_on();
        if device.secondary.bytes().ends_with(&test[SLOT - 16..]) {
            assert!(device.secondary.bytes() == permanent, "{left}, {cut:?}");
        } else {
            // What is left of `image ok` must not make this one permanent.
            vendor.offers(&mut device, Upgrade::Test);
            assert!(device.secondary.bytes() == test, "{left}, {cut:?}");
            assert_eq!(device.secondary.wear[0], whole.secondary.wear[0], "it came again");
        }
    }
}

#[test]
fn an_image_must_leave_room_for_the_trailer() {
    let Some(vendor) = Vendor::<Sha1>::new() else { return };
    let mut device = device::<32>();
    let (room, before) = (device.room() as usize, device.secondary.bytes().to_vec());
    vendor.release(&vendor.sign(5000, 32, "--pad"));
    let error = vendor.update(&mut device, Upgrade::Test).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::BufferTooSmall { buffer: Buffer::Slot, .. }));
    assert!(device.secondary.bytes()[room..] == before[room..]);

    let size = room - (vendor.sign(5000, 32, "").len() - 5000);
    vendor.release(&vendor.sign(size, 32, ""));
    vendor.offers(&mut device, Upgrade::Test);
    assert!(device.secondary.bytes() == vendor.sign(size, 32, "--pad"));
}
