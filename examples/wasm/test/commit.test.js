// `commit`, with git as the judge of the bundle and of the id.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { open, openRepository } from "../lib/index.js";
import { Repository, flipped } from "./fixtures.js";
import { commitsOf, tangled } from "./judge.js";
import { hosted } from "./nginx.js";

const author = { name: "Änne", email: "a@example.com", time: 1_800_000_000, offset: -210 };
const draft = { parent: "main", ref: "refs/heads/new", author, message: "Change" };

/** @param {Repository} repository @param {{id: string, bundle: Uint8Array}} made */
function take(repository, { id, bundle }) {
  writeFileSync(join(repository.dir, "new.bundle"), bundle);
  const strict = ["-c", "transfer.fsckObjects=true"];
  repository.git([...strict, "fetch", "new.bundle", "+refs/heads/new:refs/heads/new"]);
  repository.git(["fsck", "--strict"]);
  assert.equal(repository.text("rev-parse", "new"), id);
}

for (const format of /** @type {const} */ (["sha1", "sha256"])) {
  test(`${format}: a commit has the id that git gives the same changes`, async () => {
    const paths = ["a/b", "a/c/d", "a.txt", "file", "old/only"];
    const files = Object.fromEntries(paths.map((path) => [path, path]));
    const repository = new Repository(format, [{ message: "One", files }]);
    const who = "Änne <a@example.com> 1800000000 -0330";
    /** @param {string} branch @param {string} changes */
    const gitCommits = (branch, changes) =>
      repository.git(
        ["fast-import", "--quiet"],
        `commit refs/heads/${branch}\ncommitter ${who}\ndata 7\nChange\nfrom main^0\n${changes}`,
      );
    /** @param {number} mode @param {string} path @param {string} text */
    const put = (mode, path, text) => `M ${mode} inline ${path}\ndata ${text.length}\n${text}\n`;
    gitCommits("main", put(100755, "run", "1"));
    repository.git(["update-server-info"]);

    const made = await (
      await openRepository(hosted(repository))
    ).commit({
      ...draft,
      files: {
        "a/new/ü.txt": "text",
        "a-b": Buffer.from("bytes"),
        "file/below": "",
        file: null,
        "a/c": null,
        "old/only": null,
        run: "2",
        link: { content: "a/b", mode: 0o120000 },
      },
    });
    assert.equal((await open(made.bundle)).readCommit("new").id, made.id);
    take(repository, made);
    const removed = "D file\nD a/c\nD old/only\n";
    const plain =
      put(644, "a/new/ü.txt", "text") + put(644, "a-b", "bytes") + put(644, "file/below", "");
    gitCommits("judged", removed + plain + put(100755, "run", "2") + put(120000, "link", "a/b"));
    assert.equal(made.id, repository.text("rev-parse", "judged"));
  });

  test(`${format}: a first commit, and a thin bundle, are taken by git`, async () => {
    const repository = new Repository(format, []);
    repository.git(["update-server-info"]);
    const opened = await openRepository(hosted(repository));
    const large = randomBytes(200_000);
    const committer = { name: "Bot", email: "bot@example.com" };
    const start = Math.floor(Date.now() / 1000);
    take(repository, await opened.commit({ ...draft, parent: null, committer, files: { large } }));
    const [first] = commitsOf(repository, "new");
    assert.deepEqual([first.parents, first.author, first.committer.name], [[], author, "Bot"]);
    assert.ok(start <= first.committer.time && first.committer.time <= Date.now() / 1000);

    repository.git(["update-server-info"]);
    const files = new Map([["large", flipped(large, 9)]]);
    const made = await opened.commit({ ...draft, parent: "new", files, thin: true });
    assert.ok(made.bundle.length < 1000);
    take(repository, made);
    assert.deepEqual(repository.git(["cat-file", "blob", "new:large"]), files.get("large"));
  });
}

test("what git would refuse is refused", async () => {
  const opened = await openRepository(hosted(tangled("sha1", 20)));
  /** @type {[object, object][]} */
  const faults = [
    ...[".git/config", "a/../b", "a//b", "/a", ""].map(
      (path) =>
        /** @type {[object, object]} */ ([
          { files: { [path]: "" } },
          { name: "GitpackError", message: RegExp(`^${path}: `) },
        ]),
    ),
    [{ files: { none: null } }, { code: "not-found", message: /^none: / }],
    [{ files: { "README.md/below": "" } }, { code: "wrong-kind" }],
    [{ author: { ...author, name: "A <b>" } }, { name: "GitpackError" }],
    [{ author: { ...author, email: "a\nparent" } }, { name: "GitpackError" }],
    [{ ref: "refs/heads/a b" }, { name: "GitpackError" }],
    [{ message: "a\0b" }, { name: "GitpackError" }],
    [{ author: { ...author, time: Date.now() } }, RangeError],
    [{ files: { a: { content: "", mode: 0o777 } } }, RangeError],
    [{ files: { a: undefined } }, TypeError],
    [{ parent: undefined }, TypeError],
    [{ ref: "new" }, TypeError],
  ];
  for (const [fault, expected] of faults) {
    await assert.rejects(opened.commit({ ...draft, files: {}, ...fault }), expected);
  }
});
