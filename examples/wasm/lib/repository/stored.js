// A repository whose files are on a web server, in a directory or in any other storage.

import { MIB, decoder } from "../bytes.js";
import { GitpackError } from "../error.js";
import { directory } from "./directory.js";
import { storedRefs } from "./refs.js";
import { Repository } from "./repository.js";
import { CheckedStorage } from "./storage.js";
import { View } from "./view.js";
import { WebStorage } from "./web.js";

/** @import {ObjectFormat, RepositoryOptions, Storage} from "../../gitpack.js" */
/** @import {Settings} from "../settings.js" */
/** @import {Origin} from "./view.js" */

/** @param {string | URL | Storage} place @param {RepositoryOptions} options @param {Settings} settings */
export async function openStored(place, options, settings) {
  const { cacheSize = 32 * MIB, signal } = options;
  if (!(cacheSize >= MIB)) throw new RangeError("cacheSize must be 1 MiB at least");
  const { name, files } = await storageOf(place, options, cacheSize);
  const storage = new CheckedStorage(files, signal);
  const stems = await packsOf(storage, name);
  /** @type {Origin} */
  const origin = {
    name,
    format: await formatOf(storage, stems),
    settings,
    storage,
    cacheSize,
    packs: () => packsOf(storage, name),
    hasLooseObjects: true,
    refs: storedRefs,
    ends: async () => ({ shallow: (await storage.whole("shallow")) ?? "", prerequisites: "" }),
  };
  return new Repository(origin, await View.open(origin, stems));
}

/** @param {string | URL | Storage} place @param {RepositoryOptions} options @param {number} cacheSize */
async function storageOf(place, options, cacheSize) {
  if (typeof place === "string" || place instanceof URL) {
    const address = String(place);
    if (address.startsWith("file:")) return { name: address, files: await directory(address) };
    if (!URL.canParse(address, globalThis.location?.href)) {
      throw new TypeError("expected a URL; for a directory, pass pathToFileURL(path)");
    }
    const files = new WebStorage(place, options, cacheSize / 2);
    return { name: files.name, files };
  }
  if (typeof place?.read === "function") return { name: "the repository", files: place };
  throw new TypeError("expected a URL, or a storage with `read`");
}

/** Only a name that git would give a pack becomes a path. @param {CheckedStorage} storage @param {string} name */
async function packsOf(storage, name) {
  const listed = await storage.list("objects/pack");
  const text = listed ? undefined : await storage.whole("objects/info/packs");
  if (!listed && !text) {
    const advice = "give a bare repository or a clone's .git, and run git update-server-info there";
    throw new GitpackError(`${name} has no objects/info/packs: ${advice}`, { code: "not-found" });
  }
  const lines = listed ?? decoder.decode(text).split("\n");
  const stems = lines.map((line) => /^(?:P )?(\w[\w-]*)\.pack$/.exec(line.trim())?.[1]);
  return stems.flatMap((stem) => (stem ? `objects/pack/${stem}` : [])).sort();
}

/**
 * The hash shows in the length of a pack's name or of a ref's id. Only with neither is `config` read,
 * which many hosts keep back.
 * @param {CheckedStorage} storage @param {string[]} stems @returns {Promise<ObjectFormat>}
 */
async function formatOf(storage, stems) {
  const text = async (/** @type {string} */ path) => decoder.decode(await storage.whole(path));
  const idIn = (/** @type {string} */ words) => /\b[0-9a-f]{40}([0-9a-f]{24})?\b/.exec(words)?.[0];
  const id = idIn(stems.join(" ")) ?? idIn(await text("info/refs"));
  const isWide = id
    ? id.length === 64
    : /^\s*objectformat\s*=\s*sha256/im.test(await text("config"));
  return isWide ? "sha256" : "sha1";
}
