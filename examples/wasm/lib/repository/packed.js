// One pack as a repository: its files are sources, and its refs those of its bundle.

import { MIB } from "../bytes.js";
import { fill, toSource } from "../source.js";
import { Repository } from "./repository.js";
import { CheckedStorage } from "./storage.js";

/** @import {Pack, Source} from "../../gitpack.js" */
/** @import {Delivery, Promisor} from "../promisor.js" */
/** @import {Reader} from "../reader.js" */

/** @typedef {Pick<Pack, "refs" | "start" | "prerequisites" | "idx" | "objects" | "readCommit">} Contents */

/** @param {Contents} pack @param {Reader} reader @param {Promisor} [promisor] */
export function repositoryOf(pack, { source, idx, format, settings }, promisor) {
  /** @type {Map<string, Source>} */
  const files = new Map();
  /** @type {Map<Delivery, string>} */
  const stems = new Map();

  /** @param {Delivery} delivery */
  function stemOf(delivery) {
    const stem = stems.get(delivery) ?? `${stems.size}`;
    stems.set(delivery, stem);
    files.set(`${stem}.pack`, delivery.pack).set(`${stem}.idx`, delivery.idx);
    return stem;
  }

  const own = stemOf({ pack: source, idx: idx ?? toSource(pack.idx()) });
  const refs = new Map(pack.refs.map(({ name, id }) => [name, id]));
  const storage = new CheckedStorage({
    read(path, offset, length) {
      const file = files.get(path);
      if (!file) return undefined;
      const bytes = new Uint8Array(Math.min(length, file.size - offset));
      fill(file, bytes, offset, path.split(".")[1]);
      return { bytes, size: file.size };
    },
  });
  return new Repository({
    name: "the pack",
    format,
    settings,
    storage,
    cacheSize: 16 * MIB,
    packs: async () => [own],
    hasLooseObjects: false,
    refs: {
      find: async (_, names) => names.map((it) => refs.get(it)),
      list: async () => pack.refs,
    },
    async ends() {
      // A bundle says if it lacks commits, and a bare pack does not.
      const isWhole = pack.start > 0 && pack.prerequisites.length === 0;
      const shallow = isWhole ? [] : oldest(pack);
      return { shallow: shallow.join("\n"), prerequisites: pack.prerequisites.join("\n") };
    },
    promisor: promisor && {
      fetch: (id) => promisor.fetch(id),
      stemOf(id) {
        const delivery = promisor.deliveryOf(id);
        return delivery && stemOf(delivery);
      },
    },
  });
}

/**
 * The commits to take as roots, as a shallow clone does: those that lack a parent. A merge is not
 * among them if the history would lose its other parent by that.
 * @param {Contents} pack
 */
function oldest(pack) {
  /** @type {Map<string, string[]>} */
  const commits = new Map();
  for (const { id, kind } of pack.objects()) {
    if (kind === "commit") commits.set(id, pack.readCommit(id).parents);
  }
  const isThere = (/** @type {string} */ id) => commits.has(id);
  const reached = new Set([...commits.values()].filter((it) => it.every(isThere)).flat());
  return [...commits]
    .filter(([, parents]) => !parents.every(isThere))
    .filter(([, parents]) => parents.every((id) => !isThere(id) || reached.has(id)))
    .map(([id]) => id)
    .sort();
}
