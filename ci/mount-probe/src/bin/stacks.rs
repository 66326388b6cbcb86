//! Prints the bytes of stack that each job takes, under its name in `docs/memory.md`.
//!
//! A job's figure has all that its calls put on the stack, a `Store` or a `Log` included. It leaves out
//! the engine, the objects and the memory that are lent to it.

#![no_std]
#![no_main]

use core::arch::asm;
use core::fmt::Write;
use core::hint::black_box;

use commitfs::{Mount, resolve};
use gitpack::graph::Graph;
use gitpack::history::{Log, MergeBaseSearch};
use gitpack::idx::Idx;
use gitpack::object::{Ident, NewCommit};
use gitpack::store::{Changes, LooseObjects};
use gitpack::{Engine, Error, Hasher, Indexer, Objects, RangeReader, Record, Store, Workspace};
use mount_probe::{Here, Output, open};

mount_probe::main!(run);

const PAINT: u8 = 0xa5;
const PAINTED: usize = 64 << 10;

/// Paints the stack below its own frame, runs `job`, and sees how far the paint is gone.
#[inline(never)]
fn measure(name: &str, job: &mut dyn FnMut() -> Result<(), Error>) -> Result<(), Error> {
    let job = black_box(job);
    let used: usize;
    // SAFETY: this target has no red zone, so nothing lies below the stack pointer.
    unsafe {
        asm!("lea rdi, [rsp - {size}]", "rep stosb", size = const PAINTED,
            inout("rcx") PAINTED => _, in("al") PAINT, out("rdi") _);
    }
    let result = job();
    // SAFETY: it only reads those bytes.
    unsafe {
        asm!("lea rdi, [rsp - {size}]", "repe scasb", size = const PAINTED,
            inout("rcx") PAINTED => used, in("al") PAINT, out("rdi") _);
    }
    // The count that is left is that of the bytes above the lowest that has changed.
    _ = writeln!(Output(1), "{name}\t{}", used + 1);
    result
}

fn run<H: Hasher + Default>() -> Result<(), Error> {
    let engine = &mut Engine::with_hasher(H::default());
    let (memory, table, trees) = (&mut [0; 3 << 20], &mut [0; 64 << 10], &mut [0; 64 << 10]);
    let (records, page) = (&mut [Record::EMPTY; 500], &mut [0; 4096]);
    let pack = mount_probe::pack()?;
    let loose = |name: &str| commitfs::Disk::open(&Here, "objects/", name.as_bytes());
    let objects = &(&pack).or(LooseObjects::new(loose));
    let graph = &Graph::empty();
    let head = resolve(&Here, b"HEAD")?;
    let side = resolve(&Here, b"refs/heads/side")?;

    macro_rules! store {
        () => {
            &mut Store::owning(objects, Workspace::new(&mut *engine, &mut memory[..]))
        };
    }
    let file = store!().find_path(&head, "data/large.txt")?.id();

    measure("Verify an `.idx`", &mut || Ok(Idx::new(open("p.idx")?)?.verify(H::default())?))?;
    measure("Find a ref", &mut || resolve::<H::Id>(&Here, b"HEAD").map(drop))?;
    measure("`Store`", &mut || {
        let store = store!();
        store.read_file(&head, "data/large.txt")?;
        store.read_into(&head, page)?;
        Ok(store.header(&head).map(drop)?)
    })?;
    measure("`RangeReader`", &mut || {
        let mut reader = RangeReader::new(file, H::default(), &mut memory[..100 << 10]);
        reader.read_at(objects, 100_000, page)?;
        reader.reset(head);
        Ok(reader.open(objects).map(drop)?)
    })?;
    measure("`Changes`", &mut || {
        let (store, mut changes) = (store!(), Changes::new(Some(side), Some(head), trees));
        while changes.next(store)?.is_some() {}
        Ok(())
    })?;
    measure("`Log`", &mut || {
        let store = store!();
        let mut log = Log::new(graph, head).with_all_parents(table).with_path("data", trees);
        while log.next(store)?.is_some() {}
        Ok(())
    })?;
    measure("`MergeBaseSearch`", &mut || {
        let (store, mut search) = (store!(), MergeBaseSearch::new(graph, head, side, table));
        while search.next(store)?.is_some() {}
        Ok(())
    })?;
    measure("`Indexer`", &mut || {
        let workspace = &mut Workspace::new(&mut *engine, &mut memory[..]);
        Ok(Indexer::new(workspace).with_bases(objects).index(open("p.pack")?, records).map(drop)?)
    })?;
    measure("Write a commit", &mut || {
        let who = Ident::new("A", "a@example.com", 0, 0);
        NewCommit::new(file, who, "Hi\n").write(page)?.id(H::default()).map(drop)
    })?;

    let (cache, memory) = memory.split_at_mut(128 << 10);
    let mut mount = Mount::new(Here, &pack, engine, cache);
    let file = &mut commitfs::File::new(head, H::default(), memory);
    measure("The example file system", &mut || {
        let root = mount.root(&head)?;
        mount.read_dir(&root, 0, |_, _| true)?;
        let data = mount.lookup(&root, b"data")?;
        let node = mount.lookup(&data, b"large.txt")?;
        mount.size(&node)?;
        mount.open(file, &node)?;
        mount.read(file, 100_000, page).map(drop)
    })
}
