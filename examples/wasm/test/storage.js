// A directory as a storage of the user's own, which tests can watch and disturb.

import { closeSync, openSync, readSync, statSync } from "node:fs";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";

/** @import {Storage} from "../gitpack.js" */

/** @implements {Storage} */
export class Watched {
  /** @type {{path: string, size: number, round: number}[]} Reads that overlap have one round. */
  reads = [];
  /** @type {(path: string) => void} */
  before = () => {};
  #dir;
  #pending = 0;
  #round = 0;

  /** @param {{dir: string}} repository */
  constructor({ dir }) {
    this.#dir = dir;
  }

  /** @param {string} path @param {number} offset @param {number} length */
  async read(path, offset, length) {
    const round = this.#pending++ === 0 ? ++this.#round : this.#round;
    await setImmediate();
    this.#pending--;
    this.before(path);
    const read = { path, size: 0, round };
    this.reads.push(read);
    const file = join(this.#dir, path);
    const status = statSync(file, { throwIfNoEntry: false });
    if (!status?.isFile()) return undefined;
    const bytes = new Uint8Array(length);
    const fd = openSync(file, "r");
    read.size = readSync(fd, bytes, 0, length, offset);
    closeSync(fd);
    return { bytes: bytes.subarray(0, read.size), size: status.size, version: `${status.ino}` };
  }
}
