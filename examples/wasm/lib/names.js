// What a name stands for: an id, a ref or a prefix of an id, in git's order.

import { ID_LENGTH } from "./bytes.js";
import { GitpackError } from "./error.js";

/** @import {ObjectFormat} from "../gitpack.js" */
/** @import {Rows} from "./rows.js" */

/** The id that `name` is, if it is a whole one. @param {unknown} name @param {ObjectFormat} format */
export function wholeId(name, format) {
  if (typeof name !== "string") throw new TypeError("expected an id or the name of a ref");
  const isId = name.length === 2 * ID_LENGTH[format] && /^[0-9a-f]+$/i.test(name);
  return isId ? name.toLowerCase() : undefined;
}

/** As in git, it has four digits at least. @param {string} name @param {ObjectFormat} format */
export const isPrefix = (name, format) =>
  name.length < 2 * ID_LENGTH[format] && /^[0-9a-f]{4,}$/i.test(name);

/**
 * The full names that a name may stand for, in groups. The first group that has any of them decides.
 * @param {string} name
 */
export function fullNames(name) {
  if (name === "HEAD" || name.startsWith("refs/")) return [[name]];
  return [
    [`refs/${name}`, `refs/tags/${name}`, `refs/heads/${name}`],
    [`refs/remotes/${name}`],
    [`refs/remotes/${name}/HEAD`],
  ];
}

/**
 * The one id that a group has, if any. Whoever may push a tag must not displace a branch with it.
 * @param {string} name @param {(string | undefined)[]} ids Of the group's names.
 */
export function onlyOne(name, ids) {
  const [id, ...others] = ids.filter((it) => it !== undefined);
  if (others.every((other) => other === id)) return /** @type {string | undefined} */ (id);
  const message = `${name} is both a branch and a tag: put refs/heads/ or refs/tags/ before it`;
  throw new GitpackError(message, { code: "ambiguous" });
}

/** The id that a prefix stands for, if any. @param {string} prefix @param {Rows} rows From `expand`. */
export function expanded(prefix, [row]) {
  if (row.number(1) < 2) return row.number(1) ? row.id : undefined;
  throw new GitpackError(`several ids start with ${prefix}`, { code: "ambiguous" });
}

/** @param {string} name @param {ObjectFormat} format @param {string} [more] */
export function unknownName(name, format, more = "") {
  const also = isPrefix(name, format) ? ", and no id starts so" : "";
  return new GitpackError(`no ref is named ${name}${also}${more}`, { code: "not-found" });
}
