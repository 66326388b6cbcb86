// A limit on how many jobs go on at once.

export class Turns {
  #free;
  /** @type {Set<() => void>} In the order in which they came. */
  #waiting = new Set();

  /** @param {number} count */
  constructor(count) {
    this.#free = count;
  }

  /** Waits for a turn. Whoever takes one must `give` it back. @returns {Promise<void>} */
  async take() {
    if (this.#free > 0) this.#free--;
    else await new Promise((resume) => this.#waiting.add(() => resume(undefined)));
  }

  give() {
    const [next] = this.#waiting;
    if (!next) return void this.#free++;
    this.#waiting.delete(next);
    next();
  }
}
