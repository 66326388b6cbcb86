// Fetching a ref: a download, and then a bundle made of it and of the earlier one.

import { MIB } from "./bytes.js";
import { GitpackError, hasCode } from "./error.js";
import { writeHeader } from "./header.js";
import { isPrefix, wholeId } from "./names.js";
import { Pack } from "./pack.js";
import { Promisor } from "./promisor.js";
import { read } from "./reader.js";
import { Remote } from "./remote.js";
import { Session } from "./session.js";
import { toSource } from "./source.js";
import { update } from "./update.js";
import { walk } from "./walk.js";

/** @import * as Api from "../gitpack.js" */
/** @import {Question} from "./session.js" */
/** @import {Settings} from "./settings.js" */

/** @typedef {{depth: number, filter?: string}} Extent */
/** @typedef {{name: string, id: string}} Ref */

/** Git takes this depth for all of the history. */
const ALL = 2 ** 31 - 1;

/**
 * @param {string | URL} url @param {string} ref @param {Api.FetchOptions} options
 * @param {Settings} settings
 */
export async function fetchWith(url, ref, options, settings) {
  const { previous, maxDownload = 1024 * MIB, depth = 1, filter } = options;
  if (typeof ref !== "string") throw new TypeError("expected the name of a ref, or an id");
  if (previous && typeof previous.bytes !== "function") {
    throw new TypeError("previous must be a pack from fetchPack or open");
  }
  if (!(maxDownload > 0)) throw new RangeError("maxDownload must be above 0");
  if (!(depth >= 1 && Math.floor(depth) === depth)) {
    throw new RangeError("depth must be a whole number from 1, or Infinity");
  }
  if (filter !== undefined && !(typeof filter === "string" && /^[!-~]+$/.test(filter))) {
    throw new TypeError('filter must be one of git\'s, such as "blob:none"');
  }
  const extent = { depth: Math.min(depth, ALL), filter };
  const remote = new Remote(url, options);
  const fetch = new Fetch(remote, ref, { ...options, maxDownload }, extent, settings);
  const pack = await fetch.run(previous && ifWhole(previous, filter));
  options.signal?.throwIfAborted();
  remote.dropSignal();
  return /** @type {Api.FetchedPack} */ (pack);
}

/** @type {WeakMap<Api.Pack, number>} The depth that a pack is known to have, so that a poll walks no tree. */
const depths = new WeakMap();

/** @type {WeakSet<Api.Pack>} Those that can fetch what their filter has left out. */
const promising = new WeakSet();

/**
 * A bare pack names no commit, and a bundle of a range, or with another filter, lacks files.
 * @param {Api.Pack} pack @param {string} [filter]
 */
function ifWhole(pack, filter) {
  try {
    const { head } = pack;
    if (!head || pack.filter !== filter || pack.header(head).kind !== "commit") return undefined;
    if (depths.has(pack)) return pack;
    walk(pack, head, { depth: 1, filter });
  } catch (error) {
    if (hasCode(error, "missing-base", "not-found")) return undefined;
    throw error;
  }
  depths.set(pack, 1);
  return pack;
}

/** Whether a whole pack has this much of its history. @param {Api.Pack} pack @param {Extent} extent */
function reaches(pack, extent) {
  if (extent.depth <= (depths.get(pack) ?? 0)) return true;
  try {
    const { isShort } = walk(pack, String(pack.head), extent);
    if (!isShort) depths.set(pack, extent.depth);
    return !isShort;
  } catch (error) {
    if (hasCode(error, "missing-base")) return false;
    throw error;
  }
}

/**
 * The full name under which `previous` has `ref`, so that no tag can take the place of a branch,
 * nor a branch that of a tag. If it has none or several, `ref` itself.
 * @param {string} ref @param {Api.Pack} [previous]
 */
function followed(ref, previous) {
  const names = [ref, `refs/heads/${ref}`, `refs/tags/${ref}`];
  const known = names.filter((name) => previous?.refs.some((it) => it.name === name));
  return known.length === 1 ? known[0] : ref;
}

class Fetch {
  /**
   * @param {Remote} remote @param {string} ref
   * @param {Api.FetchOptions & {maxDownload: number}} options
   * @param {Extent} extent @param {Settings} settings
   */
  constructor(remote, ref, options, extent, settings) {
    this.remote = remote;
    this.options = options;
    this.extent = extent;
    this.settings = settings;
    /** The hash, if `ref` is an id. */
    this.pinned = /** @type {const} */ (["sha1", "sha256"]).find((it) => wholeId(ref, it));
    this.ref = this.pinned ? ref : followed(ref, options.previous);
  }

