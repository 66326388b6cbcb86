//! A sort that takes little code and no stack.

/// Sorts `items`, of which `a` comes before `b` if `precedes(a, b)`. It is not stable.
pub(crate) fn heapsort<T>(items: &mut [T], precedes: impl Fn(&T, &T) -> bool) {
    let len = items.len();
    // The first `len / 2` rounds build the heap; each later one moves its top behind it.
    for round in (1..len + len / 2).rev() {
        let (mut node, end) = round.checked_sub(len).map_or((0, round), |node| (node, len));
        if end < len {
            items.swap(0, end);
        }
        while let Some(left) = items[..end].get(2 * node + 1) {
            let right = items[..end].get(2 * node + 2).is_some_and(|right| precedes(left, right));
            let child = 2 * node + 1 + usize::from(right);
            if !precedes(&items[node], &items[child]) {
                break;
            }
            items.swap(node, child);
            node = child;
        }
    }
}
