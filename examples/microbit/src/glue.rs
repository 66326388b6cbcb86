//! What joins the updater to `embassy-boot`.

use core::cell::RefCell;

use board::{Flash, map};
use embassy_boot::{BlockingFirmwareState, State};
use gitpack::flash::Section;
use gitpack::updater::{Boot, Outcome, Storage};

use crate::{FLASH_FAILED, Ours, Report, in_words, self_test, server};

pub fn poll(updater: &mut Ours<'_>, flash: &RefCell<Flash>) -> Result<Report, Report> {
    let state = Section::new(flash, map::BOOT_STATE).or(Err("bad partition"))?;
    let mut word = [0; 4];
    let mut bootloader = BlockingFirmwareState::new(state, &mut word);

    let boot = match bootloader.get_state().or(Err(FLASH_FAILED))? {
        // The restart makes the bootloader put the last image back.
        State::Swap if !self_test() => return Err("self-test failed"),
        State::Swap => {
            bootloader.mark_booted().or(Err(FLASH_FAILED))?;
            Boot::Confirmed
        }
        State::Revert => Boot::Reverted,
        State::Boot | State::DfuDetach => Boot::Confirmed,
    };

    let storage = Storage::on_chip(flash, map::ACTIVE, map::SPARE, map::UPDATER_STATE)
        .or(Err("bad partition"))?;
    let storage = &mut storage.with_room(map::ACTIVE.end - map::ACTIVE.start);
    // The closure is the place to feed a watchdog.
    let (marked, report) = match updater.update(server(), storage, boot, |_| {}) {
        Ok(Outcome::Ready { .. }) => (bootloader.mark_updated(), "ready"),
        Ok(Outcome::Reverted(_)) => (bootloader.mark_booted(), "reverted"),
        Ok(_) => (Ok(()), "current"),
        Err(error) => return Err(in_words(error.kind())),
    };
    marked.and(Ok(report)).or(Err(FLASH_FAILED))
}
