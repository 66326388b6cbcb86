//! What joins the updater to `embassy-boot`, with the async calls of both.

use core::cell::RefCell;

use board::{Flash, map};
use embassy_boot::{FirmwareState, State};
use embassy_embedded_hal::adapter::BlockingAsync;
use gitpack::flash::Section;
use gitpack::updater::{Boot, Outcome, Storage};

use crate::{FLASH_FAILED, Ours, Report, in_words, self_test, server};

pub async fn poll(updater: &mut Ours<'_>, flash: &RefCell<Flash>) -> Result<Report, Report> {
    let section =
        |range| Section::new(flash, range).map(BlockingAsync::new).or(Err("bad partition"));
    let mut word = [0; 4];
    let mut bootloader = FirmwareState::new(section(map::BOOT_STATE)?, &mut word);

    let boot = match bootloader.get_state().await.or(Err(FLASH_FAILED))? {
        // The restart makes the bootloader put the last image back.
        State::Swap if !self_test() => return Err("self-test failed"),
        State::Swap => {
            bootloader.mark_booted().await.or(Err(FLASH_FAILED))?;
            Boot::Confirmed
        }
        State::Revert => Boot::Reverted,
        State::Boot | State::DfuDetach => Boot::Confirmed,
    };

    let storage =
        Storage::new(section(map::ACTIVE)?, section(map::SPARE)?, section(map::UPDATER_STATE)?);
    let storage = &mut storage.with_room(map::ACTIVE.end - map::ACTIVE.start);
    // The closure is the place to feed a watchdog.
    let (marked, report) = match updater.update_async(server(), storage, boot, |_| {}).await {
        Ok(Outcome::Ready { .. }) => (bootloader.mark_updated().await, "ready"),
        Ok(Outcome::Reverted(_)) => (bootloader.mark_booted().await, "reverted"),
        Ok(_) => (Ok(()), "current"),
        Err(error) => return Err(in_words(error.kind())),
    };
    marked.and(Ok(report)).or(Err(FLASH_FAILED))
}
