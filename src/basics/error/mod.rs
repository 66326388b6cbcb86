//! The one error type, and the values that say what went wrong.
//!
//! A call that touches a device returns [`Error<E>`], where `E` is that device's own error, or a
//! [`Device`] if there are several. Every such error converts to plain [`Error`], so a function
//! that returns `Result<T, gitpack::Error>` can use `?` on all of them. The conversion keeps all
//! but the device's value. To keep that too, where there is one device, return `Error<E>`:
//!
//! ```
//! use gitpack::{Error, IndexedPack, Source, Store, Workspace, idx::Idx};
//!
//! fn size<S: Source>(pack: S, idx: S, id: &str, workspace: &mut Workspace) -> Result<u64, Error<S::Error>> {
//!     let pack = IndexedPack::new(pack, Idx::new(idx)?)?;
//!     Ok(Store::new(pack, workspace).size(&id.parse()?)?)
//! }
//! ```
//!
//! An error type of your own takes them all with one impl:
//!
//! ```
//! enum AppError {
//!     Git(gitpack::Error),
//!     LowBattery,
//! }
//!
//! impl<E> From<gitpack::Error<E>> for AppError {
//!     fn from(error: gitpack::Error<E>) -> Self {
//!         Self::Git(error.erase())
//!     }
//! }
//! ```

mod device;
mod kind;
mod report;

use core::fmt;

pub(crate) use device::Trap;
pub use device::{Device, DriverError};
pub use kind::{Buffer, Defect, ErrorKind, FileKind, Limit, Misuse, Refusal, Setting};
pub(crate) use report::{Cause, OrReport, Report, Reported};

/// The parameter of an [`Error`] that holds no device's error.
// This must never implement `core::error::Error`: that is what keeps the conversions below apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Erased {}

/// What is wrong and where, with the device's own error if a device failed.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Error<E = Erased> {
    kind: ErrorKind,
    // The largest value stands for "unknown" in both: two `Option`s would add half to the size.
    offset: u64,
    part: u32,
    file: Option<FileKind>,
    device: Option<E>,
}

impl<E> Error<E> {
    /// An error that has no place yet.
    pub const fn new(kind: ErrorKind) -> Self {
        Self { kind, offset: u64::MAX, part: u32::MAX, file: None, device: None }
    }

    /// A device failed to read.
    pub fn read(device: E) -> Self {
        Self { device: Some(device), ..Self::new(ErrorKind::Read) }
    }

    /// A device failed to write.
    pub fn write(device: E) -> Self {
        Self { device: Some(device), ..Self::new(ErrorKind::Write) }
    }

    /// A server has answered with HTTP's status 429 or 5xx. `seconds` is its `Retry-After`, or 0.
    pub fn try_later(device: E, seconds: u32) -> Self {
        Self { device: Some(device), ..Self::new(ErrorKind::TryLater { seconds }) }
    }

    /// What is wrong.
    pub const fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The byte offset of the fault. For a fault inside a pack entry, where that entry starts.
    pub const fn offset(&self) -> Option<u64> {
        if self.offset == u64::MAX { None } else { Some(self.offset) }
    }

    /// The kind of file that [`offset`](Self::offset) counts in.
    pub const fn file(&self) -> Option<FileKind> {
        self.file
    }

    /// Which of several packs or layers holds the fault, counted from 0.
    pub const fn part(&self) -> Option<u32> {
        if self.part == u32::MAX { None } else { Some(self.part) }
    }

    /// The device's own error.
    pub const fn device(&self) -> Option<&E> {
        self.device.as_ref()
    }

    /// The device's own error, by value.
    pub fn into_device(self) -> Option<E> {
        self.device
    }

    /// Converts the device's error and keeps the rest.
    pub fn map_device<F>(self, convert: impl FnOnce(E) -> F) -> Error<F> {
        let (error, device) = self.split();
        error.with_device(device.map(convert))
    }

    /// Drops the device's error and keeps the rest.
    pub fn erase(self) -> Error {
        self.split().0
    }

    pub(crate) fn split(self) -> (Error, Option<E>) {
        let Self { kind, offset, part, file, device } = self;
        (Error { kind, offset, part, file, device: None }, device)
    }

    /// Gives the error a place, unless code nearer to the fault already has.
    pub(crate) fn at(mut self, file: FileKind, offset: u64) -> Self {
        if self.file.is_none() {
            self.file = Some(file);
            self.offset = offset;
        }
        self
    }

    /// Names the part, unless code nearer to the fault already has.
    pub(crate) fn in_part(mut self, part: u32) -> Self {
        if self.part == u32::MAX {
            self.part = part;
        }
        self
    }

    /// Renumbers the part for a collection in which `before` parts come first.
    pub(crate) fn after_parts(mut self, before: u32) -> Self {
        self.part = self.part.saturating_add(before);
        self
    }

    pub(crate) const fn short(buffer: Buffer, needed: u64) -> Self {
        Self::new(ErrorKind::BufferTooSmall { buffer, needed })
    }

    fn describe(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let (Some(file), Some(offset)) = (self.file, self.offset()) {
            write!(f, "{file} offset {offset}: ")?;
        }
        fmt::Display::fmt(&self.kind, f)
    }
}

impl Error {
    pub(crate) fn with_device<E>(self, device: Option<E>) -> Error<E> {
        Error { kind: self.kind, offset: self.offset, part: self.part, file: self.file, device }
    }
}

impl FileKind {
    /// An error at `offset` in a file of this kind.
    pub(crate) fn error<E>(self, offset: u64, kind: impl Into<ErrorKind>) -> Error<E> {
        Error::new(kind.into()).at(self, offset)
    }
}

impl<E> From<ErrorKind> for Error<E> {
    fn from(kind: ErrorKind) -> Self {
        Self::new(kind)
    }
}

impl<E> From<Defect> for Error<E> {
    fn from(defect: Defect) -> Self {
        Self::new(defect.into())
    }
}

impl<E> From<Misuse> for Error<E> {
    fn from(misuse: Misuse) -> Self {
        Self::new(misuse.into())
    }
}

impl<E> From<Refusal> for Error<E> {
    fn from(refusal: Refusal) -> Self {
        Self::new(refusal.into())
    }
}

impl<E: core::error::Error> From<Error<E>> for Error {
    fn from(error: Error<E>) -> Self {
        error.erase()
    }
}

impl<E: core::error::Error> From<Error> for Error<E> {
    fn from(error: Error) -> Self {
        error.with_device(None)
    }
}

/// A job that had only a source can have failed on no other device.
impl<E: core::error::Error> From<Error<Device<E>>> for Error<E> {
    fn from(error: Error<Device<E>>) -> Self {
        error.map_device(|Device::Source(error)| error)
    }
}

impl<E: fmt::Debug> fmt::Debug for Error<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error")
            .field("kind", &self.kind)
            .field("file", &self.file)
            .field("offset", &self.offset())
            .field("part", &self.part())
            .field("device", &self.device)
            .finish()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.describe(f)
    }
}

impl<E: core::error::Error> fmt::Display for Error<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.describe(f)?;
        self.device.as_ref().map_or(Ok(()), |device| write!(f, ": {device}"))
    }
}

impl core::error::Error for Error {}
impl<E: core::error::Error> core::error::Error for Error<E> {}
