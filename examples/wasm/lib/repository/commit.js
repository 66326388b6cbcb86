// A new commit, as a bundle. The writer makes it: see src/writer/draft.rs.

import { isBuffer, isBytes } from "../bytes.js";
import { GitpackError, hasCode } from "../error.js";
import { ROW, Rows } from "../rows.js";

/** @import {CommitOptions, NewFile, NewPerson} from "../../gitpack.js" */
/** @import {View} from "./view.js" */

const MODES = [0o100644, 0o100755, 0o120000];

/** @param {NewPerson} person @param {string} role @param {Date} now */
function checkPerson(person, role, now) {
  const { name, email, time = Math.floor(now.getTime() / 1000) } = person ?? {};
  if (typeof name !== "string" || typeof email !== "string") {
    throw new TypeError(`${role} must have a name and an email`);
  }
  // A later time is one in milliseconds.
  if (!(Number.isInteger(time) && time >= 0 && time < 2 ** 34)) {
    throw new RangeError(`${role}.time must be whole seconds since 1970`);
  }
  const { offset = -new Date(time * 1000).getTimezoneOffset() } = person;
  if (!(Number.isInteger(offset) && Math.abs(offset) < 24 * 60)) {
    throw new RangeError(`${role}.offset must be whole minutes east of UTC`);
  }
  return { name, email, time, offset };
}

/** @param {[string, NewFile]} entry */
function checkFile([path, file]) {
  if (typeof path !== "string") throw new TypeError("the path of a file must be a string");
  if (file === null) return { path };
  const isPlain = typeof file === "string" || isBytes(file) || isBuffer(file);
  const { content, mode } = isPlain ? { content: file, mode: undefined } : (file ?? {});
  if (mode !== undefined && !MODES.includes(mode)) {
    throw new RangeError("the mode of a file must be 0o100644, 0o100755 or 0o120000");
  }
  if (isBuffer(content)) return { path, content: new Uint8Array(content), mode };
  if (typeof content === "string" || isBytes(content)) return { path, content, mode };
  throw new TypeError("a file must be text, bytes, an object with such a `content`, or null");
}

/** Checks what the caller has given, before anything is read. @param {CommitOptions} options */
export function checkCommit(options) {
  const { parent, ref, author, committer = author, message, files, thin = false } = options ?? {};
  if (parent !== null && typeof parent !== "string") {
    throw new TypeError("parent must be a ref or an id, or null for a first commit");
  }
  if (typeof ref !== "string" || !ref.startsWith("refs/")) {
    throw new TypeError("ref must be a full name, such as refs/heads/main");
  }
  if (typeof message !== "string") throw new TypeError("message must be a string");
  if (typeof files !== "object" || !files || Array.isArray(files)) {
    throw new TypeError("files must be an object or a Map, by paths");
  }
  const now = new Date();
  return {
    parent,
    ref,
    author: checkPerson(author, "author", now),
    committer: checkPerson(committer, "committer", now),
    message: message === "" || message.endsWith("\n") ? message : `${message}\n`,
    files: (Symbol.iterator in files ? [...files] : Object.entries(files)).map(checkFile),
    thin: Boolean(thin),
  };
}

/** @param {View} view @param {string} parent Its id, or empty. @param {ReturnType<typeof checkCommit>} draft */
export async function writeCommit(view, parent, { ref, author, committer, message, files, thin }) {
  // The writer reads one directory after another. These look-ups bring them all together.
  const lookups = parent ? files.map(({ path }) => view.read("find", [parent, path])) : [];
  const [store] = await Promise.all([view.newStore("writer"), Promise.allSettled(lookups)]);
  await view.ask(store, "draft", [parent], thin);
  // Removals come first, so that a file can take the place of a directory, or the reverse.
  const removals = files.filter(({ content }) => content === undefined);
  const writes = files.filter(({ content }) => content !== undefined);
  for (const { path, content, mode = 0 } of [...removals, ...writes]) {
    const step = content === undefined ? "remove" : "put";
    await view.ask(store, step, [path, content ?? ""], mode).catch((error) => {
      if (!hasCode(error, "invalid", "wrong-kind", "not-found") || error.lacksObject) throw error;
      throw new GitpackError(`${path}: ${error.message}`, error);
    });
  }
  const texts = [ref, message, author.name, author.email, committer.name, committer.email];
  const times = [author.time, author.offset, committer.time, committer.offset];
  const { bytes } = await view.ask(store, "commit", texts, ...times);
  const [{ id }] = new Rows(bytes.subarray(-ROW), view.origin.format);
  return { id, bundle: bytes.slice(0, -ROW) };
}
