//! Recognising the pointer that Git LFS commits in place of a file.

use crate::basics::source::after_prefix;

/// How many of a blob's first bytes [`is_lfs_pointer`] looks at.
pub const LFS_PREFIX_LEN: usize = 43;

/// A pointer is smaller than this.
pub(crate) const LFS_POINTER_BOUND: u64 = 1024;

/// Whether a blob of `size` bytes stands for a file that is kept in Git LFS, and so is not on the
/// Git server. `start` is its first [`LFS_PREFIX_LEN`] bytes or more, or all that it has.
///
/// ```
/// use gitpack::object::is_lfs_pointer;
///
/// let start = b"version https://git-lfs.github.com/spec/v1\noid sha256:";
/// assert!(is_lfs_pointer(130, start));
/// assert!(!is_lfs_pointer(1024, start));
/// assert!(!is_lfs_pointer(12, b"version 1.2\n"));
/// ```
pub fn is_lfs_pointer(size: u64, start: &[u8]) -> bool {
    // The second is from before the first release of Git LFS, which still reads it.
    const FIRST_LINES: [&[u8]; 2] = [
        b"version https://git-lfs.github.com/spec/v1",
        b"version https://hawser.github.com/spec/v1",
    ];
    let begins = |line| matches!(after_prefix(start, line), Some([b'\n' | b'\r', ..]));
    size < LFS_POINTER_BOUND && (begins(FIRST_LINES[0]) || begins(FIRST_LINES[1]))
}
