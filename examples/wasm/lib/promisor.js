// The objects that a filter has left with the server, fetched when they are first read.

import { GitpackError, hasCode } from "./error.js";
import { read } from "./reader.js";
import { Rows } from "./rows.js";
import { toSource } from "./source.js";

/** @import {ObjectFormat, Source} from "../gitpack.js" */
/** @import {Settings} from "./settings.js" */

/** A pack that has come, and its `.idx`. @typedef {{pack: Source, idx: Source}} Delivery */

/** With more, a request would be larger than some servers take. */
const MOST_AT_ONCE = 10_000;

export class Promisor {
  #download;
  #format;
  #settings;
  /** @type {Map<string, Delivery>} */
  #delivered = new Map();
  /** @type {Map<string, Promise<void>>} */
  #asked = new Map();
  /** @type {{ids: string[], done: Promise<void>} | undefined} What the next request will ask for. */
  #next;

  /**
   * @param {(ids: string[]) => Promise<Uint8Array>} download Gives a pack of these objects.
   * @param {ObjectFormat} format @param {Settings} settings
   */
  constructor(download, format, settings) {
    this.#download = download;
    this.#format = format;
    this.#settings = settings;
  }

  /** @param {string} id */
  deliveryOf(id) {
    return this.#delivered.get(id);
  }

  /** Objects that are asked for before the next turn of the event loop share a request. @param {string} id */
  fetch(id) {
    const done = this.#asked.get(id) ?? this.#ask(id).finally(() => this.#asked.delete(id));
    this.#asked.set(id, done);
    return done;
  }

  /** @param {string} id */
  async #ask(id) {
    const { ids, done } = this.#batch();
    ids.push(id);
    await done.catch((error) => {
      // One id that the server does not know makes it refuse them all.
      if (ids.length === 1 || !hasCode(error, "server")) throw error;
      return this.#take([id]);
    });
    if (this.#delivered.has(id)) return;
    throw new GitpackError(`the server did not send the object ${id}`, { code: "not-found" });
  }

  #batch() {
    if (this.#next && this.#next.ids.length < MOST_AT_ONCE) return this.#next;
    /** @type {string[]} */
    const ids = [];
    const done = new Promise((resolve) => setTimeout(resolve)).then(() => {
      if (this.#next?.ids === ids) this.#next = undefined;
      return this.#take(ids);
    });
    return (this.#next = { ids, done });
  }

  /** @param {string[]} ids */
  async #take(ids) {
    const pack = toSource(await this.#download(ids));
    const { store, count } = await read(pack, { objectFormat: this.#format }, this.#settings);
    const delivery = { pack, idx: toSource(store.ask("idx")) };
    const rows = new Rows(store.ask("objects"), this.#format);
    for (let at = 0; at < count; at++) this.#delivered.set(rows.at(at).id, delivery);
  }
}
