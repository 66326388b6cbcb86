// A repository over smart HTTP: carries a session's requests, and says why one failed.

import { readAddress } from "./address.js";
import { concat } from "./bytes.js";
import { GitpackError, because } from "./error.js";
import { Secrets, WORDS } from "./secrets.js";

/**
 * @typedef {object} RemoteOptions
 * @property {(url: string, init: RequestInit) => Promise<Response>} [fetch]
 * @property {import("./address.js").GivenHeaders} [headers]
 * @property {AbortSignal} [signal]
 */

/**
 * @typedef {object} GitRequest
 * @property {string} method
 * @property {string} path What follows the repository's URL.
 * @property {string} replyType
 * @property {[string, string][]} headers
 * @property {Uint8Array<ArrayBuffer>} body
 */

/** As many as `fetch` follows. */
const MOST_REDIRECTS = 20;

/** The origin of the page or worker. There is none outside a browser, and so no CORS. */
const pageOrigin = () => globalThis.location?.origin;

/** @param {Response} response */
const isRedirect = ({ status, type }) =>
  type === "opaqueredirect" || (status >= 300 && status < 400);

/** Ends a transfer that nothing reads. @param {Response} response */
function discard({ body }) {
  if (body?.locked === false) body.cancel().catch(() => {});
}

/** Enough of a refusal's text for a message. @param {AsyncIterable<Uint8Array>} pieces */
async function firstWords(pieces) {
  let bytes = new Uint8Array();
  try {
    for await (const piece of pieces) {
      bytes = concat([bytes, piece]);
      if (bytes.length > WORDS) break;
    }
    return bytes;
  } catch {
    return new Uint8Array();
  }
}

export class Remote {
  /** @type {string} */
  #base;
  /** @type {string} `#base` for messages. After a redirect it is the server's text. */
  #shown;
  /** @type {Headers} The caller's, for as long as `#base` has the caller's origin. */
  #headers;
  #fetch;
  #signal;
  /** Asking for version 2 takes a header, which the server's CORS rules may not allow. */
  #asksForVersion2 = true;

