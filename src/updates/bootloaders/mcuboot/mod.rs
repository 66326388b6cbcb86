//! MCUboot: how it was built, and so where an image lies and how a swap is asked for.
//!
//! ```
//! use embedded_storage::nor_flash::NorFlash;
//! use gitpack::bootloaders::mcuboot::{Mcuboot, Mode};
//! use gitpack::updater::{Boot, Outcome, Storage, Updater};
//! use gitpack::{Error, Hasher, fetch::Transport, sshsig::Verifier, zlib::Inflate};
//!
//! /// Call it once the firmware has passed its self-test. It tells whether to restart.
//! fn poll<F: NorFlash>(
//!     updater: &mut Updater<impl Hasher, impl Inflate, impl Verifier>,
//!     server: impl Transport,
//!     [primary, secondary, state]: [F; 3],
//! ) -> Result<bool, Error> {
//!     updater.set_bootloader(const { &Mcuboot::new(Mode::SwapUsingOffset, 4) });
//!     let storage = &mut Storage::new(primary, secondary, state);
//!     updater.confirm(storage, |_| {})?;
//!     let is_ready = matches!(updater.update(server, storage, Boot::Ask, |_| {})?, Outcome::Ready { .. });
//!     Ok(is_ready && updater.install(storage, |_| {})?.is_some())
//! }
//! ```
//!
//! Each slot ends with a trailer. Its last fields are padded to MCUboot's alignment, which is at least 8:
//!
//! ```text
//! image ... swap status | swap size | swap info | copy done | image ok | magic
//! ```

mod image;
mod job;

pub use self::image::signature_of;
pub(crate) use self::job::{Access, Finding, Job, Step};
use crate::basics::error::Setting;

/// `MCUBOOT_MAX_IMG_SECTORS`, where nothing sets it.
const USUAL_MAX_SECTORS: u32 = 128;
const MAGIC_LEN: u32 = 16;
/// The fields that a request writes lie within so many bytes of a slot's end.
const LEAST_ERASE: u32 = 64;

/// How MCUboot brings a new image into the primary slot. It must be what MCUboot was built with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Mode {
    /// `MCUBOOT_SWAP_USING_OFFSET`, which Zephyr's sysbuild chooses for most chips. The new image starts
    /// one sector into the secondary slot.
    SwapUsingOffset,
    /// `MCUBOOT_SWAP_USING_MOVE`.
    SwapUsingMove,
    /// `MCUBOOT_SWAP_USING_SCRATCH`. An image may share its last sector with the trailer.
    SwapUsingScratch,
    /// `MCUBOOT_OVERWRITE_ONLY`. No image is on trial, and none is reverted.
    OverwriteOnly,
}

/// The settings of a device's MCUboot, for [`Updater::set_bootloader`](crate::updater::Updater::set_bootloader).
///
/// The updater's running slots are then MCUboot's whole primary slots, and its spare slots the whole
/// secondary ones. Each call checks the settings against them, and fails with
/// [`Bootloader`](crate::ErrorKind::Bootloader) and the one that cannot be right.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Mcuboot {
    mode: Mode,
    is_permanent: bool,
    erased: u8,
    write_size: u32,
    sector_size: Option<u32>,
    max_sectors: Option<u32>,
}

impl Mcuboot {
    /// `align` is what `imgtool sign --align` is given: the size in which the slots are written, from 1 to 32.
    pub const fn new(mode: Mode, align: u32) -> Self {
        Self {
            mode,
            is_permanent: false,
            erased: 0xff,
            write_size: align,
            sector_size: None,
            max_sectors: None,
        }
    }

    /// For an MCUboot whose sectors are larger than the erase blocks of a secondary slot's driver: it has
    /// logical sectors, or the primary slot's are larger.
    #[must_use]
    pub const fn with_sector_size(mut self, size: u32) -> Self {
        self.sector_size = Some(size);
        self
    }

    /// `MCUBOOT_MAX_IMG_SECTORS`, by which the trailer grows. Without this call it is taken to be 128, or
    /// the larger slot's count if that is more. Too high a figure only leaves less room for an image.
    #[must_use]
    pub const fn with_max_sectors(mut self, count: u32) -> Self {
        self.max_sectors = Some(count);
        self
    }

    /// For flash that erases to 0, and not to `0xff`.
    #[must_use]
    pub const fn erasing_to_zero(mut self) -> Self {
        self.erased = 0;
        self
    }

    /// Asks for swaps with no trial. An image that does not work then stays.
    #[must_use]
    pub const fn permanent(mut self) -> Self {
        self.is_permanent = true;
        self
    }

