// A repository over smart HTTP: carries a session's requests.

import { GitpackError, hasCode } from "./error.js";
import { Http, discard, typeOf } from "./http.js";

/** @import {HttpOptions} from "../gitpack.js" */
/** @import {HttpRequest, Target} from "./http.js" */

/**
 * @typedef {object} GitRequest
 * @property {string} method
 * @property {string} path What follows the repository's URL.
 * @property {string} replyType
 * @property {[string, string][]} headers
 * @property {Uint8Array<ArrayBuffer>} body
 */

export class Remote {
  #http;
  /** Whether the repository is still at the origin that the caller's headers are for. */
  #isTrusted = true;
  /** Asking for version 2 takes a header, which the server's CORS rules may not allow. */
  #asksForVersion2 = true;

  /** @param {string | URL} address @param {HttpOptions} options */
  constructor(address, options) {
    this.#http = new Http(address, options);
    this.secrets = this.#http.secrets;
  }

  dropSignal() {
    this.#http.dropSignal();
  }

  /**
   * Sends a request, and gives the pieces of its reply. Leaving the loop ends the transfer.
   * @param {GitRequest} request
   */
  async *send(request) {
    const http = this.#http;
    const response = await (request.method === "GET"
      ? this.#first(request)
      : http.respond(this.#target(request), this.#forHttp(request)));
    try {
      if (!response.ok) throw await http.statusError(response, this.#target(request));
      const type = typeOf(response);
      if (request.method === "GET" && type !== request.replyType) {
        const sent = type ? this.secrets.hide(type) : "no type";
        const message = `${http.shown} is not a Git server that speaks smart HTTP: it sent ${sent}`;
        throw new GitpackError(message, { code: "server" });
      }
      yield* http.pieces(response);
    } finally {
      discard(response);
    }
  }

  /**
   * As in git, only the first request may be redirected, and that moves all.
   * @param {GitRequest} request @returns {Promise<Response>}
   */
  async #first(request) {
    const http = this.#http;
    const asksForVersion2 = this.#asksForVersion2;
    try {
      const answer = await http.follow(this.#target(request), this.#forHttp(request));
      if (answer.hasMoved) this.#settleAt(answer.target, request.path, answer.response);
      return answer.response;
    } catch (error) {
      if (!hasCode(error, "cors") || !asksForVersion2) throw error;
      this.#asksForVersion2 = false;
      return this.#first(request);
    }
  }

  /** @param {Target} target The last of the redirects. @param {string} path @param {Response} response */
  #settleAt({ url: { href }, isTrusted }, path, response) {
    if (!href.endsWith(path)) {
      discard(response);
      throw this.#http.redirectError(href);
    }
    this.#isTrusted = isTrusted;
    this.#http.base = href.slice(0, -path.length);
    this.#http.shown = this.secrets.hide(this.#http.base);
  }

  /** @param {GitRequest} request @returns {Target} */
  #target({ path }) {
    return { url: new URL(this.#http.base + path), isTrusted: this.#isTrusted };
  }

  /** @param {GitRequest} request @returns {HttpRequest} */
  #forHttp({ method, headers, body }) {
    const sent = headers.filter(([name]) => this.#asksForVersion2 || name !== "Git-Protocol");
    return { method, headers: sent, body, leave: ["content-type", "git-protocol"] };
  }
}
