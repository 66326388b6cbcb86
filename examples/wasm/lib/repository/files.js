// The files that a repository's modules read. A call that meets bytes which are not at hand fails,
// and is made again once they are.

import { GitpackError } from "../error.js";
import { ABSENT, UNREAD } from "../instance.js";
import { Cache } from "./cache.js";
import { File } from "./file.js";
import { once } from "./once.js";
import { Turns } from "./turns.js";

/** @import {Host} from "../instance.js" */
/** @import {Origin} from "./view.js" */

/** The calls that may wait for bytes at once. With more, each would push the others' out of the cache. */
const CALLS_AT_ONCE = 16;
/** A call that asks for the same bytes so often needs more of them at once than the cache holds. */
const MOST_REPEATS = 100;
const REMEMBERED_ABSENT = 4096;

/** @implements {Host} */
export class Files {
  #origin;
  #cache;
  #turns = new Turns(CALLS_AT_ONCE);
  /** @type {Map<number, File>} */
  #files = new Map();
  /** A module keeps blocks by these numbers, so none is given twice. */
  #next = 0;
  /** @type {Map<string, number>} Of loose objects and of fetched packs, by their paths. */
  #numbers = new Map();
  /** @type {Map<string, Promise<void>>} Loose objects that are being asked for. */
  #sought = new Map();
  /** @type {Set<string>} Objects that have no file of their own. */
  #absent = new Set();
  /** @type {Map<string, () => Promise<unknown>>} What the call that is under way has lacked. */
  #lacking = new Map();
  /** @type {string | undefined} The last object that it found nowhere. */
  #missing;

  /** @param {Origin} origin */
  constructor(origin) {
    this.#origin = origin;
    this.#cache = new Cache(origin.cacheSize);
  }

  /** A file that has no number yet. @param {string} path @param {boolean} isReplaced */
  file(path, isReplaced = false) {
    return new File(path, this.#origin.storage, this.#cache, isReplaced);
  }

  /** Numbers files in a row, and gives the first number. @param {File[]} files */
  add(files) {
    files.forEach((file) => this.#files.set(this.#next++, file));
    return this.#next - files.length;
  }

  /** @param {number} first @param {number} count */
  remove(first, count) {
    for (let number = first; number < first + count; number++) {
      this.#files.get(number)?.forget();
      this.#files.delete(number);
    }
  }

  /**
   * Makes a call, as often as it takes. All that one attempt has lacked is fetched together.
   * @template T @param {() => T} call
   */
  async complete(call) {
    /** @type {Map<string, number> | undefined} Set while the call has a turn. */
    let repeats;
    try {
      for (;;) {
        this.#lacking.clear();
        this.#missing = undefined;
        try {
          return call();
        } catch (error) {
          if (this.#lacking.size === 0 && !this.#isPromised(error)) throw this.#explain(error);
        }
        const lacking = [...this.#lacking];
        if (lacking.length === 0) {
          // It waits without a turn, so that any number of objects can share one request.
          if (repeats) this.#turns.give();
          repeats = undefined;
          await this.#origin.promisor?.fetch(String(this.#missing));
          continue;
        }
        if (!repeats) await this.#turns.take();
        repeats ??= new Map();
        for (const [what] of lacking) count(repeats, what);
        await Promise.all(lacking.map(([, fetch]) => fetch()));
      }
    } finally {
      if (repeats) this.#turns.give();
    }
  }

  /** @param {unknown} error */
  #isPromised(error) {
    return error instanceof GitpackError && Boolean(this.#origin.promisor && this.#missing);
  }

  /** @param {unknown} error */
  #explain(error) {
    if (!(error instanceof GitpackError && error.lacksObject && this.#missing)) return error;
    // It may yet be pushed.
    this.#absent.delete(this.#missing);
    return new GitpackError(`the object ${this.#missing} is not in ${this.#origin.name}`, error);
  }

  /** @param {number} number */
  size(number) {
    const { size } = this.#file(number);
    return size ?? this.#lack(number, 0);
  }

  /** @param {number} number @param {number} offset @param {Uint8Array} into */
  read(number, offset, into) {
    return this.#file(number).copy(offset, into) ?? this.#lack(number, offset);
  }

  /** @param {string} id */
  loose(id) {
    if (!this.#origin.hasLooseObjects || this.#absent.has(id)) return ABSENT;
    const path = `objects/${id.slice(0, 2)}/${id.slice(2)}`;
    const number = this.#numbers.get(path);
    if (number !== undefined) return number;
    this.#lacking.set(path, () => once(this.#sought, path, () => this.#seek(id, path)));
    return UNREAD;
  }

  /** @param {string} id @param {string} path */
  async #seek(id, path) {
    const file = this.file(path);
    const exists = await file.exists();
    if (this.#absent.size >= REMEMBERED_ABSENT) this.#absent.clear();
    if (exists) this.#numbers.set(path, this.add([file]));
    else this.#absent.add(id);
    this.#sought.delete(path);
  }

  /** @param {string} id */
  promised(id) {
    const { promisor } = this.#origin;
    const stem = promisor?.stemOf(id);
    if (stem === undefined) {
      this.#missing = id;
      return promisor ? UNREAD : ABSENT;
    }
    const number = this.#numbers.get(stem) ?? this.add(this.pack(stem));
    this.#numbers.set(stem, number);
    return number;
  }

  /** @param {number} number */
  nameOf(number) {
    return this.#origin.hasLooseObjects ? this.#files.get(number)?.path : undefined;
  }

  /** A pack and its `.idx`, in the order that the modules expect. @param {string} stem */
  pack(stem) {
    return [this.file(`${stem}.pack`), this.file(`${stem}.idx`)];
  }

  /** @param {number} number */
  #file(number) {
    return /** @type {File} */ (this.#files.get(number));
  }

  /** @param {number} number @param {number} offset */
  #lack(number, offset) {
    const file = this.#file(number);
    this.#lacking.set(`${file.path} offset ${offset}`, () => file.fetch(offset));
    return UNREAD;
  }
}

/** @param {Map<string, number>} repeats @param {string} what */
function count(repeats, what) {
  const times = (repeats.get(what) ?? 0) + 1;
  repeats.set(what, times);
  if (times <= MOST_REPEATS) return;
  const message = `${what}: the call needs more at once than cacheSize holds`;
  throw new GitpackError(message, { code: "too-large" });
}
