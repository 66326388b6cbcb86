// From the replies of src/questions.rs and src/fields.rs to the values that users get, from a pack or a repository.

import { decoder, isBytes } from "./bytes.js";
import { GitpackError } from "./error.js";

/** @import {Commit, Kind, Person, Tag, TreeEntry} from "../gitpack.js" */
/** @import {Rows} from "./rows.js" */

/** @type {readonly Kind[]} By git's numbers, less one. */
export const KINDS = ["commit", "tree", "blob", "tag"];

/** The modules give each mode in its one canonical form. */
const TREE = 0o40000;
export const SUBMODULE = 0o160000;

/** @param {unknown} path */
export function checkPath(path) {
  if (typeof path === "string" || isBytes(path)) return path;
  throw new TypeError("expected a path, as a string or as bytes");
}

/** The id of an entry that must be a file. @param {{id: string, mode: number}} entry */
export function fileId({ id, mode }) {
  if (mode !== TREE && mode !== SUBMODULE) return id;
  const what = mode === TREE ? "a directory" : "a submodule";
  throw new GitpackError(`the path is that of ${what}, not of a file`, { code: "wrong-kind" });
}

/** @param {Rows} rows */
export const headerOf = ([row]) => ({ kind: KINDS[row.number(0) - 1], size: row.number(1) });

/** @param {Rows} rows */
export const entryOf = ([row]) => ({ id: row.id, mode: row.number(1) });

/** @param {Rows} rows @returns {TreeEntry[]} */
export const treeOf = (rows) =>
  Array.from(rows, (row) => {
    const { id, rawName } = row;
    return { id, mode: row.number(1), name: decoder.decode(rawName), rawName };
  });

/** The fields of one commit. */
const FIELDS = 11;

/**
 * Decodes the fields again of the commits that name an encoding. As in git, one that is not known is
 * left alone.
 * @param {string[]} fields @param {Uint8Array} bytes
 */
function recode(fields, bytes) {
  let named = decoder;
  for (let at = 0, start = 0; at < fields.length - 1; at++) {
    const end = bytes.indexOf(0, start);
    if (at % FIELDS === 0) named = decoderOf(fields[at]);
    fields[at] = named.decode(bytes.subarray(start, end));
    start = end + 1;
  }
}

/** @param {string} label */
function decoderOf(label) {
  try {
    const named = new TextDecoder(label);
    // Ids and numbers are in ASCII, whatever the commit says.
    return named.encoding.startsWith("utf-16") ? decoder : named;
  } catch {
    return decoder;
  }
}

/** @param {string[]} fields @param {number} at @returns {Person} */
const personOf = (fields, at) => ({
  name: fields[at],
  email: fields[at + 1],
  time: Number(fields[at + 2]),
  offset: Number(fields[at + 3]),
});

/** @param {Uint8Array} bytes @returns {Commit[]} */
export function commitsOf(bytes) {
  const fields = decoder.decode(bytes).split("\0");
  const starts = Array.from({ length: fields.length / FIELDS }, (_, at) => at * FIELDS);
  if (starts.some((at) => fields[at])) recode(fields, bytes);
  return starts.map((at) => {
    const ids = fields[at + 9].split(" ");
    return {
      id: ids[0],
      tree: ids[1],
      parents: ids.slice(2),
      author: personOf(fields, at + 1),
      committer: personOf(fields, at + 5),
      message: fields[at + 10],
    };
  });
}

/** @param {Rows} reply */
export const commitOf = ({ bytes }) => commitsOf(bytes)[0];

/** @param {string} id @param {Rows} reply @returns {Tag} */
export function tagOf(id, { bytes }) {
  const fields = decoder.decode(bytes).split("\0");
  return {
    id,
    name: fields[0],
    tagger: personOf(fields, 1),
    kind: /** @type {Kind} */ (fields[5]),
    target: fields[6],
    message: fields[7],
  };
}
