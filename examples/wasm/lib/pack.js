// What users hold: a verified pack, and the objects and files in it.

import { ID_LENGTH, decoder, encoder, isBytes } from "./bytes.js";
import { GitpackError, hasCode } from "./error.js";
import { readHeader } from "./header.js";
import { index } from "./reader.js";
import { ROW, Rows } from "./rows.js";
import { fill, sourceFrom, toSource } from "./source.js";

/** @import {Header} from "./header.js" */
/** @import {Reader, Settings} from "./reader.js" */
/** @import {Source} from "./source.js" */

/** @typedef {"commit" | "tree" | "blob" | "tag"} Kind */

/**
 * @typedef {object} PackObject
 * @property {string} id
 * @property {Kind} kind
 * @property {number} size Of its content.
 * @property {number} packedSize Of its entry in the pack.
 * @property {number} offset Where that entry starts.
 * @property {number} depth The number of deltas between it and a whole object.
 */

/**
 * @typedef {object} TreeEntry
 * @property {string} id
 * @property {number} mode 0o40000, 0o100644, 0o100755, 0o120000 or 0o160000.
 * @property {string} name Decoded as UTF-8. It is not safe as a file name, nor as HTML.
 * @property {Uint8Array} rawName
 */

/** @type {readonly Kind[]} By git's numbers, less one. */
export const KINDS = ["commit", "tree", "blob", "tag"];

/** The modules give each mode in its one canonical form. */
const TREE = 0o40000;
export const SUBMODULE = 0o160000;

/** @param {Uint8Array | ArrayBuffer | Source} input @param {Settings} settings */
export async function openPack(input, settings) {
  const source = toSource(input);
  const header = await readHeader(source, settings);
  if (!header) return new Pack(await index(source, settings));
  const pack = sourceFrom(source, header.bytes.length);
  return new Pack(await index(pack, { ...settings, objectFormat: header.format }), header);
}

/** A verified pack, as `open` gives it. Ids are in hex. Each method can throw a `GitpackError`. */
export class Pack {
  #reader;
  #header;

  /** @param {Reader} reader @param {Header} [header] If the pack is in a bundle. */
  constructor(reader, header) {
    this.#reader = reader;
    this.#header = header?.bytes ?? new Uint8Array();
    this.objectFormat = reader.format;
    /** The checksum that the pack ends with. */
    this.checksum = reader.checksum;
    /** The number of entries. */
    this.count = reader.count;
    /** Where the pack starts in the input: 0, unless that is a bundle. */
    this.start = this.#header.length;
    /** The commits that a bundle builds on. */
    this.prerequisites = header?.prerequisites ?? [];
    /** A bundle's refs. */
    this.refs = header?.refs ?? [];
  }

  /** What a bundle's `HEAD` names, or else its first ref, with tags followed. */
  get head() {
    let id = (this.refs.find(({ name }) => name === "HEAD") ?? this.refs.at(0))?.id;
    try {
      while (id && this.header(id).kind === "tag") id = linksOf(this, id, "tag")[0];
    } catch (error) {
      // A tag may name a commit that the bundle builds on.
      if (!hasCode(error, "not-found")) throw error;
    }
    return id;
  }

  /** The bytes of memory that the module has taken. It never shrinks, so this is also the peak. */
  get memorySize() {
    return this.#reader.instance.memorySize;
  }

