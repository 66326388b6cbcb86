// What `openRepository` gives. gitpack.d.ts describes the members.

import { GitpackError, hasCode } from "../error.js";
import { expanded, fullNames, isPrefix, onlyOne, unknownName, wholeId } from "../names.js";
import {
  checkPath,
  commitOf,
  commitsOf,
  entryOf,
  fileId,
  headerOf,
  tagOf,
  treeOf,
} from "../replies.js";
import { checkCommit, writeCommit } from "./commit.js";
import { contentOf, piecesOf } from "./content.js";
import { once } from "./once.js";
import { View } from "./view.js";

/** @import {Change, Commit, CommitOptions, LogOptions, Path} from "../../gitpack.js" */
/** @import {Rows} from "../rows.js" */
/** @import {Origin} from "./view.js" */

/** How often one call starts again on a repository that changes under it. */
const MOST_RENEWALS = 3;

export class Repository {
  #origin;
  /** @type {View | undefined} */
  #view;
  /** @type {Map<View | undefined, Promise<View>>} The view that is being opened after each. */
  #opening = new Map();
  /** @type {Map<string, Promise<string>>} */
  #names = new Map();

  /** @param {Origin} origin @param {View} [view] */
  constructor(origin, view) {
    this.#origin = origin;
    this.#view = view;
    this.objectFormat = origin.format;
  }

  get memorySize() {
    return this.#view?.memorySize ?? 0;
  }

  refresh() {
    this.#names = new Map();
  }

  refs() {
    return this.#run((view) => this.#origin.refs.list(view));
  }

  /** @param {string} name */
  async resolve(name) {
    const id = wholeId(name, this.objectFormat);
    return id ?? once(this.#names, name, () => this.#run((view) => this.#lookUp(view, name)));
  }

  /** @param {string} name */
  header(name) {
    return this.#about(name, async (view, id) => headerOf(await view.read("header", [id])));
  }

  /** @param {string} name */
  read(name) {
    return this.#about(name, (view, id) => contentOf(view, id, false));
  }

  /** @param {string} name */
  readCommit(name) {
    return this.#about(name, async (view, id) => commitOf(await view.read("commit", [id])));
  }

  /** @param {string} name */
  readTag(name) {
    return this.#about(name, async (view, id) => tagOf(id, await view.read("tag", [id])));
  }

  /** @param {string} root @param {Path} path */
  find(root, path) {
    return this.#about(root, (view, id) => find(view, id, path));
  }

  /** @param {string} root @param {Path} path */
  readFile(root, path) {
    return this.#about(root, async (view, id) =>
      contentOf(view, fileId(await find(view, id, path)), true),
    );
  }

