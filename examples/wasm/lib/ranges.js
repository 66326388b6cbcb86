// A large object, which a module reads a piece at a time: see `stream` in src/repository/mod.rs.

import { MIB } from "./bytes.js";
import { GitpackError, because } from "./error.js";

/** @import {Instance} from "./instance.js" */

/** What the module takes for one such object. */
export const RANGE_MEMORY = 12 * MIB;
export const PIECE = 256 * 1024;

/** @param {{kind: string, size: number}} header @param {boolean} isFile Whether it must be one. */
export function sizeOf({ kind, size }, isFile) {
  if (!isFile || kind === "blob") return size;
  throw new GitpackError("the object is of the wrong kind", { code: "wrong-kind" });
}

/** Room for a result. @param {number} size */
export function allocate(size) {
  try {
    return new Uint8Array(size);
  } catch (cause) {
    throw new GitpackError(`write failed${because(cause)}`, { code: "io" }, { cause });
  }
}

/** From an instance whose files are all at hand, and that has no other job. @param {Instance} instance @param {string} id @param {number} size */
export function readByRanges(instance, id, size) {
  const content = allocate(size);
  instance.call("stream", [id], 0, RANGE_MEMORY, PIECE);
  try {
    let at = 0;
    for (let piece; (piece = instance.callInto(content.subarray(at), "next", [], 0)).length > 0;) {
      at += piece.length;
    }
    return content;
  } finally {
    instance.call("close", [], 0);
  }
}
