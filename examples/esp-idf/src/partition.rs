//! A partition as a flash driver of its own.

use core::cell::RefCell;

use embedded_storage::nor_flash::{ErrorType, NorFlash, ReadNorFlash};
use esp_bootloader_esp_idf::partitions::{Error, FlashRegion, FlashStorage, PartitionEntry};

/// A `FlashRegion` borrows all of the flash, and the updater needs three at once. So each operation makes one.
#[derive(Clone, Copy)]
pub struct Partition<'f, 'd> {
    pub entry: PartitionEntry,
    pub flash: &'f RefCell<FlashStorage<'d>>,
}

impl Partition<'_, '_> {
    fn with<T>(&self, operation: impl FnOnce(&mut FlashRegion) -> T) -> T {
        operation(&mut self.entry.as_flash_region(&mut self.flash.borrow_mut()))
    }

    /// Each write to such a partition erases and writes a whole sector.
    pub fn is_encrypted(&self) -> bool {
        self.with(|region| region.as_nor_flash().is_err())
    }
}

impl ErrorType for Partition<'_, '_> {
    type Error = Error;
}

impl ReadNorFlash for Partition<'_, '_> {
    const READ_SIZE: usize = 4;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Error> {
        self.with(|region| match region.as_nor_flash() {
            Ok(mut plain) => plain.read(offset, bytes),
            Err(_) => region.read(offset, bytes),
        })
    }

    fn capacity(&self) -> usize {
        self.entry.len() as usize
    }
}

impl NorFlash for Partition<'_, '_> {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = 4096;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Error> {
        self.with(|region| region.erase(from, to))
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Error> {
        self.with(|region| match region.as_nor_flash() {
            Ok(mut plain) => plain.write(offset, bytes),
            Err(_) => region.write(offset, bytes),
        })
    }
}
