// What `open` and `fetchPack` give: a pack, and the objects and files in it.

import { ID_LENGTH } from "./bytes.js";
import { entriesOf } from "./entries.js";
import { GitpackError, hasCode } from "./error.js";
import { readHeader } from "./header.js";
import { expanded, fullNames, isPrefix, onlyOne, unknownName, wholeId } from "./names.js";
import { readByRanges, sizeOf } from "./ranges.js";
import { read } from "./reader.js";
import { checkPath, commitOf, entryOf, fileId, headerOf, tagOf, treeOf } from "./replies.js";
import { repositoryOf } from "./repository/packed.js";
import { Rows } from "./rows.js";
import { bytesOf, fill, sourceFrom, toSource } from "./source.js";

/** @import {Input, Options, Path} from "../gitpack.js" */
/** @import {Header} from "./header.js" */
/** @import {Argument} from "./instance.js" */
/** @import {Promisor} from "./promisor.js" */
/** @import {Reader} from "./reader.js" */
/** @import {Repository} from "./repository/repository.js" */
/** @import {Settings} from "./settings.js" */

/** @param {Input} input @param {Options} options @param {Settings} settings */
export async function openPack(input, { objectFormat, onProgress, idx }, settings) {
  if (objectFormat !== undefined && !Object.hasOwn(ID_LENGTH, objectFormat)) {
    throw new RangeError('objectFormat must be "sha1" or "sha256"');
  }
  const source = toSource(input);
  if (source.size === 0)
    throw new GitpackError("the file is empty", { code: "truncated", offset: 0 });
  const opening = { objectFormat, onProgress, idx: idx === undefined ? idx : toSource(idx) };
  const header = await readHeader(source, objectFormat, settings.modules);
  if (!header) return new Pack(await read(source, opening, settings));
  const pack = sourceFrom(source, header.bytes.length);
  return new Pack(await read(pack, { ...opening, objectFormat: header.format }, settings), header);
}

/** gitpack.d.ts describes the members. */
export class Pack {
  #reader;
  #header;
  #promisor;
  /** @type {Map<string, string>} */
  #refs;
  /** @type {Repository | undefined} */
  #repository;

  /**
   * @param {Reader} reader @param {Header} [header] If the pack is in a bundle.
   * @param {Promisor} [promisor] If a filter has left objects with a server.
   */
  constructor(reader, header, promisor) {
    this.#reader = reader;
    this.#header = header?.bytes ?? new Uint8Array();
    this.#promisor = promisor;
    this.objectFormat = reader.format;
    this.checksum = reader.checksum;
    this.count = reader.count;
    this.start = this.#header.length;
    this.prerequisites = header?.prerequisites ?? [];
    this.filter = header?.filter;
    this.refs = header?.refs ?? [];
    this.#refs = new Map(this.refs.map(({ name, id }) => [name, id]));
  }

  get head() {
    let id = this.#refs.get("HEAD") ?? this.refs.at(0)?.id;
    try {
      while (id && this.header(id).kind === "tag") id = this.readTag(id).target;
    } catch (error) {
      // A tag may name a commit that the bundle builds on.
      if (!hasCode(error, "not-found")) throw error;
    }
    return id;
  }

  get memorySize() {
    return this.#reader.store.instance.memorySize + (this.#repository?.memorySize ?? 0);
  }

  /** @returns {Repository} */
  get repository() {
    return (this.#repository ??= repositoryOf(this, this.#reader, this.#promisor));
  }

  bytes() {
    const { source } = this.#reader;
    const bytes = new Uint8Array(this.start + source.size);
    bytes.set(this.#header);
    fill(source, bytes.subarray(this.start), 0, "pack");
    return bytes;
  }

  idx() {
    const { idx, store } = this.#reader;
    return idx ? bytesOf(idx, idx.size, "idx") : store.ask("idx");
  }

  *objects() {
    const end = this.#reader.source.size - ID_LENGTH[this.objectFormat];
    yield* entriesOf(this.#rows("objects"), this.count, end);
  }

  /** @param {string} name */
  resolve(name) {
    const format = this.objectFormat;
    const id = wholeId(name, format) ?? this.#refNamed(name);
    if (id) return id;
    if (isPrefix(name, format)) {
      const found = expanded(name, this.#rows("expand", name));
      if (found) return found;
    } else if (this.start === 0) {
      const message = "not an object id or a prefix of one, and a bare pack has no refs";
      throw new GitpackError(message, { code: "invalid" });
    }
    throw unknownName(name, format);
  }

  /** @param {string} name */
  header(name) {
    return headerOf(this.#rows("header", this.resolve(name)));
  }

  /** @param {string} name */
  read(name) {
    return this.#content(this.resolve(name), false);
  }

  /** @param {string} name */
  readCommit(name) {
    return commitOf(this.#rows("commit", this.resolve(name)));
  }

  /** @param {string} name */
  readTag(name) {
    const id = this.resolve(name);
    return tagOf(id, this.#rows("tag", id));
  }

  /** @param {string} root @param {Path} path */
  find(root, path) {
    return entryOf(this.#rows("find", this.resolve(root), checkPath(path)));
  }

  /** @param {string} root @param {Path} path */
  readFile(root, path) {
    return this.#content(fileId(this.find(root, path)), true);
  }

  /** @param {string} root @param {Path} [path] */
  readTree(root, path = "") {
    return treeOf(this.#rows("tree", this.find(root, path).id));
  }

  /** @param {string} root @param {Path} path */
  stream(root, path) {
    return this.repository.stream(root, path);
  }

  /** @param {string} name */
  #refNamed(name) {
    for (const group of fullNames(name)) {
      const ids = group.map((full) => this.#refs.get(full));
      const id = onlyOne(name, ids);
      if (id) return id;
    }
    return undefined;
  }

  /** @param {string} id @param {boolean} isFile */
  #content(id, isFile) {
    const { store, idx } = this.#reader;
    try {
      // Indexing has made room for every base. Without that, a large one is better read in pieces.
      if (!idx) return store.ask("content", [id], isFile, Infinity);
      return store.instance.call("content", [id], isFile, Infinity);
    } catch (error) {
      if (!(idx && error instanceof GitpackError && error.needed)) throw this.#explain(error);
    }
    return readByRanges(store.instance, id, sizeOf(this.header(id), isFile));
  }

  /** @param {string} question @param {Argument[]} args */
  #rows(question, ...args) {
    try {
      return new Rows(this.#reader.store.ask(question, args), this.objectFormat);
    } catch (error) {
      throw this.#explain(error);
    }
  }

  /** @param {unknown} error */
  #explain(error) {
    if (!this.filter || !hasCode(error, "not-found") || !error.lacksObject) return error;
    const how = this.#promisor ? ": `repository` has the same calls, and fetches it" : "";
    const message = `${error.message}, since the filter ${this.filter} may have left it out${how}`;
    return new GitpackError(message, error);
  }
}
