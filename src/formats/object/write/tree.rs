//! Writing a tree.

use super::{Output, names};
use crate::basics::error::{Error, Misuse};
use crate::basics::hash::ObjectId;
use crate::basics::heapsort::heapsort;
use crate::formats::object::{Kind, Mode, Object, TreeEntry};

/// Sorts `entries` into git's order, and writes their tree at the front of `buf`.
///
/// An entry takes its name, its id and at most 8 bytes more.
///
/// ```
/// use gitpack::hash::Sha1;
/// use gitpack::object::{Kind, Mode, Object, TreeEntry, write_tree};
///
/// let blob = Object::new(Kind::Blob, b"hello\n").id(Sha1::new())?;
/// let mut buf = [0; 64];
/// let tree = write_tree(&mut [TreeEntry::new(Mode::File, b"hello.txt", blob)], &mut buf)?;
/// assert_eq!(tree.id(Sha1::new())?.to_string(), "aaa96ced2d9a1c8e72c56b253a0e2fe78393feb7");
/// # Ok::<_, gitpack::Error>(())
/// ```
///
/// # Errors
/// | Kind | For |
/// |---|---|
/// | [`Misuse::Name`] | A name that is empty, `.` or `..`, has a slash or a NUL, or has more than 4,096 bytes |
/// | [`Misuse::ReservedName`] | `.git`; a `.gitmodules` that is no plain file; a `.gitattributes` that is a directory or a submodule. Each also as HFS+ or NTFS may spell it |
/// | [`Misuse::Repeated`] | Two entries of one name, even if one is a directory |
/// | [`Misuse::NullId`] | An id of all zeros |
/// | [`BufferTooSmall`](crate::ErrorKind::BufferTooSmall) | A short `buf`. It names the tree's size |
pub fn write_tree<'b, I: ObjectId>(
    entries: &mut [TreeEntry<'_, I>],
    buf: &'b mut [u8],
) -> Result<Object<'b>, Error> {
    if !entries.is_sorted_by(|a, b| a.order(b).is_le()) {
        heapsort(entries, |a, b| a.order(b).is_lt());
    }
    let mut out = Output::new(buf);
    let mut previous = None;
    for entry in &*entries {
        names::check(entry.name(), entry.mode())?;
        if entry.id() == I::ZERO {
            return Err(Misuse::NullId.into());
        }
        // Other names may sort between a file and the directory of its name.
        let file = TreeEntry::new(Mode::File, entry.name(), entry.id());
        let is_also_file =
            entry.mode() == Mode::Tree && entries.binary_search_by(|it| it.order(&file)).is_ok();
        if is_also_file || previous.replace(entry.name()) == Some(entry.name()) {
            return Err(Misuse::Repeated.into());
        }
        out.put(&[octal(entry.mode()), b" ", entry.name(), b"\0", entry.id().as_ref()]);
    }
    out.finish(Kind::Tree)
}

fn octal(mode: Mode) -> &'static [u8] {
    match mode {
        Mode::Tree => b"40000",
        Mode::File => b"100644",
        Mode::Executable => b"100755",
        Mode::Symlink => b"120000",
        Mode::Submodule => b"160000",
    }
}
