//! The glue between gitpack's updater and ESP-IDF's bootloader, on `esp-bootloader-esp-idf`.
//!
//! The partition table needs `otadata`, two or more OTA slots, and a data partition `gitpack` for the
//! updater's state, which must not be flagged `encrypted`. `partitions.csv` is such a table.

#![no_std]

mod partition;

use core::cell::RefCell;

use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};
use esp_bootloader_esp_idf::partitions::{
    self, AppPartitionSubType, DataPartitionSubType, FlashStorage, PartitionEntry, PartitionTable,
    PartitionType,
};
use gitpack::bootloaders::esp_idf::{Change, OtaData, SECTOR_SIZE, Slot};
use gitpack::updater::{Boot, Outcome, Storage, Updater};
use gitpack::{Hasher, fetch::Transport, sshsig::Verifier, zlib::Inflate};
use partition::Partition;

/// A whole inflate window, so that the state holds nothing of an image, and two sectors for encrypted writes.
pub const MEMORY: usize = 42 << 10;

#[derive(Debug)]
pub enum Error {
    Update(gitpack::Error),
    Flash(partitions::Error),
    /// The partition table lacks this.
    Missing(&'static str),
}

impl<E> From<gitpack::Error<E>> for Error {
    fn from(error: gitpack::Error<E>) -> Self {
        Self::Update(error.erase())
    }
}

impl From<partitions::Error> for Error {
    fn from(error: partitions::Error) -> Self {
        Self::Flash(error)
    }
}

fn slot_of(entry: &PartitionEntry) -> Option<Slot> {
    let number = entry.raw_subtype().wrapping_sub(AppPartitionSubType::Ota0 as u8);
    match entry.partition_type() {
        PartitionType::App(AppPartitionSubType::Factory) => Some(Slot::Factory),
        PartitionType::App(_) if number < 16 => Some(Slot::Ota(number)),
        _ => None,
    }
}

pub struct Device<'f, 'd> {
    table: PartitionTable<'f>,
    running: Partition<'f, 'd>,
}

impl<'f, 'd> Device<'f, 'd> {
    /// `running` is the table's `booted_partition`.
    pub fn new(
        flash: &'f RefCell<FlashStorage<'d>>,
        table: PartitionTable<'f>,
        running: PartitionEntry,
    ) -> Self {
        Self { table, running: Partition { entry: running, flash } }
    }

    /// Call it at each start. It keeps an image that is on trial if that `has_passed` its self-test, and
    /// otherwise gives it up. It tells whether to restart.
    pub fn end_trial(&self, has_passed: bool) -> Result<bool, Error> {
        let data = self.read_ota_data()?;
        let Some(change) = (if has_passed { data.confirm() } else { data.reject() }) else {
            return Ok(false);
        };
        self.write(change).map(|()| !has_passed)
    }

    /// Polls the server. After [`Outcome::Ready`] or [`Outcome::Reverted`], restart at once.
    pub fn poll<H: Hasher>(
        &self,
        updater: &mut Updater<'_, H, impl Inflate, impl Verifier>,
        server: impl Transport,
    ) -> Result<Outcome<H::Id>, Error> {
        let data = self.read_ota_data()?;
        let spare = self.find("an OTA slot", |it| slot_of(it) == Some(Slot::Ota(data.spare())))?;
        let state = self.find("gitpack", |it| it.label_as_str() == "gitpack")?;
        let write_size = if spare.is_encrypted() { SECTOR_SIZE } else { 4 };
        let storage = &mut Storage::new(self.running, spare, state).with_write_size(write_size);

        let outcome = updater.update(server, storage, data.boot(), |_| {})?;
        match outcome {
            Outcome::Ready { .. } => self.write(data.start_spare())?,
            Outcome::Reverted(_) => data.clear_revert().map_or(Ok(()), |it| self.write(it))?,
            _ => {}
        }
        Ok(outcome)
    }

    /// What the bootloader says of the last update.
    pub fn boot(&self) -> Result<Boot, Error> {
        Ok(self.read_ota_data()?.boot())
    }

    fn find(
        &self,
        name: &'static str,
        is_it: impl FnMut(&PartitionEntry) -> bool,
    ) -> Result<Partition<'f, 'd>, Error> {
        let entry = self.table.iter().find(is_it).ok_or(Error::Missing(name))?;
        Ok(Partition { entry, ..self.running })
    }

    fn otadata(&self) -> Result<Partition<'f, 'd>, Error> {
        self.find("otadata", |it| {
            it.partition_type() == PartitionType::Data(DataPartitionSubType::Ota)
        })
    }

    fn read_ota_data(&self) -> Result<OtaData, Error> {
        let mut entries = [[0; 32]; 2];
        for (entry, offset) in entries.iter_mut().zip([0, SECTOR_SIZE]) {
            self.otadata()?.read(offset, entry)?;
        }
        let slots =
            self.table.iter().filter(|it| matches!(slot_of(it), Some(Slot::Ota(_)))).count();
        let running = slot_of(&self.running.entry).ok_or(Error::Missing("the running slot"))?;
        Ok(OtaData::new(entries, slots, running)?)
    }

    fn write(&self, change: Change) -> Result<(), Error> {
        let (mut otadata, offset) = (self.otadata()?, change.offset());
        otadata.erase(offset, offset + SECTOR_SIZE)?;
        Ok(change.entry().map_or(Ok(()), |entry| otadata.write(offset, entry))?)
    }
}
