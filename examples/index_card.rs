//! Verifies a pack on a card that is read in blocks, and writes its `.idx`, with no heap.
//!
//! `cargo run --example index_card`

use gitpack::error::DriverError;
use gitpack::idx::Version;
use gitpack::source::{Blocks, blocks_size, from_fn};
use gitpack::{Engine, Error, Indexer, Record, Workspace};

const BLOCK: usize = 512;
static PACK: &[u8] = include_bytes!("data/sample.pack");

#[derive(Debug)]
struct NoSuchBlock;

/// Stands in for the card's driver. Only the file's last block is shorter than the others.
fn read_block(offset: u64, block: &mut [u8]) -> Result<(), NoSuchBlock> {
    block.copy_from_slice(PACK.chunks(BLOCK).nth(offset as usize / BLOCK).ok_or(NoSuchBlock)?);
    Ok(())
}

fn main() -> Result<(), Error<DriverError<NoSuchBlock>>> {
    let card = from_fn(PACK.len() as u64, read_block);
    let pack = Blocks::new(card, BLOCK, [0; blocks_size(BLOCK, 1)])?;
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
