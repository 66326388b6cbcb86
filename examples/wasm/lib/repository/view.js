// A repository as one list of packs has it: the modules that read it, and their calls.

import { Instance } from "../instance.js";
import { load, moduleName } from "../modules.js";
import { Rows } from "../rows.js";
import { Workspace } from "../settings.js";
import { Store } from "../store.js";
import { changed } from "./file.js";
import { Files } from "./files.js";
import { once } from "./once.js";

/** @import {ObjectFormat} from "../../gitpack.js" */
/** @import {Argument} from "../instance.js" */
/** @import {Role} from "../modules.js" */
/** @import {Settings} from "../settings.js" */
/** @import {CheckedStorage} from "./storage.js" */

/**
 * @typedef {object} Refs
 * @property {(view: View, fullNames: string[]) => Promise<(string | undefined)[]>} find
 * @property {(view: View) => Promise<{name: string, id: string}[]>} list
 */

/**
 * Where a repository comes from: a server's or a bucket's files, or one pack.
 * @typedef {object} Origin
 * @property {string} name For messages.
 * @property {ObjectFormat} format
 * @property {Settings} settings
 * @property {CheckedStorage} storage
 * @property {number} cacheSize
 * @property {() => Promise<string[]>} packs Their paths, without `.pack`.
 * @property {boolean} hasLooseObjects
 * @property {Refs} refs
 * @property {() => Promise<{shallow: Argument, prerequisites: Argument}>} ends Of the history, with
 *   an id on each line.
 * @property {{stemOf(id: string): string | undefined, fetch(id: string): Promise<void>}} [promisor]
 */

/** The call that starts a job. @typedef {[string, Argument[], ...(number | boolean)[]]} Start */

/** Ends the jobs of iterators that were dropped half way. Not every host has it. */
const abandoned =
  globalThis.FinalizationRegistry &&
  new FinalizationRegistry((/** @type {() => void} */ close) => close());

export class View {
  /** @type {string[]} Packs that are listed, and are not there. */
  gone = [];
  /** @type {Map<string, Promise<Store>>} */
  #stores = new Map();
  /** @type {Instance[]} */
  #instances = [];
  #packCount = 0;
  #packSize = 0;
  /** @type {WeakMap<Store, {count: number, free: number[]}>} The numbers of jobs. */
  #jobs = new WeakMap();
  /** @type {string | undefined} The shallow commits that the history module has been given. */
  #shallow;

  /** @param {Origin} origin @param {string[]} stems */
  constructor(origin, stems) {
    this.origin = origin;
    this.stems = stems;
    this.files = new Files(origin);
  }

  /** @param {Origin} origin @param {string[]} stems */
  static async open(origin, stems) {
    const view = new View(origin, stems);
    const packs = stems.map((stem) => view.files.pack(stem));
    const exist = await Promise.all(packs.map(([, idx]) => idx.exists()));
    view.gone = packs.filter((_, at) => !exist[at]).map(([, idx]) => idx.path);
    // The pack with the most objects is the likeliest to have one.
    const found = packs.filter((_, at) => exist[at]);
    found.sort(([, a], [, b]) => Number(b.size) - Number(a.size));
    view.files.add(found.flat());
    view.#packCount = found.length;
    // No pack has been read yet. An `.idx` is smaller than its pack.
    view.#packSize = Number(found.at(0)?.[1].size ?? 0);
    return view;
  }

  get memorySize() {
    return this.#instances.reduce((sum, { memorySize }) => sum + memorySize, 0);
  }

