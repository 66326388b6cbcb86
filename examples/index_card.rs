//! Verifies a pack on a card that is read in blocks, and writes its `.idx`, with no heap.
//!
//! `cargo run --example index_card`

use core::cell::RefCell;

use gitpack::error::DriverError;
use gitpack::idx::Version;
use gitpack::{Engine, Error, Indexer, Record, Source, Workspace};

const BLOCK: usize = 512;
static PACK: &[u8] = include_bytes!("data/sample.pack");

#[derive(Debug)]
struct NoSuchBlock;

/// Stands in for the card's driver.
fn read_block(number: u64, block: &mut [u8; BLOCK]) -> Result<(), NoSuchBlock> {
    let bytes = PACK.chunks(BLOCK).nth(number as usize).ok_or(NoSuchBlock)?;
    block[..bytes.len()].copy_from_slice(bytes);
    Ok(())
}

/// A file on the card.
struct CardFile {
    size: u64,
    /// The block that was read last, and its number.
    last: RefCell<([u8; BLOCK], Option<u64>)>,
}

impl Source for CardFile {
    type Error = DriverError<NoSuchBlock>;

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], Self::Error> {
        let (number, start) = (offset / BLOCK as u64, offset as usize % BLOCK);
        let (block, held) = &mut *self.last.borrow_mut();
        if held.take() != Some(number) {
            read_block(number, block).map_err(DriverError::new)?;
        }
        *held = Some(number);
        // A read may stop at the block's end: the library asks again for the rest.
        let len = buf.len().min(BLOCK - start);
        buf[..len].copy_from_slice(&block[start..][..len]);
        Ok(&buf[..len])
    }
}

fn main() -> Result<(), Error<DriverError<NoSuchBlock>>> {
    let pack = CardFile { size: PACK.len() as u64, last: RefCell::new(([0; BLOCK], None)) };
    let (mut engine, mut memory, mut records) = (Engine::new(), [0; 4096], [Record::EMPTY; 32]);
    let mut workspace = Workspace::new(&mut engine, &mut memory);
    let table = Indexer::new(&mut workspace).index(&pack, &mut records)?;

    // Any `embedded_io::Write` will do, such as another file on the card.
    let mut out = [0; 2048];
    table.write_idx(Version::V2, workspace.hasher(), &mut out[..]).map_err(Error::erase)?;
    let idx = &out[..table.idx_size(Version::V2) as usize];
    assert_eq!(idx, include_bytes!("data/sample.idx"), "it is the file that git writes");
    println!("{} objects verified; the .idx has {} bytes", table.count(), idx.len());
    Ok(())
}
