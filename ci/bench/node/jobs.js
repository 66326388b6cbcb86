// One side of one job, in a process of its own: `node jobs.js SIDE JOB GITDIR COMMIT PATH`. It prints
// what the job found, its CPU time once the library's JavaScript is imported, and the peak of its memory.

import fs from "node:fs";
import { pathToFileURL } from "node:url";

const [side, job, gitdir, commit, path] = process.argv.slice(2);

const COMMITS = 2000;
const TREE = 0o40000;
const SUBMODULE = 0o160000;

const [pack] = fs.readdirSync(`${gitdir}/objects/pack`).filter((name) => name.endsWith(".pack"));

/** @type {string[]} Each commit's id, or each file's length. Git's must be the same. */
const found = [];
/** @param {Uint8Array} content */
const note = (content) => found.push(`${content.length}`);

/** @typedef {Record<string, () => Promise<unknown>>} Jobs */

/** @returns {Promise<Jobs>} */
async function gitpack() {
  const { open, openRepository } = await import("../../../examples/wasm/lib/index.js");
  const repository = () => openRepository(pathToFileURL(gitdir));
  return {
    file: async () => note(await (await repository()).readFile(commit, path)),
    async files() {
      const opened = await repository();
      /** @param {string} tree */
      async function visit(tree) {
        for (const { id, mode } of await opened.readTree(tree)) {
          if (mode === TREE) await visit(id);
          else if (mode !== SUBMODULE) note(await opened.read(id));
        }
      }
      await visit(commit);
    },
    async commits() {
      for await (const { id } of (await repository()).log(commit)) {
        if (found.push(id) === COMMITS) break;
      }
    },
    async path() {
      for await (const { id } of (await repository()).log(commit, { path })) found.push(id);
    },
    index: async () => note((await open(fs.readFileSync(`${gitdir}/objects/pack/${pack}`))).idx()),
  };
}

/** @returns {Promise<Jobs>} */
async function isomorphicGit() {
  const { default: git } = await import("isomorphic-git");
  const common = { fs, gitdir, cache: {} };
  const list = (/** @type {{oid: string}[]} */ commits) =>
    found.push(...commits.map(({ oid }) => oid));
  return {
    file: async () => note((await git.readBlob({ ...common, oid: commit, filepath: path })).blob),
    async files() {
      /** @param {string} tree */
      async function visit(tree) {
        for (const { oid, type } of (await git.readTree({ ...common, oid: tree })).tree) {
          if (type === "tree") await visit(oid);
          else if (type === "blob") note((await git.readBlob({ ...common, oid })).blob);
        }
      }
      await visit(commit);
    },
    commits: async () => list(await git.log({ ...common, ref: commit, depth: COMMITS })),
    path: async () => list(await git.log({ ...common, ref: commit, filepath: path, force: true })),
    async index() {
      await git.indexPack({ ...common, dir: gitdir, filepath: "copy.pack" });
      note(fs.readFileSync(`${gitdir}/copy.idx`));
    },
  };
}

const jobs = await (side === "gitpack" ? gitpack() : isomorphicGit());
const before = process.cpuUsage();
await jobs[job]();
const { user, system } = process.cpuUsage(before);
const [, peak] = /VmHWM:\s*(\d+)/.exec(fs.readFileSync("/proc/self/status", "utf8")) ?? [];
console.log(JSON.stringify({ found, seconds: (user + system) / 1e6, mib: Number(peak) / 1024 }));
