//! Installs bundles, one after the other, on a mock flash, and prints the bytes of its two slots.
//! `make.sh` builds it as an example of the release that has it: `write_slots sha1|sha256 BUNDLE...`

#[allow(dead_code, reason = "the tests use the rest")]
mod mock_flash;

use std::cell::RefCell;
use std::io::Write;

use gitpack::bundle::Bundle;
use gitpack::fetch::{Installer, Slots};
use gitpack::flash::Partition;
use gitpack::hash::{Sha1, Sha256};
use gitpack::{Engine, Hasher};
use mock_flash::MockFlash;

const SLOT: u32 = 8 << 10;

fn install(hasher: impl Hasher, bundles: &[String]) {
    let flash: RefCell<MockFlash> = RefCell::new(MockFlash::new(2 * SLOT as usize));
    let areas = [0..SLOT, SLOT..2 * SLOT].map(|range| Partition::new(&flash, range).unwrap());
    let (mut slots, mut engine) = (Slots::new(areas).unwrap(), Engine::with_hasher(hasher));
    let mut memory = vec![0; 1 << 16];
    for path in bundles {
        let bytes = std::fs::read(path).unwrap();
        let bundle = Bundle::new(&bytes[..]).unwrap();
        let mut installer = Installer::insecure(&mut engine, &mut memory).with_image("firmware.bin");
        assert!(installer.install_bundle(&mut slots, &bundle, "main").unwrap());
    }
    std::io::stdout().write_all(flash.borrow().bytes()).unwrap();
}

fn main() {
    let args: Vec<_> = std::env::args().collect();
    match args[1].as_str() {
        "sha1" => install(Sha1::new(), &args[2..]),
        "sha256" => install(Sha256::new(), &args[2..]),
        other => panic!("{other} is no object format"),
    }
}
