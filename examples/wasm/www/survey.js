// Boils a pack's objects down to what the page draws, and picks out the commits.

/** @import {Kind, Pack, PackObject} from "../gitpack.js" */

/** @type {readonly Kind[]} */
export const KINDS = ["commit", "tree", "blob", "tag"];

/** The number of equal stretches into which the map divides the pack. */
export const STRETCHES = 400;

const LARGEST = 12;

/**
 * Sums over some objects. `shares` has their bytes in the pack: for each of `KINDS`, those of whole
 * objects and then those of deltas.
 * @typedef {{count: number, size: number, packedSize: number, shares: number[]}} Tally
 */

const noShares = () => Array.from({ length: 2 * KINDS.length }, () => 0);

/** @returns {Tally} */
const noTally = () => ({ count: 0, size: 0, packedSize: 0, shares: noShares() });

/** Depths are grouped as 0, 1, 2–3, 4–7 and so on. @param {number} depth */
const group = (depth) => 32 - Math.clz32(depth);

/** @param {PackObject[]} top @param {PackObject} object @param {"size" | "packedSize"} measure */
function rank(top, object, measure) {
  if (top.length === LARGEST && object[measure] <= top[LARGEST - 1][measure]) return;
  top.push(object);
  top.sort((a, b) => b[measure] - a[measure]).splice(LARGEST);
}

/** @param {Pack} pack @param {number} packSize */
export function survey(pack, packSize) {
  const total = noTally();
  const kinds = KINDS.map(noTally);
  /** @type {Tally[]} */
  const depths = [];
  const map = Array.from({ length: STRETCHES }, noShares);
  /** @type {Record<"size" | "packedSize", PackObject[]>} */
  const largest = { size: [], packedSize: [] };
  /** @type {PackObject[]} */
  const commits = [];
  let deepest = 0;

  const width = packSize / STRETCHES;
  for (const object of pack.objects()) {
    const kind = KINDS.indexOf(object.kind);
    const share = 2 * kind + Math.min(object.depth, 1);
    while (depths.length <= group(object.depth)) depths.push(noTally());
    for (const tally of [total, kinds[kind], depths[group(object.depth)]]) {
      tally.count += 1;
      tally.size += object.size;
      tally.packedSize += object.packedSize;
      tally.shares[share] += object.packedSize;
    }
    const end = object.offset + object.packedSize;
    for (let at = Math.floor(object.offset / width); at * width < end; at++) {
      map[at][share] += Math.min(end, (at + 1) * width) - Math.max(object.offset, at * width);
    }
    rank(largest.size, object, "size");
    rank(largest.packedSize, object, "packedSize");
    deepest = Math.max(deepest, object.depth);
    if (object.kind === "commit") commits.push(object);
  }
  return { total, kinds, depths, deepest, map, largest, commits };
}