    /// `MCUBOOT_BOOT_MAX_ALIGN`: how far apart the trailer's fields are.
    const fn align(&self) -> u32 {
        if self.write_size > 8 { self.write_size } else { 8 }
    }

    /// The magic with its padding.
    const fn magic_field(&self) -> u32 {
        if self.write_size > MAGIC_LEN { self.write_size } else { MAGIC_LEN }
    }

    /// Where things lie in one image's slots.
    pub(crate) fn lay_out(&self, flash: &Sizes) -> Result<Slots, Setting> {
        if !self.write_size.is_power_of_two() || self.write_size > 32 {
            return Err(Setting::Alignment);
        }
        if flash.write > self.align() {
            return Err(Setting::WriteSize);
        }
        let erase = flash.erase.max(LEAST_ERASE);
        let sector = self.sector_size.unwrap_or(flash.erase);
        if !sector.is_power_of_two() || sector < erase.max(flash.word) {
            return Err(Setting::SectorSize);
        }
        let Sizes { primary, secondary, .. } = *flash;
        if (primary | secondary) & (sector - 1) != 0 {
            return Err(Setting::SlotSize);
        }
        let sectors = |size: u32| size >> sector.trailing_zeros();
        let max_sectors =
            self.max_sectors.unwrap_or(sectors(primary.max(secondary)).max(USUAL_MAX_SECTORS));
        if sectors(primary) > max_sectors {
            return Err(Setting::MaxSectors);
        }
        let trailer = self.trailer_size(max_sectors);
        let room = self.room(flash, sector, trailer)?;
        if room < flash.word {
            return Err(Setting::NoRoom);
        }
        Ok(Slots {
            primary,
            secondary,
            read: flash.read,
            erase,
            trailer_start: secondary.saturating_sub(trailer),
            start: if self.mode == Mode::SwapUsingOffset { sector } else { 0 },
            room,
        })
    }

    /// With the swap status of so many sectors.
    fn trailer_size(&self, sectors: u32) -> u32 {
        // How many words of status a sector has, and how many fields follow them before the magic.
        let (words, fields) = match self.mode {
            Mode::SwapUsingOffset => (2, 5),
            Mode::SwapUsingMove | Mode::SwapUsingScratch => (3, 4),
            Mode::OverwriteOnly => (0, 3),
        };
        let status = sectors.saturating_mul(words * self.write_size);
        status.saturating_add(fields * self.align() + self.magic_field())
    }

    /// The largest image that MCUboot takes.
    fn room(&self, flash: &Sizes, sector: u32, trailer: u32) -> Result<u32, Setting> {
        let Sizes { primary, secondary, .. } = *flash;
        let before_trailer = |slot: u32| slot.saturating_sub(trailer);
        // The swap needs one sector more in one of the slots, and moves whole sectors.
        let with_spare_sector = |larger: u32, other: u32, unequal| {
            let fits = larger == other || larger.checked_sub(other) == Some(sector);
            fits.then(|| before_trailer(larger.saturating_sub(sector)) & !(sector - 1))
                .ok_or(unequal)
        };
        match self.mode {
            Mode::SwapUsingOffset => with_spare_sector(secondary, primary, Setting::OffsetSlots),
            Mode::SwapUsingMove => with_spare_sector(primary, secondary, Setting::MoveSlots),
            Mode::SwapUsingScratch if primary != secondary => Err(Setting::ScratchSlots),
            Mode::SwapUsingScratch => {
                // The sector in which the trailer starts passes through the scratch area, which has a
                // trailer of its own.
                let start = before_trailer(primary);
                let sector_end = (start | (sector - 1)).saturating_add(1);
                Ok(start.min(sector_end.saturating_sub(self.trailer_size(1))))
            }
            Mode::OverwriteOnly => Ok(before_trailer(primary.min(secondary))),
        }
    }
}

/// One image's flash.
pub(crate) struct Sizes {
    pub(crate) primary: u32,
    pub(crate) secondary: u32,
    /// The units of the secondary slot's driver.
    pub(crate) erase: u32,
    pub(crate) write: u32,
    /// The units in which the updater reads, and writes an image. Both are at least 32 bytes.
    pub(crate) read: u32,
    pub(crate) word: u32,
}

/// One image's slots, as MCUboot uses them.
pub(crate) struct Slots {
    primary: u32,
    secondary: u32,
    read: u32,
    erase: u32,
    /// In the secondary slot.
    trailer_start: u32,
    /// Where there the image starts, and how large it may be.
    pub(crate) start: u32,
    pub(crate) room: u32,
}
