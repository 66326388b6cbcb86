//! The trailer and the signature, with MCUboot's `imgtool` as the judge.

use std::process::Command;

use gitpack::bootloaders::mcuboot::signature_of;
use gitpack::hash::Sha1;

use super::life::{Life, payload};
use super::model::Model;
use super::*;
use crate::support::skip;

const SECTORS: u32 = 12;

/// It signs with a new key of its own.
struct Imgtool(tempfile::TempDir);

impl Imgtool {
    fn new(key_type: &str) -> Option<Self> {
        let tool = Self(tempfile::tempdir().unwrap());
        if !tool
            .command(&format!("keygen -k pem -t {key_type}"))
            .status()
            .is_ok_and(|it| it.success())
        {
            skip("needs imgtool, on the PATH or where GITPACK_IMGTOOL says");
            return None;
        }
        Some(tool)
    }

    fn command(&self, words: &str) -> Command {
        let mut command =
            Command::new(std::env::var_os("GITPACK_IMGTOOL").unwrap_or("imgtool".into()));
        command.current_dir(&self.0).args(words.split_whitespace());
        command
    }

    fn sign(&self, version: u8, program: &[u8], flags: &str) -> Vec<u8> {
        std::fs::write(self.0.path().join("in.bin"), program).unwrap();
        let size = SECTORS * 4096;
        let words = format!(
            "sign -k pem -v {version} -H 512 --pad-header -S {size} {flags} in.bin out.bin"
        );
        succeed(&mut self.command(&words));
        std::fs::read(self.0.path().join("out.bin")).unwrap()
    }

    /// Its signatures must be the same each time.
    fn pads_as_we_ask<const WORD: usize>(&self, maker: &Maker<gitpack::Sha1Id>, flags: &str) {
        let slots = Model::new(Mode::SwapUsingScratch, 4096, &[[SECTORS; 2]]);
        let mut device = slots.device::<Sha1, WORD, 4096>(maker);
        if flags.contains("--confirm") {
            device.mcuboot = device.mcuboot.permanent();
        }
        device.fetch(maker);
        device.install();
        let padded = self.sign(1, &payload(1), &format!("--align {WORD} --pad {flags}"));
        // MCUboot reads nothing between the image and the trailer, where a pack's objects may be left.
        let (slot, image) = (device.secondary(), self.sign(1, &payload(1), ""));
        let trailer = padded.len() - (3 * SECTORS as usize * WORD + 5 * WORD.max(16));
        assert!(slot.starts_with(&image) && padded.starts_with(&image), "{WORD} {flags}");
        assert_eq!(slot[trailer..], padded[trailer..], "{WORD} {flags}");
    }
}

#[test]
fn every_alignment_has_imgtools_trailer() {
    let (Some(maker), Some(tool)) = (&Maker::new(), Imgtool::new("ed25519")) else { return };
    maker.release(&tool.sign(1, &payload(1), ""));
    tool.pads_as_we_ask::<1>(maker, "--confirm");
    tool.pads_as_we_ask::<8>(maker, "");
    tool.pads_as_we_ask::<16>(maker, "--confirm");
    tool.pads_as_we_ask::<32>(maker, "");
    tool.pads_as_we_ask::<32>(maker, "--confirm");
}

/// A bootloader that overwrites, and checks nothing.
impl Loader for Imgtool {
    fn image(&self, version: u8, payload: &[u8]) -> Vec<u8> {
        self.sign(version, payload, "--security-counter 1")
    }

    fn boot(&self, flash: &mut Vec<u8>) -> Vec<u8> {
        let (primary, secondary) = flash.split_at_mut(SECTORS as usize * 4096);
        if !secondary.ends_with(&[0xff; 16]) {
            primary.copy_from_slice(secondary);
            secondary.fill(0xff);
        }
        vec![primary[20]]
    }
}

/// ECDSA's signatures differ in their length too.
#[test]
fn a_factorys_image_with_another_signature_takes_a_delta() {
    let (Some(maker), Some(loader)) = (&Maker::new(), &Imgtool::new("ecdsa-p256")) else { return };
    let device =
        Model::new(Mode::OverwriteOnly, 4096, &[[SECTORS; 2]]).device::<Sha1, 8, 4096>(maker);
    Life { maker, loader, device, cuts: &[] }.starts_from_a_factory_image_with_another_signature();

    // The header, the program, and the protected field of 12 bytes come before it.
    let image = loader.image(1, &[0; 100]);
    assert_eq!(signature_of(&image), Some(&image[512 + 100 + 12..]));
    assert_eq!(signature_of(&loader.sign(1, &[0; 100], "--pad")), None);
    assert!((0..image.len()).all(|len| signature_of(&image[..len]).is_none()));
}
