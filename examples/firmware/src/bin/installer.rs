//! Fetches `main` from the `git daemon` at the other end of the UART, into the other of two slots.
//!
//! Its first argument is the slot that it runs from, which a real one knows from its own address.
//! It installs whatever the server has. A real one pins the commit or checks its signature.

#![no_std]
#![no_main]

use core::cell::RefCell;
use core::ops::Range;

use firmware::host::{self, print, print_hex, print_number};
use firmware::{Flash, Uart, exit};
use gitpack::fetch::{Daemon, Fetched, Installer, Slots};
use gitpack::flash::Partition;
use gitpack::hash::TinySha1;
use gitpack::zlib::Tiny;
use gitpack::{Engine, Error, ErrorKind, Source};

const MIB: u32 = 1 << 20;
const SLOTS: [Range<u32>; 2] = [0..MIB, MIB..2 * MIB];
const SPOOL: Range<u32> = 2 * MIB..3 * MIB;
/// For bases that come in the same pack as their deltas and do not fit in RAM.
const SCRATCH: Range<u32> = 3 * MIB..4 * MIB;
const HISTORY: Range<u32> = 4 * MIB..4 * MIB + MIB / 4;

/// For a pack and an installed version of 40 objects each, and 1 KiB for the window and small bases.
const MEMORY_SIZE: usize = Installer::memory_size_with_history(2 * 40) + 1024;

#[cortex_m_rt::entry]
fn main() -> ! {
    // `entry` turns these into `&'static mut`.
    static mut INFLATER: Tiny = Tiny::new();
    static mut MEMORY: [u8; MEMORY_SIZE] = [0; MEMORY_SIZE];
    let result = run(&RefCell::new(Flash::open()), INFLATER, MEMORY);
    if let Err(error) = result {
        // `Display` says more, for several KiB of flash.
        print(match error.kind() {
            ErrorKind::Read | ErrorKind::Write | ErrorKind::History | ErrorKind::Truncated => {
                "line or flash failed\n"
            }
            ErrorKind::Server | ErrorKind::RefNotFound => "refused by the server\n",
            ErrorKind::BufferTooSmall { .. } | ErrorKind::LimitExceeded { .. } => "too large\n",
            ErrorKind::PathNotFound => "no such file\n",
            _ => "damaged\n",
        });
    }
    exit(result.is_ok())
}

fn run(flash: &RefCell<Flash>, inflater: &mut Tiny, memory: &mut [u8]) -> Result<(), Error> {
    let [first, second] = SLOTS;
    let partition = |range| Partition::new(flash, range).map(|it| it.with_buffer::<32>());
    let running = host::arguments(memory).next().and_then(host::parse_number);
    let running = running.ok_or(ErrorKind::NotFound)? as usize;
    let mut slots = Slots::running_from(running, [partition(first)?, partition(second)?])?;
    let (spool, mut scratch) = (partition(SPOOL)?, partition(SCRATCH)?);

    let mut server = Daemon::new(Uart::open(), "localhost", "/repo");
    let mut session = slots.session("main")?;
    let mut writer = spool.writer();
    if let Fetched::Pack(id) = session.download(&mut server, &mut writer, memory)? {
        let mut engine = Engine::with(TinySha1::new(), inflater.with_history(partition(HISTORY)?));
        Installer::insecure(&mut engine, memory)
            .with_scratch(&mut scratch)
            .with_image("firmware.bin")
            .install(&mut slots, spool.first(writer.position()), &id)?;
    }

    // Here a device would restart. This one tells where the files are that it was asked about.
    let active = slots.active().ok_or(ErrorKind::NotFound)?;
    print("commit: ");
    print_hex(active.commit().as_ref());
    report("\nslot:", &[active.index() as u64]);
    report("pack:", &[writer.position()]);
    let image = active.image().ok_or(ErrorKind::PathNotFound)?;
    report("image:", &[image.start(), image.size()]);
    for path in host::arguments(memory).skip(1) {
        let file = active.file(path)?;
        print(path);
        report(":", &[file.start(), file.size()]);
    }
    Ok(())
}

fn report(label: &str, numbers: &[u64]) {
    print(label);
    for number in numbers {
        print(" ");
        print_number(*number as u32);
    }
    print("\n");
}
