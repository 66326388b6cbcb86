// Holds one pack or repository, off the page's thread, and answers the page's requests about it.

import { brief, findPaths, newest } from "./commits.js";
import { GitpackError, blobSource, fetchPack, open, openRepository } from "./lib/index.js";
import { survey } from "./survey.js";

/** @import {Commit, Pack, Repository, TreeEntry} from "../gitpack.js" */

/** Bytes downloaded, or the percentage indexed. @typedef {{phase: "download" | "index", amount: number}} Step */
/** What a hosted repository has cost. @typedef {{requests: number, bytes: number}} Traffic */

const LISTED_COMMITS = 200;
const ENTRIES_AT_ONCE = 250;
const COMMITS_AT_ONCE = 20;
const LARGEST_PREVIEW = 16 * 1024 * 1024;
const PREVIEWED = 64 * 1024;
const SEARCH_MS = 5000;

/** @type {Pack} Unless a hosted repository is open. */
let pack;
/** @type {Repository | undefined} */
let hosted;
/** @type {string[]} The newest come first. */
let commits = [];
/** @type {{id: string, entries: TreeEntry[]} | undefined} */
let listed;
/** @type {AsyncGenerator<Commit, void> | undefined} */
let log;

/** @type {Step | undefined} */
let shown;

const objects = () => hosted ?? pack;

/** Tells the page, unless nothing that it shows has changed. @param {Step} step */
function report(step) {
  if (step.phase === shown?.phase && step.amount === shown.amount) return;
  postMessage({ step: (shown = step) });
}

/** @param {number} done @param {number} total */
const reportIndexing = (done, total) =>
  report({ phase: "index", amount: Math.floor((100 * done) / total) });

/** What the page shows of a new pack. @param {number} size @param {number} started @param {boolean} isFetched */
function summarize(size, started, isFetched) {
  const seconds = (performance.now() - started) / 1000;
  const { commits: all, ...figures } = survey(pack, size - pack.start);
  const first = newest(pack, all, LISTED_COMMITS);
  commits = [...first, ...all.map(({ id }) => id)];
  const { objectFormat, checksum, start, refs, prerequisites, memorySize } = pack;
  const isBundle = start > 0;
  return {
    objectFormat,
    refs,
    commits: first.map((id) => brief(pack.readCommit(id))),
    pack: { checksum, prerequisites, memorySize, size, seconds, isBundle, isFetched, ...figures },
  };
}

/** @param {string} url @param {string} ref @param {number} depth */
async function fetchSmart(url, ref, depth) {
  const started = performance.now();
  let downloaded = 0;
  pack = await fetchPack(url, ref, {
    depth,
    onProgress({ phase, done, total = 1 }) {
      if (phase === "index") return reportIndexing(done, total);
      downloaded = done;
      report({ phase, amount: done - (done % 65536) });
    },
  });
  return summarize(pack.start + downloaded, started, true);
}

/** @param {string} url */
function openHosted(url) {
  /** @type {Traffic} */
  const traffic = { requests: 0, bytes: 0 };
  return openRepository(url, {
    async fetch(url, init) {
      const response = await fetch(url, init);
      traffic.requests++;
      if (init.method === "GET") traffic.bytes += Number(response.headers.get("Content-Length"));
      postMessage({ traffic });
      return response;
    },
  });
}

/** Whether a server that has failed as a Git server may have a repository's plain files. @param {unknown} error */
const mayHostFiles = (error) =>
  error instanceof GitpackError &&
  (error.code === "server"
    ? /smart HTTP/.test(error.message)
    : [403, 404].includes(error.status ?? 0));

/** The size of an entry, or why there is none. @param {string} id */
function sizeInPack(id) {
  try {
    return pack.header(id).size;
  } catch (error) {
    return error instanceof GitpackError && error.lacksObject ? "not in pack" : "cannot be read";
  }
}

