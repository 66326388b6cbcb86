//! An allocator, and the part of the program that needs one.

use alloc::vec::Vec;
use core::alloc::{GlobalAlloc, Layout};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use gitpack::hash::Sha1Dc;
use gitpack::object::Ident;
use gitpack::packer::Draft;
use gitpack::{Engine, Error, IndexedPack, Objects, Sha1Id, Store, Workspace};

const SIZE: usize = 256 << 20;
static mut HEAP: [u8; SIZE] = [0; SIZE];

/// Never frees. It holds how many bytes have been given out.
struct Bump(AtomicUsize);

#[global_allocator]
static ALLOCATOR: Bump = Bump(AtomicUsize::new(0));

// SAFETY: each call gets a stretch of `HEAP` of its own, with room to be aligned.
unsafe impl GlobalAlloc for Bump {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let len = layout.size() + layout.align();
        let start = self.0.fetch_add(len, Relaxed);
        assert!(start + len <= SIZE);
        let place = (&raw mut HEAP).cast::<u8>().wrapping_add(start);
        place.wrapping_add(place.align_offset(layout.align()))
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}

/// Deflates files of no, one and several parts, and inflates them again.
pub fn commit_and_read_back(
    store: &mut Store<impl Objects<Id = Sha1Id>>,
    parent: Sha1Id,
) -> Result<(), Error> {
    let text: Vec<u8> =
        (0..20_000u32).flat_map(|n| alloc::format!("{}\n", n * n).into_bytes()).collect();
    let files = [("empty", &[][..]), ("part", &text[..64 << 10]), ("all", &text)];
    let mut draft = Draft::new(Some(parent)).with_thin(false);
    for (name, content) in files {
        draft.put(store, name, content)?;
    }
    let author = Ident::new("Probe", "probe@example.com", 0, 0);
    let commit = draft.commit(store, author, author, "Probe\n")?;
    let mut pack = Vec::new();
    let table = commit.write_pack(Sha1Dc::new(), &mut pack)?;
    assert!(pack.len() < text.len());

    let mut engine = Engine::new();
    let mut memory = Vec::new();
    let workspace = Workspace::growing(&mut engine, &mut memory);
    let mut store = Store::owning(IndexedPack::new(&pack, table)?, workspace);
    for (name, content) in files {
        assert!(store.read_file(&commit.id(), name)? == content);
    }
    Ok(())
}
