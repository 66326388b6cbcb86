// Where a repository's files are, and the checks on what comes from there.

import { MIB, concat, isBuffer, isBytes } from "../bytes.js";
import { GitpackError, because } from "../error.js";

/** @import {Storage} from "../../gitpack.js" */

/** @typedef {{bytes: Uint8Array, start: number, size: number, version?: string}} Part */

/** The most of a file that is read whole, such as a list of refs. */
const LARGEST_LIST = 64 * MIB;

/** Reads whole ranges, whatever the storage does. */
export class CheckedStorage {
  #storage;
  #signal;

  /** @param {Storage} storage @param {AbortSignal} [signal] */
  constructor(storage, signal) {
    this.#storage = storage;
    this.#signal = signal;
  }

  /**
   * A range, as far as the file goes; or the whole file, if the storage gives that.
   * @param {string} path @param {number} offset @param {number} length
   * @returns {Promise<Part | undefined>}
   */
  async read(path, offset, length) {
    const first = await this.#part(path, offset, length);
    if (!first) return undefined;
    const { size, version } = first;
    if (first.bytes.length === size) return { ...first, start: 0 };
    const pieces = [first.bytes];
    const end = Math.min(offset + length, size);
    for (let at = offset + first.bytes.length; at < end;) {
      const next = await this.#part(path, at, end - at);
      if (!next || next.size !== size || next.version !== version) {
        const message = `${path} has been replaced while it was read`;
        throw new GitpackError(message, { code: "changed" });
      }
      pieces.push(next.bytes);
      at += next.bytes.length;
    }
    return {
      bytes: pieces.length > 1 ? concat(pieces) : first.bytes,
      start: offset,
      size,
      version,
    };
  }

  /** All of a small file, from one request. @param {string} path */
  async whole(path) {
    for (let length = 64 * 1024; length <= LARGEST_LIST;) {
      const part = await this.read(path, 0, length);
      if (!part || part.size === part.bytes.length) return part?.bytes;
      length = Math.max(part.size, Math.min(2 * length, LARGEST_LIST));
    }
    throw new GitpackError(`${path} has more than 64 MiB`, { code: "too-large" });
  }

  /** The names in a directory, if the storage can tell. @param {string} path */
  list(path) {
    return this.#ask(path, async () => this.#storage.list?.(path));
  }

  /** @param {string} path @param {number} offset @param {number} length */
  async #part(path, offset, length) {
    const part = await this.#ask(path, async () => this.#storage.read(path, offset, length));
    if (part === undefined || part === null) return undefined;
    const { size, version } = part;
    const bytes = isBuffer(part.bytes) ? new Uint8Array(part.bytes) : part.bytes;
    if (!isBytes(bytes) || !Number.isSafeInteger(size) || size < 0) {
      throw new TypeError("a storage's `read` must give `bytes` and the file's `size`, or nothing");
    }
    const most = Math.max(Math.min(length, size - offset), 0);
    if (bytes.length !== size && (bytes.length > most || (most > 0 && bytes.length === 0))) {
      const message = `${path} offset ${offset}: the storage gave ${bytes.length} bytes for ${most}`;
      throw new GitpackError(message, { code: "io", offset });
    }
    return { bytes, size, version };
  }

  /** @template T @param {string} path @param {() => Promise<T>} call */
  async #ask(path, call) {
    this.#signal?.throwIfAborted();
    try {
      return await call();
    } catch (cause) {
      this.#signal?.throwIfAborted();
      if (cause instanceof GitpackError) throw cause;
      throw new GitpackError(`${path}: read failed${because(cause)}`, { code: "io" }, { cause });
    }
  }
}
