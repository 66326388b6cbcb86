// Files of 100 MB, whole and as deltas: in how much memory they are read.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";

import { open, openRepository } from "../lib/index.js";
import { MIB, Repository, flipped } from "./fixtures.js";
import { lines } from "./judge.js";
import { hosted, traffic } from "./nginx.js";

/** @import {ObjectFormat} from "../gitpack.js" */

/** A file, and three versions that are each a delta on the one before. @param {ObjectFormat} format @param {number} size */
function versions(format, size) {
  const contents = [randomBytes(size)];
  for (const at of [0.3, 0.6, 0.1].map((share) => Math.floor(share * size))) {
    const last = contents[contents.length - 1];
    contents.push(Buffer.concat([last.subarray(0, at), randomBytes(99), last.subarray(at + 99)]));
  }
  const files = Object.fromEntries(contents.entries());
  const repository = new Repository(format, [{ message: "Large", files }], 0);
  repository.git(["update-server-info"]);
  const path = repository.importedPack();
  return { repository, contents, path, idx: path.replace(/pack$/, "idx") };
}

/** @param {AsyncIterable<Uint8Array> | Uint8Array[]} pieces */
async function digest(pieces) {
  const hash = createHash("md5");
  for await (const piece of pieces) hash.update(piece);
  return hash.digest("hex");
}

const SIZE = 100e6;
const large = versions("sha1", SIZE);

test("a file of 100 MB is streamed in less than 32 MiB, whole or three deltas deep", async (t) => {
  assert.ok(readFileSync(large.path).length < 1.01 * SIZE, "git has made no deltas");
  for (const version of [0, 3]) {
    const opened = await openRepository(hosted(large.repository));
    await traffic();
    const streamed = await digest(opened.stream("main", `${version}`));
    assert.equal(streamed, await digest([large.contents[version]]));
    const { requests, bytes } = await traffic();
    t.diagnostic(`${opened.memorySize} bytes of memory, ${requests} requests, ${bytes} bytes`);
    assert.ok(opened.memorySize < 32 * MIB && requests < 200 && bytes < 2.1 * SIZE);
  }
});

test("readFile takes about the size of the file", (t) => {
  const head = large.repository.text("rev-parse", "main");
  const script = `
    import { openSync, readSync, readFileSync, statSync } from "node:fs";
    import { open } from "${new URL("../lib/index.js", import.meta.url)}";
    const fd = openSync("${large.path}");
    const read = (into, offset) => readSync(fd, into, 0, into.length, offset);
    const pack = await open({ size: statSync("${large.path}").size, read }, { idx: readFileSync("${large.idx}") });
    const before = process.memoryUsage().rss;
    const { length } = pack.readFile("${head}", process.argv[1]);
    const [, peak] = /VmHWM:\\s*(\\d+)/.exec(readFileSync("/proc/self/status", "utf8"));
    console.log((peak * 1024 - before) / length);`;
  for (const version of ["0", "3"]) {
    const args = ["--input-type=module", "-e", script, version];
    const times = Number(execFileSync(process.execPath, args));
    t.diagnostic(`${times.toFixed(2)} times`);
    assert.ok(0.9 < times && times < 1.4);
  }
});

for (const format of /** @type {const} */ (["sha1", "sha256"])) {
  test(`${format}: a file that is larger than the workspace and the cache is git's`, async () => {
    const { repository, contents, path, idx } = versions(format, 3 * MIB);
    const options = { workspace: MIB, maxWorkspace: MIB, cacheSize: MIB };
    const opened = await openRepository(hosted(repository), options);
    const pack = await open(readFileSync(path), { ...options, idx: readFileSync(idx) });
    const [head] = lines(repository, "rev-parse", "main");
    const checks = contents.flatMap((content, version) =>
      [opened, pack].map(async (reader) => {
        assert.ok(content.equals(await reader.readFile(head, `${version}`)));
        assert.equal(await digest(reader.stream(head, `${version}`)), await digest([content]));
      }),
    );
    await Promise.all(checks);
  });

  test(`${format}: a stream outlasts a repack, and a damaged one ends in an error`, async () => {
    const { repository, contents } = versions(format, 3 * MIB);
    const pieces = [];
    for await (const piece of (await openRepository(hosted(repository))).stream("main", "3")) {
      if (pieces.push(piece) !== 2) continue;
      repository.add([{ message: "Later", files: { later: "Text" } }]);
      repository.git(["repack", "-adq"]);
    }
    assert.ok(Buffer.concat(pieces).equals(contents[3]));

    const path = repository.importedPack();
    chmodSync(path, 0o644);
    writeFileSync(path, flipped(readFileSync(path), 2 * MIB + 1000));
    const opened = await openRepository(hosted(repository));
    await assert.rejects(digest(opened.stream("main", "3")), { code: "corrupt" });
    await assert.rejects(opened.readFile("main", "3"), { code: "corrupt" });
    await assert.rejects(digest(opened.stream("main", "none")), { code: "not-found" });
  });
}
