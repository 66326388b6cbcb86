// A snapshot: one commit with all its files, in a pack that needs no other.

import { ID_LENGTH, concat, encoder } from "./bytes.js";
import { GitpackError, hasCode } from "./error.js";
import { KINDS, SUBMODULE, linksOf } from "./pack.js";
import { checksumOf } from "./reader.js";
import { toSource } from "./source.js";

/** @import {ObjectFormat} from "./bytes.js" */
/** @import {Modules} from "./modules.js" */
/** @import {Kind, Pack} from "./pack.js" */

/** @typedef {Pick<Pack, "header" | "read" | "readTree">} Objects */
/** @typedef {{count: number, pieces: Uint8Array[]}} Entries Of a pack, as they lie in it. */

const PACK_HEADER = 12;

/**
 * The objects that `root` reaches without going to a commit's parents, and those parents.
 * @param {Objects} pack @param {string} root
 * @throws {GitpackError} With the code `missing-base`, if the pack lacks one of the objects.
 */
export function walk(pack, root) {
  const ids = new Set([root]);
  /** @type {string[]} */
  const parents = [];
  // A set's loop also visits what is added on the way.
  for (const id of ids) {
    const kind = kindOf(pack, id);
    if (kind === "tag") ids.add(linksOf(pack, id, "tag")[0]);
    else if (kind === "tree") {
      for (const entry of pack.readTree(id)) if (entry.mode !== SUBMODULE) ids.add(entry.id);
    } else if (kind === "commit") {
      const [tree, ...others] = linksOf(pack, id, "commit");
      ids.add(tree);
      others.forEach((parent) => parents.push(parent));
    }
  }
  return { ids, parents };
}

/** @param {Objects} pack @param {string} id */
function kindOf(pack, id) {
  try {
    return pack.header(id).kind;
  } catch (error) {
    if (!hasCode(error, "not-found")) throw error;
    throw new GitpackError(`the pack lacks the object ${id}`, { code: "missing-base" });
  }
}

/** @param {Uint8Array} pack @param {ObjectFormat} format @returns {Entries} */
export const entriesOf = (pack, format) => ({
  count: new DataView(pack.buffer, pack.byteOffset).getUint32(8),
  pieces: [pack.subarray(PACK_HEADER, -ID_LENGTH[format])],
});

/**
 * One pack of these runs of entries. A delta that names its base by distance still finds it.
 * @param {Entries[]} runs @param {ObjectFormat} format @param {Modules} modules
 */
export async function join(runs, format, modules) {
  const length = ID_LENGTH[format];
  const header = encoder.encode("PACK\0\0\0\x02\0\0\0\0");
  const count = runs.reduce((sum, run) => sum + run.count, 0);
  new DataView(header.buffer).setUint32(8, count);
  const pack = concat([header, ...runs.flatMap((run) => run.pieces), new Uint8Array(length)]);
  const content = toSource(pack.subarray(0, -length));
  pack.set(await checksumOf(content, format, modules), pack.length - length);
  return pack;
}

/**
 * An entry for each of `ids`. All are whole, so that no old version has to stay as a base.
 * @param {Pack} pack @param {Uint8Array} bytes The pack's. @param {Set<string>} ids
 * @param {AbortSignal} [signal]
 * @returns {Promise<Entries>}
 */
export async function wholeEntries(pack, bytes, ids, signal) {
  const left = new Set(ids);
  const pieces = [];
  for (const { id, kind, size, offset, packedSize, depth } of pack.objects()) {
    if (!left.delete(id)) continue;
    signal?.throwIfAborted();
    if (depth === 0) pieces.push(bytes.subarray(offset, offset + packedSize));
    else pieces.push(entryHeader(kind, size), await deflate(pack.read(id)));
  }
  return { count: ids.size, pieces };
}

/** @param {Kind} kind @param {number} size */
function entryHeader(kind, size) {
  const bytes = [((KINDS.indexOf(kind) + 1) << 4) | (size % 16)];
  for (let rest = Math.floor(size / 16); rest > 0; rest = Math.floor(rest / 128)) {
    bytes[bytes.length - 1] |= 128;
    bytes.push(rest % 128);
  }
  return Uint8Array.from(bytes);
}

/** @param {Uint8Array<ArrayBuffer>} bytes */
async function deflate(bytes) {
  const { readable, writable } = new CompressionStream("deflate");
  const writer = writable.getWriter();
  const output = new Response(readable).arrayBuffer();
  await Promise.all([writer.write(bytes), writer.close(), output]);
  return new Uint8Array(await output);
}
