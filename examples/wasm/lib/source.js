// Where the bytes of a pack come from.

import { isBuffer, isBytes } from "./bytes.js";
import { GitpackError, because } from "./error.js";

/** @import {Source} from "../gitpack.js" */
/** @import {Host} from "./instance.js" */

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
 * @param {Source} source @param {number} length @param {string} file As for `fill`.
 */
export function bytesOf(source, length, file) {
  const bytes = new Uint8Array(Math.min(length, source.size));
  fill(source, bytes, 0, file);
  return bytes;
}

/**
 * Fills all of `into`.
 * @param {Source} source @param {Uint8Array} into @param {number} offset
 * @param {string} file What an error calls the source.
 */
export function fill(source, into, offset, file) {
  for (let done = 0; done < into.length;) {
    /** @type {unknown} */
    let given;
    try {
      given = source.read(into.subarray(done), offset + done);
      if (!isPromise(given) && !(Number(given) > 0)) {
        throw new Error(`the source gave no bytes at ${offset + done}`);
      }
    } catch (cause) {
      const message = `${file} offset ${offset}: read failed${because(cause)}`;
      throw new GitpackError(message, { code: "io", offset }, { cause });
    }
    if (isPromise(given)) {
      given.then(undefined, () => {});
      throw new TypeError("a source's `read` must not be async: openRepository takes one that is");
    }
    done += Number(given);
  }
}

/** @param {unknown} value @returns {value is PromiseLike<unknown>} */
const isPromise = (value) => typeof Object(value).then === "function";

/**
 * Sources as a module's files, numbered in their order.
 * @param {Record<string, Source>} sources By what an error calls them. @returns {Host}
 */
export function hostOf(sources) {
  const files = Object.entries(sources);
  return {
    size: (file) => files[file][1].size,
    read(file, offset, into) {
      const [name, source] = files[file];
      const bytes = into.subarray(0, Math.max(source.size - offset, 0));
      fill(source, bytes, offset, name);
      return bytes.length;
    },
  };
}
