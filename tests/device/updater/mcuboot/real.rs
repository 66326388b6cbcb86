//! The same lives with real builds of MCUboot. `ci/bootloaders` installs them, and runs these tests.

use std::process::Command;

use gitpack::hash::{Sha1, Sha256};

use super::life::Life;
use super::*;

/// One of the scripts in `ci/boards`.
struct Real {
    script: String,
    directory: tempfile::TempDir,
}

impl Real {
    fn new(board: &str) -> Self {
        let script = format!("{}/ci/boards/{board}.py", env!("CARGO_MANIFEST_DIR"));
        Self { script, directory: tempfile::tempdir().unwrap() }
    }

    /// The file `in` holds `input`. It gives the last line that is printed, and the file that is named last.
    fn run(&self, words: &str, input: &[u8]) -> (String, Vec<u8>) {
        std::fs::write(self.directory.path().join("in"), input).unwrap();
        let mut command = Command::new(std::env::var_os("GITPACK_BOARDS_PYTHON").unwrap());
        command.current_dir(&self.directory).arg(&self.script).args(words.split(' '));
        let output = command.output().unwrap();
        let said = String::from_utf8_lossy(&output.stdout);
        println!("{said}");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let file = self.directory.path().join(words.rsplit(' ').next().unwrap());
        (said.lines().last().unwrap_or("").into(), std::fs::read(file).unwrap())
    }

    /// Its chip has just the bootloader.
    fn life<'a, H: Hash, const BLOCK: usize>(
        &'a self,
        maker: &'a Maker<H::Id>,
        mode: Mode,
        slots: [Range<u32>; 2],
    ) -> Life<'a, H, Self, 4, BLOCK> {
        let (_, flash) = self.run("flash in out", &[]);
        let device = Device::new(maker, Mcuboot::new(mode, 4), &[slots], &flash);
        Life { maker, loader: self, device, cuts: &[Cut::Before, Cut::Torn] }
    }
}

impl Loader for Real {
    fn image(&self, version: u8, payload: &[u8]) -> Vec<u8> {
        self.run(&format!("image {version}.0.0 in out"), payload).1
    }

    fn boot(&self, flash: &mut Vec<u8>) -> Vec<u8> {
        let (said, saved) = self.run("in", flash);
        *flash = saved;
        let version = said.strip_prefix("started ").and_then(|it| it.split('.').next());
        vec![version.unwrap_or_else(|| panic!("{said}")).parse().unwrap()]
    }
}

const NRF52_SLOTS: [Range<u32>; 2] = [0xc000..0x4_3000, 0x4_3000..0x7_a000];

#[test]
#[ignore = "ci/bootloaders runs it"]
fn mcuboot_swaps_using_offset_in_qemu() {
    let (maker, board) = (&Maker::new().unwrap(), Real::new("nrf51"));
    let slots = [0x8000..0x2_2000, 0x2_2000..0x3_c000];
    board.life::<Sha1, 1024>(maker, Mode::SwapUsingOffset, slots).live(true);
}

#[test]
#[ignore = "ci/bootloaders runs it"]
fn mcuboot_swaps_using_move() {
    let (maker, board) = (&Maker::new().unwrap(), Real::new("nrf52"));
    board.life::<Sha256, 4096>(maker, Mode::SwapUsingMove, NRF52_SLOTS).live(true);
}

#[test]
#[ignore = "ci/bootloaders runs it"]
fn mcuboot_starts_a_delta_on_a_factorys_image_with_another_signature() {
    let (maker, board) = (&Maker::new().unwrap(), Real::new("nrf52"));
    let life = board.life::<Sha1, 4096>(maker, Mode::SwapUsingMove, NRF52_SLOTS);
    life.starts_from_a_factory_image_with_another_signature();
}