  /** @param {Api.Pack} [previous] @returns {Promise<Api.Pack>} */
  async run(previous) {
    const { depth, filter } = this.extent;
    // Under a filter the earlier pack may lack any base, so it only tells that nothing is new.
    const question = { ref: this.ref, ...this.extent, depth: previous && filter ? 0 : depth };
    const { format, ref, bytes, isAtHand } = await this.#inEitherFormat(question, previous);
    if (previous?.objectFormat !== format) {
      return bytes ? this.#bundle(format, ref, bytes) : this.run();
    }
    if (isAtHand ? !reaches(previous, this.extent) : filter) return this.run();
    if (!isAtHand) return this.#update(previous, ref, bytes);

    const [only, another] = previous.refs;
    if (only.name === ref.name && only.id === ref.id && !another) return this.#kept(previous);
    if (filter) return this.run();
    // The same commit under another name. Only a tag's own object may be missing.
    const tag = await this.#download(format, { ...question, ref: ref.id, atHand: previous.head });
    return this.#update(previous, ref, tag.bytes);
  }

  /** A stored bundle with a filter has lost its server, and gets this one. @param {Api.Pack} previous */
  async #kept(previous) {
    if (!this.extent.filter || promising.has(previous)) return previous;
    const pack = previous.bytes().subarray(previous.start);
    return this.#bundle(previous.objectFormat, previous.refs[0], pack);
  }

  /** @param {Question} question @param {Api.Pack} [previous] */
  async #inEitherFormat(question, previous) {
    const format = this.pinned ?? previous?.objectFormat ?? "sha1";
    const atHand = previous?.objectFormat === format ? previous.head : undefined;
    try {
      return await this.#download(format, { ...question, atHand });
    } catch (error) {
      if (hasCode(error, "not-found") && isPrefix(this.ref, "sha256")) {
        throw new GitpackError(`${error.message} (a server takes only a whole id)`, error);
      }
      if (this.pinned || !hasCode(error, "object-format")) throw error;
      return this.#download(format === "sha1" ? "sha256" : "sha1", question);
    }
  }

  /** @param {Api.ObjectFormat} format @param {Question} question */
  async #download(format, question, onProgress = this.options.onProgress) {
    const { maxDownload } = this.options;
    const session = await Session.start(this.settings.modules, format, question);
    const received = await session.download(this.remote, (done) => {
      if (done > maxDownload) {
        const message = `the pack is larger than maxDownload (${maxDownload})`;
        throw new GitpackError(message, { code: "too-large" });
      }
      onProgress?.({ phase: "download", done });
    });
    return { format, ...received };
  }

  /** @param {Api.Pack} previous @param {Ref} ref @param {Uint8Array} [thin] */
  async #update(previous, ref, thin) {
    const format = previous.objectFormat;
    try {
      if (thin) return await this.#bundle(format, ref, thin, true);
    } catch (error) {
      if (!hasCode(error, "missing-base")) throw error;
    }
    try {
      const whole = await update(previous, thin, ref.id, this.extent.depth, this.settings);
      return await this.#bundle(format, ref, whole);
    } catch (error) {
      // A server that leaves out more than it may costs a larger download, and not the fetch. So
      // does a host that has no writer.
      if (!hasCode(error, "missing-base", "not-found", "corrupt", "module")) throw error;
      return this.run();
    }
  }

  /**
   * Verifies that a pack has all that was asked for, and makes it a bundle.
   * @param {Api.ObjectFormat} format @param {Ref} ref @param {Uint8Array} bytes
   * @param {boolean} [mayBeThin] Whether the server was told of an earlier commit.
   */
  async #bundle(format, ref, bytes, mayBeThin = false) {
    const { onProgress, signal } = this.options;
    const { depth, filter } = this.extent;
    /** @param {number} done @param {number} total */
    const onIndexing = (done, total) => {
      signal?.throwIfAborted();
      onProgress?.({ phase: "index", done, total });
    };
    const opening = { objectFormat: format, onProgress: onIndexing };
    const reader = await read(toSource(bytes), opening, this.settings);
    const { prerequisites, isShort } = walk(new Pack(reader), ref.id, this.extent);
    if (isShort && mayBeThin) {
      throw new GitpackError("the pack lacks a commit", { code: "missing-base" });
    }
    const contents = { format, prerequisites, refs: [ref], filter };
    const header = await writeHeader(contents, this.settings.modules);
    const pack = new Pack(reader, header, filter ? this.#promisor(format) : undefined);
    depths.set(pack, depth);
    if (filter) promising.add(pack);
    return pack;
  }

  /** @param {Api.ObjectFormat} format */
  #promisor(format) {
    /** As git does, it takes a directory without its files. @param {string[]} ids */
    const download = async ([ref, ...more]) => {
      const question = { ref, more, depth: 1, filter: "blob:none" };
      return (await this.#download(format, question, () => {})).bytes ?? new Uint8Array();
    };
    return new Promisor(download, format, this.settings);
  }
}