  /** @param {string | URL} address @param {RemoteOptions} options */
  constructor(address, { fetch = globalThis.fetch, headers, signal }) {
    ({ base: this.#base, headers: this.#headers } = readAddress(address, headers));
    this.#shown = this.#base;
    this.secrets = new Secrets(this.#headers);
    this.#fetch = fetch;
    this.#signal = signal;
  }

  /**
   * Sends a request, and gives the pieces of its reply. Leaving the loop ends the transfer.
   * @param {GitRequest} request
   */
  async *send(request) {
    const response = await (request.method === "GET"
      ? this.#followRedirects(request)
      : this.#respond(request, this.#base + request.path));
    const pieces = this.#piecesOf(response);
    try {
      const type = response.headers.get("Content-Type")?.split(";")[0].trim().toLowerCase();
      if (!response.ok) {
        const words = type === "text/plain" ? await firstWords(pieces) : new Uint8Array();
        this.#signal?.throwIfAborted();
        throw this.#statusError(response, words);
      }
      if (request.method === "GET" && type !== request.replyType) {
        const sent = type ? this.secrets.hide(type) : "no type";
        const message = `${this.#shown} is not a Git server that speaks smart HTTP: it sent ${sent}`;
        throw new GitpackError(message, { code: "server" });
      }
      yield* pieces;
    } finally {
      await pieces.return();
      discard(response);
    }
  }

  /**
   * As in git, only the first request may be redirected, and that moves all. It is not left to
   * `fetch`, which would take most of the caller's headers along to another origin.
   * @param {GitRequest} request
   */
  async #followRedirects(request) {
    let url = new URL(this.#base + request.path);
    for (let count = 0; count <= MOST_REDIRECTS; count++) {
      let response = await this.#respond(request, url.href);
      let target = isRedirect(response) && response.headers.get("Location");
      if (response.type === "opaqueredirect") {
        // A browser tells where a redirect leads only by going there.
        response = await this.#respond(request, url.href, "follow");
        target = response.url;
      }
      if (!target) {
        // The caller's `fetch` may follow redirects, whatever it is asked.
        if (response.redirected) url = this.#move(url, response.url);
        if (count > 0 || response.redirected) this.#settleAt(url, request.path, response);
        return response;
      }
      discard(response);
      url = this.#move(url, target);
    }
    throw new GitpackError(`${this.#shown} redirects too many times`, { code: "network" });
  }

  /** Where a redirect leads, if it may be followed. @param {URL} from @param {string} target */
  #move(from, target) {
    const to = URL.canParse(target, from.href) ? new URL(target, from) : undefined;
    if (!to || !["https:", from.protocol].includes(to.protocol)) throw this.#redirectError(target);
    if (to.origin !== from.origin) this.#headers = new Headers();
    return new URL(to.origin + to.pathname + to.search);
  }

  /** @param {URL} url The last of the redirects. @param {string} path @param {Response} response */
  #settleAt({ href }, path, response) {
    if (!href.endsWith(path)) {
      discard(response);
      throw this.#redirectError(href);
    }
    this.#base = href.slice(0, -path.length);
    this.#shown = this.secrets.hide(this.#base);
  }

  /**
   * @param {GitRequest} request @param {string} url @param {RequestRedirect} redirect
   * @returns {Promise<Response>}
   */
  async #respond(request, url, redirect = "manual") {
    const { method, body } = request;
    const headers = new Headers(request.headers);
    // A browser either ignores it, or needs the server's leave to send it.
    if (pageOrigin()) headers.delete("User-Agent");
    if (!this.#asksForVersion2) headers.delete("Git-Protocol");
    for (const [name, value] of this.#headers) {
      // The one header that `fetch` itself keeps from another origin.
      if (redirect === "manual" || name === "authorization") headers.set(name, value);
    }
    /** @type {RequestInit} */
    const init = { method, redirect, headers: Object.fromEntries(headers) };
    try {
      return await this.#request(url, method === "GET" ? init : { ...init, body });
    } catch (cause) {
      this.#signal?.throwIfAborted();
      if (!(cause instanceof TypeError && (await this.#answersOpaquely()))) {
        throw this.#networkError(cause);
      }
      if (method !== "GET" || !this.#asksForVersion2) throw this.#corsError(cause);
      this.#asksForVersion2 = false;
      return this.#respond(request, url, redirect);
    }
  }

  /** @param {string} url @param {RequestInit} init */
  #request(url, init) {
    this.#signal?.throwIfAborted();
    // Not as a method: the platform's `fetch` refuses any `this` of ours.
    const fetch = this.#fetch;
    return this.#unlessAborted(fetch(url, { ...init, signal: this.#signal }));
  }

  /** A browser hides why a request failed. If one that CORS does not govern succeeds, CORS is why. */
  async #answersOpaquely() {
    if (!pageOrigin() || new URL(this.#base).origin === pageOrigin()) return false;
    try {
      const url = `${this.#base}/info/refs?service=git-upload-pack`;
      await this.#request(url, { method: "HEAD", mode: "no-cors", credentials: "omit" });
      return true;
    } catch {
      this.#signal?.throwIfAborted();
      return false;
    }
  }

  /** @param {Response} response @returns {AsyncGenerator<Uint8Array, void, void>} */
  async *#piecesOf(response) {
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

  /** @param {Response} response @param {Uint8Array} body */
  #statusError(response, body) {
    const { status } = response;
    if (isRedirect(response)) {
      const message = `${this.#shown} redirects a request that cannot be: give the URL that it has moved to`;
      return new GitpackError(message, { code: "http", status: status || undefined });
    }
    const words = this.secrets.quote(body);
    const parts = [`${this.#shown} answered with status ${status}`, ...(words ? [words] : [])];
    const lacksLogin = status === 401 && !this.#headers.has("Authorization");
    const hint = lacksLogin ? " (give this URL, with an Authorization header)" : "";
    return new GitpackError(parts.join(": ") + hint, { code: "http", status });
  }

  /** @param {string} target */
  #redirectError(target) {
    const shown = this.secrets.hide(target.split("?")[0]);
    const message = `${this.#shown} redirects to ${shown}, which is no repository or is not secure`;
    return new GitpackError(message, { code: "server" });
  }

  /** @param {unknown} thrown */
  #networkError(thrown) {
    const cause = this.secrets.cleanse(thrown);
    // Node.js keeps the telling part one level down.
    const detail = because(cause) + because(cause instanceof Error && cause.cause);
    const message = `the connection to ${this.#shown} failed${detail}`;
    return new GitpackError(message, { code: "network" }, { cause });
  }

  /** @param {unknown} cause */
  #corsError(cause) {
    const headers = ["content-type", "git-protocol", ...this.#headers.keys()].join(", ");
    const message =
      `the browser refused the reply of ${this.#shown} by the rules of CORS. Have that server send ` +
      `"Access-Control-Allow-Origin: ${pageOrigin()}" and "Access-Control-Allow-Headers: ` +
      `${headers}", also in reply to OPTIONS, or reach it through a proxy on this page's origin`;
    return new GitpackError(message, { code: "cors" }, { cause: this.secrets.cleanse(cause) });
  }
}
