// What git says of a repository, in the package's terms, and a history that is worth asking about.

import { Repository } from "./fixtures.js";

/** @import {Commit, ObjectFormat} from "../gitpack.js" */

export const PATHS = ["README.md", "src/a.c", "src/b.c", "src/net/tcp.c", "docs/ü.md", "run"];

/**
 * Three branches that merge each other, with clocks that differ and sometimes go back.
 * @param {ObjectFormat} format @param {number} count Of commits.
 */
export function tangled(format, count = 150) {
  const repository = new Repository(format, []);
  let seed = 29;
  const below = (/** @type {number} */ limit) => (seed = (seed * 48271) % 2147483647) % limit;
  const data = (/** @type {string} */ text) => `data ${Buffer.byteLength(text)}\n${text}\n`;
  const branches = ["main", "fix/one", "next"];
  const tips = [1, 1, 1];
  const filler = Array.from({ length: 200 }, () => `${below(1e9)}\n`).join("");
  const script = Array.from({ length: count }, (_, at) => {
    const [own, other] = [at === 0 ? 0 : below(3), below(9)];
    const time = 1_700_000_000 + 60 * at - 200 * Number(below(10) === 0);
    const changes = (at === 0 ? PATHS : [PATHS[below(PATHS.length)]]).map((path) =>
      at > 0 && path !== "README.md" && below(12) === 0
        ? `D ${path}\n`
        : `M ${path === "run" ? 755 : 644} inline ${path}\n${data(`${filler}${below(4)}\n`)}`,
    );
    const lines = [
      `commit refs/heads/${branches[own]}\nmark :${at + 1}\n`,
      `author Änne ${at} <a@example.com> ${time - 86_400} ${["+0530", "-0330"][at % 2]}\n`,
      `committer Test <test@example.com> ${time} +0100\n${data(`Change ${at}\n\nMore.\n`)}`,
      at > 0 ? `from :${tips[own]}\n` : "",
      at > 0 && other < 3 && tips[other] !== tips[own] ? `merge :${tips[other]}\n` : "",
    ];
    tips[own] = at + 1;
    return [...lines, ...changes].join("");
  });
  repository.git(["-c", "fastimport.unpackLimit=0", "fast-import", "--quiet"], script.join(""));
  repository.git(["tag", "-a", "-m", "One", "v1", "main~3"]);
  repository.git(["repack", "-adfq"]);
  return repository;
}

/** @param {string} output */
const linesOf = (output) => (output ? output.split("\n") : []);

/** @param {Repository} repository @param {string[]} args */
export const lines = (repository, ...args) => linesOf(repository.text(...args));

/** What `git log` lists. @param {Repository} repository @param {string[]} args @returns {Commit[]} */
export function commitsOf(repository, ...args) {
  const format = "--format=%H%n%T%n%P%n%an%n%ae%n%ad%n%cn%n%ce%n%cd%n%B";
  const records = repository.git(["log", "-z", "--date=raw", format, ...args]).toString();
  /** @param {string[]} fields */
  function person([name, email, date]) {
    const [time, zone] = date.split(" ").map(Number);
    return { name, email, time, offset: 60 * Math.trunc(zone / 100) + (zone % 100) || 0 };
  }
  return records
    .split("\0")
    .slice(0, -1)
    .map((record) => {
      const [id, tree, parents, ...rest] = record.split("\n");
      return {
        id,
        tree,
        parents: parents ? parents.split(" ") : [],
        author: person(rest),
        committer: person(rest.slice(3)),
        message: rest.slice(6).join("\n"),
      };
    });
}

/** What `git diff-tree -r` lists, without `rawPath`. @param {Repository} repository @param {string} from @param {string} to */
export function changesOf(repository, from, to) {
  const output = repository.text("diff-tree", "-r", "-z", `${from}^{tree}`, `${to}^{tree}`);
  /** @param {string} mode @param {string} id */
  const side = (mode, id) => (Number(mode) ? { id, mode: parseInt(mode, 8) } : undefined);
  return Array.from(output.matchAll(/:(\d+) (\d+) (\w+) (\w+) (\w)\0([^\0]*)\0/g), (match) => ({
    path: match[6],
    status: { A: "added", D: "deleted" }[match[5]] ?? "modified",
    before: side(match[1], match[3]),
    after: side(match[2], match[4]),
  }));
}

/** The id and the content of each file. @param {Repository} repository @param {string} revision */
export function filesOf(repository, revision) {
  const listing = repository.git(["ls-tree", "-rz", revision]).toString("latin1");
  const files = [...listing.matchAll(/\d+ blob (\w+)\t([^\0]*)\0/g)];
  const all = repository.git(["cat-file", "--batch"], files.map(([, id]) => `${id}\n`).join(""));
  let at = 0;
  return files.map(([, id, path]) => {
    const start = all.indexOf("\n", at) + 1;
    const size = Number(all.toString("latin1", at, start).split(" ")[2]);
    at = start + size + 1;
    return { id, path: Buffer.from(path, "latin1"), content: all.subarray(start, start + size) };
  });
}

/** @template T @param {AsyncIterable<T>} items */
export async function all(items) {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}
