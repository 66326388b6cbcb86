// The package's entry. gitpack.d.ts describes it.

import { fetchWith } from "./fetch.js";
import { openPack } from "./pack.js";
import { settle } from "./reader.js";

export { blobSource } from "./blob-source.js";
export { GitpackError } from "./error.js";
export { Pack } from "./pack.js";

/** @import {FetchOptions} from "./fetch.js" */
/** @import {Options} from "./reader.js" */
/** @import {Source} from "./source.js" */

// Bundlers find the files by just this form. Without `import.meta.url`, only a call fails.
const MODULES = {
  sha1: () => new URL("./sha1.wasm", import.meta.url),
  sha256: () => new URL("./sha256.wasm", import.meta.url),
  fetch: () => new URL("./fetch.wasm", import.meta.url),
};

/** @param {Uint8Array | ArrayBuffer | Source} input @param {Options} [options] */
export async function open(input, options = {}) {
  return openPack(input, settle(options, MODULES));
}

/** @param {string | URL} url @param {string} [ref] @param {FetchOptions} [options] */
export async function fetchPack(url, ref = "HEAD", options = {}) {
  const { workspace, maxWorkspace, modules } = options;
  return fetchWith(url, ref, options, settle({ workspace, maxWorkspace, modules }, MODULES));
}
