//! A sort that takes little code and no stack, and has no path to a panic.

/// Sorts `items`, of which `a` comes before `b` if `precedes(a, b)`. It is not stable.
pub(crate) fn heapsort<T>(items: &mut [T], precedes: impl Fn(&T, &T) -> bool) {
    let len = items.len();
    // The first `len / 2` rounds build the heap; each later one moves its top behind it.
    for round in (1..len + len / 2).rev() {
        let (node, end) = round.checked_sub(len).map_or((0, round), |node| (node, len));
        if let Ok([top, behind]) = items.get_disjoint_mut([0, end]) {
            core::mem::swap(top, behind);
        }
        sink(items.get_mut(..end).unwrap_or(&mut []), node, &precedes);
    }
}

/// Moves `node` down a heap whose top precedes no other item, until it is in its place.
#[inline(always)]
pub(crate) fn sink<T>(heap: &mut [T], mut node: usize, precedes: impl Fn(&T, &T) -> bool) {
    while let Some(left) = heap.get(2 * node + 1) {
        let right = heap.get(2 * node + 2).is_some_and(|right| precedes(left, right));
        let child = 2 * node + 1 + usize::from(right);
        match heap.get_disjoint_mut([node, child]) {
            Ok([above, below]) if precedes(above, below) => core::mem::swap(above, below),
            _ => break,
        }
        node = child;
    }
}
