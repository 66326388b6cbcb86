//! All the update code of a product: two revisions of a board, with an application, a radio image and
//! settings under MCUboot. It follows a channel with a rollout, over HTTPS or from a USB stick.
//!
//! `release` beside it is the job that publishes for it. `docs/fleets.md` walks through both.
#![no_std]

use embedded_nal_async::{Dns, TcpConnect};
use embedded_storage_async::nor_flash::NorFlash;
use gitpack::bootloaders::mcuboot::{Mcuboot, Mode};
use gitpack::sshsig::{Ed25519, PublicKey};
use gitpack::updater::{Also, AnyRouteOrFile, Boot, Built, Outcome, Plan, Storage, Updater};
use gitpack::{Engine, Sha256Id, Source, fetch::LocalFile, hash::Sha256, zlib::Tiny};
use reqwless_update::{Failure, Remote};

const MCUBOOT: Mcuboot = Mcuboot::new(Mode::SwapUsingMove, 4);

/// The slots of the three images, and the updater's state.
pub type Flash<F> = Storage<F, F, F, Also<Also<(), F, F>, F, F>>;

/// What sets one device apart.
pub struct Identity<'a> {
    pub is_revision_b: bool,
    pub is_on_beta: bool,
    pub serial_number: &'a [u8],
    pub keys: &'a [PublicKey],
    pub built: Built,
}

pub struct Product<'a, F> {
    updater: Updater<'a, Sha256, Tiny, Ed25519, AnyRouteOrFile, 3>,
    flash: Flash<F>,
}

impl<'a, F: NorFlash> Product<'a, F> {
    /// Call it once the self-test has passed. After an error, restart: MCUboot then goes back.
    pub async fn start(
        device: &Identity<'a>,
        mut flash: Flash<F>,
        engine: &'a mut Engine<Sha256, Tiny>,
        memory: &'a mut [u8; 1200],
    ) -> Result<Self, Failure> {
        let channel =
            if device.is_on_beta { "refs/tags/rollout/beta" } else { "refs/tags/rollout/stable" };
        let application = if device.is_revision_b { "app-b.bin" } else { "app-a.bin" };
        let paths = [application, "radio.bin", "settings.bin"].map(str::as_bytes);
        let plan = Plan::new(channel.as_bytes(), paths, device.keys, device.built)?;
        let mut updater = Updater::with_plan(plan, Ed25519::new(), engine, memory);
        updater.set_bootloader(&MCUBOOT).set_device_id(device.serial_number);
        updater.confirm_async(&mut flash, |_| {}).await?;
        Ok(Self { updater, flash })
    }

    /// Polls a Git server, or a web server that has the channel's standalone file.
    pub async fn poll(
        &mut self,
        remote: &mut Remote<'_, impl TcpConnect, impl Dns>,
    ) -> Result<Outcome<Sha256Id>, Failure> {
        let updater = self.updater.set_standalone(remote.url.ends_with(".bundle"));
        reqwless_update::update(updater, remote, &mut self.flash, Boot::Ask, |_| {}).await
    }

    /// Reads that file from a USB stick.
    pub async fn read_stick(&mut self, file: impl Source) -> Result<Outcome<Sha256Id>, Failure> {
        let updater = self.updater.set_standalone(true);
        Ok(updater.update_async(LocalFile::new(file), &mut self.flash, Boot::Ask, |_| {}).await?)
    }

    /// Whenever it suits the user. It tells whether a release was ready, which a restart then starts.
    pub async fn install(&mut self) -> Result<bool, Failure> {
        Ok(self.updater.install_async(&mut self.flash, |_| {}).await?.is_some())
    }

    /// For a report to the maker, after a poll.
    pub fn running_commit(&self) -> Option<Sha256Id> {
        self.updater.running_commit()
    }
}
