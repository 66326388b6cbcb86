//! Memory that is taken from the host and never given back. An instance serves one pack or
//! repository, and all of its memory goes with it.

use core::arch::wasm32::memory_grow;
use core::slice;

use gitpack::ErrorKind;

use crate::report::Reported;

const PAGE: usize = 64 * 1024;

/// The start of new pages, which hold zeros and have room for `len` values.
fn pages<T>(len: usize) -> Result<*mut T, Reported> {
    let size = size_of::<T>().checked_mul(len).filter(|size| isize::try_from(*size).is_ok());
    match size.map(|size| memory_grow::<0>(size / PAGE + 1)) {
        None | Some(usize::MAX) => Err(ErrorKind::OutOfMemory.into()),
        Some(first) => Ok((first * PAGE) as *mut T),
    }
}

/// `len` zero bytes. They are not touched, so the host need not provide them before they are used.
pub fn bytes(len: usize) -> Result<&'static mut [u8], Reported> {
    // SAFETY: the pages are new, so nothing else refers to them, and they stay for ever.
    Ok(unsafe { slice::from_raw_parts_mut(pages(len)?, len) })
}

/// `len` copies of `value`.
pub fn filled<T: Copy>(value: T, len: usize) -> Result<&'static mut [T], Reported> {
    let start = pages::<T>(len)?;
    // SAFETY: as in `bytes`; a page is aligned for any type, and each value is written first.
    unsafe {
        (0..len).for_each(|at| start.add(at).write(value));
        Ok(slice::from_raw_parts_mut(start, len))
    }
}

/// Keeps `value` for the life of the instance.
pub fn keep<T>(value: T) -> Result<&'static mut T, Reported> {
    let place = pages::<T>(1)?;
    // SAFETY: as in `filled`.
    unsafe {
        place.write(value);
        Ok(&mut *place)
    }
}
