//! Making a large value where it is to stay.

/// `*place = make()`. As a function of its own it builds the value in place, where inlined code would
/// merge all of an enum's variants on the stack first, for several times the flash.
#[inline(never)]
pub(super) fn put<T>(place: &mut T, make: impl FnOnce() -> T) {
    *place = make();
}
