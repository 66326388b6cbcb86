// The refs among a repository's files: loose, in `packed-refs`, or in reftables.

import { decoder } from "../bytes.js";
import { GitpackError, hasCode } from "../error.js";
import { changed } from "./file.js";

/** @import {Store} from "../store.js" */
/** @import {File} from "./file.js" */
/** @import {Refs, View} from "./view.js" */

/** How many refs git reads for one name before it gives up. */
const SYMBOLIC_DEPTH = 5;

/** What `HEAD` holds where the refs are in reftables. */
const ELSEWHERE = "ref: refs/heads/.invalid\n";

/** @type {Refs} */
export const storedRefs = {
  async find(view, names) {
    await Promise.all(names.map((name) => about(name, view.read("check", [name]))));
    return find(view, names, SYMBOLIC_DEPTH);
  },

  async list(view) {
    const text = await view.origin.storage.whole("info/refs");
    if (!text) {
      const message = `${view.origin.name} has no info/refs: run git update-server-info there`;
      throw new GitpackError(message, { code: "not-found" });
    }
    const rows = await about("info/refs", view.read("listed", [text]));
    return Array.from(rows, ({ name, id }) => ({ name, id }));
  },
};

/** Puts a file's name before a message about its content. @template T @param {string} path @param {Promise<T>} reading */
const about = (path, reading) =>
  reading.catch((error) => {
    if (!hasCode(error, "invalid", "corrupt", "object-format")) throw error;
    throw new GitpackError(`${path}: ${error.message}`, error);
  });

/**
 * @param {View} view @param {string[]} names @param {number} depth
 * @returns {Promise<(string | undefined)[]>}
 */
async function find(view, names, depth) {
  const texts = await Promise.all(names.map((name) => view.origin.storage.whole(name)));
  const loose = texts.map((text) =>
    text && decoder.decode(text) !== ELSEWHERE ? text : undefined,
  );
  // Git packs a ref before it removes the ref's file. So the packed ones are read afterwards, and anew.
  const others = names.filter((_, at) => !loose[at]);
  const packed = others.length > 0 ? await findPacked(view, others) : [];
  return Promise.all(
    loose.map(async (text, at) => {
      if (!text) return packed[others.indexOf(names[at])];
      const [target] = await about(names[at], view.read("target", [text]));
      if (!target.name) return target.id;
      if (depth === 1) {
        const message = `${names[at]}: symbolic refs go round in a circle, or are nested too deeply`;
        throw new GitpackError(message, { code: "corrupt" });
      }
      // The name becomes a path, and it comes from the server.
      await about(names[at], view.read("check", [target.name]));
      return (await find(view, [target.name], depth - 1))[0];
    }),
  );
}

/** @param {View} view @param {string[]} names */
async function findPacked(view, names) {
  const packed = view.files.file("packed-refs", true);
  if (await packed.exists())
    return search(view, await view.store("repository"), "packed", [packed], names);
  const list = await view.origin.storage.whole("reftable/tables.list");
  if (!list) return [];
  const store = await view.reftables();
  const rows = await about("reftable/tables.list", view.ask(store, "tables", [list]));
  const tables = Array.from(rows, ({ name }) => view.files.file(`reftable/${name}`));
  const exist = await Promise.all(tables.map((table) => table.exists()));
  const gone = tables.find((_, at) => !exist[at]);
  if (gone) throw changed(gone.path, "is not there");
  return search(view, store, "reftable", tables, names);
}

/**
 * @param {View} view @param {Store} store @param {string} question
 * @param {File[]} files @param {string[]} names
 */
async function search(view, store, question, files, names) {
  const first = view.files.add(files);
  const numbers = [first, files.length, view.origin.format === "sha256"];
  // The files must stay until every search has ended, also after one has failed.
  const searches = names.map((name) => view.ask(store, question, [name], ...numbers));
  await Promise.allSettled(searches);
  view.files.remove(first, files.length);
  return (await Promise.all(searches)).map(([row]) => row?.id);
}
