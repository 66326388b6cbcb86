// The library's session, in the module that src/fetch.rs describes.

import { concat, decoder } from "./bytes.js";
import { GitpackError, hasCode } from "./error.js";
import { Instance } from "./instance.js";
import { load } from "./modules.js";
import { Rows } from "./rows.js";

/** @import {Modules, ObjectFormat} from "../gitpack.js" */
/** @import {GitRequest, Remote} from "./remote.js" */
/** @import {Secrets} from "./secrets.js" */

/**
 * @typedef {object} Question
 * @property {string} ref Or an id.
 * @property {number} depth With 0 the ref is only looked up.
 * @property {string} [atHand] The commit whose objects the server may leave out.
 * @property {string} [filter]
 * @property {string[]} [more] Further ids.
 */

/** The most that the module takes at once. */
const PIECE = 64 * 1024;

/** @param {Uint8Array} bytes */
function* inPieces(bytes) {
  for (let at = 0; at < bytes.length; at += PIECE) yield bytes.subarray(at, at + PIECE);
}

export class Session {
  #instance;
  #ref;

  /** @param {Instance} instance @param {ObjectFormat} format @param {string} ref */
  constructor(instance, format, ref) {
    this.#instance = instance;
    this.#ref = ref;
    this.format = format;
  }

  /** @param {Modules} modules @param {ObjectFormat} format @param {Question} question */
  static async start(modules, format, { ref, depth, atHand = "", filter = "", more = [] }) {
    const instance = await Instance.create(await load(modules, "fetch"));
    instance.call("fetch", [ref, atHand, filter, more.join("\n")], format === "sha256", depth);
    return new Session(instance, format, ref);
  }

  /**
   * The ref's full name and id, the server's pack if it sent one, and whether the commit is at hand.
   * @param {Remote} remote @param {(size: number) => void} onPack Told how much of the pack has come.
   */
  async download(remote, onPack) {
    /** @type {Uint8Array[]} */
    const pieces = [];
    let size = 0;
    for (let request; (request = this.#request());) {
      const complete = await this.#receive(remote, request, (piece) => {
        pieces.push(piece);
        onPack((size += piece.length));
      });
      // Only a pack from a server without side bands may end so, and `finish` tells.
      if (!complete) break;
    }
    const [row] = new Rows(this.#instance.call("finish"), this.format);
    return {
      ref: { name: row.name || "HEAD", id: row.id },
      bytes: row.number(1) ? concat(pieces) : undefined,
      isAtHand: Boolean(row.number(2)),
    };
  }

  /** @returns {GitRequest | undefined} */
  #request() {
    const bytes = this.#instance.call("request");
    const end = bytes.findIndex((byte, at) => byte === 10 && bytes[at + 1] === 10);
    if (end < 0) return undefined;
    const [method, path, replyType, ...rest] = decoder.decode(bytes.subarray(0, end)).split("\n");
    /** @type {[string, string][]} */
    const headers = [];
    for (let at = 0; at < rest.length; at += 2) headers.push([rest[at], rest[at + 1]]);
    return { method, path, replyType, headers, body: bytes.slice(end + 2) };
  }

  /**
   * Tells whether the reply was complete.
   * @param {Remote} remote @param {GitRequest} request @param {(piece: Uint8Array) => void} onPack
   */
  async #receive(remote, request, onPack) {
    for await (const received of remote.send(request)) {
      for (const piece of inPieces(received)) {
        const answer = this.#take(piece, remote.secrets);
        if (answer.length > 1) onPack(answer.subarray(0, -1));
        if (answer.at(-1)) return true;
      }
    }
    return false;
  }

  /** @param {Uint8Array} piece @param {Secrets} secrets */
  #take(piece, secrets) {
    try {
      return this.#instance.call("receive", [piece]);
    } catch (error) {
      if (hasCode(error, "not-found", "ambiguous")) throw this.#aboutRef(error);
      const words = hasCode(error, "server") && secrets.quote(this.#instance.call("words"));
      throw words ? new GitpackError(`${error.message}: ${words}`, error) : error;
    }
  }

  /** Nothing is wrong with the reply, so the message has no offset. @param {GitpackError} error */
  #aboutRef({ code, message }) {
    const isEmpty = code === "not-found" && this.#ref === "HEAD";
    const cause = `${message.replace(/^.* offset \d+: /, "")}: ${this.#ref}`;
    const empty = "HEAD names no commit: the repository is empty, or lacks that branch";
    return new GitpackError(isEmpty ? empty : cause, { code });
  }
}
