//! An ESP32-C3 that updates itself. `lib.rs` has the glue for the bootloader.
//!
//! ```sh
//! cargo build --release --target riscv32imc-unknown-none-elf
//! espflash flash --partition-table partitions.csv target/riscv32imc-unknown-none-elf/release/esp-idf
//! espflash save-image --chip esp32c3 target/riscv32imc-unknown-none-elf/release/esp-idf esp32c3.bin
//! ```
//!
//! A release is that last file, in a commit tagged with `git tag -sf stable`. Put your key in `release.pub`.
//! To stay short, the program reaches `git daemon` through a serial line. A product would open a socket.

#![no_std]
#![no_main]

use core::cell::RefCell;

use esp_bootloader_esp_idf::partitions::{self, FlashStorage, PARTITION_TABLE_MAX_LEN};
use esp_hal::rtc_cntl::{Rtc, RwdtStage};
use esp_hal::system::software_reset;
use esp_hal::time::Duration;
use esp_hal::uart::{Config, CtsConfig, HwFlowControl, RtsConfig, Uart};
use esp_idf::{Device, Error, MEMORY};
use gitpack::sshsig::{PublicKey, Signers};
use gitpack::updater::{Built, Outcome, Updater};
use gitpack::{Engine, fetch::Daemon};

esp_bootloader_esp_idf::esp_app_desc!();

const KEYS: &[PublicKey] = &[PublicKey::from_static(include_str!("../release.pub"))];
const BUILT: Built = Built::from_static(env!("SOURCE_DATE_EPOCH"));

#[esp_hal::main]
fn main() -> ! {
    if !matches!(run(), Ok(true)) {
        // A product would do its work here.
        esp_hal::delay::Delay::new().delay_millis(60_000);
    }
    software_reset()
}

/// Tells whether to restart at once.
fn run() -> Result<bool, Error> {
    let chip = esp_hal::init(esp_hal::Config::default());
    // A serial line has no end, so this is what ends a poll whose server has gone.
    let mut rtc = Rtc::new(chip.RTC_TIMER);
    rtc.rwdt.set_timeout(RwdtStage::Stage0, Duration::from_minutes(10));
    rtc.rwdt.enable();

    let (mut flash, mut bytes) = (FlashStorage::new(chip.FLASH), [0; PARTITION_TABLE_MAX_LEN]);
    let table = partitions::read_partition_table(&mut flash, &mut bytes)?;
    let running = table.booted_partition()?.ok_or(Error::Missing("the running slot"))?;
    let flash = RefCell::new(flash);
    let device = Device::new(&flash, table, running);

    // The server must wait while a sector is erased.
    let flow = HwFlowControl { cts: CtsConfig::Enabled, rts: RtsConfig::Enabled(64) };
    let line = Uart::new(chip.UART1, Config::default().with_hw_flow_ctrl(flow));
    // A product's self-test would also try its sensors and its link.
    if device.end_trial(line.is_ok())? {
        return Ok(true);
    }
    let Ok(line) = line else { return Ok(false) };
    let line =
        line.with_rx(chip.GPIO4).with_tx(chip.GPIO5).with_cts(chip.GPIO6).with_rts(chip.GPIO7);

    let (mut engine, mut memory) = (Engine::new(), [0; MEMORY]);
    let source = "refs/tags/stable:esp32c3.bin";
    let mut updater = Updater::new(source, Signers::new(KEYS), BUILT, &mut engine, &mut memory)?;
    let outcome = device.poll(&mut updater, Daemon::new(line, "localhost", "/releases"))?;
    Ok(matches!(outcome, Outcome::Ready { .. } | Outcome::Reverted(_)))
}

/// An image on trial that panics is then reverted.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    software_reset()
}
