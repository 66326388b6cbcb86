// Commits, logs, changes and merge bases, with git as the judge.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { open, openRepository } from "../lib/index.js";
import { MIB, Repository } from "./fixtures.js";
import { PATHS, all, changesOf, commitsOf, lines, tangled } from "./judge.js";
import { hosted } from "./nginx.js";
import { Watched } from "./storage.js";

/** @import {Repository as Opened} from "../gitpack.js" */

/** All walks go on at the same time. @param {Opened} opened @param {Repository} repository @param {string[]} names */
async function assertHistory(opened, repository, names) {
  const logs = [undefined, ".", "src", "./src/net/", "src/../src//net/.", "none", ...PATHS].flatMap((path) =>
    [false, true].map(async (firstParent) => {
      const args = [
        ...(firstParent ? ["--first-parent"] : []),
        names[0],
        "--",
        ...(path ? [path] : []),
      ];
      const ids = (await all(opened.log(names[0], { path, firstParent }))).map(({ id }) => id);
      assert.deepEqual(ids, lines(repository, "rev-list", ...args), args.join(" "));
    }),
  );
  const pairs = names.flatMap((one) =>
    names.map(async (other) => {
      const bases = await opened.mergeBases(one, other);
      assert.deepEqual(bases, lines(repository, "merge-base", "--all", one, other));
      const changes = (await opened.changes(one, other)).map(({ rawPath, ...change }) => {
        assert.equal(Buffer.from(rawPath).toString(), change.path);
        return change;
      });
      assert.deepEqual(changes, changesOf(repository, one, other));
    }),
  );
  await Promise.all([...logs, ...pairs]);
}

const NAMES = ["main", "next", "fix/one", "v1"];
const GRAPH = ["commit-graph", "write", "--changed-paths"];

for (const format of /** @type {const} */ (["sha1", "sha256"])) {
  test(`${format}: history is git's with no graph, a part of one, a chain and a lone file`, async () => {
    const repository = tangled(format);
    const older = repository.text("rev-parse", "main~20");
    for (const [args, input] of /** @type {[string[], string?][]} */ ([
      [["update-server-info"]],
      [[...GRAPH, "--split", "--stdin-commits"], older],
      [[...GRAPH, "--split=no-merge", "--reachable"]],
      [[...GRAPH, "--reachable"]],
    ])) {
      repository.git(args, input);
      const opened = await openRepository(hosted(repository));
      await assertHistory(opened, repository, NAMES);
      assert.deepEqual(await all(opened.log()), commitsOf(repository, "HEAD"));
    }
  });

  test(`${format}: a bundle and a shallow clone have git's history too`, async () => {
    const repository = tangled(format);
    const pack = await open(readFileSync(repository.bundle("--all")));
    await assertHistory(pack.repository, repository, NAMES);
    assert.deepEqual(pack.readCommit("v1"), commitsOf(repository, "-1", "v1")[0]);
    const { tagger, ...tag } = pack.readTag("v1");
    const [id, target] = lines(repository, "rev-parse", "v1", "v1^{}");
    assert.deepEqual(tag, { id, name: "v1", target, kind: "commit", message: "One\n" });
    assert.equal(`${tagger.time}`, repository.text("tag", "--format=%(taggerdate:unix)"));
    const everything = (await pack.repository.changes(null, "main")).map(({ after }) => after?.id);
    assert.deepEqual(everything, lines(repository, "ls-tree", "-r", "--object-only", "main"));

    repository.git(["clone", "--bare", "--depth=9", `file://${repository.dir}`, "shallow"]);
    const shallow = new Repository(format, []);
    shallow.dir = join(repository.dir, "shallow");
    shallow.git(["update-server-info"]);
    const opened = await openRepository(hosted(shallow));
    await assertHistory(opened, shallow, ["main"]);
    for (const change of ["--deepen=5", "--depth=2", "--unshallow"]) {
      shallow.git(["fetch", "-q", change, "origin", "main"]);
      shallow.git(["update-server-info"]);
      await assertHistory(opened, shallow, ["main"]);
    }
  });

  test(`${format}: a log goes on after a garbage collection`, async () => {
    const repository = tangled(format, 1500);
    repository.git([...GRAPH, "--reachable"]);
    const expected = lines(repository, "rev-list", "main");
    const ids = [];
    for await (const { id } of (
      await openRepository(hosted(repository), { cacheSize: MIB })
    ).log()) {
      if (ids.push(id) !== 2) continue;
      repository.add([{ message: "Later", files: { later: "Text" } }]);
      repository.git(["gc", "-q"]);
    }
    assert.deepEqual(ids, expected);
  });
}

test("a path's log reads no commit that the graph's filters rule out", async () => {
  const commits = Array.from({ length: 3000 }, (_, at) => ({
    message: `${at}`,
    files: { [at % 1000 ? `other/${at % 50}` : "wanted"]: `${at}` },
  }));
  const repository = new Repository("sha1", commits);
  repository.git(["update-server-info"]);
  async function bytesOfPack() {
    const storage = new Watched(repository);
    const log = await all((await openRepository(storage)).log("main", { path: "wanted" }));
    assert.deepEqual(log, commitsOf(repository, "main", "--", "wanted"));
    return storage.reads.reduce((sum, { path, size }) => sum + (/pack$/.test(path) ? size : 0), 0);
  }
  const without = await bytesOfPack();
  repository.git([...GRAPH, "--reachable"]);
  assert.ok((await bytesOfPack()) < without / 4);
});

test("a commit in another encoding has the text that git shows", async () => {
  const repository = tangled("sha1", 20);
  const [tree] = lines(repository, "rev-parse", "main^{tree}");
  const who = "Ren\xe9 <r@example.com> 1 -0030";
  const text = `tree ${tree}\nauthor ${who}\ncommitter ${who}\nencoding ISO-8859-1\n\nCaf\xe9\n`;
  const args = ["hash-object", "-w", "-t", "commit", "--stdin"];
  const id = repository.git(args, Buffer.from(text, "latin1")).toString().trim();
  const opened = await openRepository(hosted(repository));
  assert.deepEqual([await opened.readCommit(id)], commitsOf(repository, id));
  assert.deepEqual(await opened.mergeBases(id, "main"), []);
  await assert.rejects(opened.log(tree).next(), { code: "wrong-kind" });
});

test("a log that is left gives its memory back", async () => {
  const opened = await openRepository(hosted(tangled("sha1")));
  async function glance() {
    for await (const commit of opened.log("main", { path: "src" })) return commit;
    return assert.fail("the log is empty");
  }
  await glance();
  const { memorySize } = opened;
  for (let round = 0; round < 1000; round++) await glance();
  assert.equal(opened.memorySize, memorySize);
});
