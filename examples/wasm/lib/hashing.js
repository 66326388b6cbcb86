// Carries a module's calls for SHA-1 to the module that computes it: see src/hash.rs and src/sha1dc.rs.

const PIECE = 16 * 1024;
const DIGEST = 20;

/**
 * The imports `hash` for one instance.
 * @param {WebAssembly.Module} module `sha1dc.wasm`.
 * @param {(start: number, length: number) => Uint8Array} memoryAt Of the instance that is served.
 */
export async function hashing(module, memoryAt) {
  const { exports } = await WebAssembly.instantiate(module);
  const memory = /** @type {WebAssembly.Memory} */ (exports.memory);
  const { sha1dc, reset, update, finish } = /** @type {Record<string, Function>} */ (exports);
  let view = new Uint8Array();
  // A view is empty once the memory has grown.
  const buffer = () =>
    view.length ? view : (view = new Uint8Array(memory.buffer, sha1dc(), PIECE));
  /** @type {number[]} */
  const free = [];
  let count = 0;
  const imports = {
    take() {
      const slot = free.pop() ?? count++;
      reset(slot);
      return slot;
    },
    free: (/** @type {number} */ slot) => free.push(slot),
    reset,
    /** @param {number} slot @param {number} start @param {number} length */
    update(slot, start, length) {
      for (let done = 0; done < length; done += PIECE) {
        const piece = memoryAt(start + done, Math.min(length - done, PIECE));
        buffer().set(piece);
        update(slot, piece.length);
      }
    },
    /** @param {number} slot @param {number} start */
    finish(slot, start) {
      const isSound = finish(slot);
      memoryAt(start, DIGEST).set(buffer().subarray(0, DIGEST));
      return isSound;
    },
  };
  return { imports, memory };
}
