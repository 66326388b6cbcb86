// Requests to a repository's server: redirects, the caller's headers and signal, and why one failed.

import { readAddress } from "./address.js";
import { concat } from "./bytes.js";
import { GitpackError, because } from "./error.js";
import { Secrets, WORDS } from "./secrets.js";

/** @import {HttpOptions} from "../gitpack.js" */

/**
 * @typedef {object} HttpRequest
 * @property {string} method
 * @property {[string, string][]} headers
 * @property {Uint8Array<ArrayBuffer>} [body]
 * @property {string[]} leave The headers that a page needs the server's leave to send.
 */

/**
 * Where a request goes. The caller's headers go along until a redirect leaves their origin.
 * @typedef {{url: URL, isTrusted: boolean}} Target
 */

/** As many as `fetch` follows. */
const MOST_REDIRECTS = 20;

/** @type {boolean | undefined} */
let isInBrowser;

/** Only a browser keeps this header from a script. A `location` is no sign: a worker in Deno has one. */
const inBrowser = () =>
  (isInBrowser ??= !new Request("http://localhost/", { headers: { Cookie: "a" } }).headers.has(
    "Cookie",
  ));

/** @param {Response} response */
export const isRedirect = ({ status, type }) =>
  type === "opaqueredirect" || (status >= 300 && status < 400);

/** @param {Response} response */
export const typeOf = ({ headers }) =>
  headers.get("Content-Type")?.split(";")[0].trim().toLowerCase();

/** Ends a transfer that nothing reads. @param {Response} response */
export function discard({ body }) {
  if (body?.locked === false) body.cancel().catch(() => {});
}

export class Http {
  /** @type {Headers} The caller's. */
  #headers;
  #fetch;
  #signal;

  /** @param {string | URL} address @param {HttpOptions} options */
  constructor(address, { fetch = globalThis.fetch, headers, signal }) {
    const { base, headers: all } = readAddress(address, headers);
    this.#headers = all;
    this.#fetch = fetch;
    this.#signal = signal;
    /** The repository's URL. */
    this.base = base;
    /** That URL for messages. */
    this.shown = base;
    this.secrets = new Secrets(all);
  }

  /** Later requests are no part of the call that the signal was for. */
  dropSignal() {
    this.#signal = undefined;
  }

  /**
   * Follows redirects, and gives the last response with where it came from. That is not left to
   * `fetch`, which would take most of the caller's headers along to another origin.
   * @param {Target} target @param {HttpRequest} request
   * @param {(url: URL) => boolean} [isDeadEnd] A redirect to such a URL is the last response.
   */
  async follow(target, request, isDeadEnd = () => false) {
    for (let count = 0; count <= MOST_REDIRECTS; count++) {
      let response = await this.respond(target, request);
      let next = isRedirect(response) && response.headers.get("Location");
      if (response.type === "opaqueredirect") {
        // A browser tells where a redirect leads only by going there.
        response = await this.respond(target, request, "follow");
        next = response.url;
      }
      if (!next) {
        // The caller's `fetch` may follow redirects, whatever it is asked.
        if (response.redirected) target = this.#move(target, response.url);
        return { response, target, hasMoved: count > 0 || response.redirected };
      }
      discard(response);
      target = this.#move(target, next, isDeadEnd);
      if (isDeadEnd(target.url)) return { response, target, hasMoved: true };
    }
    throw new GitpackError(`${this.shown} redirects too many times`, { code: "network" });
  }

