//! The flash that an updater works with, and its errors.

use core::cell::RefCell;
use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;

use crate::basics::error::{Device, DriverError, Error, Misuse};
use crate::basics::flash::Section;
use crate::updates::updater::geometry::{Geometry, SlotSizes};

/// The error of an update. The server `T` is the source, the spare slot `S` the sink, the state `X`
/// the scratch storage, and the running slot `R` the base; each of these is that device's own error.
pub type UpdateError<T, R, S, X> = Error<Device<T, DriverError<S>, DriverError<X>, DriverError<R>>>;

/// Three stretches of NOR flash, each counted from 0, of any types and sizes: blocking or async.
/// Their read, write and erase sizes must be powers of two.
///
/// A driver for a whole chip is divided by [`on_chip`](Self::on_chip), with [`Section`], or with the
/// partitions of `embassy-embedded-hal`.
///
/// `M` has the slots of further images, which [`also`](Self::also) adds.
#[derive(Debug)]
pub struct Storage<R, S, X, M = ()> {
    pub(super) first: Pair<R, S>,
    pub(super) state: X,
    pub(super) further: M,
    write_size: u32,
}

/// One image's slots.
#[derive(Debug)]
pub(super) struct Pair<R, S> {
    pub(super) running: R,
    pub(super) spare: S,
    room: u32,
    /// The size of the running image, if the slots are files.
    file_size: Option<u32>,
}

/// The slots of the further images `M`, and then those of one more.
#[derive(Debug)]
pub struct Also<M, R, S> {
    pub(super) earlier: M,
    pub(super) last: Pair<R, S>,
}

impl<R, S, X> Storage<R, S, X> {
    /// - `running` starts with the image that runs. An update only reads it.
    /// - `spare` gets the new image, and is scratch storage until then. It may be written for any
    ///   trusted commit that is new, even one that turns out to have the same image.
    /// - `state` is the updater's own, of [`state_size`](crate::updater::state_size) bytes or more. At first it may hold anything.
    ///
    /// Images are known by their ids. So from one update to the next the slots may swap their
    /// content, or their roles.
    pub const fn new(running: R, spare: S, state: X) -> Self {
        Self { first: Pair::new(running, spare), state, further: (), write_size: 1 }
    }

    /// Keeps to the whole erase blocks in the first `size` bytes of the spare slot, and refuses a
    /// larger image. The rest may be a bootloader's trailer, or the block that its swap needs.
    #[must_use]
    pub const fn with_room(mut self, size: u32) -> Self {
        self.first.room = size;
        self
    }

    /// The three again.
    pub fn into_parts(self) -> (R, S, X) {
        (self.first.running, self.first.spare, self.state)
    }

    /// See [`SlotSizes::as_files`]. For a missing file, give a size that no image has.
    #[must_use]
    pub const fn as_files(mut self, running_size: u32) -> Self {
        self.first.file_size = Some(running_size);
        self
    }
}

impl<R, S, X, M> Storage<R, S, X, M> {
    /// Adds the slots of the next image, which may be on any chips. An error of theirs has the image's
    /// number as its [`part`](Error::part), and not the driver's own error.
    pub fn also<R2, S2>(self, running: R2, spare: S2) -> Storage<R, S, X, Also<M, R2, S2>> {
        let Self { first, state, further: earlier, write_size } = self;
        Storage {
            first,
            state,
            further: Also { earlier, last: Pair::new(running, spare) },
            write_size,
        }
    }

    /// Writes the slots `size` bytes at a time, a power of two, for a driver that pads each write to a
    /// page. The updater's memory must hold three such writes.
    #[must_use]
    pub const fn with_write_size(mut self, size: u32) -> Self {
        self.write_size = size;
        self
    }
}

impl<R, S, X, M, R2, S2> Storage<R, S, X, Also<M, R2, S2>> {
    /// As for the first image, of the spare slot that was added last.
    #[must_use]
    pub const fn with_room(mut self, size: u32) -> Self {
        self.further.last.room = size;
        self
    }
}

impl<'f, F: NorFlash> Storage<Section<'f, F>, Section<'f, F>, Section<'f, F>> {
    /// As [`new`](Self::new), for three stretches of one chip. They are the driver's offsets, which
    /// need not be the addresses at which the chip is mapped.
    ///
    /// # Errors
    /// [`Misuse::OutOfRange`] if two overlap, or one is not whole erase blocks of the chip.
    #[inline(always)]
    pub fn on_chip(
        chip: &'f RefCell<F>,
        running: Range<u32>,
        spare: Range<u32>,
        state: Range<u32>,
    ) -> Result<Self, Error> {
        let overlap = |a: &Range<u32>, b: &Range<u32>| a.start < b.end && b.start < a.end;
        if overlap(&running, &spare) || overlap(&running, &state) || overlap(&spare, &state) {
            return Err(Misuse::OutOfRange.into());
        }
        Ok(Self::new(
            Section::new(chip, running)?,
            Section::new(chip, spare)?,
            Section::new(chip, state)?,
        ))
    }
}

/// The sizes in which a driver reads, writes and erases. It does not compile unless they are powers of two.
#[derive(Clone, Copy)]
pub(super) struct Units {
    pub(super) read: u32,
    pub(super) write: u32,
    pub(super) erase: u32,
}

impl Units {
    pub(super) const fn new(read: usize, write: usize, erase: usize) -> Self {
        let all_fit = read.is_power_of_two() && write.is_power_of_two() && erase.is_power_of_two();
        assert!(all_fit && (read | write | erase) < 1 << 29, "flash sizes must be powers of two");
        Self { read: read as u32, write: write as u32, erase: erase as u32 }
    }
}

/// A driver's capacity, as far as it is used.
pub(super) fn size(capacity: usize) -> u32 {
    capacity.try_into().unwrap_or(u32::MAX)
}

/// The sizes of all images' slots, and the geometry that serves them all.
#[derive(Debug)]
pub struct Sizes<'a> {
    pub(super) geometry: Geometry,
    pub(super) slots: &'a mut [SlotSizes],
    pub(super) count: usize,
}

impl<R, S> Pair<R, S> {
    const fn new(running: R, spare: S) -> Self {
        Self { running, spare, room: u32::MAX, file_size: None }
    }

    /// Adds its slots, which have these capacities and units.
    #[inline]
    pub(super) fn measure(
        &self,
        [running, spare]: [usize; 2],
        units: [Units; 2],
        sizes: &mut Sizes<'_>,
    ) {
        let slots = SlotSizes::new(size(running), size(spare), units[1].erase);
        let slots = slots.with_room(self.room).with_write_size(units[1].write);
        if let Some(place) = sizes.slots.get_mut(sizes.count) {
            *place = self.file_size.map_or(slots, |size| slots.as_files(size));
        }
        sizes.count += 1;
        sizes.geometry =
            sizes.geometry.with_slot_units(units[0].read.max(units[1].read), units[1].write);
    }
}

impl<R, S, X, M> Storage<R, S, X, M> {
    /// The geometry of the state, and of the first image's slots, whose drivers have these units.
    #[inline]
    pub(super) fn geometry(
        &self,
        [running, spare, state]: [Units; 3],
        state_capacity: usize,
    ) -> Geometry {
        let (read, write) =
            (running.read.max(spare.read).max(state.read), spare.write.max(state.write));
        Geometry::new(read, write, state.erase, size(state_capacity))
            .with_slot_units(1, self.write_size)
    }
}
