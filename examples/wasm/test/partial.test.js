// `fetchPack` with a depth and with a filter, against `git http-backend`.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { fetchPack, open } from "../lib/index.js";
import { Repository, assertFiles } from "./fixtures.js";
import { serve } from "./git-server.js";
import { all, filesOf, lines, tangled } from "./judge.js";

/** @import {Pack} from "../gitpack.js" */

/** Checks that a pack has what git's own clone has. @param {Pack} pack @param {Repository} repository @param {number} depth */
async function assertDepth(pack, repository, depth) {
  const clone = new Repository(pack.objectFormat, []);
  const bound = depth < Infinity ? [`--depth=${depth}`] : [];
  clone.git(["fetch", "--no-tags", ...bound, `file://${repository.dir}`, "main:main"]);
  const expected = lines(clone, "rev-list", "--objects", "--no-object-names", "main");
  assert.deepEqual(Array.from(pack.objects(), ({ id }) => id).sort(), expected.sort());
  const log = (await all(pack.repository.log("main"))).map(({ id }) => id);
  assert.deepEqual(log.sort(), lines(clone, "rev-list", "main").sort());
  writeFileSync(join(repository.dir, "fetched.bundle"), pack.bytes());
  repository.git(["bundle", "verify", "-q", "fetched.bundle"]);
}

for (const format of /** @type {const} */ (["sha1", "sha256"])) {
  for (const old of [false, true]) {
    const label = `${format}, protocol ${old ? 0 : 2}`;

    test(`${label}: a depth brings the commits of git's clone, also in an update`, async (t) => {
      const repository = tangled(format, 40);
      repository.add([{ message: "Large", files: { large: randomBytes(100_000) } }]);
      repository.add([1, 2, 3, 4].map((it) => ({ message: "Small", files: { small: `${it}` } })));
      const { url, sent } = await serve(t, repository, { old });
      let previous = await fetchPack(url, "main");
      for (const depth of [2, 9, Infinity]) {
        previous = await fetchPack(url, "main", { previous, depth });
        await assertDepth(previous, repository, depth);
        repository.add([{ message: "More", files: { more: `${depth}` } }]);
        sent();
        previous = await fetchPack(url, "main", { previous, depth });
        assert.ok(sent() < 50_000);
        await assertDepth(previous, repository, depth);
        const stored = await open(previous.bytes());
        assert.equal(await fetchPack(url, "main", { previous: stored, depth }), stored);
      }
    });

    test(`${label}: a filter leaves files out, and those that are read come together`, async (t) => {
      const files = Array.from({ length: 60 }, (_, at) => [`${at % 3}/${at}`, randomBytes(5000)]);
      const repository = new Repository(format, [
        { message: "One", files: Object.fromEntries(files) },
      ]);
      const { url, log, sent } = await serve(t, repository, { old });
      assertFiles(await fetchPack(url, "main", { filter: "blob:none" }), repository, "main");
      repository.git(["config", "uploadpack.allowFilter", "true"]);
      repository.git(["config", "uploadpack.allowAnySHA1InWant", "true"]);
      const [first, ...others] = filesOf(repository, "main");

      for (const filter of ["blob:none", "tree:0"]) {
        sent();
        const done = new AbortController();
        const pack = await fetchPack(url, "main", { filter, signal: done.signal });
        done.abort();
        assert.throws(() => pack.readFile("main", first.path), {
          message: /`repository` has the same/,
        });
        assert.ok(first.content.equals(await pack.repository.readFile("main", first.path)));
        assert.ok(sent() < 15_000);
        const reads = others.map(({ path }) => pack.repository.readFile("main", path));
        const absent = assert.rejects(
          reads[0].then(() => pack.repository.read("1".repeat(first.id.length))),
        );
        (await Promise.all(reads)).forEach((content, at) =>
          assert.ok(others[at].content.equals(content)),
        );
        assert.ok(log.length <= 12, `${log.length} requests`);
        await absent;

        writeFileSync(join(repository.dir, "fetched.bundle"), pack.bytes());
        assert.match(
          repository.text("bundle", "verify", "fetched.bundle"),
          RegExp(`filter: ${filter}`),
        );
        assert.equal(await fetchPack(url, "main", { filter, previous: pack }), pack);
        const stored = await fetchPack(url, "main", { filter, previous: await open(pack.bytes()) });
        assert.ok(first.content.equals(await stored.repository.readFile("main", first.path)));
        assertFiles(await fetchPack(url, "main", { previous: pack }), repository, "main");
        repository.add([{ message: "Same", files: {} }]);
        const moved = await fetchPack(url, "main", { filter, previous: pack });
        assert.equal(moved.head, repository.text("rev-parse", "main"));
      }
    });
  }
}

test("a depth or a filter that is none is refused", async () => {
  const fetch = () => assert.fail("a request was made");
  for (const depth of [0, -1, 1.5, NaN]) {
    await assert.rejects(fetchPack("http://127.0.0.1/", "main", { depth, fetch }), RangeError);
  }
  await assert.rejects(
    fetchPack("http://127.0.0.1/", "main", { filter: "a\nb", fetch }),
    TypeError,
  );
});