  /**
   * Where a redirect leads, if it may be followed or need not be.
   * @param {Target} from @param {string} location @param {(url: URL) => boolean} [isDeadEnd]
   * @returns {Target}
   */
  #move({ url: from, isTrusted }, location, isDeadEnd) {
    const to = URL.canParse(location, from.href) ? new URL(location, from) : undefined;
    if (!to || !(["https:", from.protocol].includes(to.protocol) || isDeadEnd?.(to))) {
      throw this.redirectError(location);
    }
    const url = new URL(to.origin + to.pathname + to.search);
    return { url, isTrusted: isTrusted && to.origin === from.origin };
  }

  /** @param {Target} target @param {HttpRequest} request @param {RequestRedirect} redirect */
  async respond({ url, isTrusted }, request, redirect = "manual") {
    const { method, body } = request;
    const headers = new Headers(request.headers);
    const own = isTrusted ? [...this.#headers] : [];
    // A browser either ignores it, or needs the server's leave to send it.
    if (inBrowser()) headers.delete("User-Agent");
    for (const [name, value] of own) {
      // The one header that `fetch` itself keeps from another origin.
      if (redirect === "manual" || name === "authorization") headers.set(name, value);
    }
    /** @type {RequestInit} */
    const init = { method, redirect, headers: Object.fromEntries(headers) };
    if (method === "POST") init.body = body;
    // A browser's cache would give stale refs, and have the ranges of one file wait for each other.
    if (inBrowser() && headers.has("Range")) init.cache = "no-store";
    try {
      return await this.#request(url.href, init);
    } catch (cause) {
      this.#signal?.throwIfAborted();
      const isCors = cause instanceof TypeError && (await this.#answersOpaquely(url));
      if (!isCors) throw this.#networkError(cause);
      throw this.#corsError(cause, [...request.leave, ...own.map(([name]) => name)]);
    }
  }

  /** @param {string} url @param {RequestInit} init */
  #request(url, init) {
    this.#signal?.throwIfAborted();
    // Not as a method: the platform's `fetch` refuses any `this` of ours.
    const fetch = this.#fetch;
    return this.#unlessAborted(fetch(url, { ...init, signal: this.#signal }));
  }

  /**
   * A browser hides why a request failed. If one that CORS does not govern succeeds, CORS is why.
   * @param {URL} url
   */
  async #answersOpaquely(url) {
    if (!inBrowser() || url.origin === location.origin) return false;
    try {
      await this.#request(url.href, { method: "HEAD", mode: "no-cors", credentials: "omit" });
      return true;
    } catch {
      this.#signal?.throwIfAborted();
      return false;
    }
  }

  /**
   * A response's body. Leaving the loop ends the transfer.
   * @param {Response} response @returns {AsyncGenerator<Uint8Array, void, void>}
   */
  async *pieces(response) {
    const reader = response.body?.getReader?.();
    try {
      // Some stand-ins for `fetch` have no streams.
      if (!reader) return yield new Uint8Array(await this.#unlessAborted(response.arrayBuffer()));
      for (;;) {
        const { done, value } = await this.#unlessAborted(reader.read());
        if (done) return;
        yield value;
      }
    } catch (cause) {
      this.#signal?.throwIfAborted();
      throw this.#networkError(cause);
    } finally {
      reader?.cancel().catch(() => {});
    }
  }

  /** A response's body, as far as the first piece past `most` bytes. @param {Response} response @param {number} most */
  async body(response, most) {
    const pieces = [];
    let size = 0;
    for await (const piece of this.pieces(response)) {
      pieces.push(piece);
      if ((size += piece.length) > most) break;
    }
    return concat(pieces);
  }

  /**
   * The caller's `fetch` may take no notice of the signal.
   * @template T @param {Promise<T>} promise @returns {Promise<T>}
   */
  #unlessAborted(promise) {
    const signal = this.#signal;
    return new Promise((resolve, reject) => {
      const abort = () => reject(signal?.reason);
      if (signal?.aborted) abort();
      signal?.addEventListener("abort", abort);
      Promise.resolve(promise)
        .then(resolve, reject)
        .finally(() => signal?.removeEventListener("abort", abort));
    });
  }

  /** @param {Response} response @param {Target} target @param {string} [what] The file that was asked for. */
  async statusError(response, { isTrusted }, what) {
    const { status } = response;
    const isText = typeOf(response) === "text/plain";
    const body = isText ? await this.body(response, WORDS).catch(() => {}) : discard(response);
    this.#signal?.throwIfAborted();
    if (isRedirect(response)) {
      const message = `${this.shown} redirects a request that cannot be: give the URL that it has moved to`;
      return new GitpackError(message, { code: "http", status: status || undefined });
    }
    const words = body ? this.secrets.quote(body) : "";
    const answer = `${this.shown} answered with status ${status}${what ? ` for ${what}` : ""}`;
    const lacksLogin = status === 401 && !(isTrusted && this.#headers.has("Authorization"));
    const hint = lacksLogin ? " (give this URL, with an Authorization header)" : "";
    return new GitpackError(answer + (words && `: ${words}`) + hint, { code: "http", status });
  }

  /** @param {string} location */
  redirectError(location) {
    const shown = this.secrets.hide(location.split("?")[0]);
    const message = `${this.shown} redirects to ${shown}, which is no repository or is not secure`;
    return new GitpackError(message, { code: "server" });
  }

  /** @param {unknown} thrown */
  #networkError(thrown) {
    const cause = this.secrets.cleanse(thrown);
    // Node.js keeps the telling part one level down.
    const detail = because(cause) + because(cause instanceof Error && cause.cause);
    const message = `the connection to ${this.shown} failed${detail}`;
    return new GitpackError(message, { code: "network" }, { cause });
  }

  /** @param {unknown} cause @param {string[]} headers */
  #corsError(cause, headers) {
    const message =
      `the browser refused the reply of ${this.shown} by the rules of CORS. Have that server send ` +
      `"Access-Control-Allow-Origin: ${location.origin}" and "Access-Control-Allow-Headers: ` +
      `${headers.join(", ")}", also with an error and in reply to OPTIONS, or reach it through a ` +
      "proxy on this page's origin";
    return new GitpackError(message, { code: "cors" }, { cause: this.secrets.cleanse(cause) });
  }
}
