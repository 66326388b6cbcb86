// A pack that a module has indexed: finding its hash, and enough memory for its objects.

import { ID_LENGTH, MIB } from "./bytes.js";
import { GitpackError, hasCode } from "./error.js";
import { Instance } from "./instance.js";
import { load } from "./modules.js";
import { Rows } from "./rows.js";

/** @import {ObjectFormat} from "./bytes.js" */
/** @import {Modules} from "./modules.js" */
/** @import {Source} from "./source.js" */

/**
 * @typedef {object} Options
 * @property {ObjectFormat} [objectFormat] Without it, a pack is tried as SHA-1 and then as SHA-256.
 * @property {(done: number, total: number) => void} [onProgress] Called for each thousandth of the
 *   work. It starts again with each try.
 * @property {number} [workspace] Bytes to work in at first: 8 MiB.
 * @property {number} [maxWorkspace] Bytes that large objects may raise that to.
 * @property {Modules} [modules] In place of the `.wasm` files beside the code.
 */

/** @typedef {Options & {workspace: number, modules: Modules}} Settings */
/** @typedef {{error: GitpackError, steps: number}} Refusal */

const LARGEST_WORKSPACE = 2 ** 31 - 1;

/** So that a few bytes from a stranger cannot claim a gigabyte. @param {number} size The pack's. */
const defaultMaxWorkspace = (size) => Math.min(Math.max(64 * size, 256 * MIB), 1024 * MIB);

/** Checks the options, and fills in the defaults. @param {Options} options @param {Modules} own */
export function settle(options, own) {
  const { objectFormat, onProgress, maxWorkspace, modules: given } = options;
  const most = maxWorkspace ?? LARGEST_WORKSPACE;
  const { workspace = Math.min(8 * MIB, most) } = options;
  if (objectFormat !== undefined && !Object.hasOwn(ID_LENGTH, objectFormat)) {
    throw new RangeError('objectFormat must be "sha1" or "sha256"');
  }
  if (!(1 <= workspace && workspace <= most && most <= LARGEST_WORKSPACE)) {
    throw new RangeError("workspace must be from 1 to maxWorkspace, and that under 2 GiB");
  }
  const { sha1 = own.sha1, sha256 = own.sha256, fetch = own.fetch } = given ?? {};
  return { objectFormat, onProgress, workspace, maxWorkspace, modules: { sha1, sha256, fetch } };
}

/**
 * The workspace to try again with after `error`, which is thrown if none would help.
 * @param {unknown} error @param {number} size @param {number} max
 */
function enlarged(error, size, max) {
  if (!(error instanceof GitpackError && error.needed)) throw error;
  if (error.needed > max || size >= max) {
    throw new GitpackError(`${error.message}, and maxWorkspace is ${max}`, error);
  }
  return Math.min(Math.max(error.needed, 2 * size), max);
}

export class Reader {
  #workspace;
  #maxWorkspace;

  /**
   * @param {Instance} instance @param {Uint8Array} reply To the call that indexed the pack.
   * @param {{source: Source, format: ObjectFormat, workspace: number, maxWorkspace: number}} setup
   */
  constructor(instance, reply, { source, format, workspace, maxWorkspace }) {
    this.#workspace = workspace;
    this.#maxWorkspace = maxWorkspace;
    this.instance = instance;
    this.source = source;
    this.format = format;
    const rows = new Rows(reply, ID_LENGTH[format]);
    this.count = rows.number(0, 0);
    this.checksum = rows.id(0);
  }

  /** Calls an export of src/reader/mod.rs. @param {string} question @param {Uint8Array[]} args */
  ask(question, args) {
    for (;;) {
      try {
        return this.instance.call(question, args);
      } catch (error) {
        const larger = enlarged(error, this.#workspace, this.#maxWorkspace);
        this.instance.call("reserve", [], larger);
        this.#workspace = larger;
      }
    }
  }
}

/**
 * @param {Source} source @param {ObjectFormat} format
 * @param {WebAssembly.Module} module The reader for that format. @param {Settings} settings
 * @returns {Promise<Reader | Refusal>}
 */
async function indexAs(source, format, module, settings) {
  const { onProgress, maxWorkspace = defaultMaxWorkspace(source.size) } = settings;
  let { workspace } = settings;
  for (;;) {
    let [steps, next] = [0, 0];
    // A new instance each time, since a module cannot give memory back. If the listener throws,
    // the instance is dropped where it stands.
    const instance = await Instance.create(module, {
      source,
      onProgress(done, total) {
        steps = done;
        if (done < next) return;
        next = Math.min(done + total / 1000, total);
        onProgress?.(done, total);
      },
    });
    try {
      const reply = instance.call(format, [], source.size, workspace);
      return new Reader(instance, reply, { source, format, workspace, maxWorkspace });
    } catch (error) {
      if (error instanceof GitpackError && !hasCode(error, "too-large", "io", "collision")) {
        return { error, steps };
      }
      workspace = enlarged(error, workspace, maxWorkspace);
    }
  }
}

/**
 * The checksum that a pack with this content ends with.
 * @param {Source} source @param {ObjectFormat} format @param {Modules} modules
 */
export async function checksumOf(source, format, modules) {
  const instance = await Instance.create(await load(modules, format), { source });
  return instance.call("checksum", [], source.size);
}

/** Verifies and indexes a pack. @param {Source} source @param {Settings} settings */
export async function index(source, settings) {
  const format = settings.objectFormat ?? "sha1";
  const first = await indexAs(source, format, await load(settings.modules, format), settings);
  if (first instanceof Reader) return first;
  // A file's signature has no hash in it, and bases are sought only once the checksum has fitted.
  if (settings.objectFormat || hasCode(first.error, "signature", "missing-base")) throw first.error;
  const { error } = first;
  const wider = await load(settings.modules, "sha256").catch((cause) => {
    const message = `${error.message} (as SHA-1; ${cause.message})`;
    throw new GitpackError(message, error, { cause });
  });
  const second = await indexAs(source, "sha256", wider, settings);
  if (second instanceof Reader) return second;
  throw realFault(first, second);
}

/**
 * A pack does not say which hash it has. A damaged one is taken to have that under which more of it
 * makes sense.
 * @param {Refusal} sha1 @param {Refusal} sha256
 */
function realFault(sha1, sha256) {
  if (sha1.steps !== sha256.steps) return (sha1.steps > sha256.steps ? sha1 : sha256).error;
  const onlyWiderFits =
    sha1.error.code === "trailing-bytes" && !hasCode(sha256.error, "trailing-bytes", "truncated");
  return (onlyWiderFits ? sha256 : sha1).error;
}
