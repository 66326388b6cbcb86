//! Writes a bundle of the sample's last commit, for a receiver that has the commit before it.
//!
//! `cargo run --features alloc --example thin_bundle [OUT]`

use gitpack::packer::{Options, Packer};
use gitpack::{Engine, IndexedPack, Store, Workspace, hash::Sha1, idx::Idx, object::Commit};

const PACK: &[u8] = include_bytes!("data/sample.pack");
const IDX: &[u8] = include_bytes!("data/sample.idx");
const HEAD: &str = include_str!("data/sample.head");

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (mut engine, mut memory) = (Engine::new(), vec![0; 1 << 20]);
    let mut workspace = Workspace::growing(&mut engine, &mut memory);
    let mut store = Store::new(IndexedPack::new(PACK, Idx::new(IDX)?)?, &mut workspace);
    let new = HEAD.trim().parse()?;
    let old = Commit::new(store.read(&new)?.data())?.parents().next().ok_or("no parent")?;

    let mut packer = Packer::new().with_options(Options::new().with_thin(true));
    let plan = packer.want(new).have(old).plan(&mut store)?;
    let mut bundle = Vec::new();
    plan.bundle_header().add_ref("refs/heads/main", new)?.write(&mut bundle)?;
    plan.write(&mut store, Sha1::new(), &mut bundle)?;

    println!("{old}..{new}: {} objects in {} bytes", plan.count(), bundle.len());
    if let Some(path) = std::env::args_os().nth(1) {
        std::fs::write(path, bundle)?;
    }
    Ok(())
}
