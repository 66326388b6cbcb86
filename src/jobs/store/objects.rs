//! The trait through which a store finds objects, and ways to combine its implementations.

use core::convert::Infallible;
use core::ops::Range;

use crate::basics::error::{Device, Error};
use crate::basics::hash::ObjectId;
use crate::formats::object::Header;

/// Where an object is stored, and in what form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Location {
    /// As an entry of a pack.
    Packed {
        /// The pack.
        part: u32,
        /// Where the entry starts.
        offset: u64,
    },
    /// As a loose object.
    Loose {
        /// The object's file.
        part: u32,
    },
    /// As it is, like an installed image. Deltas read such a base in place.
    Plain {
        /// What holds it.
        part: u32,
        /// Where its content starts.
        offset: u64,
        /// Its kind and size.
        header: Header,
    },
}

impl Location {
    /// A value for a variable that is yet to get its own.
    pub(crate) const UNSET: Self = Self::Loose { part: 0 };

    /// The part that holds the object.
    pub fn part(mut self) -> u32 {
        *self.part_mut()
    }

    /// The same place, in a collection in which `before` other parts come first.
    #[must_use]
    pub fn after_parts(mut self, before: u32) -> Self {
        *self.part_mut() = self.part().saturating_add(before);
        self
    }

    /// Its part and offset, by which a cache knows it.
    #[inline]
    pub(super) fn place(&self) -> (u32, u64) {
        match *self {
            Self::Packed { part, offset } | Self::Plain { part, offset, .. } => (part, offset),
            Self::Loose { part } => (part, 0),
        }
    }

    fn part_mut(&mut self) -> &mut u32 {
        let (Self::Packed { part, .. } | Self::Loose { part } | Self::Plain { part, .. }) = self;
        part
    }
}

/// Objects that can be found by id, in numbered *parts*: packs, files or stretches of flash.
///
/// An [`IndexedPack`](super::IndexedPack) is one, and so is a slice of them. Implement it to serve
/// loose objects, or what is installed on a device. What a part holds must not change while in use.
pub trait Objects {
    /// The object format.
    type Id: ObjectId;
    /// The device's own error.
    type Error: core::error::Error;

    /// The number of parts.
    fn parts(&self) -> u32;

    /// Where the object with this id is.
    ///
    /// # Errors
    /// If an index is damaged, or the device fails.
    fn locate(&self, id: &Self::Id) -> Result<Option<Location>, Error<Self::Error>>;

    /// Where it is in the pack `part`, if it is there. A ref-delta's base is sought there first,
    /// since a copy in another pack might be a delta on the very object that needs it.
    ///
    /// # Errors
    /// As for [`locate`](Self::locate).
    fn locate_in(&self, part: u32, id: &Self::Id) -> Result<Option<Location>, Error<Self::Error>> {
        Ok(self.locate(id)?.filter(|location| location.part() == part))
    }

    /// Its copy in the lowest part from `first` on. A chain that goes round in a circle through thin
    /// packs gets out by other copies. The default knows only that of [`locate`](Self::locate).
    ///
    /// # Errors
    /// As for `locate`.
    fn locate_from(
        &self,
        first: u32,
        id: &Self::Id,
    ) -> Result<Option<Location>, Error<Self::Error>> {
        Ok(self.locate(id)?.filter(|location| location.part() >= first))
    }

    /// Bytes of `part` from `offset` on, in `buf` or lent; none at or after its end.
    /// [`source::lend`](crate::source::lend) does this for a [`Source`](crate::Source).
    ///
    /// # Errors
    /// If the device fails.
    fn read_at<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<Self::Error>>;

    /// Calls `each` with the id, the offset and the CRC-32 of every entry of the pack `part`, in any
    /// order, and gives the offset at which its last entry ends. A packer copies entries only from
    /// packs that it can list. `None`, the default, says that this one cannot be.
    ///
    /// # Errors
    /// As for [`locate`](Self::locate).
    fn list_entries(
        &self,
        part: u32,
        each: &mut dyn FnMut(Self::Id, u64, u32),
    ) -> Result<Option<u64>, Error<Self::Error>> {
        let _ = (part, each);
        Ok(None)
    }

    /// Hears of an error in reading, and tells whether another attempt may do better: because
    /// [`locate`](Self::locate) will give another copy, say. A [`Store`](super::Store) then tries
    /// again, unless it has passed on some of the object. The default is `false`.
    #[cfg(feature = "std")]
    fn recover(&self, error: Error) -> bool {
        let _ = error;
        false
    }

    /// Where to read the base of `delta`, whose entry leads to `base`. That is the default; another
    /// copy may stand in for a damaged one.
    ///
    /// # Errors
    /// If the base is known to be damaged, and has no other copy.
    #[cfg(feature = "std")]
    fn locate_base(&self, delta: Location, base: Location) -> Result<Location, Error> {
        let _ = delta;
        Ok(base)
    }

    /// These objects and, for what they lack, `other`: thin packs and their bases in any order, say.
    fn or<B: Objects<Id = Self::Id>>(self, other: B) -> Or<Self, B>
    where
        Self: Sized,
    {
        Or(self, other)
    }
}

