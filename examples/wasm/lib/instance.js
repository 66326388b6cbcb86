// One instance of a module, and the calls into it.

import { decoder, encoder, hexOf } from "./bytes.js";
import { CODES, GitpackError, NO_OBJECT, because } from "./error.js";
import { hashing } from "./hashing.js";
import { load, moduleName } from "./modules.js";

/** @import {Modules, ObjectFormat} from "../gitpack.js" */
/** @import {Role} from "./modules.js" */
/** @import {ErrorDetails} from "./error.js" */

/** What a host gives for bytes or a file that it does not have yet. */
export const UNREAD = -2;
/** What it gives for an object that has no file. */
export const ABSENT = -1;

/**
 * The files that a module reads, by number. src/file.rs and src/packs.rs describe these calls.
 * @typedef {object} Host
 * @property {(file: number) => number} size
 * @property {(file: number, offset: number, into: Uint8Array) => number} read
 * @property {(id: string) => number} [loose]
 * @property {(id: string) => number} [promised]
 * @property {(file: number) => string | undefined} [nameOf] For a message about damage.
 * @property {(done: number, total: number) => void} [onProgress]
 */

/** @typedef {string | Uint8Array} Argument */

const NO_BYTES = new Uint8Array();

/** The state of one call. */
class Call {
  length = 0;
  /** @type {ErrorDetails & {file?: string} | undefined} What the module reported. */
  failure;
  /**
   * @type {unknown} What went wrong on this side. An exception must not unwind the module's stack,
   *   so it waits here until the call returns.
   */
  thrown;

  /** @param {Argument[]} args @param {Uint8Array<ArrayBuffer>} reply */
  constructor(args, reply) {
    this.args = args.map((arg) => (typeof arg === "string" ? encoder.encode(arg) : arg));
    this.reply = reply;
  }

  /** @param {number} size */
  resize(size) {
    try {
      const larger = new Uint8Array(size);
      larger.set(this.reply.subarray(0, this.length));
      this.reply = larger;
    } catch (cause) {
      this.thrown ??= new GitpackError(`write failed${because(cause)}`, { code: "io" }, { cause });
    }
  }

  /** @param {Uint8Array} bytes */
  append(bytes) {
    const length = this.length + bytes.length;
    if (!this.thrown && length > this.reply.length) {
      this.resize(Math.max(length, 2 * this.reply.length));
    }
    if (this.thrown) return;
    this.reply.set(bytes, this.length);
    this.length = length;
  }
}

export class Instance {
  /** @type {WebAssembly.Exports} */
  #exports = {};
  /** @type {Call | undefined} */
  #call;
  /** A view of all the module's memory. It is empty once that has grown. */
  #bytes = NO_BYTES;
  /** Where short replies are put together. */
  #scratch = new Uint8Array(16 * 1024);
  /** @type {WebAssembly.Memory | undefined} Of the module that computes SHA-1 for this one. */
  #hashMemory;

  /**
   * @param {WebAssembly.Module} module @param {Host} [host] If the module reads files.
   * @param {WebAssembly.Module} [sha1dc] If it has that one compute SHA-1.
   */
  static async create(module, host, sha1dc) {
    const instance = new Instance();
    const hash = sha1dc && (await hashing(sha1dc, (...range) => instance.#memory(...range)));
    const imports = {
      host: { ...instance.#imports(host), ...(host && instance.#fileImports(host)) },
      hash: hash?.imports ?? {},
    };
    instance.#exports = (await WebAssembly.instantiate(module, imports)).exports;
    instance.#hashMemory = hash?.memory;
    return instance;
  }

  /**
   * One of the modules that read packs by their `.idx`.
   * @param {Modules} modules @param {Role} role @param {ObjectFormat} format @param {Host} host
   */
  static async forRole(modules, role, format, host) {
    const [module, sha1dc] = await Promise.all([
      load(modules, moduleName(role, format)),
      format === "sha1" ? load(modules, "sha1dc") : undefined,
    ]);
    return Instance.create(module, host, sha1dc);
  }

  get memorySize() {
    return this.#buffer.byteLength + (this.#hashMemory?.buffer.byteLength ?? 0);
  }

  /**
   * Calls an export, and gives its reply or throws its error.
   * @param {string} name @param {Argument[]} args @param {(number | boolean)[]} numbers Its parameters.
   */
  call(name, args = [], ...numbers) {
    const reply = this.callInto(this.#scratch, name, args, ...numbers);
    // Of just the right length, so that its `buffer` can be passed on.
    const isOwn = reply.buffer !== this.#scratch.buffer && reply.length === reply.buffer.byteLength;
    return isOwn ? reply : reply.slice();
  }

  /**
   * The same, with the reply at the front of `into` if it fits there.
   * @param {Uint8Array<ArrayBuffer>} into
   * @param {string} name @param {Argument[]} args @param {(number | boolean)[]} numbers
   */
  callInto(into, name, args, ...numbers) {
    if (this.#call) throw new Error("a source must not use the pack that is reading it");
    const call = (this.#call = new Call(args, into));
    try {
      /** @type {Function} */ (this.#exports[name])(...numbers);
    } finally {
      this.#call = undefined;
    }
    const { failure, thrown } = call;
    if (thrown) throw thrown;
    const reply = call.reply.subarray(0, call.length);
    if (!failure) return reply;
    throw new GitpackError(`${failure.file ?? ""}${decoder.decode(reply)}`, failure);
  }

  get #buffer() {
    return /** @type {WebAssembly.Memory} */ (this.#exports.memory).buffer;
  }

  get #current() {
    return /** @type {Call} */ (this.#call);
  }

  /** Addresses above 2 GiB arrive negative. @param {number} start @param {number} length */
  #memory(start, length) {
    if (this.#bytes.length === 0) this.#bytes = new Uint8Array(this.#buffer);
    return this.#bytes.subarray(start >>> 0, (start >>> 0) + (length >>> 0));
  }

  /** @param {Host} [host] */
  #imports(host) {
    return {
      /** @param {number} index @param {number} start @param {number} room */
      argument: (index, start, room) => {
        const bytes = this.#current.args[index];
        if (bytes.length <= room) this.#memory(start, room).set(bytes);
        return bytes.length;
      },
      /** @param {number} size */
      expect: (size) => this.#current.resize(size),
      /** @param {number} start @param {number} length */
      reply: (start, length) => this.#current.append(this.#memory(start, length)),
      /** @param {number} code @param {number} offset @param {number} needed @param {number} file */
      fail: (code, offset, needed, file) => {
        const name = host?.nameOf?.(file);
        this.#current.length = 0;
        this.#current.failure = {
          code: CODES[code],
          offset: offset < 0 ? undefined : offset,
          needed: needed || undefined,
          lacksObject: code === NO_OBJECT,
          file: name && `${name}: `,
        };
      },
    };
  }

  /** @param {Host} host */
  #fileImports(host) {
    /** @param {"loose" | "promised"} way */
    const finder = (way) => (/** @type {number} */ start, /** @type {number} */ length) =>
      host[way]?.(hexOf(this.#memory(start, length))) ?? ABSENT;
    return {
      /** @param {number} file @param {number} offset @param {number} start @param {number} room */
      read: (file, offset, start, room) => {
        try {
          return host.read(file, offset, this.#memory(start, room));
        } catch (error) {
          this.#current.thrown ??= error;
          return UNREAD;
        }
      },
      size: (/** @type {number} */ file) => host.size(file),
      loose: finder("loose"),
      promised: finder("promised"),
      progress: host.onProgress ?? (() => {}),
    };
  }
}
