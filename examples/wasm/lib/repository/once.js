// Work that several calls share.

/**
 * Keeps what `make` gives, unless it fails.
 * @template K, V @param {Map<K, Promise<V>>} made @param {K} key @param {() => Promise<V>} make
 */
export function once(made, key, make) {
  let pending = made.get(key);
  if (!pending) {
    pending = make();
    made.set(key, pending);
    pending.catch(() => made.delete(key));
  }
  return pending;
}
