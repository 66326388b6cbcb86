//! Prints a file from a pack and its `.idx` that are built into the program. Nothing is indexed,
//! and the library uses no heap.
//!
//! `cargo run --example read_static`

use gitpack::idx::Idx;
use gitpack::{Engine, Error, IndexedPack, Store, Workspace};

static PACK: &[u8] = include_bytes!("data/sample.pack");
static IDX: &[u8] = include_bytes!("data/sample.idx");
static HEAD: &str = include_str!("data/sample.head");

fn main() -> Result<(), Error> {
    // `Indexer::measure` tells how much memory a pack needs.
    let (mut engine, mut memory) = (Engine::new(), [0; 4096]);
    let mut workspace = Workspace::new(&mut engine, &mut memory);
    let mut store = Store::new(IndexedPack::new(PACK, Idx::new(IDX)?)?, &mut workspace);

    let file = store.read_file(&HEAD.trim().parse()?, "README.md")?;
    print!("{}", String::from_utf8_lossy(file));
    Ok(())
}
