// gitpack for Node.js and browsers: verifies and indexes a pack or a bundle, and reads from it.

import { GitpackError, Instance, ROW, Rows, decoder } from "./instance.js";

export { GitpackError };

/** @typedef {import("./instance.js").Source} Source */
/** @typedef {"sha1" | "sha256"} ObjectFormat */
/** @typedef {"commit" | "tree" | "blob" | "tag"} Kind */

/**
 * @typedef {object} Options
 * @property {ObjectFormat} [objectFormat] Without it, a pack is tried as SHA-1 and then as SHA-256.
 * @property {(done: number, total: number) => void} [onProgress] Called for each thousandth of the
 *   work. It starts again with each try.
 * @property {number} [workspace] Bytes to work in at first: 8 MiB.
 * @property {number} [maxWorkspace] Bytes that large objects may raise that to: 1 GiB.
 */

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
const KINDS = ["commit", "tree", "blob", "tag"];
const ID_LENGTH = { sha1: 20, sha256: 32 };
const MIB = 1024 * 1024;
const LARGEST_WORKSPACE = 2 ** 31 - 1;

const encoder = new TextEncoder();

/** @type {Promise<WebAssembly.Module> | undefined} */
let compiled;

async function compile() {
  const url = new URL("gitpack.wasm", import.meta.url);
  if (url.protocol === "file:") {
    // Not a literal, so that bundlers for browsers leave it alone.
    const fs = await import(`node:${"fs/promises"}`);
    return WebAssembly.compile(await fs.readFile(url));
  }
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url}: status ${response.status}`);
  return WebAssembly.compile(await response.arrayBuffer());
}

/** @param {Uint8Array | ArrayBuffer | Source} input @returns {Source} */
function toSource(input) {
  if (input instanceof ArrayBuffer) return toSource(new Uint8Array(input));
  if (input instanceof Uint8Array) {
    return {
      size: input.length,
      read(into, offset) {
        const bytes = input.subarray(offset, offset + into.length);
        into.set(bytes);
        return bytes.length;
      },
    };
  }
  if (Number.isSafeInteger(input?.size) && input.size >= 0 && typeof input.read === "function") {
    return input;
  }
  throw new TypeError("expected a Uint8Array, an ArrayBuffer or a source with `size` and `read`");
}

/**
 * The workspace to try again with after `error`, which is thrown if none would help.
 * @param {unknown} error @param {number} size @param {number} max
 */
function enlarged(error, size, max) {
  const needed = error instanceof GitpackError && error.needed;
  if (!needed || needed > max || size >= max) throw error;
  return Math.min(Math.max(needed, 2 * size), max);
}

/**
 * Verifies a pack or a bundle in full, and indexes it. The work is done on the calling thread.
 * @param {Uint8Array | ArrayBuffer | Source} input It is read again later, and must not change.
 * @param {Options} [options]
 * @returns {Promise<Pack>}
 * @throws {GitpackError}
 */
export async function open(input, options = {}) {
  const source = toSource(input);
  const { objectFormat, onProgress, maxWorkspace = 1024 * MIB } = options;
  const { workspace: initial = Math.min(8 * MIB, maxWorkspace) } = options;
  if (objectFormat !== undefined && !Object.hasOwn(ID_LENGTH, objectFormat)) {
    throw new RangeError('objectFormat must be "sha1" or "sha256"');
  }
  if (!(1 <= initial && initial <= maxWorkspace && maxWorkspace <= LARGEST_WORKSPACE)) {
    throw new RangeError("workspace must be from 1 to maxWorkspace, and that under 2 GiB");
  }
  const module = await (compiled ??= compile().catch((error) => {
    compiled = undefined;
    throw error;
  }));

  /** @param {ObjectFormat} format @returns {Promise<Pack | Refusal>} */
  async function attempt(format) {
    for (let workspace = initial; ;) {
      let [steps, next] = [0, 0];
      // A new instance each time, since a module cannot give memory back. If the listener throws,
      // the instance is dropped where it stands.
      const instance = await Instance.create(module, source, (done, total) => {
        steps = done;
        if (done < next) return;
        next = Math.min(done + total / 1000, total);
        onProgress?.(done, total);
      });
      try {
        const reply = instance.call((it) => it.open(source.size, format === "sha256", workspace));
        return new Pack(instance, reply, { format, size: source.size, workspace, maxWorkspace });
      } catch (error) {
        if (error instanceof GitpackError && !["too-large", "io"].includes(error.code)) {
          return { error, steps };
        }
        workspace = enlarged(error, workspace, maxWorkspace);
      }
    }
  }

  const first = await attempt(objectFormat ?? "sha1");
  if (first instanceof Pack) return first;
  if (objectFormat) throw first.error;
  const second = await attempt("sha256");
  if (second instanceof Pack) return second;
  throw realFault(first, second);
}

/** @typedef {{error: GitpackError, steps: number}} Refusal */

/**
 * A pack does not say which hash it has. A damaged one is taken to have that under which more of it
 * makes sense.
 * @param {Refusal} sha1 @param {Refusal} sha256
 */
function realFault(sha1, sha256) {
  if (sha1.error.code === "object-format") return sha256.error;
  if (sha1.steps !== sha256.steps) return (sha1.steps > sha256.steps ? sha1 : sha256).error;
  const onlyWiderFits =
    sha1.error.code === "trailing-bytes" &&
    !["trailing-bytes", "truncated", "object-format"].includes(sha256.error.code);
  return (onlyWiderFits ? sha256 : sha1).error;
}

/** A verified pack, as `open` gives it. Ids are in hex. Each method can throw a `GitpackError`. */
export class Pack {
  #instance;
  #idLength;
  #entriesEnd;
  #workspace;
  #maxWorkspace;

  /**
   * @param {Instance} instance
   * @param {Uint8Array} reply
   * @param {{format: ObjectFormat, size: number, workspace: number, maxWorkspace: number}} setup
   */
  constructor(instance, reply, { format, size, workspace, maxWorkspace }) {
    this.#instance = instance;
    this.#idLength = ID_LENGTH[format];
    this.#workspace = workspace;
    this.#maxWorkspace = maxWorkspace;
    const rows = new Rows(reply, this.#idLength);
    const last = reply.length - ROW;
    const marked = (/** @type {number} */ mark) =>
      [...rows.named()].filter((row) => rows.number(row, 1) === mark);

    this.objectFormat = format;
    /** The checksum that the pack ends with. */
    this.checksum = rows.id(last);
    /** The number of entries. */
    this.count = rows.number(last, 2);
    /** Where the pack starts in the input: 0, unless that is a bundle. */
    this.start = rows.number(last, 3);
    /** The commits that a bundle builds on. */
    this.prerequisites = marked(1).map((row) => rows.id(row));
    /** A bundle's refs. */
    this.refs = marked(2).map((row) => ({
      name: decoder.decode(rows.name(row)),
      id: rows.id(row),
    }));
    this.#entriesEnd = size - this.start - this.#idLength;
  }

  /** The bytes of memory that the module has taken. It never shrinks, so this is also the peak. */
  get memorySize() {
    return this.#instance.memorySize;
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
    const offset = (/** @type {number} */ at) =>
      at < this.count ? rows.number(at * ROW, 2) : this.#entriesEnd;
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
    if (mode === 0o40000 || mode === 0o160000 || this.header(id).kind !== "blob") {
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
    return new Rows(this.#ask(question, ...args), this.#idLength);
  }

  /** @param {Question} question @param {(string | Uint8Array)[]} args */
  #ask(question, ...args) {
    const bytes = args.map((arg) => {
      if (typeof arg === "string") return encoder.encode(arg);
      if (arg instanceof Uint8Array) return arg;
      throw new TypeError("expected an id or a path");
    });
    for (;;) {
      try {
        return this.#instance.call((it) => it[question](), bytes);
      } catch (error) {
        const larger = enlarged(error, this.#workspace, this.#maxWorkspace);
        this.#instance.call((it) => it.reserve(larger));
        this.#workspace = larger;
      }
    }
  }
}