  /** An instance of its own, whose memory goes when it is dropped. @param {Role} role */
  async newStore(role) {
    const { settings, format } = this.origin;
    const instance = await Instance.forRole(settings.modules, role, format, this.files);
    const workspace = new Workspace(settings, this.#packSize);
    instance.call(moduleName(role, format), [], workspace.size, this.#packCount);
    return new Store(instance, workspace);
  }

  /** The instance that all calls share. @param {Role} role */
  store(role) {
    return once(this.#stores, role, async () => {
      const store = await this.newStore(role);
      this.#instances.push(store.instance);
      return store;
    });
  }

  /** The module for reftables, which reads no objects. */
  reftables() {
    return once(this.#stores, "reftable", async () => {
      const { settings } = this.origin;
      const instance = await Instance.create(await load(settings.modules, "reftable"), this.files);
      return new Store(instance, new Workspace(settings, 0));
    });
  }

  /** The history module, once it has the commit-graph. */
  ancestry() {
    return once(this.#stores, "ancestry", async () => {
      const [store, ends, layers] = await Promise.all([
        this.store("history"),
        this.origin.ends(),
        this.#graph(),
      ]);
      this.#shallow = String(ends.shallow);
      const args = [ends.shallow, ends.prerequisites];
      await this.ask(store, "ancestry", args, this.files.add(layers), layers.length);
      return store;
    });
  }

  /** The same for a new walk. It fails if a fetch has since moved where the history ends. */
  async currentAncestry() {
    if (this.#shallow !== undefined && this.#shallow !== String((await this.origin.ends()).shallow))
      throw changed("shallow", "has been replaced");
    return this.ancestry();
  }

  /** As in git, a lone file comes before a chain, of which the layers before a missing one count. */
  async #graph() {
    const lone = this.files.file("objects/info/commit-graph", true);
    const [isLone, chain = ""] = await Promise.all([
      lone.exists(),
      this.origin.storage.whole("objects/info/commit-graphs/commit-graph-chain"),
    ]);
    if (isLone) return [lone];
    const layers = Array.from(
      await this.ask(await this.store("history"), "chain", [chain]),
      ({ id }) => this.files.file(`objects/info/commit-graphs/graph-${id}.graph`),
    );
    const exist = await Promise.all(layers.map((layer) => layer.exists()));
    return layers.slice(0, [...exist, false].indexOf(false));
  }

  /**
   * Makes a call whose reply is rows.
   * @param {Store} store @param {string} name @param {Argument[]} args
   * @param {(number | boolean)[]} numbers
   */
  ask(store, name, args, ...numbers) {
    return this.files.complete(
      () => new Rows(store.ask(name, args, ...numbers), this.origin.format),
    );
  }

  /**
   * The same, to the module that reads refs and objects.
   * @param {string} name @param {Argument[]} args @param {(number | boolean)[]} numbers
   */
  async read(name, args, ...numbers) {
    return this.ask(await this.store("repository"), name, args, ...numbers);
  }

  /**
   * What `decode` makes of each reply of a job.
   * @template T @param {Store} store @param {Start} start @param {(rows: Rows) => T} decode
   */
  async gather(store, start, decode) {
    const all = [];
    for await (const reply of this.job(store, start, (job) => store.ask("next", [], job))) {
      all.push(decode(new Rows(reply, this.origin.format)));
    }
    return all;
  }

  /**
   * Starts a job of src/cursors.rs, and gives what `step` gives for it until that is empty.
   * @template {{length: number}} T
   * @param {Store} store @param {Start} start @param {(number: number) => T} step
   */
  async *job(store, [name, args, ...numbers], step) {
    const jobs = this.#jobs.get(store) ?? { count: 0, free: [] };
    this.#jobs.set(store, jobs);
    const number = jobs.free.pop() ?? jobs.count++;
    const close = closer(store, jobs.free, number);
    const token = {};
    abandoned?.register(token, close, token);
    try {
      store.ask(name, args, number, ...numbers);
      for (let reply; (reply = await this.files.complete(() => step(number))).length > 0;) {
        yield reply;
      }
    } finally {
      abandoned?.unregister(token);
      close();
    }
  }
}

/**
 * It is made out here, so that it does not keep the job's iterator alive.
 * @param {Store} store @param {number[]} free @param {number} number
 */
const closer = (store, free, number) => () => {
  store.ask("close", [], number);
  free.push(number);
};
