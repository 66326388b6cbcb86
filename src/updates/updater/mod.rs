//! Updating one image from a Git server, signed, for the bootloader that a product already has.
//!
//! An [`Updater`] asks the server what a ref names, checks that commit's signature, and makes the
//! file at a path in the spare slot, mostly from a delta on the image that runs. It needs no heap
//! and no spool. After any error or power cut, call it again. Where `gitpack prepare` has left an
//! update on the server it takes that, which is smaller and goes on from about where it was.
//!
//! ```
//! # #[cfg(feature = "ed25519")] {
//! use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};
//! use gitpack::sshsig::{PublicKey, Signers};
//! use gitpack::updater::{Boot, Outcome, Storage, Updater};
//! use gitpack::{Engine, Error, fetch::Transport, hash::TinySha1, zlib::Tiny};
//!
//! /// For a running image that is there to stay. Tells whether the bootloader is to swap the slots.
//! fn update(
//!     server: impl Transport,
//!     (running, spare, state): (impl ReadNorFlash, impl NorFlash, impl NorFlash),
//!     keys: &[PublicKey],
//! ) -> Result<bool, Error> {
//!     let (mut engine, mut memory) = (Engine::with(TinySha1::new(), Tiny::new()), [0; 1024]);
//!     let mut updater = Updater::new("main:firmware.bin", Signers::new(keys), &mut engine, &mut memory)?;
//!     let mut storage = Storage::new(running, spare, state);
//!     let outcome = updater.update(server, &mut storage, Boot::Confirmed, |_| {})?;
//!     Ok(matches!(outcome, Outcome::Ready { .. }))
//! }
//! # }
//! ```
//!
//! `docs/firmware.md` says what a hostile server can and cannot do, and `docs/bootloaders.md` has
//! recipes.

mod attempt;
mod blocking;
mod chain;
mod headers;
mod layout;
mod machine;
mod mark;
#[cfg(feature = "embedded-storage-async")]
mod nonblocking;
mod pack;
mod pieces;
mod pipe;
mod prepared;
#[cfg(feature = "alloc")]
mod provision;
mod record;
mod stage;
mod state;
mod storage;
mod talk;

use core::fmt;

use layout::Geometry;
use machine::{Engines, Machine, Settings};
#[cfg(feature = "alloc")]
pub use provision::{provision, state_format};
use stage::Need;
pub use storage::{Storage, UpdateError, state_size};

use crate::basics::engine::Engine;
use crate::basics::error::{Error, Misuse, Report};
use crate::basics::hash::Hasher;
use crate::basics::limits::Limits;
use crate::basics::progress::Progress;
use crate::basics::zlib::Inflate;
use crate::formats::object::split_at_byte;
use crate::formats::sshsig::{PublicKey, Signers, Verifier};
use crate::updates::protocol::check_word;

/// What the bootloader says of the last update. The slots alone cannot tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Boot {
    /// The running image is there to stay, so the spare slot may be written.
    Confirmed,
    /// The running image is on trial and the spare slot holds its fallback, or a swap has been
    /// asked for. The updater then does nothing.
    OnTrial,
    /// The bootloader has given up the image that was ready. It is not fetched again.
    Reverted,
}

/// How an update has ended. `I` is the commit's id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Outcome<I> {
    /// The spare slot starts with this commit's image, checked. Have the bootloader start it.
    #[non_exhaustive]
    Ready {
        /// The commit.
        commit: I,
        /// The image's size. The rest of its last erase block reads as erased, and later blocks may
        /// hold anything.
        size: u32,
    },
    /// There is nothing to install: the ref names this commit, whose image runs.
    Current(I),
    /// There is nothing to install: the ref names this commit, whose image was reverted.
    Skipped(I),
    /// [`Boot::Reverted`] has been noted, and no server was asked. Make the bootloader stop reporting
    /// the revert, and go on with [`Boot::Confirmed`].
    ///
    /// It has the commit that is given up, or none if that was noted before or its image runs.
    Reverted(Option<I>),
    /// Nothing was done, because of [`Boot::OnTrial`].
    OnTrial,
}

