//! Cutting and copying slices, with no path to a panic.

use core::ops::Range;

use zerocopy::IntoBytes;

use super::MICROCONTROLLER;

/// The first `len` bytes, or all if there are fewer.
#[inline]
pub(crate) fn at_most(bytes: &[u8], len: u64) -> &[u8] {
    usize::try_from(len).ok().and_then(|len| bytes.get(..len)).unwrap_or(bytes)
}

/// The first `len` bytes, or all if there are fewer.
#[inline]
pub(crate) fn at_most_mut(bytes: &mut [u8], len: u64) -> &mut [u8] {
    let len = usize::try_from(len).unwrap_or(usize::MAX).min(bytes.len());
    bytes.get_mut(..len).unwrap_or(&mut [])
}

/// Removes up to `len` bytes from the front of `input`, and returns them.
#[inline]
pub(crate) fn take<'a>(input: &mut &'a [u8], len: u64) -> &'a [u8] {
    let taken = at_most(input, len);
    *input = input.get(taken.len()..).unwrap_or(&[]);
    taken
}

/// Copies as much of `from` as fits to the front of `to`, and moves `to` past it.
#[inline]
pub(crate) fn copy_front(to: &mut &mut [u8], from: &[u8]) -> usize {
    let len = from.len().min(to.len());
    if let (Some((front, rest)), Some(from)) =
        (core::mem::take(to).split_at_mut_checked(len), from.get(..len))
    {
        // The lengths are equal. `copy_from_slice` would keep a panic path in a build for size.
        let _ = from.write_to(front);
        *to = rest;
    }
    len
}

/// What follows `prefix`, if `bytes` start with it. `strip_prefix` keeps a panic path in a build for size.
#[inline]
pub(crate) fn after_prefix<'a>(bytes: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    bytes.get(prefix.len()..).filter(|_| bytes.starts_with(prefix))
}

/// Moves the bytes `from` to `to`, as `copy_within` does. On a microcontroller it is a loop, which has no
/// panic path and is shorter than `memmove`.
#[inline]
pub(crate) fn move_within(bytes: &mut [u8], from: Range<usize>, to: usize) {
    if !MICROCONTROLLER {
        return bytes.copy_within(from, to);
    }
    let len = from.len();
    for step in 0..len {
        let index = if to < from.start { step } else { len - 1 - step };
        if let Some(&byte) = bytes.get(from.start + index)
            && let Some(place) = bytes.get_mut(to + index)
        {
            *place = byte;
        }
    }
}
