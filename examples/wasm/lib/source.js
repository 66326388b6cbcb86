// Where the bytes of a pack come from.

import { isBuffer, isBytes } from "./bytes.js";
import { GitpackError, because } from "./error.js";

/**
 * A file that is read on demand. `read` has the meaning of Node's `readSync`: it fills the front of
 * `into` from `offset` on, and returns how many bytes it gave. It must not keep `into`.
 * @typedef {{size: number, read(into: Uint8Array, offset: number): number}} Source
 */

/** @param {Uint8Array | ArrayBuffer | Source} input @returns {Source} */
export function toSource(input) {
  if (isBuffer(input)) return toSource(new Uint8Array(input));
  if (isBytes(input)) {
    return {
      size: input.length,
      read(into, offset) {
        const bytes = input.subarray(offset, offset + into.length);
        into.set(bytes);
        return bytes.length;
      },
    };
  }
  if (Number.isSafeInteger(input?.size) && input.size >= 0 && typeof input.read === "function") {
    return input;
  }
  throw new TypeError("expected a Uint8Array, an ArrayBuffer or a source with `size` and `read`");
}

/** What `source` has from `start` on. @param {Source} source @param {number} start @returns {Source} */
export const sourceFrom = (source, start) => ({
  size: source.size - start,
  read: (into, offset) => source.read(into, start + offset),
});

/**
 * The first `length` bytes, or all if there are fewer.
 * @param {Source} source @param {number} length @param {"pack" | "bundle"} file As for `fill`.
 */
export function bytesOf(source, length, file) {
  const bytes = new Uint8Array(Math.min(length, source.size));
  fill(source, bytes, 0, file);
  return bytes;
}

/**
 * Fills all of `into`.
 * @param {Source} source @param {Uint8Array} into @param {number} offset
 * @param {"pack" | "bundle"} file What an error calls the source.
 */
export function fill(source, into, offset, file) {
  let done = 0;
  try {
    while (done < into.length) {
      const given = source.read(into.subarray(done), offset + done);
      if (!(given > 0)) throw new Error(`the source gave no bytes at ${offset + done}`);
      done += given;
    }
  } catch (cause) {
    const message = `${file} offset ${offset}: read failed${because(cause)}`;
    throw new GitpackError(message, { code: "io", offset }, { cause });
  }
}
