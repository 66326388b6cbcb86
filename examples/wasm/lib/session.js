// The library's session, in the module that src/fetch.rs describes.

import { ID_LENGTH, concat, decoder, encoder } from "./bytes.js";
import { GitpackError, hasCode } from "./error.js";
import { Instance } from "./instance.js";
import { load } from "./modules.js";
import { Rows } from "./rows.js";

/** @import {ObjectFormat} from "./bytes.js" */
/** @import {Modules} from "./modules.js" */
/** @import {GitRequest, Remote} from "./remote.js" */
/** @import {Secrets} from "./secrets.js" */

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

  /**
   * @param {Modules} modules @param {ObjectFormat} format @param {string} ref
   * @param {string} [atHand] The commit whose objects the server may leave out.
   */
  static async start(modules, format, ref, atHand = "") {
    const instance = await Instance.create(await load(modules, "fetch"));
    const args = [encoder.encode(ref), encoder.encode(atHand)];
    instance.call("fetch", args, Number(format === "sha256"));
    return new Session(instance, format, ref);
  }

  /**
   * The ref's full name and id, and the server's pack unless the commit is the one at hand.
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
    const rows = new Rows(this.#instance.call("finish"), ID_LENGTH[this.format]);
    const ref = { name: decoder.decode(rows.name(0)) || "HEAD", id: rows.id(0) };
    return { ref, bytes: rows.number(0, 1) ? concat(pieces) : undefined };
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
      if (!hasCode(error, "server", "not-found", "ambiguous")) throw error;
      const more =
        error.code === "server" ? secrets.quote(this.#instance.call("words")) : this.#ref;
      throw more ? new GitpackError(`${error.message}: ${more}`, error) : error;
    }
  }
}