/// Stands for the verifier of an [`Updater::insecure`], which has none.
#[derive(Clone, Copy, Debug)]
pub struct NoVerifier(());

impl Verifier for NoVerifier {
    fn reset(&mut self) {}

    fn update(&mut self, _: &[u8]) {}

    fn finish(&mut self, _: &mut [u8; 64]) -> bool {
        false
    }

    fn verify(&mut self, _: &[u8; 32], _: &[u8], _: &[u8; 64]) -> bool {
        false
    }
}

/// Keeps one image up to date: see the [module](self).
///
/// Keep it from one poll to the next if you can. It then fetches a release that it has refused only at
/// every 16th poll, and over HTTP its polls are one request each. A server of protocol version 0 or 1
/// over `git://` needs that: what has failed on one connection is asked in a plainer way on the next.
pub struct Updater<'a, H: Hasher, Z, V> {
    machine: Machine<'a, H::Id>,
    engine: &'a mut Engine<H, Z>,
    memory: &'a mut [u8],
    keys: Option<&'a [PublicKey]>,
    verifier: V,
}

impl<'a, H: Hasher, Z: Inflate> Updater<'a, H, Z, NoVerifier> {
    /// As [`new`](Self::new), but it checks no signature: whoever controls the server, or without
    /// TLS the way there, controls the device.
    ///
    /// # Errors
    /// As for `new`.
    #[inline]
    pub fn insecure(
        source: &'a str,
        engine: &'a mut Engine<H, Z>,
        memory: &'a mut [u8],
    ) -> Result<Self, Error> {
        Self::trusting(source, None, NoVerifier(()), engine, memory)
    }
}

impl<'a, H: Hasher, Z: Inflate, V: Verifier> Updater<'a, H, Z, V> {
    /// An updater for `source`, which is `REF:PATH`, that takes only what `signers` have signed. A
    /// full name, such as `refs/heads/main:firmware.bin`, makes the smallest polls.
    ///
    /// With [`Tiny`](crate::zlib::Tiny), 1 KiB of `memory` is a good size, and the least is 400 bytes
    /// unless flash is written more than 32 bytes at a time. With 33 KiB any inflater will do, and
    /// the state needs no room for an inflate history.
    ///
    /// # Errors
    /// [`Misuse::Name`] if `source` has no colon, no path, or a ref that is empty or has a space.
    #[inline]
    pub fn new(
        source: &'a str,
        signers: Signers<'a, V>,
        engine: &'a mut Engine<H, Z>,
        memory: &'a mut [u8],
    ) -> Result<Self, Error> {
        let (keys, verifier) = signers.into_parts();
        Self::trusting(source, Some(keys), verifier, engine, memory)
    }

    #[inline]
    fn trusting(
        source: &'a str,
        keys: Option<&'a [PublicKey]>,
        verifier: V,
        engine: &'a mut Engine<H, Z>,
        memory: &'a mut [u8],
    ) -> Result<Self, Error> {
        let Some((name, path @ [_, ..])) = split_at_byte(source.as_bytes(), b':') else {
            return Err(Misuse::Name.into());
        };
        check_word(name)?;
        let name = source.get(..name.len()).unwrap_or("");
        // Drivers that use DMA want their buffers on a word boundary.
        let memory = memory.get_mut(memory.as_ptr().addr().wrapping_neg() % 4..).unwrap_or(&mut []);
        Ok(Self {
            machine: Machine::new(Settings::new(name, path)),
            engine,
            memory,
            keys,
            verifier,
        })
    }

    /// Also takes a release that is older than the one that runs. Whoever can answer for the server
    /// can then bring back any release that was ever signed.
    #[inline]
    pub fn allow_older(&mut self) -> &mut Self {
        (self.machine.settings.allow_older, self.machine.settings.refused) = (true, None);
        self
    }