/// The copy of `id` in the first of these `packs` that has one.
pub(crate) fn first_in<O: Objects + ?Sized>(
    objects: &O,
    mut packs: Range<u32>,
    id: &O::Id,
) -> Result<Option<Location>, Error<O::Error>> {
    packs.find_map(|part| objects.locate_in(part, id).transpose()).transpose()
}

impl<O: Objects + ?Sized> Objects for &O {
    type Id = O::Id;
    type Error = O::Error;

    fn parts(&self) -> u32 {
        O::parts(self)
    }

    fn locate(&self, id: &O::Id) -> Result<Option<Location>, Error<O::Error>> {
        O::locate(self, id)
    }

    fn locate_in(&self, part: u32, id: &O::Id) -> Result<Option<Location>, Error<O::Error>> {
        O::locate_in(self, part, id)
    }

    fn locate_from(&self, first: u32, id: &O::Id) -> Result<Option<Location>, Error<O::Error>> {
        O::locate_from(self, first, id)
    }

    fn read_at<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<O::Error>> {
        O::read_at(self, part, offset, buf)
    }

    fn list_entries(
        &self,
        part: u32,
        each: &mut dyn FnMut(O::Id, u64, u32),
    ) -> Result<Option<u64>, Error<O::Error>> {
        O::list_entries(self, part, each)
    }

    #[cfg(feature = "std")]
    fn recover(&self, error: Error) -> bool {
        O::recover(self, error)
    }

    #[cfg(feature = "std")]
    fn locate_base(&self, delta: Location, base: Location) -> Result<Location, Error> {
        O::locate_base(self, delta, base)
    }
}

/// What [`Objects::or`] makes. The second's parts are numbered after the first's, and its errors
/// are [`Device::Base`].
#[derive(Clone, Copy, Debug)]
pub struct Or<A, B>(A, B);

impl<A: Objects, B: Objects<Id = A::Id>> Or<A, B> {
    fn of_second(&self, error: Error<B::Error>) -> Error<<Self as Objects>::Error> {
        error.after_parts(self.0.parts()).map_device(Device::Base)
    }

    fn in_second(
        &self,
        found: Result<Option<Location>, Error<B::Error>>,
    ) -> Result<Option<Location>, Error<<Self as Objects>::Error>> {
        Ok(found.map_err(|error| self.of_second(error))?.map(|at| at.after_parts(self.0.parts())))
    }
}

impl<A: Objects, B: Objects<Id = A::Id>> Objects for Or<A, B> {
    type Id = A::Id;
    type Error = Device<A::Error, Infallible, Infallible, B::Error>;

    fn parts(&self) -> u32 {
        self.0.parts().saturating_add(self.1.parts())
    }

    fn locate(&self, id: &A::Id) -> Result<Option<Location>, Error<Self::Error>> {
        match self.0.locate(id).map_err(|error| error.map_device(Device::Source))? {
            None => self.in_second(self.1.locate(id)),
            found => Ok(found),
        }
    }

    fn locate_in(&self, part: u32, id: &A::Id) -> Result<Option<Location>, Error<Self::Error>> {
        match part.checked_sub(self.0.parts()) {
            None => self.0.locate_in(part, id).map_err(|error| error.map_device(Device::Source)),
            Some(part) => self.in_second(self.1.locate_in(part, id)),
        }
    }

    fn locate_from(&self, first: u32, id: &A::Id) -> Result<Option<Location>, Error<Self::Error>> {
        if first < self.0.parts()
            && let found @ Some(_) =
                self.0.locate_from(first, id).map_err(|error| error.map_device(Device::Source))?
        {
            return Ok(found);
        }
        self.in_second(self.1.locate_from(first.saturating_sub(self.0.parts()), id))
    }

    fn read_at<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<Self::Error>> {
        match part.checked_sub(self.0.parts()) {
            None => {
                self.0.read_at(part, offset, buf).map_err(|error| error.map_device(Device::Source))
            }
            Some(part) => self.1.read_at(part, offset, buf).map_err(|error| self.of_second(error)),
        }
    }

    fn list_entries(
        &self,
        part: u32,
        each: &mut dyn FnMut(A::Id, u64, u32),
    ) -> Result<Option<u64>, Error<Self::Error>> {
        match part.checked_sub(self.0.parts()) {
            None => {
                self.0.list_entries(part, each).map_err(|error| error.map_device(Device::Source))
            }
            Some(part) => self.1.list_entries(part, each).map_err(|error| self.of_second(error)),
        }
    }

    #[cfg(feature = "std")]
    fn recover(&self, error: Error) -> bool {
        let Some(part) = error.part().and_then(|part| part.checked_sub(self.0.parts())) else {
            return self.0.recover(error);
        };
        let own = Error::new(error.kind()).in_part(part);
        let place = error.file().zip(error.offset());
        self.1.recover(place.map_or(own, |(file, offset)| own.at(file, offset)))
    }
}
