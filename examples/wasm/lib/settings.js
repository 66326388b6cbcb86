// The options that all calls share, and how a workspace grows within them.

import { MIB } from "./bytes.js";
import { GitpackError } from "./error.js";

/** @import {CommonOptions, Modules} from "../gitpack.js" */

/** @typedef {{workspace: number, maxWorkspace?: number, modules: Modules}} Settings */

const LARGEST_WORKSPACE = 2 ** 31 - 1;

/**
 * Checks the options, and fills in the defaults.
 * @param {CommonOptions} options @param {Modules} own @returns {Settings}
 */
export function settle(options, own) {
  const { maxWorkspace } = options;
  const most = maxWorkspace ?? LARGEST_WORKSPACE;
  const { workspace = Math.min(8 * MIB, most) } = options;
  if (!(1 <= workspace && workspace <= most && most <= LARGEST_WORKSPACE)) {
    throw new RangeError("workspace must be from 1 to maxWorkspace, and that under 2 GiB");
  }
  const given = Object.entries(options.modules ?? {}).filter(([, source]) => source !== undefined);
  return { workspace, maxWorkspace, modules: { ...own, ...Object.fromEntries(given) } };
}

/** The size of a workspace, which grows when a module asks for more. */
export class Workspace {
  #max;

  /** @param {Settings} settings @param {number} packSize A few bytes must not claim a gigabyte. */
  constructor({ workspace, maxWorkspace }, packSize) {
    this.size = workspace;
    this.#max = maxWorkspace ?? Math.min(Math.max(64 * packSize, 256 * MIB), 1024 * MIB);
  }

  /**
   * Grows for another try after `error`, which is thrown if none would help. A module asks for a size
   * that is sure to do, and less often does too. So the most that is allowed always gets its try.
   * @param {unknown} error
   */
  grow(error) {
    if (!(error instanceof GitpackError && error.needed)) throw error;
    if (this.size >= this.#max) {
      throw new GitpackError(`${error.message}, and maxWorkspace is ${this.#max}`, error);
    }
    this.size = Math.min(Math.max(error.needed, 2 * this.size), this.#max);
  }
}