const requests = {
  /** @param {File} file */
  async open(file) {
    const started = performance.now();
    pack = await open(blobSource(file), { onProgress: reportIndexing });
    return summarize(file.size, started, false);
  },

  /** From a Git server, or else from one of plain files. @param {string} url @param {string} ref @param {number} depth */
  async fetch(url, ref, depth) {
    try {
      return await fetchSmart(url, ref, depth);
    } catch (error) {
      if (!mayHostFiles(error)) throw error;
      hosted = await openHosted(url).catch((second) => {
        throw second.code === "not-found" || second.code === "http" ? error : second;
      });
    }
    const [id, refs] = await Promise.all([hosted.resolve(ref), hosted.refs().catch(() => [])]);
    const chosen = refs.some(({ name }) => name === ref) ? [] : [{ name: ref, id }];
    const { objectFormat } = hosted;
    return { objectFormat, refs: [...chosen, ...refs], commits: [], chosen: ref, pack: undefined };
  },

  idx: () => pack.idx(),

  bytes: () => pack.bytes(),

  /** @param {string} id */
  read: (id) => objects().read(id),

  /** The id that a name stands for, and its commit if it leads to one. @param {string} name */
  async describe(name) {
    const id = await objects().resolve(name);
    try {
      return { id, commit: brief(await objects().readCommit(id)) };
    } catch (error) {
      if (error instanceof GitpackError && ["wrong-kind", "corrupt"].includes(error.code))
        return { id };
      throw error;
    }
  },

  /** Some entries of a tree, directories first. @param {string} id @param {number} from */
  async list(id, from) {
    const isTree = (/** @type {TreeEntry} */ entry) => Number(entry.mode === 0o40000);
    const all = listed?.id === id ? listed.entries : await objects().readTree(id);
    listed = { id, entries: all.sort((a, b) => isTree(b) - isTree(a)) };
    // In a hosted repository each size would cost requests.
    const entries = all.slice(from, from + ENTRIES_AT_ONCE).map(({ id, mode, name, rawName }) => {
      return {
        id,
        mode,
        name,
        rawName: rawName.slice(),
        size: hosted ? undefined : sizeInPack(id),
      };
    });
    return { entries, total: all.length };
  },

  /** The start of a file, if it is text. @param {string} id */
  async preview(id) {
    const { size } = await objects().header(id);
    if (size === 0) return { text: "", note: "The file is empty." };
    if (size > LARGEST_PREVIEW) return { text: "", note: "The file is too large to show here." };
    const start = (await objects().read(id)).subarray(0, PREVIEWED);
    if (start.includes(0)) return { text: "", note: "The file is binary." };
    const cut = start.length < size;
    const text = new TextDecoder().decode(start, { stream: cut });
    return { text, note: cut ? "This is the start of the file. Save it to see the rest." : "" };
  },

  /** Starts on the commits that have changed a path. @param {string} id @param {Uint8Array} path */
  startLog(id, path) {
    log?.return();
    log = (hosted ?? pack.repository).log(id, { path });
  },

  /** The next of those. */
  async moreOfLog() {
    const own = log;
    const found = [];
    while (own && found.length < COMMITS_AT_ONCE) {
      const { done, value } = await own.next();
      if (done) return { commits: found, isAll: true };
      found.push(brief(value));
    }
    return { commits: found, isAll: false };
  },

  /** Paths for as many of these objects as a short search finds. @param {string[]} ids */
  async paths(ids) {
    /** @type {Map<string, string>} */
    const paths = new Map();
    const search = findPaths(pack, commits, new Set(ids), paths);
    const started = performance.now();
    for (let rested = started; !search.next().done && rested - started < SEARCH_MS;) {
      if (performance.now() - rested < 25) continue;
      // Other requests go first.
      await new Promise((resume) => setTimeout(resume));
      rested = performance.now();
    }
    return paths;
  },
};

/** @typedef {typeof requests} Requests */

/** @param {MessageEvent<{number: number, name: keyof Requests, args: unknown[]}>} event */
self.onmessage = async ({ data: { number, name, args } }) => {
  try {
    const value = await Reflect.apply(requests[name], undefined, args);
    postMessage({ number, value }, { transfer: value instanceof Uint8Array ? [value.buffer] : [] });
  } catch (error) {
    const message = error instanceof Error ? error.message : String(error);
    const { code, status, lacksObject } = error instanceof GitpackError ? error : Object();
    postMessage({ number, error: { message, code, status, lacksObject } });
  }
};
