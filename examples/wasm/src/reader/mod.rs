//! The exports of a reader. It serves one pack, and has one hash.

mod bundle;
mod file;
mod pack;

use file::File;
use gitpack::Hasher;
#[cfg(feature = "sha1")]
use gitpack::hash::Sha1Dc as Hash;
#[cfg(feature = "sha256")]
use gitpack::hash::Sha256 as Hash;
use pack::OpenPack;

use crate::subject::Subject;

type Id = <Hash as Hasher>::Id;

static PACK: Subject<OpenPack> = Subject::new();

/// Verifies and indexes the host's file of `size` bytes, with `workspace` bytes to work in.
///
/// The reply is `[objects]` and the pack's checksum. The export has the module's name, so that one
/// module is not taken for another.
#[cfg_attr(feature = "sha1", unsafe(export_name = "sha1"))]
#[cfg_attr(feature = "sha256", unsafe(export_name = "sha256"))]
extern "C" fn open(size: f64, workspace: usize) {
    PACK.set(OpenPack::new(size as u64, workspace));
}

/// Reads the header of the host's file of `size` bytes, which is a bundle.
///
/// The reply is `[0, where the pack starts]`, `[0]` for each prerequisite, and `[length]` for each ref.
#[unsafe(no_mangle)]
extern "C" fn bundle(size: f64) {
    _ = File::new(size as u64).and_then(|file| bundle::header(&file));
}

/// The hash of the host's file of `size` bytes, as a pack would end with it.
#[unsafe(no_mangle)]
extern "C" fn checksum(size: f64) {
    _ = File::new(size as u64).and_then(|file| pack::checksum(&file));
}

/// Moves to a new workspace of this size.
#[unsafe(no_mangle)]
extern "C" fn reserve(workspace: usize) {
    PACK.ask(&|pack| pack.reserve(workspace));
}

/// The `.idx`.
#[unsafe(no_mangle)]
extern "C" fn idx() {
    PACK.ask(&|pack| pack.idx());
}

/// `[kind, size, offset, offset of the base]` for each entry, in the pack's order. A delta has kind
/// 0, and a whole object base 0.
#[unsafe(no_mangle)]
extern "C" fn objects() {
    PACK.ask(&|pack| pack.objects());
}

/// `[kind, size]` of the object whose id is the argument.
#[unsafe(no_mangle)]
extern "C" fn header() {
    PACK.ask(&|pack| pack.header());
}

/// The content of the object whose id is the argument.
#[unsafe(no_mangle)]
extern "C" fn content() {
    PACK.ask(&|pack| pack.read());
}

/// `[0, mode]` of the entry at a path, the second argument, below a commit, tag or tree.
#[unsafe(no_mangle)]
extern "C" fn find() {
    PACK.ask(&|pack| pack.find());
}

/// `[length, mode]` for each entry of the tree whose id is the argument.
#[unsafe(no_mangle)]
extern "C" fn tree() {
    PACK.ask(&|pack| pack.tree());
}
