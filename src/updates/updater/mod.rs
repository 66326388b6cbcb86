//! Updating signed images from a Git server, for the bootloader that a product already has.
//!
//! An [`Updater`] asks the server what a ref names, checks that release's signature, and makes the
//! files at some paths in their spare slots, mostly from deltas on the images that run. It needs no heap
//! and no spool. After any error or power cut, call it again. Where `gitpack prepare` has left an
//! update on the server it takes that, which is smaller and goes on from about where it was.
//!
//! ```
//! # #[cfg(feature = "ed25519")] {
//! use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};
//! use gitpack::sshsig::{PublicKey, Signers};
//! use gitpack::updater::{Boot, Built, Outcome, Storage, Updater};
//! use gitpack::{Engine, Error, fetch::Transport, hash::TinySha1, zlib::Tiny};
//!
//! /// For a running image that is there to stay. Tells whether the bootloader is to swap the slots.
//! fn update(
//!     server: impl Transport,
//!     (running, spare, state): (impl ReadNorFlash, impl NorFlash, impl NorFlash),
//!     (keys, built): (&[PublicKey], Built),
//! ) -> Result<bool, Error> {
//!     let (mut engine, mut memory) = (Engine::with(TinySha1::new(), Tiny::new()), [0; 1024]);
//!     let source = "refs/tags/stable:firmware.bin";
//!     let mut updater = Updater::new(source, Signers::new(keys), built, &mut engine, &mut memory)?;
//!     let mut storage = Storage::new(running, spare, state);
//!     let outcome = updater.update(server, &mut storage, Boot::Confirmed, |_| {})?;
//!     Ok(matches!(outcome, Outcome::Ready { .. }))
//! }
//! # }
//! ```
//!
//! An updater is a short loop around a [`Machine`], which does no I/O and which a program can also drive
//! itself. `docs/firmware.md` says what a hostile server can and cannot do, `docs/bootloaders.md` has
//! recipes, and `docs/architecture.md` draws the phases.

// What a caller gives and gets.
mod geometry;
mod linked;
mod need;
mod offer;
mod outcome;
mod plan;
mod rollout;

// The core, from the outside in.
mod handover;
mod machine;
mod permit;
mod phases;
mod routes;
mod sequence;
mod state;

// What the core works with.
mod context;
mod fields;
mod flash;
mod listing;
mod place;
mod serials;
mod writer;

mod drivers;

pub use self::context::Tools;
pub use self::drivers::{Also, FurtherSlots, Storage, UpdateError, Updater, WritableSlots};
#[cfg(feature = "embedded-storage-async")]
pub use self::drivers::{AsyncFurtherSlots, AsyncWritableSlots};
pub use self::geometry::{Geometry, SlotSizes, state_size};
pub use self::linked::{AnyRoute, AnyRouteOrFile, FileOnly, PackOnly, PreparedOnly, Routes};
pub use self::machine::Machine;
pub use self::need::{Action, Need, Operation, Phase, Place};
pub use self::offer::Offer;
pub use self::outcome::{Boot, Decision, Images, Outcome, Task};
pub use self::plan::{Built, Plan};
pub use self::rollout::Rollout;
#[cfg(feature = "alloc")]
pub use self::state::{provision, provision_all, state_format};
pub use crate::formats::sshsig::claim::NoVerifier;
