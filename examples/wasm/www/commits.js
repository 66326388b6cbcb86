// What the page needs of a pack's commits and trees.

import { GitpackError } from "./lib/index.js";

/** @import {Commit, Pack} from "../gitpack.js" */

const LONGEST_COMMIT = 1024 * 1024;

/**
 * What `read` gives, or nothing if the pack has no answer. A sound pack may lack any object, and may
 * hold malformed ones. A file that cannot be read is another matter.
 * @template T
 * @param {() => T} read
 */
function ifSound(read) {
  try {
    return read();
  } catch (error) {
    if (error instanceof GitpackError && error.code !== "io") return undefined;
    throw error;
  }
}

/** What the page shows of a commit. @param {Commit} commit */
export const brief = ({ id, message, author, committer }) => ({
  id,
  subject: message.trimStart().split("\n", 1)[0].slice(0, 200),
  author,
  committer,
});

/**
 * The ids that `git log --all` lists first: at each step the newest commit that has been met. A
 * commit without children stands for a ref, of which a bare pack has none.
 * @param {Pack} pack @param {{id: string, size: number}[]} commits All of the pack's. @param {number} count
 */
export function newest(pack, commits, count) {
  /** @type {Map<string, {id: string, time: number, parents: string[]}>} */
  const unmet = new Map();
  for (const { id, size } of commits) {
    const commit = size <= LONGEST_COMMIT && ifSound(() => pack.readCommit(id));
    if (commit) unmet.set(id, { id, time: commit.committer.time, parents: commit.parents });
  }
  const parents = new Set([...unmet.values()].flatMap((commit) => commit.parents));
  const named = pack.refs.flatMap(({ id }) => ifSound(() => pack.readCommit(id).id) ?? []);
  /** @param {string[]} ids */
  const meet = (ids) =>
    ids.flatMap((id) => {
      const commit = unmet.get(id);
      unmet.delete(id);
      return commit ?? [];
    });

  const listed = [];
  let met = meet([...named, ...[...unmet.keys()].filter((id) => !parents.has(id))]);
  while (met.length > 0 && listed.length < count) {
    const [next, ...others] = met.sort((a, b) => b.time - a.time).slice(0, count);
    listed.push(next.id);
    met = [...others, ...meet(next.parents)];
  }
  return listed;
}

/**
 * Looks for a path to each of `wanted` in the trees of `commits`, and notes it in `paths`. It yields
 * after each tree, so that the caller can spread the work out or give up.
 * @param {Pack} pack @param {string[]} commits @param {Set<string>} wanted
 * @param {Map<string, string>} paths
 */
export function* findPaths(pack, commits, wanted, paths) {
  const seen = new Set();
  for (const commit of commits) {
    const pending = [{ id: commit, path: "" }];
    for (let next; paths.size < wanted.size && (next = pending.pop()); yield) {
      const { id: tree, path } = next;
      for (const { id, mode, name } of ifSound(() => pack.readTree(tree)) ?? []) {
        if (wanted.has(id) && !paths.has(id)) paths.set(id, path + name);
        if (mode !== 0o40000 || seen.has(id)) continue;
        seen.add(id);
        pending.push({ id, path: `${path}${name}/` });
      }
    }
  }
}
