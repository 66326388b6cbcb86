//! NOR flash (`embedded-storage`) as source, sink and scratch storage.
//!
//! One chip usually holds the image that is read and the slot that is written, so the driver goes
//! in a [`RefCell`] and each [`Partition`] borrows it for one operation at a time.
//!
//! ```
//! use core::cell::RefCell;
//! use embedded_io::Write;
//! use embedded_storage::nor_flash::NorFlash;
//! use gitpack::flash::Partition;
//!
//! fn save(driver: impl NorFlash, settings: &[u8]) -> Option<()> {
//!     let flash = RefCell::new(driver);
//!     let mut writer = Partition::new(&flash, 0x7_0000..0x8_0000).ok()?.writer();
//!     writer.write_all(settings).ok()?;
//!     writer.flush().ok()
//! }
//! ```

mod error;
mod section;
mod torn;
mod writer;

use core::cell::{RefCell, RefMut};
use core::fmt;
use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;
pub use error::FlashError;
pub use section::{Section, SectionError};
pub use torn::TornAsJunk;
use writer::Run;
pub use writer::Writer;

use crate::basics::error::{Error, Misuse};
use crate::basics::scratch::{ReadBack, Scratch};
use crate::basics::source::{Source, at_most_mut, copy_front};

/// Drivers that use DMA want their buffers in RAM, on a word boundary.
#[repr(align(4))]
struct Aligned<const N: usize>([u8; N]);

/// Whole erase blocks of a NOR flash: a [`Source`], a [`Scratch`], and through
/// [`writer`](Self::writer) a sink.
///
/// It takes any offset and length, and keeps to the driver's `READ_SIZE`, `WRITE_SIZE` and
/// `ERASE_SIZE`. A block is erased just before its first word is written, and no word is written
/// twice. Writes are gathered in `BUFFER` bytes of RAM; a driver whose words are larger than that
/// fails to compile until it is given [`with_buffer`](Self::with_buffer).
///
/// ```
/// use core::cell::RefCell;
/// use embedded_io::Write;
/// use gitpack::{flash::Partition, hash::Sha1, pack::Pack};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
/// # struct Chip(Vec<u8>);
/// # impl ErrorType for Chip { type Error = NorFlashErrorKind; }
/// # impl ReadNorFlash for Chip {
/// #     const READ_SIZE: usize = 1;
/// #     fn read(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
/// #         Ok(bytes.copy_from_slice(&self.0[at as usize..][..bytes.len()]))
/// #     }
/// #     fn capacity(&self) -> usize { self.0.len() }
/// # }
/// # impl NorFlash for Chip {
/// #     const WRITE_SIZE: usize = 8;
/// #     const ERASE_SIZE: usize = 4096;
/// #     fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
/// #         Ok(self.0[from as usize..to as usize].fill(0xff))
/// #     }
/// #     fn write(&mut self, at: u32, bytes: &[u8]) -> Result<(), Self::Error> {
/// #         Ok(self.0[at as usize..].iter_mut().zip(bytes).for_each(|(cell, byte)| *cell &= byte))
/// #     }
/// # }
/// # let driver = Chip(vec![0xff; 32 << 10]);
///
/// let flash = RefCell::new(driver);
/// let partition = Partition::new(&flash, 4096..8192)?;
/// let mut writer = partition.writer();
/// writer.write_all(pack)?;
/// writer.flush()?;
///
/// let stored = Pack::new(partition.first(writer.position()))?;
/// stored.verify_checksum(Sha1::new())?;
/// assert_eq!(stored.count(), 19);
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
pub struct Partition<'f, F, const BUFFER: usize = 256> {
    flash: &'f RefCell<F>,
    start: u32,
    size: u32,
    run: Run<BUFFER>,
}

impl<'f, F: NorFlash> Partition<'f, F> {
    /// The bytes of `flash` at the offsets in `range`.
    ///
    /// # Errors
    /// [`Misuse::OutOfRange`] unless `range` lies within the flash and both its ends are multiples
    /// of `ERASE_SIZE`, or [`Misuse::Order`] if `flash` is mutably borrowed.
    #[inline(always)]
    pub fn new(flash: &'f RefCell<F>, range: Range<u32>) -> Result<Self, Error> {
        let capacity = flash.try_borrow().map_err(|_| Misuse::Order)?.capacity();
        let fits = |end: u32| end.is_multiple_of(Self::BLOCK) && u64::from(end) <= capacity as u64;
        match range.end.checked_sub(range.start) {
            Some(size) if fits(range.start) && fits(range.end) => {
                Ok(Self { flash, start: range.start, size, run: Run::new() })
            }
            _ => Err(Misuse::OutOfRange.into()),
        }
    }
}

