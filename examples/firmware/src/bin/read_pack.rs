//! Indexes a pack in flash, stores its `.idx` beside it, and sends a file from it to the UART.
//!
//! Arguments: the pack's size, a commit and a path. Objects larger than RAM go through spare flash.

#![no_std]
#![no_main]

use core::cell::RefCell;
use core::fmt::Write;
use core::ops::Range;

use firmware::host::{self, Console};
use firmware::{Flash, Uart};
use gitpack::flash::Partition;
use gitpack::hash::Sha1;
use gitpack::idx::Version;
use gitpack::{Engine, Error, IndexedPack, Indexer, Record, Sha1Id, Store, Workspace};

const PACK: Range<u32> = 0..0x8_0000;
const IDX: Range<u32> = 0x8_0000..0x9_0000;
const SCRATCH: Range<u32> = 0x10_0000..0x20_0000;

#[cortex_m_rt::entry]
fn main() -> ! {
    // `entry` turns these into `&'static mut`.
    static mut ENGINE: Engine = Engine::new();
    static mut MEMORY: [u8; 36 << 10] = [0; 36 << 10];
    static mut RECORDS: [Record<Sha1Id>; 64] = [Record::EMPTY; 64];

    let result = run(ENGINE, MEMORY, RECORDS);
    if let Err(error) = result {
        let _ = writeln!(Console, "{error}");
    }
    firmware::exit(result.is_ok())
}

fn run(
    engine: &mut Engine,
    memory: &mut [u8],
    records: &mut [Record<Sha1Id>],
) -> Result<(), Error> {
    let mut line = [0; 512];
    let mut words = host::arguments(&mut line).filter_map(|word| str::from_utf8(word).ok());
    let size = words.next().and_then(|size| size.parse().ok());
    let (Some(size), Some(commit), Some(path)) = (size, words.next(), words.next()) else {
        firmware::fail("usage: PACK-SIZE COMMIT PATH")
    };

    let flash = RefCell::new(Flash::open());
    let pack = Partition::new(&flash, PACK)?.first(size);
    let mut scratch = Partition::new(&flash, SCRATCH)?;
    let mut workspace = Workspace::new(engine, memory).with_scratch(&mut scratch);

    let table = Indexer::new(&mut workspace).index(&pack, records)?;
    table.write_idx(Version::V2, Sha1::new(), Partition::new(&flash, IDX)?.writer())?;

    let mut store = Store::new(IndexedPack::new(&pack, table)?, &mut workspace);
    let file = store.find_path(&commit.parse()?, path)?;
    store.write_to(&file.id(), Uart::open())?;
    Ok(())
}
