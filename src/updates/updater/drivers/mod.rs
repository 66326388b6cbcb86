//! The loops that do the machine's I/O, on `embedded-storage` flash and a `Transport`.

mod blocking;
#[cfg(feature = "embedded-storage-async")]
mod nonblocking;
mod storage;
mod updater;

pub use self::blocking::{FurtherSlots, WritableSlots};
#[cfg(feature = "embedded-storage-async")]
pub use self::nonblocking::{AsyncFurtherSlots, AsyncWritableSlots};
pub use self::storage::{Also, Storage, UpdateError};
pub use self::updater::Updater;
