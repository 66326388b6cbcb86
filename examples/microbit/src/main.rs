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
//! `glue.rs` joins the updater to the bootloader. The feature `async` takes `glue_async.rs` in its place.
//! `pack-only` and `prepared-only` each link one route.

#![no_std]
#![no_main]

#[cfg_attr(feature = "async", path = "glue_async.rs")]
mod glue;

use core::cell::RefCell;

use board::{Flash, Uart, print};
use gitpack::fetch::Daemon;
use gitpack::hash::TinySha1;
use gitpack::sshsig::{Ed25519, PublicKey};
use gitpack::updater::{Built, Plan, Updater};
use gitpack::zlib::Tiny;
use gitpack::{Engine, ErrorKind};

#[cfg(not(any(feature = "pack-only", feature = "prepared-only")))]
type Routes = gitpack::updater::AnyRoute;
#[cfg(feature = "pack-only")]
type Routes = gitpack::updater::PackOnly;
#[cfg(feature = "prepared-only")]
type Routes = gitpack::updater::PreparedOnly;

type Ours<'a> = Updater<'a, TinySha1, Tiny, Ed25519, Routes>;
type Report = &'static str;

const CHANNEL: &[u8] = b"refs/tags/stable";
const IMAGE: &[u8] = b"microbit.bin";
const BUILT: Built = Built::from_static(env!("SOURCE_DATE_EPOCH"));
const FLASH_FAILED: Report = "flash failed";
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

fn run(engine: &mut Engine<TinySha1, Tiny>, memory: &mut [u8]) -> Result<Report, Report> {
    // By reference, since a move would leave a copy on the stack.
    let Some(updater) = &mut updater(engine, memory) else { return Err("bad source") };
    let flash = &RefCell::new(Flash);
    #[cfg(feature = "async")]
    return embassy_futures::block_on(glue::poll(updater, flash));
    #[cfg(not(feature = "async"))]
    glue::poll(updater, flash)
}

fn server() -> Daemon<'static, Uart> {
    Daemon::new(Uart::open(), "localhost", "/releases")
}

/// `Display` says more, for several KiB of flash.
fn in_words(kind: ErrorKind) -> Report {
    match kind {
        ErrorKind::Untrusted(_) => "untrusted",
        ErrorKind::Read | ErrorKind::Write | ErrorKind::Truncated => "line or flash failed",
        _ => "update failed",
    }
}

/// Not inlined, so that the stack that it takes to make one is free again for the update.
#[inline(never)]
fn updater<'a>(engine: &'a mut Engine<TinySha1, Tiny>, memory: &'a mut [u8]) -> Option<Ours<'a>> {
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