impl<'f, F: NorFlash, const BUFFER: usize> Partition<'f, F, BUFFER> {
    const BLOCK: u32 = {
        assert!(F::ERASE_SIZE % F::WRITE_SIZE == 0 && F::ERASE_SIZE % F::READ_SIZE == 0);
        assert!(F::ERASE_SIZE > 0 && F::ERASE_SIZE as u64 <= u32::MAX as u64);
        F::ERASE_SIZE as u32
    };

    /// The same stretch of flash, read and written through `N` bytes of RAM.
    pub fn with_buffer<const N: usize>(&self) -> Partition<'f, F, N> {
        Partition { flash: self.flash, start: self.start, size: self.size, run: Run::new() }
    }

    /// Its offsets in the flash.
    pub fn range(&self) -> Range<u32> {
        self.start..self.start + self.size
    }

    /// Its first `size` bytes, such as an image that does not fill its slot. Erasing them still
    /// takes all of their last block.
    #[must_use]
    pub fn first(&self, size: u64) -> Self {
        Self { size: size.min(self.size.into()) as u32, ..self.with_buffer() }
    }

    /// A sink that fills it from the start. Nothing is erased until there are bytes to write.
    pub fn writer(&self) -> Writer<'f, F, BUFFER> {
        Writer::new(self.clone())
    }

    /// Erases all of it now, first block first. Writing does not need this; voiding a record does.
    ///
    /// # Errors
    /// Whatever the driver reports.
    pub fn erase(&mut self) -> Result<(), FlashError<F::Error>> {
        self.run = Run::new();
        (0..self.size.div_ceil(Self::BLOCK))
            .try_for_each(|block| self.erase_block(block * Self::BLOCK))
    }

    fn driver(&self) -> Result<RefMut<'f, F>, FlashError<F::Error>> {
        self.flash.try_borrow_mut().map_err(|_| FlashError::Busy)
    }

    fn erase_block(&self, offset: u32) -> Result<(), FlashError<F::Error>> {
        let from = self.start + offset;
        self.driver()?.erase(from, from + Self::BLOCK).map_err(FlashError::Driver)
    }

    /// Checks that `len` bytes from `offset` lie inside.
    fn inside(&self, offset: u64, len: usize) -> Result<u32, FlashError<F::Error>> {
        match offset.checked_add(len as u64) {
            Some(end) if end <= u64::from(self.size) => Ok(offset as u32),
            _ => Err(FlashError::OutOfBounds),
        }
    }

    #[inline(never)]
    fn fill(&self, offset: u64, mut buf: &mut [u8]) -> Result<(), FlashError<F::Error>> {
        const { assert!(F::READ_SIZE <= BUFFER, "READ_SIZE needs a larger `with_buffer`") };
        let mut at = self.start + self.inside(offset, buf.len())?;
        let mut driver = self.driver()?;
        if F::READ_SIZE == 1 {
            return driver.read(at, buf).map_err(FlashError::Driver);
        }
        let mut words = Aligned([0; BUFFER]);
        while !buf.is_empty() {
            let skip = at % F::READ_SIZE as u32;
            let len = (skip as usize + buf.len()).min(BUFFER - BUFFER % F::READ_SIZE);
            let words = at_most_mut(&mut words.0, len.next_multiple_of(F::READ_SIZE) as u64);
            driver.read(at - skip, words).map_err(FlashError::Driver)?;
            at += copy_front(&mut buf, words.get(skip as usize..).unwrap_or(&[])) as u32;
        }
        Ok(())
    }
}

impl<F: NorFlash, const BUFFER: usize> Source for Partition<'_, F, BUFFER> {
    type Error = FlashError<F::Error>;

    fn size(&self) -> u64 {
        self.size.into()
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], Self::Error> {
        self.fill(offset, buf)?;
        Ok(buf)
    }
}

impl<F: NorFlash, const BUFFER: usize> Scratch for Partition<'_, F, BUFFER> {
    type Error = FlashError<F::Error>;

    fn capacity(&self) -> u64 {
        self.size.into()
    }

    fn block_size(&self) -> u64 {
        Self::BLOCK.into()
    }

    fn read(&mut self, offset: u64, buf: &mut [u8]) -> Result<(), Self::Error> {
        self.fill(offset, buf)?;
        self.run.overlay(offset as u32, buf);
        Ok(())
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Self::Error> {
        self.append(offset, bytes)
    }

    fn flush(&mut self) -> Result<(), Self::Error> {
        self.drain()
    }
}

impl<F: NorFlash, const BUFFER: usize> ReadBack for Partition<'_, F, BUFFER> {}

/// The clone is the same stretch of flash. It does not share a run that is being written.
impl<F: NorFlash, const BUFFER: usize> Clone for Partition<'_, F, BUFFER> {
    fn clone(&self) -> Self {
        self.with_buffer()
    }
}

impl<F, const BUFFER: usize> fmt::Debug for Partition<'_, F, BUFFER> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut partition = f.debug_struct("Partition");
        partition.field("start", &self.start).field("size", &self.size).finish_non_exhaustive()
    }
}