  /** A copy of the whole pack or bundle, which `open` takes. */
  bytes() {
    const { source } = this.#reader;
    const bytes = new Uint8Array(this.start + source.size);
    bytes.set(this.#header);
    fill(source, bytes.subarray(this.start), 0, "pack");
    return bytes;
  }

  /** The `.idx` that git would write. */
  idx() {
    return this.#ask("idx");
  }

  /**
   * The objects, in the order of the pack.
   * @returns {Generator<PackObject, void>}
   */
  *objects() {
    const rows = this.#rows("objects");
    const end = this.#reader.source.size - ID_LENGTH[this.objectFormat];
    const offset = (/** @type {number} */ at) => (at < this.count ? rows.number(at * ROW, 2) : end);
    const baseOf = (/** @type {number} */ at) => {
      const base = rows.number(at * ROW, 3);
      let [low, high] = [0, this.count];
      while (high - low > 1) {
        const middle = (low + high) >>> 1;
        if (offset(middle) > base) high = middle;
        else low = middle;
      }
      return low;
    };
    // A delta has its base's kind, and that base may come later. Indexing has ruled out cycles.
    const kinds = Uint8Array.from({ length: this.count }, (_, at) => rows.number(at * ROW, 0));
    const depths = new Uint32Array(this.count);
    for (let at = 0; at < this.count; at++) {
      const chain = [];
      let known = at;
      for (; kinds[known] === 0; known = baseOf(known)) chain.push(known);
      chain.reverse().forEach((delta, below) => {
        kinds[delta] = kinds[known];
        depths[delta] = depths[known] + below + 1;
      });
      yield {
        id: rows.id(at * ROW),
        kind: KINDS[kinds[at] - 1],
        size: rows.number(at * ROW, 1),
        packedSize: offset(at + 1) - offset(at),
        offset: offset(at),
        depth: depths[at],
      };
    }
  }

  /** An object's kind and size, without making it. @param {string} id */
  header(id) {
    const rows = this.#rows("header", id);
    return { kind: KINDS[rows.number(0, 0) - 1], size: rows.number(0, 1) };
  }

  /** An object's content, checked against its id. @param {string} id */
  read(id) {
    return this.#ask("content", id);
  }

  /**
   * The entry at `path` below a commit, tag or tree. An empty path is the root tree.
   * @param {string} root @param {string | Uint8Array} path
   */
  find(root, path) {
    const rows = this.#rows("find", root, path);
    return { id: rows.id(0), mode: rows.number(0, 1) };
  }

  /**
   * The content of the file at `path` below a commit, tag or tree.
   * @param {string} root @param {string | Uint8Array} path
   */
  readFile(root, path) {
    const { id, mode } = this.find(root, path);
    if (mode === TREE || mode === SUBMODULE || this.header(id).kind !== "blob") {
      throw new GitpackError("the object is of the wrong kind", { code: "wrong-kind" });
    }
    return this.read(id);
  }

  /**
   * The entries of the directory at `path` below a commit, tag or tree.
   * @param {string} root @param {string | Uint8Array} [path]
   * @returns {TreeEntry[]}
   */
  readTree(root, path = "") {
    const rows = this.#rows("tree", this.find(root, path).id);
    return Array.from(rows.named(), (row) => {
      const rawName = rows.name(row);
      return {
        id: rows.id(row),
        mode: rows.number(row, 1),
        name: decoder.decode(rawName),
        rawName,
      };
    });
  }

  /** @typedef {"idx" | "objects" | "header" | "content" | "find" | "tree"} Question */

  /** @param {Question} question @param {(string | Uint8Array)[]} args */
  #rows(question, ...args) {
    return new Rows(this.#ask(question, ...args), ID_LENGTH[this.objectFormat]);
  }

  /** @param {Question} question @param {(string | Uint8Array)[]} args */
  #ask(question, ...args) {
    const bytes = args.map((arg) => {
      if (typeof arg === "string") return encoder.encode(arg);
      if (isBytes(arg)) return arg;
      throw new TypeError("expected an id or a path");
    });
    return this.#reader.ask(question, bytes);
  }
}

/**
 * The ids that an object starts with: what a tag names, or a commit's tree and parents.
 * @param {Pick<Pack, "read">} pack @param {string} id @param {"tag" | "commit"} kind
 */
export function linksOf(pack, id, kind) {
  const line = `[0-9a-fA-F]{${id.length}}\n`;
  const start = kind === "tag" ? `^object ${line}` : `^tree ${line}(?:parent ${line})*`;
  const lines = new RegExp(start)
    .exec(decoder.decode(pack.read(id)))?.[0]
    .trimEnd()
    .split("\n");
  if (lines) return lines.map((line) => line.slice(-id.length).toLowerCase());
  const message = `object offset 0: the ${kind} is malformed`;
  throw new GitpackError(message, { code: "corrupt", offset: 0 });
}
