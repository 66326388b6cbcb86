// The bound on the bytes of files that a repository keeps.

/**
 * What one request has brought. Whoever reads from it sets `isUsed`.
 * @typedef {{start: number, bytes: Uint8Array, isUsed: boolean, onDrop(): void}} Run
 */

/** A run of a few bytes takes about this much to keep. */
const OVERHEAD = 512;

export class Cache {
  #size;
  #held = 0;
  /** @type {Set<Run>} The oldest first. One that was used meanwhile goes to the end once more. */
  #runs = new Set();

  /** @param {number} size */
  constructor(size) {
    this.#size = size;
    /** Calls that wait for the network at the same time must not push each other's runs out. */
    this.largestRun = size / 16;
  }

  /** @param {Run} run */
  add(run) {
    this.#held += run.bytes.length + OVERHEAD;
    for (const oldest of this.#runs) {
      if (this.#held <= this.#size) break;
      if (oldest.isUsed) this.#renew(oldest);
      else this.drop(oldest);
    }
    this.#runs.add(run);
  }

  /** @param {Run} run */
  #renew(run) {
    run.isUsed = false;
    this.#runs.delete(run);
    this.#runs.add(run);
  }

  /** @param {Run} run */
  drop(run) {
    if (this.#runs.delete(run)) this.#held -= run.bytes.length + OVERHEAD;
    run.onDrop();
  }
}
