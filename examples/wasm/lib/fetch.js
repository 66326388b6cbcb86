// Fetching a ref: a download, and then a snapshot made of it and of the earlier one.

import { MIB } from "./bytes.js";
import { GitpackError, hasCode } from "./error.js";
import { writeHeader } from "./header.js";
import { Pack } from "./pack.js";
import { index } from "./reader.js";
import { Remote } from "./remote.js";
import { Session } from "./session.js";
import { entriesOf, join, walk, wholeEntries } from "./snapshot.js";
import { toSource } from "./source.js";

/** @import {ObjectFormat} from "./bytes.js" */
/** @import {Options, Settings} from "./reader.js" */
/** @import {RemoteOptions} from "./remote.js" */

/** @typedef {{[member in keyof Pack]: Pack[member]}} AnyPack Also one of another copy of this code. */
/** @typedef {AnyPack & {head: string}} FetchedPack */
/** @typedef {{phase: "download" | "index", done: number, total?: number}} FetchProgress */

/**
 * @typedef {RemoteOptions & Pick<Options, "workspace" | "maxWorkspace" | "modules"> & {
 *   previous?: AnyPack,
 *   maxDownload?: number,
 *   onProgress?: (progress: FetchProgress) => void,
 * }} FetchOptions
 */

/** @typedef {{session: Session, ref: {name: string, id: string}, bytes: Uint8Array}} Download */

/**
 * @param {string | URL} url @param {string} ref @param {FetchOptions} options
 * @param {Settings} settings
 */
export async function fetchWith(url, ref, options, settings) {
  const { previous, maxDownload = 1024 * MIB } = options;
  if (typeof ref !== "string") throw new TypeError("expected the name of a ref, or an id");
  if (previous && typeof previous.bytes !== "function") {
    throw new TypeError("previous must be a pack from fetchPack or open");
  }
  if (!(maxDownload > 0)) throw new RangeError("maxDownload must be above 0");
  const fetch = new Fetch(new Remote(url, options), ref, { ...options, maxDownload }, settings);
  const pack = await fetch.run(previous && ifSnapshot(previous));
  options.signal?.throwIfAborted();
  return /** @type {FetchedPack} */ (pack);
}

/** @type {WeakSet<AnyPack>} Those known to have all of their `head`, so that a poll walks no tree. */
const snapshots = new WeakSet();

/** A bare pack names no commit, and a bundle of a range lacks files. @param {AnyPack} pack */
function ifSnapshot(pack) {
  try {
    const { head } = pack;
    if (!head || pack.header(head).kind !== "commit") return undefined;
    if (!snapshots.has(pack)) walk(pack, head);
  } catch (error) {
    if (hasCode(error, "missing-base", "not-found")) return undefined;
    throw error;
  }
  snapshots.add(pack);
  return pack;
}

/**
 * The full name under which `previous` has `ref`, so that no tag can take the place of a branch,
 * nor a branch that of a tag. If it has none or several, `ref` itself.
 * @param {string} ref @param {AnyPack} [previous]
 */
function followed(ref, previous) {
  const names = [ref, `refs/heads/${ref}`, `refs/tags/${ref}`];
  const known = names.filter((name) => previous?.refs.some((it) => it.name === name));
  return known.length === 1 ? known[0] : ref;
}

class Fetch {
  /**
   * @param {Remote} remote @param {string} ref
   * @param {FetchOptions & {maxDownload: number}} options @param {Settings} settings
   */
  constructor(remote, ref, options, settings) {
    this.remote = remote;
    this.options = options;
    this.settings = settings;
    /** @type {ObjectFormat | undefined} The hash, if `ref` is an id. */
    this.pinned = /^[0-9a-f]{40}$/i.test(ref)
      ? "sha1"
      : /^[0-9a-f]{64}$/i.test(ref)
        ? "sha256"
        : undefined;
    this.ref = this.pinned ? ref : followed(ref, options.previous);
  }

  /** @param {AnyPack} [previous] @returns {Promise<AnyPack | undefined>} */
  async run(previous) {
    const format = this.pinned ?? previous?.objectFormat ?? "sha1";
    let { session, ref, bytes } = await this.#download(this.ref, format, previous).catch(
      (error) => {
        if (this.pinned || !hasCode(error, "object-format")) throw error;
        return this.#download(this.ref, format === "sha1" ? "sha256" : "sha1");
      },
    );
    if (!bytes) {
      const [only, another] = previous?.refs ?? [];
      if (only.name === ref.name && only.id === ref.id && !another) return previous;
      // The same commit under another name. Only a tag's own object may be missing.
      ({ bytes } = await this.#download(ref.id, format, previous));
      bytes ??= await join([], format, this.settings.modules);
    }
    const download = { session, ref, bytes };
    try {
      return await this.#snapshot(download);
    } catch (error) {
      // The download's checksum has fitted by now, so its entries are as many as it says.
      const isThin = hasCode(error, "missing-base");
      if (!isThin || previous?.objectFormat !== session.format) throw error;
    }
    try {
      return await this.#snapshot(await this.#complete(download, previous));
    } catch (error) {
      // A server that leaves out more than it may costs a larger download, and not the fetch.
      if (!hasCode(error, "missing-base", "corrupt")) throw error;
      return this.run();
    }
  }

  /** @param {string} ref @param {ObjectFormat} format @param {AnyPack} [previous] */
  async #download(ref, format, previous) {
    const { onProgress, maxDownload } = this.options;
    const atHand = previous?.objectFormat === format ? previous.head : undefined;
    const session = await Session.start(this.settings.modules, format, ref, atHand);
    const received = await session.download(this.remote, (done) => {
      if (done > maxDownload) {
        const message = `the pack is larger than maxDownload (${maxDownload})`;
        throw new GitpackError(message, { code: "too-large" });
      }
      onProgress?.({ phase: "download", done });
    });
    return { session, ...received };
  }

  /** Verifies that a download has all of its commit, and makes it a bundle. @param {Download} download */
  async #snapshot({ session: { format }, ref, bytes }) {
    const reader = await this.#index(bytes, format);
    const { parents } = walk(new Pack(reader), ref.id);
    const pack = new Pack(reader, writeHeader({ format, prerequisites: parents, refs: [ref] }));
    snapshots.add(pack);
    return pack;
  }

  /**
   * The download with what it lacks, and with nothing that only `previous` needed.
   * @param {Download} download @param {AnyPack} previous @returns {Promise<Download>}
   */
  async #complete({ session, ref, bytes }, previous) {
    const packs = [bytes, previous.bytes().subarray(previous.start)];
    const { modules } = this.settings;
    const runs = packs.map((pack) => entriesOf(pack, session.format));
    const joined = await join(runs, session.format, modules);
    const both = new Pack(await this.#index(joined, session.format));
    const entries = await wholeEntries(both, joined, walk(both, ref.id).ids, this.options.signal);
    return { session, ref, bytes: await join([entries], session.format, modules) };
  }

  /** @param {Uint8Array} bytes @param {ObjectFormat} objectFormat */
  #index(bytes, objectFormat) {
    const { onProgress, signal } = this.options;
    return index(toSource(bytes), {
      ...this.settings,
      objectFormat,
      onProgress(done, total) {
        signal?.throwIfAborted();
        onProgress?.({ phase: "index", done, total });
      },
    });
  }
}
