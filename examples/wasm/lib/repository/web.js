// A web server's plain files, read by ranges.

import { GitpackError } from "../error.js";
import { Http, discard, typeOf } from "../http.js";

/** @import {HttpOptions, Storage} from "../../gitpack.js" */
/** @import {HttpRequest} from "../http.js" */

/** A file's path as a part of a URL. A ref's name may have a `#` or a `%`. @param {string} path */
const escaped = (path) => path.split("/").map(encodeURIComponent).join("/");

/** Where a server sends a request for a directory, as `refs/heads/fix` is beside `fix/this`. */
const isDirectory = (/** @type {URL} */ url) => url.pathname.endsWith("/");

/** @implements {Storage} */
export class WebStorage {
  #http;
  #largestWhole;
  /** @type {Map<string, number>} Of files whose server does not let a page see `Content-Range`. */
  #sizes = new Map();

  /**
   * @param {string | URL} address @param {HttpOptions} options
   * @param {number} largestWhole The most to take from a server that ignores ranges.
   */
  constructor(address, options, largestWhole) {
    this.#http = new Http(address, options);
    this.#largestWhole = largestWhole;
    this.name = this.#http.shown;
  }

  /** @param {string} path @param {number} offset @param {number} length */
  async read(path, offset, length) {
    const response = await this.#ask(path, "GET", `bytes=${offset}-${offset + length - 1}`);
    if (!response) return undefined;
    const { status, headers } = response;
    const version = headers.get("ETag") ?? headers.get("Last-Modified") ?? undefined;
    if (status === 416) {
      discard(response);
      // The file is empty, or has become shorter.
      return { bytes: new Uint8Array(), size: 0, version };
    }
    if (status !== 206) return { ...(await this.#whole(path, response)), version };

    const bytes = await this.#http.body(response, length);
    const range = headers.get("Content-Range");
    const [, start = offset, size] = /^bytes (\d+)-\d+\/(\d+)$/.exec(range ?? "") ?? [];
    if (Number(start) !== offset || bytes.length > length) {
      throw this.#refusal(`sent another range of ${path} than it was asked for`);
    }
    if (size) return { bytes, size: Number(size), version };
    if (bytes.length < length) return { bytes, size: offset + bytes.length, version };
    if (offset === 0 || !this.#sizes.has(path)) this.#sizes.set(path, await this.#sizeOf(path));
    return { bytes, size: Number(this.#sizes.get(path)), version };
  }

  /**
   * The response for a file, unless there is no such file.
   * @param {string} path @param {string} method @param {string} range
   */
  async #ask(path, method, range) {
    const http = this.#http;
    const start = { url: new URL(`${http.base}/${escaped(path)}`), isTrusted: true };
    /** @type {HttpRequest} */
    const request = { method, headers: [["Range", range]], leave: ["range"] };
    const { response, target } = await http.follow(start, request, isDirectory);
    const { status } = response;
    if (status === 404 || status === 410 || isDirectory(target.url)) return discard(response);
    if (!response.ok && status !== 416) throw await http.statusError(response, target, path);
    if (response.ok && typeOf(response) === "text/html" && !path.endsWith(".html")) {
      discard(response);
      throw this.#refusal(`sent a web page for ${path}, where a missing file needs status 404`);
    }
    return response;
  }

  /** A range from the start also keeps the server from compressing. @param {string} path */
  async #sizeOf(path) {
    const size = (await this.#ask(path, "HEAD", "bytes=0-"))?.headers.get("Content-Length");
    if (size && /^\d+$/.test(size)) return Number(size);
    throw this.#refusal(`does not tell the size of ${path}`);
  }

  /** @param {string} path @param {Response} response One that has no range. */
  async #whole(path, response) {
    const most = this.#largestWhole;
    const isLarger = Number(response.headers.get("Content-Length")) > most;
    const bytes = isLarger ? discard(response) : await this.#http.body(response, most);
    if (bytes && bytes.length <= most) return { bytes, size: bytes.length };
    throw this.#refusal(`ignores ranges, and ${path} is larger than half of cacheSize (${most})`);
  }

  /** @param {string} what */
  #refusal(what) {
    return new GitpackError(`${this.name} ${what}`, { code: "server" });
  }
}
