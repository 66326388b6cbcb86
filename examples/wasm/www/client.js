// The page's side of a worker: its requests, as functions that return promises.

/** @import {Requests, Step, Traffic} from "./worker.js" */

/** @typedef {Awaited<ReturnType<Requests["fetch"]>>} Summary */
/** @typedef {NonNullable<Summary["pack"]>} PackSummary */

/** Why a request failed. @typedef {{message: string, code?: string, status?: number, lacksObject?: boolean}} Failure */

export class Client {
  #worker = new Worker(new URL("worker.js", import.meta.url), { type: "module" });
  /** @type {Map<number, {resolve(value: unknown): void, reject(failure: Failure): void}>} */
  #pending = new Map();
  #next = 0;
  /** @type {Traffic} */
  traffic = { requests: 0, bytes: 0 };

  /** @param {(step: Step) => void} onProgress @param {() => void} onTraffic */
  constructor(onProgress, onTraffic) {
    this.#worker.onmessage = ({ data }) => {
      if ("step" in data) return onProgress(data.step);
      if ("traffic" in data) {
        this.traffic = data.traffic;
        return onTraffic();
      }
      const request = this.#pending.get(data.number);
      this.#pending.delete(data.number);
      if (data.error) request?.reject(data.error);
      else request?.resolve(data.value);
    };
    this.#worker.onerror = ({ message = "the worker did not start" }) => {
      this.#pending.forEach(({ reject }) => reject({ message }));
    };
  }

  /**
   * @template {keyof Requests} K
   * @param {K} name
   * @param {Parameters<Requests[K]>} args
   * @returns {Promise<Awaited<ReturnType<Requests[K]>>>}
   */
  ask(name, ...args) {
    return new Promise((resolve, reject) => {
      this.#pending.set(this.#next, { resolve, reject });
      this.#worker.postMessage({ number: this.#next++, name, args });
    });
  }

  /** Stops the worker where it is. Requests that are under way never settle. */
  close() {
    this.#worker.onmessage = null;
    this.#worker.terminate();
  }
}