  /** @param {string} root @param {Path} [path] */
  readTree(root, path = "") {
    return this.#about(root, async (view, id) =>
      treeOf(await view.read("tree", [(await find(view, id, path)).id])),
    );
  }

  /** @param {string} root @param {Path} path @returns {ReadableStream<Uint8Array<ArrayBuffer>>} */
  stream(root, path) {
    const pieces = this.#pieces(root, path);
    /** @type {UnderlyingDefaultSource<Uint8Array<ArrayBuffer>>} */
    const source = {
      async pull(controller) {
        const { done, value } = await pieces.next();
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: async () => void (await pieces.return()),
    };
    return new ReadableStream(source, { highWaterMark: 0 });
  }

  /** @param {string} root @param {Path} path */
  async *#pieces(root, path) {
    const id = fileId(await this.find(root, path));
    yield* this.#inTurn((view) => piecesOf(view, id));
  }

  /** @param {string} [name] @param {LogOptions} [options] @returns {AsyncGenerator<Commit, void>} */
  async *log(name = "HEAD", { path = "", firstParent = false } = {}) {
    const hasPath = checkPath(path).length > 0;
    const wanted = typeof path === "string" ? normalized(path) : path;
    const tip = await this.#tip(name);
    const batches = this.#inTurn(async function* (view) {
      const store = await view.ancestry();
      const step = (/** @type {number} */ job) => commitsOf(store.ask("next", [], job));
      yield* view.job(store, ["log", [tip, wanted], hasPath, !firstParent], step);
    });
    for await (const batch of batches) for (const commit of batch) yield commit;
  }

  /** @param {string} one @param {string} other */
  async mergeBases(one, other) {
    const tips = await Promise.all([this.#tip(one), this.#tip(other)]);
    return this.#run(async (view) =>
      view.gather(await view.ancestry(), ["bases", tips], ([{ id }]) => id),
    );
  }

  /** @param {string | null} from @param {string | null} to */
  async changes(from, to) {
    const sides = await Promise.all(
      [from, to].map(async (name) => (name === null ? "" : (await this.find(name, "")).id)),
    );
    return this.#run(async (view) =>
      view.gather(await view.store("history"), ["changes", sides], changeOf),
    );
  }

  /** @param {CommitOptions} options */
  async commit(options) {
    const draft = checkCommit(options);
    const parent = draft.parent === null ? "" : (await this.readCommit(draft.parent)).id;
    return this.#run((view) => writeCommit(view, parent, draft));
  }

  /** @param {View} view @param {string} name */
  async #lookUp(view, name) {
    const { format, refs, hasLooseObjects } = this.#origin;
    for (const group of fullNames(name)) {
      const id = onlyOne(name, await refs.find(view, group));
      if (id) return id;
    }
    if (name === "HEAD") {
      const causes = "is empty, lacks that branch, or is a Git server, which needs fetchPack";
      const message = `HEAD names no commit: ${this.#origin.name} ${causes}`;
      throw new GitpackError(message, { code: "not-found" });
    }
    if (!isPrefix(name, format)) throw unknownName(name, format);
    const id = expanded(name, await view.read("expand", [name]));
    if (id) return id;
    const error = unknownName(name, format, hasLooseObjects ? " in a pack" : "");
    throw new GitpackError(error.message, { ...error, lacksObject: true });
  }

  /** The commit that a walk starts from. The commit-graph is opened meanwhile. @param {string} name */
  async #tip(name) {
    const [commit] = await Promise.all([
      this.#about(name, async (view, id) => view.ask(await view.store("history"), "commit", [id])),
      this.#run((view) => view.currentAncestry()),
    ]);
    return commitOf(commit).id;
  }

  /** @template T @param {string} name @param {(view: View, id: string) => Promise<T>} job */
  async #about(name, job) {
    const id = await this.resolve(name);
    return this.#run((view) => job(view, id));
  }

  /** Runs a job, and again if the repository has changed under it. @template T @param {(view: View) => Promise<T>} job */
  async #run(job) {
    for (let renewals = 0; ; renewals++) {
      const view = this.#view ?? (await this.#renew(undefined));
      try {
        return await job(view);
      } catch (error) {
        await this.#recover(view, error, renewals);
      }
    }
  }

  /**
   * The same for a job that gives its result in pieces. What has been given is not given again.
   * @template {{length: number, slice(start: number): T}} T
   * @param {(view: View) => AsyncIterable<T>} job @returns {AsyncGenerator<T, void>}
   */
  async *#inTurn(job) {
    let given = 0;
    for (let renewals = 0; ; renewals++) {
      const view = this.#view ?? (await this.#renew(undefined));
      let seen = 0;
      try {
        for await (const piece of job(view)) {
          const known = given - seen;
          seen += piece.length;
          if (seen <= given) continue;
          given = seen;
          yield known > 0 ? piece.slice(known) : piece;
        }
        return;
      } catch (error) {
        await this.#recover(view, error, renewals);
      }
    }
  }

  /** Throws `error`, unless a new view may do better. @param {View} view @param {unknown} error @param {number} renewals */
  async #recover(view, error, renewals) {
    const lacksObject = error instanceof GitpackError && error.lacksObject;
    if (!(lacksObject || hasCode(error, "changed")) || renewals === MOST_RENEWALS) throw error;
    const stems = await this.#origin.packs();
    if (!lacksObject || String(stems) !== String(view.stems)) return this.#renew(view, stems);
    if (!this.#origin.hasLooseObjects) throw error;
    const advice = view.gone.length
      ? `, whose list of packs has ${view.gone[0]}, which is not there: run git update-server-info`
      : ". If git finds it, run git update-server-info, or repack what alternates hold";
    throw new GitpackError(error.message + advice, error);
  }

  /** The view after `stale`. Calls that fail together share it. @param {View | undefined} stale @param {string[]} [stems] */
  async #renew(stale, stems) {
    if (this.#view && this.#view !== stale) return this.#view;
    const open = async () => View.open(this.#origin, stems ?? (await this.#origin.packs()));
    const view = await once(this.#opening, stale, open);
    if (this.#view === stale) this.#view = view;
    this.#opening.delete(stale);
    return view;
  }
}

/** @param {View} view @param {string} root @param {Path} path */
const find = async (view, root, path) => entryOf(await view.read("find", [root, checkPath(path)]));

/** A log's path without `.`, `..` and empty names, as git takes it. @param {string} path */
function normalized(path) {
  /** @type {string[]} */
  const names = [];
  for (const name of path.split("/")) {
    if (name === ".." && !names.pop()) throw new RangeError("the path leads out of the repository");
    if (!["", ".", ".."].includes(name)) names.push(name);
  }
  return names.join("/") + (names.length > 0 && /\/\.{0,2}$/.test(path) ? "/" : "");
}

/** @param {Rows} rows @returns {Change} */
function changeOf([path, ...sides]) {
  const [before, after] = sides.map((row) =>
    row.number(1) ? { id: row.id, mode: row.number(1) } : undefined,
  );
  const status = before && after ? "modified" : after ? "added" : "deleted";
  return { path: path.name, rawPath: path.rawName, status, before, after };
}
