// Whether a pack has all that a fetch should have brought.

import { GitpackError, hasCode } from "./error.js";
import { SUBMODULE } from "./replies.js";

/** @import {Pack} from "../gitpack.js" */

/** @typedef {Pick<Pack, "header" | "readCommit" | "readTag" | "readTree">} Objects */

/**
 * Goes through what `root` reaches in `depth` generations of commits. It gives the parents of the
 * oldest, and whether the history ends too early, as that of a shallow server does.
 * @param {Objects} pack @param {string} root
 * @param {{depth: number, filter?: string}} extent With a filter, any file or directory may be left out.
 * @throws {GitpackError} With the code `missing-base`, if the pack lacks one of the objects.
 */
export function walk(pack, root, { depth, filter }) {
  // A map's loop also visits what is added on the way, so the generations come in order.
  const generations = new Map([[root, 1]]);
  /** @type {Map<string, number>} */
  const beyond = new Map();
  for (const [id, generation] of generations) {
    const meet = (/** @type {string} */ next, step = 0) =>
      generations.has(next) || generations.set(next, generation + step);
    const kind = kindOf(pack, id);
    if (kind === "tag") meet(pack.readTag(id).target);
    else if (kind === "tree" && !filter) {
      for (const entry of pack.readTree(id)) if (entry.mode !== SUBMODULE) meet(entry.id);
    } else if (kind === "commit") {
      const { tree, parents } = pack.readCommit(id);
      if (!filter) meet(tree);
      for (const parent of parents) {
        if (generation < depth && has(pack, parent)) meet(parent, 1);
        else if (!beyond.has(parent)) beyond.set(parent, generation + 1);
      }
    }
  }
  return {
    prerequisites: [...beyond.keys()].filter((id) => !generations.has(id)),
    isShort: [...beyond.values()].some((generation) => generation <= depth),
  };
}

/** @param {Objects} pack @param {string} id */
function has(pack, id) {
  try {
    return Boolean(pack.header(id));
  } catch (error) {
    if (hasCode(error, "not-found")) return false;
    throw error;
  }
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
