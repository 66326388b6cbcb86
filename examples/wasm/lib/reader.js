// A pack that a module has opened: finding its hash, and enough memory to index it.

import { ID_LENGTH } from "./bytes.js";
import { GitpackError, hasCode } from "./error.js";
import { Instance } from "./instance.js";
import { load, moduleName } from "./modules.js";
import { Rows } from "./rows.js";
import { Workspace } from "./settings.js";
import { bytesOf, hostOf, sourceFrom } from "./source.js";
import { Store } from "./store.js";

/** @import {ObjectFormat, Options, Source} from "../gitpack.js" */
/** @import {Settings} from "./settings.js" */

/** @typedef {Pick<Options, "objectFormat" | "onProgress"> & {idx?: Source}} Opening */
/** @typedef {{error: GitpackError, steps: number}} Refusal */

/**
 * @typedef {object} Reader
 * @property {Store} store
 * @property {Source} source
 * @property {Source} [idx] If one was given.
 * @property {ObjectFormat} format
 * @property {number} count
 * @property {string} checksum
 * @property {Settings} settings
 */

/**
 * Puts a pack together with its `.idx`, as a repository of just these.
 * @param {Source} source @param {Source} idx @param {ObjectFormat} format @param {Settings} settings
 * @returns {Promise<Reader | Refusal>}
 */
async function pairAs(source, idx, format, settings) {
  let steps = 0;
  const host = { ...hostOf({ pack: source, idx }), onProgress: () => void steps++ };
  const instance = await Instance.forRole(settings.modules, "repository", format, host);
  const workspace = new Workspace(settings, source.size);
  try {
    const [row] = new Rows(instance.call("single"), format);
    instance.call(moduleName("repository", format), [], workspace.size, 1);
    const store = new Store(instance, workspace);
    return { store, source, idx, format, count: row.number(0), checksum: row.id, settings };
  } catch (error) {
    if (isRefusal(error)) return { error, steps };
    throw error;
  }
}

/**
 * @param {Source} source @param {ObjectFormat} format
 * @param {Opening["onProgress"]} onProgress @param {Settings} settings
 * @returns {Promise<Reader | Refusal>}
 */
async function indexAs(source, format, onProgress, settings) {
  const module = await load(settings.modules, format);
  const workspace = new Workspace(settings, source.size);
  for (;;) {
    let steps = 0;
    let next = 0;
    // A new instance each time, since a module cannot give memory back. If the listener throws,
    // the instance is dropped where it stands.
    const instance = await Instance.create(module, {
      ...hostOf({ pack: source }),
      onProgress(done, total) {
        steps = done;
        if (done < next) return;
        next = Math.min(done + total / 1000, total);
        onProgress?.(done, total);
      },
    });
    try {
      const [row] = new Rows(instance.call(format, [], workspace.size), format);
      const store = new Store(instance, workspace);
      return { store, source, format, count: row.number(0), checksum: row.id, settings };
    } catch (error) {
      if (isRefusal(error)) return { error, steps };
      workspace.grow(error);
    }
  }
}

/** Whether the other hash may fare better. @param {unknown} error @returns {error is GitpackError} */
const isRefusal = (error) =>
  error instanceof GitpackError && !hasCode(error, "too-large", "io", "collision");

/**
 * Verifies and indexes a pack, or puts it together with its `.idx`.
 * @param {Source} source @param {Opening} opening @param {Settings} settings
 */
export async function read(source, { objectFormat, onProgress, idx }, settings) {
  const readAs = (/** @type {ObjectFormat} */ format) =>
    idx ? pairAs(source, idx, format, settings) : indexAs(source, format, onProgress, settings);
  const first = await readAs(objectFormat ?? "sha1");
  if ("store" in first) return first;
  // A file's signature has no hash in it, and bases are sought only once the checksum has fitted.
  if (objectFormat || hasCode(first.error, "signature", "missing-base")) throw first.error;
  const second = await readAs("sha256").catch((cause) => {
    if (!hasCode(cause, "module")) throw cause;
    const message = `${first.error.message} (as SHA-1; ${cause.message})`;
    throw new GitpackError(message, first.error, { cause });
  });
  if ("store" in second) return second;
  const isSha256 = idx
    ? second.steps > first.steps
    : await isWider(first, second, source, settings);
  throw isSha256 ? second.error : first.error;
}

/**
 * A pack does not say which hash it has. A damaged one is taken to have that under which more of it
 * makes sense.
 * @param {Refusal} sha1 @param {Refusal} sha256
 * @param {Source} source @param {Settings} settings
 */
async function isWider(sha1, sha256, source, { modules }) {
  if (sha1.steps !== sha256.steps) return sha1.steps < sha256.steps;
  const { code, offset = 0 } = sha1.error;
  if (sha256.error.code !== "truncated") {
    return code === "trailing-bytes" && sha256.error.code !== code;
  }
  const end = code === "trailing-bytes" ? offset - ID_LENGTH.sha1 : offset;
  const left = source.size - end;
  if (left < ID_LENGTH.sha1 || left >= ID_LENGTH.sha256) return true;
  // Of a SHA-256 checksum that is cut, enough may be left to pass for a wrong SHA-1.
  const content = { size: end, read: source.read.bind(source) };
  const instance = await Instance.create(await load(modules, "sha256"), hostOf({ pack: content }));
  const checksum = instance.call("checksum");
  return bytesOf(sourceFrom(source, end), left, "pack").every((byte, at) => byte === checksum[at]);
}
