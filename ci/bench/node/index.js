// Whole jobs in Node.js, with the package and with isomorphic-git in turns, each with the pack's `.idx`.
// `node index.js PACK [ROUNDS [PATH [JOB]...]]`; `run` builds and installs first.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

import isomorphicGit from "isomorphic-git";

const [pack, rounds = "1", chosenPath, ...chosenJobs] = process.argv.slice(2);
if (!pack || !(Number(rounds) >= 1)) {
  console.error("usage: ci/bench/node/run PACK [ROUNDS [PATH [JOB]...]]");
  console.error(
    "PACK is the one pack of a bare SHA-1 repository. JOB: file, files, commits, path, index",
  );
  process.exit(2);
}

const source = resolve(dirname(pack), "../..");
/** @param {string[]} args */
const git = (...args) =>
  execFileSync("git", ["--git-dir", source, ...args], { maxBuffer: 1 << 30 })
    .toString()
    .trimEnd()
    .split("\n");

// Only the pack and its index: isomorphic-git has no use for a commit-graph, so neither side gets one.
const gitdir = fs.mkdtempSync(join(tmpdir(), "gitpack-bench-"));
process.on("exit", () => fs.rmSync(gitdir, { recursive: true }));
const idx = pack.replace(/pack$/, "idx");
fs.mkdirSync(join(gitdir, "objects/pack"), { recursive: true });
for (const file of [pack, idx])
  fs.symlinkSync(resolve(file), join(gitdir, "objects/pack", String(file.split("/").at(-1))));
fs.symlinkSync(resolve(pack), join(gitdir, "copy.pack"));

const [commit] = git("rev-parse", "HEAD");
const path =
  chosenPath ?? git("ls-tree", "--name-only", commit).find((name) => /^README/.test(name)) ?? "";
const sizes = git("ls-tree", "-r", "--format=%(objectsize)", commit).filter((size) => size !== "-");

/** @type {Record<string, {label: string, expected: string[]}>} */
const JOBS = {
  file: { label: "One file", expected: git("cat-file", "-s", `${commit}:${path}`) },
  files: { label: `All ${sizes.length} files`, expected: sizes },
  commits: { label: "2,000 commits", expected: git("rev-list", "-2000", commit) },
  path: { label: `The log of ${path}`, expected: git("rev-list", commit, "--", path) },
  index: { label: "Index the pack", expected: [`${fs.statSync(idx).size}`] },
};

/** @param {string} side @param {string} job @returns {{found: string[], seconds: number, mib: number}} */
function measure(side, job) {
  const args = [
    fileURLToPath(new URL("jobs.js", import.meta.url)),
    side,
    job,
    gitdir,
    commit,
    path,
  ];
  return JSON.parse(execFileSync(process.execPath, args, { maxBuffer: 1 << 30 }).toString());
}

console.log(
  `${fs.statSync(pack).size} bytes, Node.js ${process.versions.node}, best of ${rounds}\n`,
);
console.log(
  `| Job | gitpack | isomorphic-git ${isomorphicGit.version()} | Ratio of CPU time |\n|---|--:|--:|--:|`,
);
for (const job of chosenJobs.length > 0 ? chosenJobs : Object.keys(JOBS)) {
  const { label, expected } = JOBS[job];
  const runs = Array.from({ length: Number(rounds) }, () =>
    ["gitpack", "isomorphic-git"].map((side) => measure(side, job)),
  );
  const [ours, theirs] = [0, 1].map(
    (side) => runs.map((run) => run[side]).sort((a, b) => a.seconds - b.seconds)[0],
  );
  assert.deepEqual(ours.found, expected, `${label}: the answer is not git's`);
  const isSame = String(theirs.found.toSorted()) === String(expected.toSorted());
  const note = isSame
    ? ""
    : ` (${theirs.found.length} results, and git has ${expected.length})`;
  const cells = [ours, theirs].map(
    ({ seconds, mib }) => `${seconds.toFixed(3)} s, ${mib.toFixed(0)} MiB`,
  );
  console.log(
    `| ${label} | ${cells.join(" | ")}${note} | ${(theirs.seconds / ours.seconds).toFixed(1)} |`,
  );
}
