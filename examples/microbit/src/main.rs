//! A micro:bit that updates itself: gitpack fetches a signed release, and `embassy-boot` swaps it in.
//!
//! | Flash, in KiB | Holds |
//! |---|---|
//! | 0 to 6 | The bootloader, `bin/bootloader.rs` |
//! | 6 to 8 | Its state: whether to swap, and how far a swap has come |
//! | 8 to 104 | The active slot, with this program |
//! | 104 to 201 | The spare slot, a page larger for the swap |
//! | 201 to 241 | The updater's state, which needs `state_size(1024)` or more |
//!
//! A factory flashes the two programs and leaves the rest erased. A release is this program, as
//! `objcopy -O binary` gives it, in a commit tagged with `git tag -sf stable`. When it is built,
//! `MICROBIT_KEY` names the `.pub` file of the key to trust, and `MICROBIT_VERSION` is its version.
//! `SOURCE_DATE_EPOCH` is the date of the build, if that is not to be the time of day.
//!
//! It polls once and restarts. A product would do its work, and poll now and then.
//!
//! The feature `async` takes the async driver. `pack-only` and `prepared-only` each link one route.

#![no_std]
#![no_main]

use core::cell::RefCell;

use board::{Flash, Uart, map, print};
use embassy_boot::{BlockingFirmwareState, State};
use gitpack::fetch::Daemon;
use gitpack::flash::Section;
use gitpack::hash::TinySha1;
use gitpack::sshsig::{Ed25519, PublicKey};
use gitpack::updater::{Boot, Built, Outcome, Plan, Storage, Updater};
use gitpack::zlib::Tiny;
use gitpack::{Engine, ErrorKind};

#[cfg(not(any(feature = "pack-only", feature = "prepared-only")))]
type Routes = gitpack::updater::AnyRoute;
#[cfg(feature = "pack-only")]
type Routes = gitpack::updater::PackOnly;
#[cfg(feature = "prepared-only")]
type Routes = gitpack::updater::PreparedOnly;

const CHANNEL: &[u8] = b"refs/tags/stable";
const IMAGE: &[u8] = b"microbit.bin";
const BUILT: Built = Built::from_static(env!("SOURCE_DATE_EPOCH"));
const FLASH_FAILED: &str = "flash failed";
static KEYS: [PublicKey; 1] = [PublicKey::from_static(include_str!(env!("MICROBIT_KEY")))];

#[cortex_m_rt::entry]
fn main() -> ! {
    // `entry` turns these into `&'static mut`.
    static mut ENGINE: Engine<TinySha1, Tiny> = Engine::with(TinySha1::new(), Tiny::new());
    static mut MEMORY: [u8; 1024] = [0; 1024];

    print(concat!("version ", env!("MICROBIT_VERSION")));
    let (Ok(report) | Err(report)) = run(ENGINE, MEMORY);
    print(report);
    board::restart()
}

fn run(
    engine: &mut Engine<TinySha1, Tiny>,
    memory: &mut [u8],
) -> Result<&'static str, &'static str> {
    let flash = RefCell::new(Flash);
    let section = |range| Section::new(&flash, range).or(Err("bad partition"));
    let mut word = [0; 4];
    let mut bootloader = BlockingFirmwareState::new(section(map::BOOT_STATE)?, &mut word);

    let boot = match bootloader.get_state().or(Err(FLASH_FAILED))? {
        // The restart makes the bootloader put the last image back.
        State::Swap if !self_test() => return Err("self-test failed"),
        State::Swap => {
            bootloader.mark_booted().or(Err(FLASH_FAILED))?;
            Boot::Confirmed
        }
        State::Revert => Boot::Reverted,
        State::Boot | State::DfuDetach => Boot::Confirmed,
    };

    let server = Daemon::new(Uart::open(), "localhost", "/releases");
    let storage = Storage::on_chip(&flash, map::ACTIVE, map::SPARE, map::UPDATER_STATE)
        .or(Err("bad partition"))?;
    #[cfg(feature = "async")]
    let storage = {
        use embassy_embedded_hal::adapter::BlockingAsync;
        let (active, spare, state) = storage.into_parts();
        Storage::new(
            BlockingAsync::new(active),
            BlockingAsync::new(spare),
            BlockingAsync::new(state),
        )
    };
    let storage = &mut storage.with_room(map::ACTIVE.end - map::ACTIVE.start);
    // By reference, since a move would leave a copy on the stack.
    let Some(updater) = &mut updater(engine, memory) else { return Err("bad source") };
    // The closure is the place to feed a watchdog.
    #[cfg(not(feature = "async"))]
    let outcome = updater.update(server, storage, boot, |_| {});
    #[cfg(feature = "async")]
    let outcome = embassy_futures::block_on(updater.update_async(server, storage, boot, |_| {}));
    match outcome {
        Ok(Outcome::Ready { .. }) => {
            bootloader.mark_updated().and(Ok("ready")).or(Err(FLASH_FAILED))
        }
        Ok(Outcome::Reverted(_)) => {
            bootloader.mark_booted().and(Ok("reverted")).or(Err(FLASH_FAILED))
        }
        Ok(_) => Ok("current"),
        // `Display` says more, for several KiB of flash.
        Err(error) => Err(match error.kind() {
            ErrorKind::Untrusted(_) => "untrusted",
            ErrorKind::Read | ErrorKind::Write | ErrorKind::Truncated => "line or flash failed",
            _ => "update failed",
        }),
    }
}

/// Not inlined, so that the stack that it takes to make one is free again for the update.
#[inline(never)]
fn updater<'a>(
    engine: &'a mut Engine<TinySha1, Tiny>,
    memory: &'a mut [u8],
) -> Option<Updater<'a, TinySha1, Tiny, Ed25519, Routes>> {
    let plan = Plan::new(CHANNEL, [IMAGE], &KEYS, BUILT).ok()?;
    Some(Updater::with_plan(plan, Ed25519::new(), engine, memory))
}

/// Whether a new image is fit to stay. A product would try its sensors and its link here.
fn self_test() -> bool {
    !env!("MICROBIT_VERSION").ends_with("-broken")
}

/// An image on trial that crashes is then reverted.
#[cortex_m_rt::exception(trampoline = false)]
unsafe fn HardFault() -> ! {
    print("hard fault");
    board::restart()
}
