// An object's content: a small one at once, and a large one a piece at a time.

import { MIB } from "../bytes.js";
import { hasCode } from "../error.js";
import { PIECE, RANGE_MEMORY, allocate, sizeOf } from "../ranges.js";
import { headerOf } from "../replies.js";
import { Turns } from "./turns.js";

/** @import {View} from "./view.js" */

const LARGEST_AT_ONCE = MIB;

/** @type {WeakMap<View, Turns>} Each large read takes `RANGE_MEMORY`, and ends without its caller's help. */
const largeReads = new WeakMap();

/**
 * The content, unless it or one of its bases is too large for the workspace or for the cache.
 * @param {View} view @param {string} id @param {boolean} isFile
 */
async function ifSmall(view, id, isFile) {
  const { instance } = await view.store("repository");
  try {
    return await view.files.complete(() => instance.call("content", [id], isFile, LARGEST_AT_ONCE));
  } catch (error) {
    if (hasCode(error, "too-large")) return undefined;
    throw error;
  }
}

/** @param {View} view @param {string} id @param {() => Uint8Array<ArrayBuffer>} room Where the next piece goes. */
async function* inPieces(view, id, room) {
  const store = await view.store("repository");
  const step = (/** @type {number} */ job) => store.instance.callInto(room(), "next", [], job);
  yield* view.job(store, ["stream", [id], RANGE_MEMORY, PIECE], step);
}

/** @param {View} view @param {string} id @param {boolean} isFile */
export async function contentOf(view, id, isFile) {
  const small = await ifSmall(view, id, isFile);
  if (small) return small;
  const size = sizeOf(headerOf(await view.read("header", [id])), isFile);
  const turns = largeReads.get(view) ?? new Turns(2);
  largeReads.set(view, turns);
  await turns.take();
  try {
    const content = allocate(size);
    let at = 0;
    for await (const { length } of inPieces(view, id, () => content.subarray(at))) at += length;
    return content;
  } finally {
    turns.give();
  }
}

/**
 * A file's content. The last piece comes only if the whole matches its id.
 * @param {View} view @param {string} id @returns {AsyncGenerator<Uint8Array<ArrayBuffer>, void, void>}
 */
export async function* piecesOf(view, id) {
  const small = await ifSmall(view, id, true);
  if (small) return yield small;
  sizeOf(headerOf(await view.read("header", [id])), true);
  // A step that is cut short is copied, so that a few bytes do not hold a whole piece.
  let piece = new Uint8Array(PIECE);
  for await (const filled of inPieces(view, id, () => piece)) {
    if (filled.length === PIECE) piece = new Uint8Array(PIECE);
    yield filled.length === PIECE ? filled : filled.slice();
  }
}
