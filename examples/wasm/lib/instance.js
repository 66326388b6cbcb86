// One instance of a module, and the calls into it.

import { decoder } from "./bytes.js";
import { CODES, GitpackError, because } from "./error.js";
import { fill } from "./source.js";

/** @import {ErrorDetails} from "./error.js" */
/** @import {Source} from "./source.js" */

/** The state of one call. */
class Call {
  reply = new Uint8Array(256);
  length = 0;
  /** @type {ErrorDetails | undefined} What the module reported. */
  failure;
  /**
   * @type {unknown} What went wrong on this side. An exception must not unwind the module's stack,
   *   so it waits here until the call returns.
   */
  thrown;

  /** @param {Uint8Array[]} args */
  constructor(args) {
    this.args = args;
  }

  /** @param {Uint8Array} bytes */
  append(bytes) {
    if (this.thrown) return;
    const length = this.length + bytes.length;
    if (length > this.reply.length) {
      try {
        const larger = new Uint8Array(Math.max(length, 2 * this.reply.length));
        larger.set(this.reply.subarray(0, this.length));
        this.reply = larger;
      } catch (cause) {
        this.thrown = new GitpackError(`write failed${because(cause)}`, { code: "io" }, { cause });
        return;
      }
    }
    this.reply.set(bytes, this.length);
    this.length = length;
  }
}

/**
 * @typedef {object} ReaderHost
 * @property {Source} source
 * @property {"pack" | "bundle"} [file] What an error calls the source.
 * @property {(done: number, total: number) => void} [onProgress]
 */

export class Instance {
  /** @type {WebAssembly.Exports} */
  #exports = {};
  /** @type {Call | undefined} */
  #call;

  /** @param {WebAssembly.Module} module @param {ReaderHost} [reader] If the module is a reader. */
  static async create(module, reader) {
    const instance = new Instance();
    const host = { ...instance.#imports(), ...(reader && instance.#readerImports(reader)) };
    instance.#exports = (await WebAssembly.instantiate(module, { host })).exports;
    return instance;
  }

  get memorySize() {
    return this.#buffer.byteLength;
  }

  /**
   * Calls an export, and gives its reply or throws its error.
   * @param {string} name @param {Uint8Array[]} args @param {number[]} numbers Its parameters.
   */
  call(name, args = [], ...numbers) {
    if (this.#call) throw new Error("a source must not use the pack that is reading it");
    const call = (this.#call = new Call(args));
    try {
      /** @type {Function} */ (this.#exports[name])(...numbers);
    } finally {
      this.#call = undefined;
    }
    const { failure, thrown, length } = call;
    if (thrown) throw thrown;
    // Of just the right length, so that its `buffer` can be passed on.
    const reply = length === call.reply.length ? call.reply : call.reply.slice(0, length);
    if (failure) throw new GitpackError(decoder.decode(reply), failure);
    return reply;
  }

  get #buffer() {
    return /** @type {WebAssembly.Memory} */ (this.#exports.memory).buffer;
  }

  get #current() {
    return /** @type {Call} */ (this.#call);
  }

  /** Addresses above 2 GiB arrive negative. @param {number} start @param {number} length */
  #memory(start, length) {
    return new Uint8Array(this.#buffer, start >>> 0, length >>> 0);
  }

  #imports() {
    return {
      /** @param {number} index @param {number} start @param {number} room */
      argument: (index, start, room) => {
        const bytes = this.#current.args[index];
        if (bytes.length <= room) this.#memory(start, room).set(bytes);
        return bytes.length;
      },
      /** @param {number} start @param {number} length */
      reply: (start, length) => this.#current.append(this.#memory(start, length)),
      /** @param {number} code @param {number} offset @param {number} needed */
      fail: (code, offset, needed) => {
        this.#current.length = 0;
        this.#current.failure = {
          code: CODES[code],
          offset: offset < 0 ? undefined : offset,
          needed: needed || undefined,
        };
      },
    };
  }

  /** @param {ReaderHost} host */
  #readerImports({ source, file = "pack", onProgress = () => {} }) {
    return {
      /** @param {number} offset @param {number} start @param {number} length */
      read: (offset, start, length) => {
        try {
          fill(source, this.#memory(start, length), offset, file);
          return 1;
        } catch (error) {
          this.#current.thrown ??= error;
          return 0;
        }
      },
      progress: onProgress,
    };
  }
}
