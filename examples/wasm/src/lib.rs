//! gitpack as a WebAssembly module. `www/gitpack.js` is its other half.
//!
//! An instance serves one pack. No pointer is handed out: a call asks the host for its arguments and
//! for bytes of the file, and sends its reply or its error there. Most replies are rows:
//!
//! ```text
//! 4 × f64    numbers, little-endian
//! 32 bytes   an id, padded with zeros
//! a name     in the rows of `open`, `find` and `tree`; its length is the first number
//! ```

#![no_std]

mod host;
mod memory;
mod session;

use core::cell::Cell;

use gitpack::error::{Buffer, Defect, Misuse};
use gitpack::hash::{Sha1, Sha256};
use gitpack::{Error, ErrorKind};
use session::Questions;

/// The open pack. A call takes it out while it runs, so a host that calls back in finds none.
struct Current(Cell<Option<&'static mut dyn Questions>>);

// SAFETY: the module is built without atomics, so its memory belongs to one thread.
unsafe impl Sync for Current {}

static CURRENT: Current = Current(Cell::new(None));

/// Verifies and indexes the host's file of `size` bytes, with `workspace` bytes to work in.
///
/// The reply has a row `[0, 1]` for each prerequisite of a bundle and `[length, 2]` for each ref,
/// and ends with `[0, 0, objects, start of the pack]` and the pack's checksum.
#[unsafe(no_mangle)]
extern "C" fn open(size: f64, sha256: bool, workspace: usize) {
    let open = if sha256 { session::open::<Sha256> } else { session::open::<Sha1> };
    let file = host::File::new(size as u64).and_then(memory::keep);
    report(file.and_then(|file| open(file, workspace)).map(|pack| CURRENT.0.set(Some(pack))));
}

/// Moves to a new workspace of this size.
#[unsafe(no_mangle)]
extern "C" fn reserve(workspace: usize) {
    ask(&|pack| pack.reserve(workspace));
}

/// The `.idx`.
#[unsafe(no_mangle)]
extern "C" fn idx() {
    ask(&|pack| pack.idx());
}

/// `[kind, size, offset, offset of the base]` for each entry, in the pack's order. A delta has kind
/// 0, and a whole object base 0.
#[unsafe(no_mangle)]
extern "C" fn objects() {
    ask(&|pack| pack.objects());
}

/// `[kind, size]` of the object whose id is the argument.
#[unsafe(no_mangle)]
extern "C" fn header() {
    ask(&|pack| pack.header());
}

/// The content of the object whose id is the argument.
#[unsafe(no_mangle)]
extern "C" fn content() {
    ask(&|pack| pack.read());
}

/// `[0, mode]` of the entry at a path, the second argument, below a commit, tag or tree.
#[unsafe(no_mangle)]
extern "C" fn find() {
    ask(&|pack| pack.find());
}

/// `[length, mode]` for each entry of the tree whose id is the argument.
#[unsafe(no_mangle)]
extern "C" fn tree() {
    ask(&|pack| pack.tree());
}

fn ask(question: &dyn Fn(&mut dyn Questions) -> Result<(), Error>) {
    let Some(pack) = CURRENT.0.take() else { return report(Err(Misuse::Order.into())) };
    report(question(pack));
    CURRENT.0.set(Some(pack));
}

/// The codes are places in `CODES` of `gitpack.js`.
fn report(result: Result<(), Error>) {
    let Err(error) = result else { return };
    let (code, needed) = match error.kind() {
        ErrorKind::Corrupt(Defect::Signature) => (1, 0),
        ErrorKind::Truncated => (2, 0),
        ErrorKind::Corrupt(Defect::TrailingBytes) => (3, 0),
        ErrorKind::Corrupt(_) => (4, 0),
        ErrorKind::MissingBase => (5, 0),
        ErrorKind::WrongObjectFormat => (6, 0),
        ErrorKind::NotFound | ErrorKind::PathNotFound => (7, 0),
        ErrorKind::WrongKind => (8, 0),
        ErrorKind::BufferTooSmall { buffer: Buffer::Workspace, needed } => (9, needed),
        ErrorKind::OutOfMemory | ErrorKind::LimitExceeded { .. } => (9, 0),
        ErrorKind::Read | ErrorKind::Write => (10, 0),
        _ => (0, 0),
    };
    host::fail(code, needed, &error);
}

/// No input makes the library panic, so only a bug gets here.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    core::arch::wasm32::unreachable()
}
