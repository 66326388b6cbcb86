//! Installing a commit's tree of files into the spare one of two slots.

mod directory;
mod installer;
mod layout;
mod revert;
mod signed_date;
mod slot;
mod slots;
mod spool;

pub use directory::DirectoryFetch;
pub use installer::{Candidate, InstallError, Installer};
pub use signed_date::SignedDate;
pub use slot::Slot;
pub use slots::Slots;
