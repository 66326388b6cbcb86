//! Flash that fails to read a word whose write was torn.

use embedded_storage::nor_flash::{ErrorType, NorFlash, ReadNorFlash};

/// What a torn word reads as. It is neither erased nor zero, which an image may well hold there.
const TORN: u8 = 0x5a;

/// A driver for flash with ECC, whose torn words read as junk and not as an error.
///
/// After a power cut, such flash fails to read the word that was being written. Junk fails the check of
/// the record, mark or image that it belongs to, which is then erased. Any other error is passed on, so
/// that a passing fault does not wipe what a device knows. It serves blocking and async drivers.
///
/// ```
/// use embedded_storage::nor_flash::{NorFlash, NorFlashErrorKind};
/// use gitpack::flash::TornAsJunk;
///
/// /// For a driver that has no other cause for this error.
/// fn wrap(driver: impl NorFlash<Error = NorFlashErrorKind>) -> impl NorFlash {
///     TornAsJunk::new(driver, |error| *error == NorFlashErrorKind::Other)
/// }
/// ```
#[derive(Clone, Debug)]
pub struct TornAsJunk<F: ErrorType> {
    driver: F,
    is_torn: fn(&F::Error) -> bool,
}

impl<F: ErrorType> TornAsJunk<F> {
    /// `is_torn` tells whether an error of a read means that a word is damaged.
    pub const fn new(driver: F, is_torn: fn(&F::Error) -> bool) -> Self {
        Self { driver, is_torn }
    }

    /// The driver.
    pub fn into_inner(self) -> F {
        self.driver
    }

    /// Tells whether a read has met a torn word, and passes any other error on.
    fn met_torn(&self, result: Result<(), F::Error>) -> Result<bool, F::Error> {
        result
            .map(|()| false)
            .or_else(|error| if (self.is_torn)(&error) { Ok(true) } else { Err(error) })
    }
}

impl<F: ErrorType> ErrorType for TornAsJunk<F> {
    type Error = F::Error;
}

/// The two kinds of driver differ only in `async` and `await`.
macro_rules! driver {
    ($read:path, $write:path $(, $async:ident, $await:ident)?) => {
        impl<F: $read> $read for TornAsJunk<F> {
            const READ_SIZE: usize = F::READ_SIZE;

            $($async)? fn read(&mut self, mut offset: u32, bytes: &mut [u8]) -> Result<(), F::Error> {
                let all = self.driver.read(offset, bytes)$(.$await)?;
                if self.met_torn(all)? {
                    // The words beside it are sound, and may be those of another record.
                    for word in bytes.chunks_mut(const { if F::READ_SIZE > 4 { F::READ_SIZE } else { 4 } }) {
                        let one = self.driver.read(offset, word)$(.$await)?;
                        if self.met_torn(one)? {
                            word.fill(TORN);
                        }
                        offset += word.len() as u32;
                    }
                }
                Ok(())
            }

            fn capacity(&self) -> usize {
                self.driver.capacity()
            }
        }

        impl<F: $write> $write for TornAsJunk<F> {
            const WRITE_SIZE: usize = F::WRITE_SIZE;
            const ERASE_SIZE: usize = F::ERASE_SIZE;

            $($async)? fn erase(&mut self, from: u32, to: u32) -> Result<(), F::Error> {
                self.driver.erase(from, to)$(.$await)?
            }

            $($async)? fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), F::Error> {
                self.driver.write(offset, bytes)$(.$await)?
            }
        }
    };
}

driver!(ReadNorFlash, NorFlash);
#[cfg(feature = "embedded-storage-async")]
driver!(
    embedded_storage_async::nor_flash::ReadNorFlash,
    embedded_storage_async::nor_flash::NorFlash,
    async,
    await
);
