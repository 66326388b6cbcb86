// One of a repository's files: the parts of it that are at hand, and how much to ask for next.

import { GitpackError } from "../error.js";

/** @import {Cache, Run} from "./cache.js" */
/** @import {CheckedStorage as Storage} from "./storage.js" */

/** As large as a block in src/file.rs. */
export const PAGE = 4096;

/**
 * The pages that are asked for before a lacking one, and from it on. A delta's bases lie before it,
 * and a look-up in an `.idx` needs only a few bytes.
 * @param {string} path
 */
function around(path) {
  if (path.endsWith(".pack")) return { behind: 2, ahead: 2 };
  return { behind: 0, ahead: path.endsWith(".idx") ? 1 : 4 };
}

const REMEMBERED_MISSES = 64;

/** @param {string} path @param {string} what */
export const changed = (path, what) =>
  new GitpackError(`${path} ${what}: the repository has changed meanwhile`, { code: "changed" });

export class File {
  /** @type {number | undefined} Known after the first read. */
  size;
  #storage;
  #cache;
  #isReplaced;
  /** @type {string | undefined} */
  #version;
  /** @type {Map<number, Run>} By page. */
  #runs = new Map();
  /** @type {Map<number, Promise<void>>} By page. */
  #loading = new Map();
  /** @type {number[]} The pages that were lacking last. */
  #misses = [];

  /**
   * @param {string} path @param {Storage} storage @param {Cache} cache
   * @param {boolean} isReplaced Whether git gives other content the same name. A pack is named after
   *   its content, and git touches it to keep it from being pruned, so its version tells nothing.
   */
  constructor(path, storage, cache, isReplaced) {
    this.path = path;
    this.#storage = storage;
    this.#cache = cache;
    this.#isReplaced = isReplaced;
  }

  /** Fills `into` from a page's start, and tells how far. @param {number} offset @param {Uint8Array} into */
  copy(offset, into) {
    if (this.size !== undefined && offset >= this.size) return 0;
    const run = this.#runs.get(offset / PAGE);
    if (!run) return undefined;
    run.isUsed = true;
    const bytes = run.bytes.subarray(offset - run.start, offset - run.start + into.length);
    into.set(bytes);
    return bytes.length;
  }

  /** Reads the file's start, and tells whether it is there. */
  async exists() {
    await this.#load(0);
    return this.size !== undefined;
  }

  /** Reads the page at `offset` of a file that must be there. @param {number} offset */
  async fetch(offset) {
    await this.#load(offset / PAGE);
    if (this.size === undefined) throw changed(this.path, "is not there");
  }

  /** Gives its memory back to the cache. */
  forget() {
    new Set(this.#runs.values()).forEach((run) => this.#cache.drop(run));
  }

  /** @param {number} page */
  #load(page) {
    const isPast = this.size !== undefined && page * PAGE >= this.size;
    if (isPast || this.#runs.has(page)) return undefined;
    const pending = this.#loading.get(page);
    if (pending) return pending;
    const { first, end } = this.#choose(page);
    const loading = this.#read(first * PAGE, (end - first) * PAGE).finally(() => {
      for (let at = first; at < end; at++) this.#loading.delete(at);
    });
    for (let at = first; at < end; at++) this.#loading.set(at, loading);
    return loading;
  }

  /**
   * The pages to ask for with one that is lacking. A read that goes on from the last request doubles
   * it. Misses that crowd into one stretch bring that stretch: the more of them, the wider.
   * @param {number} page
   */
  #choose(page) {
    const most = Math.floor(this.#cache.largestRun / PAGE);
    const { behind, ahead } = around(this.path);
    const doubled = Math.ceil((2 * (this.#runs.get(page - 1)?.bytes.length ?? 0)) / PAGE);
    if (this.#misses.push(page) > REMEMBERED_MISSES) this.#misses.shift();
    // By the smallest aligned stretch, of a power of two, that they share with this page.
    const sharing = new Uint8Array(33);
    for (const miss of this.#misses) sharing[32 - Math.clz32(miss ^ page)]++;
    let width = 1;
    for (let power = 0, crowd = 0; 2 ** power <= most; power++) {
      crowd += sharing[power];
      if (2 ** power <= crowd ** 3 / 16) width = 2 ** power;
    }
    const start = page - (page % width);
    const low = Math.max(Math.min(start, page - behind), 0);
    const high = Math.min(
      Math.max(start + width, page + Math.min(Math.max(ahead, doubled), most)),
      Math.ceil((this.size ?? Infinity) / PAGE),
    );
    // Pages that are at hand cost less than a further request, unless they are at an end.
    let first = page;
    let end = page + 1;
    for (let at = page - 1; at >= low && !this.#loading.has(at); at--) {
      if (!this.#runs.has(at)) first = at;
    }
    for (let at = page + 1; at < high && !this.#loading.has(at); at++) {
      if (!this.#runs.has(at)) end = at + 1;
    }
    return { first, end };
  }

  /** @param {number} offset @param {number} length */
  async #read(offset, length) {
    const wanted = Math.min(length, (this.size ?? Infinity) - offset);
    const part = await this.#storage.read(this.path, offset, wanted);
    if (!part) {
      if (this.size === undefined) return;
      throw changed(this.path, "is gone");
    }
    const { bytes, size, version, start } = part;
    if (this.size === undefined) {
      this.size = size;
      this.#version = version;
    } else if (size !== this.size || (this.#isReplaced && version !== this.#version)) {
      throw changed(this.path, "has been replaced");
    }
    const first = start / PAGE;
    const end = first + Math.ceil(bytes.length / PAGE);
    const onDrop = () => {
      for (let at = first; at < end; at++) if (this.#runs.get(at) === run) this.#runs.delete(at);
    };
    const run = { start, bytes, isUsed: false, onDrop };
    for (let at = first; at < end; at++) this.#runs.set(at, run);
    this.#cache.add(run);
  }
}
