//! What is read for a bootloader. The files are the two entries of `otadata`, an image for MCUboot, and
//! the ends of MCUboot's two slots. `number` gives the settings.

use embedded_storage::nor_flash::NorFlash;
use gitpack::bootloaders::esp_idf::{OtaData, SECTOR_SIZE, Slot};
use gitpack::bootloaders::mcuboot::{Mcuboot, Mode, signature_of};
use gitpack::updater::{Boot, Storage, Updater};
use gitpack::zlib::Tiny;
use gitpack::{Engine, ErrorKind};

use super::Input;
use crate::support::Hash;
use crate::support::mock_flash::MockFlash;

const BLOCK: usize = 256;

/// Whatever `otadata` holds, three changes at most make the slot that runs the confirmed one.
fn esp_idf(input: &Input) {
    let mut entries = [0, 1].map(|number| input.file(number).try_into().unwrap_or([0xff; 32]));
    let (slots, running) = (2 + input.number % 15, (input.number >> 4) % 17);
    let running = if running < slots { Slot::Ota(running as u8) } else { Slot::Factory };
    for _ in 0..3 {
        let data = OtaData::new(entries, slots, running).unwrap();
        assert_ne!(Slot::Ota(data.spare()), running);
        if let Some(change) = data.confirm().or(data.clear_revert()) {
            let entry = change.entry().copied().unwrap_or([0xff; 32]);
            entries[(change.offset() / SECTOR_SIZE) as usize] = entry;
        }
    }
    assert_eq!(OtaData::new(entries, slots, running).unwrap().boot(), Boot::Confirmed);
}

/// An erased slot that ends with `end`. The mock lets the same word be written only once.
fn slot(end: &[u8], blocks: usize) -> MockFlash<1, 1, BLOCK> {
    let mut slot = MockFlash::new(blocks * BLOCK);
    slot.erase(0, (blocks * BLOCK) as u32).unwrap();
    for (at, byte) in (0..blocks * BLOCK).rev().zip(end.iter().rev().take(128)) {
        if *byte != 0xff {
            slot.write(at as u32, &[*byte]).unwrap();
        }
    }
    slot
}

/// With no release, nothing is asked for, and only a confirmation writes: once.
fn mcuboot<H: Hash>(input: &Input) {
    use Mode::*;
    let mode = [SwapUsingOffset, SwapUsingMove, SwapUsingScratch, OverwriteOnly][input.number & 3];
    let align = 4 << (input.number >> 2 & 3);
    let mcuboot = Mcuboot::new(mode, align as u32).with_max_sectors(20);
    let blocks = [4, 5].map(|bit| 16 + (input.number >> bit & 1));
    let (mut primary, mut secondary) =
        (slot(input.file(3), blocks[0]), slot(input.file(4), blocks[1]));
    // A flag's padding is written with it, so it must be erased, as MCUboot leaves it.
    let mut flags = input.file(3).iter().rev().enumerate().skip(16);
    let is_padded = flags.all(|(at, byte)| at % align.max(8) == align.max(8) - 1 || *byte == 0xff);
    let (mut engine, mut memory) = (Engine::with(H::default(), Tiny::new()), [0; 512]);
    let mut updater = Updater::insecure("main:image", &mut engine, &mut memory).unwrap();
    updater.set_bootloader(&mcuboot);
    let before = [primary.operations(), secondary.operations()];
    let storage =
        &mut Storage::new(&mut primary, &mut secondary, MockFlash::<1, 1, 512>::new(36 << 10));
    match updater.install(storage, |_| {}) {
        Ok(requested) => assert_eq!(requested, None),
        Err(error) => return assert!(matches!(error.kind(), ErrorKind::Bootloader(_))),
    }
    for _ in 0..2 * usize::from(is_padded) {
        updater.confirm(storage, |_| {}).unwrap();
    }
    assert!(primary.operations() <= before[0] + 1 && secondary.operations() == before[1]);
}

pub fn check<H: Hash>(input: &Input) -> bool {
    esp_idf(input);
    mcuboot::<H>(input);
    let image = input.file(2);
    signature_of(image)
        .inspect(|it| assert!(image.ends_with(it) && it.starts_with(&[7, 0x69])))
        .is_some()
}