    /// Also takes a server that speaks only protocol version 0 or 1, for about 1.5 KiB of code.
    #[inline]
    pub fn allow_old_protocols(&mut self) -> &mut Self {
        self.machine.conversation.allow_old_protocols();
        self
    }

    /// Uses other limits than the defaults. [`Limit::TotalBytes`](crate::Limit::TotalBytes) bounds
    /// how much one update receives in a reply, and how much it inflates and writes. The limits hold for
    /// all of a pack, so also for the other files of a release, which are passed over.
    #[inline]
    pub fn set_limits(&mut self, limits: Limits) -> &mut Self {
        self.machine.settings.quota.limits = limits;
        self.machine.conversation.set_limits(&limits);
        self
    }

    /// For a running slot that has no padding, such as a file of this size: a shorter image is then
    /// not the one that runs, even if the slot starts with it.
    #[inline]
    pub fn set_running_size(&mut self, size: u32) -> &mut Self {
        self.machine.settings.running_size = size;
        self
    }

    /// The commit whose image runs, as the last update has found, whether or not it reached the server.
    /// There is none after [`Boot::OnTrial`], or for an image that the state does not know.
    pub fn running_commit(&self) -> Option<H::Id> {
        self.machine.running_commit()
    }

    /// Whether a prepared update has begun, with which the next update can go on.
    pub fn can_resume(&self) -> bool {
        self.machine.record.next.is_unfinished()
    }

    /// The first 160 bytes of what the server said, after [`ErrorKind::Server`](crate::ErrorKind::Server).
    pub fn server_message(&self) -> Option<&[u8]> {
        self.machine.conversation.server_message()
    }

    /// Starts an update for a loop of your own, which suits an HTTP client whose response borrows
    /// from it. Send each [`request`](Self::request), and give its body to [`reply`](Self::reply).
    /// When there is no request left, there is an [`outcome`](Self::outcome).
    pub fn begin(&mut self, boot: Boot) {
        self.machine.begin(boot);
    }

    /// How the update has ended, if it has, and without an error.
    pub fn outcome(&self) -> Option<Outcome<H::Id>> {
        self.machine.outcome()
    }

    /// After a request or its reply has failed in any way: if there is another way to ask, makes
    /// that the next request, and returns true. A server may have changed since the last poll, or
    /// refuse what it seemed to offer.
    pub fn retry(&mut self) -> bool {
        self.machine.retry()
    }

    /// After an update with [`Boot::Reverted`]: the commit that it has given up.
    fn given_up(&self) -> Option<H::Id> {
        if let Some(Outcome::Reverted(commit)) = self.outcome() { commit } else { None }
    }

    /// Works until it needs the driver. No borrow in here outlives the call, which is what lets the
    /// drivers' futures be `Send`.
    #[inline(never)]
    fn work(
        &mut self,
        flash: &Geometry,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Need, Error> {
        let Self { machine, engine, memory, keys, verifier } = self;
        let ((hasher, inflater), report) = (engine.parts(), &Report::new());
        let engines = &mut Engines { hasher, inflater, keys: *keys, verifier, memory, report };
        loop {
            progress(machine.progress());
            match machine.step(flash, engines) {
                Ok(Need::Nothing) => {}
                Ok(need) => return Ok(need),
                Err(_) if machine.gets_over(&report.error().kind()) => {}
                Err(_) => return Err(report.error()),
            }
        }
    }

    /// Where the server's next bytes go.
    fn input(&mut self) -> &mut [u8] {
        self.memory.get_mut(self.machine.pipe.layout.window().end..).unwrap_or(&mut [])
    }
}

impl<H: Hasher, Z, V> fmt::Debug for Updater<'_, H, Z, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut updater = f.debug_struct("Updater");
        updater
            .field("ref", &self.machine.settings.name)
            .field("keys", &self.keys)
            .finish_non_exhaustive()
    }
}
