//! Verifies and indexes a pack, then prints a file from it. The library uses no heap.
//!
//! `cargo run --release --example read_pack [PACK [PATH]]`

use std::error::Error;
use std::io::Write;

use gitpack::hash::Sha1;
use gitpack::object::{Commit, Kind, Mode, Tree};
use gitpack::{Engine, IndexedPack, Indexer, Objects, Record, Sha1Id, Store, Workspace};

const SAMPLE: &[u8] = include_bytes!("data/sample.pack");

fn main() -> std::process::ExitCode {
    let mut args = std::env::args().skip(1);
    let done = match args.next() {
        None => show(SAMPLE, &mut [Record::EMPTY; 32], &mut [0; 4096], None),
        Some(pack) => {
            show_file(&pack, args.next()).map_err(|error| format!("{pack}: {error}").into())
        }
    };
    done.inspect_err(|error| eprintln!("{error}")).map_or(1.into(), |()| 0.into())
}

/// For a pack that is not known beforehand, the library tells what to set aside.
fn show_file(pack: &str, path: Option<String>) -> Result<(), Box<dyn Error>> {
    let pack = std::fs::read(pack)?;
    let (mut engine, mut window) =
        (Engine::with_hasher(Sha1::new()), [0; gitpack::zlib::MAX_WINDOW]);
    let needs = Indexer::new(&mut Workspace::new(&mut engine, &mut window)).measure(&pack[..])?;
    let mut records = vec![Record::EMPTY; needs.records() as usize];
    let mut memory = vec![0; needs.memory().max(needs.largest_object()).try_into()?];
    show(&pack, &mut records, &mut memory, path)
}

fn show(
    pack: &[u8],
    records: &mut [Record<Sha1Id>],
    memory: &mut [u8],
    path: Option<String>,
) -> Result<(), Box<dyn Error>> {
    let (mut engine, room) = (Engine::new(), memory.len());
    let mut workspace = Workspace::new(&mut engine, memory);
    let table = Indexer::new(&mut workspace).index(pack, records)?;
    println!("pack {}: {} objects verified in {room} bytes", table.pack_checksum(), table.count());

    let mut store = Store::new(IndexedPack::new(pack, table)?, &mut workspace);
    // Git puts the newest commit first.
    for id in table.in_pack_order().map(Record::id) {
        if store.header(&id)?.kind() == Kind::Commit {
            let path =
                path.map_or_else(|| pick_file(&mut store, &id), |path| Ok(path.into_bytes()))?;
            println!("{id}:{}\n", String::from_utf8_lossy(&path));
            return Ok(std::io::stdout().write_all(store.read_file(&id, &path)?)?);
        }
    }
    println!("it holds no commit");
    Ok(())
}

/// The commit's README, or else its first file.
fn pick_file(
    store: &mut Store<'_, impl Objects<Id = Sha1Id, Error: 'static>>,
    commit: &Sha1Id,
) -> Result<Vec<u8>, Box<dyn Error>> {
    let tree = Commit::new(store.read(commit)?.data())?.tree();
    let entries: Vec<_> =
        Tree::<Sha1Id>::new(store.read(&tree)?.data()).collect::<Result<_, _>>()?;
    let files =
        entries.iter().filter(|entry| matches!(entry.mode(), Mode::File | Mode::Executable));
    let file = files.min_by_key(|entry| !entry.name().starts_with(b"README"));
    Ok(file.ok_or("the commit has no file at its root; give a path")?.name().to_vec())
}
