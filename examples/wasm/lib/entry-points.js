// The package's functions, for an entry that knows where its modules are.

import { fetchWith } from "./fetch.js";
import { openPack } from "./pack.js";
import { openStored } from "./repository/stored.js";
import { settle } from "./settings.js";

/** @import * as Api from "../gitpack.js" */

/** @param {Required<Api.Modules>} own */
export const entryPoints = (own) => ({
  /** @param {Api.Input} input @param {Api.Options} [options] */
  async open(input, options = {}) {
    return openPack(input, options, settle(options, own));
  },

  /** @param {string | URL} url @param {string} [ref] @param {Api.FetchOptions} [options] */
  async fetchPack(url, ref = "HEAD", options = {}) {
    return fetchWith(url, ref, options, settle(options, own));
  },

  /** @param {string | URL | Api.Storage} place @param {Api.RepositoryOptions} [options] */
  async openRepository(place, options = {}) {
    return openStored(place, options, settle(options, own));
  },
});
